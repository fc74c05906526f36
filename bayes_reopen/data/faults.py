"""General rules for reporting faults. Each keeps the latest total and says what it changed.

A day without a usable report becomes NaN. The next report is then a total over several days,
and the likelihood treats it as one.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reopen._words import counted
from bayes_reopen.data.notices import OF_THE_REGION as OF_THE_REGION
from bayes_reopen.data.notices import Adjustment

_NEARBY = 7  # reports on either side that define the usual rate
_LONGEST_SLIP = 5  # reports that may be set aside to undo a fall
_LONGEST_ROUTINE_GAP = 14
_IMPLAUSIBLE = 7.0  # minus the log of a chance of about 1 in 1,000
_DUMP_TIMES_USUAL = 6.0
_DUMP_LEAST_EXCESS = 30.0
_TROUGH_SHARE = 0.5
_LAST_FEW, _QUIET_DAYS = 3, 28
_SILENT_COUNT = 30.0  # counts that a silence must have hidden to be taken for a halt


class _Reports:
    """The reported days of one cumulative series, while they are repaired."""

    def __init__(self, series: pd.Series) -> None:
        self.name, self.dates = str(series.name), series.index
        values = series.to_numpy(float)
        self.day = np.flatnonzero(~np.isnan(values))
        self.total = values[self.day]
        self.made: list[Adjustment] = []

    def note(self, index: int, what: str) -> None:
        self.made.append(Adjustment(self.dates[self.day[index]].date(), self.name, what))

    def keep(self, mask: np.ndarray) -> None:
        self.day, self.total = self.day[mask], self.total[mask]

    def rate_before(self, index: int) -> float:
        return self._rate(max(index - _NEARBY, 0), index)

    def rate_after(self, index: int) -> float:
        return self._rate(index, min(index + _NEARBY, len(self.day) - 1))

    def _rate(self, first: int, last: int) -> float:
        days = self.day[last] - self.day[first]
        return max(self.total[last] - self.total[first], 0.0) / days if days else 0.0


def repair(
    series: pd.Series, *, cumulative: bool, new: bool = False
) -> tuple[pd.Series, list[Adjustment]]:
    """`series` has a row a day. If it came as `new` counts, they mean what they say, but for
    negative ones and the zeros of regular days off.
    """
    reports = _Reports(series)
    if new:
        _undo_falls(reports)
        _merge_silent_days(reports, days_off(series.diff() == 0).to_numpy()[reports.day])
    elif cumulative:
        _note_gaps(reports)
        for rule in (_drop_zeros, _undo_falls, _merge_silent_days, _spread_dumps):
            rule(reports)
    else:
        _note_gaps(reports)
        _drop_empty_wards(reports)
    values = np.full(len(series), np.nan)
    values[reports.day] = np.round(reports.total)
    return pd.Series(values, series.index), sorted(reports.made)


def days_off(silent: pd.Series) -> pd.Series:
    """Of the days without counts, those that recur: in two of the four nearest weeks too, and not
    as part of a whole week of them.
    """
    daily = silent.asfreq("D", fill_value=False)
    if len(daily) > 2 * len(silent):  # weekly or monthly reports
        return silent & False
    whole = daily.rolling(7).sum().eq(7)[::-1].rolling(7, min_periods=1).sum()[::-1] > 0
    daily &= ~whole
    nearby = sum(daily.shift(7 * weeks, fill_value=False).astype(int) for weeks in (-2, -1, 1, 2))
    return (daily & (nearby >= 2))[silent.index]


def often_falls(values: np.ndarray) -> bool:
    """Like each period's count: far more than the revisions of a running total would."""
    values = values[np.argmax(values > 0) :]
    steps, peak = np.diff(values), values.max(initial=0)
    falls, heights = -steps[steps < 0], values[:-1][steps < 0]
    is_usual = len(falls) > max(0.1 * len(steps), 1) and np.median(falls / heights.clip(1)) > 0.02
    loses_all = falls.sum() > 1.5 * peak + 5 and len(falls) > 1
    return bool((is_usual and len(falls) > min(0.3 * len(steps), 2)) or loses_all)


def running_total(columns: Mapping[str, pd.Series] | pd.DataFrame, name: str) -> pd.Series | None:
    """Events so far. They are daily if the name starts with `new_`, or if they often fall."""
    found = next(
        (k for k in (name, f"new_{name}", name.removeprefix("new_")) if k in columns), None
    )
    if found is None:
        return None
    series = columns[found].rename(name)
    is_daily = found.startswith("new_") or often_falls(series.dropna().to_numpy())
    return series.cumsum().clip(lower=0) if is_daily else series


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _note_gaps(reports: _Reports) -> None:
    steps = np.diff(reports.day)
    usual = np.median(steps) if len(steps) else 1  # a weekly series has no gaps between its weeks
    gaps = (np.round(steps / usual) - 1).clip(0)
    if gaps.any():
        reports.note(
            int(np.argmax(gaps > 0)) + 1,
            f"no report on {counted(gaps.sum(), 'date')}, the first just before this one; "
            "nothing is filled in",
        )
    if (silent := len(reports.dates) - 1 - reports.day[-1]) >= usual:
        reports.note(-1, f"the series stops here, {counted(silent, 'day')} before the others")


def _drop_zeros(reports: _Reports) -> None:
    lost = (reports.total == 0) & (np.maximum.accumulate(reports.total) > 0)
    for start, stop in _runs(lost):
        reports.note(
            start, f"the total drops to zero for {counted(stop - start, 'report')}; set aside"
        )
    reports.keep(~lost)


