"""The posteriors that are raced for, and what a rival is given of them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to

from bayes_reopen._api.preparing import prepare
from bayes_reopen._priors import resolve
from bayes_reopen.catalogue.qsir.strength import INPUT_WEIGHTS, linear_prior
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.convergence import Diagnosis, diagnose

CHAINS = 4
REGIONS = {"qsir": "Arizona", "sirsdl": "IL-Cook", "new-york": "New York"}


def problem(name: str) -> tuple[Model, Window]:
    """A model's name, and after a colon any region other than its usual one."""
    model, _, region = name.partition(":")
    return prepare(model, region or REGIONS[model], None, {})


def diagnosed(model: Model, window: Window, result: Named) -> tuple[Named, Diagnosis]:
    quantities = Quantities(Draws(model, window, constants_of(model, window), result["params"]), 0)
    return quantities.scalars, diagnose(quantities.monitored, result["diverging"])


def plain_positions(target: Target, params: Named) -> np.ndarray:
    """Our draws, in the coordinates of a model that has no whitening."""

    def position(row: Named) -> Number:
        p, sites = Values(target.inputs.constants | row), dict(row)
        for name in target.model.free:
            sites[name] = biject_to(resolve(target.model.priors[name]).support).inv(row[name])
        sites |= _of_qsir(p) if "output_weights" in row else {}
        return jnp.hstack([jnp.ravel(sites[name]) for name, _ in target.density.layout])

    return np.asarray(jax.jit(partial(jax.lax.map, position))(params))


def _of_qsir(p: Values) -> Named:
    centre, scale = linear_prior(p)
    first = [jnp.log(p.initial_incidence), p.output_bias, p.reopening_step]
    return {
        "hidden_units": jnp.vstack([p.hidden_weights / INPUT_WEIGHTS, p.hidden_bias])
        / p.hidden_scale,
        "linear": (jnp.hstack([*first, p.output_weights, p.drift_steps]) - centre) / scale,
    }
