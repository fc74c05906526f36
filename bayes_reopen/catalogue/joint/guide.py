"""Fits the stand-in to the data, and gives the arrays that the whitening needs."""

from functools import partial

import jax
import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize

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
_STEP = 1e-3  # in prior standard deviations


@partial(jax.jit, static_argnums=0)
def _objective(
    model: Model, setting: Named, periods: Periods, linear: Linear, outer: Number
) -> tuple:
    def potential(outer: Number) -> tuple[Number, Marginal]:
        params, log_prior = constrained(model, outer)
        found = stand_in.marginal(model, linear, periods, Values(setting | params))
        return found.potential - log_prior, found

    (value, found), gradient = jax.value_and_grad(potential, has_aux=True)(outer)
    return value, gradient, found


@partial(jax.jit, static_argnums=0)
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
    params, _, _, covariance = _point(model, setting, outer, deviations)
    weights = periods.used / stand_in.noise_variance(model, linear, periods, Values(params))
    bases = np.array(
        [
            eigh(slopes.T * weight @ slopes, np.linalg.inv(covariance))[1]
            for slopes, weight in zip(np.asarray(linear.by_own), np.asarray(weights), strict=True)
        ]
    )
    slopes = np.asarray(linear.by_own) @ bases
    weighted = slopes * np.asarray(weights)[..., None]
    return _around(objective, outer, spread, gradient, found, len(model.free)) | {
        "periods": periods,
        "linear": linear._replace(by_day=None, by_own=slopes),
        "own_bases": bases,
        "own_rows": np.ascontiguousarray(bases.mT),
        "own_gain": weighted / (1 + (weighted * slopes).sum(1, keepdims=True)),
        "deviations": deviations,
        "deviations_sd": found.deviations_sd,
    }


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
) -> Named:
    """The outer numbers' Gaussian, and how the shared terms' own moves with them."""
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
    basis, slopes = precision, np.zeros((0, n_scalars))
    if len(precision):
        # In this basis the precision is the identity, and stays diagonal as the first prior moves.
        basis = eigh(changes[0], precision)[1]
        slopes = np.array([(basis * (change @ basis)).sum(0) for change in changes]).T
    return {
        "outer": outer,
        "outer_root": spread[:, None] * np.linalg.cholesky(covariance),
        "shared": found.shared,
        "shared_shifts": np.array(shifts).T,
        "shared_basis": basis,
        "shared_slopes": slopes,
    }
