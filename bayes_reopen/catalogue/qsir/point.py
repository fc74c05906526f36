"""The paper's own fit: raw inputs, leaky ReLU, a log loss on the curves, and Adam at 0.01."""

import dataclasses
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from bayes_reopen._threads import on_all_cores
from bayes_reopen._words import counted
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.catalogue.qsir.paper import published_state
from bayes_reopen.catalogue.qsir.removals import removed_counts
from bayes_reopen.catalogue.qsir.strength import WIDTH
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.neural import Perceptron, flax_variables
from bayes_reopen.modelling.paper import PointFit
from bayes_reopen.modelling.program import Inputs, solve
from bayes_reopen.modelling.window import Window

EPOCHS = 100_000
_LEARNING_RATE = 0.01
_STARTS = 2
_CHUNKS = 10
_SETTLED = 0.05  # relative gain in the last tenth of the epochs
_FEW_RECOVERED = 0.25
_RATES = ("contact_rate", "recovery_rate", "quarantine_exit_rate")


class _PaperStrength(LearntRate):
    def value(self, x: Values, p: Values, shift: Number) -> Number:
        counts = jnp.stack([x.susceptible, x.infectious, x.removed])
        output = Perceptron(WIDTH, "leaky-relu").apply(flax_variables(p), counts)
        return jnp.abs(output) / p.population  # type: ignore[arg-type]


def _initial(p: Values) -> Named:
    return flows.with_susceptibles(p, p.first_cases - p.first_removed, flows.QUARANTINED_AT_START)


def point_fit(model: Model, window: Window, inputs: Inputs, seed: int) -> PointFit:
    cases, removed = window.filled("cases"), removed_counts(window)
    padding = (0, len(inputs.days) - len(cases))
    logs = np.log(np.pad(np.maximum([cases - removed, removed], 1), [(0, 0), padding], "edge"))
    used = np.pad(window.table["cases"].notna().to_numpy(float), padding)
    state = published_state(window.key)
    few_recovered = window.filled("recovered")[-1] < _FEW_RECOVERED * cases[-1]
    stages = (2 if few_recovered else 1) if state is None else state.stages

    def from_start(rng: np.random.Generator) -> tuple[float, bool, Named]:
        params = _starting_values(rng)
        for weights in ([1.0, 1.0], [1.0, 0.0])[:stages]:
            # The second stage fits active cases alone, with γ and δ fixed.
            free = {
                k: np.full_like(v, weights[1] if k in _RATES[1:] else 1.0)
                for k, v in params.items()
            }
            data = (inputs.setting, logs, np.outer(weights, used), free)
            params, losses = _adam(model, params, *data)
        return float(losses[-1]), bool(losses[-1] > (1 - _SETTLED) * losses[-2]), params

    ends = on_all_cores(from_start, np.random.default_rng(seed).spawn(_STARTS))
    loss, settled, params = min(ends, key=lambda end: end[0])
    description = (
        f"This is the paper's fit: Adam on the log loss, {counted(stages, 'stage')} of "
        f"{EPOCHS:,} epochs."
    )
    return PointFit(_positive_rates(params), loss, settled, description)


def _starting_values(rng: np.random.Generator) -> Named:
    def glorot(*shape: int) -> np.ndarray:
        return rng.uniform(-1, 1, shape) * np.sqrt(6 / sum(shape))

    weights = {
        "hidden_weights": glorot(3, WIDTH),
        "hidden_bias": np.zeros(WIDTH),
        "output_weights": glorot(WIDTH, 1)[:, 0],
        "output_bias": np.zeros(()),
    }
    return weights | dict(zip(_RATES, np.array([0.3, 0.03, 0.03]), strict=True))


def _positive_rates(params: Named) -> Named:
    return params | {name: abs(params[name]) for name in _RATES}


@partial(jax.jit, static_argnums=0)
def _adam(
    model: Model, params: Named, setting: Named, logs: Number, weights: Number, free: Named
) -> tuple[Named, Number]:
    """The best parameters seen (Adam at a fixed rate never rests), and the best loss by chunk."""
    start, unravel = ravel_pytree(params)
    mask, optimiser = ravel_pytree(free)[0], optax.adam(_LEARNING_RATE)

    def loss(flat: Number) -> Number:
        state = solve(model, setting | _positive_rates(unravel(flat)), logs.shape[1]).state
        curves = jnp.stack([state["infectious"] + state["quarantined"], state["removed"]])
        return (weights * (jnp.log(jnp.maximum(curves, 1)) - logs) ** 2).sum()

    def epoch(_: int, carry: tuple) -> tuple:
        flat, moments, best, least = carry
        value, gradient = jax.value_and_grad(loss)(flat)
        updates, moments = optimiser.update(jnp.nan_to_num(gradient) * mask, moments)
        best = jnp.where(value < least, flat, best)
        return (
            jnp.where(jnp.isfinite(value), flat + updates, best),
            moments,
            best,
            jnp.fmin(value, least),
        )

    def chunk(carry: tuple, _: None) -> tuple[tuple, Number]:
        carry = jax.lax.fori_loop(0, EPOCHS // _CHUNKS, epoch, carry)
        return carry, carry[-1]

    carry, losses = jax.lax.scan(
        chunk, (start, optimiser.init(start), start, jnp.inf), length=_CHUNKS
    )
    return unravel(carry[2]), losses


@cache
def as_fitted(model: Model) -> Model:
    network = flows.network(_PaperStrength())
    return dataclasses.replace(model, network=network, initial=_initial, coordinates=None)
