"""SIR-SD-L (Zhang and Kapoor), in plain NumPyro and diffrax.

This is the specification of `fit sirsdl`, whose faster log density a test holds to it.

    python inference/sirsdl.py [REGION] [--svi]
"""

import diffrax
import jax
import jax.numpy as jnp
import numpyro
from numpyro import sample
from numpyro.distributions import Gamma, LogNormal, LogUniform, NegativeBinomial2, Normal

numpyro.enable_x64()


def around(name, median, log_sd):
    return sample(name, LogNormal(jnp.log(median), log_sd))


def sirsdl(data, rtol=1e-6):
    N, days = data.population, jnp.arange(int(data.last_day) + 1)
    η = around("susceptible_share", 0.02, 1)
    β0 = around("transmission_rate", 0.4, 0.6) / η
    c1 = 1 - around("fear_threshold", 0.03, 1)
    γ, γ2 = around("admission_rate", 0.09, 0.4), around("isolation_rate", 0.09, 0.4)
    α1 = sample("discharge_rate", LogUniform(0.01, 0.5))
    α2, α3 = around("death_rate", 0.045, 0.75), around("home_recovery_rate", 0.045, 0.75)
    k, k2 = around("admission_multiplier", 0.45, 0.75), around("death_multiplier", 0.45, 0.75)
    S0, h = η * N, 1 / around("release_days", 30, 0.6)
    H0 = around("hsr", 1, 1) * S0

    def equations(t, y, _):
        H, S, I, I_H, I_N, _D, _cases = y
        # The release starts a week after the reopening, over one day, and ends over about two.
        since = t - data.reopen_day - 7
        begun = jnp.clip(since + 0.5, 0, 1)
        release = h * H0 * begun * jax.nn.sigmoid(2 * (1 / h - since))
        admission, mortality = γ * (1 + (k - 1) * begun), α2 * (1 + (k2 - 1) * begun)
        β = β0 * (1 - c1) / (1 - c1 * jnp.minimum(S / (S0 + H0 - H), 1))
        infection = β * S * I / N
        dS = release - infection
        dI = infection - (admission + γ2) * I
        dI_H = admission * I - (α1 + mortality) * I_H
        dI_N = γ2 * I - α3 * I_N
        return jnp.stack([-release, dS, dI, dI_H, dI_N, mortality * I_H, infection])

    # Ascertainment ramps up as testing grows, and drifts with a knot every four weeks.
    ramp_up, ramp_days = (
        sample("cases_ramp_up", Gamma(2, 0.8)),
        around("cases_ramp_up_days", 14, 0.7),
    )
    knots = jnp.arange((data.n_days - 7) // 28 + 1)
    steps = sample("cases_drift_steps", Normal().expand(knots.shape).to_event())
    drift = 0.14 * jnp.clip(days[:, None] / 28 - knots, 0, 1) @ steps
    ascertainment = jnp.exp(drift - ramp_up * jnp.exp(-days / ramp_days))

    # Those who are missed at first are infectious too, up to 2% of the susceptible.
    found = around("initial_ratio", 1, 1) * data.first_cases
    missed = found * jnp.expm1(ramp_up)
    I0 = found + missed / (1 + missed / (0.02 * S0))
    *_, I_H, _I_N, D, cases = diffrax.diffeqsolve(
        diffrax.ODETerm(equations),
        diffrax.Tsit5(),
        t0=0,
        t1=days[-1],
        dt0=0.5,
        y0=jnp.stack([H0, S0, I0, 0, 0, data.first_deaths, 0]),
        saveat=diffrax.SaveAt(ts=days),
        stepsize_controller=diffrax.PIDController(rtol, 100 * rtol),
        throw=False,
    ).ys.T

    # Weekly cases and deaths, whose variance is m + d·m^1.5, and any counts in hospital.
    totals = {"cases": (ascertainment * jnp.diff(cases, prepend=0)).cumsum(), "deaths": D}
    for name, total in totals.items():
        d = around(f"{name}_dispersion", 1, 1.5)
        if reports := data.reports.get(name):
            mean = jnp.abs(total[reports.end] - total[reports.start]) + 0.01
            size = jnp.sqrt((reports.end - reports.start) / 7 * mean) / d
            sample(name, NegativeBinomial2(mean, size).to_event(1), obs=reports.count)
    noise = around("hospitalized_dispersion", 0.25, 0.75)
    if reports := data.reports.get("hospitalized"):
        patients = NegativeBinomial2(jnp.abs(I_H[reports.end]) + 0.01, noise**-2)
        sample("hospitalized", patients.to_event(1), obs=reports.count)


if __name__ == "__main__":
    from stock import main

    main("sirsdl", sirsdl, "IL-Cook")
