"""The regions of a user's file, folder or DataFrame, and the account of its rows."""

import datetime as dt
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_reopen.data.counts import UNNAMED, Account, Counts
from bayes_reopen.data.faults import OF_THE_REGION, Adjustment
from bayes_reopen.data.files.assembly import Assembled, Assembler
from bayes_reopen.data.files.dates import parse_dates, readings
from bayes_reopen.data.files.hub_targets import give_roles
from bayes_reopen.data.files.layouts import PLACE_ROLES, ROLES
from bayes_reopen.data.files.options import Data, ReadOptions
from bayes_reopen.data.files.places import Place, parts_of, regions_of, spelt_out, without_totals
from bayes_reopen.data.files.strata import IN_A_TOTAL, sums_among
from bayes_reopen.data.files.table import UNDATED, USED, Table, combinations, mapped, read_table
from bayes_reopen.data.regions import (
    CITY_APART,
    FILED_UNDER,
    choose,
    listed,
    normalised,
    state_aliases,
    what_is_apart,
)
from bayes_reopen.errors import InputError, flag

Progress = Callable[[str, int, int], None]


class File:
    """Read once, and then asked for regions as they stood on any date.

    `wanted` are regions that will be asked for: they find the column of places if none is known.
    """

    def __init__(self, data: Data, reading: ReadOptions, wanted: Sequence[str] = ()) -> None:
        self.reading, self.table = reading, read_table(data, reading)
        self.unnamed = UNNAMED if isinstance(data, pd.DataFrame) else Path(data).stem
        table = self.table
        if not reading.columns.keys() - {"as_of"}:
            give_roles(table)
        if wanted and not set(table.cells) & set(PLACE_ROLES):
            _find_column_of(table, wanted[0])
        roles = table.cells.reindex(columns=PLACE_ROLES, fill_value="").astype("category")
        codes, written = combinations(roles)
        spelt = spelt_out(written)
        numbers = {place: k for k, place in enumerate(dict.fromkeys(spelt.values()))}
        self.places = np.array([numbers[spelt[place]] for place in written], int)[codes]
        by_number = pd.Series(self.places).groupby(self.places).indices
        self.rows = {place: by_number[number] for place, number in numbers.items()}
        live = table.live
        self.members, self.ranked = self._regions(
            [k for k, v in self.rows.items() if live[v].any()]
        )

    def _regions(self, places: list[Place]) -> tuple[dict[str, set[Place]], list[dict]]:
        """Each region's places, and the regions' aliases from the widest rank to the narrowest."""
        members: dict[str, set[Place]] = defaultdict(set)
        ranks: dict[int, dict[str, list[str]]] = defaultdict(dict)
        spellings: dict[str, str] = {}
        blank = [place for place in places if not any(regions_of(place))]
        if blank and len(places) > len(blank):
            rows = self.rows[blank[0]]
            raise InputError(
                f"{self.table.where(rows[self.table.live[rows]][0])}: the region is empty, though "
                "other rows have one. Fill it in on every row."
            )
        for place in places:
            for rank, text, aliases in regions_of(place):
                name = spellings.setdefault(normalised(text), text)
                members[name].add(place)
                ranks[rank].setdefault(name, []).extend(aliases)
        return dict(members), [ranks[rank] for rank in sorted(ranks)]

    def one(self, region: str | None) -> Counts:
        if region is None and self.members:
            if widest := next((names for names in self.ranked if len(names) > 1), None):
                raise InputError(
                    f"{self.table.label} has several regions. Name one: {listed(list(widest))}."
                )
            region = next(iter(self.ranked[-1]))
        return self.regions([region] if region else [])[0]

    def regions(
        self, names: Sequence[str], on: dt.date = dt.date.max, progress: Progress | None = None
    ) -> list[Counts]:
        """The regions in `names`, or else every one of the commonest kind, less any totals."""
        table = self.table.copy()
        _latest_versions(table, self.places, on, self.reading.date_order)
        if not table.live.any():
            raise InputError(
                f"{table.label} has no dated counts. Look at its dates, and any `as_of`."
            )
        assembler = Assembler(table, self.places, self.reading)
        if not self.members:
            if names and assembler.strata_columns:
                raise InputError(
                    f"There is no region {names[0]!r} in {table.label}, whose rows differ in "
                    f"{table.headers[assembler.strata_columns[0]]!r}. Name the column of places "
                    f"with {flag.column} region=NAME, or leave the region out."
                )
            chosen = [next(iter(names), self.unnamed)]
        else:
            chosen = [choose(name, self.ranked, f"in {table.label}") for name in names]
        fates = np.where(table.live, "of other regions", UNDATED).astype(object)
        found, refused = [], {}
        for done, name in enumerate(chosen := chosen or self._of_a_set(assembler, fates)):
            if progress and not done % 50:
                progress("Reading regions", done, len(chosen))
            try:
                found.append(self._counts(name, assembler, fates))
            except InputError as error:
                if len(chosen) == 1:
                    raise
                refused[name] = f"{name}: {error}"
                fates[self._rows_of(name)] = "of regions that could not be read"
        if refused and (names or len(refused) >= len(found)):
            raise InputError(next(iter(refused.values())))
        for text in refused.values():
            warnings.warn(f"A region is left out. {text}", stacklevel=2)
        account = _account(table, fates, assembler)
        return [replace(counts, account=account) for counts in found]

    def _rows_of(self, name: str) -> np.ndarray:
        return np.concatenate([self.rows[place] for place in self.members[name]])

    def _of_a_set(self, assembler: Assembler, fates: np.ndarray) -> list[str]:
        kind = max(self.ranked[::-1], key=len)
        names = without_totals([k for k in kind if FILED_UNDER.get(k) not in self.members]) or [
            *kind
        ]
        each = [rows[assembler.live[rows]] for rows in map(self._rows_of, names)]
        parts = np.arange(len(names)).repeat([len(rows) for rows in each])
        sums = sums_among(assembler.by_date(np.concatenate(each), parts)) if len(names) > 2 else {}
        groups = {names[whole] for whole, some in sums.items() if len(some) > 1}
        kept = [k for k, rows in zip(names, each, strict=True) if len(rows) and k not in groups]
        left_out = sorted(groups | kind.keys() - set(names))
        for rows in map(self._rows_of, left_out):
            fates[rows[assembler.live[rows]]] = f"totals or groups of regions: {listed(left_out)}"
        return kept

    def _counts(self, name: str, assembler: Assembler, fates: np.ndarray) -> Counts:
        table, places = assembler.table, self.members.get(name) or set(self.rows)
        parts = parts_of(places, wide=table.is_wide) if self.members else {"": sorted(places)}
        by_place = {k: np.concatenate([self.rows[p] for p in some]) for k, some in parts.items()}
        found, rows = assembler.assemble(by_place), np.concatenate(list(by_place.values()))
        reported, day = found.table, found.table.index[0].date()
        notes = [*found.notes, *(Adjustment(day, "file", what) for what in table.notes)]
        if FILED_UNDER.get(name) in self.members and not reported.iloc[-1, 0]:
            raise InputError(
                f"{table.label} reports {name} only within {FILED_UNDER[name]}. Name that instead."
            )
        if CITY_APART.get(name) in self.members:
            notes.append(Adjustment(day, OF_THE_REGION, what_is_apart(name)))
        self._record(found, rows, places, assembler, fates)
        increments = assembler.increments
        if table.cases_are:
            copies = reported.filter(like="cases").rename(
                columns=lambda column: column.replace("cases", table.cases_are)
            )
            reported = reported.assign(**copies)
            increments += (table.cases_are,) * ("cases" in increments)

        def first(role: str) -> str:
            return (
                next(filter(None, table.cells[role].array[rows]), "") if role in table.cells else ""
            )

        return Counts(
            name,
            reported,
            table.label,
            found.population,
            notes=tuple(notes),
            location=_location(first("latitude"), first("longitude")),
            group=first("group") or None,
            cases_are=table.cases_are,
            increments=increments,
        )

    def _record(
        self,
        found: Assembled,
        rows: np.ndarray,
        places: set,
        assembler: Assembler,
        fates: np.ndarray,
    ) -> None:
        own = np.concatenate([self.rows[place] for place in places])
        own = own[assembler.live[own] & (fates[own] != USED)]
        fates[own], fates[rows[assembler.live[rows]]] = IN_A_TOTAL, USED
        for some, reason in found.left_out:
            fates[some] = reason


