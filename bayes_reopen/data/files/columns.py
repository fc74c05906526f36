"""Settles what holds for a whole file of counts: its strata, and the numbers in each column.

A stratum is a group, such as an age band, whose rows are part of a whole. A role is what a column
is read as, such as `new_cases`. A signal is a series that is no count, such as a level in
wastewater.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_reopen.data.files.cells import combinations, refined
from bayes_reopen.data.files.layouts import COUNT_ROLES
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.strata import find_strata, is_line_list
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.files.totals import CountColumn, interpret_counts
from bayes_reopen.data.files.values import (
    Numbers,
    read_counts,
    read_measurements,
    require_whole_numbers,
)
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option


@dataclass(frozen=True)
class Columns:
    """A table's columns as numbers, ready to be added up for any region.

    Attributes:
        table: The table, from which no more rows will be left out.
        options: What the user said about it.
        is_live: Whether each row is dated and in use.
        is_undated: Whether each row is in use, and has no date.
        is_line_list: Whether each row is one case.
        strata_keys: The columns that are added over.
        stratum: The position of each row's stratum in `stratum_names`.
        stratum_names: The strata. Without any, there is one with an empty name.
        counts: The columns of counts, by role.
        increment_roles: The roles that have each period's count.
        measurements: Tests, signals and other columns of numbers, by key.
        population: Each row's population, if the file has a usable column of them.
    """

    table: Table
    options: ReadOptions
    is_live: Bool[np.ndarray, " row"]
    is_undated: Bool[np.ndarray, " row"]
    is_line_list: bool
    strata_keys: list[str]
    stratum: Int[np.ndarray, " row"]
    stratum_names: list[str]
    counts: dict[str, Numbers]
    increment_roles: list[str]
    measurements: dict[str, Numbers]
    population: Numbers | None

    def first_counts_by_date(
        self, rows: Int[np.ndarray, " chosen"], parts: Int[np.ndarray, " chosen"]
    ) -> Float[np.ndarray, "date part"]:
        """Tabulate the first column of counts in these rows, with 0 where there is none."""
        date_at = np.unique(self.table.dates[rows], return_inverse=True)[1]
        counts = np.zeros((date_at.max(initial=0) + 1, parts.max(initial=0) + 1))
        if self.counts:
            values = next(iter(self.counts.values())).values
            np.add.at(counts, (date_at, parts), np.nan_to_num(values[rows]))
        return counts


def read_columns(table: Table, places: Int[np.ndarray, " row"], options: ReadOptions) -> Columns:
    """Find the strata and read the numbers. `places` numbers each row's place."""
    # Rows have the same slot if they share a place, a date and a series.
    slots = refined(refined(places, table.date_column()), table.series)
    lists_cases = is_line_list(table, slots)
    roles = [role for role in COUNT_ROLES if role in table.cells]
    strata_keys = []
    if not lists_cases:
        named_as_new = any(role.startswith("new_") for role in roles)
        has_increments = options.counts == "daily" or (named_as_new and options.counts is None)
        strata_keys = find_strata(table, slots, options, has_increments)
    strata = combinations([table.labels(key) for key in strata_keys], len(table))

    counts = {}
    increment_roles = []
    measurements = {}
    if lists_cases:
        table.notes.append("No column counts anything, so each row was taken as one case.")
        counts["new_cases"] = Numbers.ones(len(table))
        increment_roles.append("new_cases")
    else:
        # Rows have the same strand if they share a place and a stratum.
        strands = places * len(strata.distinct) + strata.of_row
        for role in roles:
            numbers = read_counts(table, role, options.decimal)
            require_whole_numbers(table, role, numbers)
            if "as_of" in strata_keys:  # only new reports can be added over releases
                column = CountColumn(numbers.values, are_increments=True)
            else:
                column = interpret_counts(table, role, numbers.values, strands, options)
            counts[role] = dataclasses.replace(numbers, values=column.values)
            if column.are_increments:
                increment_roles.append(role)
        for key in table.measurements:
            if key not in strata_keys:
                measurements[key] = read_measurements(table, key, options.decimal)

    return Columns(
        table=table,
        options=options,
        is_live=table.live,
        is_undated=table.kept & np.isnat(table.dates),
        is_line_list=lists_cases,
        strata_keys=strata_keys,
        stratum=strata.of_row,
        stratum_names=[", ".join(labels) for labels in strata.distinct],
        counts=counts,
        increment_roles=increment_roles,
        measurements=measurements,
        population=_read_population(table, options),
    )


def _read_population(table: Table, options: ReadOptions) -> Numbers | None:
    """Read the populations. Many fits need none, so unreadable ones only cause a warning."""
    if "population" not in table.cells:
        return None
    population = read_counts(table, "population", options.decimal)
    unreadable = np.flatnonzero(population.is_unreadable & table.live)
    if not len(unreadable):
        return population
    row = unreadable[0]
    finding = (
        f"{table.locate(row)}: {table.cells['population'][row]!r}, in the column "
        f"{table.headers['population']!r}, is not a number of people"
    )
    if "population" in options.columns:
        raise InputError(f"{finding}. Correct it, or leave it empty.")
    warn(f"{finding}, so such cells are not used. Correct them, or give {option('population')}.")
    return population if np.isfinite(population.values[table.live]).any() else None
