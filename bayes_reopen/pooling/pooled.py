"""The result of pooling regions, with its answer and its warnings."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._intervals import Interval, percent, quantiles_for, summarise
from bayes_reopen._words import counted, in_words, number
from bayes_reopen.pooling.first_stage import LogDensity, RegionDraws, on_scale
from bayes_reopen.pooling.hierarchy import (
    N_EXTREME_DRAWS,
    Hierarchy,
    Support,
    default_spread_scale,
    fit_hierarchy,
)
from bayes_reopen.pooling.scales import Scale

_N_DRAWS = 4000
# Beyond these limits a region's draws cannot support the result. `_problem` says why.
_LEAST_EFFECTIVE_DRAWS = 100
_MOST_EXTREME_WEIGHT = 0.05
_MOST_TIED_SHARE = 0.05
_FEW_REGIONS = 5
_MOST_NAMED = 8  # regions in one warning


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """One estimate pooled over regions by a hierarchical model, as `pool` returns it.

    Attributes:
        estimate: The name of the estimate that was pooled.
        label: Its description.
        scale: The name of the scale on which the regions' values are taken to be normal.
        estimates: The mean, median and 90% interval of the rows `mean`, `spread` and
            `new_region`. The spread is the standard deviation between regions on `scale`. The
            other two are in the estimate's own unit.
        regions: A row for each region, with its shrunken estimate in `mean`, `q05`, `q50` and
            `q95`, and that of its own fit in `separate_q05`, `separate_q50` and `separate_q95`.
            `effective_draws` counts its draws after reweighting, and `problem` says why they
            cannot support the result, if so.
        posterior: The draws of `mean`, `spread`, `new_region` and `shrunken`, for ArviZ.
        warnings: The reasons not to rely on the result.
        notes: The assumptions behind it.
        interval: The probability of the intervals in the answer and the figure, which is that of
            the first fit. If it is not 90%, the tables also have columns such as `q2.5`.
    """

    estimate: str
    label: str
    scale: str
    estimates: pd.DataFrame
    regions: pd.DataFrame
    posterior: xr.Dataset
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    interval: float

    @property
    def answer(self) -> str:
        """The pooled mean, the spread between regions and the prediction for a new region."""
        mean = self.estimates.loc["mean"]
        spread = self.estimates.loc["spread"]
        new_region = self.estimates.loc["new_region"]
        level = percent(self.interval)
        return (
            f"{self.label}: the pooled mean of {len(self.regions)} regions is {number(mean.q50)} "
            f"({level} interval {_range(mean)}). The standard deviation between regions is "
            f"{number(spread.q50)} ({_range(spread)}) on the {self.scale} scale. A new region "
            f"has a {level} prediction interval of {_range(new_region)}."
        )

    def __repr__(self) -> str:
        """Show the warnings, the answer and the notes."""
        return "\n".join([*self.warnings, self.answer, *self.notes])

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in repr(self).splitlines())
        return paragraphs + self.regions.to_html(float_format=number)


def _range(estimate: pd.Series) -> str:
    interval = Interval.of(estimate.to_dict())
    return f"{number(interval.low)} to {number(interval.high)}"


def pool_draws(
    regions: Sequence[RegionDraws],
    scale: Scale,
    label: str,
    *,
    log_prior: LogDensity | None = None,
    spread_scale: float | None = None,
    seed: int = 0,
) -> Pooled:
    """Fit the hierarchical model to the regions' draws, and summarise it in their own unit."""
    first_stages = [on_scale(region, scale, log_prior) for region in regions]
    spread_scale = spread_scale or default_spread_scale(first_stages)
    hierarchy = fit_hierarchy(first_stages, spread_scale, _N_DRAWS, np.random.default_rng(seed))

    population = {
        "mean": scale.back(hierarchy.mean),
        "spread": hierarchy.spread,
        "new_region": scale.back(hierarchy.new_region),
    }
    level = regions[0].interval
    estimates = pd.DataFrame(
        {name: summarise(values, level) for name, values in population.items()}
    ).T
    table = _table_of_regions(regions, hierarchy, scale, level)
    posterior = xr.Dataset(
        {name: ("draw", values) for name, values in population.items()}
        | {"shrunken": (("draw", "region"), scale.back(hierarchy.regions))},
        {"draw": np.arange(_N_DRAWS), "region": list(table.index)},
    )
    has_prior = log_prior is not None or regions[0].log_prior is not None
    return Pooled(
        estimate=regions[0].estimate,
        label=label,
        scale=scale.name,
        estimates=estimates.rename_axis("estimate"),
        regions=table,
        posterior=posterior.expand_dims(chain=[0]),
        warnings=_warnings(table),
        notes=_notes(len(regions), scale, spread_scale, has_prior),
        interval=level,
    )


