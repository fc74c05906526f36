"""The real effect among its placebos."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from bayes_reopen._intervals import band_keys
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.phrases import with_minus_signs
from bayes_reopen.checks.placebos import PERMUTED, Placebos
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.intervals import IntervalPanel, Intervals
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

_REAL = "The real policy"
_SHARE_TICKS = (-1000, -300, -100, -30, 0, 30, 60, 100)
_FEW_SHARE_TICKS = (-1000, -100, 0, 100)
_LOWEST_SHARE_SHOWN = -3000
_POINTS_FOR_ALL_TICKS = 220  # of a panel's width
_TALLEST = 12  # inches


def in_standard_words(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table to show. placebo.json keeps release 0.2's words for a permutation."""
    return table.assign(
        kind=table["kind"].replace(PERMUTED, "dates permuted among the regions"),
        label=table["label"].replace(r"^deal (?=\d+$)", "permutation ", regex=True),
    )


def placebo_chart(result: Placebos) -> Chart:
    """Return a forest plot for each kind of placebo, with the real policy in its place."""
    fitted = in_standard_words(result.table).dropna(subset="q50")
    real = pd.DataFrame([result.real], [_REAL])
    x_label = design_of(draws_in(result.fit).window).label
    panels = []
    for kind, placebos in fitted.groupby("kind", sort=False):
        table = pd.concat([real, placebos.set_index("label")]).sort_values("q50", ascending=False)
        table = table[band_keys(result.fit.interval)]
        colours = [style.RED if label == _REAL else style.GREY for label in table.index]
        finish = partial(_finish, result, lowest=table.min(axis=None))
        title = str(kind).capitalize()
        sets = [Intervals(table, colours)]
        panels.append(IntervalPanel(title, sets, x_label, label_size=8, finish=finish))
    most_rows = fitted["kind"].value_counts().max()
    return Chart(panels, height=min(1.2 + 0.17 * most_rows, _TALLEST))


def _finish(result: Placebos, ax: Axes, lowest: float) -> None:
    ax.axvline(result.real["q50"], color=style.themed(style.RED), linewidth=0.8, linestyle="--")
    if result.estimate != ATTRIBUTABLE:
        return
    # A share is at most 100%, but has no floor.
    ax.set_xscale("symlog", linthresh=100, linscale=1.5)
    ticks = _SHARE_TICKS if style.width_of(ax) >= _POINTS_FOR_ALL_TICKS else _FEW_SHARE_TICKS
    labels = [with_minus_signs(str(tick)) for tick in ticks]
    ax.set_xticks(ticks, labels, fontsize=style.font_size(8))
    left = 1.2 * min(lowest, -30)  # a margin beyond the lowest end, or the first tick below zero
    ax.set_xlim(max(left, _LOWEST_SHARE_SHOWN), 105)
