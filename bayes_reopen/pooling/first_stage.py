"""Takes from each region's fit the little that pooling needs, and checks that the fits agree.

Those separate fits are the first stage of the two-stage model in `hierarchy.py`.
"""

import difflib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen._intervals import DEFAULT_LEVEL
from bayes_reopen._priors import resolve
from bayes_reopen._words import in_words
from bayes_reopen.errors import InputError
from bayes_reopen.pooling.hierarchy import FirstStage
from bayes_reopen.pooling.scales import Scale, scale_between, scale_of_derived
from bayes_reopen.results.fit import Fit, require_posterior, tree_in
from bayes_reopen.results.record import flattened, variable
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

LogDensity = Callable[[Float[np.ndarray, " draw"]], Float[np.ndarray, " draw"]]


class RegionDraws(NamedTuple):
    """One region's draws of one estimate, in the estimate's own unit.

    Attributes:
        region: The region's name.
        model: The name of the model that was fitted.
        estimate: The estimate's name.
        values: The draws.
        log_prior: The log density of a parameter's prior at each draw. A derived estimate has none.
        bounds: The lower and upper bounds of that prior.
        converged: Whether the fit converged.
        interval: The probability of the fit's intervals.
    """

    region: str
    model: str
    estimate: str
    values: Float[np.ndarray, " draw"]
    log_prior: Float[np.ndarray, " draw"] | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    converged: bool = True
    interval: float = DEFAULT_LEVEL


def draws_of_region(fit: Fit, estimate: str | None, region: str | None = None) -> RegionDraws:
    """Return a fit's draws of an estimate, by default of its attributable share or main effect."""
    require_posterior(fit, "posterior to pool")
    summary = fit.summary
    region = region or summary["region"]
    if len(summary["data"].get("places") or ()) > 1:
        raise InputError(
            f"The fit of {region} is of several regions, which it pools already. Pool fits of one "
            "region each."
        )
    if estimate is None:
        estimate = ATTRIBUTABLE if ATTRIBUTABLE in summary["derived"] else summary["derived"][0]

    tree = tree_in(fit)
    posterior = tree["posterior"].data_vars
    scalars = [str(name) for name, values in posterior.items() if values.ndim == 2]  # chain, draw
    if variable(estimate) not in scalars:
        close = difflib.get_close_matches(estimate, scalars, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(scalars)}."
        raise InputError(f"The fit of {region} has no estimate {estimate!r} to pool. {hint}")
    values = flattened(posterior[variable(estimate)]).astype(float)
    draws = RegionDraws(
        region, summary["model"], estimate, values, converged=fit.converged, interval=fit.interval
    )
    if estimate not in summary["priors"]:
        return draws

    prior = resolve(summary["priors"][estimate])
    if isinstance(prior, int | float):
        raise InputError(f"{estimate} is fixed in the fit of {region}. Pool another estimate.")
    lower = float(getattr(prior.support, "lower_bound", -np.inf))
    upper = float(getattr(prior.support, "upper_bound", np.inf))
    return draws._replace(log_prior=np.asarray(prior.log_prob(values)), bounds=(lower, upper))


def require_comparable(regions: Sequence[RegionDraws]) -> None:
    """Refuse too few regions, a region that comes twice, and a mix of models or of estimates."""
    if len(regions) < 2:
        raise InputError(f"Pooling needs the fits of two or more regions, and has {len(regions)}.")
    models = sorted({region.model for region in regions})
    if len(models) > 1:
        raise InputError(f"The fits are of {in_words(models)}. Pool the fits of one model.")
    estimates = sorted({region.estimate for region in regions})
    if len(estimates) > 1:
        raise InputError(
            f"The fits' main estimates differ: {in_words(estimates)}. Name one that they all have."
        )
    name, count = Counter(region.region for region in regions).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} of the fits are of {name}, whose data would count more than once. If they "
            "are different regions, pass a dict of fits by name."
        )


def natural_scale(regions: Sequence[RegionDraws]) -> Scale:
    """Return the scale on which the estimate has no bounds."""
    if regions[0].log_prior is None:
        return scale_of_derived(regions[0].estimate)
    lowers, uppers = zip(*(region.bounds for region in regions), strict=True)
    return scale_between(min(lowers), max(uppers))


def on_scale(region: RegionDraws, scale: Scale, log_prior: LogDensity | None) -> FirstStage:
    """Move a region's draws and prior to the pooling scale, where an unknown prior is flat."""
    densities = region.log_prior if log_prior is None else log_prior(region.values)
    with np.errstate(all="ignore"):  # the values are checked below
        values = scale.forward(region.values)
        log_slopes = scale.log_slope(region.values)
    if not np.isfinite(values).all():
        raise InputError(
            f"Some draws of {region.estimate} in {region.region} are not finite on the "
            f"{scale.name} scale. Choose another `scale`, or leave that region out."
        )
    if np.ptp(values) == 0:
        raise InputError(
            f"Every draw of {region.estimate} in {region.region} is {region.values[0]:g}, so it "
            "has no uncertainty to weigh. Leave that region out, or pool another estimate."
        )
    if densities is None:
        return FirstStage(values, np.zeros_like(values))
    if np.shape(densities) != values.shape or not np.isfinite(densities).all():
        raise InputError(
            f"`log_prior` must give a finite number for each draw, and does not in {region.region}."
        )
    # A change of variable divides the density by the map's slope.
    return FirstStage(values, densities - log_slopes)
