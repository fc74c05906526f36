"""Files that hold the data as they stood on several dates, told apart by an `as_of` column."""

import datetime as dt
from typing import NamedTuple

from bayes_reopen.data.dates import parse_dates, readings
from bayes_reopen.data.layouts import Layout

Line = tuple[int, str]


class Versions(NamedTuple):
    """One place's lines by the date that they are about, and then by version."""

    lines: list[dict[dt.date, list[Line]]]

    @classmethod
    def of(cls, lines: list[Line], layout: Layout, order: str | None, where: str) -> "Versions":
        by_cell: dict[tuple, dict[str, list[Line]]] = {}
        about = [
            layout.columns[role] for role in ("date", "year", "week") if role in layout.columns
        ]
        for line in lines:
            row = line[1].split("\0")
            key = tuple(row[index] for index in about if index < len(row))
            by_cell.setdefault(key, {}).setdefault(layout.cell(row, "as_of"), []).append(line)
        cells = {cell for versions in by_cell.values() for cell in versions}
        dates = parse_dates(filter(readings, cells), order, where)
        return cls(
            [
                {dates.get(cell, dt.date.min): some for cell, some in versions.items()}
                for versions in by_cell.values()
            ]
        )

    def on(self, date: dt.date) -> list[Line]:
        """For each date, its latest version by then."""
        latest = [(each, max((k for k in each if k <= date), default=None)) for each in self.lines]
        return sorted(line for each, version in latest if version for line in each[version])
