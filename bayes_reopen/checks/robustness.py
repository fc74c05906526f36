"""Measures how far other priors, or an error in the policy's date, move the quoted estimate.

The quoted estimate is the one that a fit's answer leads with.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.checks.panel_sensitivity import largest_move_by_date
from bayes_reopen.joint.refits import estimator_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened, variable
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, INCIDENCE_RATIO, attributable, quoted

GROWTH_PRIORS = "how much growth changes on its own"
# A move matters if it exceeds both a least size, which depends on the kind of estimate, and a
# share of the posterior's standard deviation.
_LEAST_POINTS = 10.0  # of a percentage
_LEAST_POINTS_OF_R = 2.0  # of a percentage change in R
_LEAST_SHARE = 0.1  # of any other estimate
_SHARE_OF_SD = 0.5
_SDS_IN_90_PCT = 3.29  # the width of a normal distribution's 90% interval
# A positive parameter's log prior is shifted at least this far, if it has this correlation with the
# estimate.
_LEAST_LOG_SHIFT = 0.1
_LEAST_CORRELATION = 0.15

# `moved_dates(draws, shifts, level)` returns the estimate, with a row for each number of days by
# which the policy's date is moved.
MovedDates = Callable[[Any, Sequence[int], float], pd.DataFrame]
_PerDraw = Float[np.ndarray, " draw"]


class Robustness(NamedTuple):
    """How far an estimate moves, in its own units.

    Attributes:
        name: The estimate.
        by_prior: Its move when each prior is changed.
        by_date: Its largest move when the policy's date is changed, or None if that is not tested.
        allowed: The largest move that does not matter.
    """

    name: str
    by_prior: pd.Series
    by_date: float | None
    allowed: float


def robustness(fit: Fit, moved_dates: MovedDates, date_error: int) -> Robustness:
    """Test the quoted estimate against other priors, and a date that is `date_error` days off."""
    summary = fit.summary
    draws = draws_in(fit)
    name = quoted(draws.model, summary["derived"])

    by_prior = prior_shifts(fit, name)
    if name == ATTRIBUTABLE:
        by_prior[GROWTH_PRIORS] = _move_by_growth_priors(draws)

    by_date = None
    if date_error and name.startswith(INCIDENCE_RATIO):
        share = largest_move_by_date(estimator_of(draws), date_error)
        by_date = share * summary["estimates"][name]["q50"]
    elif date_error and ATTRIBUTABLE in summary["estimates"]:
        medians = moved_dates(draws, (-date_error, 0, date_error), fit.interval).get("q50")
        if medians is not None:
            by_date = float((medians - medians.loc[0]).abs().max())
            if name != ATTRIBUTABLE:
                # These medians are effects on growth. To first order, a change in growth times the
                # generation interval is the change in log R.
                generation_days, _ = draws.window.disease.generation
                by_date *= 100 * generation_days
    return Robustness(name, by_prior, by_date, _allowed_move(name, summary["estimates"][name]))


def _move_by_growth_priors(draws: Draws) -> float:
    """Return the attributable share's larger move when growth's priors are halved or doubled."""

    def median_at(scale: float) -> float:
        return float(np.median(attributable(draws.few, seed=0, scale=scale)))

    usual = median_at(1)
    return max(abs(median_at(scale) - usual) for scale in (0.5, 2))


def _allowed_move(name: str, estimate: Mapping[str, float]) -> float:
    if name.startswith("r_change_pct"):
        least = _LEAST_POINTS_OF_R
    elif name.endswith("_pct"):
        least = _LEAST_POINTS
    else:
        least = _LEAST_SHARE * abs(estimate["q50"])
    sd = (estimate["q95"] - estimate["q05"]) / _SDS_IN_90_PCT
    return max(least, _SHARE_OF_SD * sd)


def prior_shifts(fit: Fit, name: str) -> pd.Series:
    """Return an estimate's move when each scalar parameter's prior is shifted by its own sd.

    A positive parameter's prior is shifted on the log scale, and by at least 10%.
    """
    posterior = tree_in(fit)["posterior"]
    answer = flattened(posterior[variable(name)])
    # A few draws in a long tail would otherwise decide the covariances.
    answer = answer.clip(*np.quantile(answer, [0.02, 0.98]))
    moves = {}
    for key, saved_prior in tree_in(fit)["prior"].data_vars.items():
        parameter = str(key)
        is_scalar = saved_prior.ndim == 2  # chain and draw
        if not is_scalar or parameter not in posterior:
            continue
        prior_draws = flattened(saved_prior)
        posterior_draws = flattened(posterior[parameter])
        all_vary = np.ptp(prior_draws) and np.ptp(posterior_draws) and np.ptp(answer)
        if all_vary:
            moves[parameter] = _first_order_move(answer, prior_draws, posterior_draws)
    return pd.Series(moves, dtype=float)


def _first_order_move(answer: _PerDraw, prior: _PerDraw, posterior: _PerDraw) -> float:
    """Return the answer's move when one parameter's prior is shifted.

    To first order, that is the shift times the answer's posterior covariance with the parameter,
    over the prior's variance (Giordano, Broderick and Jordan, 2018).
    """
    least_shift = 0.0
    if min(prior.min(), posterior.min()) > 0:
        prior = np.log(prior)
        posterior = np.log(posterior)
        # A weak correlation is mostly Monte Carlo error, which a longer shift would magnify.
        if abs(np.corrcoef(answer, posterior)[0, 1]) > _LEAST_CORRELATION:
            least_shift = _LEAST_LOG_SHIFT
    shift = max(prior.std(), least_shift)
    return abs(np.cov(answer, posterior)[0, 1]) * shift / prior.var()
