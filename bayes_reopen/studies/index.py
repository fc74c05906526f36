"""Builds a study's tidy table of estimates, and its index page with forest plots."""

import contextlib
import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reopen._api.folder import REPORT
from bayes_reopen._files import csv_text, refuse_unowned
from bayes_reopen._words import counted
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About
from bayes_reopen.report import style
from bayes_reopen.report.html import Block, Link, Page
from bayes_reopen.report.pooling_figure import pooled_forest
from bayes_reopen.studies.pooling import PooledGroup, pooled_table
from bayes_reopen.studies.studyfile import Entry

TABLE = "estimates.csv"
PAGE = "index.html"
POOLED_TABLE = "pooled.csv"
_COLUMNS = "fit model region method status scenario estimate mean q05 q50 q95 message folder"
_PAGE_COLUMNS = ["Region", "Median", "5%", "95%", "Status", "Report", "Message"]
_MOST_LABELS = 150  # in a forest plot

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
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def files(title: str, results: Results, pooled: list[PooledGroup]) -> dict[str, bytes]:
    """Return the contents of the tables and of the page, by file name."""
    by_group: dict[str, Results] = defaultdict(list)
    for entry, record in results:
        by_group[entry.group].append((entry, record))
    blocks = [_block(group, group_results) for group, group_results in by_group.items()]
    blocks = [*map(_pooled_block, pooled), *blocks]

    statuses = Counter(_status(record) for _, record in results)
    tally = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    warning = ""
    if set(statuses) != {"converged"}:
        warning = (
            "Some fits failed or did not converge. Do not rely on those; the tables give the "
            "reasons."
        )
    page = Page(title, f"{counted(len(results), 'fit')}: {tally}.", blocks, warning)
    contents = {TABLE: csv_text(tidy_table(results)).encode(), PAGE: page.render().encode()}
    if pooled:
        contents[POOLED_TABLE] = csv_text(pooled_table(pooled)).encode()
    return contents


def _pooled_block(group: PooledGroup) -> Block:
    title = f"{group.group}, pooled"
    if group.pooled is None:
        return Block(title, " ".join(group.messages))
    text = " ".join([*group.messages, group.pooled.answer])
    return Block(title, text, chart=pooled_forest(group.pooled), items=group.pooled.notes)


def _block(group: str, results: Results) -> Block:
    """Show the main estimate of each region in one group of fits, as a table and a forest plot."""
    rows = []
    headline = None
    for entry, record in results:
        row = {
            "Region": record.get("region", entry.region),
            "Status": _status(record),
            "Message": _message(record),
            "Report": None,
        }
        if "error" not in record:
            headline = record["derived"][0]
            estimate = record["estimates"][headline]
            row |= {"Median": estimate["q50"], "5%": estimate["q05"], "95%": estimate["q95"]}
            if record["report"]:
                row["Report"] = Link("open", (entry.folder / REPORT).as_posix())
        rows.append(row)
    table = pd.DataFrame(rows, columns=_PAGE_COLUMNS).set_index("Region")

    figure = None
    caption = ""
    if headline:
        figure = forest(table.dropna(subset="Median"), About().label(headline))
        caption = "Medians with 90% intervals. Hollow orange marks did not converge."
    has_content = (table.notna() & table.ne("")).any()
    return Block(group, caption, figure, table.loc[:, has_content])


def forest(table: pd.DataFrame, label: str) -> Figure:
    """Plot each region's median and interval, in order. Fits that did not converge are hollow."""
    table = table.sort_values("Median")
    figure, (ax,) = style.panels(1, height=1.0 + 0.2 * min(len(table), _MOST_LABELS))
    y = np.arange(len(table))
    converged = (table["Status"] == "converged").to_numpy()
    colours = list(np.where(converged, style.BLUE, style.RED))
    fills = np.where(converged, style.BLUE, "white")
    ax.hlines(y, table["5%"], table["95%"], colors=colours)
    ax.scatter(table["Median"], y, s=22, c=fills, edgecolors=colours, zorder=3)
    stride = math.ceil(len(table) / _MOST_LABELS)
    ax.set_yticks(y[::stride], [style.literal(name)[:40] for name in table.index[::stride]])
    ax.set_ylim(-0.7, len(table) - 0.3)
    ax.grid(axis="x", color="#E8EBEF")
    ax.set_axisbelow(True)
    style.title(ax, label)
    return figure
