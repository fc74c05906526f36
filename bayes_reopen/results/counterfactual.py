"""The result of a counterfactual."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._words import number
from bayes_reopen.results.fit import Fit, draws_in, warning
from bayes_reopen.scenarios.baselines import Baseline


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """`paths` has each series, rate and compartment by arm, path, date and any group.

    `baseline` is "held" or "trend", or None for a scenario that depends on neither.
    """

    label: str
    answer: str
    estimates: pd.DataFrame
    paths: xr.Dataset
    fit: Fit
    baseline: Baseline | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The median and 90% interval of each curve in each arm, a row a date."""
        bands = self.paths.quantile([0.05, 0.5, 0.95], "path").assign_coords(
            quantile=["q05", "q50", "q95"]
        )
        for name in draws_in(self.fit).totals:
            # The Langevin equation's noise can make a small daily flow negative.
            never_falling = np.maximum.accumulate(
                bands[name].to_numpy(), bands[name].get_axis_num("date")
            )
            bands[name] = bands[name].copy(data=never_falling)
        return bands.to_dataarray("series").to_series().unstack("quantile").reset_index()

    @property
    def compartments(self) -> xr.Dataset:
        """The compartments among `paths`, under the names that `Fit.compartments` has."""
        names = draws_in(self.fit).compartment_keys
        return xr.Dataset({name: self.paths[key] for name, key in names.items()})

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.estimates.to_html(float_format=number)}"
