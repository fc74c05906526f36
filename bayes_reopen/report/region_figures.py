"""A panel of regions against its data: all regions together, and each one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen._intervals import band_keys
from bayes_reopen.checks.residuals import residuals
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.draws import REPRODUCTION
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.series import daily_reports
from bayes_reopen.observation.observed import Observed
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.curves import Curve, CurvePanel, Reports, SmallPanel, band_of
from bayes_reopen.report.fit_figures import rate_panel
from bayes_reopen.report.scenario_figures import arms_of, scenario_label
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in

_COLUMNS = 6
_LONGEST_NAME = 20


def short_name(region: str) -> str:
    """Return a region's name without its state or country, and short enough for a small panel."""
    return style.shortened(region.partition(",")[0], _LONGEST_NAME)


def short_names(regions: Sequence[str]) -> dict[str, str]:
    """Return each region's short name, or its whole name if another has the same short one."""
    names = [short_name(region) for region in regions]
    return {
        region: name if names.count(name) == 1 else region
        for region, name in zip(regions, names, strict=True)
    }


def region_grid(panels: Sequence[SmallPanel]) -> Chart:
    """Return a chart with a small panel for each region."""
    height = 1.15 if len(panels) > _COLUMNS else 2.4
    return Chart(panels, _COLUMNS, height, title_size=8, is_dense=True)


def totals_against_data(fit: Fit) -> Chart:
    """Return each series' weekly means over all the regions that report it."""
    draws = draws_in(fit).some  # as many as fit in memory
    panels = [_total_panel(draws, observed, fit.interval) for observed in draws.model.observed]
    return Chart(panels, columns=3 if len(panels) == 3 else 2, height=2.8)


def _total_panel(draws: Posterior, observed: Observed, level: float) -> CurvePanel:
    window = draws.window
    series = observed.series
    reports = daily_reports(window.by_group[series], series)
    is_reported = np.isfinite(reports)
    # The first day of each whole week, counted back so that the last week ends on the last day.
    first_days = np.arange(window.last_day % 7 + 1, window.last_day, 7)
    days_reported = np.add.reduceat(is_reported.any(axis=1), first_days, dtype=int)
    has_reports = days_reported > 0

    def weekly_mean(by_region: np.ndarray) -> np.ndarray:
        """Add up the regions that reported on each day, and return each week's mean.

        A series that is no count, such as wastewater, is averaged over the regions instead.
        """
        daily = np.where(is_reported, by_region, 0).sum(axis=-1)
        if not observed.is_count:
            daily = daily / np.maximum(is_reported.sum(axis=1), 1)
        weekly = np.add.reduceat(daily, first_days, axis=-1)
        return weekly[..., has_reports] / days_reported[has_reports]

    midweeks = window.table.index[first_days[has_reports] + 3]
    model = Curve(midweeks, style.spread(weekly_mean(draws.expected(series)), level), label="Model")
    usual_label = About().label(series)  # which all models share
    title = f"New {window.called(series)} per day" if observed.cumulative else usual_label
    return CurvePanel(title, [model], [Reports(pd.Series(weekly_mean(reports), midweeks))])


def reproduction_numbers(fit: Fit) -> Chart:
    """Return R(t) in each region."""
    draws = draws_in(fit).some
    title = draws.model.about.label(REPRODUCTION)
    return Chart([rate_panel(fit, title, draws.curves[REPRODUCTION], reference=1)], height=2.9)


def regions_against_data(fit: Fit, result: Counterfactual | None = None) -> Chart:
    """Return the main series in each region and, given a `result`, under its scenario too."""
    draws = draws_in(fit)
    window = draws.window
    main = draws.model.main
    keys = band_keys(fit.interval)
    tables = residuals(fit)
    dates = window.table.index
    regions = draws.model.labels
    if result:
        paths = arms_of(result).changed[main.series]  # (path, day, region), under the scenario
        # Differences start on the second date, so a level is cut to match.
        scenario_daily = np.diff(paths, axis=1) if main.cumulative else paths[:, 1:]

    panels = []
    for index, (region, title) in enumerate(short_names(regions).items()):
        table = tables[f"{main.series}[{region}]"]
        # A report is dated at the end of its period, and drawn in the middle.
        middles = table.index - pd.to_timedelta(table["days"] / 2, "D").to_numpy()
        values = table[["reported", *keys]]
        if main.cumulative:
            values = values.div(table["days"], axis=0)
        curves = [Curve(middles, band_of(values, keys), label="Model")]
        if result:
            shown = (dates[1:] >= middles[0]) & (dates[1:] <= table.index[-1])
            band = style.spread(scenario_daily[:, shown, index], fit.interval)
            label = scenario_label(result.label)
            curves.insert(0, Curve(dates[1:][shown], band, style.ORANGE, label, is_context=True))
        reports = Reports(values["reported"].set_axis(middles))
        starts = {spell.start for spell in window.policies if spell.region == region}
        marks = [(start, "") for start in sorted(starts)]
        panels.append(SmallPanel(title, curves, [reports], marks, span=dates))
    return region_grid(panels)