def _drop_empty_wards(reports: _Reports) -> None:
    lost = np.zeros(len(reports.day), bool)
    for start, stop in _runs(reports.total == 0):
        if start and reports.total[start - 1] >= _SILENT_COUNT:
            lost[start:stop] = True
            reports.note(
                start, f"drops to zero at once, for {counted(stop - start, 'report')}; set aside"
            )
    reports.keep(~lost)


def _undo_falls(reports: _Reports) -> None:
    """A brief slip is set aside. A lasting fall is a revision of all earlier counts."""
    total, kept, index = reports.total, [0], 1
    while index < len(total):
        fall = total[kept[-1]] - total[index]
        if fall <= 0:
            kept.append(index)
            index += 1
            continue
        too_high = int((total[kept[-_LONGEST_SLIP - 1 :]] > total[index]).sum())
        recovered = total[index : index + _LONGEST_SLIP + 1] >= total[kept[-1]]
        too_low = int(recovered.argmax()) if recovered.any() else _LONGEST_SLIP + 1
        span = (kept[-1], index + too_low)
        if too_high < too_low:
            span = (kept[max(len(kept) - too_high - 1, 0)], index)
        if min(too_high, too_low) > _LONGEST_SLIP or _is_trough(reports, *span):
            # A revision often ends a pause in reporting, in which counts went on.
            last = next(k for k in kept if total[k] == total[kept[-1]])
            if reports.day[kept[-1]] - reports.day[last] > _LONGEST_ROUTINE_GAP:
                last = kept[-1]
            days = reports.day[index] - reports.day[last]
            factor = total[index] / (total[last] + days * reports.rate_before(last))
            total[:index] *= factor
            reports.note(index, f"falls by {fall:,.0f}; earlier totals scaled by {factor:.3f}")
        elif too_low <= too_high:
            reports.note(index, f"falls by {fall:,.0f}; {counted(too_low, 'low report')} set aside")
            index += too_low
        else:
            reports.note(
                index, f"falls by {fall:,.0f}; {counted(too_high, 'high report')} set aside"
            )
            kept[-too_high:] = [index]
            index += 1
    reports.keep(np.array(kept))


def _is_trough(reports: _Reports, first: int, last: int) -> bool:
    """Whether the counts between two reports are far below those on both sides.

    After a slip the total catches up. After a revision it only grows past its old value.
    """
    usual = reports.rate_before(first)
    if last + 1 < len(reports.day):
        usual = min(usual, reports.rate_after(last))
    expected = usual * (reports.day[last] - reports.day[first])
    count = reports.total[last] - reports.total[first]
    return count < _TROUGH_SHARE * expected and expected - count >= _SILENT_COUNT


def _merge_silent_days(reports: _Reports, allowed: np.ndarray | bool = True) -> None:
    """An unchanged total is a missing report, where `allowed`, when chance cannot explain it."""
    total, day = reports.total, reports.day
    silent = np.zeros(len(day), bool)
    for start, stop in _runs((np.diff(total, prepend=np.nan) == 0) & allowed):
        days = day[stop - 1] - day[start - 1]
        hidden = days * reports.rate_before(start - 1)
        # An outbreak that has faded to its last few cases may well have none.
        has_faded = start > 1 and 0 <= total[start - 1] - total[start - 2] <= _LAST_FEW
        if total[start] == 0 or (has_faded and days > _LONGEST_ROUTINE_GAP):
            continue
        if stop == len(day):
            if hidden >= _SILENT_COUNT:
                silent[start:] = True
                reports.note(
                    start, f"unchanged for the last {counted(days, 'day')}; taken as not reported"
                )
            continue
        # The chance that every count of the stretch fell in its last part.
        count, whole = total[stop] - total[start], day[stop] - day[start - 1]
        surprise = count * np.log(whole / (whole - days))
        if surprise > _IMPLAUSIBLE and (days <= _LONGEST_ROUTINE_GAP or hidden >= _SILENT_COUNT):
            silent[start:stop] = True
            reports.note(stop, f"{count:,.0f} after no change; taken as the total of {whole} days")
    reports.keep(~silent)


def _spread_dumps(reports: _Reports) -> None:
    """A backlog belongs to the past, in proportion to what was reported then."""
    days = np.diff(reports.day)
    counts = np.diff(reports.total)
    rates = counts / days
    for index in (np.flatnonzero(counts[3:] >= _DUMP_LEAST_EXCESS) + 3).tolist():
        before = rates[max(index - _NEARBY, 0) : index]
        after = rates[index + 1 : index + 1 + _NEARBY]
        # The busier side, so that the start of a real surge is not taken for a backlog.
        usual = days[index] * max(before.mean(), after.mean() if len(after) else 0.0)
        excess, earlier = counts[index] - usual, reports.total[index]
        is_dump = counts[index] > _DUMP_TIMES_USUAL * usual and excess >= _DUMP_LEAST_EXCESS
        # After weeks with next to none, this is a new outbreak, and no part of the last.
        lately = reports.total[np.searchsorted(reports.day, reports.day[index] - _QUIET_DAYS)]
        if is_dump and 2 * earlier > excess and earlier - lately > _LAST_FEW:
            reports.total[: index + 1] *= 1 + excess / earlier
            rates[index] = usual / days[index]
            reports.note(
                index + 1,
                f"{counts[index]:,.0f} at once where about {usual:,.0f} is usual; "
                "the excess is spread over earlier dates",
            )
