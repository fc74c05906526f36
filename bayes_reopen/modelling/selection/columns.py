"""Finds a model's series among a region's columns, and settles how they are reported.

A window is the stretch of data that is fitted, and the main series is the one that sets it.
"""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.faults import repair, running_total
from bayes_reopen.data.notices import Adjustment
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Reporting, Request
from bayes_reopen.observation.diseases import CUMULATIVE, SERIES, TESTS, missing_name
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.reporting import weekdays_predict
from bayes_reopen.observation.secondary import SECONDARY

# The readers know these columns, and have already made them running totals and repaired them.
_STANDARD_COLUMNS = (*SERIES, TESTS)


def columns_of(model: Model, observed: Observed) -> list[str]:
    """Return the names of a series' columns: its own, or one for each group."""
    if observed.by_group:
        return [f"{observed.series}_{identifier(label)}" for label in model.labels]
    return [observed.series]


def uses_tests(model: Model, observed: Observed, request: Request) -> bool:
    """Return whether a series' ascertainment follows tests. A request decides for the main one."""
    if observed is model.main and request.use_tests is not None:
        return bool(request.use_tests)
    return bool(observed.tests)


def with_totals(model: Model, counts: Counts, request: Request) -> Counts:
    """Return the counts with every series of events that the model needs as a running total.

    A column that the model cannot do without is refused here if it is missing.
    """
    reported = counts.reported.copy()
    notes = list(counts.notes)
    for observed in model.observed:
        for name, is_total in _wanted_columns(model, observed, request).items():
            column = reported.get(name)
            if is_total and name not in _STANDARD_COLUMNS:
                column = running_total(reported, name)
                if column is not None and name in reported:
                    notes.append(_how_it_was_read(reported[name], column))
            # A model can do without a standard series other than its main one, except admissions.
            is_optional = name in SERIES and name != "admissions" and observed is not model.main
            if column is not None and column.notna().any():
                reported[name] = column
            elif not is_optional:
                raise _missing_column(counts, name)
    return dataclasses.replace(counts, reported=reported, notes=tuple(notes))


def _wanted_columns(model: Model, observed: Observed, request: Request) -> dict[str, bool]:
    """Return the columns that a series reads, and whether each must be a running total."""
    is_total = dict.fromkeys(columns_of(model, observed), observed.cumulative)
    if observed.out_of:
        is_total[observed.out_of] = False
    if uses_tests(model, observed, request):
        is_total[observed.tests or TESTS] = True
    return is_total


def _how_it_was_read(given: pd.Series, totals: pd.Series) -> Adjustment:
    kind = "a running total" if totals.equals(given) else "daily counts"
    text = (
        f"The column was taken as {kind}. A name that starts with new_ always means daily counts."
    )
    return Adjustment(given.index[0].date(), str(given.name), text)


def _missing_column(counts: Counts, name: str) -> InputError:
    causes = "".join(f" {note.what}" for note in counts.notes if note.series == name)
    if name in _STANDARD_COLUMNS:
        remedy = f"Add that column, or name another with {option('columns', {name: 'NAME'})}."
    else:
        remedy = "Add that column, or rename another."
    if name == "cases":
        remedy += " The models qsir and joint can also be fitted to admissions or deaths."
    return InputError(
        f"{counts.region} has no {name!r} column ({counts.source}).{causes} It has: "
        f"{', '.join(counts.table)}. {remedy}"
    )


def repaired(model: Model, counts: Counts) -> tuple[pd.DataFrame, list[Adjustment]]:
    """Return the table to fit, and all the adjustments that were made to it.

    The model's own series are repaired like the standard ones, and their groups are added up.
    """
    table = likelihood_table(counts, [observed.series for observed in model.observed])
    adjustments = list(counts.adjustments)
    for observed in model.observed:
        columns = columns_of(model, observed)
        for name in columns:
            if name in SERIES:
                continue
            if name not in table:
                table[name] = float("nan")
            if table[name].isna().all():
                continue
            _refuse_rows(table[name] < 0, f"{name} is negative")
            if observed.is_count:
                table[name] = table[name].round()
            if observed.cumulative and counts.repairs:
                table[name], repairs = repair(table[name], cumulative=True)
                adjustments += repairs
        if observed.by_group:
            interpolated = table[columns].interpolate(limit_area="inside").round()
            table[observed.series] = interpolated.sum(axis=1, skipna=False)
        if observed.out_of:
            is_impossible = table[observed.series] > table[observed.out_of]
            _refuse_rows(is_impossible, f"{observed.series} is above {observed.out_of}")
    return table, adjustments


def likelihood_table(counts: Counts, series: Sequence[str]) -> pd.DataFrame:
    """Return the table with whole running totals, which run on across missing periods.

    A missing period is given its neighbours' rate, for the sake of the totals and the figures. It
    stays marked as missing, which keeps it out of the likelihood.
    """
    table = counts.table
    for name in table.columns.intersection([name for name in series if name in CUMULATIVE]):
        totals = table[name].dropna().round()
        new = totals.diff()
        _refuse_rows(new < 0, f"With {option('repairs', False)}, the total of {name} falls")
        if missing_name(name) in table:
            period_days = totals.index.to_series().diff().dt.days
            # Each missing period's imputed count is added to its own total and to all later ones.
            rates = (new / period_days).mask(table[missing_name(name)] == 1)
            imputed = (rates.interpolate("time").fillna(0) * period_days).round()
            totals += imputed.where(rates.isna()).fillna(0).cumsum()
        table[name] = totals
    return table


def _refuse_rows(is_wrong: pd.Series, problem: str) -> None:
    if is_wrong.any():
        date = is_wrong.index[is_wrong][0].date()
        raise InputError(f"{problem} on {date}. Correct it, or leave the cell empty.")


def reporting_of(
    model: Model, table: pd.DataFrame, request: Request, cases_are: str | None
) -> Reporting:
    """Decide how the window's series are taken to be reported."""
    main = model.main.series if model.for_series else "cases"
    with_weekdays = [
        observed.series
        for observed in model.observed
        if observed.series in table and _has_weekday_pattern(model, observed, table, request)
    ]
    return Reporting(
        delay=request.reporting_delay,
        tests=uses_tests(model, model.main, request),
        weekday=tuple(with_weekdays),
        secondary=_secondary_series(model, table, request, cases_are or main),
        series=(main,),
        cases_are=cases_are,
    )


def _has_weekday_pattern(
    model: Model, observed: Observed, table: pd.DataFrame, request: Request
) -> bool:
    if request.weekday is not None and (observed.weekday or observed is model.main):
        return bool(request.weekday)
    if observed.weekday == "auto":
        return weekdays_predict(table[observed.series].to_numpy(float))
    return observed.weekday is True


def _secondary_series(
    model: Model, table: pd.DataFrame, request: Request, main: str
) -> tuple[str, ...]:
    """Return the series that the model lacks, and that can be fitted to its infections later."""
    delays = request.disease.delays if request.disease else {}
    already_fitted = {main, *(observed.series for observed in model.observed)}
    secondary = []
    for name in SECONDARY:
        if name in already_fitted or name not in table or not {name, main} <= delays.keys():
            continue
        # Without a delay, infections are dated by the main series, and nothing can precede them.
        follows_infections = model.main.delay or delays[name][0] > delays[main][0]
        if follows_infections and table[name].nunique() > 1:
            secondary.append(name)
    return tuple(secondary)
