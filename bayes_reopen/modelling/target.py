"""A model's posterior as a function of one flat, unconstrained vector."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import potential_energy

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import TRACING, cached_jit, traced_once
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs, program, sample_parameters

_ROWS, _LARGE_ROWS = 32, 12

Layout = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True)
class Density:
    """The static part of a target. Equal densities share their compiled programs."""

    model: Model
    layout: Layout

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.layout)

    @property
    def is_standard(self) -> bool:
        return bool(self.model.coordinates and self.model.coordinates.standard)

    @property
    def has_modes(self) -> bool:
        """Whether they are searched for. A network's modes say little about its posterior."""
        return not (self.is_standard or self.model.network.learnt)

    def unflatten(self, position: Number) -> Named:
        sites, first = {}, 0
        for name, shape in self.layout:
            size = math.prod(shape)
            sites[name] = position[first : first + size].reshape(shape)
            first += size
        return sites

    def potential(self, position: Number, inputs: Inputs) -> Number:
        """Minus the log posterior density."""
        with TRACING:
            return potential_energy(program, (self.model, inputs), {}, self.unflatten(position))

    def parameters(self, position: Number, inputs: Inputs) -> Named:
        sites = self.unflatten(position)

        def constrained(site: dict[str, Any]) -> Number:
            if site["name"] in sites:
                return biject_to(site["fn"].support)(sites[site["name"]])
            return None

        with TRACING:
            sampler = handlers.substitute(sample_parameters, substitute_fn=constrained)
            return {k: v for k, v in sampler(self.model, inputs).items() if not k.startswith("_")}


@partial(jax.jit, static_argnums=0)
def value_and_gradient(density: Density, position: Number, inputs: Inputs) -> tuple[Number, Number]:
    return jax.value_and_grad(density.potential)(position, inputs)


def _evaluate(density: Density, inputs: Inputs, positions: Number, count: Number) -> Number:
    """The potential and then the gradient, for the first `count` rows."""

    def one_row(index: Number, results: Number) -> Number:
        row = jnp.hstack(value_and_gradient(density, positions[index], inputs))
        return jax.lax.dynamic_update_index_in_dim(results, row, index, 0)

    return jax.lax.fori_loop(0, count, one_row, jnp.zeros((_ROWS, positions.shape[1] + 1)))


_EVALUATORS = {
    unoptimised: cached_jit(1, unoptimised=unoptimised)(_evaluate) for unoptimised in (False, True)
}


@dataclass(frozen=True, eq=False)
class Target:
    """A model with its data. A position has all its sample sites, unconstrained, end to end."""

    model: Model
    inputs: Inputs
    unoptimised: bool = False  # whether `evaluate` is called too little to be worth optimising

    @cached_property
    def density(self) -> Density:
        if not (layout := traced_once(_layout, (self.model,), self.inputs)):
            raise InputError(f"Every parameter of {self.model.name} is fixed. Give one a prior.")
        return Density(self.model, layout)

    @cached_property
    def arrays(self) -> Inputs:
        """The inputs, handed to JAX once rather than at every call."""
        return jax.device_put(self.inputs)

    @cached_property
    def _evaluator(self) -> Callable[..., Number]:
        rows = np.zeros((_ROWS, self.density.size))
        return _EVALUATORS[self.unoptimised].program(self.density, self.arrays, rows, 0)

    def evaluate(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        potentials, gradients = self.evaluate_all(position[None])
        return float(potentials[0]), gradients[0]

    def evaluate_all(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Potentials and gradients. The potential is infinite where the ODE cannot be solved."""

        # Few large rows are still worth sharing among the cores.
        size = _LARGE_ROWS if self.density.is_standard else _ROWS

        def some(first: int) -> np.ndarray:
            rows, batch = positions[first : first + size], np.zeros((_ROWS, positions.shape[1]))
            batch[: len(rows)] = rows
            return np.asarray(self._evaluator(self.arrays, batch, len(rows)))[: len(rows)]

        results = np.vstack(on_all_cores(some, range(0, len(positions), size)))
        solved = np.isfinite(results).all(1)
        return np.where(solved, results[:, 0], np.inf), np.where(solved[:, None], results[:, 1:], 0)

    def parameters(self, positions: np.ndarray) -> Arrays:
        return in_batches(partial(_parameters, self.density, self.arrays), positions)

    def prior_positions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        draw = partial(_prior_draws, self.model, True, self.arrays)
        sites = in_batches(draw, rng.integers(2**31, size=count))
        return np.hstack([sites[name].reshape(count, -1) for name, _ in self.density.layout])


def _layout(model: Model, inputs: Inputs) -> Layout:
    shapes = jax.eval_shape(partial(_prior_draw, model), 0, inputs)[0]
    return tuple((name, site.shape) for name, site in shapes.items())


def site_names(model: Model, inputs: Inputs) -> tuple[set[str], set[str]]:
    """The names of the program's latent sample sites, and of the parameters that a fit saves."""
    sites, params = jax.eval_shape(partial(_prior_draw, model), 0, inputs)
    return set(sites), {name for name in params if not name.startswith("_")}


def prior_parameters(model: Model, inputs: Inputs, count: int, rng: np.random.Generator) -> Arrays:
    """Draws from the prior. Whitening looks at the data, so it is switched off."""
    draw = partial(_prior_draws, model, False, inputs._replace(preconditioner={}))
    return in_batches(draw, rng.integers(2**31, size=count))


@cached_jit(2, unoptimised=True)
def _prior_draws(model: Model, as_sites: bool, inputs: Inputs, seeds: Number) -> Named:
    return jax.lax.map(lambda seed: _prior_draw(model, seed, inputs)[0 if as_sites else 1], seeds)


def _prior_draw(model: Model, seed: Number, inputs: Inputs) -> tuple[Named, Named]:
    """One draw, as unconstrained sites and as the model's parameters."""
    with (
        TRACING,
        handlers.trace() as trace,
        handlers.seed(rng_seed=jax.random.key(seed, impl="rbg")),
    ):
        params = sample_parameters(model, inputs)
    sites = {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    return sites, jax.tree.map(jnp.asarray, params)


@cached_jit(1)
def _parameters(density: Density, inputs: Inputs, positions: Number) -> Named:
    return jax.lax.map(lambda position: density.parameters(position, inputs), positions)
