"""Builds a study's tidy table of estimates, and its index page with forest plots.

A group is the fits of one [[fit]] block of the study file.
"""

import contextlib
import math
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_reopen._api.folder import REPORT
from bayes_reopen._files import csv_text, refuse_unowned
from bayes_reopen._intervals import DEFAULT_LEVEL, Interval, percent
from bayes_reopen._words import counted
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About
from bayes_reopen.pooling.pooled import Pooled
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing
from bayes_reopen.report.html import Block, Link, Page
from bayes_reopen.report.pooling_figure import pooled_forest
from bayes_reopen.report.tables import band_headings
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, INCIDENCE_RATIO
from bayes_reopen.studies.pooling import PooledGroup, pooled_table, table_with_other_quantiles
from bayes_reopen.studies.studyfile import Entry

TABLE = "estimates.csv"
PAGE = "index.html"
POOLED_TABLE = "pooled.csv"
_COLUMNS = "fit model region method status scenario estimate mean q05 q50 q95 message folder"
_LONGEST_NAME = 28
_MOST_LABELS = 150  # in a forest plot
_ROW_INCHES = 0.2
_MARGIN_INCHES = 1.0

# Each entry of the study file, with the record of its fit or of its error.
Results = list[tuple[Entry, dict[str, Any]]]


def refuse_foreign_index(out: Path, pools: bool) -> None:
    """Raise an InputError if a table or the page would replace a file that is not ours."""
    refuse_unowned(out, [TABLE, PAGE, POOLED_TABLE] if pools else [TABLE, PAGE])


def remove_pooled_table(out: Path) -> None:
    """Remove an earlier run's pooled table, which no longer describes the fits, if it is ours."""
    with contextlib.suppress(InputError):
        refuse_unowned(out, [POOLED_TABLE])
        (out / POOLED_TABLE).unlink(missing_ok=True)


def _status(record: dict[str, Any]) -> str:
    if "error" in record:
        return "failed"
    return "converged" if record["converged"] else "not converged"


def _message(record: dict[str, Any]) -> str:
    return record.get("error") or "; ".join(record["problems"] + record["scenario_errors"])


def tidy_table(results: Results) -> pd.DataFrame:
    """Return a row for each estimate of each region and scenario, and one for each failed fit."""
    rows = []
    for entry, record in results:
        about_fit = {
            "fit": entry.group,
            "model": record.get("model"),
            "region": record.get("region", entry.region),
            "method": record.get("method"),
            "status": _status(record),
            "message": _message(record),
            "folder": entry.folder.as_posix(),
        }
        if "error" in record:
            rows.append(about_fit)
            continue
        for scenario, estimates in [("", record["estimates"]), *record["scenarios"].items()]:
            for name, statistics in estimates.items():
                rows.append(about_fit | {"scenario": scenario, "estimate": name} | statistics)
    return table_with_other_quantiles(rows, _COLUMNS.split())


def files(title: str, results: Results, pooled: list[PooledGroup]) -> dict[str, bytes]:
    """Return the contents of the tables and of the page, by file name."""
    by_group: dict[str, Results] = defaultdict(list)
    for entry, record in results:
        by_group[entry.group].append((entry, record))
    group_blocks = [_block(group, group_results) for group, group_results in by_group.items()]
    pooled_blocks = [_pooled_block(group.group, group.pooled) for group in pooled if group.pooled]

    statuses = Counter(_status(record) for _, record in results)
    tally = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    warning = ""
    if set(statuses) != {"converged"}:
        warning = (
            "Some fits failed or did not converge. Do not rely on those; the tables give the "
            "reasons."
        )
    tables = {TABLE: csv_text(tidy_table(results)).encode()}
    if pooled:
        tables[POOLED_TABLE] = csv_text(pooled_table(pooled)).encode()
    page = Page(
        title,
        f"{counted(len(results), 'fit')}: {tally}.",
        [*pooled_blocks, *group_blocks],
        warning,
        notes=[f"{group.group}: {message}" for group in pooled for message in group.messages],
        links=[Link(name, name) for name in tables],
    )
    return {**tables, PAGE: page.render().encode()}


def _pooled_block(group: str, pooled: Pooled) -> Block:
    return Block(f"{group}, pooled", pooled.answer, chart=pooled_forest(pooled), items=pooled.notes)


def _block(group: str, results: Results) -> Block:
    """Show the main estimate of each region in one group of fits, as a table and a forest plot."""
    fitted = [record for _, record in results if "error" not in record]
    estimate_name = _leading_estimate(fitted)
    estimates = [
        record["estimates"][estimate_name]
        for record in fitted
        if estimate_name in record["derived"]
    ]
    level = Interval.of(estimates[0]).level if estimates else DEFAULT_LEVEL
    headings = band_headings(level)
    rows = []
    for entry, record in results:
        estimate = record.get("estimates", {}).get(estimate_name, {})
        report = Link("open", (entry.folder / REPORT).as_posix()) if record.get("report") else None
        rows.append(
            {
                "Region": record.get("region", entry.region),
                **{heading: estimate.get(key, np.nan) for key, heading in headings.items()},
                "Status": _status(record),
                "Report": report,
                "Message": _message(record),
            }
        )
    table = pd.DataFrame(rows).set_index("Region")
    has_content = (table.notna() & table.ne("")).any()
    if estimate_name is None:
        return Block(group, table=table.loc[:, has_content])

    drawn = table.dropna(subset="Median").sort_values("Median")
    text = f"Medians with {percent(level)} intervals."
    if (drawn["Status"] != "converged").any():
        text += " Hollow orange marks are fits that did not converge."
    forest = Drawing(
        About().label(estimate_name), partial(_draw_forest, drawn), has_named_rows=True
    )
    chart = Chart([forest], height=_MARGIN_INCHES + _ROW_INCHES * min(len(drawn), _MOST_LABELS))
    return Block(group, text, chart=chart, table=table.loc[:, has_content])


def _leading_estimate(records: list[dict[str, Any]]) -> str | None:
    """Return the name of the estimate with which the fits' own answers lead."""
    names = [name for record in records for name in record["derived"]]
    effects = [name for name in names if name.startswith((INCIDENCE_RATIO, ATTRIBUTABLE))]
    return next(iter(effects or names), None)


def _draw_forest(table: pd.DataFrame, ax: Axes) -> None:
    """Plot each region's median and interval. Fits that did not converge are hollow."""
    # These are the first three columns, whose headings depend on the intervals' level.
    median, low, high = table.iloc[:, :3].to_numpy(float).T
    y = np.arange(len(table))
    converged = (table["Status"] == "converged").to_numpy()
    colours = list(np.where(converged, style.BLUE, style.RED))
    fills = np.where(converged, style.BLUE, "white")
    ax.hlines(y, low, high, colors=colours)
    ax.scatter(median, y, s=22, c=fills, edgecolors=colours, zorder=3)
    stride = math.ceil(len(table) / _MOST_LABELS)
    names = [style.shortened(name, _LONGEST_NAME) for name in table.index[::stride]]
    ax.set_yticks(y[::stride], [style.literal(name) for name in names])
    ax.set_ylim(-0.7, len(table) - 0.3)  # a margin of 0.7 rows at each end
    style.grid_lines(ax, "x")
