"""The sampler's preconditioner, measured on the Laplace approximation.

`preconditioner.py` explains the levels, their axes and the drivers, which are the changes in the
log sds that the hyperparameters imply. Here each slope is found by a finite difference.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from bayes_reopen.joint.laplace.approximation import Approximation
from bayes_reopen.joint.laplace.draws import (
    coefficient_normal,
    draw_coefficients_at_mode,
    has_normal_prior,
    noise_slopes,
)
from bayes_reopen.joint.laplace.hyperparameters import STEP, HyperSpace, covariance_slopes
from bayes_reopen.joint.laplace.mixed_model import ByTerm, MixedModel
from bayes_reopen.joint.model import LEAST_MEAN, relative_variance
from bayes_reopen.joint.parameters import noise_of
from bayes_reopen.joint.preconditioner import (
    CoefficientLevel,
    HyperLevel,
    Level,
    Preconditioner,
    Stage,
    covariate_knots,
    in_drawing_order,
    log_effect_sds,
    log_noise_sds,
)
from bayes_reopen.joint.random_effects import Term, layout_of
from bayes_reopen.joint.scalar_priors import scalar_prior

_MOST_SHARES = 0.999  # the drivers' shares of a variance sum to less than 1, so it stays positive
_SHAPE_WEIGHT = 0.5  # of a trend's shape against its precision, in the choice of its axes
_LEAST_SHARE = 1e-4  # of an axis's precision that is the data's, to divide by
_DRAWS = 400  # from which the coefficients' means and sds are taken

# Multiplies the derivative of a precision matrix in one parameter into some columns.
Slope = Callable[[np.ndarray], np.ndarray]


def preconditioner_of(fitted: Approximation) -> Preconditioner:
    """Return the coordinates in which this approximation is a standard normal."""
    space = HyperSpace(fitted.model)
    mode = fitted.state.hyper
    mixed = fitted.solution.mixed
    prior_slopes = covariance_slopes(space, fitted.panel, mode, mixed)
    neighbours = _nudged_models(fitted)
    per_driver = _per_driver(space, mode)

    layout = layout_of(fitted.model, fitted.panel)
    to_knots = np.linalg.pinv(fitted.panel.covariates.knot_basis)
    centre = fitted.solution.path.coefficients

    def knots_at(vector: np.ndarray) -> np.ndarray:
        """Return the weekly trend that stands in for these coefficients' effect on growth."""
        return covariate_knots(fitted.space, fitted.panel, layout, vector, to_knots)

    # The coefficients act on reports partly as a trend would, and `unexplained` is the rest.
    centre_knots = knots_at(centre)
    steps = 1e-7 * np.eye(len(centre))
    knot_slopes = np.zeros((*centre_knots.shape, len(centre)))
    for index, step in enumerate(steps):
        knot_slopes[..., index] = (knots_at(centre + step) - centre_knots) / step[index]
    unexplained = mixed.design.fixed - mixed.design.random[..., layout.trend] @ knot_slopes
    earlier = np.concatenate([unexplained, mixed.design.random[..., layout.trend.start :]], axis=-1)

    return Preconditioner(
        hyper=_hyper_level(fitted),
        coefficients=_coefficient_level(fitted, neighbours, per_driver),
        shared=_level(fitted, _shared_normal(fitted, prior_slopes, neighbours), per_driver),
        own=_level(fitted, _own_normal(fitted, prior_slopes, earlier), per_driver),
        roots={term.name: term.root for term in mixed.terms},
        sds=dict(mixed.innovation_sds),
        to_knots=to_knots,
        centre_knots=centre_knots,
    )


def _per_driver(space: HyperSpace, mode: np.ndarray) -> Float[np.ndarray, "parameter driver"]:
    """Return the matrix that turns slopes in the parameters into slopes in the drivers.

    The parameters are the random effects' hyperparameters, and then each series' log noise sd.
    """
    at_mode = log_effect_sds(space, mode)
    jacobian = np.zeros((len(at_mode), space.n_variances))
    for index in range(space.n_variances):
        jacobian[:, index] = (log_effect_sds(space, space.nudged(mode, index)) - at_mode) / STEP
    return block_diag(np.linalg.pinv(jacobian, rtol=1e-3), np.eye(len(space.model.observed)))


