"""A fit against its data, its rates over time, and how infections become reports."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float
from matplotlib.axes import Axes

from bayes_reopen._intervals import band_keys, band_probabilities
from bayes_reopen._words import unindexed
from bayes_reopen.answers.labels import about_of, series_in_words
from bayes_reopen.checks.residuals import predictive_totals, residuals
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.modelling.draws import REPRODUCTION, Draws, in_all
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE, TESTS
from bayes_reopen.observation.reporting import daily_tests
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing, Panel
from bayes_reopen.report.charts.curves import Curve, CurvePanel, Mark, Reports, band_of
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened
from bayes_reopen.scenarios.estimands import curves_of

_MOST_RESIDUAL_ROWS = 4
_REFERENCE_VALUES = {REPRODUCTION: 1, "r_from_growth": 1, "growth_rate": 0, TRANSMISSION: 1}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def marks(window: Window) -> list[Mark]:
    """Return the dates to mark on one region's curves. A panel's policies have too many."""
    spells = () if window.is_panel else window.policies
    policies = [(spell.start, spell.policy) for spell in spells]
    return [(window.lockdown, "lockdown"), (window.reopen, "reopening"), *policies]


def predictive(fit: Fit) -> Chart:
    """Return each series' reports in their predictive band, both per day and in total."""
    draws = draws_in(fit)
    window = draws.window
    keys = band_keys(fit.interval)
    running_totals = [observed.series for observed in draws.model.observed if observed.cumulative]

    def panel(title: str, table: pd.DataFrame) -> CurvePanel:
        model = Curve(table.index, band_of(table, keys), label="Model")
        return CurvePanel(title, [model], [Reports(table["reported"])], marks(window))

    panels = []
    for series, table in residuals(fit).items():
        if series not in running_totals:
            panels.append(panel(about_of(fit).label(series), table))
            continue
        title = f"New {window.called(series)} per day"
        if table["days"].median() > 1:
            title += " (mean of each period)"
        panels.append(panel(title, table[["reported", *keys]].div(table["days"], axis=0)))
        panels.append(panel(f"Total {window.called(series)}", predictive_totals(fit, series)))
    return Chart(panels, columns=2 if len(panels) <= 4 else 3, height=2.8)


def residual_plots(fit: Fit) -> Chart:
    """Return each series' quantile residuals over time, and against normal quantiles."""
    window = draws_in(fit).window
    tables = residuals(fit)
    if len(tables) > _MOST_RESIDUAL_ROWS:  # many groups are pooled by series
        pooled = pd.concat(tables).rename(index=unindexed, level=0)
        by_series = pooled.groupby(level=0, sort=False)
        tables = {str(series): rows.droplevel(0) for series, rows in by_series}
    _, _, upper_probability = band_probabilities(fit.interval)
    expected_size = scipy.stats.norm.ppf(upper_probability)

    def over_time(values: pd.Series, ax: Axes) -> None:
        colour = style.themed(style.BLUE)
        ax.axhspan(-expected_size, expected_size, color=colour, alpha=0.1, linewidth=0)
        style.dots(ax, values.index, values, label=None)
        style.date_axis(ax, *marks(window))

    panels = []
    for series, table in tables.items():
        name = series_in_words(window, series)
        panels.append(Drawing(f"Residuals of {name}", partial(over_time, table["residual"])))
        panels.append(Drawing(f"Normal Q-Q plot for {name}", partial(_q_q, table["residual"])))
    return Chart(panels, height=2.4)


def _q_q(values: pd.Series, ax: Axes) -> None:
    expected = scipy.stats.norm.ppf((np.arange(len(values)) + 0.5) / len(values))
    ax.axline((0, 0), slope=1, color=style.themed(style.BLUE), linewidth=1)
    style.dots(ax, expected, np.sort(values), label=None)


def rates(fit: Fit) -> Chart:
    """Return the model's rates and the reproduction number over time."""
    draws = draws_in(fit).some  # as many as fit in memory
    model = draws.model
    curves = curves_of(draws)
    varying = [name for name in model.network.rates if name in curves]
    default_order = (*varying[:1], REPRODUCTION, *varying[1:])  # R is in the top row
    shown = list(model.about.shown_rates or default_order)
    if TRANSMISSION in curves and TRANSMISSION not in shown:
        shown.append(TRANSMISSION)
    panels = [
        rate_panel(fit, model.about.label(name), curves[name], _REFERENCE_VALUES.get(name))
        for name in shown
    ]
    if draws.window.reopened:
        # The data inform a learnt rate's changes far better than its level. So each one that
        # reopening acts on (a lever) gets a panel of its change, just below the top row.
        for name in model.network.learnt.keys() & model.levers:
            title = f"Change in {name.replace('_', ' ')} since reopening"
            change = change_since_reopening(fit, name)
            panels.insert(2, rate_panel(fit, title, change, reference=0))
    return Chart(panels, height=2.7)


