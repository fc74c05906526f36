"""results/evaluation.md: how well `joint` evaluates a policy, beside two standard estimators.

Takes the parts to run: `planted`, `covariate`, `verdict` or `power`.
"""

import dataclasses
import sys
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._intervals import Interval
from bayes_reopen.checks.comparators import (
    NotApplicableError,
    difference_in_differences,
    synthetic_control,
)
from bayes_reopen.checks.panel_weeks import panel_weeks
from bayes_reopen.checks.placebos import HIGH, rates_of_regions, starts_by_rule
from bayes_reopen.data.policies import Spell
from bayes_reopen.joint import planting
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.net_effects import incidence_ratio
from bayes_reopen.joint.refits import Estimator
from scripts.publish import publish, table
from scripts.real_panels import PANELS, real_panel
from scripts.trial_panels import POLICY, Design, Trial, simulated_trial
from scripts.trials import has_failed, in_processes, joint_estimator, share

PAGE = "results/evaluation.md"
# Each of these has over 20 counties.
MORE_STATES = (
    *("New York", "Pennsylvania", "Michigan", "New Jersey", "Virginia", "Washington", "Tennessee"),
    *("Indiana", "Missouri", "Maryland", "Wisconsin", "Colorado", "Minnesota", "South Carolina"),
    *("Alabama", "Louisiana", "Kentucky", "Oregon", "Oklahoma", "Utah", "Iowa", "Arkansas"),
    *("Mississippi", "Kansas", "New Mexico", "Nebraska", "West Virginia", "Idaho", "Montana"),
    "South Dakota",
)
REAL_PANELS = (*PANELS, *MORE_STATES)
NONE = "None"
CUT = "Growth 0.015 a day lower"
STEP = "Incidence 25% lower at once"
BY_RULE = "None, with dates when incidence is high"
KINDS = (NONE, CUT, STEP, BY_RULE)
OURS = "joint"
RUNS = 20
FAULTS = {
    "None": Design(),
    "Growth is 0.03 a day lower from four weeks before the policy": Design(prior_trend=-0.03),
    "One region has an effect of −0.08, and the rest have none": Design(-0.08, only_in_one=True),
}
CONFOUNDED = Design(effect=0.0, confounding=0.02)
POWER_EFFECTS = (-0.005, -0.01, -0.02)
POWER_HISTORIES = 4
FRESH_TRIALS = 60


