"""The hyperparameters' marginal posterior: its gradient, and its curvature for Newton's method.

The gradient is that of the mixed model's marginal likelihood, with exact determinants. The
curvature is the average information of Gilmour, Thompson and Cullis (1995). For the parameters of
the noise, whose likelihood is not normal, it is the outer product of the reports' gradients.

A term of the random effects is its root, a Cholesky factor, times independent innovations. A noise
ratio is one region's noise over its series' usual noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from bayes_reopen.joint.arrays import Array
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.laplace.coefficients import noise_names, variance_names
from bayes_reopen.joint.laplace.mixed_model import ByTerm, MixedModel
from bayes_reopen.joint.laplace.weights import Belief, expectations
from bayes_reopen.joint.parameters import NOISE_RATIO_SD, noise_of
from bayes_reopen.joint.random_effects import Term, layout_of, terms_of
from bayes_reopen.joint.scalar_priors import ScalarPrior, scalar_prior
from bayes_reopen.joint.specification import JointModel

STEP = 1e-4  # of every finite difference
_LEAST_PRIOR_CURVATURE = 0.25  # a bounded prior's is zero far out in its tails
_MOST_LEVERAGE = 0.9  # keeps 1 / (1 − leverage) finite where a report is fitted exactly


@dataclass(frozen=True)
class HyperSpace:
    """The hyperparameters as one unconstrained vector.

    It has those of the random effects, then those of the noise, and then the log of each series'
    noise ratio in each region.
    """

    model: JointModel

    @cached_property
    def n_variances(self) -> int:
        """The number of hyperparameters of the random effects."""
        return len(variance_names(self.model))

    @cached_property
    def priors(self) -> dict[str, ScalarPrior]:
        """The priors of the named hyperparameters, in the vector's order."""
        names = [*variance_names(self.model), *noise_names(self.model)]
        return {name: scalar_prior(self.model.priors[name]) for name in names}

    @property
    def size(self) -> int:
        """The length of the vector."""
        return len(self.priors) + len(self.model.observed) * len(self.model.labels)

    def ratio_entries(self, series: int) -> slice:
        """Return where one series' log noise ratios lie."""
        first = len(self.priors) + series * len(self.model.labels)
        return slice(first, first + len(self.model.labels))

    def prior_medians(self) -> Float[np.ndarray, " hyper"]:
        """Return the vector at which a search starts."""
        named = [prior.unconstrain(prior.median) for prior in self.priors.values()]
        return np.append(named, np.zeros(self.size - len(named)))

    def site_values(
        self, vector: Float[Array, "... hyper"], xp: ModuleType = np
    ) -> dict[str, Array]:
        """Return the values of the sample sites that the vector holds."""
        values = {
            name: prior.constrain(vector[..., index], xp)
            for index, (name, prior) in enumerate(self.priors.items())
        }
        for index, stream in enumerate(self.model.observed):
            values[f"{stream.series}_noise_ratios"] = xp.exp(vector[..., self.ratio_entries(index)])
        return values

    def values(self, vector: Float[Array, " hyper"], xp: ModuleType = np) -> dict[str, Array]:
        """Return the same, with the fixed parameters too."""
        return {**self.model.fixed, **self.site_values(vector, xp)}

    def terms(
        self, panel: Panel, vector: Float[Array, " hyper"], xp: ModuleType = np
    ) -> list[Term]:
        """Return the random effects' terms at these hyperparameters."""
        layout = layout_of(self.model, panel)
        return terms_of(self.model, panel, layout, self.values(vector, xp), xp)

    def nudged(self, vector: np.ndarray, entries: int | slice) -> Float[np.ndarray, " hyper"]:
        """Return the vector with some entries raised by `STEP`."""
        moved = vector.copy()
        moved[entries] += STEP
        return moved

    def noise_entries(self, series: int) -> list[int | slice]:
        """Return where each parameter of one series' noise lies. The ratios come last."""
        name = self.model.observed[series].series
        own = [f"{name}_{part}" for part in ("dispersion", "clumping", "outliers")]
        named = [index for index, key in enumerate(self.priors) if key in own]
        return [*named, self.ratio_entries(series)]


class NewtonStep(NamedTuple):
    """A step towards the hyperparameters' marginal mode, and their posterior covariance."""

    step: Float[np.ndarray, " hyper"]
    covariance: Float[np.ndarray, "hyper hyper"]


def _in_standard_units(
    term: Term,
    root_slope: Float[np.ndarray, "width width"],
    sds: Float[np.ndarray, "block unit width"],
) -> Float[np.ndarray, "block unit width width"]:
    """Express the derivative L′ of a term's root L in its standardised innovations.

    The term is L·S·z, where z is standard normal and S is the diagonal matrix of `sds`. So L′ acts
    on z as S⁻¹·L⁻¹·L′·S.
    """
    return np.linalg.solve(term.root, root_slope) * sds[..., None, :] / sds[..., None]


def covariance_slopes(
    space: HyperSpace, panel: Panel, vector: np.ndarray, mixed: MixedModel
) -> list[ByTerm]:
    """Differentiate the prior covariance of the standardised innovations.

    Each hyperparameter of the random effects gets the derivatives of the terms that it sets.
    """
    slopes = []
    for index in range(space.n_variances):
        by_term = {}
        moved_terms = space.terms(panel, space.nudged(vector, index))
        for term, moved in zip(mixed.terms, moved_terms, strict=True):
            if not np.array_equal(moved.root, term.root):
                root_slope = (moved.root - term.root) / STEP
                # The covariance is A·Aᵀ with A = I here, so its derivative is A′ + A′ᵀ.
                half = _in_standard_units(term, root_slope, mixed.innovation_sds[term.name])
                by_term[term.name] = half + half.mT
        slopes.append(by_term)
    return slopes


