"""What the user says about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from bayes_reopen.data.files.dates import WEEK_SYSTEMS
from bayes_reopen.errors import InputError, flag

Data: TypeAlias = str | Path | pd.DataFrame


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say for itself. Each field is an option of `load`; see docs/data.md."""

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    counts: Literal["cumulative", "daily"] | None = None
    decimal: str | None = None
    encoding: str | None = None
    year: int | None = None
    week_system: str | None = None
    where: Mapping[str, object] | None = None
    sum_over: str | Sequence[str] | None = None
    week_dates: Literal["start", "end"] | None = None

    def __post_init__(self) -> None:
        rules = {
            "Give `columns` as a dict of column names by role": isinstance(self.columns, Mapping),
            "Give `where` as a dict of values by column": isinstance(self.where, Mapping | None),
            f"{flag.counts} is {self.counts!r}. Choose cumulative or daily": (
                self.counts in (None, "cumulative", "daily")
            ),
            f"{flag.decimal} is {self.decimal!r}. Choose '.' or ','": self.decimal
            in (None, ".", ","),
            f"Give {flag.week_system} iso or mmwr": self.week_system in (None, *WEEK_SYSTEMS),
            f"Give {flag.year} with four digits": self.year in (None, *range(1900, 2201)),
            f"Give {flag.week_dates} start or end": self.week_dates in (None, "start", "end"),
        }
        for remedy in (remedy for remedy, holds in rules.items() if not holds):
            raise InputError(f"{remedy}.")
        names = [self.sum_over] if isinstance(self.sum_over, str) else self.sum_over
        object.__setattr__(self, "sum_over", tuple(map(str, names or ())))


def label_of(data: Data) -> str:
    return "the data frame" if isinstance(data, pd.DataFrame) else Path(data).resolve().name
