"""Coordinates in which NUTS can cross QSIR's posterior.

Log incidence is the running integral of the growth rate, so the posterior is a thin curved ridge.
Given the hidden layer, though, log incidence is nearly linear in θ: the log of the first day's
incidence, the output layer, the reopening step and the drift. A linear stand-in for the model
has a Gaussian posterior for θ, and the sampler moves in that Gaussian's standard coordinates.
The prior and the ODE likelihood still apply to θ itself.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen.catalogue.qsir.reports import (
    at_steady_testing,
    by_date_of_infection,
    without_weekdays,
)
from bayes_reopen.catalogue.qsir.strength import (
    QuarantineStrength,
    floored,
    linear_parameters,
    linear_prior,
    smoothed_incidence,
)
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.cholesky import inverse_cholesky
from bayes_reopen.modelling.model import Coordinates, Model
from bayes_reopen.modelling.priors import sample_all, typical
from bayes_reopen.modelling.reporting import delay_chances
from bayes_reopen.modelling.window import Window


def _binned(cases: np.ndarray, n_bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of equal bins, the new cases in each, and a lightly smoothed copy."""
    days, edges = np.arange(len(cases)), np.linspace(0, len(cases) - 1, n_bins + 1)
    totals = (cases, smoothed_incidence(cases).cumsum())
    observed, smooth = (np.diff(np.interp(edges, days, total)) for total in totals)
    # The network's inputs are too smooth to follow a steep start, so they only lift empty bins.
    logs = np.pad(
        np.log(np.maximum(observed, np.minimum(smooth / 3, 5))), 1, "reflect", reflect_type="odd"
    )
    return edges, observed, np.exp(np.convolve(logs, [0.25, 0.5, 0.25], "valid"))


def make_guide(model: Model, window: Window, setting: Named) -> Named:
    """The data in equal bins, two for each knot, with the fixed parts of the stand-in."""
    cases, basis = without_weekdays(window), setting["drift_basis"]
    days, delay = np.arange(len(basis)), typical(model.priors.get("cases_delay", 0))
    edges, observed, expected = _binned(cases, 2 * basis.shape[1])
    middles = (edges[1:] + edges[:-1]) / 2
    times, weights, blur = _sources(model, window, setting, middles, delay)
    offsets = np.maximum(times, 0)[..., None] - days
    # The weight of each day's value in the integral of a piecewise linear rate up to each time.
    integrate = np.einsum("bl,bld->bd", weights, _tent_area(offsets) - _tent_area(-days))
    on_days = np.einsum("bl,bld->bd", weights, np.maximum(1 - np.abs(offsets), 0))
    infected = by_date_of_infection(window) / setting["population"]
    susceptible = np.pad(np.maximum(1 - infected, 0.01), (0, len(days) - len(cases)), "edge")
    depletion = on_days @ susceptible / susceptible[0]
    step = np.clip(days - setting["reopen_day"], 0, 1)
    return {
        "day": integrate.sum(1),
        "width": edges[1],
        "integrate": integrate,
        "expected": expected,
        # The log of the counts, linearised about the smooth curve, so that zeros do no harm.
        "log_incidence": np.log(expected / edges[1] / depletion) + observed / expected - 1 - blur,
        "susceptible_days": integrate @ susceptible,
        "step": step,
        "step_days": integrate @ step,
        "days_left": integrate.mean(0),
        "drift_days": integrate @ basis,
        "on_days": on_days,
        "days_earlier": (weights * np.minimum(times - 0.5, 0)).sum(1),
        "log_tests": np.interp(middles + 0.5, days, setting.get("cases_log_tests", 0 * days)),
        "delay": delay,
        "growth": np.gradient(np.log(expected), middles),
    }


