"""A user's file, folder or DataFrame of counts, from which regions are taken.

A place is a row's own combination of country, state, county and so on. A region is anything that
can be asked for, and is made of places. Its rank is its kind, from country down. A role is what a
column is read as, such as `date`.
"""

import dataclasses
import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen._arguments import Progress, silent
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.counts import UNNAMED, Counts
from bayes_reopen.data.files.account import Ledger
from bayes_reopen.data.files.assembly import assemble
from bayes_reopen.data.files.cells import combinations, constant_column, distinct_cells
from bayes_reopen.data.files.columns import Columns, read_columns
from bayes_reopen.data.files.hub_targets import give_hub_roles
from bayes_reopen.data.files.layouts import PLACE_ROLES
from bayes_reopen.data.files.options import Data, ReadOptions
from bayes_reopen.data.files.places import Place, parts_of, regions_of, spelt_out, without_totals
from bayes_reopen.data.files.soundness import not_a_date
from bayes_reopen.data.files.strata import sums_among
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.files.tabulation import read_table
from bayes_reopen.data.files.versions import Versions
from bayes_reopen.data.names import choose, listed, normalised
from bayes_reopen.data.notices import (
    OF_THE_FILE,
    OF_THE_REGION,
    Adjustment,
    collected_warnings,
    warn,
)
from bayes_reopen.data.regions import CITY_APART, FILED_UNDER, what_is_apart
from bayes_reopen.data.states import state_aliases
from bayes_reopen.errors import InputError, option

# Naming any other column tells us that the file is not to be read as a forecast hub's.
_ROLES_BESIDE_A_HUBS = {"as_of", "date", "population"}
_REGIONS_PER_PROGRESS_STEP = 50


