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
from bayes_reopen.dynamics.values import Array, Named
from bayes_reopen.modelling.about import PointFit, Refits, Resampling
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.refitting import Problem, Search, refit
from bayes_reopen.modelling.window import Window, padded

_DAILY_DISCOUNT = 0.98  # of a report's weight, for each day that it lies before the last
_RANDOM_STARTS = 24
_STARTS_AFTER_EVOLUTION = 4
_FAILED_LOG_LOSS = 1e3  # where the model cannot be solved
_REFITS = 1000  # as Zhang and Kapoor; Hoffman gives no number
# With a hundred reports, one standard error in a parameter is worth about 1% of the loss.
_REFIT_TOLERANCE = 1e-4

_PerDay = Float[np.ndarray, " day"]


class Bounds(NamedTuple):
    """The box in which the parameters are searched for, on the log scale.

    Attributes:
        limits: The name of each of the paper's parameters, with its lowest and highest value.
        to_params: From the paper's parameters to the model's.
    """

    limits: tuple[tuple[str, float, float], ...]
    to_params: Callable[[Named], Named] = dict

    @property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [name for name, _, _ in self.limits]

    @property
    def log_box(self) -> Float[np.ndarray, "parameter 2"]:
        """The logs of each parameter's lowest and highest value."""
        return np.log([[low, high] for _, low, high in self.limits])


class _Form(NamedTuple):
    """The parts of a problem that are compiled in."""

    model: Model
    bounds: Bounds


class _Data(NamedTuple):
    """A problem's arrays: the model's constants, and each series' reports and weights by day."""

    constants: Named
    reported: Named
    weights: Named


class CurveFit(NamedTuple):
    """The least loss that a search found, at `position`, which has the logs of the parameters."""

    form: _Form
    data: _Data
    position: Float[np.ndarray, " parameter"]
    loss: float
    converged: bool

    def point_fit(self, description: str) -> PointFit:
        """Return the optimum in the model's own parameters."""
        params = _params(self.form, np.exp(self.position))
        return PointFit(params, self.loss, self.converged, description)


class Perturbed(NamedTuple):
    """Copies of a series to refit, and the relative size of the noise in them."""

    copies: Float[np.ndarray, "refit day"]
    size: float


# From a series' reported and fitted values, and standard normal draws for each copy of it.
Perturbation = Callable[[_PerDay, _PerDay, Float[np.ndarray, "refit day"]], Perturbed]


def geometric_weights(values: _PerDay) -> _PerDay:
    """Return 1 on the last day, 2% less on each day before it, and 0 where there is no report."""
    days_before_last = np.arange(len(values))[::-1]
    return np.where(np.isnan(values), 0.0, _DAILY_DISCOUNT**days_before_last)


def unexplained_share(window: Window, series: str, weights: _PerDay) -> _PerDay:
    """Rescale weights so that the squared errors add up to 1 − R², a scale common to all series."""
    if not weights.any():
        return np.zeros_like(weights)
    values = window.filled(series)
    sum_of_squares = (weights * (values - np.average(values, weights=weights)) ** 2).sum()
    return weights / sum_of_squares if sum_of_squares else np.zeros_like(weights)


def fit_curves(
    model: Model,
    window: Window,
    constants: Named,
    bounds: Bounds,
    weights: Mapping[str, _PerDay],
    seed: int,
    *,
    evolve: bool = False,
) -> CurveFit:
    """Minimise the weighted squared errors by L-BFGS-B, from several starts.

    The starts are a Latin hypercube or, with `evolve`, the best after differential evolution.
    """
    fixed = model.priors.keys() - set(model.free)
    limits = tuple((name, low, high) for name, low, high in bounds.limits if name not in fixed)
    form = _Form(model, bounds._replace(limits=limits))
    padding = (0, padded(len(window.table)) - len(window.table))
    data = _Data(
        constants=constants,
        reported={series: np.pad(window.filled(series), padding) for series in weights},
        weights={series: np.pad(by_day, padding) for series, by_day in weights.items()},
    )
    on_device = jax.device_put(data)

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        log_loss, gradient = jax.device_get(_log_loss_and_gradient(form, position, on_device))
        if not np.isfinite(gradient).all():
            return _FAILED_LOG_LOSS, np.zeros_like(position)
        return float(log_loss), gradient

    box = form.bounds.log_box
    if evolve:
        evolved = scipy.optimize.differential_evolution(
            lambda position: objective(position)[0], box, rng=seed, maxiter=120, polish=False
        )
        best_first = np.argsort(evolved.population_energies)
        starts = evolved.population[best_first[:_STARTS_AFTER_EVOLUTION]]
    else:
        in_unit_cube = scipy.stats.qmc.LatinHypercube(len(box), rng=seed).random(_RANDOM_STARTS)
        starts = scipy.stats.qmc.scale(in_unit_cube, box[:, 0], box[:, 1])

    minimise = partial(
        scipy.optimize.minimize, jac=True, method="L-BFGS-B", bounds=box, options={"maxcor": 20}
    )
    best = min((minimise(objective, start) for start in starts), key=lambda result: result.fun)
    # A failed line search at the optimum is no failure, but running out of iterations is.
    ran_out_of_iterations = best.status == 1
    converged = not ran_out_of_iterations and bool(best.fun < _FAILED_LOG_LOSS)
    return CurveFit(form, data, best.x, float(np.exp(best.fun)), converged)


