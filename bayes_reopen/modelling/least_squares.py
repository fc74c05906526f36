"""Bounded least squares on the reported curves: the point fits of two of the papers."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.window import Window, padded

_COMMON_RATIO = 0.98
_CURVE_STARTS = 24


class Bounds(NamedTuple):
    """Searched on the log scale. `to_params` maps the paper's parameters to ours."""

    limits: tuple[tuple[str, float, float], ...]
    to_params: Callable[[Named], Named] = dict


def geometric_weights(values: np.ndarray) -> np.ndarray:
    """1 on the last day, falling by 2% a day before it, and 0 where there is no report."""
    return _COMMON_RATIO ** np.arange(len(values))[::-1] * ~np.isnan(values)


def fit_curves(
    model: Model,
    window: Window,
    constants: Named,
    bounds: Bounds,
    weights: Mapping[str, np.ndarray],
    seed: int,
    *,
    evolve: bool = False,
) -> tuple[Named, "scipy.optimize.OptimizeResult"]:
    """Minimise weighted squared errors by L-BFGS-B, from many starts or after a global search."""
    bounds = bounds._replace(
        limits=tuple(b for b in bounds.limits if b[0] in model.free or b[0] not in model.priors)
    )
    padding = (0, padded(len(window.table)) - len(window.table))
    data = {
        name: (np.pad(window.filled(name), padding), np.pad(w, padding))
        for name, w in weights.items()
    }
    arguments = jax.device_put((constants, data))
    box = np.log([limits for _, *limits in bounds.limits])

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = jax.device_get(_log_loss_and_gradient(model, bounds, logs, *arguments))
        return (
            (float(loss), gradient) if np.isfinite(gradient).all() else (1e3, np.zeros_like(logs))
        )

    if evolve:
        search = scipy.optimize.differential_evolution(
            lambda x: objective(x)[0], box, rng=seed, maxiter=120, polish=False
        )
        starts = search.population[np.argsort(search.population_energies)[:4]]
    else:
        starts = scipy.stats.qmc.scale(
            scipy.stats.qmc.LatinHypercube(len(box), rng=seed).random(_CURVE_STARTS), *box.T
        )
    ends = [
        scipy.optimize.minimize(
            objective, x, jac=True, method="L-BFGS-B", bounds=box, options={"maxcor": 20}
        )
        for x in starts
    ]
    best = min(ends, key=lambda end: end.fun)
    # A failed line search at the optimum is no failure; running out of iterations is.
    best.fun, best.success = float(np.exp(best.fun)), bool(best.status != 1 and best.fun < 1e3)
    return _params(model, bounds, np.exp(best.x)), best


def _params(model: Model, bounds: Bounds, values: Number) -> Named:
    fixed = {name: resolve(prior) for name, prior in model.priors.items() if is_fixed(prior)}
    found = {name: values[index] for index, (name, *_) in enumerate(bounds.limits)}
    return bounds.to_params(found) | fixed


@cached_jit(2)
@partial(jax.value_and_grad, argnums=2)
def _log_loss_and_gradient(
    model: Model, bounds: Bounds, logs: Number, constants: Named, data: Named
) -> Number:
    params = model.complete(constants | _params(model, bounds, jnp.exp(logs)))
    path, loss = solve(model, params, len(data["cases"][0])), 0.0
    for item in model.observed:
        if item.series in data:
            observed, weights = data[item.series]
            daily = item.source(path.state, path.flows)
            curve = observed[0] + daily.cumsum() if item.cumulative else daily
            loss += (weights * (curve - observed) ** 2).sum()
    return jnp.log(loss)


def unexplained_share(window: Window, series: str, weights: np.ndarray) -> np.ndarray:
    """Weights rescaled so that the squared errors add up to 1 − R², comparable across series."""
    values = window.filled(series)
    total = (
        (weights * (values - np.average(values, weights=weights)) ** 2).sum()
        if weights.any()
        else 0
    )
    return weights / total if total else 0 * weights
