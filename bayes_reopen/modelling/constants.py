"""A fit's constant data: the first day, columns that act as rates, and the levels of policies.

A policy's level is how far it is in force, from 0 to 1 as a rule. A spell is a stretch of dates
with one level in a region, and a panel is a window of several regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._priors import typical
from bayes_reopen._words import identifier
from bayes_reopen.data.holidays import days_off
from bayes_reopen.data.policies import Spell
from bayes_reopen.data.states import are_american
from bayes_reopen.dynamics.rates import Given, interpolate
from bayes_reopen.dynamics.values import Named, Scalar, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import filled
from bayes_reopen.observation.reporting import USUAL_SPREAD, log_tests

LEVELS = "policy_levels"
ALL_POLICIES = "all policies"
DAYS_AHEAD = 384  # past the data, for which columns and policies are followed
_FORECAST_DAYS = 64  # past the data, for which holidays are
_COLUMN_PREFIX = "column_"
_HOLIDAY_DAYS = 3  # for which a holiday lowers the reports
_REBOUND_DAYS = 7  # after those, in which the reports catch up
_DELAY_SDS = 6  # beyond its mean, at which a delay's distribution is cut off


def column_rate(name: str) -> Given:
    """Return the rate that follows a column of the data."""
    return Given(_COLUMN_PREFIX + name)


def effect_name(policy: str) -> str:
    """Return the name of the parameter for a policy's effect."""
    return f"{identifier(policy)}_effect"


def build_up_name(policy: str) -> str:
    """Return the name of the parameter for how a policy's effect builds up."""
    return f"{identifier(policy)}_build_up"


@dataclass(frozen=True)
class PolicyFactor:
    """The factor exp(Σ effect · level) by which policies multiply transmission.

    Attributes:
        effects: For each policy, the name of its effect's parameter, or None to leave it out.
    """

    effects: tuple[str | None, ...]

    def __call__(self, day: Scalar, p: Values) -> Scalar:
        """Return the factor at one time."""
        levels = jnp.asarray(interpolate(getattr(p, LEVELS), day))
        terms = [
            levels[index] * getattr(p, effect)
            for index, effect in enumerate(self.effects)
            if effect is not None
        ]
        return jnp.exp(sum(terms))


def constants_of(model: Model, window: Window) -> Named:
    """Return the constants that a model's functions may read. A fit saves them."""
    constants = {
        "population": window.population,
        # At least one, since models seed their outbreak in proportion to it.
        "first_cases": max(window.filled(model.main.series)[0], 1.0),
        "first_deaths": window.filled("deaths")[0],
        "reopen_day": window.reopen_day,
        "last_day": window.last_day,
    }
    for observed in model.observed:
        delay_prior = model.priors.get(f"{observed.series}_delay", 0)
        constants |= reporting_constants(observed, window, typical(delay_prior))
    constants |= _daily_series(model, window)
    constants |= model.constants(window)
    return {name: np.asarray(value, float) for name, value in constants.items()}


def policy_levels(
    window: Window, spells: Sequence[Spell], n_days: int
) -> Float[np.ndarray, "day policy ..."]:
    """Return each policy's level by day and, in a panel, by region.

    A change is phased in over its date, so its level first appears on the next day.
    """
    policy_index = {name: index for index, name in enumerate(window.policy_names)}
    region_index = {name: index for index, name in enumerate(window.regions)}
    levels = np.zeros((n_days, len(policy_index), len(region_index)))
    for spell in sorted(spells, key=lambda spell: spell.start):
        first = max(window.day(spell.start) + 1, 0)
        stop = n_days if spell.end is None else max(window.day(spell.end) + 1, 0)
        region = region_index.get(spell.region, 0)  # a lone region's spells need not name it
        levels[first:stop, policy_index[spell.policy], region] = spell.value
    return levels if window.is_panel else levels[..., 0]


def _daily_series(model: Model, window: Window) -> Named:
    """Return the policies' levels, and the columns that the model reads as rates."""
    n_days = padded(len(window.table)) + DAYS_AHEAD
    series: Named = {}
    if window.policies or window.is_panel:
        series[LEVELS] = policy_levels(window, window.policies, n_days)
    for name, rate in model.network.rates.items():
        if rate == column_rate(name):
            column = pd.concat([window.table, window.later])[name]
            dates = pd.date_range(window.start, periods=n_days)
            series[_COLUMN_PREFIX + name] = filled(column.reindex(dates).to_numpy(float))
    return series


def reporting_constants(observed: Observed, window: Window, typical_delay: float) -> Named:
    """Return the constants of one series' delay, tests and holidays, as `<series>_<name>`."""
    constants: Named = {}
    if observed.delay is not None:
        longest_lag: float
        if isinstance(observed.delay, tuple):
            longest_lag = len(observed.delay)
        else:
            delay_sd = observed.delay_sd or USUAL_SPREAD * typical_delay
            longest_lag = typical_delay + _DELAY_SDS * delay_sd
        constants["lags"] = np.arange(padded(int(longest_lag) + 1))
        # Nobody is infected before a window that begins with no case.
        constants["began_earlier"] = window.table[observed.series].iloc[0] > 0
    if observed.tests:
        is_by_group = observed.by_group and observed.tests in window.by_group
        tests = window.by_group[observed.tests] if is_by_group else window.table[observed.tests]
        logs = np.apply_along_axis(log_tests, 0, tests.to_numpy(float))
        padded_days = np.arange(padded(len(logs)))
        constants["log_tests"] = logs.take(padded_days, axis=0, mode="clip")  # repeats the last
    if observed.holidays is not None:
        constants["days_off"] = _recent_holidays(window)
    return {f"{observed.series}_{name}": value for name, value in constants.items()}


def _recent_holidays(window: Window) -> Float[np.ndarray, "day 2"]:
    """Count, for each day, the holidays in the last three days and those in the week before them.

    The second count is scaled, so that one holiday adds as much to each column in all.
    """
    lead = _HOLIDAY_DAYS + _REBOUND_DAYS
    n_days = padded(len(window.table)) + _FORECAST_DAYS
    dates = pd.date_range(window.date(-lead), periods=lead + n_days)
    holidays = days_off(dates[0], dates[-1], american=are_american(list(window.regions)))
    is_holiday = pd.Series(dates.isin(holidays))
    recent = is_holiday.rolling(_HOLIDAY_DAYS).sum()
    earlier = is_holiday.rolling(_REBOUND_DAYS).sum().shift(_HOLIDAY_DAYS)
    return np.column_stack([recent, earlier * _HOLIDAY_DAYS / _REBOUND_DAYS])[lead:]
