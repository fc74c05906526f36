"""Coordinates in which the joint model's posterior is nearly standard normal, for NUTS.

The Laplace approximation gives them, in four levels: the hyperparameters, the coefficients, the
shared innovations and each region's own, each given those before. The map is triangular, so its
Jacobian is known, and the posterior that is sampled is exactly the model's.

A level of innovations is drawn one term after another, each given the terms before it and with
those after it integrated out. A term has fixed axes, along which that posterior is uncorrelated at
the mode. On each axis the precision is the sum of the prior's and the data's, and both follow the
hyperparameters. So an axis is centred where the data are strong and non-centred where they are
weak, and no matrix of the innovations' posterior is factorised while sampling.

The hyperparameters act through *drivers*: the changes, from the mode, in the logs of the sds that
they imply.

A term of the random effects is its root, a Cholesky factor, times independent innovations. A
policy's build-up is how far its effect grows or fades over time.
"""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from bayes_reopen.joint.arrays import Array
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.laplace.coefficients import CoefficientSpace
from bayes_reopen.joint.laplace.hyperparameters import HyperSpace
from bayes_reopen.joint.model import daily_growth
from bayes_reopen.joint.parameters import noise_of
from bayes_reopen.joint.random_effects import Layout, Term, layout_of, scatter_add
from bayes_reopen.joint.scalar_priors import scalar_prior
from bayes_reopen.joint.specification import PROCESSES

# In radians a week. A trend's log spectrum is nearly an interpolation of its values at these.
_FREQUENCIES = np.array([0.15, 0.6, 2.4])


class Stage(NamedTuple):
    """One term's axes, and the slope of minus its gradient along the axes of earlier terms."""

    centre: Float[Array, "*group innovation"]
    axes: Float[Array, "*group innovation axis"]
    coupling: Float[Array, "*group axis earlier_axis"]


class Level(NamedTuple):
    """The conditional posterior of some terms' standardised innovations, along all their axes.

    At the mode the precision on each axis is 1, of which `prior_share` is the prior's, and the two
    parts pull in opposite directions with the force `tension`. The slopes are those of the log of
    each part in the drivers, and the pulls those of the gradient, beyond what `tension` explains.
    The data's variance is a sum of components, of which each driver scales its `data_shares`.
    `coupling` is the slope of minus the gradient in the levels before.
    """

    stages: tuple[Stage, ...]
    prior_share: Float[Array, "*group axis"]
    tension: Float[Array, "*group axis"]
    prior_slopes: Float[Array, "*group axis driver"]
    prior_pulls: Float[Array, "*group axis driver"]
    data_shares: Float[Array, "*group axis driver"]
    data_slopes: Float[Array, "*group axis driver"]
    data_pulls: Float[Array, "*group axis driver"]
    coupling: Float[Array, "*group axis earlier"]


class HyperLevel(NamedTuple):
    """The hyperparameters' normal approximation, and what the drivers are measured from."""

    mode: Float[Array, " hyper"]
    root: Float[Array, "hyper hyper"]
    typical_means: Float[Array, "series region"]
    outlier_slopes: Float[Array, "series region hyper"]
    log_effect_sds: Float[Array, " effect_driver"]
    log_noise_sds: Float[Array, "series region"]


class CoefficientLevel(NamedTuple):
    """The coefficients' normal approximation in its natural parameters, and the build-ups'.

    A named coefficient's unconstrained value is `offset` plus `slope` times its normal draw.
    """

    centre: Float[Array, " entry"]
    precision: Float[Array, "entry entry"]
    linear: Float[Array, " entry"]
    pulls: Float[Array, "entry driver"]
    offset: Float[Array, " name"]
    slope: Float[Array, " name"]
    build_up_mean: Float[Array, " build_up"]
    build_up_sd: Float[Array, " build_up"]


