"""Default fits of the papers' regions and of others: SVI beside NUTS, and seeds.

Takes the parts to run: `svi` or `seeds`.
"""

import sys
import time
import tomllib

import pandas as pd

import bayes_reopen as br
from bayes_reopen._files import slug
from scripts.publish import ROOT, publish, table
from scripts.trials import each

STATES, COUNTIES = (
    tomllib.loads((ROOT / "inference" / f"{study}.toml").read_text())["regions"][:24]
    for study in ("qsir", "sirsdl")
)
# No paper has these. They are fitted as if they had reopened on 1 June 2020.
OTHERS = ["CA-San Diego", "CA-Orange", "TX-Bexar", "TX-Tarrant", "WA-King", "MI-Wayne", "FL-Duval"]
OTHERS += ["OH-Cuyahoga", "CO-Denver", "GA-Gwinnett", "IN-Marion", "AL-Jefferson", "AZ-Pima"]
FITS = [("sirsdl", name) for name in COUNTIES] + [("qsir", name) for name in STATES]
FITS += [("new-york", "New York"), *(("sirsdl", name) for name in OTHERS)]


def timed(model: str, region: str, **settings: object) -> tuple[br.Fit, float]:
    options = {"reopen": "2020-06-01"} if region in OTHERS else {}
    began = time.process_time()
    return br.fit(model, region, **options, **settings), time.process_time() - began


def compared(job: tuple[str, str]) -> list[dict]:
    (nuts, slow), (svi, fast) = (timed(*job, method=method) for method in ("nuts", "svi"))
    br.save(nuts, ROOT / "out" / "regions" / slug(f"{job[0]} {job[1]}"), report=False)
    best, ours = (fit.estimates.loc[nuts.summary["derived"]] for fit in (nuts, svi))
    spans = (best["q95"] - best["q05"]).where(lambda span: span > 0)
    found = {
        "shift": ((ours["q50"] - best["q50"]).abs() / (spans / 3.29)).max(),
        "width": ((ours["q95"] - ours["q05"]) / spans).iloc[0],
        "passes": svi.converged,
        "problems": svi.summary["problems"],
    }
    return [{"model": job[0], "region": job[1], "ratio": slow / fast} | found | _nuts(nuts, slow)]


def _nuts(fit: br.Fit, seconds: float) -> dict:
    found = {key: item["passed"] for key, item in fit.summary["verdict"].items()}
    return found | {"draws": fit.summary["diagnostics"]["draws"], "seconds": seconds}


def svi() -> None:
    rows = []
    for model, fits in each("svi", compared, FITS).groupby("model", sort=False):
        close = (fits["shift"] <= 0.5) & fits["width"].between(0.7, 1.3)
        tally = {
            f"{kind}, {verdict}": ((close == is_close) & (fits["passes"] == passes)).sum()
            for kind, is_close in (("Close", True), ("Off", False))
            for verdict, passes in (("passes", True), ("fails", False))
        }
        worst = f"{fits['shift'][fits['passes']].max():.2f}"
        speed = {
            "Largest shift that passes": worst,
            "Times as fast": f"{fits['ratio'].median():.1f}",
        }
        rows.append({"Model": f"`{model}`"} | tally | speed)
    publish("results/validation.md", "svi", table(rows))


def seeds() -> None:
    def trial(job: tuple[str, int]) -> list[dict]:
        return [{"seed": job[1]} | _nuts(*timed("sirsdl", job[0], seed=job[1]))]

    first = each("svi", compared, FITS[: len(COUNTIES)]).assign(seed=0)
    later = each("seeds", trial, [(name, seed) for seed in (1, 2) for name in COUNTIES])
    rows = [
        {"Seed": seed, "Converged": f"{fits['converged'].sum()} of {len(fits)}"}
        | {
            f"{label}, median and most": f"{fits[key].median():,.0f}, {fits[key].max():,.0f}"
            for label, key in (("Draws", "draws"), ("Seconds on one core", "seconds"))
        }
        for seed, fits in pd.concat([first, later]).groupby("seed")
    ]
    publish("results/validation.md", "seeds", table(rows))


PARTS = {"svi": svi, "seeds": seeds}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
