"""Refits in which the policy did not happen, to see how often the model finds an effect anyway."""

import dataclasses
import datetime as dt
import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen._dates import days
from bayes_reopen._words import number
from bayes_reopen.analysis.contrasts import LEAST_REGIONS_TO_SHUFFLE
from bayes_reopen.analysis.invented_policies import (
    HIGH,
    LOW,
    rates_of_regions,
    starts_by_rule,
    weekly_rates,
)
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import Spell
from bayes_reopen.data.regions import all_regions, find_region
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.adapting import for_refit, specified
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.estimates import ATTRIBUTABLE, summarise
from bayes_reopen.modelling.experiments import has_headline, is_about_policies
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.sampling.fitting import laplace_draws, run
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.result import Fit

DATES, REGIONS, SHUFFLED, BEFORE = (
    "invented date",
    "other region",
    "dates dealt at random",
    "before the policy",
)
BY_RULE = {f"starts {rule}": rule for rule in (HIGH, LOW)}
_INVENTED = "invented by rule"
_CLEAR_DAYS, _LEAST_DAYS_BEFORE, _LEAST_DAYS_AFTER = 14, 21, 14
_LEADS, _DRAWS_OF_A_RULE = (14, 28), 5
_SHORT = {"chains": 2, "draws": 100}
_MOST_RHAT, _MOST_DIVERGENT = 1.3, 20  # far beyond what chance gives to chains so short

Found = dict[str, dict[str, float]]


class Trial(NamedTuple):
    """`run` gives the estimates, the one that is compared first."""

    kind: str
    label: str
    run: Callable[[], Found]


@dataclass(frozen=True, eq=False, repr=False)
class Placebos:
    """`table` has a row a placebo, with the estimate that `real` is of the real policy."""

    answer: str
    estimate: str
    real: dict[str, float]
    table: pd.DataFrame
    fit: Fit

    def __repr__(self) -> str:
        return self.answer

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.answer)}</p>{self.table.to_html(float_format=number)}"


def trials_for(draws: Draws, count: int, seed: int) -> list[Trial]:
    """At most `count` of each kind. A larger count adds to the same list."""
    model, window = draws.model, draws.window
    if not has_headline(model, window) or not (model.levers or is_about_policies(model, window)):
        raise InputError(
            "This fit has no policy within its data to test. Fit with --reopen or --policies."
        )
    if model.for_regions:
        ruled = _by_rule(model, window, count, seed)
        return [*_dealt(model, window, count, seed), *ruled, *_before(model, window, seed)]
    counts = _counts_of(window)
    kinds = _invented(model, window, counts, seed), _elsewhere(model, window, seed)
    kinds += tuple(_dated_by_rule(model, window, counts, kind, seed) for kind in BY_RULE)  # type: ignore[assignment]
    return [trial for kind in kinds for trial in islice(kind, count)]


def _policy_date(window: Window) -> dt.date:
    changes = [
        window.reopen,
        *(date for spell in window.policies for date in (spell.start, spell.end)),
    ]
    inside = [date for date in changes if date and window.start < date < window.end]
    if not inside:
        raise InputError("No policy starts or ends within the data. Fit with an earlier --start.")
    return window.reopen or min(inside)


def _counts_of(window: Window) -> Counts:
    """The longest series that there is."""
    if (
        window.key
        and window.main != "admissions"
        and len(window.later) < _LEAST_DAYS_BEFORE + _LEAST_DAYS_AFTER
    ):
        return load_public(window.key, "jhu")
    reported = pd.concat([window.table, window.later]).dropna(how="all")
    return Counts(window.region, reported, window.source, window.population)


def _invented(model: Model, window: Window, counts: Counts, seed: int) -> Iterator[Trial]:
    real, last = _policy_date(window), counts.reported.index[-1].date()
    offsets = np.arange((window.start - real).days + _LEAST_DAYS_BEFORE, (last - real).days, 4)
    chosen = np.random.default_rng(seed).permutation(offsets[abs(offsets) >= _CLEAR_DAYS]).tolist()
    return _on_dates(model, window, counts, DATES, chosen, seed)


