"""The chance of detecting effects of several sizes, by planting them in a panel's own counts.

To plant an effect is to alter the counts as a policy with a known incidence ratio would have.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from bayes_reopen._arguments import Progress
from bayes_reopen._intervals import DEFAULT_LEVEL, band_probabilities
from bayes_reopen.checks.panel_placebos import permuted
from bayes_reopen.errors import InputError, option
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.net_effects import incidence_ratio
from bayes_reopen.joint.planting import lasting_change, planted
from bayes_reopen.joint.refits import Estimator


def planted_trials(
    estimator: Estimator,
    ratios: Sequence[float],
    simulations: int,
    level: float,
    seed: int,
    progress: Progress,
) -> pd.DataFrame:
    """Return a row for each refit, with its planted ratio and the estimate's interval.

    Each simulation gives the schedule of dates to other regions. The counts' own fluctuations then
    play the part of the chance variation that a future study would meet.
    """
    rows: list[dict[str, float]] = []
    for simulation in range(simulations):
        rng = np.random.default_rng([seed, simulation])
        design = estimator.with_policies(permuted(estimator.data.window, rng)).data
        for ratio in ratios:
            progress("Planting effects", len(rows), simulations * len(ratios))
            refit = Estimator(_with_effect(design, ratio, rng), parent=estimator)
            row = {"planted": ratio, "converged": not refit.approximation.problems}
            if row["converged"]:
                estimates = incidence_ratio(refit, seed=simulation)
                ends = np.quantile(estimates, band_probabilities(level))
                row |= dict(zip(("low", "median", "high"), ends, strict=True))
            rows.append(row)
    return pd.DataFrame(rows, columns=["planted", "converged", "low", "median", "high"])


def _with_effect(design: JointData, ratio: float, rng: np.random.Generator) -> JointData:
    try:
        factors = lasting_change(design, ratio)
    except ValueError as error:
        raise InputError(
            f"No change in growth gives an incidence ratio of {ratio:g}, because too few reports "
            f"follow the policy's dates. Give earlier dates, or {option('ratios')} nearer to 1."
        ) from error
    return dataclasses.replace(design, window=planted(design, factors, rng))


def detection_rates(trials: pd.DataFrame, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
    """Return, by planted ratio, the share of intervals that exclude 1 on the side of the truth.

    At a ratio of 1 either side counts, so that row has the false alarms. A refit that did not
    converge detects nothing. `low` and `high` are Wilson's interval for the share.
    """
    rows = {}
    for ratio, refits in trials.groupby("planted", sort=False):
        is_below = (refits["high"] < 1) & (ratio <= 1)
        is_above = (refits["low"] > 1) & (ratio >= 1)
        test = scipy.stats.binomtest(int((is_below | is_above).sum()), len(refits))
        uncertainty = test.proportion_ci(level, method="wilson")
        rows[ratio] = {
            "power": test.statistic,
            "low": uncertainty.low,
            "high": uncertainty.high,
            "median_estimate": refits["median"].median(),
            "simulations": len(refits),
            "not_converged": int((~refits["converged"]).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("incidence_ratio")
