"""A reparameterisation of SIR-SD-L in what the data determine. The posterior is unchanged.

The data fix the first incidence, the growth in lockdown and the growth after the release. Each is
a curved function of most parameters, and the ridge narrows tenfold as R₀ nears 1, which makes NUTS
diverge. So, as in multiple shooting, the sampler moves in the three mismatches between the model's
growth along the reported counts and their own. These are measured at three anchor days: soon after
the start, at the release, and shortly before the end. Death rates are sampled as fatality ratios.

In the paper's notation, η·β₀ is `transmission_rate`, H₀/S₀ is `hsr`, and k and k₂ multiply the
rates of admission and death after the release. A site is one of NumPyro's sampled variables.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from scipy.ndimage import uniform_filter1d

from bayes_reopen._priors import resolve, sample_all, typical
from bayes_reopen.catalogue.built_in import common_obstacle
from bayes_reopen.catalogue.sirsdl import flows
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting

# The parameters that are computed from the new sites.
_OF_LOCKDOWN = (
    "admission_rate",
    "isolation_rate",
    "death_rate",
    "transmission_rate",
    "initial_ratio",
)
_OF_RELEASE = ("hsr", "admission_multiplier", "death_multiplier")
# The most days that are left out of the growth, at each end.
_FIRST_DAYS = 10
_LAST_DAYS = 14
_ROOT_RANGE = 12.0  # on either side of zero
_BISECTIONS = 24
# The places of the three anchors, in the arrays that have a row for each.
_FIRST, _RELEASE, _LAST = range(3)

_PerDay = Float[Array, " day"]


def _has_release(model: Model) -> bool:
    return "release" in model.network.rates


def _replaced(model: Model) -> tuple[str, ...]:
    return _OF_LOCKDOWN + _OF_RELEASE if _has_release(model) else _OF_LOCKDOWN


def _obstacle(model: Model) -> str | None:
    """Return why the new sites cannot stand for the model's parameters, if they cannot."""
    needed = [*_replaced(model), "susceptible_share", "fear_threshold", "discharge_rate"]
    if _has_release(model):
        needed += ["release_days", "release_lag"]
    if reason := common_obstacle(model, needed):
        return reason
    for name in _replaced(model):
        if not isinstance(resolve(model.priors[name]), dist.LogNormal):
            return f"the prior of {name!r} is not lognormal"
    main = model.main
    if not main.cumulative or "infection" not in main.parts:
        return f"the series {main.series!r} does not count the infections"
    if main.factor:
        return f"the series {main.series!r} has a `factor`"
    return None


