"""A counterfactual's two arms, with the reports.

The factual arm is the paths simulated as fitted, and the changed arm is those under the scenario.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.answers.labels import with_baseline
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.predictive import as_curve
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.curves import Band, Curve, CurvePanel, Reports
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.counterfactual import ARMS
from bayes_reopen.scenarios.families import FACTUAL
from bayes_reopen.scenarios.forward import Arms

_LONGEST_LABEL = 52
_MOST_OTHER_SERIES = 2
# The far end of a scenario's band may stretch the y axis this much, lest it flatten the lines.
_MOST_STRETCH = 2

Paths = Float[np.ndarray, "path day"]


class Scenario(NamedTuple):
    """Simulated arms, with the name that a legend gives the changed one."""

    label: str
    arms: Arms


class _Quantity(NamedTuple):
    """What one panel shows. `band` turns paths of `series` into the scale of `reports`."""

    title: str
    series: str
    band: Callable[[Paths, float], Band]
    reports: pd.Series


def total_band(totals: Paths, level: float) -> Band:
    """Return the band of a running total, which never falls, as in `Counterfactual.table`."""
    return np.maximum.accumulate(style.spread(totals, level), axis=1)


def daily_band(totals: Paths, level: float) -> Band:
    """Return the band of the daily increase in a running total."""
    return style.spread(np.diff(totals, prepend=totals[:, :1]).clip(0), level)


def daily_means(totals: pd.Series) -> pd.Series:
    """Return the mean count per day between two reports, dated in the middle of those days."""
    totals = totals.dropna()
    gaps = totals.index[1:] - totals.index[:-1]
    middles = totals.index[1:] - (gaps - pd.Timedelta(days=1)) / 2
    return pd.Series(np.diff(totals) / gaps.days.to_numpy(), middles)


def factual_label(dates: pd.DatetimeIndex, end_of_fit: dt.date) -> str:
    """Return the name of the arm with no change, which is a projection after the data."""
    if dates[-1].date() > end_of_fit:
        return "Fitted, then projected with no change"
    return FACTUAL


def scenario_label(scenario: str, baseline: str | None = None) -> str:
    """Return a scenario's name for a legend."""
    if len(scenario) > _LONGEST_LABEL:
        scenario = "the scenario"
    return with_baseline(scenario[0].upper() + scenario[1:], baseline)


def split_reports(reports: pd.Series, end_of_fit: dt.date) -> list[Reports]:
    """Return the reports that were fitted and, in grey, those that came later."""
    was_fitted = reports.index <= pd.Timestamp(end_of_fit)
    later = Reports(reports[~was_fitted].dropna(), "Reported after the fit", style.GREY)
    return [Reports(reports[was_fitted].dropna()), later]


def arms_of(result: Counterfactual) -> Arms:
    """Return a counterfactual's paths as plain arrays."""

    def arrays(arm: str) -> dict[str, np.ndarray]:
        return {str(name): paths.sel(arm=arm).to_numpy() for name, paths in result.paths.items()}

    return Arms(*map(arrays, ARMS))


def two_arms(result: Counterfactual) -> Chart:
    """Return the chart of a counterfactual: its outcome, and up to two other reported series."""
    draws = draws_in(result.fit)
    model = draws.model
    occupancies = [
        observed.series
        for observed in model.observed
        if observed.is_count and not observed.cumulative
    ]
    others = [
        series
        for series in dict.fromkeys(["deaths", "hospitalized", *occupancies])
        if series != model.outcome and series in result.paths and series in draws.window.table
    ]
    scenario = Scenario(scenario_label(result.label, result.baseline), arms_of(result))
    return arms_chart(result.fit, scenario, others[:_MOST_OTHER_SERIES])


def arms_chart(
    fit: Fit, scenario: Scenario, others: Sequence[str] = (), second: Scenario | None = None
) -> Chart:
    """Return both arms of the outcome's total and daily count, and of the `others` series.

    A `second` scenario adds its median to the outcome's panels.
    """
    draws = draws_in(fit)
    window = draws.window
    outcome = draws.model.outcome
    dates = pd.date_range(window.start, periods=scenario.arms.factual[outcome].shape[1])
    dated_marks = marks(window)
    if dates[-1].date() > window.end:
        dated_marks.append((window.end, "end of fit"))

    def band(quantity: _Quantity, arm: dict[str, np.ndarray]) -> Band:
        shown = _days_shown(window, quantity.series)
        return quantity.band(in_all(arm[quantity.series]), fit.interval)[:, shown]

    panels = []
    for quantity in _quantities(draws, dates, others):
        shown = _days_shown(window, quantity.series)
        factual = band(quantity, scenario.arms.factual)
        changed = band(quantity, scenario.arms.changed)
        curves = [
            Curve(dates[shown], factual, label=factual_label(dates, window.end), is_context=True),
            Curve(dates[shown], changed, style.ORANGE, scenario.label, linestyle="--"),
        ]
        if second and quantity.series == outcome:
            _, median, _ = band(quantity, second.arms.changed)
            median_only = Curve(
                dates[shown],
                np.tile(median, (3, 1)),  # a band with no width
                style.INK,
                second.label,
                linestyle=":",
                is_shaded=False,
                is_context=True,
            )
            curves.append(median_only)
        reports = split_reports(quantity.reports, window.end)
        panels.append(
            CurvePanel(quantity.title, curves, reports, dated_marks, most_stretch=_MOST_STRETCH)
        )
    return Chart(panels, height=3.0 if others else 3.3)


def _days_shown(window: Window, series: str) -> slice:
    """Return the days on which a series' curves are drawn.

    A panel's model starts some weeks before the first reports. It also leaves out the earliest
    reports of a series with a long delay, so it has no estimate of that series until later.
    """
    first_day = window.lead_days + 1
    if window.is_panel and series in window.by_group:
        has_report = window.by_group[series].notna().any(axis=1)
        first_day = max(first_day, int(has_report.argmax()))
    return slice(first_day, None)


def _quantities(
    draws: Posterior, dates: pd.DatetimeIndex, others: Sequence[str]
) -> list[_Quantity]:
    window = draws.window
    outcome = draws.model.outcome
    reports = pd.concat([window.table, window.later]).reindex(dates, columns=[outcome, *others])
    for observed in draws.model.observed:
        if observed.out_of and observed.series in others:
            # A survey's positives are drawn on the scale of the population.
            reports[observed.series] = pd.Series(as_curve(observed, window), window.table.index)
    per_day = daily_means(reports[outcome])
    if window.is_panel:  # whose regions report on different days
        per_day = per_day.rolling(7, center=True).mean()[::-7]

    quantities = [
        _Quantity(f"Total {window.called(outcome)}", outcome, total_band, reports[outcome]),
        _Quantity(f"New {window.called(outcome)} per day", outcome, daily_band, per_day),
    ]
    for series in others:
        if series in CUMULATIVE:
            quantities.append(_Quantity(f"Total {series}", series, total_band, reports[series]))
        else:
            title = draws.model.about.label(series)
            quantities.append(_Quantity(title, series, style.spread, reports[series]))
    return quantities
