"""One region's dated counts."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from bayes_reopen._words import counted
from bayes_reopen.data.faults import Adjustment, repair
from bayes_reopen.observation.diseases import SERIES, TESTS

UNNAMED = "Region"


class Account(NamedTuple):
    """What became of a file's `rows`, by reason, and which part each of its `columns` played."""

    rows: dict[str, int]
    columns: dict[str, str]

    def __str__(self) -> str:
        rows = "; ".join(f"{count:,} {reason}" for reason, count in self.rows.items())
        columns = "; ".join(f"{header}: {part}" for header, part in self.columns.items())
        return f"{counted(sum(self.rows.values()), 'row')}: {rows}.\nColumns: {columns}."


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts as reported, and as the models see them (`table`).

    `key` identifies a region of the public files, and is None for a user's own data. `location`
    (latitude, longitude) and `group` tell a joint fit who its neighbours are. `disease` is
    that of a public file. A hub's admissions are also under `cases`, and `cases_are` says so.
    `increments` are the series that came as each period's count, and `account` is a user's file's.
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

    @cached_property
    def _repaired(self) -> tuple[pd.DataFrame, list[Adjustment]]:
        daily = self.reported.asfreq("D")
        table, adjustments = {}, list(self.notes)
        for name in dict.fromkeys([*SERIES, TESTS, *map(str, daily)]):
            if name in daily and daily[name].notna().any():
                table[name] = daily[name]
                if name in (*SERIES, TESTS) and self.repairs:
                    kinds = {"cumulative": name != "hospitalized", "new": name in self.increments}
                    table[name], made = repair(daily[name], **kinds)
                    adjustments += made
        return pd.DataFrame(table, index=daily.index).rename_axis("date"), adjustments

    @property
    def table(self) -> pd.DataFrame:
        """A row a day with reporting faults repaired; NaN where there was no report."""
        return self._repaired[0].copy()

    @property
    def adjustments(self) -> tuple[Adjustment, ...]:
        return tuple(self._repaired[1])

    def until(self, end: dt.date) -> "Counts":
        """What was known on `end`: repairs are made again, from those reports alone."""
        notes = tuple(note for note in self.notes if note.date <= end)
        return dataclasses.replace(self, reported=self.reported[: pd.Timestamp(end)], notes=notes)

    def __repr__(self) -> str:
        first, last = self.reported.index[[0, -1]]
        return (
            f"<Counts of {self.region}: {', '.join(self.table)}; {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}; {counted(len(self.adjustments), 'adjustment')}>"
        )