def _preconditioner(model: Model, window: Window, constants: Named) -> Named:
    """Return the daily infections as reported, and masks of the days before and on each anchor.

    It is empty, so that the plain sites are kept, if the release is too near an end of the data.
    """
    last_day = window.last_day
    # The anchors need a few days on each side of the release. A model with no release still has a
    # middle anchor, as late as it can be.
    latest_release = last_day - 3
    release: float = latest_release
    if _has_release(model):
        release = window.reopen_day + typical(model.priors["release_lag"])
    if not 4 <= release <= latest_release:
        return {}

    first_anchor = min(_FIRST_DAYS, release // 2)
    last_anchor = last_day - min(_LAST_DAYS, (last_day - release) // 3)
    anchors = np.round([first_anchor, release, last_anchor])[:, None]
    days = np.arange(padded(len(window.table)))
    delay = round(typical(model.priors.get(f"{model.main.series}_delay", 0)))
    reports = np.diff(window.filled(model.main.series)).clip(0)
    infections = reports[np.minimum(days + delay, len(reports) - 1)]
    return {
        "new": infections,
        # Of the weekly mean. The half keeps the log finite in a week with no report.
        "log_new": np.log(uniform_filter1d(infections, 7) + 0.5),
        "before": (days < anchors).astype(float),
        "on": (days == anchors).astype(float),
    }


class _ReportedCourse(NamedTuple):
    """The outbreak as the reports imply it, at one value of the other parameters.

    Attributes:
        p: Those parameters, and the constants.
        data: The result of `_preconditioner`.
        ascertainment: The share of infections that is reported.
        infected: Those ever infected, as a share of the people first susceptible.
    """

    p: Values
    data: Named
    ascertainment: _PerDay | float
    infected: _PerDay

    def given_release(self, released: _PerDay | float) -> tuple[_PerDay, Float[Array, " anchor"]]:
        """Return the infections a day per infectious person over η·β₀, and log(η·β₀·I).

        The latter is at the anchors. `released` is a multiple of the people first susceptible.
        """
        depleted = self.infected / (1 + released)
        depleted *= jax.lax.rsqrt(1 + depleted**2)  # under 1, whatever the susceptible share
        infectivity = flows.fear(depleted, self.p) * (1 + released) * (1 - depleted)
        daily_levels = self.data["log_new"] - jnp.log(self.ascertainment * infectivity)
        return infectivity, self.data["on"] @ daily_levels


def _sample(model: Model, constants: Named, data: Named) -> Named:
    """Sample the new sites, and compute from them the log of each parameter that they replace."""
    replaced = _replaced(model)
    params = sample_all({name: model.priors[name] for name in model.priors if name not in replaced})
    for name, prior in reporting.weights(model.main, len(data["new"]), 0).items():
        params[name] = numpyro.sample(name, prior)
    p = Values(constants | params)
    prior_logs = Values({name: resolve(model.priors[name]).loc for name in replaced})  # type: ignore[union-attr]
    # Masks of the days up to the first anchor, and from each anchor to the next.
    first_days, lockdown_days, release_days = jnp.diff(data["before"], axis=0, prepend=0)

    process = reporting.process_of(model.main, data["new"], p)
    ascertainment = 1.0 if process.ascertainment is None else process.ascertainment
    infected = jnp.cumsum(data["new"] / ascertainment) / (p.susceptible_share * p.population)
    course = _ReportedCourse(p, data, ascertainment, infected)

    # Admission, isolation and death: the total removal rate, the odds of admission, and fatality.
    prior_log_removal = jnp.logaddexp(prior_logs.admission_rate, prior_logs.isolation_rate)
    log_removal = _free_site("log_removal", prior_log_removal)
    prior_log_odds = prior_logs.admission_rate - prior_logs.isolation_rate
    log_odds = _free_site("log_odds_of_admission", prior_log_odds)
    removal = jnp.exp(log_removal)
    log_admitted = jax.nn.log_sigmoid(log_odds)
    logs = {
        "admission_rate": log_removal + log_admitted,
        "isolation_rate": log_removal + log_admitted - log_odds,
    }
    log_hospital_days = log_admitted - jnp.log(p.discharge_rate)  # per infection
    log_fatality = _free_site("log_fatality", prior_logs.death_rate + log_hospital_days)
    logs["death_rate"] = log_fatality - log_hospital_days

    # Transmission: what the growth in lockdown needs, plus a mismatch.
    infectivity, levels = course.given_release(0.0)
    log_transmission = _needed_log_transmission(
        lockdown_days @ infectivity,
        removal * lockdown_days.sum(),
        levels[_RELEASE] - levels[_FIRST],
    )
    log_transmission = log_transmission + _free_site("lockdown_mismatch", 0.0, sd=0.2)
    logs["transmission_rate"] = log_transmission

    # The infectious on day 0: what the first anchor needs, plus a mismatch.
    early_growth = first_days @ (jnp.exp(log_transmission) * infectivity - removal)
    early_growth = jnp.tanh(early_growth / 10) * 10  # bounded, so that nothing overflows
    detected = flows.found_among(jnp.exp(levels[_FIRST] - log_transmission - early_growth), p)
    logs["initial_ratio"] = jnp.log(detected / p.first_cases) + _free_site("initial_mismatch", 0.0)

    if _has_release(model):
        logs |= _sample_release(
            course, release_days, prior_logs, removal, log_odds, log_transmission
        )

    # In logs, every step but the release's root has a Jacobian of 1.
    for name, log_value in logs.items():
        params[name] = numpyro.deterministic(name, jnp.exp(log_value))
        normal = resolve(model.priors[name]).base_dist  # type: ignore[union-attr]
        numpyro.factor(f"{name}_prior", normal.log_prob(log_value))
    return params


def _sample_release(
    course: _ReportedCourse,
    is_after: _PerDay,
    prior_logs: Values,
    removal: Scalar,
    log_odds: Scalar,
    log_transmission: Scalar,
) -> Named:
    """Return the logs of H₀/S₀ and of the multipliers of admission and death, k and k₂.

    Releasing more people and admitting fewer both raise growth. One site moves H₀/S₀ and k
    together, and the tilt between them is solved for to give the sampled mismatch in growth.
    `is_after` masks the days from the release to the last anchor.
    """
    common = _free_site("log_release_and_admission", 0.0)
    wanted_mismatch = _free_site("release_mismatch", 0.0, sd=0.2)

    # The share of the release that is complete on each day.
    duration = course.p.release_days
    days_since = np.arange(len(is_after)) - course.data["before"][_RELEASE].sum()
    days_past_end = jax.nn.softplus((days_since - duration) / 3) * 3  # a corner 3 days wide
    progress = (days_since > 0) * (days_since - days_past_end).clip(0) / duration
    # A slower release needs more people.
    slowness = -jnp.log(is_after @ progress / is_after.sum() + 0.01)

    def tilted(tilt: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """Return the logs of H₀/S₀, of k, and of the factor by which the removal rate changes."""
        log_hsr = prior_logs.hsr + slowness + common + tilt
        log_k = prior_logs.admission_multiplier + common - tilt
        return log_hsr, log_k, jax.nn.softplus(log_odds + log_k) - jax.nn.softplus(log_odds)

    def excess_mismatch(tilt: Scalar) -> Scalar:
        log_hsr, _, log_removal_change = tilted(tilt)
        infectivity, levels = course.given_release(jnp.exp(log_hsr) * progress)
        removals = removal * jnp.exp(log_removal_change) * is_after.sum()
        needed = _needed_log_transmission(
            is_after @ infectivity, removals, levels[_LAST] - levels[_RELEASE]
        )
        return log_transmission - needed - wanted_mismatch

    tilt, slope = _root(excess_mismatch)
    # The map from (common, tilt) to the two logs has a determinant of 2, and the tilt moves by 1 /
    # slope for each unit of mismatch.
    numpyro.factor("release_jacobian", jnp.log(2 / slope))
    log_hsr, log_k, log_removal_change = tilted(tilt)

    log_admitted_change = log_k - log_removal_change
    log_fatality_change = _free_site(
        "log_fatality_change", prior_logs.death_multiplier + log_admitted_change
    )
    return {
        "hsr": log_hsr,
        "admission_multiplier": log_k,
        "death_multiplier": log_fatality_change - log_admitted_change,
    }


def _needed_log_transmission(infectivity: Scalar, removals: Scalar, change: Scalar) -> Scalar:
    """Return the log of the η·β₀ that gives this `change` in log I over a stretch of days.

    `infectivity` and `removals` are summed over those days.
    """
    # change = η·β₀·infectivity − removals. The softplus keeps η·β₀ positive.
    return jnp.log(jax.nn.softplus(removals + change) / infectivity)


def _free_site(name: str, centre: Scalar, sd: float = 0.6) -> Scalar:
    """Sample a site that has no density of its own. Chains start around `centre`."""
    return numpyro.sample(name, dist.Normal(centre, sd).mask(False))


def _root(function: Callable[[Scalar], Scalar]) -> tuple[Scalar, Scalar]:
    """Return an increasing function's root, and its slope there.

    Bisection finds the root, and one Newton step from there gives it the right gradient.
    """

    def bisect(step: Scalar, x: Scalar) -> Scalar:
        return x - jnp.sign(jax.lax.stop_gradient(function(x))) * _ROOT_RANGE * 0.5 ** (step + 1)

    near = jax.lax.stop_gradient(jax.lax.fori_loop(0, _BISECTIONS, bisect, 0.0))
    value, slope = jax.jvp(function, (near,), (1.0,))
    root = near - value / jax.lax.stop_gradient(slope)
    _, slope_at_root = jax.jvp(function, (root,), (1.0,))
    return root, slope_at_root


BY_GROWTH_RATES = Reparameterisation(_preconditioner, _sample, _obstacle)
