"""Several rows for one place and date. They are added only where they are parts of a whole."""

import re
import shlex
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.files.dates import readings
from bayes_reopen.data.files.layouts import COUNT_ROLES, plain
from bayes_reopen.data.files.numbers import is_number
from bayes_reopen.data.files.places import is_total
from bayes_reopen.data.files.table import Table, mapped
from bayes_reopen.data.regions import listed, state_aliases
from bayes_reopen.errors import InputError, flag

IN_A_TOTAL = "parts of a total that has a row of its own"
_ROUTINE = 0.2  # the share of dates beyond which repeats are no accident
_MOST_LEVELS, _MOST_PARTS, _LARGEST_TRIED = 200, 300, 15
_NEARLY, _LEAST_COUNT = 0.01, 20
_ID = re.compile(r"(case|record|patient|row)?(id|no|nr|number)|record|case|patient")
_PARTS = re.compile(r"(^|_)(age\w*|sex|gender|race|ethnicity)($|_)")
_PATHOGENS = r"pathogen|virus|disease|organism|agent|condition|syndrome"
# The words that give each kind away: in the column's name, and in its values.
_KINDS = {
    "version": (r"version|issue|publish\w*|releas\w*|revis\w*|vintage|as_?of|snapshot", r"\b\B"),
    "pathogen": (
        _PATHOGENS,
        rf"{_PATHOGENS}|\w+virus|flu|influenza|rsv|covid\w*|sars\w*|measles|pertussis|dengue|mpox",
    ),
    "measure": (
        r"measure\w*|metric|indicator|variable|target|units?|signal|statistic|outcome|series",
        r"specimens?|tests?|tested|detections?|positivity|rate|percent\w*|pct|proportion|deaths"
        r"|admissions|hospitali[sz]ations|cumulative|visits",
    ),
    "place": (
        r"territor\w+|jurisdiction|nation|countr\w+|states?|province|region\w*|district|county|city"
        r"|area|zone|place|location|geo\w*|municipality|borough|canton",
        r"\b\B",
    ),
}


def is_line_list(table: Table, keys: np.ndarray) -> bool:
    """No column counts anything, and a row has an identifier or no number at all."""
    cells = table.cells[table.live]
    if table.is_wide or set(cells) & set(COUNT_ROLES) or _repeated(keys[table.live]) <= _ROUTINE:
        return False
    has_id = any(_ID.fullmatch(plain(key)) and cells[key].is_unique for key in table.others)
    return has_id or not any(mapped(cells[key], is_number).any() for key in table.others)


def _repeated(keys: np.ndarray) -> float:
    return float((np.unique(keys, return_counts=True)[1] > 1).mean()) if len(keys) else 0.0


def find_strata(table: Table, keys: np.ndarray, sum_over: Sequence[str], daily: bool) -> list[str]:
    """The columns to add over. `keys` number each row's place, date, series and version.

    Rows within a total are left out of the table. A column that must not be added is an error.
    """
    asked = [table.column(name, flag.sum_over) for name in sum_over if name != "rows"]
    unused = [key for key in table.cells if key in (*table.others, "group") or key.startswith("#")]
    ranks = {key: _rank(table, key) for key in unused if not table.is_wide}
    strata: list[str] = []
    for key in dict.fromkeys([*asked, *sorted(ranks, key=ranks.__getitem__)]):
        live, column = table.live, table.cells[key]
        finer = pd.factorize(keys * len(column.cat.categories) + column.cat.codes.to_numpy())[0]
        if len(np.unique(finer[live])) == len(np.unique(keys[live])):
            continue
        levels, is_routine = list(column[live].unique()), _repeated(keys[live]) > _ROUTINE
        kind = None if key in asked else _kind(table.headers[key], levels)
        is_label = len(levels) <= min(_MOST_LEVELS, live.sum() / 2)
        is_word, is_id = not all(map(is_number, levels)), len(levels) == live.sum()
        if not (
            key in asked
            or (kind and is_routine)
            or (is_label and (is_routine or (is_word and daily)))
            or (is_id and daily and is_routine)
        ):
            continue
        has_total = any(map(is_total, levels))
        if kind and not (kind == "place" and has_total):
            raise _not_parts(table, key, levels, kind)
        if has_total:
            table.leave_out(live & ~mapped(column, is_total), IN_A_TOTAL)
        elif key not in asked and not is_id and not _PARTS.search(identifier(table.headers[key])):
            text = f"rows that differ in {table.headers[key]!r} are added: {listed(levels)}"
            warnings.warn(
                f"{table.label}: {text}. If they are not parts of a whole, pick one with "
                f"{flag.where}. {flag.sum_over} says that they are.",
                stacklevel=2,
            )
        strata.append(key)
        keys = finer
    return strata


