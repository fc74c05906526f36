"""Checks `pool` on simulated regions: its coverage, and its agreement with a direct fit.

Each region is an SIR outbreak whose contact rate is multiplied by its own factor on reopening.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from arviz_stats.base import array_stats
from jaxtyping import Array, Float, Int
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy.stats import lognorm

import bayes_reopen as br
from bayes_reopen._api.pooling import pool_regions
from bayes_reopen.dynamics.values import PerGroup, Scalar, Values
from bayes_reopen.pooling.first_stage import RegionDraws
from bayes_reopen.pooling.pooled import Pooled
from scripts.publish import publish, table
from scripts.trials import each, scored, share, short_fit

N_SETS = 40
N_REGIONS = 6
N_DIRECT_FITS = 3
TRUE_MEAN = 1.25  # of the factor, as a geometric mean
TRUE_SPREAD = 0.1  # of its log
FACTOR_PRIOR_SD = 0.2  # of its log, in the separate fits. Their prior's median is 1.

DATES = pd.date_range("2020-04-01", periods=57)
REOPEN_DAY = 35
REOPEN = DATES[REOPEN_DAY].date()
POPULATION = 1e9  # so that nobody runs short of susceptibles, and growth is exponential
RECOVERY_RATE = 0.2
CONTACT_RATE_SD = 0.1  # of its log
SEEDS = 100  # the people who are infectious on the first day, and not a random seed
SEEDS_SD = 0.5  # of their log
DISPERSION = 0.25
_STEPS_A_DAY = 4


def _contact_rate(day: Scalar, p: Values) -> Scalar:
    return p.lockdown_rate * (1 + (p.reopening_factor - 1) * br.ramp(day, p.reopen_day))


def _infection(x: Values, p: Values) -> PerGroup:
    return p.contact_rate * x.S * x.I / p.population


MODEL = br.Model(
    name="reopening-sir",
    network=br.Network(
        flows=[
            br.Flow("infection", "S", "I", _infection, infects=True),
            br.Flow("recovery", "I", "R", "recovery_rate"),
        ],
        infected=["I"],
        rates={"contact_rate": _contact_rate},
    ),
    priors={
        "lockdown_rate": f"LogNormal(log({RECOVERY_RATE}), {CONTACT_RATE_SD})",
        "reopening_factor": f"LogNormal(0, {FACTOR_PRIOR_SD})",
        "seeds": f"LogNormal(log({SEEDS}), {SEEDS_SD})",
        "recovery_rate": RECOVERY_RATE,
        "cases_dispersion": DISPERSION,
    },
    initial=lambda p: {"S": p.population - p.seeds, "I": p.seeds},
    observed=[br.Observed("cases", "infection")],
    lever="contact_rate",
)
MODEL_FILE = f"{Path(__file__).resolve()}:MODEL"


def weekly_infections(
    lockdown_rate: Scalar, factor: Scalar, seeds: Scalar
) -> Float[Array, " week"]:
    """Solve one region's outbreak by the midpoint rule, without the package's solver."""
    days = (np.arange((len(DATES) - 1) * _STEPS_A_DAY) + 0.5) / _STEPS_A_DAY
    contact_rate = lockdown_rate * (1 + (factor - 1) * np.clip(days - REOPEN_DAY, 0, 1))
    growth = (contact_rate - RECOVERY_RATE) / _STEPS_A_DAY
    infectious = seeds * jnp.exp(growth.cumsum() - growth / 2)  # in the middle of each step
    return (contact_rate * infectious / _STEPS_A_DAY).reshape(-1, 7 * _STEPS_A_DAY).sum(axis=1)


def simulated_counts(factor: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return one region's weekly running totals. Its other parameters come from their priors."""
    lockdown_rate = rng.lognormal(np.log(RECOVERY_RATE), CONTACT_RATE_SD)
    seeds = rng.lognormal(np.log(SEEDS), SEEDS_SD)
    mean = np.asarray(weekly_infections(lockdown_rate, factor, seeds))
    size = DISPERSION**-2
    weekly = rng.negative_binomial(size, size / (size + mean))
    # The first total is only a starting point. It is not `seeds`, which a fit must estimate.
    totals = SEEDS + np.append(0, weekly.cumsum())
    return pd.DataFrame({"date": DATES[::7], "cases": totals, "population": POPULATION})


def simulated_region(set_number: int, region: int) -> pd.DataFrame:
    """Return the counts of one region in one set, with a factor drawn from the population."""
    rng = np.random.default_rng([set_number, region])
    return simulated_counts(rng.lognormal(np.log(TRUE_MEAN), TRUE_SPREAD), rng)


def separate_fit(job: tuple[int, int]) -> list[dict]:
    """Fit one region of one set with two chains of 500 draws, and return its factor's draws."""
    set_number, region = job
    counts = br.load(data=simulated_region(set_number, region), repairs=False)
    fitted = short_fit(MODEL, counts, draws=500, reopen=REOPEN, start=DATES[0], weekday=False)
    return [{"set": set_number, "draws": fitted.draws.params["reopening_factor"].tolist()}]


def pooled_set(draws: pd.Series, divide_prior: bool, spread_scale: float | None = None) -> Pooled:
    """Pool one set's regions, with the prior of their separate fits divided out or left in."""
    regions = []
    for number, values in enumerate(map(np.array, draws)):
        log_prior = lognorm(FACTOR_PRIOR_SD).logpdf(values) if divide_prior else None
        regions.append(RegionDraws(str(number), MODEL.name, "reopening_factor", values, log_prior))
    return pool_regions(regions, "log", spread_scale)


