"""Files that keep each release of the data, such as a forecast hub's or a reporting triangle.

The column `as_of` dates or numbers each row's release. A release may repeat every value, or only
those that changed. A slot is one place, date and series, so its rows are versions of one value.
"""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from bayes_reopen.data.completeness import Completeness, learn_completeness
from bayes_reopen.data.files.cells import Cell, distinct_cells, mapped, refined
from bayes_reopen.data.files.dates import parse_dates
from bayes_reopen.data.files.layouts import COUNT_ROLES
from bayes_reopen.data.files.numbers import is_number
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.files.tabulation import date_rows
from bayes_reopen.data.files.values import read_measurements
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option

# If the last versions hold less than this share of the largest ones, they are not revisions.
_LEAST_SHARE_OF_LARGEST = 0.6
# Completeness is learnt from no more than this, which bounds the memory that it takes.
_DAYS_LEARNT_FROM = 180
_MOST_PLACES_LEARNT_FROM = 200
# Only this many digits of a release's number are read, so that every number is below a known bound.
_RELEASE_DIGITS = 9


class Versions:
    """The release of each row of a table with an `as_of` column."""

    def __init__(self, table: Table, places: Int[np.ndarray, " row"], options: ReadOptions) -> None:
        """Read the releases. `places` numbers each row's place."""
        self._options = options
        self._places = places
        if _precedes_dates(table, "as_of", options):
            _exchange_date_and_version(table, options)
        self.released = _dates_in(table, "as_of", options)
        # A release that is only numbered has no date. It counts as known on any, and as older.
        # Dates rank by their days since 1970, so numbers are moved below zero.
        numbers = mapped(table.cells["as_of"], _release_number) - 10**_RELEASE_DIGITS
        days = self.released.astype("datetime64[D]").astype(np.int64)
        self._rank = np.where(np.isnat(self.released), numbers, days)
        summed = [table.key_of(header, "sum_over") for header in options.summed_columns]
        # In some triangles a row has only the reports that are new in its release.
        self._releases_add_up = "as_of" in summed
        slots = refined(places, table.date_column())
        self._slots = refined(slots, table.series)
        if not self._releases_add_up:
            self._require_revisions(table)

    def known_on(self, table: Table, date: dt.date) -> Table:
        """Return a copy of the table without the releases after `date`."""
        known = table.copy()
        known.leave_out(self.released > np.datetime64(date), "of a version after the cut-off")
        return known

    def keep_latest(self, table: Table) -> None:
        """Leave out each row that a later release has replaced."""
        if not self._releases_add_up:
            table.leave_out(table.live & ~self._is_latest(table), "replaced by a later version")

    def _is_latest(self, table: Table) -> Bool[np.ndarray, " row"]:
        ranks = pd.Series(self._rank).where(table.live)
        return (ranks == ranks.groupby(self._slots).transform("max")).to_numpy()

    def _require_revisions(self, table: Table) -> None:
        """Refuse counts that dwindle from release to release, since those must be added."""
        role = next((role for role in COUNT_ROLES if role in table.cells), None)
        if role is None:
            return
        live = table.live
        values = pd.Series(read_measurements(table, role, self._options.decimal).values[live])
        by_release = values.groupby([self._slots[live], self._rank[live]]).sum(min_count=1)
        by_slot = by_release.groupby(level=0)
        if by_slot.last().sum() < _LEAST_SHARE_OF_LARGEST * by_slot.max().sum():
            header = table.headers["as_of"]
            raise InputError(
                f"{table.label}: a date's counts shrink from one {header!r} to the next, so each "
                "row seems to hold only the reports that were new. Add them up with "
                f"{option('sum_over', header)}."
            )

    def completeness(
        self, table: Table, role: str, are_increments: bool, places: Int[np.ndarray, " place"]
    ) -> Completeness | None:
        """Learn how complete the last periods of a column are, from the rows of these places.

        The table must still have the rows that later releases replaced. `are_increments` says that
        a value is one period's count, and not a running total over dates.
        """
        values = read_measurements(table, role, self._options.decimal).values
        is_usable = table.live & ~np.isnat(self.released) & np.isfinite(values)
        is_usable &= np.isin(self._places, places[:_MOST_PLACES_LEARNT_FROM])
        if not is_usable.any():
            return None
        earliest = table.dates[is_usable].max() - np.timedelta64(_DAYS_LEARNT_FROM, "D")
        rows = np.flatnonzero(is_usable & (table.dates >= earliest))
        releases, release_at = np.unique(self.released[rows], return_inverse=True)
        dates, date_at = np.unique(table.dates[rows], return_inverse=True)
        place_at = np.unique(self._places[rows], return_inverse=True)[1]

        counts: Float[np.ndarray, "release date place"]
        counts = np.full((len(releases), len(dates), place_at.max() + 1), np.nan)
        counts[release_at, date_at, place_at] = 0.0
        np.add.at(counts, (release_at, date_at, place_at), values[rows])
        by_release = pd.DataFrame(counts.reshape(len(releases), -1))
        if self._releases_add_up:
            by_release = by_release.cumsum()
        counts = by_release.ffill().to_numpy().reshape(counts.shape)
        if not are_increments:
            counts = np.diff(counts, axis=1, prepend=np.nan)
        return learn_completeness(counts, pd.DatetimeIndex(releases), pd.DatetimeIndex(dates))


