"""The rows of one region, and the record of what was made of them."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayes_reopen.data.notices import Adjustment

USED = "used"


@dataclass(frozen=True)
class RegionRows:
    """Some rows of a table, sorted into dates and parts. A part is one stratum of one place.

    A stratum is a group such as an age band, and a place is one such as a county of the region.

    Attributes:
        rows: The rows' positions in the table.
        place: The number of each one's place.
        part: The position of its part in `part_names`.
        date_at: The position of its date in `dates`.
        part_names: All the region's parts.
        dates: All the region's dates, in order.
    """

    rows: Int[np.ndarray, " row"]
    place: Int[np.ndarray, " row"]
    part: Int[np.ndarray, " row"]
    date_at: Int[np.ndarray, " row"]
    part_names: list[str]
    dates: pd.DatetimeIndex

    def where(self, is_chosen: Bool[np.ndarray, " row"]) -> "RegionRows":
        """Return the chosen rows, with the same numbering of dates and parts."""
        return dataclasses.replace(
            self,
            rows=self.rows[is_chosen],
            place=self.place[is_chosen],
            part=self.part[is_chosen],
            date_at=self.date_at[is_chosen],
        )


@dataclass
class Assembled:
    """A region's table, which is filled in step by step, and the record of how.

    Attributes:
        table: A row for each date, and a column for each series.
        population: The region's, if the file has it.
        notes: What was changed or assumed.
        signals: The table's series that can be fitted but are no counts, such as wastewater.
        unused_columns: Why each column of numbers that is not in the table was left out, by key.
        fates: Groups of rows, each with what became of it. A later entry overrides an earlier one.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    population: float | None = None
    notes: list[Adjustment] = field(default_factory=list)
    signals: list[str] = field(default_factory=list)
    unused_columns: dict[str, str] = field(default_factory=dict)
    fates: list[tuple[Int[np.ndarray, " row"], str]] = field(default_factory=list)

    def use(self, rows: Int[np.ndarray, " row"]) -> None:
        """Record that these rows gave a value, whatever became of their other cells."""
        self.fates.append((rows, USED))

    def set_aside(self, rows: Int[np.ndarray, " row"], reason: str) -> None:
        """Record why these rows gave no value. It stands unless another column uses them."""
        self.fates.insert(0, (rows, reason))
