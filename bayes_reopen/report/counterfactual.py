"""A counterfactual with its answer in words."""

import datetime as dt
import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._words import number, spoken
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report.sentences import effect
from bayes_reopen.results.fit import Fit, draws_in, flagged, warning
from bayes_reopen.scenarios.counterfactual import paired_paths


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """`paths` has each series and rate by arm, path, date and any group."""

    label: str
    answer: str
    estimates: pd.DataFrame
    paths: xr.Dataset
    fit: Fit

    @property
    def table(self) -> pd.DataFrame:
        """The median and 90% interval of each curve in each arm, a row a date."""
        bands = self.paths.quantile([0.05, 0.5, 0.95], "path").assign_coords(
            quantile=["q05", "q50", "q95"]
        )
        return bands.to_dataarray("series").to_series().unstack("quantile").reset_index()

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.estimates.to_html(float_format=number)}"


def counterfactual_of(
    fit: Fit,
    scenario: Scenario,
    until: dt.date | None = None,
    engine: Engine = "sde",
    paths: int | None = None,
    seed: int | None = None,
) -> Counterfactual:
    draws, seed = draws_in(fit), fit.summary["settings"]["seed"] if seed is None else seed
    experiment, estimates, curves = paired_paths(draws, scenario, until, engine, paths, seed)
    window = draws.window
    effects = [
        effect(
            window.called(name.removesuffix("_averted")), estimates[name], estimates[f"{name}_pct"]
        )
        for name in estimates
        if name.endswith("_averted")
        and (name != f"{INFECTIONS}_averted" or name == next(iter(estimates)))
    ]
    answer = (
        f"With {experiment.label}, {window.place} would have had "
        f"{' and '.join(effects)} by {spoken(experiment.until)}."
    )
    table = pd.DataFrame(estimates).T.rename_axis("estimate")
    if not np.isfinite(table.to_numpy()).all():
        answer = f"UNDEFINED: some paths cannot be simulated, so try a milder scenario. {answer}"
    return Counterfactual(experiment.label, flagged(answer, fit.converged), table, curves, fit)