def change_since_reopening(fit: Fit, rate: str) -> Float[np.ndarray, "draw day"]:
    """Return a rate less its value on the day of reopening."""
    values = flattened(tree_in(fit)["posterior"][rate])
    return values - values[:, [draws_in(fit).window.reopen_day]]


def rate_panel(
    fit: Fit, title: str, values: Float[np.ndarray, "draw day *group"], reference: float | None
) -> Panel:
    """Return a rate with its band, for each group if there are a few. Many get medians alone."""
    draws = draws_in(fit)
    window = draws.window
    dates = window.table.index
    if values.ndim == 2:
        curves = [Curve(dates, style.spread(values, fit.interval))]
    elif has_few_groups(draws.model.labels):
        curves = [
            Curve(dates, style.spread(values[..., group], fit.interval), style.LINES[group], label)
            for group, label in enumerate(draws.model.labels)
        ]
    else:
        return Drawing(title, partial(_medians, window, np.median(values, axis=0), reference))
    return CurvePanel(title, curves, (), marks(window), reference, is_count=False)


def has_few_groups(labels: Sequence[str]) -> bool:
    """Return whether each group or region can have a colour and a band of its own."""
    return len(labels) <= len(style.LINES)


def _medians(
    window: Window, medians: Float[np.ndarray, "day group"], reference: float | None, ax: Axes
) -> None:
    style.line(ax, window.table.index, medians, style.BLUE, alpha=0.35, linewidth=0.8)
    if reference is not None:
        style.reference_line(ax, reference)
    style.date_axis(ax, *marks(window))


def reporting(fit: Fit) -> Chart | None:
    """Return whichever the fit has of infections, tests, secondary series and weekday effects."""
    draws = draws_in(fit).some
    window = draws.window
    panels: list[Panel] = []
    if draws.model.shows_infections:
        panels.append(_infections(draws, fit.interval))
    if TESTS in window.table:
        panels.append(_tests(window))
    panels += [_secondary(draws, series, fit.interval) for series in window.reporting.secondary]
    for series in window.reporting.weekday:
        title = f"Reports of {series} by weekday, relative to the mean"
        panels.append(Drawing(title, partial(_weekdays, draws, series, fit.interval)))
    return Chart(panels, height=2.6, legend="each") if panels else None


def _infections(draws: Draws, level: float) -> CurvePanel:
    main = draws.model.main
    dates = draws.window.table.index[1:]  # day 0 has only the starting state
    infections = style.spread(in_all(draws.infections)[:, 1:], level)
    curves = [Curve(dates, infections, style.ORANGE, "Infections")]
    title = "Infections per day"
    if main.cumulative:
        reports = style.spread(in_all(draws.daily[main.series])[:, 1:], level)
        curves.append(Curve(dates, reports, style.BLUE, "Reports", is_context=True))
        if main.found is None:  # the model has no share of infections that are detected
            title += " that go on to be reported"
    return CurvePanel(title, curves, (), marks(draws.window))


def _tests(window: Window) -> CurvePanel:
    tests = daily_tests(window.table[TESTS].to_numpy(float))
    curve = Curve(window.table.index, np.tile(tests, (3, 1)), style.GREEN, is_shaded=False)
    use = "adjusted for" if window.reporting.tests else "not adjusted for"
    return CurvePanel(f"Tests per day, smoothed ({use})", [curve], (), marks(window))


def _secondary(draws: Draws, series: str, level: float) -> CurvePanel:
    table = draws.window.table
    title = f"Total {series}" if series in CUMULATIVE else draws.model.about.label(series)
    model = Curve(table.index, style.spread(in_all(draws.curves[series]), level))
    return CurvePanel(title, [model], [Reports(table[series])], marks(draws.window))


def _weekdays(draws: Draws, series: str, level: float, ax: Axes) -> None:
    factors = np.exp(draws.params[f"{series}_weekdays"])
    factors = factors / factors.mean(axis=1, keepdims=True)
    # The factors start on the weekday of the window's first date.
    from_monday = np.roll(factors, draws.window.start.weekday(), axis=1)
    low, median, high = style.spread(from_monday, level)
    errors = [median - low, high - median]
    ax.errorbar(_WEEKDAYS, median, errors, fmt="o", color=style.themed(style.BLUE))
    style.reference_line(ax, 1)
