"""A study's tidy table, and its index page with a forest plot."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reopen._api.saving import REPORT
from bayes_reopen._files import csv_text, refuse_unowned
from bayes_reopen._words import counted
from bayes_reopen.modelling.about import About
from bayes_reopen.report import style
from bayes_reopen.report.html import Block, Link, Page
from bayes_reopen.studies.studyfile import Entry

TABLE, PAGE = "estimates.csv", "index.html"
_COLUMNS = "fit model region method status scenario estimate mean q05 q50 q95 message folder"
_MOST_IN_FOREST = 150

Results = list[tuple[Entry, dict[str, Any]]]


def refuse_foreign_index(out: Path) -> None:
    refuse_unowned(out, [TABLE, PAGE])


def _status(record: dict[str, Any]) -> str:
    return (
        "failed" if "error" in record else "converged" if record["converged"] else "not converged"
    )


def _message(record: dict[str, Any]) -> str:
    return record.get("error") or "; ".join(record["problems"] + record["scenario_errors"])


def tidy_table(results: Results) -> pd.DataFrame:
    """A row for each estimate of each region and scenario, and one for each region that failed."""
    rows = []
    for entry, record in results:
        common = {
            "fit": entry.group,
            "model": record.get("model"),
            "region": record.get("region", entry.region),
            "method": record.get("method"),
        }
        common |= {
            "status": _status(record),
            "message": _message(record),
            "folder": entry.folder.as_posix(),
        }
        if "error" in record:
            rows.append(common)
            continue
        for scenario, estimates in [("", record["estimates"]), *record["scenarios"].items()]:
            rows += [
                common | {"scenario": scenario, "estimate": name} | values
                for name, values in estimates.items()
            ]
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def files(title: str, results: Results) -> dict[str, bytes]:
    groups: dict[str, Results] = defaultdict(list)
    for entry, record in results:
        groups[entry.group].append((entry, record))
    counts = Counter(_status(record) for _, record in results)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    trouble = (
        ""
        if set(counts) == {"converged"}
        else (
            "Some fits failed or did not converge. Do not rely on those; the tables give the "
            "reasons."
        )
    )
    page = Page(
        title,
        f"{counted(len(results), 'fit')}: {tally}.",
        [_block(*group) for group in groups.items()],
        trouble,
    )
    return {TABLE: csv_text(tidy_table(results)).encode(), PAGE: page.render().encode()}


def _block(group: str, results: Results) -> Block:
    rows, headline = [], None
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
            row["Report"] = (
                Link("open", (entry.folder / REPORT).as_posix()) if record["report"] else None
            )
        rows.append(row)
    table = pd.DataFrame(
        rows, columns=["Region", "Median", "5%", "95%", "Status", "Report", "Message"]
    ).set_index("Region")
    figure = forest(table.dropna(subset="Median"), About().label(headline)) if headline else None
    return Block(
        group,
        "Medians with 90% intervals. Hollow orange marks did not converge." if figure else "",
        figure,
        table.loc[:, (table.notna() & table.ne("")).any()],
    )


def forest(table: pd.DataFrame, label: str) -> Figure:
    table = table.sort_values("Median")
    figure, (ax,) = style.panels(1, height=1.0 + 0.2 * min(len(table), _MOST_IN_FOREST))
    y = np.arange(len(table))
    sound = (table["Status"] == "converged").to_numpy()
    colours = np.where(sound, style.BLUE, style.RED)
    ax.hlines(y, table["5%"], table["95%"], colors=list(colours))
    ax.scatter(
        table["Median"],
        y,
        22,
        np.where(sound, style.BLUE, "white"),
        edgecolors=list(colours),
        zorder=3,
    )
    every = -(-len(table) // _MOST_IN_FOREST)
    ax.set_yticks(y[::every], [style.literal(name)[:40] for name in table.index[::every]])
    ax.set_ylim(-0.7, len(table) - 0.3)
    ax.grid(axis="x", color="#E8EBEF")
    ax.set_axisbelow(True)
    style.title(ax, label)
    return figure