def _sources(
    model: Model, window: Window, setting: Named, middles: np.ndarray, delay: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each bin's reports were infected, in what shares, and the log of a mean less its own."""
    if model.main.delay is None:
        return middles[:, None], np.ones((len(middles), 1)), 0 * middles
    chances = np.asarray(delay_chances(model.main, delay, len(setting["cases_lags"])))
    times, logs = (
        middles[:, None] - setting["cases_lags"],
        np.log(smoothed_incidence(at_steady_testing(window))),
    )
    first_growth = np.clip((logs[min(10, len(logs) - 1)] - logs[3]) / 7, 0, 0.3)
    rough = np.interp(times + delay, np.arange(len(logs)), logs) + first_growth * np.minimum(
        times + delay, 0
    )
    weights = (
        chances * np.exp(rough) * np.where(times > 0, 1, setting["cases_began_earlier"] + 1e-6)
    )
    total = weights.sum(1)
    return times, weights / total[:, None], np.log(total) - (weights * rough).sum(1) / total


def _tent_area(offset: np.ndarray) -> np.ndarray:
    offset = np.clip(offset, -1, 1)
    return offset - offset * np.abs(offset) / 2


def sample(model: Model, setting: Named, guide: Named) -> Named:
    strength = cast(QuarantineStrength, model.network.rates["quarantine_strength"])
    params = sample_all(model.priors)
    params |= strength.sample_hidden(Values(params))
    p = Values(setting | params)
    known = guide | {
        "log_incidence": guide["log_incidence"] - _known(model, params, p, Values(guide))
    }
    theta = _sample_theta(
        Values(known), p, strength.hidden_units(p), *linear_prior(p), model.main.period
    )
    return params | linear_parameters(theta)


def _known(model: Model, params: Named, p: Values, guide: Values) -> Number:
    """What reporting and other policies add to each bin's log count."""
    added = params.get("cases_tests_power", 0.0) * guide.log_tests
    added += params.get("cases_earlier_growth", 0.0) * guide.days_earlier
    added -= (params.get("cases_delay", guide.delay) - guide.delay) * guide.growth
    if factor := model.network.rates.get(TRANSMISSION):
        factors = jax.vmap(lambda day: factor(day, p))(jnp.arange(len(guide.step), dtype=float))  # type: ignore[operator]
        added += p.contact_rate * guide.integrate @ (factors - 1) + guide.on_days @ jnp.log(factors)
    return added


WHITENED = Coordinates(make_guide, sample)


def _sample_theta(
    guide: Values, p: Values, hidden_units: Number, centre: Number, scale: Number, period: int
) -> Number:
    """θ, whose prior is Normal(centre, scale), from standard coordinates."""
    days_in_force = [guide.day, guide.step_days, guide.integrate @ hidden_units, guide.drift_days]
    design = jnp.column_stack([jnp.ones_like(guide.day), -jnp.column_stack(days_in_force)])
    target = (
        guide.log_incidence - p.contact_rate * guide.susceptible_days + p.recovery_rate * guide.day
    )
    variance = 1 / guide.expected + p.cases_dispersion**2 * period / guide.width
    weighted = design * scale / jnp.sqrt(variance)[:, None]
    residual = (target - design @ centre) / jnp.sqrt(variance)
    root = inverse_cholesky(jnp.eye(len(centre)) + weighted.T @ weighted)

    unit = dist.Normal().expand(centre.shape).to_event()
    whitened = numpyro.sample("linear_whitened", unit)
    standard = (whitened + root @ (residual @ weighted)) @ root
    # Where Q meets its floor, all later incidence drops at once, which the stand-in cannot see.
    # Raising the first day's by as much cancels that. It is a shear, with no Jacobian of its own.
    linear = (centre + scale * standard)[1:]
    unfloored = (
        jnp.column_stack([jnp.ones_like(guide.step), guide.step, hidden_units, p.drift_basis])
        @ linear
    )
    lost_growth = guide.days_left @ (floored(unfloored) - unfloored)
    standard += np.eye(len(centre))[0] * lost_growth / scale[0]
    log_jacobian = jnp.log((root * np.eye(len(root))).sum(1)).sum()
    numpyro.factor("whitening", unit.log_prob(standard) + log_jacobian - unit.log_prob(whitened))
    return centre + scale * standard
