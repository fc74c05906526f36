"""Checks one region before and after its policy: placebo refits, and the effect at other dates."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen._intervals import DEFAULT_LEVEL, summarise
from bayes_reopen.checks.placebos import (
    BY_RULE,
    CLEAR_DAYS,
    DATES,
    REGIONS,
    Estimates,
    Trial,
    starts_by_rule,
    weekly_rates,
)
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.regions import all_regions, find_region
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.adapting import specified
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.scenarios.changes import is_about_policies
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable

# The days of data that an invented date needs on each side.
_LEAST_DAYS_BEFORE = 21
_LEAST_DAYS_AFTER = 14
_DAYS_BETWEEN_INVENTED_DATES = 4
_THRESHOLDS_OF_A_RULE = 5
# Refits have short chains. These limits are far beyond what chance gives to chains so short.
_CHAINS = 2
_CHAIN_LENGTH = 100
_MOST_RHAT = 1.3
_MOST_DIVERGENCES = 20


def region_placebos(model: Model, window: Window, count: int, seed: int) -> list[Trial]:
    """Return the refits to run, at most `count` of each kind. A larger count extends the list."""
    placebos = _RegionPlacebos(model, window, _longest_counts(window), _policy_date(window), seed)
    kinds = [placebos.on_invented_dates(), placebos.in_other_regions()]
    kinds += [placebos.dated_by_rule(kind) for kind in BY_RULE]
    return [trial for trials in kinds for trial in islice(trials, count)]


def _policy_date(window: Window) -> dt.date:
    """Return the reopening date, or else the first date in the data on which a policy changes."""
    dates = [window.reopen]
    for spell in window.policies:
        dates += [spell.start, spell.end]
    within_data = [date for date in dates if date and window.start < date < window.end]
    if not within_data:
        raise InputError(
            f"No policy starts or ends within the data. Fit with an earlier {option('start')}."
        )
    return window.reopen or min(within_data)


def _longest_counts(window: Window) -> Counts:
    """Return the fit's own counts, or JHU's longer series if few days follow the fitted ones."""
    has_room_after = len(window.later) >= _LEAST_DAYS_BEFORE + _LEAST_DAYS_AFTER
    # Only public regions have a key, and JHU has no admissions.
    if window.key and window.main != "admissions" and not has_room_after:
        return load_public(window.key, "jhu")
    reported = pd.concat([window.table, window.later]).dropna(how="all")
    return Counts(window.region, reported, window.source, window.population)


@dataclass(frozen=True)
class _RegionPlacebos:
    """Makes each kind of placebo. An offset is a number of days from the real policy's date."""

    model: Model
    window: Window
    counts: Counts
    real_date: dt.date
    seed: int

    @property
    def _last_date(self) -> dt.date:
        return self.counts.reported.index[-1].date()

    def on_invented_dates(self) -> Iterator[Trial]:
        """Yield placebos on evenly spaced dates, in random order."""
        first_offset = (self.window.start - self.real_date).days + _LEAST_DAYS_BEFORE
        last_offset = (self._last_date - self.real_date).days
        offsets = np.arange(first_offset, last_offset, _DAYS_BETWEEN_INVENTED_DATES)
        clear_offsets = offsets[abs(offsets) >= CLEAR_DAYS]
        shuffled = np.random.default_rng(self.seed).permutation(clear_offsets)
        return self._at_offsets(DATES, shuffled.tolist())

    def dated_by_rule(self, kind: str) -> Iterator[Trial]:
        """Yield placebos that start when incidence meets a rule.

        A rule gives only its first date. So it is applied both from the start of the data and from
        the real policy on, each with several random thresholds.
        """
        main = self.model.main
        if not main.cumulative or main.series not in self.counts.table:
            return iter(())
        # The rules' thresholds are quantiles, so one region's population makes no difference.
        rates = weekly_rates(self.counts.table[[main.series]], populations=np.ones(1))
        before = rates[pd.Timestamp(self.window.start) : pd.Timestamp(self.real_date)]
        after = rates[pd.Timestamp(self.real_date) :]
        stretches = [stretch for stretch in (before, after) if len(stretch)]

        rng = np.random.default_rng(self.seed)
        offset_by_week = {}  # two dates in one week would be nearly the same placebo
        for _ in range(_THRESHOLDS_OF_A_RULE):
            for stretch in stretches:
                for date in starts_by_rule(stretch, BY_RULE[kind], rng).values():
                    offset = (date - self.real_date).days
                    if abs(offset) >= CLEAR_DAYS:
                        offset_by_week[offset // 7] = offset
        return self._at_offsets(kind, list(offset_by_week.values()))

    def in_other_regions(self) -> Iterator[Trial]:
        """Yield placebos on the real dates, in the public regions that are nearest in population.

        A state is compared with other states, and a county with others of its state.
        """
        window = self.window
        if not window.key:
            return
        here = find_region(window.key)
        peers = []
        for region in all_regions():
            is_alike = region.kind == here.kind
            if here.kind == "county":
                is_alike = is_alike and region.state == here.state
            if is_alike and region is not here and region.population:
                peers.append(region)
        peers.sort(key=lambda peer: abs(np.log((peer.population or 1) / window.population)))
        for peer in peers:
            load = partial(load_public, peer.key, "jhu")
            refit = partial(self._refit, load, window.start, window.end, offset=0)
            yield Trial(REGIONS, peer.name, refit)

    def _at_offsets(self, kind: str, offsets: Sequence[int]) -> Iterator[Trial]:
        """Yield a placebo for each offset that leaves enough data. The window moves with it."""
        for offset in offsets:
            invented_date = self.real_date + days(offset)
            start = self.window.start + days(max(offset, 0))  # there may be no earlier data
            # An earlier placebo's window must end before the real policy can act.
            latest_end = self.real_date if offset < 0 else self._last_date
            end = min(self.window.end + days(offset), latest_end)
            if (end - invented_date).days >= _LEAST_DAYS_AFTER:
                refit = partial(self._refit, lambda: self.counts, start, end, offset)
                yield Trial(kind, str(invented_date), refit)

    def _refit(
        self, load: Callable[[], Counts], start: dt.date, end: dt.date, offset: int
    ) -> Estimates:
        """Fit counts from `start` to `end`, with the policy that is tested moved by `offset`."""
        window = self.window
        counts = load()
        # If there is a reopening, it alone is tested, and other policies keep their dates.
        policy_offset = 0 if window.reopen else offset
        request = Request(
            population=counts.population,
            reopen=window.reopen + days(offset) if window.reopen else None,
            start=start,
            end=end,
            reporting_delay=window.reporting.delay,
            use_tests=window.reporting.tests,
            weekday=bool(window.reporting.weekday),
            policies=[spell.moved(policy_offset)._replace(region="") for spell in window.policies],
            disease=window.disease,
            series=[window.main] if self.model.for_series else None,
        )
        # Without its key, a region takes no dates from a paper.
        counts = dataclasses.replace(counts, key=None)
        model, placebo_window = specified(self.model, counts, request)
        settings = Settings("nuts", self.seed, chains=_CHAINS, draws=_CHAIN_LENGTH)
        outcome = run(model, placebo_window.without_secondary(), settings)
        _require_sound(outcome)
        names = [ATTRIBUTABLE, f"{model.outcome}_averted_pct"]
        return {name: outcome.quantities.derived[name] for name in names}


def _require_sound(outcome: Outcome) -> None:
    """Raise an error if a refit has a fault, or if its chains clearly failed."""
    diagnostics = outcome.diagnostics
    problems = list(outcome.faults)
    if diagnostics["max_rhat"] > _MOST_RHAT:
        problems.append(f"R-hat is {diagnostics['max_rhat']:.2f}")
    if diagnostics["divergences"] > _MOST_DIVERGENCES:
        problems.append(f"{diagnostics['divergences']} transitions diverged")
    if problems:
        raise InputError(f"It failed its checks: {problems[0]}.")


def by_days_moved(
    draws: Draws, shifts: Sequence[int], level: float = DEFAULT_LEVEL
) -> pd.DataFrame:
    """Return the attributable share, had the reopening come each number of days later.

    Dated policies would need a refit, so they get an empty table.
    """
    window = draws.window
    has_reopening = draws.model.levers and window.reopened  # levers are the rates that it changes
    if is_about_policies(draws.model, window) or not has_reopening:
        return pd.DataFrame()
    rows = {}
    for shift in shifts:
        if 0 < window.reopen_day + shift < window.last_day:
            # A few draws and one seed are enough to see how the median moves.
            rows[shift] = summarise(attributable(draws.few, seed=0, shift=shift), level)
    return pd.DataFrame(rows).T.rename_axis("days_moved")