def advice_on_versions(table: Table, key: str, options: ReadOptions) -> str:
    """Say how to read a table in which the column `key` looks like a version."""
    columns = {"as_of": table.headers[key]}
    if _precedes_dates(table, key, options):
        columns = {"date": table.headers[key], "as_of": table.headers["date"]}
    numeric = [
        other
        for other in table.measurements
        if other != key and any(map(is_number, distinct_cells(table.cells[other])))
    ]
    if len(numeric) == 1 and not any(role in table.cells for role in COUNT_ROLES):
        columns["new_cases"] = table.headers[numeric[0]]
    return f"Take the latest version of each date with {option('columns', columns)}"


def _release_number(cell: Cell) -> int:
    """Return a release's number. A cell that has none gets -1, and so ranks before them all."""
    text = str(cell)
    return int(text[-_RELEASE_DIGITS:]) if text.isdecimal() else -1


def _dates_in(table: Table, key: str, options: ReadOptions) -> Shaped[np.ndarray, " row"]:
    column = table.cells[key]
    dates = parse_dates(distinct_cells(column), options.date_order, table.label)
    return mapped(column, lambda cell: np.datetime64(dates.get(cell, "NaT"), "s"))


def _precedes_dates(table: Table, key: str, options: ReadOptions) -> bool:
    """Return whether the column's dates come before the rows' own, as a release's cannot."""
    if "date" not in table.cells:
        return False
    live = table.live
    other = _dates_in(table, key, options)[live]
    written = _dates_in(table, "date", options)[live]
    n_earlier = (other < written).sum()
    n_later = (other > written).sum()
    # A few mistyped dates must not decide it, so the earlier ones need a wide majority.
    return bool(n_earlier > 2 * n_later + live.sum() / 4)


def _exchange_date_and_version(table: Table, options: ReadOptions) -> None:
    """Swap the two columns if the user named the version and the date was only our guess.

    Otherwise the swap would overrule the user's own `date`, or rest on two guesses, so it is an
    error.
    """
    date_header = table.headers["date"]
    version_header = table.headers["as_of"]
    finding = (
        f"{table.label}: the dates in {version_header!r} come before those in {date_header!r}, "
        "and data cannot be released before their date."
    )
    if "date" in options.columns or "as_of" not in options.columns:
        exchanged = option("columns", {"date": version_header, "as_of": date_header})
        raise InputError(f"{finding} Exchange them with {exchanged}.")
    warn(
        f"{finding} So {version_header!r} is read as the date, and {date_header!r} as the version."
    )
    event_dates = table.cells["as_of"]
    table.cells |= {"date": event_dates, "as_of": table.cells["date"]}
    table.headers |= {"date": version_header, "as_of": date_header}
    table.origins = dataclasses.replace(table.origins, written_date=event_dates)
    date_rows(table, options)