class CountsFile:
    """A file that is read once, and then asked for regions as they stood on any date."""

    def __init__(self, data: Data, options: ReadOptions, wanted: Sequence[str] = ()) -> None:
        """Read the file. If no column is known to hold places, `wanted` regions help find one."""
        self._options = options
        self._default_name = UNNAMED if isinstance(data, pd.DataFrame) else Path(data).stem
        with collected_warnings() as self._warnings:
            table = read_table(data, options)
            if options.columns.keys() <= _ROLES_BESIDE_A_HUBS:
                give_hub_roles(table)
            if wanted and not any(role in table.cells for role in PLACE_ROLES):
                _find_column_of_places(table, wanted[0])
            self._table = table
            self._find_places()
            self._versions = None
            if "as_of" in table.cells and not table.is_wide:
                self._versions = Versions(table, self._place_of_row, options)
            self._find_regions()

    @property
    def has_dated_versions(self) -> bool:
        """Whether the file can say how the data stood on an earlier date."""
        return self._versions is not None and not np.isnat(self._versions.released).all()

    @property
    def region_names(self) -> list[str]:
        """Every region that can be asked for, from the widest kind to the narrowest."""
        return [name for aliases in self._aliases_by_rank for name in aliases]

    def _find_places(self) -> None:
        table = self._table
        columns = [
            table.labels(role) if role in table.cells else constant_column("", len(table))
            for role in PLACE_ROLES
        ]
        written = combinations(columns, len(table))
        places = spelt_out([Place(*cells) for cells in written.distinct])
        numbers = {place: number for number, place in enumerate(dict.fromkeys(places))}
        self._place_of_row = np.array([numbers[place] for place in places], int)[written.of_row]
        rows = pd.Series(self._place_of_row).groupby(self._place_of_row).indices
        self._rows_of_place = {place: rows[number] for place, number in numbers.items()}

    def _find_regions(self) -> None:
        """Find each region's places, and the regions' aliases by rank."""
        live = self._table.live
        places = [place for place, rows in self._rows_of_place.items() if live[rows].any()]
        nameless = [place for place in places if not regions_of(place)]
        if nameless and len(nameless) < len(places):
            rows = self._rows_of_place[nameless[0]]
            raise InputError(
                f"{self._table.locate(rows[live[rows]][0])}: the region is empty, though other "
                "rows have one. Fill it in on every row."
            )
        self._places_of_region: dict[str, set[Place]] = {}
        by_rank: dict[int, dict[str, list[str]]] = defaultdict(dict)
        spellings: dict[str, str] = {}
        for place in places:
            for region in regions_of(place):
                name = spellings.setdefault(normalised(region.name), region.name)
                self._places_of_region.setdefault(name, set()).add(place)
                by_rank[region.rank].setdefault(name, []).extend(region.aliases)
        self._aliases_by_rank = [by_rank[rank] for rank in sorted(by_rank)]

    def region(self, name: str | None, as_of: dt.date = dt.date.max) -> Counts:
        """Return one region's counts. The name may be left out if the file has only one."""
        if name is None and self._places_of_region:
            several = next((names for names in self._aliases_by_rank if len(names) > 1), None)
            if several:
                raise InputError(
                    f"{self._table.label} has several regions. Name one: {listed(list(several))}. "
                    "To use them all together, fit the joint model."
                )
            name = next(iter(self._aliases_by_rank[-1]))
        return self.regions([name] if name else [], as_of)[0]

    def regions(
        self, names: Sequence[str], as_of: dt.date = dt.date.max, progress: Progress = silent
    ) -> list[Counts]:
        """Return the regions in `names`, or else all those of the commonest kind, less totals."""
        with collected_warnings() as warned:
            known = self._versions.known_on(self._table, as_of) if self._versions else self._table
            table = known.copy()
            if self._versions:
                self._versions.keep_latest(table)
            _require_dated_rows(table, as_of)
            columns = read_columns(table, self._place_of_row, self._options)
            ledger = Ledger(columns)
            chosen = self._matched(names, columns) or self._all_but_totals(columns, ledger)
            regions = self._assemble_all(chosen, columns, ledger, progress, may_skip=not names)
        shared = {
            "account": ledger.account(),
            "warnings": tuple(dict.fromkeys([*self._warnings, *warned])),
            "completeness": self._completeness(known, columns, chosen),
            "regions_in_source": frozenset(self._places_of_region),
        }
        return [dataclasses.replace(counts, **shared) for counts in regions]  # type: ignore[arg-type]

    def _matched(self, names: Sequence[str], columns: Columns) -> list[str]:
        table = columns.table
        if self._places_of_region:
            return [choose(name, self._aliases_by_rank, f"in {table.label}") for name in names]
        if names and columns.strata_keys:
            header = table.headers[columns.strata_keys[0]]
            raise InputError(
                f"There is no region {names[0]!r} in {table.label}, whose rows differ in "
                f"{header!r}. Name the column of places with "
                f"{option('columns', {'region': 'NAME'})}, or leave the region out."
            )
        return [names[0] if names else self._default_name]

    def _rows_of_region(self, name: str) -> Int[np.ndarray, " row"]:
        places = self._places_of_region.get(name) or self._rows_of_place
        return np.concatenate([self._rows_of_place[place] for place in places])

    def _all_but_totals(self, columns: Columns, ledger: Ledger) -> list[str]:
        """Return the regions of the commonest kind, less totals by their name or their counts."""
        commonest_kind = max((list(names) for names in reversed(self._aliases_by_rank)), key=len)
        reported_apart = [
            name for name in commonest_kind if FILED_UNDER.get(name) not in self._places_of_region
        ]
        names = without_totals(reported_apart) or commonest_kind
        rows = [self._rows_of_region(name) for name in names]
        rows = [own_rows[columns.is_live[own_rows]] for own_rows in rows]
        groups = set()
        if len(names) > 2:
            region_at = np.arange(len(names)).repeat([len(own_rows) for own_rows in rows])
            sums = sums_among(columns.first_counts_by_date(np.concatenate(rows), region_at))
            groups = {names[whole] for whole, members in sums.items() if len(members) > 1}
        left_out = sorted(groups | (set(commonest_kind) - set(names)))
        for name in left_out:
            reason = f"totals or groups of regions: {listed(left_out)}"
            ledger.leave_out(self._rows_of_region(name), reason)
        return [
            name
            for name, own_rows in zip(names, rows, strict=True)
            if len(own_rows) and name not in groups
        ]

    def _assemble_all(
        self, names: list[str], columns: Columns, ledger: Ledger, progress: Progress, may_skip: bool
    ) -> list[Counts]:
        """Assemble each region. If `may_skip`, a minority that cannot be read are left out."""
        regions = []
        refusals = []
        for n_done, name in enumerate(names):
            if n_done % _REGIONS_PER_PROGRESS_STEP == 0:
                progress("Reading regions", n_done, len(names))
            try:
                regions.append(self._assemble(name, columns, ledger))
            except InputError as error:
                if len(names) == 1:
                    raise
                refusals.append(f"{name}: {error}")
                ledger.leave_out(self._rows_of_region(name), "of regions that could not be read")
        if refusals and (not may_skip or len(refusals) >= len(regions)):
            raise InputError(refusals[0])
        for refusal in refusals:
            warn(f"A region is left out. {refusal}")
        return regions

    def _assemble(self, name: str, columns: Columns, ledger: Ledger) -> Counts:
        table = columns.table
        if self._places_of_region:
            parts = parts_of(self._places_of_region[name], is_wide=table.is_wide)
        else:
            parts = {"": sorted(self._rows_of_place)}
        rows_by_place = {
            part: np.concatenate([self._rows_of_place[place] for place in places])
            for part, places in parts.items()
        }
        assembled = assemble(columns, rows_by_place)
        reported = assembled.table
        # JHU keeps a row of zeros for a county that it reports within a district.
        if FILED_UNDER.get(name) in self._places_of_region and not reported.iloc[-1, 0]:
            raise InputError(
                f"{table.label} reports {name} only within {FILED_UNDER[name]}. Name that instead."
            )
        rows = np.concatenate(list(rows_by_place.values()))
        ledger.record(assembled, self._rows_of_region(name), rows)

        first_date = reported.index[0].date()
        notes = assembled.notes + [Adjustment(first_date, OF_THE_FILE, k) for k in table.notes]
        if CITY_APART.get(name) in self._places_of_region:
            notes.append(Adjustment(first_date, OF_THE_REGION, what_is_apart(name)))
        increments = [role.removeprefix("new_") for role in columns.increment_roles]
        # What stood in for cases, such as a hub's admissions, is also given under its own name.
        if table.cases_are:
            for column in reported.filter(like="cases"):
                reported[column.replace("cases", table.cases_are)] = reported[column]
            if "cases" in increments:
                increments.append(table.cases_are)
        return Counts(
            region=name,
            reported=reported,
            source=table.label,
            population=assembled.population,
            notes=tuple(notes),
            location=_location(table, rows),
            group=_first_label(table, "group", rows) or None,
            cases_are=table.cases_are,
            increments=tuple(increments),
            labels=_constant_labels(table, rows[columns.is_live[rows]]),
        )

    def _completeness(
        self, all_versions: Table, columns: Columns, names: list[str]
    ) -> dict[str, Completeness]:
        if self._versions is None or columns.is_line_list:
            return {}
        rows = np.concatenate([self._rows_of_region(name) for name in names])
        places = np.unique(self._place_of_row[rows])
        records = {}
        for role in columns.counts:
            # The number in hospital is no running total, so it too is compared as it stands.
            are_increments = role in columns.increment_roles or role == "hospitalized"
            record = self._versions.completeness(all_versions, role, are_increments, places)
            if record:
                records[role.removeprefix("new_")] = record
        if all_versions.cases_are and "cases" in records:
            records[all_versions.cases_are] = records["cases"]
        return records


