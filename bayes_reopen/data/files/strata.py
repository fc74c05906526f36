"""Finds what tells apart the rows of one place and date, and whether they may be added.

A stratum is a group, such as an age band, whose rows are part of a whole. Rows that differ in their
measure, pathogen, version or place are not strata.

Rows share a slot if they have the same place, date and series. A column's levels are its distinct
cells. A signal is a series that is no count, such as a rate, and so cannot be added.
"""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from bayes_reopen._words import identifier
from bayes_reopen.data.files.cells import distinct_cells, mapped, plain, refined
from bayes_reopen.data.files.dates import readings
from bayes_reopen.data.files.layouts import COUNT_ROLES
from bayes_reopen.data.files.numbers import is_number
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.places import is_total
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.files.versions import advice_on_versions
from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import warn
from bayes_reopen.data.states import is_state
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import SIGNALS

IN_A_TOTAL = "parts of a total that has a row of its own"
# When more than this share of the dates have several rows, the repeats are no accident.
_ROUTINE_SHARE = 0.2
_MOST_LEVELS = 200
_IDENTIFIER = re.compile(r"(case|record|patient|row)?(id|no|nr|number)|record|case|patient")

# Words that show what a column is, in its header or in its cells.
_DEMOGRAPHIC = r"age\w*|sex|gender|race|ethnicity"
_REPLICATE = r"rep|replicate\w*|sample\w*|run|well|aliquot|id"
_PATHOGEN = r"pathogen|virus|disease|organism|agent|condition|syndrome"
_KIND_BY_HEADER = {
    "version": r"version|issue|publish\w*|releas\w*|revis\w*|vintage|as_?of|snapshot",
    "pathogen": _PATHOGEN,
    "measure": r"measure\w*|metric|indicator|variable|target|units?|signal|statistic|outcome"
    r"|series",
    "place": r"territor\w+|jurisdiction|nation|countr\w+|states?|province|region\w*|district|county"
    r"|city|area|zone|place|location|geo\w*|municipality|borough|canton",
}
_KIND_BY_CELL = {
    "pathogen": rf"{_PATHOGEN}|\w+virus|flu|influenza|rsv|covid\w*|sars\w*|measles|pertussis|dengue"
    r"|mpox",
    "measure": r"specimens?|tests?|tested|detections?|positivity|rate|percent\w*|pct|proportion"
    r"|deaths|admissions|hospitali[sz]ations|cumulative|visits",
}

# The search for a column that is the sum of others.
_MOST_PARTS_SEARCHED = 300
_MOST_WHOLES_TRIED = 15
_MOST_LEVELS_OF_HIERARCHY = 3
_RELATIVE_TOLERANCE = 0.01
_LEAST_COUNT = 20
_LEAST_AGREEING_SHARE = 0.9
# A sum that is found by regression could fit by chance, so it must hold more closely.
_LEAST_DATES_FOR_REGRESSION = 5
_REGRESSION_TOLERANCE = 1e-3


def is_line_list(table: Table, slots: Int[np.ndarray, " row"]) -> bool:
    """Return whether each row is one case: dates repeat, and no column counts or measures anything.

    Rows have the same number in `slots` if they share a place, a date and a series.
    """
    live = table.live
    if table.is_wide or any(role in table.cells for role in (*COUNT_ROLES, *SIGNALS)):
        return False
    if _share_repeated(slots[live]) <= _ROUTINE_SHARE:
        return False
    cells = {key: distinct_cells(table.cells[key][live]) for key in table.measurements}
    has_identifier = any(
        _IDENTIFIER.fullmatch(plain(key)) and len(distinct) == live.sum()
        for key, distinct in cells.items()
    )
    return has_identifier or not any(any(map(is_number, distinct)) for distinct in cells.values())


def _share_repeated(slots: Int[np.ndarray, " row"]) -> float:
    return float((np.unique(slots, return_counts=True)[1] > 1).mean()) if len(slots) else 0.0


def find_strata(
    table: Table, slots: Int[np.ndarray, " row"], options: ReadOptions, has_increments: bool
) -> list[str]:
    """Return the keys of the columns to add over, and refuse any that must not be added.

    Where a stratum is the total of the others, those are left out of the table.
    """
    asked = [table.key_of(header, "sum_over") for header in options.summed_columns]
    has_counts = any(role in table.cells for role in COUNT_ROLES)
    only_signals = not has_counts and any(role in table.cells for role in SIGNALS)
    strata = []
    for key in dict.fromkeys([*asked, *_candidates(table, only_signals)]):
        live = table.live
        finer_slots = refined(slots, table.cells[key])
        if len(np.unique(finer_slots[live])) == len(np.unique(slots[live])):
            continue  # the column tells no more rows apart
        header = table.headers[key]
        column = table.labels(key)
        levels = distinct_cells(column[live])
        kind = None if key in asked else _kind_of(header, levels)

        # A column may tell rows apart by accident. Where repeats are rare, more is asked of it.
        repeats_are_routine = _share_repeated(slots[live]) > _ROUTINE_SHARE
        has_few_levels = len(levels) <= min(_MOST_LEVELS, live.sum() / 2)
        is_identifier = len(levels) == live.sum()
        if repeats_are_routine:
            explains_repeats = kind or has_few_levels or (is_identifier and has_increments)
        else:
            explains_repeats = has_few_levels and has_increments and not all(map(is_number, levels))
        if not (key in asked or explains_repeats):
            continue

        has_total = any(map(is_total, levels))
        if only_signals and not has_total and kind in (None, "place"):
            raise _signals_cannot_be_added(table, key, levels)
        if kind and not (kind == "place" and has_total):
            raise _not_parts_of_a_whole(table, key, levels, kind, options)
        if has_total:
            table.leave_out(live & ~mapped(column, is_total), IN_A_TOTAL)
        elif not (key in asked or is_identifier or _has_word(_DEMOGRAPHIC, header)):
            warn(
                f"{table.label}: rows that differ in {header!r} are added: {listed(levels)}. If "
                f"they are not parts of a whole, pick one with {option('where')}. If they are, "
                f"{option('sum_over', header)} silences this warning."
            )
        strata.append(key)
        slots = finer_slots
    return strata


