"""The result of a forecast.

A forecast hub collects many teams' forecasts in the hubverse format, as 23 standard quantiles. It
takes them in rounds, one for each date of submission.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._intervals import quantiles_for
from bayes_reopen.errors import InputError, option
from bayes_reopen.results.draw_groups import attributes, by_chain, units_of
from bayes_reopen.results.fit import Fit, draws_in, warning
from bayes_reopen.results.hubs import hubverse
from bayes_reopen.results.hubs.submissions import submission
from bayes_reopen.results.hubs.trajectories import draws_by_location


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The reports that a fit predicts for the weeks after its data."""

    quantiles: pd.DataFrame
    """The 23 standard quantiles of each series and horizon. For many regions, of their sum."""
    fit: Fit
    """The fit that made the forecast."""
    regions: pd.DataFrame | None = None
    """The same quantiles for each region, or None for a fit of one region."""
    paths: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The draws behind the quantiles of each series, as (path, week, region)."""

    @property
    def table(self) -> pd.DataFrame:
        """New counts each week, in each region: the median, and the 50%, 90% and fit's intervals.

        A quantile that lies between two of the standard ones is interpolated.
        """
        # `quantiles_for` adds the ends of the 90% interval to those of any level.
        wanted = quantiles_for(0.5) | quantiles_for(self.fit.interval)
        rows = self.quantiles if self.regions is None else self.regions
        probabilities = rows.columns.to_numpy(float)
        columns = {
            name: [np.interp(wanted[name], probabilities, row) for row in rows.to_numpy()]
            for name in sorted(wanted, key=wanted.__getitem__)
        }
        return pd.DataFrame(columns, rows.index).reset_index()

    @property
    def inference_data(self) -> xr.DataTree:
        """The draws for ArviZ, with the attributes `units` and `cumulative` on each variable.

        `posterior` has each series' weekly reports by chain, draw, date and any region. A week's
        date is its last day.
        """
        draws = draws_in(self.fit)
        dates = pd.to_datetime(sorted(self.quantiles.index.unique("week_ending")))
        weeks = xr.Dataset(coords={"date": dates, "region": list(draws.window.regions)})
        for series, values in self.paths.items():
            units = units_of(series, draws)
            if series in draws.totals:  # a running total, which is forecast as its weekly rise
                units += " per week"
            label = f"Reported {draws.window.called(series)}"
            about = attributes(label, units, cumulative=False)
            weeks[series] = (("path", "date", "region"), values, about)
        if not draws.window.is_panel:
            weeks = weeks.isel(region=0, drop=True)
        return xr.DataTree.from_dict({"posterior": by_chain(weeks, self.fit)})

    def hubverse(self, location: str | None = None) -> pd.DataFrame:
        """Return the hubverse quantile table. `location` defaults to the FIPS code or the name."""
        return hubverse.general(self._by_location(location), draws_in(self.fit).window)

    def for_hub(
        self,
        tasks: str | Path,
        targets: Mapping[str, str] | None = None,
        location: str | None = None,
    ) -> tuple[str, pd.DataFrame]:
        """Return the round's id, and the quantiles and samples that a hub's tasks.json allows.

        `targets` names the hub's target of each series, and `location` a single region's code.
        """
        window = draws_in(self.fit).window
        draws = draws_by_location(
            self.paths,
            sorted(self.quantiles.index.unique("week_ending")),
            window,
            list(self._codes(location).values()),
            nation_code="US" if hubverse.is_the_whole_us(window) else None,
        )
        return submission(draws, window, Path(tasks), targets or {})

    def _codes(self, location: str | None) -> dict[str, str]:
        codes = hubverse.codes_of(draws_in(self.fit).window)
        if location and len(codes) > 1:
            raise InputError(
                f"{option('location')} names one region, and this fit has several. Leave it out."
            )
        return dict.fromkeys(codes, location) if location else codes

    def _by_location(self, location: str | None) -> pd.DataFrame:
        codes = self._codes(location)
        if self.regions is None:
            # There is one region, whose code becomes the first level of the index.
            by_location = dict.fromkeys(codes.values(), self.quantiles)
            return pd.concat(by_location, names=["location"])
        by_code = self.regions.rename(index=codes, level="region")
        return by_code.rename_axis(index={"region": "location"})

    def __repr__(self) -> str:
        """Show the table, after any warning about the fit."""
        return "\n".join([*warning(self.fit), self.table.to_string(index=False)])
