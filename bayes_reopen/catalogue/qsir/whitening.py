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

from bayes_reopen.catalogue.qsir.strength import (
    QuarantineStrength,
    floored,
    linear_parameters,
    linear_prior,
    smoothed_incidence,
)
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Coordinates, Model
from bayes_reopen.modelling.priors import sample_all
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
    cases, basis = window.filled("cases"), setting["drift_basis"]
    days = np.arange(len(basis))
    edges, observed, expected = _binned(cases, 2 * basis.shape[1])
    middles = (edges[1:] + edges[:-1]) / 2
    # The weight of each day's value in the integral of a piecewise linear rate up to each middle.
    integrate = _tent_area(middles[:, None] - days) - _tent_area(-days)
    susceptible = np.pad(1 - cases / setting["population"], (0, len(days) - len(cases)), "edge")
    depletion = np.interp(middles, days, susceptible) / susceptible[0]
    step = np.clip(days - setting["reopen_day"], 0, 1)
    return {
        "day": middles,
        "width": edges[1],
        "integrate": integrate,
        "expected": expected,
        # The log of the counts, linearised about the smooth curve, so that zeros do no harm.
        "log_incidence": np.log(expected / edges[1] / depletion) + observed / expected - 1,
        "susceptible_days": integrate @ susceptible,
        "step": step,
        "step_days": integrate @ step,
        "days_left": integrate.mean(0),
        "drift_days": integrate @ basis,
    }


def _tent_area(offset: np.ndarray) -> np.ndarray:
    offset = np.clip(offset, -1, 1)
    return offset - offset * np.abs(offset) / 2


def sample(model: Model, setting: Named, guide: Named) -> Named:
    strength = cast(QuarantineStrength, model.network.rates["quarantine_strength"])
    params = sample_all(model.priors)
    params |= strength.sample_hidden(Values(params))
    p, period = Values(setting | params), model.observation("cases").period
    theta = _sample_theta(Values(guide), p, strength.hidden_units(p), *linear_prior(p), period)
    return params | linear_parameters(theta)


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


@jax.custom_jvp
def inverse_cholesky(matrix: jax.Array) -> jax.Array:
    """L⁻¹ by elimination. LAPACK would stop XLA from compiling the sampler as one function."""
    size = len(matrix)
    rows = np.arange(size)[:, None]

    def eliminate(k: Number, both: jax.Array) -> jax.Array:
        pivot = both[k] * jax.lax.rsqrt(both[k, k])
        return jnp.where(
            rows == k, pivot, both - jnp.where(rows > k, pivot[:size, None], 0) * pivot
        )

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


@inverse_cholesky.defjvp
def _inverse_cholesky_change(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    root = inverse_cholesky(primals[0])
    lower_half = np.tri(len(root)) - np.eye(len(root)) / 2
    return root, -((root @ tangents[0] @ root.T) * lower_half) @ root
