"""General rules for reporting faults. Each keeps the latest total and says what it changed.

A day without a usable report becomes NaN. The next report is then a total over several days, and
the likelihood treats it as one.

A slip is a few reports that are too high or too low, after which the total is back on course. A
revision lowers the total for good. A backlog is many old cases that are reported at once. A silent
day is one on which the total does not change.
"""

import datetime as dt
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_reopen._words import counted
from bayes_reopen.data.notices import Adjustment
from bayes_reopen.errors import option

# The reports on either side of one that define the usual rate.
NEARBY_REPORTS = 7
# The most reports that may be set aside to undo a fall.
_LONGEST_SLIP = 5
# A pause in reporting up to this long is ordinary, as over a holiday.
_LONGEST_ROUTINE_GAP_DAYS = 14
# Minus the log of a chance of about 1 in 1,000.
_IMPLAUSIBLE = 7.0
# A backlog is both this many times the usual count, and this far above it.
_BACKLOG_TIMES_USUAL = 6.0
_BACKLOG_LEAST_EXCESS = 30.0
# A whole week this many times its busier neighbour may still be the peak of a fast outbreak.
_PEAK_TIMES_NEIGHBOUR = 4.0
# A backlog needs this many earlier periods to be compared with.
_LEAST_EARLIER_PERIODS = 3
# Counts below this share of the usual are a trough.
_TROUGH_SHARE = 0.5
# An outbreak has faded if its last report, or its last four weeks, add no more than a few cases.
_LAST_FEW_CASES = 3
_QUIET_DAYS = 28
# The count that a silence must have hidden for it to be taken as a halt in reporting.
_LEAST_HIDDEN_COUNT = 30.0


class _Reports:
    """The reported days of one series and their totals, which the rules change in place."""

    def __init__(self, series: pd.Series) -> None:
        values = series.to_numpy(float)
        self.name = str(series.name)
        self.calendar = series.index
        self.day: Int[np.ndarray, " report"] = np.flatnonzero(~np.isnan(values))
        self.total: Float[np.ndarray, " report"] = values[self.day]
        self.adjustments: list[Adjustment] = []

    def date(self, report: int) -> dt.date:
        """Return the date of a report."""
        return self.calendar[self.day[report]].date()

    def note(self, report: int, what: str) -> None:
        """Record an adjustment to a report."""
        self.adjustments.append(Adjustment(self.date(report), self.name, what))

    def keep(self, chosen: np.ndarray) -> None:
        """Drop every report that is not chosen."""
        self.day = self.day[chosen]
        self.total = self.total[chosen]

    def rate_before(self, report: int) -> float:
        """Return the mean count a day over the reports that lead up to this one."""
        return self._daily_rate(max(report - NEARBY_REPORTS, 0), report)

    def rate_after(self, report: int) -> float:
        """Return the mean count a day over the reports that follow this one."""
        return self._daily_rate(report, min(report + NEARBY_REPORTS, len(self.day) - 1))

    def _daily_rate(self, first: int, last: int) -> float:
        n_days = self.day[last] - self.day[first]
        return max(self.total[last] - self.total[first], 0.0) / n_days if n_days else 0.0


def repair(
    series: pd.Series, *, cumulative: bool, new: bool = False, peaks: Collection[dt.date] = ()
) -> tuple[pd.Series, list[Adjustment]]:
    """Return the series with its reporting faults repaired, and the adjustments that were made.

    Args:
        series: A row a day, with NaN where there was no report.
        cumulative: Whether it is a running total, and not a number of people in a state.
        new: Whether it came as each period's count. Those mean what they say, except for negative
            ones and the zeros of regular days off.
        peaks: The dates on which other regions peak too, so that a high count is not a backlog.
    """
    reports = _Reports(series)
    if new:
        _undo_falls(reports)
        _merge_silent_days(reports, days_off(series.diff() == 0).to_numpy()[reports.day])
    elif cumulative:
        _note_gaps(reports)
        _drop_zero_totals(reports)
        _undo_falls(reports)
        _merge_silent_days(reports, np.ones(len(reports.day), bool))
        _spread_backlogs(reports, peaks)
    else:
        _note_gaps(reports)
        _drop_sudden_zeros(reports)
    values = np.full(len(series), np.nan)
    values[reports.day] = np.round(reports.total)
    return pd.Series(values, series.index), sorted(reports.adjustments)


def days_off(is_silent: pd.Series) -> pd.Series:
    """Return which of the days without counts recur on their weekday.

    Such a day is silent in two of the four nearest weeks too, and is not in a wholly silent week.
    """
    daily = is_silent.asfreq("D", fill_value=False)
    if len(daily) > 2 * len(is_silent):  # weekly or monthly reports
        return is_silent & False
    ends_silent_week = daily.rolling(7).sum().eq(7)
    is_in_silent_week = ends_silent_week[::-1].rolling(7, min_periods=1).sum()[::-1] > 0
    daily &= ~is_in_silent_week
    n_nearby = sum(daily.shift(7 * weeks, fill_value=False).astype(int) for weeks in (-2, -1, 1, 2))
    return (daily & (n_nearby >= 2))[is_silent.index]