def refit_curves(
    best: CurveFit, perturb: Perturbation, resampling: Resampling, description: str
) -> Refits:
    """Refit perturbed copies of every weighted series, from the best fit and with its weights."""
    rng = np.random.default_rng(resampling.seed)
    count = resampling.refits or _REFITS
    fitted = jax.device_get(_compiled_curves(best.form, best.position, best.data))

    # Perturbing a series offsets its weighted residuals.
    offsets = []
    noise = {}
    for series in sorted(fitted):
        weights = best.data.weights[series]
        is_weighted = weights > 0
        offset = np.zeros((count, len(weights)))
        if is_weighted.any():
            reported = best.data.reported[series][is_weighted]
            normals = rng.standard_normal((count, len(reported)))
            perturbed = perturb(reported, fitted[series][is_weighted], normals)
            offset[:, is_weighted] = np.sqrt(weights[is_weighted]) * (perturbed.copies - reported)
            noise[series] = perturbed.size
        offsets.append(offset)

    box = best.form.bounds.log_box
    starts = np.tile(best.position, (count, 1))
    search = Search(starts, box[None, :, 0], box[None, :, 1], _REFIT_TOLERANCE)
    problem = Problem(_residuals, best.form)
    optima = refit(problem, best.data, np.hstack(offsets), search, resampling.progress)
    params = _params(best.form, np.exp(optima.positions).T)
    columns = {name: np.full(count, values, float) for name, values in params.items()}
    return Refits(best.loss, columns, optima.settled, description, noise)


def _params(form: _Form, values: Float[Array, "parameter ..."]) -> Named:
    """Return the model's parameters, given the values of those that are searched for."""
    priors = form.model.priors
    fixed = {name: resolve(prior) for name, prior in priors.items() if is_fixed(prior)}
    searched = {name: values[index] for index, name in enumerate(form.bounds.names)}
    return form.bounds.to_params(searched) | fixed


def _curves(form: _Form, position: Float[Array, " parameter"], data: _Data) -> Named:
    """Return each series as the model has it, with running totals from their first report."""
    model = form.model
    params = model.complete(data.constants | _params(form, jnp.exp(position)))
    path = solve(model, params, len(data.reported["cases"]))
    curves = {}
    for observed in model.observed:
        if observed.series in data.reported:
            curve = observed.source(path.state, path.flows)
            if observed.cumulative:
                curve = data.reported[observed.series][0] + curve.cumsum()
            curves[observed.series] = curve
    return curves


_compiled_curves = cached_jit(n_static=1, unoptimised=True)(_curves)


def _residuals(
    form: _Form, position: Float[Array, " parameter"], data: _Data
) -> Float[Array, " residual"]:
    curves = _curves(form, position, data)
    by_series = [
        jnp.sqrt(data.weights[series]) * (curves[series] - data.reported[series])
        for series in sorted(curves)
    ]
    return jnp.concatenate(by_series)


@cached_jit(n_static=1)
@partial(jax.value_and_grad, argnums=1)
def _log_loss_and_gradient(
    form: _Form, position: Float[Array, " parameter"], data: _Data
) -> Float[Array, ""]:
    return jnp.log((_residuals(form, position, data) ** 2).sum())