def _table_of_regions(
    regions: Sequence[RegionDraws], hierarchy: Hierarchy, scale: Scale, level: float
) -> pd.DataFrame:
    rows = []
    for region, shrunken, support in zip(
        regions, hierarchy.regions.T, hierarchy.support, strict=True
    ):
        separate = summarise(region.values, level)
        rows.append(
            {
                "region": region.region,
                **summarise(scale.back(shrunken), level),
                **{f"separate_{name}": separate[name] for name in quantiles_for(level)},
                "effective_draws": support.effective_draws,
                "problem": _problem(region, support),
            }
        )
    return pd.DataFrame(rows).set_index("region")


def _problem(region: RegionDraws, support: Support) -> str:
    """Return why a region's draws cannot support the pooled result, with the remedy."""
    _, repeats = np.unique(region.values, return_counts=True)
    if not region.converged:
        return "the fit did not converge. Refit with a larger budget."
    if support.effective_draws < _LEAST_EFFECTIVE_DRAWS:
        return (
            f"fewer than {_LEAST_EFFECTIVE_DRAWS} effective draws are left after reweighting. "
            "Refit with more draws, or with a wider prior."
        )
    if support.extreme_weight > _MOST_EXTREME_WEIGHT:
        return (
            f"over {_MOST_EXTREME_WEIGHT:.0%} of the weight is on the {N_EXTREME_DRAWS} most "
            "extreme draws, so the value may lie beyond them. Refit with more draws, or with a "
            "wider prior."
        )
    if repeats.max() > _MOST_TIED_SHARE * len(region.values):
        return (
            f"over {_MOST_TIED_SHARE:.0%} of the draws have the same value, which a normal "
            "distribution cannot describe. Pool another estimate."
        )
    return ""


def _warnings(table: pd.DataFrame) -> tuple[str, ...]:
    """Return a sentence for each kind of problem, naming the regions that have it."""
    warnings = []
    for problem, rows in table[table["problem"] != ""].groupby("problem", sort=False):
        names = list(rows.index[:_MOST_NAMED])
        if len(rows) > _MOST_NAMED:
            names.append(counted(len(rows) - _MOST_NAMED, "other region"))
        warnings.append(f"The pooled result may be unreliable. In {in_words(names)}, {problem}")
    return tuple(warnings)


def _notes(n_regions: int, scale: Scale, spread_scale: float, has_prior: bool) -> tuple[str, ...]:
    notes = [
        "The regions' errors are assumed to be independent. A bias that they share, such as a wave "
        "that reached them all, is not reduced by pooling."
    ]
    if not has_prior:
        notes.append(
            "This estimate has no prior of its own, so its prior was taken to be flat on the "
            f"{scale.name} scale. Any pull of the separate fits' priors remains in the result."
        )
    if n_regions < _FEW_REGIONS:
        notes.append(
            f"With only {n_regions} regions, the intervals depend on the prior of the spread, "
            f"HalfNormal({number(spread_scale)})."
        )
    return tuple(notes)
