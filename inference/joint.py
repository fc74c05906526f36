"""The joint model of several regions' weekly counts, in plain NumPyro.

This is the specification of `fit joint`, whose faster log density a test holds to it. It covers up
to a year of cases, admissions or deaths. The package adds signals, reports that are not yet
complete, and for longer histories a yearly term and blocks.

    python inference/joint.py [SET] [--svi]
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import sample
from numpyro.distributions import (
    Beta,
    Categorical,
    LogNormal,
    MixtureSameFamily,
    NegativeBinomial2,
    Normal,
    StudentT,
)

numpyro.enable_x64()


def normals(name, *shape):
    return sample(name, Normal().expand(shape).to_event())


def log_normal(name, median, log_sd):
    return sample(name, LogNormal(np.log(median), log_sd))


def joint(data):
    (block,) = data.blocks
    growth = daily_growth(data, block) * block.has_started

    # The linearised renewal equation: a change in growth also moves log infections at once.
    mean, sd = data.generation
    lead = (mean**2 + sd**2) / (2 * mean)
    found = {name: log_normal(f"{name}_found", *rows.found) for name, rows in block.series.items()}
    main = next(iter(block.series))
    seeds = block.log_first_reports[:, None] + 5 * normals("seeds", len(growth), 1)
    infections = jnp.exp(seeds + growth.cumsum(axis=1) + lead * growth) / found[main]

    for name, reports in block.series.items():
        # Only differences between series are identified, so the main one's delay is known.
        delay = reports.delay[0]
        if name != main:
            delay = log_normal(f"{name}_delay", delay, 0.2)
        logs = log_ascertainment(name, reports, name == main, len(block.series) > 1)
        expected = found[name] * jnp.exp(logs) * delayed(infections, delay, reports)
        observe(name, expected + 0.01, reports)


def daily_growth(data, block):
    """Baseline + trends + policies − feedback, by region and day."""
    n_regions, n_policies, _ = block.level.shape

    def per_day(growth):
        return float(f"{growth * data.pace:.3g}")

    growth = sample("baseline_growth", Normal(per_day(0.02), per_day(0.1)))
    level_scale = log_normal("level_scale", per_day(0.007), 0.7)
    growth += level_scale * normals("region_offsets", n_regions, 1)

    # Each trend is an AR(1) process plus white noise, with one heavy-tailed shock a week.
    weeks = np.arange(len(block.knot_basis))
    lag = np.abs(weeks[:, None] - weeks)
    take_off = log_normal("take_off", 1, 1) if data.takes_off else 0
    widening = 1 + take_off * np.exp(-((weeks / 4) ** 2))
    everywhere, patterns = np.hsplit(data.loadings, [1])
    trends = {"national": everywhere, "neighbour": patterns, "own": np.eye(n_regions)}
    for name, loadings in trends.items():
        scale = log_normal(f"{name}_scale", per_day(0.02), 0.7)
        memory = log_normal(f"{name}_weeks", 6, 0.7)
        lasting = sample(f"{name}_lasting_share", Beta(3, 3))
        root = jnp.linalg.cholesky(lasting * jnp.exp(-lag / memory) + (1 - lasting) * (lag == 0))
        if loadings.size:
            shock = StudentT(5, 0, np.sqrt(3 / 5)).expand((loadings.shape[1], len(weeks)))
            shocks = sample(f"{name}_innovations", shock.to_event())
            growth += scale * loadings @ (widening * (shocks @ root.T)) @ block.knot_basis

    if n_policies:
        spread = log_normal("effect_spread", per_day(0.007), 0.7)
        deviations = spread * normals("effect_deviations", n_regions, n_policies)
        slopes = per_day(0.1) * normals("mean_level_slopes", 2, n_policies)
    for index, name in enumerate(data.policies):
        level = block.level[:, index]
        build_up = block.build_up[:, index]
        effect = sample(f"{name}_effect", Normal(0, per_day(0.04)))
        growth += (effect + deviations[:, index, None]) * level
        growth += effect * sample(f"{name}_build_up", Normal()) * build_up
        # Mundlak's device: a wave that came to all regions as they acted is not the effect.
        growth += slopes[0, index] * level.mean(axis=0) + slopes[1, index] * build_up.mean(axis=0)

    feedback = sample("feedback", Normal(0, per_day(0.05)))
    floor = log_normal("feedback_floor", 0.3, 1)
    return growth - feedback * (1 + floor) * jnp.log((block.recent + floor) / (1 + floor))


def delayed(infections, mean, reports):
    """The infections that a gamma delay puts in each week. Earlier days are like the first."""
    usual_mean, sd = reports.delay
    length = int(usual_mean + 6 * sd) + 1
    hours = (np.arange(4) + 0.5) / 4  # an infection and its report may each be at any time of day
    times = np.arange(length)[:, None] + hours
    density = jax.scipy.stats.gamma.pdf(times, (mean / sd) ** 2, scale=sd**2 / mean)
    delay = (density @ (1 - hours)).at[1:].add(density[:-1] @ hours)

    days = np.arange(infections.shape[1])
    daily = infections[:, np.maximum(days[:, None] - np.arange(length), 0)] @ delay / delay.sum()
    is_in_week = (reports.start[..., None] < days) & (days <= reports.end[..., None])
    return (is_in_week * daily[:, None]).sum(axis=-1)


def log_ascertainment(name, reports, is_main, has_other_series):
    """It differs between regions, and beside other series it drifts."""
    n_regions, n_weeks = reports.count.shape
    spread = log_normal(f"{name}_spread", 0.4, 0.5) if has_other_series else 0.5
    logs = spread * normals(f"{name}_offsets", n_regions, 1)
    if has_other_series:
        drift = log_normal(f"{name}_drift", 0.05, 0.7)
        logs += drift * normals(f"{name}_steps", n_regions, n_weeks).cumsum(axis=1)
    if not is_main:
        drift = log_normal(f"{name}_common_drift", 0.05, 0.7)
        logs += drift * normals(f"{name}_common_steps", 1, n_weeks).cumsum(axis=1)
    if reports.log_tests is not None:
        logs += sample(f"{name}_tests_power", Normal(0.46, 0.055)) * reports.log_tests
    for index, part in enumerate(["change", "rebound"]):
        logs += sample(f"{name}_holiday_{part}", Normal(0, 0.1)) * reports.holidays[..., index]
    return logs


def observe(name, mean, reports):
    """A negative binomial in four grades, from a usual report to an outlier."""
    dispersion = log_normal(f"{name}_dispersion", 0.1, 0.6)
    clumping = log_normal(f"{name}_clumping", 1, 1.5)
    ratios = sample(f"{name}_noise_ratios", LogNormal(0, 0.5).expand([len(mean)]).to_event())
    outliers = sample(f"{name}_outliers", Beta(1, 30))

    weeks = (reports.end - reports.start) / 7
    usual = (ratios[:, None] ** 2 * (dispersion**2 / weeks + clumping / mean))[..., None]
    grades = np.linspace(0, 1, 4)
    variance = usual ** (1 - grades) * (usual + 1) ** grades
    by_grade = NegativeBinomial2(mean[..., None], 1 / variance)
    counts = MixtureSameFamily(Categorical(logits=grades * jnp.log(outliers)), by_grade)
    sample(name, counts.mask(reports.used), obs=reports.count)


if __name__ == "__main__":
    from stock import main

    shocks = [f"{name}_innovations" for name in ("national", "neighbour", "own")]
    steps = [f"{name}_{part}" for name in ("cases", "deaths") for part in ("steps", "common_steps")]
    main("joint", joint, "counties of Delaware", from_mode=False, hidden=[*shocks, *steps])
