"""The result of a counterfactual."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._intervals import quantiles_for
from bayes_reopen._words import number
from bayes_reopen.results.fit import Fit, draws_in, warning
from bayes_reopen.scenarios.baselines import Baseline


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
    """What transmission does without the policy: "held", "trend", or None if it is immaterial."""

    @property
    def table(self) -> pd.DataFrame:
        """The median and interval of each curve in each arm, with a row for each date."""
        quantiles = quantiles_for(self.fit.interval)
        bands = self.paths.quantile(list(quantiles.values()), "path")
        bands = bands.assign_coords(quantile=list(quantiles))
        for name in draws_in(self.fit).totals:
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

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.estimates.to_html(float_format=number)}"
