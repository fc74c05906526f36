"""What the user says about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from bayes_reopen.data.files.calendars import WEEK_SYSTEMS
from bayes_reopen.errors import InputError, option

Data: TypeAlias = str | Path | pd.DataFrame
# The value of `sum_over` that adds up rows which no column tells apart.
ALL_ROWS = "rows"
_CHOICES = {
    "counts": ("cumulative", "daily"),
    "decimal": (".", ","),
    "week_system": WEEK_SYSTEMS,
    "week_dates": ("start", "end"),
}


@dataclass(frozen=True)
class ReadOptions:
    """What a file of counts cannot say for itself. Each field is an argument of `load`."""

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
        """Refuse options of the wrong type or outside their choices."""
        if not isinstance(self.columns, Mapping):
            raise InputError("Give `columns` as a dict of column names by role.")
        if not isinstance(self.where, Mapping | None):
            raise InputError("Give `where` as a dict of values by column.")
        if self.year not in (None, *range(1900, 2201)):
            raise InputError(f"Give {option('year')} with four digits.")
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in (None, *choices):
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"{option(name)} is {value!r}. Choose {allowed}.")
        names = [self.sum_over] if isinstance(self.sum_over, str) else self.sum_over
        object.__setattr__(self, "sum_over", tuple(map(str, names or ())))

    @property
    def summed_columns(self) -> list[str]:
        """The headers of the columns that the user asked to add over."""
        return [name for name in self.sum_over or () if name != ALL_ROWS]

    @property
    def sums_all_rows(self) -> bool:
        """Whether rows that no column tells apart are to be added."""
        return ALL_ROWS in (self.sum_over or ())


def label_of(data: Data) -> str:
    """Return what messages and reports call the data."""
    return "the data frame" if isinstance(data, pd.DataFrame) else Path(data).resolve().name
