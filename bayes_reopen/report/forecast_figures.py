"""Fan charts of a forecast: of each series, and of one series in each region."""

import dataclasses

import numpy as np
import pandas as pd

from bayes_reopen._intervals import band_keys, percent
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import SIGNALS
from bayes_reopen.observation.periods import filled
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.curves import Curve, CurvePanel, Reports, SmallPanel, band_of
from bayes_reopen.report.region_figures import region_grid, short_names
from bayes_reopen.results.fit import draws_in
from bayes_reopen.results.forecast import Forecast

_WEEKS_SHOWN = 16
_INNER_LEVEL = 0.5


def is_a_level(series: str) -> bool:
    """Return whether a series is reported as it stands, and not as new events each week.

    That holds for hospital occupancy, and for signals: series that are no counts, like wastewater.
    """
    return series == "hospitalized" or series in SIGNALS


def heading(window: Window, series: str) -> str:
    """Return the title of a series' forecast."""
    if is_a_level(series):
        return About().label(series)  # the label that all models share
    return f"New {window.called(series)} per week"


def total_table(result: Forecast) -> pd.DataFrame:
    """Return a forecast's table for all of its regions together."""
    return dataclasses.replace(result, regions=None).table


def fan_chart(result: Forecast) -> Chart:
    """Return a panel for each series, with the latest weeks' reports and the forecast."""
    window = draws_in(result.fit).window
    panels = []
    for series, rows in total_table(result).groupby("series", sort=False):
        past = _past_weeks(str(series), _total_reports(result, str(series)), rows)
        fan = _fan(past, rows, result.fit.interval)
        panels.append(CurvePanel(heading(window, str(series)), [fan], [Reports(past)]))
    return Chart(panels, height=3.6)


def region_fans(result: Forecast, series: str) -> Chart:
    """Return a small panel of one series for each region."""
    window = draws_in(result.fit).window
    table = result.table.query("series == @series")
    span = pd.date_range(end=table["week_ending"].max(), periods=7 * _WEEKS_SHOWN)
    panels = []
    for region, title in short_names(list(table["region"].unique())).items():
        rows = table[table["region"] == region]
        past = _past_weeks(series, window.by_group[series][region], rows)
        fan = _fan(past, rows, result.fit.interval)
        panels.append(SmallPanel(title, [fan], [Reports(past[span[0] :])], span=span))
    return region_grid(panels)


def _total_reports(result: Forecast, series: str) -> pd.Series:
    """Return the reports of the regions that are in the forecast's total."""
    window = draws_in(result.fit).window
    if result.regions is None:
        return window.table[series]
    regions = result.regions.xs(series, level="series").index.unique("region")
    with_gaps = window.by_group[series][regions]
    by_region = pd.DataFrame(filled(with_gaps.to_numpy()), with_gaps.index)
    return by_region.mean(axis=1) if series in SIGNALS else by_region.sum(axis=1)


def _past_weeks(series: str, reports: pd.Series, forecast: pd.DataFrame) -> pd.Series:
    """Return the reports of the last whole weeks before a forecast's first."""
    daily = pd.Series(filled(reports.to_numpy(float)), reports.index)
    last_week_ending = pd.Timestamp(forecast["week_ending"].iloc[0]) - pd.Timedelta(days=7)
    weekly = daily[:last_week_ending][::-7].sort_index()
    if not is_a_level(series):
        weekly = weekly.diff().dropna()  # from running totals to new events
    return weekly[-_WEEKS_SHOWN:]


def _fan(past: pd.Series, forecast: pd.DataFrame, level: float) -> Curve:
    """Return the forecast's bands, which open out from the last report."""

    def band(level: float) -> np.ndarray:
        return np.insert(band_of(forecast, band_keys(level)), 0, past.iloc[-1], axis=1)

    dates = pd.to_datetime([past.index[-1], *forecast["week_ending"]])
    if level <= _INNER_LEVEL:
        return Curve(dates, band(level), label=f"Median, with its {percent(level)} interval")
    label = f"Median, with {percent(_INNER_LEVEL)} and {percent(level)} intervals"
    return Curve(dates, band(level), label=label, inner=band(_INNER_LEVEL))
