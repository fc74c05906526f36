"""Checks a fit's priors: the prior predictive band, and sensitivity by power-scaling."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._intervals import quantiles_for
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.predictive import as_curve, prior_densities
from bayes_reopen.results import record
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.sampling.convergence import array_stats

_LOWER_POWER = 0.99
_UPPER_POWER = 1.01


def prior_band(fit: Fit) -> pd.DataFrame:
    """Return the main series' daily quantiles under the prior, beside what was reported."""
    draws = draws_in(fit)
    main = draws.model.main
    prior_params = record.saved_parameters(tree_in(fit), draws.model, "prior")
    prior_draws = kind_of(draws.model).prior_draws(draws, prior_params)
    curves = in_all(prior_draws.curves[main.series])
    solved_curves = curves[np.isfinite(curves).all(1)]
    quantiles = quantiles_for(0.5) | quantiles_for(fit.interval)
    band = np.quantile(solved_curves, list(quantiles.values()), axis=0)

    table = draws.window.table
    # A survey counts positives `out_of` those tested, but its curve is of the whole population.
    reported = as_curve(main, draws.window) if main.out_of else table[main.series]
    return pd.DataFrame(band.T, table.index, list(quantiles)).assign(reported=reported)


def prior_sensitivity(fit: Fit) -> pd.Series:
    """Return how far the main estimate's distribution moves when a prior is raised to a power.

    There is a value for all priors together, and one for each.
    """
    tree = tree_in(fit)
    main_estimate, *_ = fit.summary["derived"]  # a fit lists it first
    answer = record.flattened(tree["posterior"][record.variable(main_estimate)])
    if "log_prior" in tree.children:
        densities = tree["log_prior"].data_vars
        log_priors = {str(name): record.flattened(values) for name, values in densities.items()}
    else:  # an early release did not save them
        log_priors = prior_densities(draws_in(fit))
    log_priors = {"all priors": np.sum(list(log_priors.values()), axis=0)} | log_priors
    distances = {name: _power_scaling(answer, values) for name, values in log_priors.items()}
    return pd.Series(distances, name="sensitivity")


def _power_scaling(
    answer: Float[np.ndarray, " draw"], log_prior: Float[np.ndarray, " draw"]
) -> float:
    """Return ArviZ's power-scaling sensitivity, from importance weights on the draws."""
    if not (np.ptp(log_prior) and np.ptp(answer)):  # one of them is constant
        return 0.0

    def weights_at(power: float) -> Float[np.ndarray, "1 draw"]:
        # Powers so near 1 need no Pareto smoothing, which fails on resampled draws.
        weights = np.exp((power - 1) * (log_prior - log_prior.mean()))
        return weights[None] / weights.sum()

    sensitivity = array_stats().power_scale_sense(
        answer[None], weights_at(_LOWER_POWER), weights_at(_UPPER_POWER), _LOWER_POWER, _UPPER_POWER
    )
    return float(sensitivity)
