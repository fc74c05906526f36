"""Placebo tests in words and in a figure."""

import pandas as pd
from matplotlib.figure import Figure

from bayes_reopen.answers.designs import design_of
from bayes_reopen.checks.placebos import PERMUTED, Placebos
from bayes_reopen.report import style
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

_SIZES = (-1000, -300, -100, -30, 0, 30, 60, 100)


def in_standard_words(table: pd.DataFrame) -> pd.DataFrame:
    """The table to show. placebo.json keeps release 0.2's words for a permutation."""
    return table.assign(
        kind=table["kind"].replace(PERMUTED, "dates permuted among the regions"),
        label=table["label"].replace(r"^deal (?=\d+$)", "permutation ", regex=True),
    )


def placebo_figure(result: Placebos) -> Figure:
    run = in_standard_words(result.table).dropna(subset="q50")
    kinds = dict(list(run.groupby("kind", sort=False)))
    height = 1.2 + 0.17 * max(len(rows) for rows in kinds.values())
    figure, axes = style.panels(len(kinds), height=min(height, 12))
    for (kind, rows), ax in zip(kinds.items(), axes, strict=True):
        real = pd.DataFrame([result.real], ["The real policy"])
        table = pd.concat([real, rows.set_index("label")]).sort_values("q50", ascending=False)
        colours = [style.RED if label == real.index[0] else style.GREY for label in table.index]
        style.intervals(ax, table, colours, size=8)
        ax.axvline(result.real["q50"], color=style.RED, linewidth=0.8, linestyle="--")
        style.title(ax, str(kind).capitalize())
        if result.estimate == ATTRIBUTABLE:
            ax.set_xscale("symlog", linthresh=100, linscale=1.5)
            ax.set_xticks(_SIZES, [f"{size:g}".replace("-", "−") for size in _SIZES], fontsize=8)
            ax.set_xlim(max(min(table["q05"].min(), -30) * 1.2, -3000), 105)
        ax.set_xlabel(design_of(draws_in(result.fit).window).label)
    return figure
