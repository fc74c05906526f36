"""The figures of a policy evaluation: its robustness, its power, and its groups as reported."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_reopen._intervals import band_keys, percent
from bayes_reopen._words import counted
from bayes_reopen.checks.panel_weeks import ReportedGroups
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing
from bayes_reopen.report.charts.curves import Curve, CurvePanel
from bayes_reopen.report.charts.intervals import IntervalPanel, Intervals
from bayes_reopen.results.evaluation import (
    COHORT,
    ESTIMATOR,
    LEFT_OUT,
    MAIN,
    SPECIFICATION,
    Power,
    Robustness,
)

_COLOURS = {
    MAIN: style.INK,
    SPECIFICATION: style.BLUE,
    COHORT: style.GREEN,
    ESTIMATOR: style.ORANGE,
    LEFT_OUT: style.GREY,
}
_LEFT_OUT_SHOWN = 3  # at each extreme
_LONGEST_LABEL = 45
_USUAL_POWER = 0.8


def shown_analyses(result: Robustness) -> pd.DataFrame:
    """Return the analyses by name. Of those that leave a region out, only the extremes are kept."""
    table = result.table
    left_out = table[table["kind"] == LEFT_OUT]
    failed = left_out[left_out["q50"].isna()]
    left_out = left_out.dropna(subset="q50").sort_values("q50")
    if len(left_out) > 2 * _LEFT_OUT_SHOWN:
        left_out = pd.concat([left_out[:_LEFT_OUT_SHOWN], left_out[-_LEFT_OUT_SHOWN:]])
    left_out = pd.concat([left_out, failed])
    left_out = left_out.assign(label="Without " + left_out["label"])
    shown = pd.concat([table[table["kind"] != LEFT_OUT], left_out])
    return shown.set_index("label").rename_axis(None)


def robustness_chart(result: Robustness) -> Chart:
    """Return a forest plot of the analyses, over a band that is the fitted interval."""
    keys = band_keys(result.fit.interval)
    shown = shown_analyses(result).dropna(subset="q50")
    shown = shown.rename(index=lambda label: style.shortened(label, _LONGEST_LABEL))
    colours = [_COLOURS[kind] for kind in shown["kind"]]

    def shade_fitted(ax: Axes) -> None:
        for low, _, high in shown.loc[shown["kind"] == MAIN, keys].to_numpy():
            ax.axvspan(low, high, color=style.GREY, alpha=0.15, linewidth=0)

    panel = IntervalPanel(
        "Incidence ratio",
        [Intervals(shown[keys], colours)],
        f"Estimate and {percent(result.fit.interval)} interval",
        no_effect=1,
        finish=shade_fitted,
    )
    return Chart([panel], columns=1, height=1.1 + 0.24 * len(shown))


def reported_chart(groups: ReportedGroups) -> Chart:
    """Return a line for each group, with a mark at the median date on which it began."""
    curves = []
    for (name, size), colour in zip(groups.sizes.items(), style.LINES, strict=False):
        band = np.tile(groups.table[name], (3, 1))  # with no width, since these are reports
        label = f"{name} ({counted(size, 'region')})"
        curves.append(Curve(groups.table.index, band, colour, label, is_shaded=False))
    marks = [
        (date, f"start: {name}" if len(groups.starts) > 1 else "median start")
        for name, date in groups.starts.items()
    ]
    return Chart([CurvePanel(groups.title, curves, marks=marks)], columns=1, height=3.4)


def power_chart(result: Power) -> Chart:
    """Return the chance of detection against the true incidence ratio."""
    draw = partial(_draw_power, result.table.sort_index())
    return Chart([Drawing("Chance of detecting the effect", draw)], columns=1, height=3.4)


def _draw_power(table: pd.DataFrame, ax: Axes) -> None:
    errors = np.abs([table["power"] - table["low"], table["high"] - table["power"]])
    ax.errorbar(table.index, table["power"], errors, fmt="o-", color=style.themed(style.BLUE))
    style.reference_line(ax, _USUAL_POWER)
    ax.set_ylim(-0.03, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("True incidence ratio", fontsize=style.font_size(9, "axes.labelsize"))