class Preconditioner(NamedTuple):
    """All four levels. `roots` and `sds` are each term's at the mode.

    Growth is not linear in every coefficient. `to_knots` expresses its real change as a trend, and
    the own level's coupling makes up for what the linearisation misses of that.
    """

    hyper: HyperLevel
    coefficients: CoefficientLevel
    shared: Level
    own: Level
    roots: dict[str, Array]
    sds: dict[str, Array]
    to_knots: Float[Array, "day knot"]
    centre_knots: Float[Array, "block region knot"]


class Transformed(NamedTuple):
    """The value of every sample site, and the log of the map's Jacobian, up to a constant."""

    sites: dict[str, Array]
    log_jacobian: Array


def level_sizes(space: CoefficientSpace, preconditioner: Preconditioner) -> list[int]:
    """Return how many coordinates each level has. The build-ups come before the coefficients."""
    return [
        preconditioner.hyper.mode.size,
        len(space.build_ups.names),
        space.n_sites,
        preconditioner.shared.prior_share.size,
        preconditioner.own.prior_share.size,
    ]


def transform(
    space: CoefficientSpace, panel: Panel, preconditioner: Preconditioner, position: Array
) -> Transformed:
    """Map a position in the sampler's coordinates to the program's sample sites."""
    model = space.model
    hyper_space = HyperSpace(model)
    layout = layout_of(model, panel)
    stops = np.cumsum(level_sizes(space, preconditioner))[:-1]
    z_hyper, z_build_ups, z_coefficients, z_shared, z_own = jnp.split(position, stops)

    # The hyperparameters, and the drivers that they give.
    level = preconditioner.hyper
    hyper_change = level.root @ z_hyper
    hyper = level.mode + hyper_change
    sites = hyper_space.site_values(hyper, jnp)
    log_jacobian = hyper[len(hyper_space.priors) :].sum()
    for index, prior in enumerate(hyper_space.priors.values()):
        log_jacobian += prior.log_slope(hyper[index], jnp)
    effect_drivers = log_effect_sds(hyper_space, hyper, jnp) - level.log_effect_sds
    noise_drivers = log_noise_sds(hyper_space, hyper, level.typical_means, jnp)
    noise_drivers += level.outlier_slopes @ hyper_change - level.log_noise_sds
    drivers = jnp.append(effect_drivers, noise_drivers.mean(axis=1))

    vector, coefficients = _coefficients(
        space, preconditioner.coefficients, drivers, z_build_ups, z_coefficients
    )
    coefficient_change = vector - preconditioner.coefficients.centre

    shared_changes, shared_log_sds = _conditional(
        preconditioner.shared, drivers, coefficient_change, z_shared
    )
    terms = in_drawing_order(hyper_space.terms(panel, hyper, jnp), layout)
    shared_terms = [term for term in terms if term.loadings is not None]
    own_terms = [term for term in terms if term.loadings is None]

    # Each region's own innovations follow all that the levels before did to its effects.
    knots = covariate_knots(space, panel, layout, vector, preconditioner.to_knots)
    parts = [(layout.trend, knots - preconditioner.centre_knots)]
    for term, change in zip(shared_terms, shared_changes, strict=True):
        parts.append((term.columns, term.loadings @ _effect(term, change, preconditioner)))
    effect_change = scatter_add(parts, layout.size, jnp)[..., layout.trend.start :]
    everywhere = jnp.broadcast_to(coefficient_change, (*effect_change.shape[:2], len(vector)))
    earlier = jnp.concatenate([everywhere, effect_change], axis=-1)
    in_each_region = jnp.broadcast_to(effect_drivers, (len(model.labels), len(effect_drivers)))
    own_drivers = jnp.hstack([in_each_region, noise_drivers.T])
    own_changes, own_log_sds = _conditional(preconditioner.own, own_drivers, earlier, z_own)

    # The program's innovations are those that give these effects at the present hyperparameters.
    log_jacobian += coefficients.log_jacobian + shared_log_sds + own_log_sds
    stages = preconditioner.shared.stages + preconditioner.own.stages
    changes = shared_changes + own_changes
    for term, stage, change in zip(shared_terms + own_terms, stages, changes, strict=True):
        effect = _effect(term, stage.centre + change, preconditioner)
        rows = effect.reshape(-1, len(term.root))
        sites[term.name] = solve_triangular(term.root, rows.T, lower=True).T.reshape(effect.shape)
        log_jacobian -= len(rows) * jnp.log(jnp.abs(jnp.diag(term.root))).sum()
    return Transformed(sites | coefficients.sites, log_jacobian)


