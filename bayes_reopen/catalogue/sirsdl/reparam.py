"""A reparameterisation of SIR-SD-L in what the data see. The posterior is unchanged.

The data fix the first incidence, the growth in lockdown and the growth after the release. Each is
a curved function of most parameters, and the ridge narrows tenfold as R₀ nears 1, which is where
NUTS diverged. So, as in multiple shooting, the sampler moves in the three mismatches between the
model's growth along the reported counts and their own. Deaths get the shares who die.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.ndimage import uniform_filter1d

from bayes_reopen._priors import resolve, sample_all, typical
from bayes_reopen.catalogue.sirsdl import flows
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting

_MOVED = ["admission_rate", "isolation_rate", "death_rate", "transmission_rate", "initial_ratio"]
_MOVED += ["hsr", "admission_multiplier", "death_multiplier"]
_FIRST_DAYS, _LAST_DAYS = 10, 14  # the most that are left out of the growth, at each end
_REACH, _BISECTIONS = 12.0, 24


def _preconditioner(model: Model, window: Window, constants: Named) -> Named:
    """Daily infections as reported, and masks (3, day) that end at the three anchor days."""
    priors = [resolve(model.priors[k]) for k in _MOVED if k in model.priors]
    last, days = window.last_day, np.arange(padded(len(window.table)))
    release = window.reopen_day + typical(model.priors["release_lag"]) if model.levers else last - 3
    if not all(isinstance(k, dist.LogNormal) for k in priors) or not 4 <= release <= last - 3:
        return {}
    anchors = min(_FIRST_DAYS, release // 2), release, last - min(_LAST_DAYS, (last - release) // 3)
    delay = round(typical(model.priors.get(f"{model.main.series}_delay", 0)))
    new = np.diff(window.filled(model.main.series)).clip(0)
    new = new[np.minimum(days + delay, len(new) - 1)]
    return {
        "new": new,
        "log_new": np.log(uniform_filter1d(new, 7) + 0.5),
        "before": 1.0 * (days < np.round(anchors)[:, None]),
        "on": 1.0 * (days == np.round(anchors)[:, None]),
    }


def _free(name: str, centre: Number, sd: float = 0.6) -> Number:
    """A site with no density of its own. Chains start around `centre`."""
    return numpyro.sample(name, dist.Normal(centre, sd).mask(False))


def _root(function: Callable[[Number], Number]) -> tuple[Number, Number]:
    """An increasing function's root, by bisection, and its slope. Newton gives the gradient."""

    def halve(step: Number, x: Number) -> Number:
        return x - jnp.sign(jax.lax.stop_gradient(function(x))) * _REACH * 0.5 ** (step + 1)

    near = jax.lax.stop_gradient(jax.lax.fori_loop(0, _BISECTIONS, halve, 0.0))
    value, slope = jax.jvp(function, (near,), (1.0,))
    root = near - value / jax.lax.stop_gradient(slope)
    return root, jax.jvp(function, (root,), (1.0,))[1]


def _sample(model: Model, constants: Named, data: Named) -> Named:
    moved = [name for name in _MOVED if name in model.priors]
    params = sample_all({k: v for k, v in model.priors.items() if k not in moved})
    for name, prior in reporting.weights(model.main, len(data["new"]), 0).items():
        params[name] = numpyro.sample(name, prior)
    centre = Values({name: resolve(model.priors[name]).loc for name in moved})  # type: ignore[union-attr]
    p, (first, lockdown, after) = (
        Values(constants | params),
        jnp.diff(data["before"], axis=0, prepend=0),
    )

    share = reporting.process_of(model.main, data["new"], p).ascertainment
    share = 1.0 if share is None else share
    infected = jnp.cumsum(data["new"] / share) / (p.susceptible_share * p.population)

    def along_reports(released: Number) -> tuple[Number, Number]:
        """Infections a day by one infectious person, over η·β₀; and log(η·β₀·I) at the anchors."""
        gone = infected / (1 + released)
        gone *= jax.lax.rsqrt(1 + gone**2)  # under 1, whatever the susceptible share
        each = flows.fear(gone, p) * (1 + released) * (1 - gone)
        return each, data["on"] @ (data["log_new"] - jnp.log(share * each))

    def needed(each: Number, removals: Number, change: Number) -> Number:
        """The log of the η·β₀ that gives this `change` in log I over some days."""
        return jnp.log(jax.nn.softplus(removals + change) / each)

    log_removal = _free("log_removal", jnp.logaddexp(centre.admission_rate, centre.isolation_rate))
    odds = _free("log_odds_of_admission", centre.admission_rate - centre.isolation_rate)
    removal, admitted = jnp.exp(log_removal), jax.nn.log_sigmoid(odds)
    logs = {
        "admission_rate": log_removal + admitted,
        "isolation_rate": log_removal + admitted - odds,
    }
    dying = admitted - jnp.log(p.discharge_rate)
    logs["death_rate"] = _free("log_fatality", centre.death_rate + dying) - dying

    each, levels = along_reports(0.0)
    transmission = needed(lockdown @ each, removal * lockdown.sum(), levels[1] - levels[0])
    logs["transmission_rate"] = transmission = transmission + _free("lockdown_mismatch", 0.0, 0.2)
    growth = jnp.tanh(first @ (jnp.exp(transmission) * each - removal) / 10) * 10
    found = flows.found_among(jnp.exp(levels[0] - transmission - growth), p)
    logs["initial_ratio"] = jnp.log(found / p.first_cases) + _free("initial_mismatch", 0.0)

    if model.levers:
        # More people released and fewer admitted both raise growth. Solve for their balance.
        both, wanted = _free("log_release_and_admission", 0.0), _free("release_mismatch", 0.0, 0.2)
        since = np.arange(len(after)) - data["before"][1].sum()
        ended = jax.nn.softplus((since - p.release_days) / 3) * 3
        done = (since > 0) * (since - ended).clip(0) / p.release_days

        slowness = -jnp.log(after @ done / after.sum() + 0.01)  # a slower release needs more people

        def tilted(tilt: Number) -> tuple[Number, Number, Number]:
            """The logs of H₀/S₀, of k, and of the change in removal."""
            hsr, k = centre.hsr + slowness + both + tilt, centre.admission_multiplier + both - tilt
            return hsr, k, jax.nn.softplus(odds + k) - jax.nn.softplus(odds)

        def mismatch(tilt: Number) -> Number:
            hsr, _, change = tilted(tilt)
            each, levels = along_reports(jnp.exp(hsr) * done)
            removals = removal * jnp.exp(change) * after.sum()
            return transmission - needed(after @ each, removals, levels[2] - levels[1]) - wanted

        tilt, slope = _root(mismatch)
        numpyro.factor("release_jacobian", jnp.log(2 / slope))
        logs["hsr"], logs["admission_multiplier"], change = tilted(tilt)
        change = logs["admission_multiplier"] - change
        fatality = _free("log_fatality_change", centre.death_multiplier + change)
        logs["death_multiplier"] = fatality - change
    # In logs, every other step has a Jacobian of 1.
    for name, value in logs.items():
        params[name] = numpyro.deterministic(name, jnp.exp(value))
        numpyro.factor(f"{name}_prior", resolve(model.priors[name]).base_dist.log_prob(value))  # type: ignore[union-attr]
    return params


BY_GROWTH_RATES = Reparameterisation(_preconditioner, _sample)
