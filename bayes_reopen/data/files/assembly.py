"""One region's rows to its table of running totals and other columns.

`rows` are indices into the file's table. A role is what a column is read as, such as `new_cases`.
A stratum is a group, such as an age, whose rows are added up; a part is one stratum of one place.
A line list has a row a case.
"""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_reopen._words import counted
from bayes_reopen.data.faults import Adjustment, running_total
from bayes_reopen.data.files.dates import lacks_year
from bayes_reopen.data.files.layouts import COUNT_ROLES
from bayes_reopen.data.files.numbers import is_number
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.strata import IN_A_TOTAL, find_strata, is_line_list, sums_among
from bayes_reopen.data.files.table import Table, combinations
from bayes_reopen.data.files.totals import (
    Numbers,
    accumulated,
    are_new,
    carried,
    numbers_of,
    require_whole,
)
from bayes_reopen.data.regions import listed
from bayes_reopen.errors import InputError, flag
from bayes_reopen.observation.diseases import CUMULATIVE, TESTS, missing_name

MOST_DAYS, _MOST_CONFLICTING_SHARE = 20_000, 0.2
_SMALL_SHARE = 0.1
_SUMMARY_WORDS = re.compile(r"(grand )?totals?|sum|average|mean|all", re.IGNORECASE)


@dataclass
class Assembled:
    """`left_out` has the rows that were not used after all, by reason."""

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    population: float | None = None
    notes: list[Adjustment] = field(default_factory=list)
    left_out: list[tuple[np.ndarray, str]] = field(default_factory=list)


