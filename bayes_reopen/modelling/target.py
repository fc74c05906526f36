"""A model's posterior as a function of one flat, unconstrained vector."""

import math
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
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs, program, sample_parameters
from bayes_reopen.sampling.density import LogDensity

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
        """A compartmental model's posterior needs a dense metric."""
        return False

    @property
    def has_modes(self) -> bool:
        """Whether they are searched for. A network's modes say little about its posterior."""
        return not self.model.network.learnt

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


@dataclass(frozen=True, eq=False)
class Target(LogDensity):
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
