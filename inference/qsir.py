"""QSIR (Dandekar, Wang, Barbastathis and Rackauckas, 2021), in plain NumPyro, diffrax and Flax.

This is the specification of `fit qsir`, whose faster log density a test holds to it.

    python inference/qsir.py [REGION] [--svi]
"""

import diffrax
import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.linalg import cho_solve, solve_triangular
from numpyro import deterministic, sample
from numpyro.distributions import LogNormal, NegativeBinomial2, Normal

numpyro.enable_x64()
HIDDEN_LAYER = nn.Sequential([nn.Dense(10), nn.tanh])


def smooth_floor(x, softness):
    return (x + jnp.sqrt(x**2 + softness**2)) / 2


def qsir(data, rtol=1e-6):
    N, days = data.population, np.arange(int(data.last_day) + 1)
    β = sample("contact_rate", LogNormal(jnp.log(0.5), 0.3))
    γ = sample("recovery_rate", LogNormal(jnp.log(1 / 14), 0.4))
    δ = sample("quarantine_exit_rate", LogNormal(jnp.log(1 / 21), 0.7))
    noise = sample("cases_dispersion", LogNormal(jnp.log(0.25), 0.75))

    # The quarantine strength: a network of the data's (N − S, I, R), a step, and a random walk.
    input_scales = 1.5 * jnp.array([[1.0], [0.3], [0.3]])
    hidden = {
        "kernel": sample("hidden_weights", Normal(0, input_scales).expand((3, 10)).to_event()),
        "bias": sample("hidden_bias", Normal(0, 1.5).expand((10,)).to_event()),
    }
    units = HIDDEN_LAYER.apply({"params": {"layers_0": hidden}}, data.network_inputs[days])
    reopened, walk = days > data.reopen_day, data.drift_basis[days]
    terms = jnp.column_stack([jnp.ones(len(days)), reopened, units, walk])

    # θ has the log of the first day's incidence, and then a weight for each of those terms.
    output_scale = sample("output_scale", LogNormal(jnp.log(0.02), 0.6))
    drift_scale = sample("drift_scale", LogNormal(jnp.log(0.005), 0.7))
    scale = jnp.hstack([1.5, 0.1, 0.02, *[output_scale] * 10, *[drift_scale] * walk.shape[1]])
    centre = jnp.zeros_like(scale).at[0].set(jnp.log(data.first_cases / 7)).at[1].set(β - γ)
    hint = {"regression": regression(data, terms, β, γ, noise)}
    θ = sample("linear", Normal(centre, scale).to_event(), infer=hint)
    deterministic("output_bias", θ[1])  # `from_draws` needs θ's parts by name
    deterministic("reopening_step", θ[2])
    deterministic("output_weights", θ[3:13])
    deterministic("drift_steps", θ[13:])
    daily_Q = smooth_floor(terms @ θ[1:], 0.02)
    deterministic("growth_rise", daily_Q[int(data.reopen_day)] - daily_Q.mean(where=reopened))
    deterministic("Q_by_fortnight", daily_Q[::14])

    def equations(t, y, _):
        S, I, T, _R, _cases = y
        infection, Q = β * S * I / N, jnp.interp(t, days, daily_Q)
        dS = -infection
        dI = infection - (γ + Q) * I
        dT = Q * I - δ * T
        dR = γ * I + δ * T
        return jnp.stack([dS, dI, dT, dR, infection])

    # The infectious are as many as the first day's incidence needs. Other cases are in quarantine.
    incidence = deterministic("initial_incidence", jnp.exp(θ[0]))
    I0, R0 = incidence / (β * (1 - data.first_cases / N)), data.first_removed
    T0 = smooth_floor(data.first_cases - R0 - I0, 0.1 * (data.first_cases - R0) + 1)
    _S, I, T, R, cases = diffrax.diffeqsolve(
        diffrax.ODETerm(equations),
        diffrax.Tsit5(),
        t0=0,
        t1=days[-1],
        dt0=0.5,
        y0=jnp.stack([N - I0 - T0 - R0, I0, T0, R0, 0]),
        saveat=diffrax.SaveAt(ts=days),
        stepsize_controller=diffrax.PIDController(rtol, 100 * rtol),
        throw=False,
    ).ys.T

    # Each report counts the new cases since the one before.
    new, reports = jnp.diff(cases, prepend=0), data.reports["cases"]
    if "cases" in data.weekday:
        weekdays = sample("cases_weekdays", Normal(0, 0.3).expand((7,)).to_event())
        new *= 7 * nn.softmax(weekdays)[days % 7]
    mean = jnp.abs(new.cumsum()[reports.end] - new.cumsum()[reports.start]) + 0.01
    size = (reports.end - reports.start) / noise**2
    sample("cases", NegativeBinomial2(mean, size).to_event(1), obs=reports.count)

    # Recoveries come late and in batches, so only their mean rate is observed.
    if data.removal_rate > 0:
        rate = (R[-1] - R0) / (I + T).sum()
        sample("log_removal_rate", Normal(jnp.log(rate), 0.7), obs=jnp.log(data.removal_rate))


# The rest leaves the posterior as it is, and only gives NUTS better coordinates.
def regression(data, terms, β, γ, noise):
    """Log incidence is the integral of β·S/N − γ − Q, and so is nearly X·θ. Return X and y / sd."""
    inputs = data.network_inputs[: len(terms)] * data.input_scales + data.input_centres
    infected, incidence, _ = jnp.exp(inputs).T
    susceptible = 1 - infected / data.population

    def integral(daily):
        return daily.cumsum(0) - (daily + daily[0]) / 2

    X = jnp.column_stack([jnp.ones(len(terms)), -integral(terms)])
    y = jnp.log(incidence * susceptible[0] / susceptible) - integral(β * susceptible - γ)
    sd = jnp.sqrt(noise**2 + 1 / incidence)
    return X / sd[:, None], y / sd


def whiten(name, prior, _observed, X, y):
    """A non-centred form: standardise θ by its normal posterior in that regression."""
    precision = jnp.diag(1 / prior.variance) + X.T @ X
    root = jnp.linalg.cholesky(precision)
    mean = cho_solve((root, True), prior.mean / prior.variance + X.T @ y)
    z = sample(f"{name}_whitened", Normal().expand(mean.shape).to_event().mask(False))
    θ = mean + solve_triangular(root.T, z)
    numpyro.factor(f"{name}_prior", prior.log_prob(θ) - jnp.log(jnp.diag(root)).sum())
    return None, θ


def whitening(site):
    if "regression" in site.get("infer", {}):
        return lambda *site_parts: whiten(*site_parts, *site["infer"]["regression"])
    return None


if __name__ == "__main__":
    from stock import main

    # Hidden units can swap places, so the network is judged by its output and not its weights.
    weights = ["hidden_weights", "hidden_bias", "output_weights", "output_bias", "drift_steps"]
    weights += ["linear", "linear_whitened"]
    program = numpyro.handlers.reparam(qsir, whitening)
    main("qsir", program, "Arizona", from_mode=False, hidden=weights)
