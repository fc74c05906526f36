"""Normal stand-ins for the reports' likelihood and for the heavy-tailed innovations.

A report becomes a normal observation of its log mean, as in a generalised linear model. Its
gradient and curvature are averaged over the uncertainty of that log mean, and not taken at a mode
(Opper and Archambeau, 2009). That removes the bias that a mode has among zeros and small counts.

A report's grade runs from usual to outlier, as in `joint/noise.py`. An innovation is one week's
shock to a trend. EM is the expectation-maximisation algorithm.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from bayes_reopen.joint import noise as counts
from bayes_reopen.joint.data.panel import Reports
from bayes_reopen.joint.model import LEAST_MEAN, relative_variance
from bayes_reopen.joint.parameters import Noise
from bayes_reopen.modelling.growth import FREEDOM

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(5)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
_LEAST_PRECISION = 1e-5
_LARGEST_RESIDUAL = 2.0  # of a working report from its log mean, which limits the next step
_FIRST_RELATIVE_VARIANCE = 0.04  # a noise of 20%, until it has been estimated
_WIDEST_INNOVATION_SD = 4.0  # a wider one would force short steps where the t is at its peak

# Student's t with unit variance, as a mixture of normals with these variances.
_MIXED_VARIANCES = np.geomspace(0.08, 3000, 20)
# They are inverse gamma, and the grid is even in the log. So each point's weight is, up to a
# constant, that density times its variance.
_MIXING_LOG_WEIGHTS = -FREEDOM / 2 * np.log(_MIXED_VARIANCES) - (FREEDOM / 2 - 1) / _MIXED_VARIANCES


class Belief(NamedTuple):
    """The posterior mean and sd of the log of each report's mean."""

    mean: Float[np.ndarray, "block region period"]
    sd: Float[np.ndarray, "block region period"]


class Expectations(NamedTuple):
    """Each report's log likelihood, its slope and minus its second derivative, over a belief."""

    log_likelihood: Float[np.ndarray, "block region period"]
    slope: Float[np.ndarray, "block region period"]
    curvature: Float[np.ndarray, "block region period"]


class WorkingReports(NamedTuple):
    """Normal observations of the log means. A missing one has no precision."""

    response: Float[np.ndarray, "block region report"]
    precision: Float[np.ndarray, "block region report"]

    def towards(self, other: "WorkingReports", share: float) -> "WorkingReports":
        """Move part of the way to other observations, in the normal's natural parameters."""
        kept = (1 - share) * self.precision
        taken = share * other.precision
        precision = kept + taken
        weighted = kept * self.response + taken * other.response
        return WorkingReports(weighted / np.where(precision > 0, precision, 1), precision)


def first_working_reports(reports: Reports) -> WorkingReports:
    """Return the logs of the counts themselves, for want of a fitted path."""
    count = reports.count + 0.5
    return WorkingReports(np.log(count), reports.observed / (1 / count + _FIRST_RELATIVE_VARIANCE))


def expectations(reports: Reports, noise: Noise, belief: Belief) -> Expectations:
    """Average by Gauss-Hermite quadrature. Stein's identity gives the two derivatives."""
    log_mean = belief.mean + np.multiply.outer(_NODES, belief.sd)
    mean = np.exp(log_mean) + LEAST_MEAN
    variance = relative_variance(reports, noise, mean)
    logs = counts.log_probability(reports.count, mean, variance, noise.outliers) * reports.observed
    return Expectations(
        log_likelihood=np.tensordot(_NODE_WEIGHTS, logs, 1),
        slope=np.tensordot(_NODE_WEIGHTS * _NODES, logs, 1) / belief.sd,
        curvature=np.tensordot(_NODE_WEIGHTS * (1 - _NODES**2), logs, 1) / belief.sd**2,
    )


