"""Daily series that a model takes as given: columns of the data, and the levels of policies."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.policies import Spell
from bayes_reopen.dynamics.rates import Given, interpolate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, filled, padded

LEVELS, ALL_POLICIES = "policy_levels", "all policies"
DAYS_AHEAD = 384  # for which columns and policies are followed past the data
_COLUMN = "column_"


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
    """By day, policy and, if there are any, region. A change takes the day of its date."""
    names = {name: index for index, name in enumerate(window.policy_names)}
    places = [] if window.places is None else window.places.index
    regions = {name: index for index, name in enumerate(places)}
    levels = np.zeros((n_days, len(names), len(regions) or 1))
    for spell in sorted(spells, key=lambda spell: spell.start):
        first, last = (
            None if date is None else max(window.day(date) + 1, 0)
            for date in (spell.start, spell.end)
        )
        levels[first:last, names[spell.policy], regions.get(spell.region, 0)] = spell.value
    return levels if regions else levels[..., 0]


def given_series(model: Model, window: Window) -> Named:
    n_days, found = padded(len(window.table)), {}
    if window.policies or window.places is not None:
        found[LEVELS] = policy_levels(window, window.policies, n_days + DAYS_AHEAD)
    for name, rate in model.network.rates.items():
        if rate == column_rate(name):
            known = pd.concat([window.table, window.later])[name]
            dates = pd.date_range(window.start, periods=n_days + DAYS_AHEAD)
            found[_COLUMN + name] = filled(known.reindex(dates).to_numpy(float))
    return found
