"""Samples SIR's growth rate β − γ in place of β. The posterior is unchanged.

The data determine that difference, which is a curved ridge in the logs of β and γ.
"""

import jax
import numpyro
import numpyro.distributions as dist

from bayes_reopen._priors import resolve, sample_all
from bayes_reopen.catalogue.built_in import common_obstacle
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window


def _obstacle(model: Model) -> str | None:
    return common_obstacle(model, ("contact_rate", "recovery_rate"))


def _preconditioner(model: Model, window: Window, constants: Named) -> Named:
    prior = resolve(model.priors["contact_rate"])
    if isinstance(prior, float) or prior.support is not dist.constraints.positive:
        return {}  # a fixed or bounded β keeps its own site
    return {"softness": 0.03}  # per day: the width of the softplus's corner


def _sample(model: Model, constants: Named, preconditioner: Named) -> Named:
    """Sample growth, and set β to a softplus of γ + growth, which keeps it positive."""
    other_priors = {name: prior for name, prior in model.priors.items() if name != "contact_rate"}
    params = sample_all(other_priors)
    start_distribution = dist.Normal(0.1, 0.15)
    growth = numpyro.sample("growth", start_distribution)
    softness = preconditioner["softness"]
    scaled = (params["recovery_rate"] + growth) / softness
    contact_rate = numpyro.deterministic("contact_rate", softness * jax.nn.softplus(scaled))

    # That normal only says where chains start. Replace its density by the one that β's prior gives.
    log_prior = resolve(model.priors["contact_rate"]).log_prob(contact_rate)  # type: ignore[union-attr]
    log_jacobian = jax.nn.log_sigmoid(scaled)
    numpyro.factor("shear", log_prior + log_jacobian - start_distribution.log_prob(growth))
    return params | {"contact_rate": contact_rate}


BY_GROWTH = Reparameterisation(_preconditioner, _sample, _obstacle)
