"""One region's dated counts."""

import dataclasses
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from bayes_reopen._words import counted
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.faults import repair
from bayes_reopen.data.notices import Account, Adjustment
from bayes_reopen.observation.diseases import CUMULATIVE, SERIES, TESTS

UNNAMED = "Region"


def region_in_errors(region: str, source: str) -> str:
    """Return what an error calls a region. One that its data do not name goes by their source."""
    if region == UNNAMED:
        return "the region"
    return f"the region in {source}" if region == PurePath(source).stem else region


class _Repaired(NamedTuple):
    table: pd.DataFrame
    adjustments: tuple[Adjustment, ...]


@dataclass(frozen=True, eq=False)
class Counts:
    """One region's counts, both as they were reported and as the models see them (`table`).

    Attributes:
        region: The region's name.
        reported: A row for each date with a report. Cases, deaths, recoveries, admissions and tests
            are running totals, and `hospitalized` is the number in hospital on the day.
        source: The file's name, or the credit for a public file.
        population: The number of people, if it is known.
        key: What identifies the region in the public files. It is None for a user's data.
        notes: The adjustments that were made while reading.
        location: Latitude and longitude, which tell a joint fit who the neighbours are.
        group: A label that the region shares with its neighbours.
        labels: The columns of a user's file that are constant within the region, as a map from
            header to value, such as {"State": "Ohio"}.
        disease: The disease of a public file.
        cases_are: The series that the column `cases` is a copy of, if any. A forecast hub's file
            may have only hospital admissions, which then stand in for cases.
        increments: The series that came as each period's count.
        repairs: Whether `table` repairs reporting faults.
        account: What became of each row and column of a user's file.
        warnings: Everything that was warned of while reading.
        completeness: The share of their final counts that each series' last periods have so far.
            It is known only if the data keep their earlier versions.
        incomplete_from: For each series whose last reports are left out of `table`, the date of
            the first report that is left out.
        shared_peaks: For each series, the dates on which most regions of the file peak.
        regions_in_source: All the regions of the user's file, whether or not they were loaded.
    """

    region: str
    reported: pd.DataFrame
    source: str
    population: float | None = None
    key: str | None = None
    notes: tuple[Adjustment, ...] = ()
    location: tuple[float, float] | None = None
    group: str | None = None
    disease: str | None = None
    cases_are: str | None = None
    increments: tuple[str, ...] = ()
    repairs: bool = True
    account: Account | None = None
    warnings: tuple[str, ...] = ()
    completeness: Mapping[str, Completeness] = field(default_factory=dict)
    incomplete_from: Mapping[str, dt.date] = field(default_factory=dict)
    shared_peaks: Mapping[str, frozenset[dt.date]] = field(default_factory=dict)
    regions_in_source: frozenset[str] = frozenset()
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row a day, with reporting faults repaired and NaN where there was no report."""
        return self._repaired.table.copy()

    @property
    def adjustments(self) -> tuple[Adjustment, ...]:
        """Every change that was made on the way from the file to `table`."""
        return self._repaired.adjustments

    def until(self, end: dt.date) -> "Counts":
        """Return the reports up to `end`. Repairs are made again, from those reports alone."""
        return dataclasses.replace(
            self,
            reported=self.reported[: pd.Timestamp(end)],
            notes=tuple(note for note in self.notes if note.date <= end),
        )

    @cached_property
    def _repaired(self) -> _Repaired:
        daily = self.reported.asfreq("D")
        columns = {}
        adjustments = list(self.notes)
        known_series_first = dict.fromkeys([*SERIES, TESTS, *map(str, daily)])
        for name in known_series_first:
            if name not in daily or daily[name].isna().all():
                continue
            series = daily[name]
            if name in self.incomplete_from:
                series = series[series.index < pd.Timestamp(self.incomplete_from[name])]
            if self.repairs and name in (*SERIES, TESTS):
                series, repairs = repair(
                    series,
                    cumulative=name in (*CUMULATIVE, TESTS),
                    new=name in self.increments,
                    peaks=self.shared_peaks.get(name, ()),
                )
                adjustments += repairs
            columns[name] = series
        table = pd.DataFrame(columns, index=daily.index).rename_axis("date")
        return _Repaired(table, tuple(adjustments))

    def __repr__(self) -> str:
        """Show the region, its series, their dates and the number of adjustments."""
        dates = self.reported.index
        return (
            f"<Counts of {self.region}: {', '.join(self.table)}; {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}; {counted(len(self.adjustments), 'adjustment')}>"
        )