def newton_step(
    space: HyperSpace,
    panel: Panel,
    vector: Float[np.ndarray, " hyper"],
    mixed: MixedModel,
    innovations: ByTerm,
    beliefs: Sequence[Belief],
) -> NewtonStep:
    """Return Newton's step, given the posterior of the innovations and of the log means.

    Let y be the response, V its marginal covariance, and Vⱼ the derivative of V in the
    hyperparameter j. Then uⱼ = Vⱼ·V⁻¹·y is called j's working variate, and the average information
    of j and k is uⱼᵀ·V⁻¹·uₖ / 2.
    """
    score = np.zeros(space.size)
    information = np.zeros((space.size, space.size))
    variances = slice(space.n_variances)

    # A variance's score compares its innovations' posterior second moment with the prior's.
    variates = np.zeros((*mixed.precision.shape, space.n_variances))
    for index, slopes in enumerate(covariance_slopes(space, panel, vector, mixed)):
        for name, slope in slopes.items():
            mean = innovations[name]
            excess = mean @ mean.mT + mixed.innovation_covariances[name] - np.eye(slope.shape[-1])
            score[index] += (slope * excess).sum() / 2
            variates[..., index] += mixed.predict({name: slope @ mean})[..., 0]
    solved_variates = np.zeros((mixed.precision.size, space.n_variances))
    if space.n_variances:
        solved_variates = mixed.solve(variates).reshape(solved_variates.shape)
    flat_variates = variates.reshape(solved_variates.shape)
    information[variances, variances] = flat_variates.T @ solved_variates / 2

    # A report's slope in its log mean is g = residual / σ². So the working variate of a parameter
    # of the noise is (σ²)′·residual / σ² = −σ²·g′, and is zero for a missing report.
    report_scores, slope_changes = _noise_derivatives(space, panel, vector, beliefs)
    precision = mixed.precision.ravel()
    noise_variance = 1 / np.where(precision > 0, precision, np.inf)
    noise_variates = sparse.diags_array(-noise_variance) @ slope_changes
    cross = noise_variates.T @ solved_variates / 2

    # A report's own gradient has only the share 1 − leverage of the information that it adds.
    inflation = 1 / (1 - np.minimum(mixed.leverage.ravel(), _MOST_LEVERAGE))
    score += report_scores.sum(axis=0)
    information += (report_scores.T @ sparse.diags_array(inflation) @ report_scores).toarray()
    information[:, variances] += cross
    information[variances] += cross.T

    # The two estimates of curvature need not fit together into a positive definite matrix.
    eigenvalues, axes = np.linalg.eigh(information)
    information = (axes * eigenvalues.clip(0)) @ axes.T
    prior_score, prior_curvature = _prior_derivatives(space, vector)
    covariance = np.linalg.inv(information + np.diag(prior_curvature))
    return NewtonStep(covariance @ (score + prior_score), covariance)


def _noise_derivatives(
    space: HyperSpace, panel: Panel, vector: np.ndarray, beliefs: Sequence[Belief]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Differentiate two things in the noise's parameters, as matrices by report and hyperparameter.

    The first is each report's expected log likelihood. The second is the slope of that likelihood
    in the report's log mean.
    """
    n_blocks, n_regions, n_periods = beliefs[0].mean.shape
    by_report = (n_blocks, n_regions, len(beliefs), n_periods)
    row_of_report = np.arange(np.prod(by_report)).reshape(by_report)
    rows = []
    columns = []
    scores = []
    slope_changes = []
    for index, (stream, reports) in enumerate(
        zip(space.model.observed, panel.reports, strict=True)
    ):
        now = expectations(reports, noise_of(space.values(vector), stream.series), beliefs[index])
        for entries in space.noise_entries(index):
            noise = noise_of(space.values(space.nudged(vector, entries)), stream.series)
            moved = expectations(reports, noise, beliefs[index])
            # A named parameter has one column for all regions. The ratios have one each, and are
            # nudged together, since a report depends only on its own region's.
            column_of_region = np.reshape(np.arange(space.size)[entries], (-1, 1))
            rows.append(row_of_report[:, :, index])
            columns.append(np.broadcast_to(column_of_region, now.slope.shape))
            scores.append((moved.log_likelihood - now.log_likelihood) / STEP)
            slope_changes.append((moved.slope - now.slope) / STEP)
    coordinates = np.ravel(rows), np.ravel(columns)
    shape = row_of_report.size, space.size
    return (
        sparse.csr_array((np.ravel(scores), coordinates), shape),
        sparse.csr_array((np.ravel(slope_changes), coordinates), shape),
    )


def _prior_derivatives(space: HyperSpace, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log prior's gradient and its curvature."""
    # Start as if all were log noise ratios, which are normal, and then replace the named ones.
    score = -vector / NOISE_RATIO_SD**2
    curvature = np.full(space.size, NOISE_RATIO_SD**-2)
    for index, prior in enumerate(space.priors.values()):
        score[index], curvature[index] = prior.score_and_curvature(vector[index])
    return score, np.maximum(curvature, _LEAST_PRIOR_CURVATURE)
