"""Finds a model's series among a region's columns, and settles how they are reported."""

import dataclasses
import datetime as dt
from collections.abc import Sequence

import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.faults import repair, running_total
from bayes_reopen.data.notices import Adjustment
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Reporting, Request
from bayes_reopen.observation.diseases import CUMULATIVE, SERIES, TESTS, missing_name
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.reporting import weekdays_predict
from bayes_reopen.observation.secondary import SECONDARY


def columns_of(model: Model, item: Observed) -> list[str]:
    labels = model.network.labels if item.by_group else ()
    return [f"{item.series}_{identifier(label)}" for label in labels] or [item.series]


def with_totals(model: Model, counts: Counts, request: Request) -> Counts:
    """Every series of events as a running total. A missing column is refused here."""
    reported, notes = counts.reported.copy(), list(counts.notes)
    for item in model.observed:
        wanted = dict.fromkeys(columns_of(model, item), item.cumulative)
        if item.out_of:
            wanted[item.out_of] = False
        if uses_tests(model, item, request):
            wanted[item.tests or TESTS] = True
        for name, cumulative in wanted.items():
            found = reported.get(name)
            if cumulative and name not in (*SERIES, TESTS):
                found = running_total(reported, name)
                if found is not None and name in reported:
                    kind = "a running total" if found.equals(reported[name]) else "daily counts"
                    what = f"taken as {kind}; a name that starts with new_ is always daily"
                    notes.append(Adjustment(reported.index[0].date(), name, what))
            if found is not None and found.notna().any():
                reported[name] = found
            elif name not in SERIES or name == "admissions" or item is model.main:
                raise _no_column(counts, name)
    return dataclasses.replace(counts, reported=reported, notes=tuple(notes))


def uses_tests(model: Model, item: Observed, request: Request) -> bool:
    if item is model.main and request.use_tests is not None:
        return bool(request.use_tests)
    return bool(item.tests)


def _no_column(counts: Counts, name: str) -> InputError:
    causes = "".join(f" {note.what}" for note in counts.notes if note.series == name)
    remedy = f"map one with {flag.column} {name}=NAME" if name in (*SERIES, TESTS) else "rename one"
    remedy += ". qsir and joint take admissions or deaths too" * (name == "cases")
    return InputError(
        f"{counts.region} has no {name!r} column ({counts.source}).{causes} It has: "
        f"{', '.join(counts.table)}. Add that column, or {remedy}."
    )


def repaired(model: Model, known: Counts) -> tuple[pd.DataFrame, list[Adjustment]]:
    """The table, with the model's own series repaired like the usual ones, and groups added up."""
    table, adjustments = (
        likelihood_table(known, [k.series for k in model.observed]),
        list(known.adjustments),
    )
    for item in model.observed:
        columns = columns_of(model, item)
        table = table.reindex(columns=list(dict.fromkeys([*table, *(set(columns) - set(SERIES))])))
        for name in (name for name in columns if name not in SERIES and table[name].notna().any()):
            _refuse_rows(table[name] < 0, f"{name} is negative")
            table[name] = table[name].round() if item.is_count else table[name]
            if item.cumulative and known.repairs:
                table[name], made = repair(table[name], cumulative=True)
                adjustments += made
        if item.by_group:
            between = table[columns].interpolate(limit_area="inside").round()
            table[item.series] = between.sum(axis=1, skipna=False)
        if item.out_of:
            _refuse_rows(
                table[item.series] > table[item.out_of], f"{item.series} is above {item.out_of}"
            )
    return table, adjustments


def likelihood_table(counts: Counts, series: Sequence[str]) -> pd.DataFrame:
    """A missing period gets its neighbours' rate, so that totals and figures run on across it.

    Its flag stays, and keeps it out of the likelihood.
    """
    table = counts.table
    for name in table.columns.intersection([k for k in series if k in CUMULATIVE]):
        totals = table[name].dropna().round()
        new, lengths = totals.diff(), totals.index.to_series().diff().dt.days
        _refuse_rows(new < 0, f"With {flag.no_repairs}, the total of {name} falls")
        if missing_name(name) in table:
            rates = (new / lengths).mask(table[missing_name(name)] == 1)
            guesses = (rates.interpolate("time").fillna(0) * lengths).round().where(rates.isna())
            totals += guesses.fillna(0).cumsum()
        table[name] = totals
    return table


def _refuse_rows(wrong: pd.Series, what: str) -> None:
    if wrong.any():
        date: dt.date = wrong.index[wrong][0].date()
        raise InputError(f"{what} on {date}. Correct it, or leave the cell empty.")


def reporting_of(
    model: Model, table: pd.DataFrame, request: Request, cases_are: str | None
) -> Reporting:
    weekday = []
    for item in (item for item in model.observed if item.series in table):
        wanted = item.weekday
        if request.weekday is not None and (wanted or item is model.main):
            wanted = bool(request.weekday)
        if wanted is True or (
            wanted == "auto" and weekdays_predict(table[item.series].to_numpy(float))
        ):
            weekday.append(item.series)
    observed = {item.series for item in model.observed}
    delays = request.disease.delays if request.disease else {}
    main = cases_are or (model.main.series if model.for_series else "cases")
    # Without a delay, infections are dated by the main series, and nothing can come before them.
    secondary = [
        name
        for name in SECONDARY
        if name in table and name not in observed and {name, main} <= delays.keys()
        if name != main and (model.main.delay or delays[name][0] > delays[main][0])
    ]
    return Reporting(
        request.reporting_delay,
        uses_tests(model, model.main, request),
        tuple(weekday),
        tuple(name for name in secondary if table[name].nunique() > 1),
        (model.main.series if model.for_series else "cases",),
        cases_are,
    )
