"""Fits the papers' regions and some others with default settings, by SVI and by NUTS."""

import time
import tomllib
from typing import Any, NamedTuple

import bayes_reopen as br
from scripts.publish import ROOT, publish, table
from scripts.trials import each

_SDS_IN_90_PCT = 3.29  # the width of a normal's 90% interval
# SVI is close to NUTS if no median moves by more standard deviations than this, and the main
# estimate's interval has a relative width within this range.
_CLOSE_SHIFT = 0.5
_CLOSE_WIDTHS = (0.7, 1.3)


class Job(NamedTuple):
    """A model and a region to fit it to."""

    model: str
    region: str


def regions_of(study: str) -> list[str]:
    """Return the regions of a paper's study file."""
    return tomllib.loads((ROOT / "inference" / f"{study}.toml").read_text())["regions"]


COUNTIES = regions_of("sirsdl")[::3]
# No paper has these. They are fitted as if they had reopened on 1 June 2020.
OTHER_COUNTIES = ["CA-San Diego", "CA-Orange", "TX-Bexar", "TX-Tarrant"]
JOBS = [
    *(Job("sirsdl", county) for county in COUNTIES),
    *(Job("qsir", state) for state in regions_of("qsir")),
    Job("new-york", "New York"),
    *(Job("sirsdl", county) for county in OTHER_COUNTIES),
]


def timed_fit(job: Job, **settings: Any) -> tuple[br.Fit, float]:
    """Return a fit, and the processor time that it took in seconds."""
    if job.region in OTHER_COUNTIES:
        settings["reopen"] = "2020-06-01"
    began = time.process_time()
    fit = br.fit(job.model, job.region, **settings)
    return fit, time.process_time() - began


def verdict_and_cost(fit: br.Fit, seconds: float) -> dict[str, Any]:
    """Return whether a fit by NUTS passed each check, with its draws and its time."""
    passed = {key: check["passed"] for key, check in fit.summary["verdict"].items()}
    return passed | {"draws": fit.summary["diagnostics"]["draws"], "seconds": seconds}


def svi_beside_nuts(job: Job) -> list[dict]:
    """Fit by both methods, and measure how far SVI's derived estimates are from NUTS's."""
    nuts, nuts_seconds = timed_fit(job, method="nuts")
    svi, svi_seconds = timed_fit(job, method="svi")
    exact = nuts.estimates.loc[nuts.summary["derived"]]
    approximate = svi.estimates.loc[nuts.summary["derived"]]
    widths = (exact["q95"] - exact["q05"]).where(lambda width: width > 0)
    shifts_in_sds = (approximate["q50"] - exact["q50"]).abs() / (widths / _SDS_IN_90_PCT)
    width_ratios = (approximate["q95"] - approximate["q05"]) / widths
    comparison = {
        "ratio": nuts_seconds / svi_seconds,
        "shift": shifts_in_sds.max(),
        "width": width_ratios.iloc[0],  # of the main estimate, which comes first
        "passes": svi.converged,
        "problems": svi.summary["problems"],
    }
    return [job._asdict() | comparison | verdict_and_cost(nuts, nuts_seconds)]


def publish_svi() -> None:
    """Publish how often SVI is close to NUTS, and how often its own check agrees."""
    rows = []
    for model, fits in each("svi", svi_beside_nuts, JOBS).groupby("model", sort=False):
        is_close = (fits["shift"] <= _CLOSE_SHIFT) & fits["width"].between(*_CLOSE_WIDTHS)
        passes = fits["passes"]
        rows.append(
            {
                "Model": f"`{model}`",
                "Close, passes": (is_close & passes).sum(),
                "Close, fails": (is_close & ~passes).sum(),
                "Off, passes": (~is_close & passes).sum(),
                "Off, fails": (~is_close & ~passes).sum(),
                "Largest shift that passes": f"{fits['shift'][passes].max():.2f}",
                "Times as fast": f"{fits['ratio'].median():.1f}",
            }
        )
    publish("results/validation.md", "svi", table(rows))


if __name__ == "__main__":
    publish_svi()