def _rank(table: Table, key: str) -> int:
    """Words first. Numbers are more often counts of their own, and are tried only if need be."""
    levels = list(table.cells[key].cat.categories[:_MOST_LEVELS])
    kind = _kind(table.headers[key], levels)
    if kind == "version" or not all(is_number(text) for text in levels if text):
        return 0 if kind else 1
    return 2


def _kind(header: str, levels: Sequence[str]) -> str | None:
    def has(words: str, text: str) -> bool:
        return bool(re.search(rf"(^|_)({words})($|_)", identifier(text)))

    some = levels[:_MOST_LEVELS]
    if all(readings(text) and not is_number(text) for text in some):
        return "version"
    if _PARTS.search(identifier(header)):
        return None
    is_word = not all(map(is_number, some))
    for kind, (in_name, in_values) in _KINDS.items():
        is_named = has(in_name, header) and (is_word or kind in ("version", "place"))
        if is_named or any(has(in_values, text) for text in some):
            return kind
    return (
        "place" if 2 * sum(len(state_aliases(text)) > 1 for text in some) > len(some) + 1 else None
    )


def _not_parts(table: Table, key: str, levels: Sequence[str], kind: str) -> InputError:
    header = table.headers[key]
    pick = f"Pick one with {flag.where} {shlex.quote(f'{header}={levels[0]}')}"
    remedies = {
        "version": f"Take the latest with {flag.column} {shlex.quote(f'as_of={header}')}",
        "place": f"Name it with {flag.column} {shlex.quote(f'region={header}')}. {pick}",
    }
    return InputError(
        f"{table.label} has several rows for one date, told apart by {header!r}, which looks like "
        f"a {kind}: {listed(levels)}. {remedies.get(kind, pick)}; or, if they are parts of a "
        f"whole, add them with {flag.sum_over} {shlex.quote(header)}."
    )


def sums_among(counts: np.ndarray) -> dict[int, list[int]]:
    """The columns of (date, part) that equal the sum of others on nearly every date, with those."""
    from scipy.optimize import nnls

    sizes, found = counts.sum(0), {}
    order = [int(k) for k in np.argsort(-sizes, kind="stable") if sizes[k] > 0]

    def equal(first: np.ndarray, second: np.ndarray) -> bool:
        some = (first > 0) | (second > 0)
        close = np.abs(first - second) <= _NEARLY * (first + second)
        return first.sum() >= _LEAST_COUNT and np.ptp(first) > 0 and close[some].mean() >= 0.9

    for rank, part in enumerate(order[:-1][:_LARGEST_TRIED]):
        rest, own = order[rank + 1 :], counts[:, part]
        # The whole is there once for each level of a hierarchy.
        times = max(round(sizes[rest].sum() / sizes[part]), 1)
        if not rank and times <= 3 and equal(times * own, counts[:, rest].sum(1)):
            found[part] = rest
        elif len(order) <= _MOST_PARTS and (own > 0).sum() >= 5:
            weights = nnls(counts[:, rest], own, maxiter=100 * len(rest))[0]
            some = [k for k, weight in zip(rest, weights, strict=True) if weight > 0.5]
            if some and (np.abs(own - counts[:, some].sum(1)) <= 1e-3 * own).all():
                found[part] = some
    return found
