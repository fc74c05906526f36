"""Extrapolates a growth rate from weekly counts.

The growth process of `modelling.growth` is fitted to those weeks, along with its mean. There is no
feedback from incidence, which so few weeks could not estimate.

The method is importance sampling. A particle is one draw of the hyperparameters from their prior.
Given those, and with normal innovations, the model is linear and Gaussian. So a Kalman filter gives
each particle's weight, and its posterior of the state: log incidence, the trend and the mean.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen._priors import parse
from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling import growth

LEVEL_SD = 20.0  # a vague prior for the first log count
_WEEKS = 26  # of history
_PARTICLES = 4096
_PRIORS = {
    "scale": "LogNormal(log(0.035), 1)",  # of the joint model's three terms together
    "weeks": growth.WEEKS_PRIOR,
    "lasting_share": growth.SHARE_PRIOR,
    "noise": growth.NOISE_PRIOR,
    "mean_sd": "LogNormal(log(0.02), 1)",  # so growth is expected to last only if it was steady
    # A window opens as an outbreak takes off, at a growth that is not one of the process's.
    "onset": "Normal(0, 0.1)",
    "onset_weeks": "LogNormal(0, 0.7)",
}
_IN_UNITS_OF_GROWTH = ("scale", "mean_sd", "onset")
_LEVEL, _TREND, _MEAN = range(3)  # the entries of the state


class Belief(NamedTuple):
    """Each particle's normal posterior of the last week's state, and its marginal likelihood."""

    mean: Float[np.ndarray, "particle 3"]
    covariance: Float[np.ndarray, "particle 3 3"]
    log_likelihood: Float[np.ndarray, " particle"]


def future_growth(
    counts: Float[np.ndarray, " past_week"],
    weeks: float,
    size: int,
    rng: np.random.Generator,
    scale: float = 1.0,
) -> Float[np.ndarray, "week draw"]:
    """Draw `size` paths of the daily growth rate, for more than `weeks` after these weekly counts.

    `scale` multiplies the priors of growth.
    """
    prior = _prior_draws(rng, scale)
    process = growth.Process(prior.scale, prior.weeks, prior.lasting_share)

    # The observations are log counts, less the fading growth of the outbreak's onset.
    positive_counts = counts[-_WEEKS:, None] + 0.5
    onset = prior.onset * np.exp(-np.arange(len(positive_counts))[:, None] / prior.onset_weeks)
    logs = np.log(positive_counts) - 7 * onset.cumsum(axis=0)
    belief = filtered(process, prior.mean_sd, logs, 1 / positive_counts + prior.noise**2)

    # Choose particles by their weights, draw each one's trend and mean, and run the process on.
    weights = np.exp(belief.log_likelihood - belief.log_likelihood.max())
    chosen = rng.choice(_PARTICLES, size, p=weights / weights.sum())
    variances, axes = np.linalg.eigh(belief.covariance[chosen])
    along_axes = np.sqrt(variances.clip(0)) * rng.standard_normal(variances.shape)
    state = belief.mean[chosen] + np.matvec(axes, along_axes)
    process = growth.Process._make(np.array(process)[:, chosen])
    return state[:, _MEAN] + process.continued(state[:, _TREND], int(weeks) + 2, rng)


def _prior_draws(rng: np.random.Generator, scale: float) -> Values:
    samplers = {"LogNormal": rng.lognormal, "Normal": rng.normal, "Beta": rng.beta}
    draws = {}
    for name, text in _PRIORS.items():
        family, (first, second) = parse(text)
        factor = scale if name in _IN_UNITS_OF_GROWTH else 1.0
        draws[name] = factor * samplers[str(family)](first, second, _PARTICLES)  # type: ignore[operator]
    return Values(draws)


def filtered(
    process: growth.Process,
    mean_sd: Float[np.ndarray, " particle"],
    logs: Float[np.ndarray, "week particle"],
    variances: Float[np.ndarray, "week particle"],
) -> Belief:
    """Run the Kalman filter over weekly log counts, whose noise has these `variances`."""
    rho = np.exp(-1 / process.weeks)
    share = process.lasting_share
    # A week moves the state by this matrix, and adds one innovation times `loading`.
    move = np.tile(np.eye(3), (len(rho), 1, 1))
    move[:, _LEVEL, _TREND] = 7 * rho
    move[:, _LEVEL, _MEAN] = 7
    move[:, _TREND, _TREND] = rho
    loading = np.zeros((len(rho), 3))

    mean = np.zeros((len(rho), 3))
    covariance = np.zeros((len(rho), 3, 3))
    covariance[:, _LEVEL, _LEVEL] = LEVEL_SD**2
    covariance[:, _MEAN, _MEAN] = mean_sd**2
    log_likelihood = np.zeros(len(rho))
    predicted = share  # as in `Process.coefficients`
    for log_count, noise_variance in zip(logs, variances, strict=True):
        sd = np.sqrt(predicted + 1 - share)
        loading[:, _LEVEL] = 7 * process.scale * sd
        loading[:, _TREND] = process.scale * predicted / sd
        predicted = rho**2 * predicted * (1 - share) / sd**2 + share * (1 - rho**2)
        mean = np.matvec(move, mean)
        covariance = move @ covariance @ move.mT + loading[:, :, None] * loading[:, None]

        surprise = log_count - mean[:, _LEVEL]
        variance = covariance[:, _LEVEL, _LEVEL] + noise_variance
        gain = covariance[:, _LEVEL] / variance[:, None]
        mean = mean + gain * surprise[:, None]
        covariance = covariance - gain[:, :, None] * covariance[:, None, _LEVEL]
        log_likelihood -= (np.log(2 * np.pi * variance) + surprise**2 / variance) / 2
    return Belief(mean, covariance, log_likelihood)
