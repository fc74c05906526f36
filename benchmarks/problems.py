"""The posteriors on which samplers are compared, and the record of one sampler's run."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpyro.distributions import biject_to

from bayes_reopen._api.preparing import prepare
from bayes_reopen._priors import resolve
from bayes_reopen.catalogue.qsir.strength import INPUT_WEIGHTS, linear_prior
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.convergence import Diagnosis, diagnose

CHAINS = 4
REGIONS = {"qsir": "Arizona", "sirsdl": "IL-Cook", "new-york": "New York"}


class Task(NamedTuple):
    """What a sampler is asked to do.

    Attributes:
        model: The model to fit.
        window: The data.
        our_draws: The draws of our own run, from which a rival may take its starts and its metric.
        limit_seconds: When a rival gives up.
        seed: The random seed.
    """

    model: Model
    window: Window
    our_draws: Named
    limit_seconds: float
    seed: int


class Run(NamedTuple):
    """What a sampler returns.

    Attributes:
        params: The draws of each parameter. There are none if it stopped during its warm-up.
        n_steps: The leapfrog steps of each draw.
        diverging: Whether each draw diverged.
        untimed_seconds: The time that it spent on work that does not count, such as our checks.
        warm_up_draws: How far it had come, if it stopped during its warm-up.
    """

    params: Named
    n_steps: Int[np.ndarray, "chain draw"]
    diverging: Bool[np.ndarray, "chain draw"]
    untimed_seconds: float = 0.0
    warm_up_draws: int = 0


def problem(name: str) -> tuple[Model, Window]:
    """Return the model and data of `MODEL` in its usual region, or of `MODEL:REGION`."""
    model, _, region = name.partition(":")
    return prepare(model, region or REGIONS[model], None, {})


def diagnosed(model: Model, window: Window, run: Run) -> tuple[Named, Diagnosis]:
    """Return a run's scalar quantities, and its diagnostics by the rule that `fit` uses."""
    quantities = Quantities(Draws(model, window, constants_of(model, window), run.params), 0)
    return quantities.scalars, diagnose(quantities.monitored, run.diverging)


def spaced_starts(
    positions: Float[np.ndarray, "draw coordinate"],
) -> Float[np.ndarray, "chain coordinate"]:
    """Return one of our draws for each of a rival's chains to start from."""
    return positions[:: len(positions) // CHAINS][:CHAINS]


def plain_positions(target: Target, params: Named) -> Float[np.ndarray, "draw coordinate"]:
    """Return our draws in the unconstrained coordinates of a model with no reparameterisation."""

    def position_of(draw: Named) -> Float[Array, " coordinate"]:
        sites = dict(draw)
        for name in target.model.free:
            sites[name] = biject_to(resolve(target.model.priors[name]).support).inv(draw[name])
        if "output_weights" in draw:
            sites |= _standardised_network(Values(target.inputs.constants | draw))
        return jnp.hstack([jnp.ravel(sites[name]) for name, _ in target.density.layout])

    return np.asarray(jax.jit(partial(jax.lax.map, position_of))(params))


def _standardised_network(p: Values) -> Named:
    """Return the standard normal sites from which QSIR makes its network's weights."""
    hidden_units = jnp.vstack([p.hidden_weights / INPUT_WEIGHTS, p.hidden_bias])
    scalars = [jnp.log(p.initial_incidence), p.output_bias, p.reopening_step]
    linear = jnp.hstack([*scalars, p.output_weights, p.drift_steps])
    prior_mean, prior_sd = linear_prior(p)
    return {
        "hidden_units": hidden_units / p.hidden_scale,
        "linear": (linear - prior_mean) / prior_sd,
    }
