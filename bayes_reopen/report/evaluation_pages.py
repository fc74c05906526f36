"""robustness.html and power.html, with their tables."""

import pandas as pd

from bayes_reopen._files import csv_text
from bayes_reopen._intervals import percent
from bayes_reopen.report import evaluation_figures
from bayes_reopen.report.contents import TO_CONTENTS
from bayes_reopen.report.html import Block, Files, Link, Page
from bayes_reopen.report.pages import page_files
from bayes_reopen.report.panel_sections import reported_blocks
from bayes_reopen.report.tables import band_table
from bayes_reopen.results.evaluation import Power, Robustness

POWER_PAGE = "power.html"


def robustness_table(result: Robustness) -> pd.DataFrame:
    """Return the analyses that the figure shows, and why any of the others was not run."""
    shown = evaluation_figures.shown_analyses(result)
    table = band_table(shown, result.fit.interval)
    if shown["not_run"].any():
        table["Why it was not run"] = shown["not_run"]
    return table


def robustness_files(result: Robustness, figures: str | None = None) -> Files:
    """Return the page and the table of a fit's robustness."""
    text = (
        "A ratio below 1 means fewer events with the policy than without it. The band is the "
        "fitted interval. Of the refits that leave out a region or cluster, those with the lowest "
        "and highest ratios are shown, and robustness.csv has them all. Each row that uses the "
        "joint model is a new sample of its Laplace approximation, so even the first, which "
        "repeats the fit, can differ a little from the report."
    )
    chart = evaluation_figures.robustness_chart(result)
    blocks = [
        Block(text=text, chart=chart, table=robustness_table(result), name="analyses"),
        *reported_blocks(result.fit),
        Block("What each estimator assumes", items=result.assumptions),
    ]
    return page_files(
        name="robustness",
        fit=result.fit,
        topic="robustness",
        answer=result.answer,
        blocks=blocks,
        tables={"": result.table},  # the key is a suffix to `name`, so this is robustness.csv
        figures=figures,
    )


def power_table(result: Power) -> pd.DataFrame:
    """Return the power at each ratio in percent, with the headings that a reader sees."""
    table = result.table
    columns = {
        "Detected, %": 100 * table["power"],
        "Interval from": 100 * table["low"],
        "Interval to": 100 * table["high"],
        "Median estimate": table["median_estimate"],
        "Refits that failed": table["not_converged"],
    }
    return pd.DataFrame(columns).rename(index="Incidence ratio {:g}".format).rename_axis(None)


def power_files(result: Power, figures: str | None = None) -> Files:
    """Return the page and the tables of a power analysis."""
    files = {
        "power.csv": csv_text(result.table.reset_index()).encode(),
        "power-trials.csv": csv_text(result.trials).encode(),
    }
    text = (
        "Each simulation gives the policy's dates to other regions, plants a lasting change in "
        "their growth, and refits. An effect is detected if its interval excludes 1 on the correct "
        f"side. The bars are {percent(result.interval)} intervals for the power, which more "
        "simulations would narrow."
    )
    chart = evaluation_figures.power_chart(result)
    page = Page(
        f"Power analysis: {result.region}",
        result.answer,
        [Block(text=text, chart=chart, table=power_table(result), name="curve")],
        notes=result.notes,
        links=[TO_CONTENTS, *(Link(name, name) for name in files)],
    )
    if figures:
        files |= page.attach_figures("power", figures)
    return {POWER_PAGE: page.render().encode(), **files}
