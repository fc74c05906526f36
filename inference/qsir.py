"""QSIR (Dandekar, Wang, Barbastathis and Rackauckas, 2021), in plain NumPyro, diffrax and Flax.

This is the specification of `fit qsir`, whose faster log density a test holds to it.

    data = bayes_reopen.model_data("qsir", "Arizona")
    MCMC(NUTS(qsir), num_warmup=500, num_samples=500).run(jax.random.key(0), data)
"""

import diffrax
import flax.linen as nn
import jax.numpy as jnp
import numpyro
from numpyro import sample
from numpyro.distributions import LogNormal, NegativeBinomial2, Normal

numpyro.enable_x64()
NETWORK = nn.Sequential([nn.Dense(10), nn.tanh, nn.Dense(1)])


def smooth_floor(x, softness):
    return (x + jnp.sqrt(x**2 + softness**2)) / 2


def qsir(data, rtol=1e-6):
    N, days = data.population, jnp.arange(int(data.last_day) + 1)
    β = sample("contact_rate", LogNormal(jnp.log(0.5), 0.3))
    γ = sample("recovery_rate", LogNormal(jnp.log(1 / 14), 0.4))
    δ = sample("quarantine_exit_rate", LogNormal(jnp.log(1 / 21), 0.7))

    # The quarantine strength: a network of the data's (N − S, I, R), a step, and a random walk.
    output_scale = sample("output_scale", LogNormal(jnp.log(0.02), 0.6))
    drift_scale = sample("drift_scale", LogNormal(jnp.log(0.005), 0.7))
    input_scales = 1.5 * jnp.array([[1.0], [0.3], [0.3]])
    hidden = {
        "kernel": sample("hidden_weights", Normal(0, input_scales).expand((3, 10)).to_event()),
        "bias": sample("hidden_bias", Normal(0, 1.5).expand((10,)).to_event()),
    }
    output = {
        "kernel": sample("output_weights", Normal(0, output_scale).expand((10,)).to_event())[
            :, None
        ],
        "bias": sample("output_bias", Normal(β - γ, 0.1))[None],
    }
    step = sample("reopening_step", Normal(0, 0.02))
    drift = sample(
        "drift_steps", Normal(0, drift_scale).expand(data.drift_basis[0].shape).to_event()
    )
    network = NETWORK.apply(
        {"params": {"layers_0": hidden, "layers_2": output}}, data.network_inputs
    )
    daily_Q = (network[:, 0] + data.drift_basis @ drift)[days] + step * (days > data.reopen_day)
    daily_Q = smooth_floor(daily_Q, 0.02)

    def equations(t, y, _):
        S, I, T, _R, _cases = y
        infection, Q = β * S * I / N, jnp.interp(t, days, daily_Q)
        dS = -infection
        dI = infection - (γ + Q) * I
        dT = Q * I - δ * T
        dR = γ * I + δ * T
        return jnp.stack([dS, dI, dT, dR, infection])

    # The infectious are as many as the first day's incidence needs. Other cases are in quarantine.
    incidence = sample("initial_incidence", LogNormal(jnp.log(data.first_cases / 7), 1.5))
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
    noise = sample("cases_dispersion", LogNormal(jnp.log(0.25), 0.75))
    size = (reports.end - reports.start) / noise**2
    sample("cases", NegativeBinomial2(mean, size).to_event(1), obs=reports.count)

    # Recoveries come late and in batches, so only their mean rate is observed.
    if data.removal_rate > 0:
        rate = (R[-1] - R0) / (I + T).sum()
        sample("log_removal_rate", Normal(jnp.log(rate), 0.7), obs=jnp.log(data.removal_rate))