def often_falls(values: Float[np.ndarray, " report"]) -> bool:
    """Return whether the values fall like each period's count, far more than revisions would."""
    values = values[np.argmax(values > 0) :]
    steps = np.diff(values)
    falls = -steps[steps < 0]
    if len(falls) < 2:
        return False
    fall_shares = falls / values[:-1][steps < 0].clip(1)
    # Revisions are rare and small. So count falls that come in over a tenth of the steps (more in a
    # short series) and usually exceed 2%, or that add up to well over the highest value.
    are_frequent = len(falls) > max(0.1 * len(steps), min(0.3 * len(steps), 2))
    lose_everything = falls.sum() > 1.5 * values.max(initial=0) + 5
    return bool((are_frequent and np.median(fall_shares) > 0.02) or lose_everything)


def running_total(columns: Mapping[str, pd.Series] | pd.DataFrame, name: str) -> pd.Series | None:
    """Return the events so far, from the column called `name` with or without `new_` before it.

    The column is added up if its name starts with `new_`, or if it often falls.
    """
    spellings = (name, f"new_{name}", name.removeprefix("new_"))
    key = next((spelling for spelling in spellings if spelling in columns), None)
    if key is None:
        return None
    series = columns[key].rename(name)
    is_daily = key.startswith("new_") or often_falls(series.dropna().to_numpy())
    return series.cumsum().clip(lower=0) if is_daily else series


