"""What a panel's dates can show: event studies and permutation tests by regression, and refits."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import product

import numpy as np
import pandas as pd
import scipy

from bayes_reopen._arguments import days
from bayes_reopen._priors import resolve
from bayes_reopen.checks.placebos import (
    BEFORE,
    BY_RULE,
    CLEAR_DAYS,
    DATES,
    HIGH,
    LOW,
    PERMUTED,
    Found,
    Trial,
    rates_of_regions,
    starts_by_rule,
)
from bayes_reopen.data.policies import Spell
from bayes_reopen.fitting.steps import laplace_draws
from bayes_reopen.modelling.adapting import for_refit
from bayes_reopen.modelling.constants import effect_name, policy_levels
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.scenarios.estimands import summarise

LEAST_REGIONS_TO_PERMUTE = 5
_PERMUTATIONS, _DESIGNS_OF_A_RULE, _AT_ONCE = 99, 10, 8
# The first day of each bin of days since the start. Earlier days are the reference.
_EDGES = (-28, -14, 0, 14, 28, 42, 56, 84, 112)
_MOST_SD_RATIO, _MOST_CORRELATION = 0.6, 0.7  # posterior over prior, and between two effects
_INVENTED = "invented by rule"
_LEADS = (14, 28)


@lru_cache(maxsize=1)
def _regression(draws: Draws) -> Callable[[list[np.ndarray]], list[tuple]]:
    assert draws.model.questions.regression
    return draws.model.questions.regression(for_refit(draws.model, draws.window), draws.window)


def _interval(mean: float, variance: float) -> dict[str, float]:
    low, high = scipy.stats.norm.interval(0.9, mean, np.sqrt(variance))
    return {"mean": mean, "q05": low, "q50": mean, "q95": high}


def _levels(draws: Draws, spells: Sequence[Spell] | None = None) -> np.ndarray:
    """(day, policy, region), to the end of the last knot's week."""
    window = draws.window
    n_days = padded(len(window.table)) + 7
    return policy_levels(window, window.policies if spells is None else spells, n_days)


def _totals(draws: Draws, designs: list[np.ndarray]) -> list[tuple[float, float]]:
    """The mean and variance of each design's summed effect, at its usual levels."""
    found = []
    for levels, (mean, covariance) in zip(designs, _regression(draws)(designs), strict=True):
        levels = levels[: len(draws.window.table)]
        usual = levels.sum((0, 2)) / np.maximum((levels != 0).sum((0, 2)), 1)
        found.append((mean @ usual, usual @ covariance @ usual))
    return found


def moved_dates(draws: Draws, shifts: Sequence[int]) -> pd.DataFrame:
    """The policies' effect on growth, had all their dates been off by some days."""
    if not draws.window.policies:
        return pd.DataFrame()
    designs = [
        _levels(draws, [spell.moved(shift) for spell in draws.window.policies]) for shift in shifts
    ]
    rows = [_interval(*total) for total in _totals(draws, designs)]
    return pd.DataFrame(rows, pd.Index(shifts, name="days_moved"))


def placebo_p_values(draws: Draws) -> dict[str, float]:
    """Permutation p-values: by kind of placebo, the share with a z-score as large as the real one.

    One kind permutes the regions' dates. The other starts a policy when incidence is high or low.
    """
    levels, rng = _levels(draws), np.random.default_rng(0)
    if (count := levels.shape[-1]) < LEAST_REGIONS_TO_PERMUTE:
        return {}

    def z_scores(designs: list[np.ndarray]) -> np.ndarray:
        means, variances = np.array(_totals(draws, designs)).T
        return np.abs(means) / np.sqrt(variances + 1e-30)

    real, orders = z_scores([levels])[0], [rng.permutation(count) for _ in range(_PERMUTATIONS)]
    found = {
        "dates shuffled among the regions": np.hstack(
            [
                z_scores([levels[..., order] for order in orders[first : first + _AT_ONCE]])
                for first in range(0, _PERMUTATIONS, _AT_ONCE)
            ]
        )
    }
    if draws.model.main.cumulative:
        designs = [
            np.hstack([column, levels]) for column in _levels_by_rule(draws, len(levels), rng)
        ]
        each = [_regression(draws)([design])[0] for design in designs]
        scores = [abs(mean[0]) / np.sqrt(covariance[0, 0]) for mean, covariance in each]
        found["policies invented when incidence is high or low"] = np.array(scores)
    return {
        kind: float(1 + (scores >= real * (1 - 1e-9)).sum()) / (1 + len(scores))
        for kind, scores in found.items()
        if len(scores) >= _DESIGNS_OF_A_RULE
    }