def _hyper_level(fitted: Approximation) -> HyperLevel:
    space = HyperSpace(fitted.model)
    mode = fitted.state.hyper
    beliefs = fitted.solution.beliefs(len(fitted.model.observed))

    # Each region's typical report has the mean of those that carry the most weight.
    typical_means = []
    for stream, reports, belief in zip(
        fitted.model.observed, fitted.panel.reports, beliefs, strict=True
    ):
        mean = np.exp(belief.mean) + LEAST_MEAN
        noise = noise_of(space.values(mode), stream.series)
        weight = (reports.observed + 1e-12) / (1 / mean + relative_variance(reports, noise, mean))
        typical_means.append(1 / np.average(1 / mean, axis=(0, 2), weights=weight))

    is_outliers = np.zeros(space.size)
    is_outliers[: len(space.priors)] = [name.endswith("_outliers") for name in space.priors]
    return HyperLevel(
        mode=mode,
        root=np.linalg.cholesky(fitted.hyper_covariance),
        typical_means=np.array(typical_means),
        outlier_slopes=noise_slopes(fitted) * is_outliers,
        log_effect_sds=log_effect_sds(space, mode),
        log_noise_sds=log_noise_sds(space, mode, np.array(typical_means)),
    )


class _Neighbour:
    """A mixed model's gradients and information, at the mode or with one parameter nudged.

    They are what the coefficients and the shared innovations see of the data.
    """

    def __init__(self, fitted: Approximation, mixed: MixedModel) -> None:
        solution = fitted.solution
        fixed = solution.path.coefficients - fitted.space.working_prior[0]
        residual = (solution.response - mixed.design.fixed @ fixed)[..., None]
        self.fixed_gradient = mixed.fixed_score(residual)[:, 0]
        self.shared_information = mixed.shared_information
        self.shared_score = mixed.shared_score(residual)[..., 0]


def _nudged_models(fitted: Approximation) -> list[_Neighbour]:
    """Solve the mixed model again for each variance parameter, and for each series' noise."""
    space = HyperSpace(fitted.model)
    mixed = fitted.solution.mixed

    def solved(hyper: np.ndarray, precision: np.ndarray) -> _Neighbour:
        """Solve the mixed model with these hyperparameters and precisions of the reports."""
        terms = space.terms(fitted.panel, hyper)
        nudged = MixedModel(
            mixed.design, precision, terms, mixed.innovation_sds, mixed.fixed_prior_sd
        )
        return _Neighbour(fitted, nudged)

    steps = STEP * np.eye(space.n_variances, space.size)
    neighbours = [solved(fitted.state.hyper + step, mixed.precision) for step in steps]
    for in_series in _series_masks(fitted):
        neighbours.append(
            solved(fitted.state.hyper, mixed.precision * np.exp(-2 * STEP * in_series))
        )
    return neighbours


def _series_masks(fitted: Approximation) -> Float[np.ndarray, "series report"]:
    """Return 1 where a report belongs to a series, and otherwise 0."""
    n_periods = fitted.panel.reports[0].count.shape[-1]
    return np.repeat(np.eye(len(fitted.model.observed)), n_periods, axis=1)


def _coefficient_level(
    fitted: Approximation, neighbours: list[_Neighbour], per_driver: np.ndarray
) -> CoefficientLevel:
    space = fitted.space
    solution = fitted.solution
    score = solution.mixed.fixed_score(solution.response[..., None])[:, 0]
    precision, linear = coefficient_normal(space, solution.mixed, score)
    gradient = _Neighbour(fitted, solution.mixed).fixed_gradient
    pulls = np.column_stack([(other.fixed_gradient - gradient) / STEP for other in neighbours])

    # Under a prior that is not normal, match the unconstrained value's mean and sd.
    vectors, build_ups = draw_coefficients_at_mode(
        space, solution, _DRAWS, np.random.default_rng(0)
    )
    values = space.site_values(vectors) | dict(zip(space.build_ups.names, build_ups.T, strict=True))
    free = {
        name: scalar_prior(space.model.priors[name]).unconstrain(values[name])
        for name in [*space.names, *space.build_ups.names]
    }
    offset = np.zeros(len(space.names))
    slope = np.ones(len(space.names))
    for index, name in enumerate(space.names):
        if not has_normal_prior(space, name):
            slope[index] = free[name].std() / np.sqrt(solution.mixed.fixed_covariance[index, index])
            offset[index] = free[name].mean() - slope[index] * solution.path.coefficients[index]
    return CoefficientLevel(
        centre=solution.path.coefficients,
        precision=precision,
        linear=linear,
        pulls=pulls @ per_driver,
        offset=offset,
        slope=slope,
        build_up_mean=np.array([free[name].mean() for name in space.build_ups.names]),
        build_up_sd=np.array([free[name].std() for name in space.build_ups.names]),
    )