def covariate_knots(
    space: CoefficientSpace,
    panel: Panel,
    layout: Layout,
    vector: Float[Array, " entry"],
    to_knots: Float[Array, "day knot"],
) -> Float[Array, "block region knot"]:
    """Return the weekly trend that is nearest to the growth which the coefficients give."""
    xp = np if isinstance(vector, np.ndarray) else jnp
    no_effects = layout.unpack(np.zeros((1, 1, layout.size)))
    return daily_growth(space.coefficients(vector, xp), no_effects, panel.covariates, xp) @ to_knots


def in_drawing_order(terms: list[Term], layout: Layout) -> list[Term]:
    """Put the flexible terms last, where they can make up for whatever the others did.

    The order is: all the rest, the seeds, the trends, and the drifts.
    """
    last = [layout.seed.start, layout.trend.start]

    def rank(term: Term) -> int:
        if term.columns.start >= layout.drift.start:
            return len(last)
        return last.index(term.columns.start) if term.columns.start in last else -1

    return sorted(terms, key=rank)


def log_effect_sds(
    space: HyperSpace, hyper: Float[Array, " hyper"], xp: ModuleType = np
) -> Float[Array, " effect_driver"]:
    """Return the log of each free scale, and then of each trend's sd at three frequencies."""
    values = space.values(hyper, xp)
    names = list(space.priors)[: space.n_variances]
    of_trends = tuple(f"{process}_" for process in PROCESSES)
    variances = [xp.array([values[name] for name in names if not name.startswith(of_trends)]) ** 2]
    for process in PROCESSES:
        if f"{process}_scale" in values and not space.model.is_switched_off(f"{process}_scale"):
            kept = xp.exp(-1 / values[f"{process}_weeks"])
            # The spectrum of an AR(1) process of unit variance. That of white noise is 1.
            lasting = (1 - kept**2) / (1 - 2 * kept * np.cos(_FREQUENCIES) + kept**2)
            share = values[f"{process}_lasting_share"]
            variances.append(values[f"{process}_scale"] ** 2 * (share * lasting + 1 - share))
    return xp.log(xp.concatenate(variances)) / 2


def log_noise_sds(
    space: HyperSpace,
    hyper: Float[Array, " hyper"],
    means: Float[Array, "series region"],
    xp: ModuleType = np,
) -> Float[Array, "series region"]:
    """Return the log of the relative sd of a usual week's report with each of these means."""
    values = space.values(hyper, xp)
    variances = []
    for index, stream in enumerate(space.model.observed):
        noise = noise_of(values, stream.series)
        usual = noise.dispersion**2 + noise.clumping / means[index]
        variances.append(1 / means[index] + noise.ratios**2 * usual)
    return xp.log(xp.stack(variances)) / 2