def _find_column_of(table: Table, region: str) -> None:
    wanted = {normalised(text) for text in (region, *state_aliases(region))}
    for key in (key for key in table.cells if key in table.others or key.startswith("#")):
        if wanted & set(map(normalised, table.cells[key].cat.categories)):
            table.cells = table.cells.rename(columns={key: "region"})
            table.headers["region"] = table.headers.pop(key)
            table.others = [other for other in table.others if other != key]
            return


def _latest_versions(table: Table, places: np.ndarray, on: dt.date, order: str | None) -> None:
    """For each place and date, its latest version by `on`."""
    if "as_of" not in table.cells or table.is_wide:
        return
    column = table.cells["as_of"]
    dates = parse_dates(filter(readings, column.cat.categories), order, table.label)

    def rank(text: str) -> int:
        """A version that is only numbered has no date, and so is known on any."""
        if text in dates:
            return dates[text].toordinal()
        return (int(text[-9:]) if text.isdecimal() else -1) - 10**9

    versions = pd.Series(mapped(column, rank))
    table.leave_out(versions.to_numpy() > on.toordinal(), "of a version after the cut-off")
    keys = [places, table.rows["date"], table.rows["series"]]
    latest = versions.where(table.live).groupby(keys, observed=True).transform("max")
    table.leave_out(table.live & (versions < latest).to_numpy(), "replaced by a later version")


def _account(table: Table, fates: np.ndarray, assembler: Assembler) -> Account:
    rows = table.rows[["sheet", "line"]].assign(fate=table.rows["fate"].replace("", None))
    rows["fate"] = rows["fate"].fillna(pd.Series(fates))
    # A wide line is used if any of its dates is.
    rows = rows.iloc[np.argsort((rows["fate"] != USED).to_numpy(), kind="stable")]
    counts = rows.drop_duplicates(["sheet", "line"])["fate"].value_counts(sort=False)
    parts: dict[str, str] = {}
    for key, header in table.headers.items():
        numbers = assembler.others.get(key)
        if key in assembler.strata_columns:
            parts[header] = "added over"
        elif numbers and np.isfinite(numbers.values).any():
            parts.setdefault(header, f"kept as {key}")
        elif key in table.others or key.startswith("#") or key not in ROLES:
            parts.setdefault(header, "not used")
        else:
            parts[header] = key.replace("cases", table.cases_are or "cases")
    return Account({str(reason): int(count) for reason, count in counts.items()}, parts)


def _location(*cells: str) -> tuple[float, float] | None:
    try:
        latitude, longitude = (float(cell.replace(",", ".").replace("−", "-")) for cell in cells)
    except ValueError:
        return None
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None
