"""A linear, Gaussian stand-in for the joint model, around some values of its parameters.

Log counts are nearly linear in growth rates. In the stand-in every trend can be integrated out,
one region at a time and then the shared terms, which takes milliseconds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular

from bayes_reopen._compiled import kept
from bayes_reopen.catalogue.joint import flows, growth
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.given import LEVELS
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.periods import Periods
from bayes_reopen.modelling.priors import is_fixed, resolve
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.reporting import expected_reports

_SOFTENING = 0.5  # cases, so that a zero has a log


class Linear(NamedTuple):
    """Log counts by region and period, about `own` (seeds and knots), `effects` and `scalars`.

    Each `by_` is their slope. `mean` is the counts expected there.
    """

    own: Number
    effects: Number
    scalars: Named
    mean: Number
    residual: Number
    by_own: Number
    by_effect: Number
    by_scalar: Named
    by_day: Number


class Marginal(NamedTuple):
    """Minus the log likelihood with the trends integrated out, and the trends' posterior."""

    potential: Number
    own: Number
    shared: Number
    deviations: Number
    deviations_sd: Number
    shared_precision: Number
    roots: Number  # of each region's covariance, given the shared terms
    unexplained: Number  # by the pooled effects and the prior's mean, in units of `roots`


def policies_of(model: Model) -> tuple[str, ...]:
    return model.derived.args[0]  # type: ignore[attr-defined]


def active_terms(model: Model, loadings: Number) -> tuple[int, int]:
    """The first column of the loadings that is switched on, and the one after the last."""
    national, neighbours = (
        not (is_fixed(prior := model.priors[name]) and resolve(prior) == 0)
        for name in ("national_scale", "neighbour_scale")
    )
    return int(not national), loadings.shape[1] if neighbours else 1


@kept(1)
def linearise(
    model: Model, setting: Named, periods: Periods, scalars: Named, own: Number, effects: Number
) -> Linear:
    levels = setting.get(LEVELS, np.zeros((len(setting["knot_basis"]), 0, len(own))))
    daily = setting["knot_basis"] @ own[:, 1:].T + (levels * effects).sum(1)

    def log_counts(seeds: Number, daily: Number, some: Named) -> Number:
        params = setting | scalars | some | {"log_seeds": seeds}
        p = Values(params)
        params |= {"daily_potential": flows.reproduction(daily, p), "people": flows.people(p)}
        path = solve(model, params, len(daily))
        reports = expected_reports(model.main, path.flows["infection"], Values(params))
        return jnp.log(model.main.mean(reports, periods))

    # Regions are independent, so one pass a period gives that period's slopes in all of them.
    logs, pull = jax.vjp(lambda seeds, daily: log_counts(seeds, daily, {}), own[:, 0], daily)
    by_seed, by_day = jax.lax.map(lambda unit: pull(unit + 0 * logs), jnp.eye(logs.shape[1]))
    by_day = by_day.transpose(2, 0, 1)
    by_scalar = {}
    for name in model.free:
        if name.startswith(("cases_", "generation_")) and name != "cases_dispersion":
            moved = log_counts(own[:, 0], daily, {name: scalars[name] + 1e-5})
            by_scalar[name] = (moved - logs) / 1e-5
    mean = jnp.exp(logs)
    # To first order this is count / mean - 1, but it does not overshoot from afar.
    residual = jnp.log((periods.count + _SOFTENING) / (mean + _SOFTENING)) * (1 + _SOFTENING / mean)
    by_own = jnp.concatenate([by_seed.T[..., None], by_day @ setting["knot_basis"]], -1)
    by_effect = jnp.einsum("rod,dpr->rop", by_day, levels)
    return Linear(own, effects, scalars, mean, residual, by_own, by_effect, by_scalar, by_day)


def noise_variance(model: Model, linear: Linear, periods: Periods, p: Values) -> Number:
    return 1 / linear.mean + 1 / model.main.size(linear.mean, periods, p)


def residual_at(linear: Linear, effects: Number, p: Values) -> Number:
    """With the seeds and knots as they were, and everything else moved."""
    moved = sum(
        slope * (getattr(p, k) - linear.scalars[k]) for k, slope in linear.by_scalar.items()
    )
    return (
        linear.residual
        - moved
        - jnp.einsum("rop,pr->ro", linear.by_effect, effects - linear.effects)
    )


def precision(covariance: Number) -> tuple[Number, Number]:
    """The inverse, and half the log of the determinant."""
    root = jnp.linalg.cholesky(covariance)
    return cho_solve((root, True), np.eye(len(root))), jnp.log(jnp.diag(root)).sum()


