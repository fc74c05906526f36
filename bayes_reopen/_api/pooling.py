"""The public function that pools separate regions' fits."""

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real

from bayes_reopen._arguments import require, require_list
from bayes_reopen.catalogue.lookup import find_model, is_built_in
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About
from bayes_reopen.pooling.first_stage import (
    LogDensity,
    RegionDraws,
    draws_of_region,
    natural_scale,
    require_comparable,
)
from bayes_reopen.pooling.pooled import Pooled, pool_draws
from bayes_reopen.pooling.scales import LINEAR, LOG
from bayes_reopen.results.fit import Fit

_SCALES = {"linear": LINEAR, "log": LOG}


def pool(
    fits: Sequence[Fit] | Mapping[str, Fit],
    estimate: str | None = None,
    *,
    scale: str = "auto",
    spread_scale: float | None = None,
    log_prior: LogDensity | None = None,
    seed: int = 0,
) -> Pooled:
    """Pool one estimate over regions that were fitted apart, by a hierarchical model.

    Nothing is refitted: each region's draws are reweighted, with the prior of its own fit divided
    out (Lunn et al., 2013). A warning names any region whose draws cannot support that.

    Args:
        fits: Fits of one model to one region each, as a list or as a dict by region.
        estimate: The parameter or derived estimate to pool. The default is `attributable_pct` if
            the fits have it, and otherwise their first derived estimate.
        scale: The scale on which the regions' values are normal: "linear", "log", or "auto" for
            one on which the estimate has no bounds.
        spread_scale: The scale of the half-normal prior on the standard deviation between regions.
            The default is twice the standard deviation of the regions' separate estimates, with
            their uncertainty added.
        log_prior: A function that gives the log density of the estimate's prior in the separate
            fits, in its own unit. By default a parameter has the prior that it was fitted with,
            and a derived estimate has one that is flat on `scale`.
        seed: The seed of the draws.

    Returns:
        The mean, the spread between regions, each region's shrunken estimate, and the prediction
        for a new region. `plot` draws it as a forest plot.

    Example:
        >>> fits = [br.fit("qsir", state) for state in ("Arizona", "Nevada", "Utah")]
        >>> print(br.pool(fits).answer)
    """
    if isinstance(fits, Mapping):
        require_list("pool", "fits", list(fits.values()), Fit, "a list or a dict of fits")
    else:
        require_list("pool", "fits", fits, Fit, "a list or a dict of fits")
    require("pool", "estimate", estimate, str | None, "an estimate's name")
    require("pool", "seed", seed, int, "a whole number")
    if seed < 0:
        raise InputError(f"`seed` is {seed}. Give 0 or more.")
    if scale not in ("auto", *_SCALES):
        raise InputError(f"`scale` is {scale!r}. Choose from auto, {', '.join(_SCALES)}.")
    if spread_scale is not None and not (
        isinstance(spread_scale, Real) and 0 < spread_scale < math.inf
    ):
        raise InputError(f"`spread_scale` is {spread_scale!r}. Give a positive number.")
    if log_prior is not None and not callable(log_prior):
        raise InputError("`log_prior` must be a function, such as scipy.stats.norm(0, 1).logpdf.")

    if isinstance(fits, Mapping):
        regions = [draws_of_region(fit, estimate, str(name)) for name, fit in fits.items()]
    else:
        regions = [draws_of_region(fit, estimate) for fit in fits]
    pooled = pool_regions(regions, scale, spread_scale, log_prior, seed)
    for warning in pooled.warnings:
        warnings.warn(warning, stacklevel=2)
    return pooled


def pool_regions(
    regions: Sequence[RegionDraws],
    scale: str = "auto",
    spread_scale: float | None = None,
    log_prior: LogDensity | None = None,
    seed: int = 0,
) -> Pooled:
    """Pool draws that are already taken from their fits, so that the fits need not be in memory."""
    require_comparable(regions)
    model = regions[0].model
    about = find_model(model).about if is_built_in(model) else About()
    return pool_draws(
        regions,
        natural_scale(regions) if scale == "auto" else _SCALES[scale],
        about.label(regions[0].estimate),
        log_prior=log_prior,
        spread_scale=spread_scale,
        seed=seed,
    )