def hierarchical_model(weekly_cases: Int[Array, "region week"], spread_scale: float) -> None:
    """Model all regions at once, with the same priors on the mean and the spread as `pool`.

    `spread_scale` is the scale of the half-normal prior on the sd of the regions' log factors. Here
    "mean" and "shrunken" (each region's own value) are logs, while `pool` returns them as factors.
    """
    mean = numpyro.sample("mean", dist.ImproperUniform(dist.constraints.real, (), ()))
    spread = numpyro.sample("spread", dist.HalfNormal(spread_scale))
    with numpyro.plate("region", len(weekly_cases)):
        standardised = numpyro.sample("standardised", dist.Normal())
        log_factor = numpyro.deterministic("shrunken", mean + spread * standardised)
        rate = numpyro.sample("rate", dist.LogNormal(np.log(RECOVERY_RATE), CONTACT_RATE_SD))
        seeds = numpyro.sample("seeds", dist.LogNormal(np.log(SEEDS), SEEDS_SD))
        expected = jax.vmap(weekly_infections)(rate, jnp.exp(log_factor), seeds)
        reports = dist.NegativeBinomial2(expected, DISPERSION**-2).to_event(1)
        numpyro.sample("cases", reports, obs=weekly_cases)


def coverage_rows(fits: pd.DataFrame) -> list[dict]:
    """Return how often the intervals hold the true mean and spread, and the mean's error."""
    rows = []
    for label, divide_prior in (("Divided out, as `pool` does", True), ("Left in", False)):
        results = [pooled_set(draws, divide_prior) for _, draws in fits.groupby("set")["draws"]]
        posteriors = [pooled.posterior.isel(chain=0) for pooled in results]
        means = pd.DataFrame([scored(draws["mean"], TRUE_MEAN) for draws in posteriors])
        spreads = pd.DataFrame([scored(draws["spread"], TRUE_SPREAD) for draws in posteriors])
        errors = means["median"] - TRUE_MEAN
        rows.append(
            {
                "The separate fits' prior": label,
                "Mean covered": share(means["covered"]),
                "Mean error": f"{errors.mean():+.3f} ± {errors.sem():.3f}",
                "Mean width": f"{means['width'].mean():.2f}",
                "Spread covered": share(spreads["covered"]),
                "Sets with a warning": sum(bool(pooled.warnings) for pooled in results),
            }
        )
    return rows


def _interval(values: np.ndarray) -> str:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"{median:.3f} ({low:.3f} to {high:.3f})"


def agreement_rows(fits: pd.DataFrame) -> list[dict]:
    """Return `pool`'s estimates beside those of the hierarchical model, fitted by NUTS."""
    spread_scale = 0.3  # given to both, since `pool` would otherwise choose one from the data
    start = {
        "mean": 0.0,
        "spread": spread_scale / 2,
        "rate": np.full(N_REGIONS, RECOVERY_RATE),
        "seeds": np.full(N_REGIONS, float(SEEDS)),
    }
    kernel = NUTS(
        hierarchical_model, target_accept_prob=0.95, init_strategy=init_to_value(values=start)
    )
    direct = MCMC(
        kernel,
        num_warmup=500,
        num_samples=1500,
        num_chains=2,
        chain_method="vectorized",
        progress_bar=False,
        jit_model_args=True,
    )
    rows = []
    for set_number in range(N_DIRECT_FITS):
        counts = [simulated_region(set_number, region)["cases"] for region in range(N_REGIONS)]
        direct.run(jax.random.key(set_number), np.diff(counts), spread_scale)
        chains = jax.device_get(direct.get_samples(group_by_chain=True))
        theirs = jax.device_get(direct.get_samples())
        draws = fits.loc[fits["set"] == set_number, "draws"]
        pooled = pooled_set(draws, divide_prior=True, spread_scale=spread_scale)
        ours = pooled.posterior.isel(chain=0)
        # Ours are factors and theirs are logs, so both are compared as logs.
        gaps = np.median(np.log(ours["shrunken"]), axis=0) - np.median(theirs["shrunken"], axis=0)
        rows.append(
            {
                "Set": set_number + 1,
                "Mean, `pool`": _interval(ours["mean"].to_numpy()),
                "Mean, direct": _interval(np.exp(theirs["mean"])),
                "Spread, `pool`": _interval(ours["spread"].to_numpy()),
                "Spread, direct": _interval(theirs["spread"]),
                "Largest gap in a region's median, sd": (
                    f"{np.abs(gaps / theirs['shrunken'].std(axis=0)).max():.2f}"
                ),
                "Direct R-hat": (
                    f"{max(array_stats.rhat(chains[name]) for name in ('mean', 'spread')):.3f}"
                ),
            }
        )
    return rows


def main() -> None:
    """Fit every region of every set separately, and publish both comparisons."""
    jobs = [(set_number, region) for set_number in range(N_SETS) for region in range(N_REGIONS)]
    fits = each("pooling", separate_fit, jobs)
    publish("results/validation.md", "pooling", table(coverage_rows(fits)))
    publish("results/validation.md", "pooling-direct", table(agreement_rows(fits)))


if __name__ == "__main__":
    main()
