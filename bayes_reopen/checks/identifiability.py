"""Which parameters the data inform, and whether an answer rests on one that they do not."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened

UNINFORMED_BELOW = 0.25  # a parameter's `contraction`
# At this rank correlation, a parameter accounts for about a quarter of an answer's variance.
_LEAST_CORRELATION = 0.5
_LEAST_DRAWS = 40  # with fewer, chance alone gives such a correlation too often


class Dependence(NamedTuple):
    """An uninformed parameter, and an answer's rank correlation with it over the draws."""

    parameter: str
    correlation: float


def scalar_parameters(fit: Fit) -> list[str]:
    """Return the free scalars, without the noise of series that the region does not report."""
    model = draws_in(fit).model
    reported = tree_in(fit)["observed_data"]
    unreported = [observed.series for observed in model.observed if observed.series not in reported]
    absent = {f"{series}_dispersion" for series in unreported}
    estimates = fit.summary["estimates"]
    return [name for name in model.free if name in estimates and name not in absent]


def contraction(fit: Fit, name: str) -> float:
    """Return 1 − posterior variance / prior variance, which is 0 if the data say nothing.

    The variances of a positive parameter are those of its logarithm.
    """
    prior = flattened(tree_in(fit)["prior"][name])
    posterior = flattened(tree_in(fit)["posterior"][name])
    if prior.min() > 0:
        prior = np.log(prior)
        posterior = np.log(posterior)
    return float(1 - posterior.var() / prior.var())


def uninformed_dependence(
    fit: Fit, draws: Posterior, answer: Float[np.ndarray, " draw"]
) -> Dependence | None:
    """Return the uninformed parameter that the answer follows most closely, if it follows any.

    `answer` has a value for each of `draws`, which are taken from the fit.
    """
    has_priors = "prior" in tree_in(fit).children
    if not has_priors or len(answer) < _LEAST_DRAWS or not np.ptp(answer) > 0:
        return None
    dependences = []
    for name in scalar_parameters(fit):
        values = draws.params[name]
        if np.ptp(values) > 0 and contraction(fit, name) < UNINFORMED_BELOW:
            correlation = pd.Series(answer).rank().corr(pd.Series(values).rank())  # Spearman's
            if abs(correlation) >= _LEAST_CORRELATION:
                dependences.append(Dependence(name, correlation))
    return max(dependences, key=lambda dependence: abs(dependence.correlation), default=None)
