"""The QSIR paper's figures, redrawn with posterior bands. Each has a panel for each state."""

import datetime as dt

import xarray as xr

import bayes_reopen as br
from bayes_reopen.catalogue.qsir.flows import removed_counts
from bayes_reopen.report import style
from bayes_reopen.results.fit import draws_in
from scripts.small_multiples import band, count_axes, panels, save

# The steep changes of the first weeks would flatten what follows the reopening.
_AFTER_THE_RISE = {"date": slice("2020-04-15", None)}
# The colour, label and line style of the paths as fitted, and of those under the scenario.
_ARMS = {
    "factual": (style.BLUE, "With reopening", "-"),
    "counterfactual": (style.ORANGE, "No reopening, held baseline", "--"),
}


def active(compartments: xr.Dataset) -> xr.DataArray:
    """Return the paper's active infections, I + T."""
    return compartments["infectious"] + compartments["quarantined"]


def reopening(fit: br.Fit) -> dt.date | None:
    """Return the date on which the fitted state reopened."""
    return draws_in(fit).window.reopen


def active_and_removed(fits: dict[str, br.Fit]) -> None:
    """Draw Figure 1, and the first column of Figures 2 and S1 to S3."""
    figure, axes = panels(fits, columns=3, height=2.0)
    for state, fit in fits.items():
        ax = axes[state]
        window = draws_in(fit).window
        compartments = fit.compartments
        removed = removed_counts(window)
        band(ax, active(compartments), style.BLUE, "Active, I + T")
        band(ax, compartments["removed"], style.GREEN, "Recovered or dead, R")
        dates = window.table.index[::3]
        style.dots(ax, dates, (window.filled("cases") - removed)[::3], "Reported active")
        style.dots(ax, dates, removed[::3], "Reported recovered or dead", style.GREY)
        count_axes(ax, window.reopen)
    save(figure, "qsir-active")


def both_arms(
    results: dict[str, br.Counterfactual], curves: dict[str, xr.DataArray], name: str, label: str
) -> None:
    """Draw one curve of each state with and without its reopening."""
    figure, axes = panels(curves, columns=3, height=1.9)
    for state, values in curves.items():
        for arm, look in _ARMS.items():
            band(axes[state], values.sel(arm=arm), *look)
        style.date_axis(axes[state], (reopening(results[state].fit), ""))
        axes[state].yaxis.set_major_formatter(style.compact)
    save(figure, name, label)


def covid_spread(result: br.Counterfactual) -> xr.DataArray:
    """Return the paper's Cp = β·S/N / (Q + γ + δ) along each path."""
    paths = result.paths
    draws = draws_in(result.fit).take(paths.sizes["path"])
    contact = xr.DataArray(draws.params["contact_rate"], dims="path")
    exits = draws.params["recovery_rate"] + draws.params["quarantine_exit_rate"]
    infecting = contact * paths["susceptible"] / draws.window.population
    return infecting / (paths["quarantine_strength"] + xr.DataArray(exits, dims="path"))


def scenarios(results: dict[str, br.Counterfactual]) -> None:
    """Draw the other columns of Figures 2 and S1 to S3, and Figure S8."""
    strengths = {state: result.paths["quarantine_strength"] for state, result in results.items()}
    both_arms(results, strengths, "qsir-strength", "Quarantine strength Q(t), per day")
    changes = {
        state: strength.sel(_AFTER_THE_RISE) - strength.sel(date=str(reopening(results[state].fit)))
        for state, strength in strengths.items()
    }
    both_arms(results, changes, "qsir-states", "Q(t) less its value on the reopening day")
    infections = {state: active(result.compartments) for state, result in results.items()}
    both_arms(results, infections, "qsir-no-reopening", "Active infections, I + T")
    spreads = {
        state: covid_spread(result).sel(_AFTER_THE_RISE) for state, result in results.items()
    }
    both_arms(results, spreads, "qsir-spread", "The paper's Cp(t)")
