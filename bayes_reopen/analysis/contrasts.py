"""What the policies' dates can show, by the model's quick regression in place of many refits."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayes_reopen._dates import days
from bayes_reopen.data.policies import Spell
from bayes_reopen.modelling.adapting import for_refit
from bayes_reopen.modelling.cutting_regions import LEAD_DAYS
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.given import effect_name, policy_levels
from bayes_reopen.modelling.priors import resolve
from bayes_reopen.modelling.window import Window, padded

LEAST_REGIONS_TO_SHUFFLE = 5
_SHUFFLES = 199
# The first day of each bin of days since the start. Earlier days are the reference.
_EDGES = (-28, -14, 0, 14, 28, 42, 56, 84, 112)
_HARDLY_LEARNT, _TWINS = 0.6, 0.7


@lru_cache(maxsize=1)
def _regression(draws: Draws) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    assert draws.model.questions.regression
    return draws.model.questions.regression(for_refit(draws.model, draws.window), draws.window)


def _interval(mean: float, variance: float) -> dict[str, float]:
    low, high = norm.interval(0.9, mean, np.sqrt(variance))
    return {"mean": mean, "q05": low, "q50": mean, "q95": high}


def _levels(draws: Draws, spells: Sequence[Spell] | None = None) -> np.ndarray:
    """(day, policy, region), to the end of the last knot's week."""
    window = draws.window
    n_days = padded(len(window.table)) + 7
    return policy_levels(window, window.policies if spells is None else spells, n_days)


def _total(draws: Draws, levels: np.ndarray) -> dict[str, float]:
    mean, covariance = _regression(draws)(levels)
    levels = levels[: len(draws.window.table)]
    usual = levels.sum((0, 2)) / np.maximum((levels != 0).sum((0, 2)), 1)
    return _interval(mean @ usual, usual @ covariance @ usual)


def moved_dates(draws: Draws, shifts: Sequence[int]) -> pd.DataFrame:
    """The policies' effect on growth, had all their dates been off by some days."""
    window, rows = draws.window, {}
    for shift in shifts:
        spells = [
            item._replace(start=item.start + days(shift), end=item.end and item.end + days(shift))
            for item in window.policies
        ]
        rows[shift] = _total(draws, _levels(draws, spells))
    return pd.DataFrame(rows).T.rename_axis("days_moved")


def share_as_large(draws: Draws) -> float | None:
    """Of the dates dealt to random regions, the share whose effect is as large as the real one."""
    levels, rng = _levels(draws), np.random.default_rng(0)
    if (count := levels.shape[-1]) < LEAST_REGIONS_TO_SHUFFLE:
        return None
    real = abs(_total(draws, levels)["mean"])
    dealt = [_total(draws, levels[..., rng.permutation(count)])["mean"] for _ in range(_SHUFFLES)]
    return float(1 + (np.abs(dealt) >= real * (1 - 1e-9)).sum()) / (1 + _SHUFFLES)


def by_weeks_since(draws: Draws, policy: str) -> pd.DataFrame:
    """The effect on growth by the time since a region began the policy, and just before it."""
    levels, index = _levels(draws), draws.window.policy_names.index(policy)
    own, day = levels[:, index], np.arange(len(levels))[:, None]
    began = (own != 0).argmax(0)
    since, seen = day - began, (began > 0) & (day <= draws.window.last_day)
    bins = {
        first: seen * (first <= since) * (since < last) * (own if first >= 0 else 1.0)
        for first, last in zip(_EDGES, [*_EDGES[1:], np.inf], strict=True)
    }
    bins = {first: column for first, column in bins.items() if column.any()}
    # Where it was in force from the first day, it has no start to count from.
    others = np.concatenate([np.delete(levels, index, 1), (own * (began == 0))[:, None]], 1)
    columns = [column[:, None] for column in bins.values()]
    mean, covariance = _regression(draws)(np.concatenate([*columns, others], 1))
    rows = {first // 7: _interval(mean[k], covariance[k, k]) for k, first in enumerate(bins)}
    return pd.DataFrame(rows).T.rename_axis("weeks_since")


def weeks_compared(window: Window, policy: str) -> int:
    """In which a tenth of the regions or more were above another tenth in the policy's level."""
    levels = policy_levels(window, window.policies, len(window.table))[LEAD_DAYS:]
    ranked = np.sort(levels[:, window.policy_names.index(policy)], 1)
    tenth = -(-ranked.shape[1] // 10)
    return round((ranked[:, tenth - 1] < ranked[:, -tenth]).sum() / 7)


def inseparable(draws: Draws) -> dict[str, str | None]:
    """The policies that the dates cannot tell from another, or with None from the trends."""
    priors = {
        name: resolve(draws.model.priors[effect_name(name)]) for name in draws.window.policy_names
    }
    spreads = {k: np.sqrt(v.variance) for k, v in priors.items() if not isinstance(v, float)}
    if not spreads:
        return {}
    names = list(spreads)
    found: dict[str, str | None] = {}
    covariance = np.atleast_2d(np.cov([draws.params[effect_name(name)] for name in names]))
    sd, precision = np.sqrt(np.diag(covariance)), np.linalg.inv(covariance)
    correlation = np.abs(covariance / np.outer(sd, sd)) - np.eye(len(names))
    for k, name in enumerate(names):
        if precision[k, k] ** -0.5 > _HARDLY_LEARNT * spreads[name]:
            found[name] = None
        elif correlation[k].max() > _TWINS or sd[k] > _HARDLY_LEARNT * spreads[name]:
            found[name] = names[correlation[k].argmax()]
    return found
