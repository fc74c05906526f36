"""Infections beside their reports, tests, weekdays, and the series that follow."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reopen.data.counts import CUMULATIVE, TESTS
from bayes_reopen.modelling.draws import Draws, in_all
from bayes_reopen.modelling.reporting import daily_tests
from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.sampling.result import Fit, draws_in


def reporting_figure(fit: Fit) -> Figure | None:
    draws = draws_in(fit).some
    window = draws.window
    painters: list[Callable[[Draws, Axes], None]] = [_infections] * draws.model.shows_infections
    painters += [_tests] * (TESTS in window.table)
    painters += [partial(_follower, name) for name in window.reporting.followers]
    dated = len(painters)
    painters += [partial(_weekdays, name) for name in window.reporting.weekday]
    if not painters:
        return None
    figure, axes = style.panels(len(painters), height=2.6)
    for index, (paint, ax) in enumerate(zip(painters, axes, strict=True)):
        paint(draws, ax)
        if index < dated:
            style.date_axis(ax, *marks(window))
            style.count_axis(ax)
    return figure


def _infections(draws: Draws, ax: Axes) -> None:
    dates, main = draws.window.table.index[1:], draws.model.main
    style.band(ax, dates, style.spread(in_all(draws.infections)[:, 1:]), style.ORANGE, "Infections")
    if main.cumulative:
        reports = in_all(draws.daily[main.series])[:, 1:]
        style.band(ax, dates, style.spread(reports), style.BLUE, "Reports")
    style.title(
        ax,
        "Infections a day" + (", of those found" if main.found is None and main.cumulative else ""),
    )
    style.legend(ax)


def _tests(draws: Draws, ax: Axes) -> None:
    table = draws.window.table
    ax.plot(table.index, daily_tests(table[TESTS].to_numpy(float)), color=style.GREEN)
    used = "allowed for" if draws.window.reporting.tests else "not allowed for"
    style.title(ax, f"Tests a day, smoothed ({used})")


def _follower(name: str, draws: Draws, ax: Axes) -> None:
    table = draws.window.table
    style.band(ax, table.index, style.spread(in_all(draws.curves[name])), style.BLUE)
    style.dots(ax, table.index, table[name])
    style.title(ax, f"Total {name}" if name in CUMULATIVE else draws.model.about.label(name))


def _weekdays(name: str, draws: Draws, ax: Axes) -> None:
    factors = np.exp(draws.params[f"{name}_weekdays"])
    factors = np.roll(factors / factors.mean(1, keepdims=True), draws.window.start.weekday(), 1)
    low, middle, high = style.spread(factors)
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    ax.errorbar(days, middle, [middle - low, high - middle], fmt="o", color=style.BLUE)
    ax.axhline(1, color=style.INK, linewidth=0.8)
    style.title(ax, f"Reports of {name} by weekday, against the mean")