def _candidates(table: Table, only_signals: bool) -> list[str]:
    """Return the columns that might tell rows apart, the likeliest first.

    Those of a recognised kind come first. Columns of numbers are more often measurements, so they
    come last.
    """
    if table.is_wide:
        return []
    ranks = {}
    for key in table.cells:
        if (key not in table.roleless and key != "group") or key in SIGNALS:
            continue
        header = table.headers.get(key)
        if header is None or (only_signals and _is_replicate(header)):
            continue
        levels = [str(cell) for cell in table.cells[key].categories[:_MOST_LEVELS]]
        kind = _kind_of(header, levels)
        if kind != "version" and all(is_number(level) for level in levels if level):
            ranks[key] = 2
        else:
            ranks[key] = 0 if kind else 1
    return sorted(ranks, key=ranks.__getitem__)


def _is_replicate(header: str) -> bool:
    return all(
        re.fullmatch(f"{_REPLICATE}|no|number", word) for word in identifier(header).split("_")
    )


def _has_word(words: str, text: str) -> bool:
    return bool(re.search(rf"(^|_)({words})($|_)", identifier(text)))


def _kind_of(header: str, levels: Sequence[str]) -> str | None:
    """Return what the column looks like, if that is something that must not be added over."""
    levels = levels[:_MOST_LEVELS]
    if all(readings(level) and not is_number(level) for level in levels):
        return "version"
    if _has_word(_DEMOGRAPHIC, header):
        return None
    has_words = not all(map(is_number, levels))
    for kind, header_words in _KIND_BY_HEADER.items():
        if _has_word(header_words, header) and (has_words or kind in ("version", "place")):
            return kind
        if kind in _KIND_BY_CELL and any(_has_word(_KIND_BY_CELL[kind], k) for k in levels):
            return kind
    mostly_states = 2 * sum(map(is_state, levels)) > len(levels) + 1
    return "place" if mostly_states else None


def _signals_cannot_be_added(table: Table, key: str, levels: Sequence[str]) -> InputError:
    header = table.headers[key]
    signal = next(role for role in SIGNALS if role in table.cells)
    return InputError(
        f"{table.label} has {signal} for several values of {header!r}: {listed(levels)}. Signals "
        f"cannot be added. Pick one, as with {option('where', {header: levels[0]})}, or treat "
        f"each as a region with {option('columns', {'region': header})}."
    )


def _not_parts_of_a_whole(
    table: Table, key: str, levels: Sequence[str], kind: str, options: ReadOptions
) -> InputError:
    header = table.headers[key]
    remedy = f"Pick one with {option('where', {header: levels[0]})}"
    addition = f"If they are parts of a whole, add them with {option('sum_over', header)}."
    if kind == "version":
        remedy = advice_on_versions(table, key, options)
        addition = ""  # which would be wrong for versions, and is offered later for increments
    elif kind == "place":
        remedy = f"Name it with {option('columns', {'region': header})}. {remedy}"
    return InputError(
        f"{table.label} has several rows for one date, told apart by {header!r}, which looks like "
        f"a {kind}: {listed(levels)}. {remedy}. {addition}".rstrip()
    )


def sums_among(counts: Float[np.ndarray, "date part"]) -> dict[int, list[int]]:
    """Find the parts that equal a sum of other parts on nearly every date, and those others."""
    from scipy.optimize import nnls

    sizes = counts.sum(axis=0)
    largest_first = [int(part) for part in np.argsort(-sizes, kind="stable") if sizes[part] > 0]
    sums = {}
    for rank, whole in enumerate(largest_first[:-1][:_MOST_WHOLES_TRIED]):
        smaller = largest_first[rank + 1 :]
        target = counts[:, whole]
        # The smaller parts hold the whole once for each level of a hierarchy.
        n_levels = max(round(sizes[smaller].sum() / sizes[whole]), 1)
        may_be_grand_total = rank == 0 and n_levels <= _MOST_LEVELS_OF_HIERARCHY
        has_enough_dates = (target > 0).sum() >= _LEAST_DATES_FOR_REGRESSION
        if may_be_grand_total and _nearly_equal(n_levels * target, counts[:, smaller].sum(axis=1)):
            sums[whole] = smaller
        elif len(largest_first) <= _MOST_PARTS_SEARCHED and has_enough_dates:
            # In a non-negative least-squares fit, the members get a weight of 1 and the rest 0.
            weights = nnls(counts[:, smaller], target, maxiter=100 * len(smaller))[0]
            members = [part for part, weight in zip(smaller, weights, strict=True) if weight > 0.5]
            errors = np.abs(target - counts[:, members].sum(axis=1))
            if members and (errors <= _REGRESSION_TOLERANCE * target).all():
                sums[whole] = members
    return sums


def _nearly_equal(first: Float[np.ndarray, " date"], second: Float[np.ndarray, " date"]) -> bool:
    """Return whether two series agree on nine dates in ten, and are too rich to do so by chance."""
    if first.sum() < _LEAST_COUNT or np.ptp(first) == 0:
        return False
    is_close = np.abs(first - second) <= _RELATIVE_TOLERANCE * (first + second)
    return bool(is_close[(first > 0) | (second > 0)].mean() >= _LEAST_AGREEING_SHARE)