def runs_of(mask: Bool[np.ndarray, " position"]) -> list[tuple[int, int]]:
    """Return the start and the stop of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _note_gaps(reports: _Reports) -> None:
    steps = np.diff(reports.day)
    usual_step = np.median(steps) if len(steps) else 1
    n_skipped = (np.round(steps / usual_step) - 1).clip(0)
    if n_skipped.any():
        reports.note(
            int(np.argmax(n_skipped > 0)) + 1,
            f"There is no report on {counted(n_skipped.sum(), 'date')}, the first of them just "
            "before this one. Nothing was filled in.",
        )
    days_early = len(reports.calendar) - 1 - reports.day[-1]
    if days_early >= usual_step:
        reports.note(-1, f"The series stops here, {counted(days_early, 'day')} before the others.")


def _drop_zero_totals(reports: _Reports) -> None:
    is_lost = (reports.total == 0) & (np.maximum.accumulate(reports.total) > 0)
    for start, stop in runs_of(is_lost):
        reports.note(
            start, f"The total dropped to zero, so {_were(stop - start, 'report')} set aside."
        )
    reports.keep(~is_lost)


def _drop_sudden_zeros(reports: _Reports) -> None:
    """Set aside zeros that follow a large number of people in a state, such as in hospital."""
    is_lost = np.zeros(len(reports.day), bool)
    for start, stop in runs_of(reports.total == 0):
        if start and reports.total[start - 1] >= _LEAST_HIDDEN_COUNT:
            is_lost[start:stop] = True
            reports.note(
                start,
                f"The number fell to zero at once, so {_were(stop - start, 'report')} set aside.",
            )
    reports.keep(~is_lost)


def _were(count: int, noun: str) -> str:
    return f"{counted(count, noun)} {'was' if count == 1 else 'were'}"


def _undo_falls(reports: _Reports) -> None:
    """Set a brief slip aside, and treat a lasting fall as a revision of all earlier counts."""
    total = reports.total
    kept = [0]
    report = 1
    while report < len(total):
        previous = kept[-1]
        fall = total[previous] - total[report]
        if fall <= 0:
            kept.append(report)
            report += 1
            continue

        # Either the last few reports were too high, or the next few are too low.
        n_high = int((total[kept[-_LONGEST_SLIP - 1 :]] > total[report]).sum())
        has_recovered = total[report : report + _LONGEST_SLIP + 1] >= total[previous]
        n_low = int(has_recovered.argmax()) if has_recovered.any() else _LONGEST_SLIP + 1
        if n_high < n_low:
            around_slip = (kept[max(len(kept) - n_high - 1, 0)], report)
        else:
            around_slip = (previous, report + n_low)

        finding = f"The total fell by {fall:,.0f}"
        if min(n_high, n_low) > _LONGEST_SLIP or _is_trough(reports, *around_slip):
            factor = _revision_factor(reports, kept, report)
            total[:report] *= factor
            reports.note(
                report,
                f"{finding}, which was treated as a revision: earlier totals were multiplied by "
                f"{factor:.3f}.",
            )
        elif n_low <= n_high:
            reports.note(report, f"{finding}, so {_were(n_low, 'low report')} set aside.")
            report += n_low
        else:
            reports.note(report, f"{finding}, so {_were(n_high, 'high report')} set aside.")
            kept[-n_high:] = [report]
            report += 1
    reports.keep(np.array(kept))


def _revision_factor(reports: _Reports, kept: list[int], revised: int) -> float:
    """Return the factor on earlier totals that leaves the usual rate up to the revised report."""
    # A revision often ends a pause in reporting, during which the counts went on.
    last_rise = next(report for report in kept if reports.total[report] == reports.total[kept[-1]])
    if reports.day[kept[-1]] - reports.day[last_rise] > _LONGEST_ROUTINE_GAP_DAYS:
        last_rise = kept[-1]
    n_days = reports.day[revised] - reports.day[last_rise]
    unrevised = reports.total[last_rise] + n_days * reports.rate_before(last_rise)
    return reports.total[revised] / unrevised


def _is_trough(reports: _Reports, first: int, last: int) -> bool:
    """Return whether the counts between two reports are far below those on both sides.

    After a slip the total catches up. After a revision it only grows past its old value.
    """
    usual_rate = reports.rate_before(first)
    if last + 1 < len(reports.day):
        usual_rate = min(usual_rate, reports.rate_after(last))
    expected = usual_rate * (reports.day[last] - reports.day[first])
    count = reports.total[last] - reports.total[first]
    return count < _TROUGH_SHARE * expected and expected - count >= _LEAST_HIDDEN_COUNT


def _merge_silent_days(reports: _Reports, may_be_silent: Bool[np.ndarray, " report"]) -> None:
    """Take an unchanged total as a missing report, where chance cannot explain it."""
    total = reports.total
    day = reports.day
    is_silent = np.zeros(len(day), bool)
    for start, stop in runs_of((np.diff(total, prepend=np.nan) == 0) & may_be_silent):
        silent_days = day[stop - 1] - day[start - 1]
        is_routine = silent_days <= _LONGEST_ROUTINE_GAP_DAYS
        hides_many = silent_days * reports.rate_before(start - 1) >= _LEAST_HIDDEN_COUNT
        # An outbreak that has faded to its last few cases may well have none.
        has_faded = start > 1 and 0 <= total[start - 1] - total[start - 2] <= _LAST_FEW_CASES
        if total[start] == 0 or (has_faded and not is_routine):
            continue
        if stop == len(day):
            if hides_many:
                is_silent[start:] = True
                reports.note(
                    start,
                    f"The total is unchanged for the last {counted(silent_days, 'day')}, which "
                    "were taken as not reported. If there were no events, add "
                    f"{option('repairs', False)}.",
                )
            continue
        # Minus the log of the chance that every count of the stretch fell in its last part.
        count = total[stop] - total[start]
        all_days = day[stop] - day[start - 1]
        surprise = count * np.log(all_days / (all_days - silent_days))
        if surprise > _IMPLAUSIBLE and (is_routine or hides_many):
            is_silent[start:stop] = True
            reports.note(
                stop,
                f"A count of {count:,.0f} came after no change, and was taken as the total of "
                f"{all_days} days.",
            )
    reports.keep(~is_silent)


def _spread_backlogs(reports: _Reports, peaks: Collection[dt.date]) -> None:
    """Give a backlog to the past, in proportion to what was reported then."""
    days = np.diff(reports.day)
    counts = np.diff(reports.total)
    rates = counts / days
    is_weekly = len(days) > 0 and np.median(days) >= 7
    large_periods = np.flatnonzero(counts >= _BACKLOG_LEAST_EXCESS)
    for period in large_periods[large_periods >= _LEAST_EARLIER_PERIODS].tolist():
        before = rates[max(period - NEARBY_REPORTS, 0) : period]
        after = rates[period + 1 : period + 1 + NEARBY_REPORTS]
        # The busier side is used, so that the start of a real surge is not taken for a backlog.
        usual = days[period] * max(before.mean(), after.mean() if len(after) else 0.0)
        excess = counts[period] - usual
        if counts[period] <= _BACKLOG_TIMES_USUAL * usual or excess < _BACKLOG_LEAST_EXCESS:
            continue
        # In weekly data, the nearby reports can span a whole outbreak.
        has_shoulders = rates[period] < _PEAK_TIMES_NEIGHBOUR * max([before[-1], *after[:1]])
        if (is_weekly and has_shoulders) or reports.date(period + 1) in peaks:
            continue
        # After weeks with next to no cases, this is a new outbreak and no part of the last.
        earlier = reports.total[period]
        weeks_ago = np.searchsorted(reports.day, reports.day[period] - _QUIET_DAYS)
        if 2 * earlier <= excess or earlier - reports.total[weeks_ago] <= _LAST_FEW_CASES:
            continue
        reports.total[: period + 1] *= 1 + excess / earlier
        rates[period] = usual / days[period]
        reports.note(
            period + 1,
            f"A count of {counts[period]:,.0f} came at once where about {usual:,.0f} is usual. "
            "The excess was treated as a backlog, and spread over earlier dates.",
        )
