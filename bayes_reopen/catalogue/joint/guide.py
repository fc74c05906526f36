"""Fits the stand-in to the data, and gives the arrays that the whitening needs."""

from functools import partial

import jax
import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize

from bayes_reopen._compiled import kept
from bayes_reopen.catalogue.joint import growth, stand_in
from bayes_reopen.catalogue.joint.outer import constrained, prior_moments
from bayes_reopen.catalogue.joint.stand_in import Linear, Marginal
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.periods import Periods
from bayes_reopen.modelling.window import Window, padded

# Each round moves the point of linearisation, after so many steps on the outer numbers.
_ROUNDS = (0, 0, 0, 0, 15, 0, 25, 0, 0)
# Up to these sizes, the precisions are factored anew at every gradient.
_EXACT_WORK, _EXACT_SHARED = 1e6, 320
_STEP = 1e-3  # in prior standard deviations


@kept(1)
def _objective(
    model: Model, setting: Named, periods: Periods, linear: Linear, outer: Number
) -> tuple:
    def potential(outer: Number) -> tuple[Number, Marginal]:
        params, log_prior = constrained(model, outer)
        found = stand_in.marginal(model, linear, periods, Values(setting | params))
        return found.potential - log_prior, found

    (value, found), gradient = jax.value_and_grad(potential, has_aux=True)(outer)
    return value, gradient, found


@kept(1, briefly=True)
def _point(model: Model, setting: Named, outer: Number, deviations: Number) -> tuple:
    """The parameters, each region's effects, and the prior of its seeds and knots."""
    params = constrained(model, outer)[0]
    p = Values(setting | params)
    pooled = growth.pooled_effects(stand_in.policies_of(model), p)
    effects = growth.regional_effects(pooled, params.get("effect_spread", 0.0), deviations)
    return params, effects, *growth.own_prior(p)


def make_guide(model: Model, window: Window, setting: Named) -> Named:
    setting, periods = jax.device_put(
        (setting, model.main.periods(window, padded(len(window.table))))
    )
    outer, spread = prior_moments(model)
    deviations = np.zeros((len(window.policy_names), len(model.network.labels)))
    own = np.array(_point(model, setting, outer, deviations)[2])
    own[:, 1:] = 0
    for steps in _ROUNDS:
        params, effects, _, _ = _point(model, setting, outer, deviations)
        linear = stand_in.linearise(model, setting, periods, params, own, effects)
        objective = partial(_objective, model, setting, periods, linear)
        if steps:
            outer = _descend(objective, outer, spread, steps)
        _, gradient, found = jax.device_get(objective(outer))
        own, deviations = found.own, found.deviations
    if not (np.isfinite(own).all() and np.isfinite(gradient).all()):
        raise InputError(
            "These counts cannot be followed by weekly growth rates. Look at them with "
            "`bayes-reopen data`, and narrow the window or leave out the region at fault."
        )
    root, shifts, changes = _around(objective, outer, spread, gradient, found, len(model.free))
    guide = {
        "outer": outer,
        "outer_root": root,
        "periods": periods,
        "linear": linear._replace(by_day=None),
        "shared": found.shared,
        "deviations": deviations,
        "deviations_sd": found.deviations_sd,
    }
    if own.size * own.shape[1] ** 2 <= _EXACT_WORK and found.shared.size <= _EXACT_SHARED:
        return guide
    params, _, _, covariance = _point(model, setting, outer, deviations)
    weights = periods.used / stand_in.noise_variance(model, linear, periods, Values(params))
    bases = _own_bases(*jax.device_get((linear.by_own, weights, covariance)))
    return (
        guide | bases | _shared_basis(found.shared_precision, changes) | {"shared_shifts": shifts}
    )


def _own_bases(by_own: np.ndarray, weights: np.ndarray, covariance: np.ndarray) -> Named:
    """In each region's, the prior's precision is the identity and the data's is diagonal."""
    prior = np.linalg.inv(covariance)
    bases = np.array([eigh(data, prior)[1] for data in by_own.mT @ (by_own * weights[..., None])])
    slopes = by_own @ bases
    weighted = slopes * weights[..., None]
    return {
        "own_bases": bases,
        "own_rows": np.ascontiguousarray(bases.mT),
        "own_slopes": slopes,
        "own_gain": weighted / (1 + (weighted * slopes).sum(1, keepdims=True)),
    }


def _shared_basis(precision: np.ndarray, changes: list[np.ndarray]) -> Named:
    """In it the precision is the identity, and stays diagonal as the first prior moves."""
    basis = eigh(changes[0], precision)[1] if len(precision) else precision
    slopes = np.array([(basis * (change @ basis)).sum(0) for change in changes]).T
    return {"shared_basis": basis, "shared_slopes": slopes}


def _descend(objective: partial, outer: np.ndarray, spread: np.ndarray, steps: int) -> np.ndarray:
    def scaled(move: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = jax.device_get(objective(outer + spread * move)[:2])
        return (
            (float(value), gradient * spread) if np.isfinite(gradient).all() else (1e12, 0 * move)
        )

    options = {"maxiter": steps, "maxcor": 30}
    return (
        outer + spread * minimize(scaled, 0 * outer, jac=True, method="L-BFGS-B", options=options).x
    )


def _around(
    objective: partial,
    outer: np.ndarray,
    spread: np.ndarray,
    gradient: np.ndarray,
    found: Marginal,
    n_scalars: int,
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """A root of the outer numbers' covariance, and the slopes in them of the shared terms' mean
    and, for the first `n_scalars`, of their precision.
    """
    precision = found.shared_precision
    changes, hessian, shifts = [], [], []
    for index, step in enumerate(_STEP * np.diag(spread)):
        _, slope, moved = objective(outer + step)
        hessian.append((np.asarray(slope) - gradient) * spread / _STEP)
        shifts.append((np.asarray(moved.shared) - found.shared).ravel() / step[index])
        if index < n_scalars:
            changes.append((np.asarray(moved.shared_precision) - precision) / step[index])
    values, vectors = np.linalg.eigh((np.array(hessian) + np.array(hessian).T) / 2)
    covariance = vectors / np.maximum(np.abs(values), 0.5) @ vectors.T
    return spread[:, None] * np.linalg.cholesky(covariance), np.array(shifts).T, changes