class Assembler:
    """Settles what holds for the whole file. `places` numbers each row's place."""

    def __init__(self, table: Table, places: np.ndarray, reading: ReadOptions) -> None:
        self.table, self.reading = table, reading
        self.dates = table.rows["date"].to_numpy()
        labels = pd.DataFrame({"place": places} | dict(table.rows[["date", "series"]]))
        keys = labels.groupby(list(labels), dropna=False, observed=True).ngroup().to_numpy()
        self.is_line_list, self.strata_columns = is_line_list(table, keys), []
        if self.is_line_list:
            ones = np.ones(len(keys))
            self.counts = {"new_cases": Numbers(ones, ones < 0, ones < 0)}
            table.notes.append("no column counts anything, so each row is a case")
        else:
            roles = [role for role in COUNT_ROLES if role in table.cells]
            daily = reading.counts == "daily" or any(role.startswith("new_") for role in roles)
            daily = daily and reading.counts != "cumulative"
            self.strata_columns = find_strata(table, keys, reading.sum_over or (), daily)
            self.counts = {role: numbers_of(table, role, reading.decimal) for role in roles}
        self.strata, labels = combinations(table.cells[self.strata_columns])
        self.stratum_names = [", ".join(parts) for parts in labels]
        self.are_new = {"new_cases": True}
        for role, numbers in () if self.is_line_list else self.counts.items():
            require_whole(table, role, numbers.values)
            series = places * len(labels) + self.strata
            self.are_new[role] = are_new(table, role, numbers.values, series, reading)
        others = [key for key in table.others if key not in self.strata_columns]
        self.others = {
            key: numbers_of(table, key, reading.decimal, are_counts=False)
            for key in others * (not self.is_line_list)
        }
        self.people = None
        if "population" in table.cells:
            self.people = numbers_of(table, "population", reading.decimal)
        # Whether each row is still in use, and its number of cells if that is over the header's.
        self.live, self.widths = table.live, table.rows["width"].to_numpy()
        self.undated = np.isnat(self.dates) & (table.rows["fate"] == "").to_numpy()

    @property
    def increments(self) -> tuple[str, ...]:
        return tuple(role.removeprefix("new_") for role in self.counts if self.are_new[role])

    def assemble(self, by_place: Mapping[str, np.ndarray]) -> Assembled:
        """The sum of the places, each given by its rows."""
        found, rows = Assembled(), np.concatenate(list(by_place.values()))
        places = np.arange(len(by_place)).repeat([len(own) for own in by_place.values()])
        for row in rows[self.undated[rows]]:
            self._require_note(row)
        undated, (rows, places) = (
            rows[self.undated[rows]],
            (k[self.live[rows]] for k in (rows, places)),
        )
        if not len(rows):
            raise InputError(
                f"{self.table.label} has no dated counts under its header. Add a row for each date."
            )
        self._require_sound(rows)
        first = pd.Timestamp(self.dates[rows].min()).date()
        if len(undated) and self.is_line_list:
            what = f"{counted(len(undated), 'row')} with no date left out"
            found.notes.append(Adjustment(first, "cases", what))
        rows, places = self._without_double_counting(rows, places, list(by_place), found)
        pairs, parts = np.unique(
            places * len(self.stratum_names) + self.strata[rows], return_inverse=True
        )
        names = [
            f"{list(by_place)[place]}, {self.stratum_names[stratum]}".strip(", ")
            for place, stratum in zip(*np.divmod(pairs, len(self.stratum_names)), strict=True)
        ]
        if len(names) > 1:
            over = "".join(f", over {self.table.headers[key]!r}" for key in self.strata_columns)
            found.notes.append(Adjustment(first, "file", f"the sum of {listed(names)}{over}"))
        columns: dict[str, pd.Series] = {}
        for role in self.counts:
            columns |= self._series(role, rows, parts, names, found)
        others = self._other_columns(rows, parts, len(names), found)
        found.table = self._joined(columns, others, found)
        found.population = self._population(rows, places)
        return found

    def _require_note(self, row: int) -> None:
        """Notes and totals are passed over, but counts under a broken date must not be."""
        cells, date = self.table.cells.iloc[row], self.table.rows["written"].iloc[row]
        if not any(map(is_number, cells.filter([*COUNT_ROLES, "population"]))):
            return
        where = self.table.where(row)
        if lacks_year(date):
            raise InputError(
                f"{where}: {date!r} has no year. Give that of the first with {flag.year}."
            )
        is_note = len(re.findall(r"[^\W\d]", date)) > 3 and not re.search(r"\d", date)
        if not (is_note or any(map(_SUMMARY_WORDS.match, [date] if date else cells))):
            header = self.table.headers.get("date") or self.table.headers.get("week")
            raise InputError(
                f"{where}: {date!r} is not a date. Write it as YYYY-MM-DD, or delete the row. If "
                f"the dates are not in the column {header!r}, use {flag.column} date=NAME."
            )

    def _require_sound(self, rows: np.ndarray) -> None:
        for row in rows[self.widths[rows] > 0][:1]:
            raise InputError(
                f"{self.table.where(row)} has {self.widths[row]} cells, more than its header. Put "
                "quotes around numbers and names that contain the separator."
            )
        for role, numbers in (self.counts | {"population": self.people}).items():
            for row in rows[numbers.bad[rows]][:1] if numbers else ():
                raise InputError(
                    f"{self.table.where(row)}: {self.table.cells[role].iloc[row]!r} is not a "
                    "count. Correct it, or leave it empty if there was no report."
                )
        first, last = self.dates[rows].min(), self.dates[rows].max()
        if last - first > np.timedelta64(MOST_DAYS, "D"):
            raise InputError(
                f"{self.table.label} runs from {str(first)[:10]} to {str(last)[:10]}; the limit is "
                f"{MOST_DAYS:,} days. Look for a mistyped year."
            )

    def by_date(self, rows: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """(date, part) of the first series of counts, with 0 for none."""
        days = np.unique(self.dates[rows], return_inverse=True)[1]
        counts = np.zeros((days.max(initial=0) + 1, parts.max(initial=0) + 1))
        for numbers in list(self.counts.values())[:1]:
            np.add.at(counts, (days, parts), np.nan_to_num(numbers.values[rows]))
        return counts

    def _without_double_counting(
        self, rows: np.ndarray, places: np.ndarray, place_names: list[str], found: Assembled
    ) -> tuple[np.ndarray, np.ndarray]:
        """A part that is the total of all the rest stands alone. Any other overlap is an error."""
        asked = {
            self.table.column(k, flag.sum_over) for k in self.reading.sum_over or () if k != "rows"
        }
        for is_place in (True, False):
            codes, parts = np.unique(places if is_place else self.strata[rows], return_inverse=True)
            settled = (
                asked - set(self.strata_columns) if is_place else asked >= set(self.strata_columns)
            )
            if len(codes) < 2 or self.is_line_list or settled:
                continue
            counts = self.by_date(rows, parts)
            names = [(place_names if is_place else self.stratum_names)[code] for code in codes]
            for whole, some in list(sums_among(counts).items())[:1]:
                others = counts.sum() - counts[:, whole].sum()
                if len(some) > 1 and abs(others / counts[:, whole].sum() - 1) < 0.05:
                    what = f"{names[whole]} is the sum of the rest, and is used alone"
                    found.notes.append(
                        Adjustment(pd.Timestamp(self.dates[rows].min()).date(), "file", what)
                    )
                    found.left_out.append((rows[parts != whole], IN_A_TOTAL))
                    rows, places = rows[parts == whole], places[parts == whole]
                elif not is_place:
                    raise self._overlap(
                        rows[parts == whole][0], names[whole], [names[k] for k in some]
                    )
        return rows, places

    def _overlap(self, row: int, whole: str, parts: list[str]) -> InputError:
        cells = {self.table.headers[k]: self.table.cells[k].iloc[row] for k in self.strata_columns}
        where = " ".join(f"{flag.where} {shlex.quote(f'{k}={v}')}" for k, v in cells.items())
        over = " ".join(f"{flag.sum_over} {shlex.quote(header)}" for header in cells)
        return InputError(
            f"{self.table.label}: the rows of {whole} already hold the counts of {listed(parts)}, "
            f"so adding them would count those twice. Pick rows, as with {where}; or add them with "
            f"{over}."
        )

    def _matrix(
        self, role: str, rows: np.ndarray, parts: np.ndarray, n_parts: int, found: Assembled
    ) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
        """The dates, the (date, part) counts, and the number of censored cells on each date."""
        values, censored, _ = (column[rows] for column in self.counts[role])
        dates, days = np.unique(self.dates[rows], return_inverse=True)
        counts, given = np.full((len(dates), n_parts), np.nan), ~np.isnan(values)
        at = days[given], parts[given]
        counts[at] = values[given]
        if np.isfinite(counts).sum() < given.sum():
            if self.is_line_list or "rows" in (self.reading.sum_over or ()):
                counts[at] = 0
                np.add.at(counts, at, values[given])
            else:
                np.fmax.at(counts, at, values[given])
                self._repeats(role, rows[given], at, counts[at] != values[given], found)
        return pd.DatetimeIndex(dates), counts, np.bincount(days, censored, len(dates))

    def _repeats(
        self, role: str, rows: np.ndarray, at: tuple, differs: np.ndarray, found: Assembled
    ) -> None:
        """A repeated row counts once. Of a few totals that disagree, the larger stands."""
        cells = pd.DataFrame({"day": at[0], "part": at[1], "differs": differs}, rows)
        conflicts, dates = cells[differs].drop_duplicates(), self.dates[rows]
        most = 0 if self.are_new[role] else max(_MOST_CONFLICTING_SHARE * len(set(dates)), 2)
        if len(conflicts) > most:
            raise InputError(
                f"{self.table.where(conflicts.index[0])}: {counted(len(conflicts), 'date')} with "
                f"several values of {role}, such as {str(dates[differs][0])[:10]}. If the rows "
                f"are different places, name the column that says so with {flag.column} "
                f"region=NAME. If they are parts of a count, add them with {flag.sum_over} rows. "
                "Otherwise keep the right one."
            )
        extra = cells.sort_values("differs", kind="stable").duplicated(["day", "part"])
        if role == next(iter(self.counts)):
            found.left_out.append((extra.index[extra].to_numpy(), "repeats of another row"))
        for row in extra.index[extra]:
            what = "the larger value is kept" if cells["differs"][row] else "counted once"
            date = pd.Timestamp(self.dates[row]).date()
            found.notes.append(Adjustment(date, role, f"the date is repeated; {what}"))

    def _series(
        self, role: str, rows: np.ndarray, parts: np.ndarray, names: list[str], found: Assembled
    ) -> dict[str, pd.Series]:
        dates, counts, censored = self._matrix(role, rows, parts, len(names), found)
        name, given = role.removeprefix("new_"), np.isfinite(counts).any(1)
        if censored.any():
            what = f"{counted(censored.sum(), 'suppressed value')}, such as <5, taken as unknown"
            found.notes.append(Adjustment(dates[censored > 0][0].date(), name, what))
        if not given.any():
            return {}
        if self.are_new[role]:
            if np.isnan(counts).any():
                counts[self._lacks_a_part(dates, counts, rows, parts)] = np.nan
            totals, missing = accumulated(dates, counts, censored, name, found.notes)
            return {name: totals} | ({missing_name(name): missing} if len(missing) else {})
        totals = pd.Series(np.nansum(counts[given], 1), dates[given])
        if len(names) > 1 and name in CUMULATIVE:
            totals = carried(pd.DataFrame(counts[given], dates[given], names), name, found.notes)
        if totals.to_numpy().min() < 0:
            raise InputError(
                f"{self.table.label}: {role} is negative on {totals.idxmin():%Y-%m-%d}. Correct "
                f"it, or use {flag.counts} daily if these are daily changes."
            )
        return {name: totals}

    def _lacks_a_part(
        self, dates: pd.DatetimeIndex, counts: np.ndarray, rows: np.ndarray, parts: np.ndarray
    ) -> np.ndarray:
        """The dates on which a large part that nearly always reports has a blank cell."""
        blank = np.zeros(counts.shape, bool)
        blank[dates.searchsorted(self.dates[rows]), parts] = True
        blank &= np.isnan(counts)
        shares = np.nansum(counts, 0) / max(np.nansum(counts), 1)
        return (blank & (blank.mean(0) <= _SMALL_SHARE) & (shares > _SMALL_SHARE)).any(1)

    def _other_columns(
        self, rows: np.ndarray, parts: np.ndarray, n_parts: int, found: Assembled
    ) -> dict[str, pd.Series]:
        """A fault in one never stops the rest. Of several parts, only tests are added up."""
        columns = {}
        for name, (values, _, bad) in self.others.items():
            is_tests, given = name in (TESTS, f"new_{TESTS}"), ~np.isnan(values[rows])
            if (wrong := rows[bad[rows]]).size and (given.sum() > len(wrong) or is_tests):
                cell, where = self.table.cells[name].iloc[wrong[0]], self.table.where(wrong[0])
                what = f"left out, since {cell!r} is not a number ({where})"
                found.notes.append(
                    Adjustment(pd.Timestamp(self.dates[wrong[0]]).date(), name, what)
                )
            if given.any() and not wrong.size and (is_tests or len(set(parts[given])) == 1):
                dates, days = np.unique(self.dates[rows[given]], return_inverse=True)
                by_part = np.full((len(dates), n_parts), np.nan)
                np.fmax.at(by_part, (days, parts[given]), values[rows[given]])
                if name == TESTS and n_parts > 1:
                    by_part = pd.DataFrame(by_part).ffill().to_numpy()
                columns[name] = pd.Series(np.nansum(by_part, 1), pd.DatetimeIndex(dates))
        if (tests := running_total(columns, TESTS)) is not None:
            columns.pop(f"new_{TESTS}", None)
            columns[TESTS] = tests
        return columns

    def _joined(self, columns: dict, others: dict, found: Assembled) -> pd.DataFrame:
        label = self.table.label
        counts = {
            k: v.dropna() if np.isnan(v.values).any() else v for k, v in sorted(columns.items())
        }
        if self.counts and not any(map(len, counts.values())):
            raise InputError(
                f"{label} has no counts for this region. Fill in its column of "
                f"{next(iter(self.counts))}."
            )
        if not counts and not others:
            causes = "".join(f" {k.series} is {k.what}." for k in found.notes if k.series != "file")
            raise InputError(
                f"No column of {label} is taken for counts.{causes} It has: "
                f"{'; '.join(dict.fromkeys(self.table.headers.values()))}. Name one with "
                f"{flag.column} new_cases=NAME, and any column of places with {flag.column} "
                "region=NAME."
            )
        dates = np.unique(np.concatenate([v.index.values for v in (counts or others).values()]))
        index = pd.DatetimeIndex(dates, name="date")
        both = counts | {name: values for name, values in others.items() if name not in counts}
        # Reindexing is slow for thousands of regions, and seldom needed.
        both |= {
            k: v.reindex(index)
            for k, v in both.items()
            if not np.array_equal(v.index.values, dates)
        }
        return pd.DataFrame({k: v.to_numpy() for k, v in both.items()}, index)

    def _population(self, rows: np.ndarray, places: np.ndarray) -> float | None:
        """Strata have either a population each, or all the same one."""
        if self.people is None:
            return None
        given = ~np.isnan(self.people.values[rows])
        parts = places[given] * len(self.stratum_names) + self.strata[rows[given]]
        firsts = np.unique(parts, return_index=True)[1]
        found = set(
            zip(places[given][firsts], self.people.values[rows[given][firsts]], strict=True)
        )
        is_whole = {place for place, _ in found} == set(places)
        return (float(sum(people for _, people in found)) if is_whole else 0) or None
