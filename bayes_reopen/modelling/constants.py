"""A fit's constant data: the first day, columns that act as rates, and the levels of policies."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayes_reopen._priors import typical
from bayes_reopen._words import identifier
from bayes_reopen.data.holidays import days_off
from bayes_reopen.data.policies import Spell
from bayes_reopen.data.states import are_american
from bayes_reopen.dynamics.rates import Given, interpolate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import filled
from bayes_reopen.observation.reporting import USUAL_SPREAD, log_tests

DAYS_AHEAD = 384  # for which columns and policies are followed past the data
_COLUMN = "column_"
_FORECAST_DAYS = 64

LEVELS, ALL_POLICIES = "policy_levels", "all policies"


def column_rate(name: str) -> Given:
    return Given(_COLUMN + name)


def effect_name(policy: str) -> str:
    return f"{identifier(policy)}_effect"


def build_up_name(policy: str) -> str:
    return f"{identifier(policy)}_build_up"


@dataclass(frozen=True)
class PolicyFactor:
    """exp(Σ effect · level), over the policies that `effects` has a name for."""

    effects: tuple[str | None, ...]

    def __call__(self, day: Number, p: Values) -> Number:
        levels = interpolate(getattr(p, LEVELS), day)
        terms = (levels[at] * getattr(p, name) for at, name in enumerate(self.effects) if name)
        return jnp.exp(sum(terms))


def policy_levels(window: Window, spells: Sequence[Spell], n_days: int) -> np.ndarray:
    """Levels (day, policy), and by region in a panel. A change takes the day of its date."""
    names = {name: index for index, name in enumerate(window.policy_names)}
    regions = {name: index for index, name in enumerate(window.regions)}
    levels = np.zeros((n_days, len(names), len(regions)))
    for spell in sorted(spells, key=lambda spell: spell.start):
        first, last = (
            None if date is None else max(window.day(date) + 1, 0)
            for date in (spell.start, spell.end)
        )
        levels[first:last, names[spell.policy], regions.get(spell.region, 0)] = spell.value
    return levels if window.is_panel else levels[..., 0]


def given_series(model: Model, window: Window) -> Named:
    n_days, found = padded(len(window.table)), {}
    if window.policies or window.is_panel:
        found[LEVELS] = policy_levels(window, window.policies, n_days + DAYS_AHEAD)
    for name, rate in model.network.rates.items():
        if rate == column_rate(name):
            known = pd.concat([window.table, window.later])[name]
            dates = pd.date_range(window.start, periods=n_days + DAYS_AHEAD)
            found[_COLUMN + name] = filled(known.reindex(dates).to_numpy(float))
    return found


def reporting_constants(item: Observed, window: Window, typical_delay: float) -> Named:
    found: Named = {}
    if item.delay is not None:
        sd = item.delay_sd or USUAL_SPREAD * typical_delay
        reach = len(item.delay) if isinstance(item.delay, tuple) else typical_delay + 6 * sd
        found["lags"] = np.arange(padded(int(reach) + 1))
        # Nobody is infected before a window that begins with no case.
        found["began_earlier"] = window.table[item.series].iloc[0] > 0
    if item.tests:
        source = (
            window.by_group if item.by_group and item.tests in window.by_group else window.table
        )
        logs = np.apply_along_axis(log_tests, 0, source[item.tests].to_numpy(float))
        later = [(0, padded(len(logs)) - len(logs))] + [(0, 0)] * (logs.ndim - 1)
        found["log_tests"] = np.pad(logs, later, "edge")
    if item.holidays is not None:
        found["days_off"] = _near_holidays(window)
    return {f"{item.series}_{name}": value for name, value in found.items()}


def _near_holidays(window: Window) -> np.ndarray:
    """(day, 2): the holidays in the last three days, and those in the week before these."""
    dates = pd.date_range(window.date(-10), periods=padded(len(window.table)) + _FORECAST_DAYS + 10)
    names = list(window.regions)
    off = pd.Series(dates.isin(days_off(dates[0], dates[-1], american=are_american(names))))
    return np.column_stack([off.rolling(3).sum(), off.rolling(7).sum().shift(3) * 3 / 7])[10:]


def constants_of(model: Model, window: Window) -> Named:
    """The constants of a fit. They are saved with it."""
    constants = {
        "population": window.population,
        # At least one, since models seed their outbreak in proportion to it.
        "first_cases": max(window.filled(model.main.series)[0], 1.0),
        "first_deaths": window.filled("deaths")[0],
        "reopen_day": window.reopen_day,
        "last_day": window.last_day,
    }
    for item in model.observed:
        delay = model.priors.get(f"{item.series}_delay", 0)
        constants |= reporting_constants(item, window, typical(delay))
    constants |= given_series(model, window) | model.constants(window)
    return {name: np.asarray(value, float) for name, value in constants.items()}
