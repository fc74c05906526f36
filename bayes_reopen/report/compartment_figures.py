"""The people in each compartment over time, as fitted or under a scenario."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.report.scenario_figures import factual_label, scenario_label
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.counterfactual import ARMS


def fitted_compartments(fit: Fit) -> Figure:
    """Return a panel for each compartment, with its median and 90% band. Groups are added up."""
    draws = draws_in(fit).some
    figure, axes = _panels(draws)
    for name, people in draws.compartments.items():
        style.band(axes[name], draws.window.table.index, style.spread(in_all(people)), style.BLUE)
    _label(draws, axes)
    return figure


def scenario_compartments(result: Counterfactual) -> Figure:
    """Return the same panels with both arms of a scenario."""
    draws = draws_in(result.fit)
    figure, axes = _panels(draws)
    compartments = result.compartments
    dates = pd.DatetimeIndex(compartments["date"])
    for name, ax in axes.items():
        factual, changed = (in_all(compartments[name].sel(arm=arm).to_numpy()) for arm in ARMS)
        style.band(ax, dates, style.spread(factual), style.BLUE, factual_label(draws, dates))
        label = scenario_label(result.label, result.baseline)
        style.band(ax, dates, style.spread(changed), style.ORANGE, label, linestyle="--")
    _label(draws, axes)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper left", ncols=2, frameon=False, fontsize=9)
    return figure


def _panels(draws: Posterior) -> tuple[Figure, dict[str, Axes]]:
    names = list(draws.compartment_keys)
    figure, axes = style.panels(len(names), columns=2 if len(names) <= 4 else 3, height=2.1)
    return figure, dict(zip(names, axes, strict=True))


def _label(draws: Posterior, axes: dict[str, Axes]) -> None:
    for name, ax in axes.items():
        style.title(ax, draws.model.about.label(name))
        style.date_axis(ax, *marks(draws.window))
        style.count_axis(ax)
        ax.set_ylim(top=1.05 * ax.get_ylim()[1])  # a level line would lie on the panel's edge