class _Normal(NamedTuple):
    """A level's posterior at the mode, in its standardised innovations, and its derivatives.

    The slopes of the prior's and the data's precisions are listed by parameter, with None for zero.
    """

    terms: list[Term]
    centre: Float[np.ndarray, "*group innovation"]
    information: Float[np.ndarray, "*group innovation innovation"]
    prior_slopes: list[Slope | None]
    data_slopes: list[Slope | None]
    data_gradients: Float[np.ndarray, "*group innovation parameter"]
    coupling: Float[np.ndarray, "*group innovation earlier"]


def _shared_normal(
    fitted: Approximation, prior_slopes: list[ByTerm], neighbours: list[_Neighbour]
) -> _Normal:
    mixed = fitted.solution.mixed
    here = _Neighbour(fitted, mixed)
    centre = np.zeros((len(mixed.precision), mixed.n_shared))
    for name, rows in mixed.shared_slices.items():
        centre[:, rows] = fitted.solution.innovations[name].reshape(len(centre), -1)

    def prior_slope(by_term: ByTerm) -> Slope:
        """Return a function that multiplies by the slope of the shared terms' precision."""

        def times(columns: np.ndarray) -> np.ndarray:
            product = np.zeros(columns.shape)
            for name, part in mixed.split_shared(columns).items():
                if name in by_term:
                    rows = product[:, mixed.shared_slices[name]]
                    rows[:] = -(by_term[name] @ part).reshape(rows.shape)
            return product

        return times

    # A shared term's own hyperparameters do not change what the data say of it.
    changes_data = [not by_term.keys() & mixed.shared_slices.keys() for by_term in prior_slopes]
    changes_data += [True] * len(fitted.model.observed)
    data_slopes: list[Slope | None] = []
    data_gradients = []
    for other, matters in zip(neighbours, changes_data, strict=True):
        slope = matters * (other.shared_information - here.shared_information) / STEP
        score_slope = matters * (other.shared_score - here.shared_score) / STEP
        data_slopes.append(slope.__matmul__ if matters else None)
        data_gradients.append(score_slope - np.matvec(slope, centre))
    return _Normal(
        terms=[term for term in mixed.terms if term.loadings is not None],
        centre=centre,
        information=mixed.shared_information,
        prior_slopes=[
            None if matters else prior_slope(prior_slopes[index])
            for index, matters in enumerate(changes_data)
        ],
        data_slopes=data_slopes,
        data_gradients=np.stack(data_gradients, axis=-1),
        coupling=mixed.shared_score(mixed.design.fixed),
    )


def _own_normal(
    fitted: Approximation,
    prior_slopes: list[ByTerm],
    earlier_design: Float[np.ndarray, "block region report earlier"],
) -> _Normal:
    solution = fitted.solution
    mixed = solution.mixed
    centre = np.concatenate([solution.innovations[t.name][..., 0] for t in mixed.own_terms], -1)
    weighted = mixed.own_design.mT * mixed.precision[:, :, None]

    def prior_slope(by_term: ByTerm) -> Slope:
        """Return a function that multiplies by the slope of a region's own terms' precision."""

        def times(columns: np.ndarray) -> np.ndarray:
            parts = mixed.split_own(columns).items()
            products = [-by_term[k] @ part if k in by_term else 0 * part for k, part in parts]
            return np.concatenate(products, axis=2)

        return times

    def noise_slope(in_series: np.ndarray) -> Slope:
        """Return the same for the noise of the series whose reports `in_series` marks."""
        return lambda columns: -2 * (weighted * in_series) @ (mixed.own_design @ columns)

    masks = _series_masks(fitted)
    noise_gradients = -2 * weighted @ (solution.residual[..., None] * masks.T)
    no_gradients = np.zeros((*centre.shape, len(prior_slopes)))
    return _Normal(
        terms=mixed.own_terms,
        centre=centre,
        information=weighted @ mixed.own_design,
        prior_slopes=[*map(prior_slope, prior_slopes), *(None for _ in masks)],
        data_slopes=[*(None for _ in prior_slopes), *map(noise_slope, masks)],
        data_gradients=np.concatenate([no_gradients, noise_gradients], axis=-1),
        coupling=weighted @ earlier_design,
    )


