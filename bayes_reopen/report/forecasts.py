"""Fan charts of a forecast: of each series, and of one series in each region."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import SIGNALS
from bayes_reopen.observation.periods import filled
from bayes_reopen.report import style
from bayes_reopen.report.region_figures import grid
from bayes_reopen.results.fit import draws_in
from bayes_reopen.results.forecast import Forecast

_WEEKS_SHOWN = 16


def _is_level(series: str) -> bool:
    return series == "hospitalized" or series in SIGNALS


def heading(window: Window, series: str) -> str:
    return About().label(series) if _is_level(series) else f"New {window.called(series)} a week"


def fan_chart(result: Forecast) -> Figure:
    window, names = draws_in(result.fit).window, result.quantiles.index.unique("series")
    figure, axes = style.panels(len(names), height=3.6)
    for name, ax in zip(names, axes, strict=True):
        reports = window.table[name]
        if result.regions is not None:  # of those that are in the sum
            reports = window.by_group[name][
                result.regions.xs(name, level="series").index.unique("region")
            ]
            reports = pd.DataFrame(filled(reports.to_numpy()), reports.index)
            reports = reports.mean(axis=1) if name in SIGNALS else reports.sum(axis=1)
        _fan(ax, name, reports, result.quantiles.xs(name))
        style.title(ax, heading(window, name))
        style.date_axis(ax)
        style.count_axis(ax)
    style.legend(axes[0], loc="best")
    return figure


def region_fans(result: Forecast, series: str) -> Figure:
    assert result.regions is not None
    rows, window = result.regions.xs(series, level="series"), draws_in(result.fit).window
    names, last = list(rows.index.unique("region")), rows.index[-1][-1]
    figure, axes = grid(names, pd.date_range(end=last, periods=7 * _WEEKS_SHOWN))
    for name, ax in zip(names, axes, strict=True):
        _fan(ax, series, window.by_group[series][name], rows.xs(name), 1.5)
        ax.set_ylim(0, 1.2 * max(ax.lines[1].get_ydata().max(), rows.xs(name)[0.9].max(), 1e-9))  # type: ignore[union-attr]
    return figure


def _fan(ax: Axes, series: str, reports: pd.Series, ahead: pd.DataFrame, size: float = 3.5) -> None:
    ahead = ahead.droplevel("horizon")
    known = pd.Series(filled(reports.to_numpy(float)), reports.index)
    past = known[: pd.Timestamp(ahead.index[0]) - pd.Timedelta(days=7)][::-7][::-1]
    past = (past if _is_level(series) else past.diff().dropna())[-_WEEKS_SHOWN:]
    dates = pd.to_datetime([past.index[-1], *ahead.index])
    for low, high in ((0.025, 0.975), (0.1, 0.9), (0.25, 0.75)):
        lower, upper = ([past.iloc[-1], *ahead[level]] for level in (low, high))
        ax.fill_between(dates, lower, upper, color=style.BLUE, alpha=0.18, linewidth=0)
    ax.plot(
        dates,
        [past.iloc[-1], *ahead[0.5]],
        color=style.BLUE,
        label="Median, with 50%, 80% and 95% bands",
    )
    ax.plot(past.index, past, "o-", color=style.INK, markersize=size, linewidth=1, label="Reported")
