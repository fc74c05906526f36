"""From values of a program's sample sites, as any sampler gives them, to the model's parameters."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from numpyro import handlers

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import TRACING, cached_jit
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs, sample_parameters
from bayes_reopen.modelling.target import saved_only


class AtSites(NamedTuple):
    """The sample sites, the parameters that follow, and whether each given site is possible.

    A site is a variable that NumPyro samples. It is possible if it is in its prior's support.
    """

    sites: Named
    params: Named
    is_supported: Named


def shapes_of(model: Model, inputs: Inputs) -> AtSites:
    """Return the shape of one draw of each sample site, and of each parameter."""
    traced = jax.eval_shape(partial(_at_sites, model), inputs, {})
    return AtSites(*({name: value.shape for name, value in part.items()} for part in traced))


def at_sites(model: Model, inputs: Inputs, given: Arrays) -> AtSites:
    """Run the priors with these values, a row for each draw. Any other site gets a fixed value."""
    return in_batches(partial(_at_rows, model, inputs), given)


@cached_jit(n_static=1)
def _at_rows(model: Model, inputs: Inputs, rows: Named) -> AtSites:
    return jax.lax.map(partial(_at_sites, model, inputs), rows)


def _at_sites(model: Model, inputs: Inputs, given: Named) -> AtSites:
    key = jax.random.key(0, impl="rbg")
    sample = handlers.substitute(handlers.seed(sample_parameters, key), given)
    with TRACING, handlers.trace() as trace:
        params = saved_only(sample(model, inputs))
    latent = {
        name: site
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    return AtSites(
        sites={name: site["value"] for name, site in latent.items()},
        params={name: jnp.asarray(value, float) for name, value in params.items()},
        is_supported={
            name: jnp.all(site["fn"].support(site["value"]))
            for name, site in latent.items()
            if name in given
        },
    )