def _levels_by_rule(draws: Draws, n_days: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Levels, as (day, 1, region)."""
    window = draws.window
    rates = rates_of_regions(window, window.main)
    for rule in (HIGH, LOW) * _DESIGNS_OF_A_RULE:
        if starts := starts_by_rule(rates, rule, rng):
            first = [window.day(starts[k]) if k in starts else n_days for k in rates.columns]
            yield (np.arange(n_days)[:, None, None] > first) * 1.0


def event_study(draws: Draws, policy: str) -> pd.DataFrame:
    """The effect on growth by the time since a region began the policy, and just before it.

    From the start on, each coefficient is the step from the bin before. Independent priors on the
    bins themselves would shrink a lasting effect once a bin, and feign a dip before it.
    """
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
    count, is_after = len(bins), np.array(list(bins)) >= 0
    sums = np.where(is_after, np.tri(count), np.eye(count))  # (bin, coefficient)
    columns = np.einsum("bdr,bc->dcr", np.reshape([*bins.values()], (count, *own.shape)), sums)
    mean, covariance = _regression(draws)([np.concatenate([columns, others], 1)])[0]
    mean, covariance = sums @ mean[:count], sums @ covariance[:count, :count] @ sums.T
    rows = {first // 7: _interval(mean[k], covariance[k, k]) for k, first in enumerate(bins)}
    return pd.DataFrame(rows).T.rename_axis("weeks_since")


def weeks_compared(window: Window, policy: str) -> int:
    """The weeks in which a tenth of the regions had more of the policy than another tenth."""
    levels = policy_levels(window, window.policies, len(window.table))[window.lead_days :]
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
        if precision[k, k] ** -0.5 > _MOST_SD_RATIO * spreads[name]:
            found[name] = None
        elif correlation[k].max() > _MOST_CORRELATION or sd[k] > _MOST_SD_RATIO * spreads[name]:
            found[name] = names[correlation[k].argmax()]
    return found


def panel_placebos(model: Model, window: Window, count: int, seed: int) -> list[Trial]:
    """Refits to run, at most `count` of each kind. A larger count adds to the same list."""
    permuted, by_rule = (
        kind(model, window, count, seed) for kind in (_permuted, _placebos_by_rule)
    )
    return [*permuted, *by_rule, *_before(model, window, seed)]


def _permuted(model: Model, window: Window, count: int, seed: int) -> Iterator[Trial]:
    regions = model.network.labels
    if len(regions) < LEAST_REGIONS_TO_PERMUTE:
        for offset in (
            np.random.default_rng(seed).permutation(np.arange(-70, 71, 7))[:count].tolist()
        ):
            spells = [spell.moved(offset) for spell in window.policies]
            if abs(offset) >= 2 * CLEAR_DAYS and any(
                window.date(35) < s.start < window.end - days(21) for s in spells
            ):
                yield Trial(
                    DATES, f"{offset:+d} days", partial(_refit, model, window, spells, (), seed)
                )
        return
    for index in range(count):
        order = np.random.default_rng([seed, index]).permutation(len(regions))
        wrong = {region: regions[at] for region, at in zip(regions, order, strict=True)}
        spells = [spell._replace(region=wrong[spell.region]) for spell in window.policies]
        yield Trial(PERMUTED, f"deal {index + 1}", partial(_refit, model, window, spells, (), seed))


def _placebos_by_rule(model: Model, window: Window, count: int, seed: int) -> Iterator[Trial]:
    """Beside the real policies, so that their effects are not put down to the invented one."""
    if not model.main.cumulative:
        return
    rates = rates_of_regions(window, model.main.series)
    for (kind, rule), index in product(BY_RULE.items(), range(count)):
        starts = starts_by_rule(rates, rule, np.random.default_rng([seed, index]))
        if starts and len(rates.columns) > 1:
            spells = [*window.policies, *(Spell(k, _INVENTED, date) for k, date in starts.items())]
            refit = partial(_refit, model, window, spells, (_INVENTED,), seed)
            yield Trial(kind, f"draw {index + 1}", refit)


def _before(model: Model, window: Window, seed: int) -> Iterator[Trial]:
    """Beside each policy, another that is in force just before it."""
    firsts = {
        (s.region, s.policy): s
        for s in sorted(window.policies, key=lambda s: s.start, reverse=True)
    }
    for lead in _LEADS:
        early = [
            Spell(region, f"before {policy}", first.start - days(lead), first.start, first.value)
            for (region, policy), first in sorted(firsts.items())
            if window.start < first.start < window.end
        ]
        names = tuple(dict.fromkeys(spell.policy for spell in early))
        if early:
            spells = [*window.policies, *early]
            yield Trial(
                BEFORE,
                f"the {lead} days before",
                partial(_refit, model, window, spells, names, seed),
            )


def _refit(
    model: Model, window: Window, spells: list[Spell], names: tuple[str, ...], seed: int
) -> Found:
    """The summed effect of `names`, or of all the policies."""
    window = dataclasses.replace(window, policies=tuple(spells))
    draws = laplace_draws(for_refit(model, window), window, seed, must_settle=True)
    assert model.questions.growth_effect
    total = model.questions.growth_effect(draws, names or window.policy_names)
    return {"growth_effect": summarise(total)}
