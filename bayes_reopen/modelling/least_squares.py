"""Bounded least squares on the reported curves: two papers' point fits, and their refits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.about import PointFit, Refits, Resampling
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.refitting import Problem, Search, refit
from bayes_reopen.modelling.window import Window, padded

_COMMON_RATIO = 0.98
_CURVE_STARTS = 24
_REFITS = 1000  # as Zhang and Kapoor; Hoffman gives no number
# With a hundred reports, one standard error in a parameter is worth about 1% of the loss.
_REFIT_TOLERANCE = 1e-4


class Bounds(NamedTuple):
    """Searched on the log scale. `to_params` maps the paper's parameters to ours."""

    limits: tuple[tuple[str, float, float], ...]
    to_params: Callable[[Named], Named] = dict


def geometric_weights(values: np.ndarray) -> np.ndarray:
    """1 on the last day, falling by 2% a day before it, and 0 where there is no report."""
    return _COMMON_RATIO ** np.arange(len(values))[::-1] * ~np.isnan(values)


class CurveFit(NamedTuple):
    """The least loss that a search found, at `position`, which has the logs of the parameters."""

    model: Model
    bounds: Bounds
    data: Named
    position: Float[np.ndarray, " parameter"]
    loss: float
    converged: bool

    def point_fit(self, description: str) -> PointFit:
        """Return the optimum in the model's own parameters."""
        params = _params(self.model, self.bounds, np.exp(self.position))
        return PointFit(params, self.loss, self.converged, description)


class Perturbed(NamedTuple):
    """Copies of a series to refit, and the relative size of the noise in them."""

    copies: Float[np.ndarray, "refit day"]
    size: float


# From a series' reported and fitted values, and standard normal draws for each copy of it.
Perturbation = Callable[[np.ndarray, np.ndarray, np.ndarray], Perturbed]


def fit_curves(
    model: Model,
    window: Window,
    constants: Named,
    bounds: Bounds,
    weights: Mapping[str, np.ndarray],
    seed: int,
    *,
    evolve: bool = False,
) -> CurveFit:
    """Minimise weighted squared errors by L-BFGS-B, from many starts or after a global search."""
    bounds = bounds._replace(
        limits=tuple(b for b in bounds.limits if b[0] in model.free or b[0] not in model.priors)
    )
    padding = (0, padded(len(window.table)) - len(window.table))
    data = {
        "constants": constants,
        "reported": {name: np.pad(window.filled(name), padding) for name in weights},
        "weights": {name: np.pad(by_day, padding) for name, by_day in weights.items()},
    }
    on_device = jax.device_put(data)
    box = np.log([limits for _, *limits in bounds.limits])

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = jax.device_get(_log_loss_and_gradient(model, bounds, logs, on_device))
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
    converged = bool(best.status != 1 and best.fun < 1e3)
    return CurveFit(model, bounds, data, best.x, float(np.exp(best.fun)), converged)


def refit_curves(
    best: CurveFit, perturb: Perturbation, resampling: Resampling, description: str
) -> Refits:
    """Refit perturbed copies of every weighted series, from the best fit and with its weights."""
    rng = np.random.default_rng(resampling.seed)
    count = resampling.refits or _REFITS
    form = best.model, best.bounds
    fitted = jax.device_get(_compiled_curves(form, best.position, best.data))
    offsets = []
    noise = {}
    for series in sorted(fitted):
        weights = best.data["weights"][series]
        offset = np.zeros((count, len(weights)))
        if (days := weights > 0).any():
            reported = best.data["reported"][series][days]
            normals = rng.standard_normal((count, len(reported)))
            copies, noise[series] = perturb(reported, fitted[series][days], normals)
            offset[:, days] = np.sqrt(weights[days]) * (copies - reported)
        offsets.append(offset)

    lower, upper = np.log([limits for _, *limits in best.bounds.limits]).T[:, None]
    search = Search(np.tile(best.position, (count, 1)), lower, upper, _REFIT_TOLERANCE)
    problem = Problem(_residuals, form)
    optima = refit(problem, best.data, np.hstack(offsets), search, resampling.progress)
    params = _params(best.model, best.bounds, np.exp(optima.positions).T)
    columns = {name: np.full(count, values, float) for name, values in params.items()}
    return Refits(best.loss, columns, optima.settled, description, noise)


def _params(model: Model, bounds: Bounds, values: Number) -> Named:
    fixed = {name: resolve(prior) for name, prior in model.priors.items() if is_fixed(prior)}
    found = {name: values[index] for index, (name, *_) in enumerate(bounds.limits)}
    return bounds.to_params(found) | fixed


def _curves(form: tuple[Model, Bounds], logs: Number, data: Named) -> Named:
    """Return each series as the model has it, with running totals from their first report."""
    model, bounds = form
    params = model.complete(data["constants"] | _params(model, bounds, jnp.exp(logs)))
    path = solve(model, params, len(data["reported"]["cases"]))
    curves = {}
    for item in model.observed:
        if item.series in data["reported"]:
            daily = item.source(path.state, path.flows)
            first_report = data["reported"][item.series][0]
            curves[item.series] = first_report + daily.cumsum() if item.cumulative else daily
    return curves


_compiled_curves = cached_jit(1, unoptimised=True)(_curves)


def _residuals(form: tuple[Model, Bounds], logs: Number, data: Named) -> Number:
    curves = _curves(form, logs, data)
    return jnp.concatenate(
        [
            jnp.sqrt(data["weights"][series]) * (curves[series] - data["reported"][series])
            for series in sorted(curves)
        ]
    )


@cached_jit(2)
@partial(jax.value_and_grad, argnums=2)
def _log_loss_and_gradient(model: Model, bounds: Bounds, logs: Number, data: Named) -> Number:
    return jnp.log((_residuals((model, bounds), logs, data) ** 2).sum())


def unexplained_share(window: Window, series: str, weights: np.ndarray) -> np.ndarray:
    """Weights rescaled so that the squared errors add up to 1 − R², comparable across series."""
    values = window.filled(series)
    total = (
        (weights * (values - np.average(values, weights=weights)) ** 2).sum()
        if weights.any()
        else 0
    )
    return weights / total if total else 0 * weights
