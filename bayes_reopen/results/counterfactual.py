"""The result of a counterfactual."""

import html
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._intervals import quantiles_for
from bayes_reopen._words import number
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.results.draw_groups import Attributes, attributes, curves_group, effects_group
from bayes_reopen.results.fit import Fit, draws_in, warning
from bayes_reopen.scenarios.baselines import Baseline
from bayes_reopen.scenarios.counterfactual import ARMS


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """An outbreak simulated in two arms: as it was fitted, and under a scenario."""

    label: str
    """The scenario in a few words, such as "reopening 14 days later"."""
    answer: str
    """The scenario's effect in a few sentences."""
    estimates: pd.DataFrame
    """A row for each effect, such as `cases_averted`, with its mean and quantiles."""
    paths: xr.Dataset
    """Each series, rate and compartment, by arm, path, date and any group."""
    fit: Fit
    """The fit that the paths were simulated from."""
    baseline: Baseline | None = None
    """What transmission does without the policy, or None if that is immaterial.

    It stays as it was ("held"), or goes on changing by chance as it did before ("trend").
    """
    _effects: Arrays = field(default_factory=dict)  # each of `estimates`, with a value a path

    @property
    def table(self) -> pd.DataFrame:
        """The median and interval of each curve in each arm, with a row for each date."""
        quantiles = quantiles_for(self.fit.interval)
        has_gaps = any(curves.isnull().any() for curves in self.paths.values())
        # Skipping missing values is many times slower, even where there are none.
        bands = self.paths.quantile(list(quantiles.values()), "path", skipna=has_gaps)
        bands = bands.assign_coords(quantile=list(quantiles))
        for name in draws_in(self.fit).totals:  # the curves that are running totals
            # The Langevin equation's noise can make a small daily flow negative.
            date_axis = bands[name].get_axis_num("date")
            never_falling = np.maximum.accumulate(bands[name].to_numpy(), date_axis)
            bands[name] = bands[name].copy(data=never_falling)
        return bands.to_dataarray("series").to_series().unstack("quantile").reset_index()

    @property
    def compartments(self) -> xr.Dataset:
        """The compartments among `paths`, under the names that `Fit.compartments` has."""
        keys = draws_in(self.fit).compartment_keys
        return xr.Dataset({name: self.paths[key] for name, key in keys.items()})

    @property
    def inference_data(self) -> xr.DataTree:
        """The draws for ArviZ, with the attributes `units` and `cumulative` on each variable.

        `posterior` has the effects by chain and draw. `factual` and `counterfactual` have each
        arm's curves by chain, draw, date and any group.
        """
        about = {name: self._effect_attributes(name) for name in self._effects}
        groups = {"posterior": effects_group(self._effects, about, self.fit)}
        for arm in ARMS:
            groups[arm] = curves_group(self.paths.sel(arm=arm, drop=True), self.fit)
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = {"scenario": self.label, "until": str(self.paths.indexes["date"][-1].date())}
        if self.baseline:
            tree.attrs["baseline"] = self.baseline
        return tree

    def _effect_attributes(self, name: str) -> Attributes:
        series, averted, suffix = name.partition("_averted")
        if not averted:  # a peak
            return attributes(name.replace("_", " ").capitalize(), "people", cumulative=False)
        noun = draws_in(self.fit).window.called(series)
        units = f"% of factual {noun}" if suffix == "_pct" else noun
        return attributes(f"Factual minus counterfactual {noun}", units, cumulative=True)

    def __repr__(self) -> str:
        """Show the answer, after any warning about the fit."""
        return "\n".join([*warning(self.fit), self.answer])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.estimates.to_html(float_format=number)}"
