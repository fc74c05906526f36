"""The sampler moves in what the data see: the rate of removal, and the shares who die.

In logs, each change of coordinates has a Jacobian of 1, so the priors are untouched.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Coordinates, Model
from bayes_reopen.modelling.priors import resolve, sample_all
from bayes_reopen.modelling.window import Window

_MOVED = ("admission_rate", "isolation_rate", "death_rate", "death_multiplier")


def _guide(model: Model, window: Window, setting: Named) -> Named:
    priors = [resolve(model.priors[name]) for name in _MOVED if name in model.priors]
    return {"moved": 1.0} if all(isinstance(prior, dist.LogNormal) for prior in priors) else {}


def _sample(model: Model, setting: Named, guide: Named) -> Named:
    params = sample_all({k: v for k, v in model.priors.items() if k not in _MOVED})
    p, priors = Values(params), {k: resolve(model.priors[k]) for k in _MOVED if k in model.priors}

    def free(name: str, centre: Number) -> Number:
        """It has no density of its own, and starts around `centre`."""
        return numpyro.sample(name, dist.Normal(centre, 0.6).mask(False))

    admission, isolation, death, *multiplier = (prior.loc for prior in priors.values())  # type: ignore[union-attr]
    removal = free("log_removal", jnp.logaddexp(admission, isolation))
    odds = free("log_odds_of_admission", admission - isolation)
    admitted, discharge = jax.nn.log_sigmoid(odds), jnp.log(p.discharge_rate)
    logs = [removal + admitted, removal + admitted - odds]
    logs.append(free("log_fatality", death + admitted - discharge) - admitted + discharge)
    if multiplier:
        change = jax.nn.log_sigmoid(odds + jnp.log(p.admission_multiplier)) - admitted
        logs.append(free("log_fatality_change", multiplier[0] + change) - change)
    for (name, prior), value in zip(priors.items(), logs, strict=True):
        params[name] = numpyro.deterministic(name, jnp.exp(value))
        numpyro.factor(f"{name}_prior", prior.base_dist.log_prob(value))  # type: ignore[union-attr]
    return params


SEEN = Coordinates(_guide, _sample)
