"""A fit against its data, its rates over time, and its priors against its posterior."""

import datetime as dt
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_reopen._words import unindexed
from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.identifiability import scalar_parameters
from bayes_reopen.checks.residuals import predictive_totals, residuals
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.modelling.draws import REPRODUCTION, Draws, in_all
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE, TESTS
from bayes_reopen.observation.reporting import daily_tests
from bayes_reopen.report import style
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened
from bayes_reopen.scenarios.estimands import curves_of

_MOST_TABLES = 4
_LEVELS = {REPRODUCTION: 1, "r_from_growth": 1, "growth_rate": 0, TRANSMISSION: 1}


def marks(window: Window) -> list[tuple[dt.date | None, str]]:
    spells = () if window.is_panel else window.policies
    policies = [(spell.start, style.literal(spell.policy)) for spell in spells]
    return [(window.lockdown, "lockdown"), (window.reopen, "reopening"), *policies]


def predictive(fit: Fit) -> Figure:
    draws, tables = draws_in(fit), residuals(fit)
    totals = [
        item.series for item in draws.model.observed if item.cumulative and item.series in tables
    ]
    count = len(tables) + len(totals)
    figure, axes = style.panels(count, 2 if count <= 4 else 3, 2.7)
    remaining = iter(axes)
    for name, table in tables.items():
        views, called = {about_of(fit).label(name): table}, draws.window.called(name)
        if name in totals:
            per_day = table[["reported", "q05", "q50", "q95"]].div(table["days"], axis=0)
            averaged = " (mean of each period)" if table["days"].median() > 1 else ""
            views = {
                f"New {called} a day{averaged}": per_day,
                f"Total {called}": predictive_totals(fit, name),
            }
        for heading, view in views.items():
            ax = next(remaining)
            style.band(
                ax, view.index, view[["q05", "q50", "q95"]].T.to_numpy(), style.BLUE, "Model"
            )
            style.dots(ax, view.index, view["reported"])
            style.title(ax, heading)
            style.date_axis(ax, *marks(draws.window))
            style.count_axis(ax)
    style.legend(axes[1 if totals else 0], loc="lower right" if totals else "best")
    return figure


def residual_plots(fit: Fit) -> Figure:
    tables = residuals(fit)
    if len(tables) > _MOST_TABLES:  # of many groups, which are pooled by series
        whole = pd.concat(tables).rename(index=unindexed, level=0)
        tables = {str(name): rows.droplevel(0) for name, rows in whole.groupby(level=0, sort=False)}
    figure, axes = style.panels(2 * len(tables), height=2.4)
    for (name, table), over_time, quantiles in zip(
        tables.items(), axes[::2], axes[1::2], strict=True
    ):
        over_time.axhspan(-1.645, 1.645, color=style.BLUE, alpha=0.1, linewidth=0)
        style.dots(over_time, table.index, table["residual"])
        style.title(over_time, f"Residuals of {draws_in(fit).window.called(name)}")
        style.date_axis(over_time, *marks(draws_in(fit).window))
        expected = scipy.stats.norm.ppf((np.arange(len(table)) + 0.5) / len(table))
        quantiles.axline((0, 0), slope=1, color=style.BLUE, linewidth=1)
        style.dots(quantiles, expected, np.sort(table["residual"]))
        style.title(quantiles, "Q-Q plot: the same, against normal quantiles")
    return figure


def change_since_reopening(fit: Fit, rate: str) -> np.ndarray:
    values = flattened(tree_in(fit)["posterior"][rate])
    return values - values[:, [draws_in(fit).window.reopen_day]]


def rates(fit: Fit) -> Figure:
    draws = draws_in(fit).some
    model, about, found = draws.model, draws.model.about, curves_of(draws)
    own = [name for name in model.network.rates if name in found]
    shown = about.shown_rates or (*own[:1], REPRODUCTION, *own[1:])
    shown += (TRANSMISSION,) if TRANSMISSION in found and TRANSMISSION not in shown else ()
    # Each curve with the level that is worth a line.
    curves = [(about.label(name), found[name], _LEVELS.get(name)) for name in shown]
    for name in model.network.learnt.keys() & model.levers if draws.window.reopened else ():
        # The data inform a learnt rate's changes far better than its level.
        label = f"{name.replace('_', ' ').capitalize()} less its value on reopening"
        curves.insert(2, (label, change_since_reopening(fit, name), 0))
    figure, axes = style.panels(len(curves), height=2.7)
    for (label, values, level), ax in zip(curves, axes, strict=True):
        style.bands(ax, draws.window.table.index, values, model.labels)
        if level is not None:
            ax.axhline(level, color=style.INK, linewidth=0.8)
        style.title(ax, label)
        style.date_axis(ax, *marks(draws.window))
    return figure


def prior_and_posterior(fit: Fit) -> Figure:
    names, about = scalar_parameters(fit), about_of(fit)
    figure, axes = style.panels(len(names), columns=3 if len(names) <= 6 else 4, height=1.7)
    for name, ax in zip(names, axes, strict=True):
        samples = [flattened(tree_in(fit)[group][name]) for group in ("prior", "posterior")]
        positive = min(values.min() for values in samples) > 0
        samples = [np.log10(values) if positive else values for values in samples]
        for values, colour, label in zip(
            samples, (style.GREY, style.BLUE), ("Prior", "Posterior"), strict=True
        ):
            heights, edges = np.histogram(values, 24, tuple(np.quantile(values, [0.002, 0.998])))
            ax.stairs(
                heights / heights.max(), edges, fill=True, color=colour, alpha=0.55, label=label
            )
        ax.xaxis.set_major_locator(MaxNLocator(4))
        if positive:
            ax.xaxis.set_major_formatter(_from_log)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        style.title(ax, about.label(name), 9.5)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def _from_log(power: float, _: object) -> str:
    return style.compact(float(f"{10**power:.2g}"))


def reporting_figure(fit: Fit) -> Figure | None:
    draws = draws_in(fit).some
    window = draws.window
    panels: list[Callable[[Draws, Axes], None]] = [_infections] * draws.model.shows_infections
    panels += [_tests] * (TESTS in window.table)
    panels += [partial(_secondary, name) for name in window.reporting.secondary]
    dated = len(panels)
    panels += [partial(_weekdays, name) for name in window.reporting.weekday]
    if not panels:
        return None
    figure, axes = style.panels(len(panels), height=2.6)
    for index, (draw, ax) in enumerate(zip(panels, axes, strict=True)):
        draw(draws, ax)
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


def _secondary(name: str, draws: Draws, ax: Axes) -> None:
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
