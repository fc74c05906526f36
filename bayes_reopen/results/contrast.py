"""The result of comparing two scenarios of one fit."""

import html
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_reopen._words import number
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.draw_groups import attributes, curves_group, effects_group
from bayes_reopen.results.fit import draws_in, warning


@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """The outbreak under scenario `a` minus that under scenario `b`, path by path."""

    answer: str
    """The difference in a few sentences."""
    estimates: pd.DataFrame
    """The difference in each total on the last date, as a count and as a percentage of `b`'s.

    Each has its mean and quantiles, and `probability_fewer`, the probability that it is negative.
    """
    a: Counterfactual
    """The first scenario."""
    b: Counterfactual
    """The scenario that is subtracted."""
    _differences: Arrays  # each of `estimates`, with a value a path

    @property
    def inference_data(self) -> xr.DataTree:
        """The draws for ArviZ, with the attributes `units` and `cumulative` on each variable.

        `posterior` has the differences in the totals by chain and draw. `difference` has those in
        every curve by chain, draw, date and any group.
        """
        fit = self.a.fit
        about = {}
        for name in self._differences:
            series, _, suffix = name.rpartition("_difference")
            noun = draws_in(fit).window.called(series)
            units = f"% of {noun} under b" if suffix == "_pct" else noun
            about[name] = attributes(f"Difference in {noun}, a minus b", units, cumulative=True)
        under_a = self.a.paths.sel(arm="counterfactual", drop=True)
        under_b = self.b.paths.sel(arm="counterfactual", drop=True)
        groups = {
            "posterior": effects_group(self._differences, about, fit),
            "difference": curves_group(under_a - under_b, fit),
        }
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = {"a": self.a.label, "b": self.b.label}
        return tree

    def __repr__(self) -> str:
        """Show the answer, after any warning about the fit."""
        return "\n".join([*warning(self.a.fit), self.answer])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.estimates.to_html(float_format=number)}"
