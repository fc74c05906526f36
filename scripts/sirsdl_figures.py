"""The SIR-SD-L paper's figures, redrawn with posterior bands. Most have a panel for each county."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

import bayes_reopen as br
from bayes_reopen.catalogue.sirsdl.questions import smoothed_new_cases
from bayes_reopen.checks.residuals import predictive_totals
from bayes_reopen.report import style
from bayes_reopen.results.fit import draws_in
from scripts.small_multiples import band, count_axes, panels, save

Fits = dict[str, br.Fit]
_COLUMNS = 4
_HEIGHT = 1.6
_PATHS = 200
# The paper's red, yellow and green, told apart by shape as well as by safe colours.
POLICIES = {
    "red": ("Red: strict", style.BLUE, "s"),
    "yellow": ("Yellow: mild", style.ORANGE, "^"),
    "green": ("Green: no mandate", style.PURPLE, "o"),
}


def _predicted_total(ax: Axes, fit: br.Fit, series: str, colour: str, label: str) -> pd.Series:
    """Draw a total's predictive band, and return its reports."""
    totals = predictive_totals(fit, series)
    style.band(ax, totals.index, totals[["q05", "q50", "q95"]].T.to_numpy(), colour, label)
    return totals["reported"]


def lockdown_models(with_fear: Fits, plain: Fits) -> None:
    """Draw Figure 2, or with all of the counties, Figure 7."""
    columns = 2 if len(with_fear) <= _COLUMNS else _COLUMNS
    figure, axes = panels(with_fear, columns, _HEIGHT * _COLUMNS / columns)
    for county, ax in axes.items():
        _predicted_total(ax, plain[county], "cases", style.ORANGE, "SIR")
        reported = _predicted_total(ax, with_fear[county], "cases", style.BLUE, "SIR-SD")
        style.dots(ax, reported.index, reported)
        count_axes(ax, None)
    save(figure, "sirsdl-lockdown", "Total cases")


def totals(fits: Fits, series: str) -> None:
    """Draw one series of Figure 3."""
    figure, axes = panels(fits, _COLUMNS, _HEIGHT)
    for county, ax in axes.items():
        reported = _predicted_total(ax, fits[county], series, style.BLUE, "SIR-SD-L")
        style.dots(ax, reported.index, reported)
        count_axes(ax, draws_in(fits[county]).window.reopen)
    save(figure, f"sirsdl-{series}", f"Total {series}")


def hidden_states(fits: Fits) -> None:
    """Draw the compartments that no series reports, as shares of the population."""
    shown = {
        "locked_down": (style.GREEN, "In lockdown H"),
        "susceptible": (style.BLUE, "Susceptible S"),
        "infectious": (style.ORANGE, "Infectious I"),
    }
    figure, axes = panels(fits, _COLUMNS, _HEIGHT)
    for county, ax in axes.items():
        window = draws_in(fits[county]).window
        percent = 100 * fits[county].compartments / window.population
        for name, look in shown.items():
            band(ax, percent[name], *look)
        ax.set(yscale="log", ylim=(0.003, 100), yticks=[0.01, 0.1, 1, 10, 100])
        ax.yaxis.set_major_formatter(style.compact)
        ax.yaxis.set_minor_formatter(NullFormatter())
        style.date_axis(ax, (window.reopen, ""))
    save(figure, "sirsdl-hidden", "% of the population")


def two_phase_rule(fits: Fits) -> None:
    """Draw Figures 5a and 8."""
    figure, axes = panels(fits, _COLUMNS, _HEIGHT)
    for county, ax in axes.items():
        window = draws_in(fits[county]).window
        reported = pd.Series(window.filled("cases"), window.table.index)
        fitted = fits[county].posterior["cases"]
        mean = ((fitted - fitted.shift(date=14)) / 14).dropna("date")
        band(ax, mean, style.BLUE, "SIR-SD-L")
        ax.plot(smoothed_new_cases(reported), color=style.INK, linewidth=1, label="Reported")
        for first, last in br.two_phase_rule(reported).runs:
            span = pd.to_datetime([first, last])
            ax.axvspan(*span, color=style.GREEN, alpha=0.25, linewidth=0, label="Downward run")
        count_axes(ax, window.reopen)
    save(figure, "sirsdl-rule", "New cases a day, mean of the last 14 days")


def other_dates(fits: Fits) -> None:
    """Draw Figures 5b and 6."""
    figure, axes = panels(fits, _COLUMNS, _HEIGHT)
    colours = (style.GREY, style.BLUE, style.ORANGE, style.GREEN)
    for county, ax in axes.items():
        cases = br.scenarios(fits[county], ["dates"], paths=_PATHS)["dates"]["cases"]
        for scenario, colour in zip(cases["scenario"].to_numpy(), colours, strict=False):
            label = scenario.partition(" (")[0]  # the rule's date differs by county
            style.band(ax, cases["date"], cases.sel(scenario=scenario).to_numpy(), colour, label)
        count_axes(ax, draws_in(fits[county]).window.reopen)
    save(figure, "sirsdl-dates", "Total cases")


def resurgence(ratios: xr.DataArray, policies: pd.Series) -> None:
    """Draw Figure 4 from the ratios' quantiles, by `ratio`, `quantile` and `county`."""
    figure, axes = style.panels(3, columns=3, height=3.6)
    for policy, (label, colour, marker) in POLICIES.items():
        chosen = ratios.sel(county=list(policies.index[policies == policy]))
        y = np.log(chosen.sel(ratio="pir").to_numpy())
        for ax, name in zip(axes, ("par", "slr", "hsr"), strict=True):
            x = chosen.sel(ratio=name).to_numpy()
            # The rows are the 5% quantile, the median and the 95% quantile.
            errors = {"xerr": np.diff(x, axis=0), "yerr": np.diff(y, axis=0)}
            look = {"color": colour, "markersize": 5, "elinewidth": 0.7, "label": label}
            ax.errorbar(x[1], y[1], **errors, fmt=marker, **look)
            ax.set_xlabel(name.upper())
            ax.axhline(0, color=style.GREY, linewidth=0.6)
    axes[-1].set_xscale("log")  # for HSR
    save(figure, "sirsdl-resurgence", "log PIR")
