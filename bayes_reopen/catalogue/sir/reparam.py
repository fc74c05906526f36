"""The data fix β − γ, which is a curved ridge in their logs. So β is sampled through it."""

import jax
import numpyro
import numpyro.distributions as dist

from bayes_reopen._priors import resolve, sample_all
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window


def _preconditioner(model: Model, window: Window, constants: Named) -> Named:
    prior = resolve(model.priors["contact_rate"])
    unbounded = not isinstance(prior, float) and prior.support is dist.constraints.positive
    return {"softness": 0.03} if unbounded else {}


def _sample(model: Model, constants: Named, preconditioner: Named) -> Named:
    params = sample_all({k: v for k, v in model.priors.items() if k != "contact_rate"})
    starts, softness = dist.Normal(0.1, 0.15), preconditioner["softness"]
    growth = numpyro.sample("growth", starts)
    scaled = (params["recovery_rate"] + growth) / softness
    rate = numpyro.deterministic("contact_rate", softness * jax.nn.softplus(scaled))
    log_prior = resolve(model.priors["contact_rate"]).log_prob(rate)  # type: ignore[union-attr]
    numpyro.factor("shear", log_prior + jax.nn.log_sigmoid(scaled) - starts.log_prob(growth))
    return params | {"contact_rate": rate}


BY_GROWTH = Reparameterisation(_preconditioner, _sample)
