"""How far other priors, and an error in the date, move the estimate to quote, in its own units."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened, variable
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable, quoted

GROWTH_PRIORS = "how much growth changes by itself"
# A move matters if it is over both: so many points, and this share of the posterior's sd.
_POINTS, _POINTS_OF_R, _SHARE_OF_A_NUMBER, _SHARE_OF_SD = 10.0, 2.0, 0.1, 0.5
_LEAST_LOG_SHIFT, _LEAST_CORRELATION = 0.1, 0.15


# The estimate, with a row for each number of days by which the policy's date is moved.
MovedDates = Callable[[Any, Sequence[int]], pd.DataFrame]


class Robustness(NamedTuple):
    """The largest moves of the estimate `name`. `by_date` is None where no date was tested."""

    name: str
    by_prior: pd.Series
    by_date: float | None
    allowed: float


def robustness(fit: Fit, moved_dates: MovedDates, date_error: int) -> Robustness:
    summary, draws = fit.summary, draws_in(fit)
    name = quoted(draws.model, summary["derived"])
    estimate, by_prior, by_date = summary["estimates"][name], prior_shifts(fit, name), None
    if name == ATTRIBUTABLE:
        usual, *others = (np.median(attributable(draws.few, 0, scale=k)) for k in (1, 0.5, 2))
        by_prior[GROWTH_PRIORS] = np.abs(np.array(others) - usual).max()
    if date_error and ATTRIBUTABLE in summary["estimates"]:
        medians = moved_dates(draws, (-date_error, 0, date_error)).get("q50")
        if medians is not None:
            # To first order, a change in growth is one in log R over the generation interval.
            points = 1 if name == ATTRIBUTABLE else 100 * draws.window.disease.generation[0]
            by_date = float(points * (medians - medians[0]).abs().max())
    least = _POINTS if name.endswith("_pct") else _SHARE_OF_A_NUMBER * abs(estimate["q50"])
    least = _POINTS_OF_R if name.startswith("r_change_pct") else least
    sd = (estimate["q95"] - estimate["q05"]) / 3.29
    return Robustness(name, by_prior, by_date, max(least, _SHARE_OF_SD * sd))


def prior_shifts(fit: Fit, name: str) -> pd.Series:
    """The move when each prior's centre moves by its sd, and a positive one's by 10% or more.

    To first order that is the estimate's posterior covariance with the standardised parameter
    (Giordano, Broderick and Jordan, 2018).
    """
    posterior, prior = (tree_in(fit)[group] for group in ("posterior", "prior"))
    answer = flattened(posterior[variable(name)])
    answer, moves = answer.clip(*np.quantile(answer, [0.02, 0.98])), {}
    for key in (str(k) for k, v in prior.data_vars.items() if v.ndim == 2 and k in posterior):
        before, after, least = flattened(prior[key]), flattened(posterior[key]), 0.0
        if not (np.ptp(before) and np.ptp(after) and np.ptp(answer)):
            continue
        if min(before.min(), after.min()) > 0:
            before, after, least = np.log(before), np.log(after), _LEAST_LOG_SHIFT
        # A weak correlation is mostly Monte Carlo error, which a longer shift would magnify.
        least *= abs(np.corrcoef(answer, after)[0, 1]) > _LEAST_CORRELATION
        moves[key] = abs(np.cov(answer, after)[0, 1]) * max(before.std(), least) / before.var()
    return pd.Series(moves, dtype=float)
