"""A paper's published values beside our point fit, our run of its bootstrap, and the posterior."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.published import PUBLISHED, beside_published, by_name
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.intervals import IntervalPanel, Intervals
from bayes_reopen.results.fit import Fit, draws_in

COLOURS = {
    "point": style.GREY,
    "bootstrap": style.ORANGE,
    "nuts": style.BLUE,
    "svi": style.SKY,
    "laplace": style.SKY,
}


def paper_chart(fits: Sequence[Fit] | Mapping[str, Fit]) -> Chart:
    """Return a panel for each estimate, with a row for the paper and one for each fit."""
    named = by_name(fits)
    first = next(iter(named.values()))
    table = beside_published(named)
    colour_of = {
        name: COLOURS.get(fit.summary["method"], style.BLUE) for name, fit in named.items()
    }
    if PUBLISHED in table.index.unique("source"):
        colour_of = {PUBLISHED: style.INK} | colour_of
    sources = list(colour_of)  # every panel has these rows, in this order
    flagged = {name: f"{name} (NOT CONVERGED)" for name, fit in named.items() if not fit.converged}

    panels = []
    for estimate in table.index.unique("estimate"):
        rows = table.xs(estimate).reindex(sources).rename(index=flagged)
        intervals = Intervals(rows[["low", "value", "high"]], list(colour_of.values()))
        title = about_of(first).label(estimate)
        panels.append(IntervalPanel(title, [intervals], no_effect=None, finish=_short_numbers))
    level = draws_in(first).model.paper.interval
    caption = f"Central values for {first.summary['region']}, with any {level:.0%} intervals"
    height = 0.8 + 0.2 * len(sources)
    return Chart(panels, height=height, title_size=9.5, caption=caption, shares_rows=True)


def _short_numbers(ax: Axes) -> None:
    ax.xaxis.set_major_formatter(FuncFormatter(style.compact))
    style.grid_lines(ax, "x")