def _level(fitted: Approximation, normal: _Normal, per_driver: np.ndarray) -> Level:
    """Express the slopes of a level's precision and gradient along its terms' axes."""
    stages, axes, followed_axes = _stages(fitted, normal)
    centre = normal.centre[..., None]

    def diagonals(slopes: Sequence[Slope | None], columns: np.ndarray) -> np.ndarray:
        """Return aᵀ·Q′·a for each column a, where Q′ is a precision's slope in each driver."""
        by_parameter = np.zeros((*normal.centre.shape, len(slopes)))
        for index, slope in enumerate(slopes):
            if slope:
                by_parameter[..., index] = (columns * slope(columns)).sum(axis=-2)
        return by_parameter @ per_driver

    # To a term, the priors of the terms after it are part of the data's noise.
    followers = followed_axes - axes
    prior_share = np.square(axes).sum(axis=-2, keepdims=True).clip(max=1.0).mT
    prior_slopes = diagonals(normal.prior_slopes, axes) / prior_share
    data_slopes = diagonals(normal.data_slopes, followed_axes) + diagonals(
        normal.prior_slopes, followers
    )
    data_slopes /= 1 - prior_share + _LEAST_SHARE
    data_shares = np.maximum(-data_slopes / 2, 0)
    data_shares /= np.maximum(data_shares.sum(axis=-1, keepdims=True) / _MOST_SHARES, 1)

    tension = axes.mT @ centre
    prior_gradients = np.concatenate(
        [-slope(centre) if slope else 0 * centre for slope in normal.prior_slopes], axis=-1
    )
    prior_pulls = axes.mT @ prior_gradients @ per_driver
    data_pulls = (
        followed_axes.mT @ normal.data_gradients + followers.mT @ prior_gradients
    ) @ per_driver
    return Level(
        stages=stages,
        prior_share=prior_share[..., 0],
        tension=tension[..., 0],
        prior_slopes=_single(prior_slopes),
        prior_pulls=_single(prior_pulls + prior_slopes * tension),
        data_shares=_single(data_shares),
        data_slopes=_single(data_slopes + 2 * data_shares),
        data_pulls=_single(data_pulls - data_slopes * tension),
        coupling=_single(followed_axes.mT @ normal.coupling),
    )


def _stages(
    fitted: Approximation, normal: _Normal
) -> tuple[
    tuple[Stage, ...],
    Float[np.ndarray, "*group innovation axis"],
    Float[np.ndarray, "*group innovation axis"],
]:
    """Return the terms' stages, all their axes, and each axis with the later terms following it.

    Any rotation of a whitening matrix whitens too. The one taken makes the prior's precision
    diagonal as well, and for a trend compromises between that and its slope in the trend's shape.
    """
    layout = layout_of(fitted.model, fitted.panel)
    rows_of_term = {}
    size = 0
    for term in normal.terms:
        width = len(term.root) * (1 if term.loadings is None else term.loadings.shape[1])
        rows_of_term[term.name] = size + np.arange(width)
        size += width
    names = list(HyperSpace(fitted.model).priors)
    shape_slopes = [
        slope
        for index, slope in enumerate(normal.prior_slopes)
        if slope and names[index].endswith(("_weeks", "_lasting_share"))
    ]

    precision = normal.information + np.eye(size)
    axes = np.zeros(precision.shape)
    followed_axes = np.zeros(precision.shape)
    later = np.arange(size)
    stages = []
    n_coupled = 0
    for term in in_drawing_order(normal.terms, layout):
        rows = rows_of_term[term.name]
        columns = slice(size - len(later), size - len(later) + len(rows))
        later = np.setdiff1d(later, rows)
        # A unit step in each of the term's innovations: alone, and followed by the later terms'
        # conditional means. The second gives its precision with those integrated out.
        alone = np.broadcast_to(np.eye(size)[:, rows], (*precision.shape[:-1], len(rows)))
        followed = alone.copy()
        followed[..., later, :] = -np.linalg.solve(
            precision[..., later[:, None], later], precision[..., later[:, None], rows]
        )
        marginal = precision[..., rows, :] @ followed
        whitening = np.linalg.inv(np.linalg.cholesky(marginal)).mT
        prior = alone + _SHAPE_WEIGHT * sum(slope(alone) for slope in shape_slopes)
        rotation = np.linalg.eigh(whitening.mT @ prior[..., rows, :] @ whitening).eigenvectors
        own_axes = whitening @ rotation
        axes[..., rows, columns] = own_axes
        followed_axes[..., columns] = followed @ own_axes

        # Given all the rest, a region's drifts in different series are independent.
        coupling = followed_axes[..., columns].mT @ precision @ axes[..., :n_coupled]
        if term.loadings is not None or term.columns.start < layout.drift.start:
            n_coupled = columns.stop
        stages.append(Stage(normal.centre[..., rows], _single(own_axes), _single(coupling)))
    return tuple(stages), axes, followed_axes


def _single(matrices: np.ndarray) -> np.ndarray:
    """Store matrices in single precision. Any values give valid coordinates."""
    return matrices.astype(np.float32)