def _require_dated_rows(table: Table, as_of: dt.date) -> None:
    if table.live.any():
        return
    if not np.isnat(table.dates).all():
        raise InputError(f"{table.label} has no version from {as_of} or before. Give a later date.")
    undated = np.flatnonzero(table.kept)
    if len(undated):
        raise InputError(f"{table.label} has no dated counts. {not_a_date(table, undated[0])}")
    raise InputError(f"{table.label} has no dated counts. Add a row for each date.")


def _find_column_of_places(table: Table, region: str) -> None:
    """Give the role `region` to the first column without a role that holds this region's name."""
    spellings = {normalised(text) for text in (region, *state_aliases(region))}
    for key in table.roleless:
        if spellings & {normalised(str(cell)) for cell in distinct_cells(table.cells[key])}:
            table.cells["region"] = table.cells.pop(key)
            table.headers["region"] = table.headers.pop(key)
            table.measurements = [other for other in table.measurements if other != key]
            return


def _first_label(table: Table, role: str, rows: Int[np.ndarray, " row"]) -> str:
    if role not in table.cells:
        return ""
    return next((str(cell) for cell in distinct_cells(table.cells[role][rows]) if cell != ""), "")


def _constant_labels(table: Table, rows: Int[np.ndarray, " row"]) -> dict[str, str]:
    """Return, by header, the cell of each column that has just one in these rows, blanks aside."""
    labels = {}
    for key in (*PLACE_ROLES, "group", *table.roleless):
        if key in table.cells and key in table.headers:
            column = table.cells[key]
            # Three distinct cells are enough to show that two of them are not blank.
            cells = {str(column.categories[code]) for code in np.unique(column.codes[rows])[:3]}
            if len(filled := cells - {""}) == 1:
                labels[table.headers[key]] = filled.pop()
    return labels


def _location(table: Table, rows: Int[np.ndarray, " row"]) -> tuple[float, float] | None:
    labels = [_first_label(table, role, rows) for role in ("latitude", "longitude")]
    try:
        latitude, longitude = (float(k.replace(",", ".").replace("−", "-")) for k in labels)
    except ValueError:
        return None
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None
