"""One region before and after its policy: placebo refits, and the estimate at other dates."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.checks.placebos import (
    BY_RULE,
    CLEAR_DAYS,
    DATES,
    REGIONS,
    Found,
    Trial,
    starts_by_rule,
    weekly_rates,
)
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.regions import all_regions, find_region
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.adapting import specified
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.scenarios.changes import is_about_policies
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable, summarise

_LEAST_DAYS_BEFORE, _LEAST_DAYS_AFTER = 21, 14
_DRAWS_OF_A_RULE = 5
_SHORT = {"chains": 2, "draws": 100}
_MOST_RHAT, _MOST_DIVERGENT = 1.3, 20  # far beyond what chance gives to chains so short


def region_placebos(model: Model, window: Window, count: int, seed: int) -> list[Trial]:
    """Refits to run, at most `count` of each kind. A larger count adds to the same list."""
    counts = _counts_of(window)
    kinds = [_invented(model, window, counts, seed), _elsewhere(model, window, seed)]
    kinds += [_dated_by_rule(model, window, counts, kind, seed) for kind in BY_RULE]
    return [trial for kind in kinds for trial in islice(kind, count)]


def _policy_date(window: Window) -> dt.date:
    changes = [
        window.reopen,
        *(date for spell in window.policies for date in (spell.start, spell.end)),
    ]
    inside = [date for date in changes if date and window.start < date < window.end]
    if not inside:
        raise InputError(
            f"No policy starts or ends within the data. Fit with an earlier {flag.start}."
        )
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
    chosen = np.random.default_rng(seed).permutation(offsets[abs(offsets) >= CLEAR_DAYS]).tolist()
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
    weekly = {offset // 7: offset for offset in offsets if abs(offset) >= CLEAR_DAYS}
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
    outcome = run(model, cut.without_secondary(), Settings("nuts", seed, **_SHORT))  # type: ignore[arg-type]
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


def by_days_moved(draws: Draws, shifts: Sequence[int]) -> pd.DataFrame:
    """The attributable share, had the policy come on another day.

    Dated policies would need a refit, and get an empty table.
    """
    window = draws.window
    if is_about_policies(draws.model, window) or not (draws.model.levers and window.reopened):
        return pd.DataFrame()
    rows = {
        shift: summarise(attributable(draws.few, 0, shift))
        for shift in shifts
        if 0 < window.reopen_day + shift < window.last_day
    }
    return pd.DataFrame(rows).T.rename_axis("days_moved")