def shared_precisions(model: Model, p: Values) -> tuple[Number, Number]:
    """A matrix for each active term, and half the log determinant of their covariance."""
    (first, last), count = active_terms(model, p.loadings), p.knot_basis.shape[1]
    matrices, volume = [jnp.zeros((0, count, count))], 0.0
    for (scale, correlation), terms in zip(
        growth.shared_terms(p), (1 - first, last - 1), strict=True
    ):
        if terms:
            inverse, log_root = precision(scale**2 * correlation)
            matrices.append(jnp.broadcast_to(inverse, (terms, count, count)))
            volume += terms * log_root
    return jnp.concatenate(matrices), volume


def shared_blocks(loadings: Number, from_regions: Number, priors: Number) -> Number:
    """The precision of all shared terms, from what each region says about the sum of its own."""
    blocks = jnp.einsum("rkl,rwv->kwlv", loadings[:, :, None] * loadings[:, None], from_regions)
    blocks += np.eye(len(priors))[:, None, :, None] * priors[:, :, None]
    return blocks.reshape((priors.shape[0] * priors.shape[1],) * 2)


def marginal(model: Model, linear: Linear, periods: Periods, p: Values) -> Marginal:
    policies, (mean, covariance) = policies_of(model), growth.own_prior(p)
    loadings, used = p.loadings[:, slice(*active_terms(model, p.loadings))], periods.used
    spread = p.effect_spread if policies else 0.0
    by_own, by_effect = linear.by_own * used[..., None], spread * linear.by_effect * used[..., None]
    noise = jnp.where(used, noise_variance(model, linear, periods, p), 1.0)
    regional = by_own @ covariance @ by_own.mT + by_effect @ by_effect.mT
    regional += noise[..., None] * np.eye(noise.shape[1])
    target = residual_at(linear, growth.pooled_effects(policies, p)[:, None], p) * used
    target += jnp.einsum("ron,rn->ro", by_own, linear.own - mean)
    stacked = jnp.concatenate([target[..., None], by_own, by_effect], -1)
    # One region at a time: LAPACK on a batch can deadlock XLA's threads.
    roots, stacked = jax.lax.map(_standardised, (regional, stacked))
    unexplained, (by_own, by_effect) = (
        stacked[..., 0],
        jnp.split(stacked[..., 1:], [mean.shape[1]], -1),
    )

    by_knot, (priors, volume) = by_own[..., 1:], shared_precisions(model, p)
    blocks = shared_blocks(loadings, by_knot.mT @ by_knot, priors)
    score = jnp.einsum("rk,rw->kw", loadings, jnp.einsum("row,ro->rw", by_knot, unexplained))
    shared, explained = _integrated(blocks, score.ravel())
    shared = shared.reshape(score.shape)
    potential = (
        (unexplained**2).sum() / 2
        + jnp.log(jnp.diagonal(roots, 0, 1, 2)).sum()
        + volume
        + explained
    )

    left = unexplained - jnp.einsum("row,rw->ro", by_knot, loadings @ shared)
    own = (
        growth.with_shared(mean, shared, loadings)
        + jnp.einsum("ron,ro->rn", by_own, left) @ covariance
    )
    deviations = jnp.einsum("rop,ro->pr", by_effect, left)
    sd = jnp.sqrt(jnp.maximum(1 - (by_effect**2).sum(1), 1e-4)).T
    return Marginal(potential, own, shared, deviations, sd, blocks, roots, unexplained)


def _standardised(region: tuple[Number, Number]) -> tuple[Number, Number]:
    root = jnp.linalg.cholesky(region[0])
    return root, solve_triangular(root, region[1], lower=True)


@jax.custom_vjp
def _integrated(matrix: Number, score: Number) -> tuple[Number, Number]:
    """The mean of a Gaussian with this precision, and minus the log of its integral."""
    return _integrate(matrix, score)[0]


def _integrate(matrix: Number, score: Number) -> tuple[tuple[Number, Number], tuple]:
    root = jnp.linalg.cholesky(matrix)
    mean = cho_solve((root, True), score)
    return (mean, jnp.log(jnp.diag(root)).sum() - mean @ score / 2), (root, mean)


def _integrate_back(kept: tuple, pulled: tuple) -> tuple[Number, Number]:
    """Of the integral alone, in a third of the work of going back through the Cholesky factor."""
    (root, mean), weight = kept, pulled[1]
    covariance = cho_solve((root, True), jnp.eye(len(root)))
    return weight * (covariance + jnp.outer(mean, mean)) / 2, -weight * mean


_integrated.defvjp(_integrate, _integrate_back)
