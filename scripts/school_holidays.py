"""results/school-holidays.md: French school holidays and influenza-like illness, 2004 to 2011.

Takes the folder that holds the two files which that page names.
"""

import sys
from functools import cache, partial
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._intervals import summarise
from bayes_reopen.joint.estimates import r_change_pct
from bayes_reopen.joint.net_effects import incidence_ratio
from bayes_reopen.report.evaluation_pages import robustness_table
from scripts.publish import interval, publish, save_figure, table
from scripts.trials import has_failed, in_processes, joint_draws, joint_estimator

PAGE = "results/school-holidays.md"
POLICY = "holiday"
DISEASE = "influenza"
ZONES = "ABC"
BY_ZONE = {"cluster": "zone"}
DESIGNS = {
    "By zone": (BY_ZONE, {}),
    "Regions taken as independent": ({}, {}),
    "By zone, with an effect that may build up": (BY_ZONE, {f"{POLICY}_build_up": "Normal(0, 1)"}),
}
SHUFFLES = 9


@cache
def _rates(folder: Path) -> object:
    return br.load_set(data=folder / "france_ili.csv.gz")


@cache
def _holidays(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "france_holidays.csv")


def _effects(folder: Path, holidays: pd.DataFrame, priors: dict, **options: str) -> dict:
    estimator = joint_estimator(
        _rates(folder), priors, policies=holidays, disease=DISEASE, **options
    )
    return {
        "r_change": summarise(r_change_pct(joint_draws(estimator, 200), [POLICY])),
        "ratio": summarise(incidence_ratio(estimator)),
        "failed": has_failed(estimator),
    }


def fit_design(folder: Path, label: str) -> list[dict]:
    """Fit the real calendar under one design."""
    options, priors = DESIGNS[label]
    return [{"label": label} | _effects(folder, _holidays(folder), priors, **options)]


def fit_shuffled(folder: Path, job: tuple[str, int]) -> list[dict]:
    """Give each zone another zone's calendar, or each region another region's."""
    unit, number = job
    zone_of = pd.read_csv(folder / "france_ili.csv.gz").groupby("region")["zone"].first()
    if unit == "zones":
        new_zone = dict(zip(ZONES, list(permutations(ZONES))[number], strict=True))
        givers = [zone_of.index[zone_of == new_zone[zone]][0] for zone in zone_of]
    else:
        givers = np.random.default_rng(number).permutation(zone_of.index)
    real = _holidays(folder)
    holidays = pd.concat(
        real[real["region"] == giver].assign(region=region)
        for region, giver in zip(zone_of.index, givers, strict=True)
    )
    return [{"unit": unit} | _effects(folder, holidays, {}, **BY_ZONE)]


def designs(folder: Path) -> None:
    """Publish the effect of the real calendar under each design."""
    fits = in_processes("holidays", partial(fit_design, folder), list(DESIGNS))
    rows = [
        {
            "Design": fit.label,
            "Incidence ratio in the holidays": interval(fit.ratio, ".2f"),
            "Direct change in R, %": interval(fit.r_change, ".1f"),
            "Converged": "no" if fit.failed else "yes",
        }
        for fit in fits.itertuples()
    ]
    publish(PAGE, "designs", table(rows))


def shuffled(folder: Path) -> None:
    """Publish the effects of calendars that the regions did not have."""
    jobs = [("zones", number) for number in range(1, 6)]  # the first permutation is the real one
    jobs += [("regions", number) for number in range(SHUFFLES)]
    fits = in_processes("holidays-shuffled", partial(fit_shuffled, folder), jobs)
    rows = []
    for unit, of_unit in fits.groupby("unit", sort=False):
        changes = pd.DataFrame(list(of_unit["r_change"]))
        excludes_zero = (changes["q05"] > 0) | (changes["q95"] < 0)
        rows.append(
            {
                "Calendars shuffled among": unit,
                "Change in R, %": f"{changes['q50'].min():+.1f} to {changes['q50'].max():+.1f}",
                "Intervals that exclude zero": f"{excludes_zero.sum()} of {len(changes)}",
                "Searches that failed": of_unit["failed"].sum(),
            }
        )
    publish(PAGE, "shuffled", table(rows))


def worked_example(folder: Path) -> None:
    """Publish what `fit` and `robustness` print."""
    fit = br.fit(
        "joint",
        _rates(folder),
        policies=_holidays(folder),
        method="laplace",
        disease=DISEASE,
        **BY_ZONE,
    )
    publish(PAGE, "answer", "\n>\n".join(f"> {line}" for line in repr(fit).splitlines()))
    save_figure(br.plot(fit, "event-study", width=6), "holidays-weeks")
    result = br.robustness(fit)
    rows = robustness_table(result).round(2).reset_index(names="Analysis")
    publish(PAGE, "robustness", f"> {result.answer}", table(rows))


if __name__ == "__main__":
    for part in (designs, worked_example, shuffled):
        part(Path(sys.argv[1]))
