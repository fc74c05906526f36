"""A model's posterior as the samplers see it: a function of one flat, unconstrained vector."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import potential_energy

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import TRACING, cached_jit, traced_once
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs, program, sample_parameters
from bayes_reopen.sampling.density import LogDensity

# The name and shape of each sample site, in their order in the vector.
Layout = tuple[tuple[str, tuple[int, ...]], ...]
_Position = Float[Array, " coordinate"]


@dataclass(frozen=True)
class Density:
    """A model's posterior without its data. Equal densities share their compiled programs."""

    model: Model
    layout: Layout

    @property
    def size(self) -> int:
        """The length of a position."""
        return sum(math.prod(shape) for _, shape in self.layout)

    @property
    def is_standard(self) -> bool:
        """Whether the posterior is nearly standard normal, as no compartmental model's is."""
        return False

    @property
    def has_modes(self) -> bool:
        """Whether modes are searched for. Those of a neural network say little of its posterior."""
        return not self.model.network.learnt

    def unflatten(self, position: _Position) -> Named:
        """Split a position into its unconstrained sample sites."""
        sites = {}
        first = 0
        for name, shape in self.layout:
            size = math.prod(shape)
            sites[name] = position[first : first + size].reshape(shape)
            first += size
        return sites

    def potential(self, position: _Position, inputs: Inputs) -> Float[Array, ""]:
        """Return minus the log posterior density."""
        with TRACING:
            return potential_energy(program, (self.model, inputs), {}, self.unflatten(position))

    def parameters(self, position: _Position, inputs: Inputs) -> Named:
        """Return the model's parameters at a position."""
        sites = self.unflatten(position)

        def constrained(site: dict[str, Any]) -> Array | None:
            if site["name"] in sites:
                return biject_to(site["fn"].support)(sites[site["name"]])
            return None

        with TRACING:
            sample = handlers.substitute(sample_parameters, substitute_fn=constrained)
            return saved_only(sample(self.model, inputs))


@dataclass(frozen=True, eq=False)
class Target(LogDensity):
    """A model with its data. A position has all its sample sites, unconstrained, end to end."""

    model: Model
    inputs: Inputs

    @cached_property
    def density(self) -> Density:
        """The form of the density."""
        layout = traced_once(_layout, (self.model,), self.inputs)
        if not layout:
            raise InputError(
                f"Every parameter of {self.model.name} is fixed, so there is nothing to fit. Give "
                "at least one a prior."
            )
        return Density(self.model, layout)

    @cached_property
    def arrays(self) -> Inputs:
        """The inputs, handed to JAX once rather than at every call."""
        return jax.device_put(self.inputs)

    def parameters(self, positions: Float[np.ndarray, "draw coordinate"]) -> Arrays:
        """Return the model's parameters at each position."""
        return in_batches(partial(_parameters, self.density, self.arrays), positions)

    def prior_positions(
        self, count: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "draw coordinate"]:
        """Draw positions from the sample sites' own distributions."""
        seeds = rng.integers(2**31, size=count)
        sites = in_batches(partial(_prior_sites, self.model, self.arrays), seeds)
        return np.hstack([sites[name].reshape(count, -1) for name, _ in self.density.layout])


def saved_only(params: Named) -> Named:
    """Leave out the values whose names start with an underscore, which only the sampler needs."""
    return {name: value for name, value in params.items() if not name.startswith("_")}


def site_names(model: Model, inputs: Inputs) -> tuple[set[str], set[str]]:
    """Return the names of the latent sample sites, and of the parameters that a fit saves."""
    draw = jax.eval_shape(partial(_prior_draw, model), inputs, 0)
    return set(draw.sites), set(saved_only(draw.params))


def prior_parameters(model: Model, inputs: Inputs, count: int, rng: np.random.Generator) -> Arrays:
    """Draw parameters from the prior. A reparameterisation looks at the data, so none is used."""
    plain_inputs = inputs._replace(preconditioner={})
    seeds = rng.integers(2**31, size=count)
    return in_batches(partial(_prior_parameters, model, plain_inputs), seeds)


class _PriorDraw(NamedTuple):
    """One draw, as unconstrained sample sites and as the model's parameters."""

    sites: Named
    params: Named


def _prior_draw(model: Model, inputs: Inputs, seed: Int[Array, ""]) -> _PriorDraw:
    key = jax.random.key(seed, impl="rbg")
    with TRACING, handlers.trace() as trace, handlers.seed(rng_seed=key):
        params = sample_parameters(model, inputs)
    sites = {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    return _PriorDraw(sites, jax.tree.map(jnp.asarray, params))


def _layout(model: Model, inputs: Inputs) -> Layout:
    draw = jax.eval_shape(partial(_prior_draw, model), inputs, 0)
    return tuple((name, site.shape) for name, site in draw.sites.items())


@cached_jit(n_static=1, unoptimised=True)
def _prior_sites(model: Model, inputs: Inputs, seeds: Int[Array, " draw"]) -> Named:
    return jax.lax.map(lambda seed: _prior_draw(model, inputs, seed).sites, seeds)


@cached_jit(n_static=1, unoptimised=True)
def _prior_parameters(model: Model, inputs: Inputs, seeds: Int[Array, " draw"]) -> Named:
    return jax.lax.map(lambda seed: _prior_draw(model, inputs, seed).params, seeds)


@cached_jit(n_static=1)
def _parameters(
    density: Density, inputs: Inputs, positions: Float[Array, "draw coordinate"]
) -> Named:
    return jax.lax.map(lambda position: density.parameters(position, inputs), positions)
