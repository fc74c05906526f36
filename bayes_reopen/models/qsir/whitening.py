"""Coordinates in which NUTS can cross QSIR's posterior.

Log incidence is the running integral of the growth rate, so the posterior is a thin curved ridge.
Given the hidden layer, though, log incidence is nearly linear in θ: the log of the first day's
incidence, the output layer, the reopening step and the drift. A linear stand-in for the model,
along a smoothed copy of the data, has a Gaussian posterior for θ, and the sampler moves in that
Gaussian's standard coordinates. The prior and the ODE likelihood still apply to θ itself.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.dynamics.network import Named, Number, Values
from bayes_reopen.models.neural import Perceptron
from bayes_reopen.models.qsir.flows import WIDTH, network_inputs

_SMOOTHING_DAYS = 4.0


def smoothed_incidence(cases: np.ndarray) -> np.ndarray:
    """New cases a day, at the middle of each day after the first."""
    logs = np.log(gaussian_filter1d(np.diff(cases), _SMOOTHING_DAYS / 2, mode="nearest") + 0.1)
    smooth = np.exp(gaussian_filter1d(logs, _SMOOTHING_DAYS, mode="nearest"))
    return smooth * (cases[-1] - cases[0]) / smooth.sum()


def make_guide(cases: np.ndarray, setting: Named) -> Named:
    """The data in equal bins, with the parts of the stand-in that no parameter changes."""
    n_days, basis = len(cases), setting["drift_basis"]
    days = np.arange(n_days)
    edges = np.linspace(0, n_days - 1, 2 * basis.shape[1] + 1)
    width, middles = edges[1], (edges[1:] + edges[:-1]) / 2
    incidence = smoothed_incidence(cases)
    totals = np.diff(np.interp(edges, days, cases)) + 0.5

    def integral(daily: np.ndarray) -> np.ndarray:
        return np.interp(
            middles, days, np.append(0, np.cumsum(daily[1:n_days] + daily[: n_days - 1]) / 2)
        )

    ever_infected = cases[0] + np.append(0, incidence.cumsum())
    susceptible = 1 - ever_infected / setting["population"]
    return {
        "day": middles,
        "width": width,
        "integrate": width * (np.tri(len(middles)) - np.eye(len(middles)) / 2),
        "total": totals,
        "log_incidence": np.log(
            totals / width * susceptible[0] / np.interp(middles, days, susceptible)
        ),
        "susceptible_days": integral(susceptible),
        # The network reads the state of the day before.
        "ever_infected": np.interp(middles - 1, days, ever_infected),
        "force": np.interp(middles - 1, days[1:] - 0.5, incidence / susceptible[1:]),
        "step_days": integral(np.clip(days - setting["reopen_day"], 0, 1)),
        "drift_days": np.stack([integral(column) for column in basis.T], 1),
    }


def sample_whitened(
    guide: Values, p: Values, perceptron: Perceptron, centre: Number, scale: Number, period: int
) -> Number:
    """θ, whose prior is Normal(centre, scale), from standard coordinates."""
    design, target = _stand_in(guide, p, perceptron)
    variance = 1 / guide.total + p.cases_dispersion**2 * period / guide.width
    weighted = design * scale / jnp.sqrt(variance)[:, None]
    residual = (target - design @ centre) / jnp.sqrt(variance)
    root = inverse_cholesky(jnp.eye(len(centre)) + weighted.T @ weighted)

    unit = dist.Normal().expand(centre.shape).to_event()
    whitened = numpyro.sample("linear_whitened", unit)
    standard = (whitened + root @ (residual @ weighted)) @ root
    log_jacobian = jnp.log((root * np.eye(len(root))).sum(1)).sum()
    numpyro.factor("whitening", unit.log_prob(standard) + log_jacobian - unit.log_prob(whitened))
    return centre + scale * standard


@jax.custom_jvp
def inverse_cholesky(matrix: jax.Array) -> jax.Array:
    """L⁻¹ by elimination. A call to LAPACK would stop XLA from compiling the sampler as one function."""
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


def _stand_in(guide: Values, p: Values, perceptron: Perceptron) -> tuple[Number, Number]:
    """X and y such that y ≈ Xθ."""
    infectious = guide.force / p.contact_rate
    exit_rate = jnp.minimum(p.quarantine_exit_rate, 0.5 / guide.width)
    early_exits = (p.recovery_rate - exit_rate) * infectious
    growth = jnp.exp(exit_rate * guide.day)
    active = (
        p.first_cases - p.first_removed + guide.integrate @ (growth * (guide.force - early_exits))
    )
    removed = p.first_removed + guide.integrate @ (exit_rate * active / growth + early_exits)

    inputs = network_inputs(guide.ever_infected, infectious, jnp.abs(removed), p)
    hidden = {"params": {"hidden": {"kernel": p.hidden_weights, "bias": p.hidden_bias}}}
    features = jnp.reshape(perceptron.apply(hidden, inputs, method="features"), (-1, WIDTH))  # type: ignore[arg-type]
    days_in_force = [guide.day, guide.step_days, guide.integrate @ features, guide.drift_days]
    design = jnp.column_stack([jnp.ones_like(guide.day), -jnp.column_stack(days_in_force)])
    growth_without_quarantine = (
        p.contact_rate * guide.susceptible_days - p.recovery_rate * guide.day
    )
    return design, guide.log_incidence - growth_without_quarantine
