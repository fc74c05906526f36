"""The people in each compartment over time, as fitted or under a scenario."""

import pandas as pd

from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.curves import Curve, CurvePanel
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.report.scenario_figures import factual_label, scenario_label
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.counterfactual import ARMS


def fitted_compartments(fit: Fit) -> Chart:
    """Return a panel for each compartment, with its median and band. Groups are added up."""
    draws = draws_in(fit).some  # as many as fit in memory
    dates = draws.window.table.index
    curves = {
        name: [Curve(dates, style.spread(in_all(people), fit.interval))]
        for name, people in draws.compartments.items()
    }
    return _chart(draws, curves)


def scenario_compartments(result: Counterfactual) -> Chart:
    """Return the same panels, both as fitted and under a scenario (its two arms)."""
    draws = draws_in(result.fit)
    compartments = result.compartments
    dates = pd.DatetimeIndex(compartments["date"])
    curves = {}
    for name, people in compartments.items():
        factual, changed = (
            style.spread(in_all(people.sel(arm=arm).to_numpy()), result.fit.interval)
            for arm in ARMS
        )
        label = scenario_label(result.label, result.baseline)
        curves[str(name)] = [
            Curve(dates, factual, label=factual_label(dates, draws.window.end), is_context=True),
            Curve(dates, changed, style.ORANGE, label, linestyle="--"),
        ]
    return _chart(draws, curves)


def _chart(draws: Posterior, curves: dict[str, list[Curve]]) -> Chart:
    panels = [
        CurvePanel(draws.model.about.label(name), curves[name], marks=marks(draws.window))
        for name in draws.compartment_keys
    ]
    return Chart(panels, columns=2 if len(panels) <= 4 else 3, height=2.1)
