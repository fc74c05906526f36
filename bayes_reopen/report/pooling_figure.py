"""The forest plot of an estimate that was pooled over regions."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bayes_reopen._intervals import band_keys, percent
from bayes_reopen.pooling.pooled import Pooled
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.intervals import IntervalPanel, Intervals
from bayes_reopen.report.region_figures import short_names

_POPULATION_ROWS = {"mean": "Mean of regions", "new_region": "A new region"}


def pooled_forest(pooled: Pooled) -> Chart:
    """Return each region's estimates before and after pooling, above the mean and a new region."""
    keys = band_keys(pooled.interval)
    regions = pooled.regions.sort_values("q50", ascending=False)
    regions = regions.rename(index=short_names(list(regions.index)))
    population = pooled.estimates.loc[list(_POPULATION_ROWS), keys].rename(index=_POPULATION_ROWS)
    separate = regions[[f"separate_{key}" for key in keys]]
    shrunken = pd.concat([regions[keys], population])

    has_problem = regions["problem"] != ""
    colours = [style.RED if is_doubtful else style.BLUE for is_doubtful in has_problem]
    colours += [style.INK] * len(population)
    sets = [
        Intervals(shrunken, colours, "Partially pooled"),
        Intervals(separate, style.GREY, "Fitted separately"),
    ]

    def finish(ax: Axes) -> None:
        style.event_line(ax, pooled.estimates.loc["mean", "q50"])
        ends = pd.concat([separate.stack(), shrunken.stack()])
        if pooled.scale == "log" and ends.max() > 10 * ends.min():
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter(FuncFormatter(style.compact))

    panel = IntervalPanel(
        pooled.label,
        sets,
        f"Median and {percent(pooled.interval)} interval",
        no_effect=None,
        finish=finish,
    )
    caption = "A region in orange has a warning." if has_problem.any() else ""
    return Chart([panel], columns=1, height=1.6 + 0.26 * len(shrunken), caption=caption)