def _dated_by_rule(
    model: Model, window: Window, counts: Counts, kind: str, seed: int
) -> Iterator[Trial]:
    """A rule fires once in a region, so its weeks are counted both from the start and from the
    real policy. It is drawn several times, for other thresholds.
    """
    real, series, rng = _policy_date(window), model.main.series, np.random.default_rng(seed)
    if not model.main.cumulative or series not in counts.table:
        return iter(())
    rates = weekly_rates(counts.table[[series]], np.ones(1))
    parts = rates[pd.Timestamp(window.start) : pd.Timestamp(real)], rates[pd.Timestamp(real) :]
    offsets = [
        (date - real).days
        for part in parts * _DRAWS_OF_A_RULE
        if len(part)
        for date in starts_by_rule(part, BY_RULE[kind], rng).values()
    ]
    # Two dates in one week would be nearly the same placebo.
    weekly = {offset // 7: offset for offset in offsets if abs(offset) >= _CLEAR_DAYS}
    return _on_dates(model, window, counts, kind, list(weekly.values()), seed)


def _on_dates(
    model: Model, window: Window, counts: Counts, kind: str, offsets: list[int], seed: int
) -> Iterator[Trial]:
    """`offsets` are days from the real policy."""
    real, last = _policy_date(window), counts.reported.index[-1].date()
    for offset in offsets:
        # The real policy must not fall after the invented one.
        end = min(window.end + days(offset), real if offset < 0 else last)
        if (end - real).days - offset >= _LEAST_DAYS_AFTER:
            start = max(window.start + days(offset), window.start)
            refit = partial(_refit, model, window, lambda: counts, start, end, offset, seed)
            yield Trial(kind, str(real + days(offset)), refit)


def _elsewhere(model: Model, window: Window, seed: int) -> Iterator[Trial]:
    """The real dates, in the regions of the same kind that are nearest in size."""
    if not window.key:
        return
    here = find_region(window.key)
    peers = [
        item
        for item in all_regions()
        if item is not here and item.population and item.kind == here.kind
        if here.kind != "county" or item.state == here.state
    ]
    for peer in sorted(
        peers, key=lambda item: abs(np.log((item.population or 1) / window.population))
    ):
        counts = partial(load_public, peer.key, "jhu")
        yield Trial(
            REGIONS,
            peer.name,
            partial(_refit, model, window, counts, window.start, window.end, 0, seed),
        )


def _refit(
    model: Model,
    window: Window,
    load: Callable[[], Counts],
    start: dt.date,
    end: dt.date,
    offset: int,
    seed: int,
) -> Found:
    counts, moved = load(), 0 if window.reopen else offset
    spells = [spell.moved(moved)._replace(region="") for spell in window.policies]
    request = Request(
        population=counts.population,
        reopen=window.reopen and window.reopen + days(offset),
        start=start,
        end=end,
        reporting_delay=window.reporting.delay,
        use_tests=window.reporting.tests,
        weekday=bool(window.reporting.weekday),
        policies=spells,
        disease=window.disease,
        series=[window.main] if model.for_series else None,
    )
    # Without its key, a region takes no dates from a paper.
    model, cut = specified(model, dataclasses.replace(counts, key=None), request)
    cut = dataclasses.replace(cut, reporting=dataclasses.replace(cut.reporting, followers=()))
    outcome = run(model, cut, Settings("nuts", seed, **_SHORT))  # type: ignore[arg-type]
    derived, found = outcome.quantities.derived, outcome.diagnostics
    problems = [f"R-hat is {found['max_rhat']:.2f}"] * (found["max_rhat"] > _MOST_RHAT)
    problems += [f"{found['divergences']} transitions diverged"] * (
        found["divergences"] > _MOST_DIVERGENT
    )
    if problems := outcome.faults + problems:
        raise InputError(f"It failed its checks: {problems[0]}.")
    return {
        name: summarise(derived[name]) for name in (ATTRIBUTABLE, f"{model.outcome}_averted_pct")
    }


def _dealt(model: Model, window: Window, count: int, seed: int) -> Iterator[Trial]:
    regions = model.network.labels
    if len(regions) < LEAST_REGIONS_TO_SHUFFLE:
        for offset in (
            np.random.default_rng(seed).permutation(np.arange(-70, 71, 7))[:count].tolist()
        ):
            spells = [spell.moved(offset) for spell in window.policies]
            if abs(offset) >= 2 * _CLEAR_DAYS and any(
                window.date(35) < s.start < window.end - days(21) for s in spells
            ):
                yield Trial(
                    DATES, f"{offset:+d} days", partial(_rejoin, model, window, spells, (), seed)
                )
        return
    for index in range(count):
        order = np.random.default_rng([seed, index]).permutation(len(regions))
        wrong = {region: regions[at] for region, at in zip(regions, order, strict=True)}
        spells = [spell._replace(region=wrong[spell.region]) for spell in window.policies]
        yield Trial(
            SHUFFLED, f"deal {index + 1}", partial(_rejoin, model, window, spells, (), seed)
        )


def _by_rule(model: Model, window: Window, count: int, seed: int) -> Iterator[Trial]:
    """Beside the real policies, so that their effects are not put down to the invented one."""
    if not model.main.cumulative:
        return
    rates = rates_of_regions(window, model.main.series)
    for (kind, rule), index in product(BY_RULE.items(), range(count)):
        starts = starts_by_rule(rates, rule, np.random.default_rng([seed, index]))
        if starts and len(rates.columns) > 1:
            spells = [*window.policies, *(Spell(k, _INVENTED, date) for k, date in starts.items())]
            refit = partial(_rejoin, model, window, spells, (_INVENTED,), seed)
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
                partial(_rejoin, model, window, spells, names, seed),
            )


def _rejoin(
    model: Model, window: Window, spells: list[Spell], names: tuple[str, ...], seed: int
) -> Found:
    """The summed effect of `names`, or of all the policies."""
    window = dataclasses.replace(window, policies=tuple(spells))
    draws = laplace_draws(for_refit(model, window), window, seed, must_settle=True)
    assert model.questions.growth_effect
    total = model.questions.growth_effect(draws, names or window.policy_names)
    return {"growth_effect": summarise(total)}
