"""The New York model (Hoffman, 2020), in plain NumPyro and diffrax.

This is the specification of `fit new-york`, whose faster log density a test holds to it.

    python inference/new_york.py [REGION] [--svi]
"""

import diffrax
import jax
import jax.numpy as jnp
import numpyro
from numpyro import sample
from numpyro.distributions import LogNormal, NegativeBinomial2, Normal

numpyro.enable_x64()

# Table S1. Three infections in four are undocumented.
γ, δ, θ, φ, ω = 1 / 3, 1 / 5, 0.57, 1 / 9, 1 / 14
ν = 3 * (θ + δ)


def around(name, median, log_sd):
    return sample(name, LogNormal(jnp.log(median), log_sd))


def new_york(data, rtol=1e-6):
    N, days = data.population, jnp.arange(int(data.last_day) + 1)
    ρβ = around("transmission_rate", 0.6, 0.6)
    α, ζ = around("protection_rate", 0.1, 0.8), around("leak_rate", 0.02, 1)
    λ, κ = around("hospital_recovery_rate", 0.1, 0.7), around("death_rate", 0.05, 0.8)
    ε, ψ = around("recovery_change_rate", 0.1, 0.8), around("death_change_rate", 0.1, 0.8)
    σ, μ = around("recovery_ratio", 1, 0.6), around("death_reduction", 1.5, 0.6)
    E0 = around("initial_exposed", 300, 1.5)
    weeks = 1 + 7 * jnp.arange(52)

    # The three recovered compartments lose their immunity only after the data.
    def equations(t, y, _):
        S, P, E, I, U, Q, H, *_ = y
        activity = jnp.interp(
            data.first_day_of_year + t, weeks, data.weekly_activity, period=365.25
        )
        χ = 1 + (activity - 1) / 5
        protection = α * jnp.clip(t - data.lockdown_day + 1, 0, 1) * S - ζ * P
        discharge = λ * (σ + (1 - σ) * jnp.exp(-ε * (t + 1))) * H
        death = κ * (1 / μ + (1 - 1 / μ) * jnp.exp(-ψ * (t + 1))) * H
        infection = χ * ρβ * S * (U + I) / N
        dS = -infection - protection
        dE = infection - γ * E
        dI = γ * E - (ν + θ + δ) * I
        dU = ν * I - φ * U
        dQ = θ * I - ω * Q
        dH = δ * I - discharge - death
        recoveries, confirmed = (φ * U, ω * Q, discharge), (θ + δ) * I
        return jnp.stack([dS, protection, dE, dI, dU, dQ, dH, *recoveries, death, confirmed])

    *_, H, _R_U, _R_Q, _R_H, D, cases = diffrax.diffeqsolve(
        diffrax.ODETerm(equations),
        diffrax.Tsit5(),
        t0=0,
        t1=days[-1],
        dt0=0.25,
        y0=jnp.zeros(12).at[0].set(N - E0).at[2].set(E0),
        saveat=diffrax.SaveAt(ts=days),
        stepsize_controller=diffrax.PIDController(rtol, 100 * rtol),
        throw=False,
    ).ys.T

    # Daily cases and deaths, whose variance is m + d·m, and every fifth day's count in hospital.
    for name, total in (("cases", cases), ("deaths", D)):
        new, reports = jnp.diff(total, prepend=0), data.reports[name]
        if name in data.weekday:
            weekdays = sample(f"{name}_weekdays", Normal(0, 0.3).expand((7,)).to_event())
            new *= 7 * jax.nn.softmax(weekdays)[days % 7]
        mean = jnp.abs(new.cumsum()[reports.end] - new.cumsum()[reports.start]) + 0.01
        size = mean / around(f"{name}_dispersion", 10, 2)
        sample(name, NegativeBinomial2(mean, size).to_event(1), obs=reports.count)
    noise = around("hospitalized_dispersion", 0.25, 0.75)
    if reports := data.reports.get("hospitalized"):
        patients = NegativeBinomial2(jnp.abs(H[reports.end]) + 0.01, noise**-2)
        sample("hospitalized", patients.to_event(1), obs=reports.count)


if __name__ == "__main__":
    from stock import main

    main("new-york", new_york, "New York")