def _coefficients(
    space: CoefficientSpace,
    level: CoefficientLevel,
    drivers: Float[Array, " driver"],
    build_up_normals: Float[Array, " build_up"],
    normals: Float[Array, " site"],
) -> tuple[Float[Array, " entry"], Transformed]:
    """Return the vector of coefficients, and their sites. The build-ups are drawn first."""
    sites: dict[str, Array] = {}
    log_jacobian = jnp.zeros(())
    free_build_ups = level.build_up_mean + level.build_up_sd * build_up_normals
    for name, free in zip(space.build_ups.names, free_build_ups, strict=True):
        prior = scalar_prior(space.model.priors[name])
        sites[name] = prior.constrain(free, jnp)
        log_jacobian += prior.log_slope(free, jnp)
    extension = space.given_build_ups(jnp.array(list(sites.values())), jnp)

    # Draw from the normal with the precision L·Lᵀ and the linear term h, as L⁻ᵀ·(L⁻¹·h + z).
    root = jnp.linalg.cholesky(extension.T @ level.precision @ extension)
    linear = (level.linear + level.pulls @ drivers) @ extension
    whitened = solve_triangular(root, linear, lower=True) + normals
    drawn = solve_triangular(root, whitened, lower=True, trans=1)
    log_jacobian -= jnp.log(jnp.diag(root)).sum()

    sites |= space.site_values(drawn, jnp)
    entries = []
    for index, name in enumerate(space.names):
        prior = scalar_prior(space.model.priors[name])
        free = level.offset[index] + level.slope[index] * drawn[index]
        sites[name] = prior.constrain(free, jnp)
        log_jacobian += prior.log_slope(free, jnp)
        entries.append(jnp.log(sites[name]) if name in space.logged else sites[name])
    vector = extension @ jnp.append(jnp.array(entries), drawn[len(entries) :])
    return vector, Transformed(sites, log_jacobian)


def _conditional(
    level: Level,
    drivers: Float[Array, "*group driver"],
    earlier: Float[Array, "*group earlier"],
    normals: Float[Array, " coordinate"],
) -> tuple[list[Float[Array, "*group innovation"]], Array]:
    """Return each term's change from its centre, and the sum of the axes' log sds."""
    if not level.stages:
        return [], 0.0
    variance_changes = jnp.expm1(2 * drivers)
    # Each axis's precision: the prior's and the data's shares, times their ratios to the mode's.
    prior_ratio = jnp.exp(_matvec(level.prior_slopes, drivers))
    data_ratio = jnp.exp(_matvec(level.data_slopes, drivers))
    data_ratio /= 1 + _matvec(level.data_shares, variance_changes)
    precision = level.prior_share * prior_ratio + (1 - level.prior_share) * data_ratio

    # Its draw, as if no earlier term had moved: the gradient over the precision, plus noise.
    prior_pull = _matvec(level.prior_pulls, drivers) - level.tension
    data_pull = _matvec(level.data_pulls, variance_changes / 2) + level.tension
    data_pull -= _matvec(level.coupling, earlier)
    uncoupled = (prior_ratio * prior_pull + data_ratio * data_pull) / precision
    uncoupled += normals.reshape(precision.shape) / jnp.sqrt(precision)

    # Then each term in turn responds to those that were drawn before it.
    ends = np.cumsum([stage.centre.shape[-1] for stage in level.stages])[:-1]
    gains = jnp.split(data_ratio / precision, ends, axis=-1)
    drawn = uncoupled[..., :0]
    changes = []
    for stage, along_axes, gain in zip(
        level.stages, jnp.split(uncoupled, ends, axis=-1), gains, strict=True
    ):
        along_axes -= gain * _matvec(stage.coupling, drawn[..., : stage.coupling.shape[-1]])
        drawn = jnp.concatenate([drawn, along_axes], axis=-1)
        changes.append(_matvec(stage.axes, along_axes))
    return changes, -jnp.log(precision).sum() / 2


def _matvec(matrices: Float[Array, "... row column"], vectors: Float[Array, "... column"]) -> Array:
    """Multiply in the matrices' precision. Reading them takes longer than the arithmetic."""
    vectors = jnp.broadcast_to(vectors, (*matrices.shape[:-2], matrices.shape[-1]))
    return jnp.einsum("...ij,...j->...i", matrices, vectors.astype(matrices.dtype)).astype(float)


def _effect(
    term: Term, standardised: Float[Array, "*group innovation"], preconditioner: Preconditioner
) -> Float[Array, "block unit width"]:
    """Return a term's effect on its units, from its standardised innovations."""
    sds = preconditioner.sds[term.name]
    return (sds * standardised.reshape(sds.shape)) @ preconditioner.roots[term.name].T