def _starts(data: JointData, kind: str, rng: np.random.Generator) -> dict:
    """Choose dates by the rule, or for a random half of the regions in the middle of the data."""
    window = data.window
    if kind == BY_RULE:
        return starts_by_rule(rates_of_regions(window, window.main), HIGH, rng)
    regions = rng.permutation(list(window.regions))[: len(window.regions) // 2]
    return {str(k): window.date(int(rng.uniform(0.5, 0.75) * window.last_day)) for k in regions}


def planted_trial(job: tuple[str, str]) -> list[dict]:
    """Plant one kind of effect in a real panel, and estimate its ratio in three ways."""
    name, kind = job
    regions, options = real_panel(name)
    real = joint_estimator(regions, **options)
    rng = np.random.default_rng([REAL_PANELS.index(name), KINDS.index(kind)])
    spells = [Spell(k, "planted", date) for k, date in _starts(real.data, kind, rng).items()]
    design = real.with_policies(spells).data

    elapsed = planting.days_in_force(design)
    log_changes = {CUT: -0.015 * elapsed, STEP: np.log(0.75) * (elapsed > 0)}
    factors = planting.report_factors(design, log_changes.get(kind, 0 * elapsed))
    truth = planting.planted_ratio(design, factors)
    data = dataclasses.replace(design, window=planting.planted(design, factors, rng))

    estimator = Estimator(data)
    weeks = panel_weeks(data)
    estimators: dict[str, Callable[[], Interval]] = {
        OURS: lambda: Interval(*np.quantile(incidence_ratio(estimator), [0.05, 0.5, 0.95])),
        "Difference-in-differences": lambda: difference_in_differences(weeks, 0.9),
        "Synthetic control": lambda: synthetic_control(weeks, 0.9),
    }
    rows = []
    for label, estimate in estimators.items():
        try:
            ratio = estimate()
        except NotApplicableError:
            continue
        rows.append(
            {
                "panel": name,
                "kind": kind,
                "estimator": label,
                "error": np.log(ratio.median / truth),
                "covered": ratio.low <= truth <= ratio.high,
                "failed": label == OURS and has_failed(estimator),
            }
        )
    return rows


def planted() -> None:
    """Publish the bias, RMSE and coverage of each estimator, for each kind of effect and in all."""
    trials = in_processes("evaluation-planted", planted_trial, list(product(REAL_PANELS, KINDS)))
    trials = pd.concat([trials, trials.assign(kind="**All**")])
    rows = [
        {
            "Planted effect": kind,
            "Estimator": estimator,
            "Bias": f"{scores['error'].mean():+.2f}",
            "RMSE": f"{np.sqrt((scores['error'] ** 2).mean()):.2f}",
            "Covered": f"{share(scores['covered'])}, {scores['covered'].mean():.0%}",
        }
        for (kind, estimator), scores in trials.groupby(["kind", "estimator"], sort=False)
    ]
    n_failed = int(trials["failed"].sum()) // 2
    publish(PAGE, "planted", table(rows), f"Searches that did not converge: {n_failed}.")


def _ratio(trial: Trial, **options: str) -> Interval:
    estimator = joint_estimator(br.load_set(data=trial.counts), policies=trial.policies, **options)
    return Interval(*np.quantile(incidence_ratio(estimator), [0.05, 0.5, 0.95]))


def covariate_trial(seed: int) -> list[dict]:
    """Fit a policy that does nothing but comes with cold weather, with and without adjusting."""
    trial = simulated_trial(seed, CONFOUNDED)
    ratios = {"Left out": _ratio(trial), "Given": _ratio(trial, covariate="temperature")}
    return [
        {"covariate": name, "median": ratio.median, "covered": ratio.low <= 1 <= ratio.high}
        for name, ratio in ratios.items()
    ]


def covariate() -> None:
    """Publish the estimates of a ratio that is truly 1."""
    trials = in_processes("evaluation-covariate", covariate_trial, range(RUNS))
    rows = [
        {
            "Temperature": name,
            "Geometric mean of the estimates": f"{np.exp(np.log(scores['median']).mean()):.2f}",
            "Intervals that include 1": share(scores["covered"]),
        }
        for name, scores in trials.groupby("covariate", sort=False)
    ]
    publish(PAGE, "covariate", table(rows))


def verdict_trial(job: tuple[str, int]) -> list[dict]:
    """Fit a panel with one planted fault, as a user would, and read its verdict."""
    fault, seed = job
    trial = simulated_trial(seed, FAULTS[fault])
    fit = br.fit("joint", br.load_set(data=trial.counts), policies=trial.policies, method="laplace")
    verdict = fit.summary["verdict"]
    ratio = fit.estimates.loc[f"incidence_ratio[{POLICY}]"]
    return [
        {
            "fault": fault,
            "robust": verdict["robust"]["passed"],
            "all": all(question["passed"] for question in verdict.values()),
            "covered": ratio["q05"] <= trial.ratio <= ratio["q95"],
            "error": np.log(ratio["q50"] / trial.ratio),
            "texts": [question["text"] for question in verdict.values() if not question["passed"]],
        }
    ]


def verdict() -> None:
    """Publish how often the verdict passes, with and without a fault."""
    trials = in_processes("evaluation-verdict", verdict_trial, list(product(FAULTS, range(RUNS))))
    rows = [
        {
            "Planted fault": fault,
            "Called robust": share(scores["robust"]),
            "Passes all four checks": share(scores["all"]),
            "Ratio covered": share(scores["covered"]),
        }
        for fault, scores in trials.groupby("fault", sort=False)
    ]
    publish(PAGE, "verdict", table(rows))


def fresh_trial(job: tuple[float, int]) -> list[dict]:
    """Simulate a new study with a true effect, and see whether it is detected."""
    effect, seed = job
    trial = simulated_trial(1000 + seed, Design(effect))
    return [{"effect": effect, "ratio": trial.ratio, "detected": _ratio(trial).high < 1}]


def prediction(job: tuple[tuple[float, ...], int]) -> list[dict]:
    """Run `power` on a history that has no effect."""
    ratios, seed = job
    trial = simulated_trial(2000 + seed, Design(effect=0.0))
    result = br.power(br.load_set(data=trial.counts), trial.policies, ratios=ratios, simulations=20)
    return [{"ratio": ratio, "power": power} for ratio, power in result.table["power"].items()]


def power() -> None:
    """Publish the predicted power beside the rate of detection in new simulations."""
    jobs = list(product(POWER_EFFECTS, range(FRESH_TRIALS)))
    fresh = in_processes("evaluation-fresh", fresh_trial, jobs).groupby("effect", sort=False).mean()
    ratios = tuple(fresh["ratio"].round(2))
    histories = [(ratios, seed) for seed in range(POWER_HISTORIES)]
    predicted = in_processes("evaluation-power", prediction, histories).groupby("ratio")["power"]
    rows = [
        {
            "True ratio": f"{ratio:.2f}",
            "Predicted, %": f"{100 * predicted.mean()[ratio]:.0f}",
            "Its range over the histories": (
                f"{100 * predicted.min()[ratio]:.0f} to {100 * predicted.max()[ratio]:.0f}"
            ),
            "Detected in new studies, %": f"{100 * detected:.0f}",
        }
        for ratio, detected in zip(ratios, fresh["detected"], strict=True)
    ]
    publish(PAGE, "power", table(rows))


if __name__ == "__main__":
    parts = {"planted": planted, "covariate": covariate, "verdict": verdict, "power": power}
    for part in sys.argv[1:] or parts:
        parts[part]()