def reweighted_precision(
    reports: Reports, noise: Noise, belief: Belief
) -> Float[np.ndarray, "block region period"]:
    """Return EM's weight of each report: the Fisher information of the grades that it may have."""
    mean = np.exp(belief.mean) + LEAST_MEAN
    variance = relative_variance(reports, noise, mean)
    by_grade = counts.log_probability_by_grade(reports.count, mean, variance, noise.outliers)
    information = 1 / (1 / mean + counts.grade_variances(variance))
    weight = (special.softmax(by_grade, axis=0) * information).sum(axis=0)
    # The floor on the mean flattens the slope of its log by this factor.
    return weight * (1 - LEAST_MEAN / mean) ** 2


def working_reports(reports: Reports, noise: Noise, belief: Belief) -> WorkingReports:
    """Return normal observations with the likelihood's slope, and where possible its curvature.

    An outlier's curvature is zero or negative, which would make the next step too long. So the
    precision is at least half of EM's weight, whose steps never overshoot.
    """
    expected = expectations(reports, noise, belief)
    precision = np.maximum(expected.curvature, reweighted_precision(reports, noise, belief) / 2)
    precision = np.maximum(precision, np.abs(expected.slope) / _LARGEST_RESIDUAL + _LEAST_PRECISION)
    return WorkingReports(belief.mean + expected.slope / precision, precision * reports.observed)


class _Mixture(NamedTuple):
    """An innovation's posterior under Student's t: a normal for each variance of the mixture."""

    data_precision: Float[np.ndarray, "block unit width"]
    weights: Float[np.ndarray, "block unit width component"]
    means: Float[np.ndarray, "block unit width component"]
    variances: Float[np.ndarray, "block unit width component"]


def _posterior_under_t(sds: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> _Mixture:
    """Replace each innovation's normal prior by Student's t, given its posterior under that."""
    # What the data alone say of each innovation, as a normal's natural parameters.
    data_precision = np.maximum(1 / variance - 1, 0) / sds**2
    data_score = (mean / variance / sds)[..., None]
    # For each variance of the mixture: the share of it that the data leave, and their evidence.
    kept = 1 / (1 + _MIXED_VARIANCES * data_precision[..., None])
    variances = _MIXED_VARIANCES * kept
    log_evidence = (np.log(kept) + data_score**2 * variances) / 2
    weights = special.softmax(_MIXING_LOG_WEIGHTS + log_evidence, axis=-1)
    return _Mixture(data_precision, weights, data_score * variances, variances)


def innovation_sds(
    sds: Float[np.ndarray, "block unit width"],
    mean: Float[np.ndarray, "block unit width"],
    variance: Float[np.ndarray, "block unit width"],
) -> Float[np.ndarray, "block unit width"]:
    """Return the sds of normal priors that shrink each innovation as far as Student's t would.

    `mean` and `variance` are the posterior's under the present `sds`, in units of those. With no
    data the result is 1, and with exact data it is EM's weight for a t.
    """
    posterior = _posterior_under_t(sds, mean, variance)
    weighted = posterior.weights * posterior.variances
    return np.sqrt(weighted.sum(axis=-1) / (weighted / _MIXED_VARIANCES).sum(axis=-1))


def wide_innovation_sds(
    sds: Float[np.ndarray, "block unit width"],
    mean: Float[np.ndarray, "block unit width"],
    variance: Float[np.ndarray, "block unit width"],
) -> Float[np.ndarray, "block unit width"]:
    """Return the same, widened to give each innovation the variance that it has under Student's t.

    Where a jump in the reports may or may not be a shock to growth, the posterior has a long tail
    or a second mode. A sampler's steps must be long enough to cross it.
    """
    posterior = _posterior_under_t(sds, mean, variance)
    centre = np.vecdot(posterior.weights, posterior.means)
    spread = np.vecdot(posterior.weights, posterior.variances + posterior.means**2) - centre**2
    prior_precision = np.maximum(1 / spread - posterior.data_precision, _WIDEST_INNOVATION_SD**-2)
    return np.maximum(prior_precision**-0.5, innovation_sds(sds, mean, variance))
