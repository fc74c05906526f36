"""The second stage, on draws whose hierarchical posterior is known from quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import bayes_reopen as br
from bayes_reopen._api.pooling import pool_regions
from bayes_reopen.pooling import scales
from bayes_reopen.pooling.first_stage import RegionDraws

# The eight schools of Rubin (1981).
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
PROBABILITIES = [0.05, 0.5, 0.95]
QUANTILES = ["q05", "q50", "q95"]


def first_stage(effects=EFFECTS, errors=ERRORS, prior=(0, 1000), n_draws=20_000):
    """Return each region's exact posterior draws, for a normal likelihood and a normal prior."""
    rng = np.random.default_rng(0)
    prior_mean, prior_sd = prior
    regions = []
    for index, (effect, error) in enumerate(zip(effects, errors, strict=True)):
        variance = 1 / (error**-2 + prior_sd**-2)
        mean = variance * (effect / error**2 + prior_mean / prior_sd**2)
        values = rng.normal(mean, variance**0.5, n_draws)
        log_prior = stats.norm(prior_mean, prior_sd).logpdf(values)
        regions.append(RegionDraws(f"Region {index}", "mine", "effect", values, log_prior))
    return regions


def exact_draws(effects, errors, spread_scale, count=200_000):
    """Follow Gelman et al., Bayesian Data Analysis, section 5.4."""
    rng = np.random.default_rng(1)
    spreads = np.linspace(0, 5 * spread_scale, 5000)[1:]
    precisions = 1 / (errors**2 + spreads[:, None] ** 2)
    total = precisions.sum(axis=1)
    centres = precisions @ effects / total
    log_density = stats.norm.logpdf(effects, centres[:, None], precisions**-0.5).sum(axis=1)
    log_density += stats.norm.logpdf(spreads, 0, spread_scale) - np.log(total) / 2
    chosen = rng.choice(len(spreads), count, p=softmax(log_density))
    spread = spreads[chosen]
    mean = rng.normal(centres[chosen], total[chosen] ** -0.5)
    variance = 1 / (errors[0] ** -2 + spread**-2)
    first = rng.normal(variance * (effects[0] / errors[0] ** 2 + mean / spread**2), variance**0.5)
    return {"mean": mean, "spread": spread, "new_region": rng.normal(mean, spread), "first": first}


def assert_exact(pooled, effects, errors, spread_scale):
    ours = {name: row[QUANTILES] for name, row in pooled.estimates.iterrows()}
    ours["first"] = pooled.regions[QUANTILES].iloc[0]
    for name, values in exact_draws(effects, errors, spread_scale).items():
        np.testing.assert_allclose(
            ours[name], np.quantile(values, PROBABILITIES), atol=0.15 * values.std(), err_msg=name
        )


@pytest.mark.parametrize("prior", [(0, 1000), (-10, 20)], ids=["vague", "informative"])
def test_the_eight_schools_whatever_the_first_prior(prior):
    pooled = pool_regions(first_stage(prior=prior), spread_scale=10)
    assert_exact(pooled, EFFECTS, ERRORS, 10)
    assert not pooled.warnings


def test_a_prior_that_is_left_in_pulls_the_mean_and_can_be_named():
    regions = [region._replace(log_prior=None) for region in first_stage(prior=(-10, 20))]
    ignored = pool_regions(regions, spread_scale=10)
    assert (
        ignored.estimates.loc["mean", "q50"] < exact_draws(EFFECTS, ERRORS, 10)["mean"].mean() - 3
    )
    assert "no prior of its own" in repr(ignored)
    named = pool_regions(regions, spread_scale=10, log_prior=stats.norm(-10, 20).logpdf)
    assert_exact(named, EFFECTS, ERRORS, 10)


@pytest.mark.parametrize(("n_regions", "spread"), [(2, 1.0), (3, 100.0), (150, 0.5), (20, 0.0)])
def test_few_regions_many_regions_and_any_spread(n_regions, spread):
    rng = np.random.default_rng(2)
    errors = rng.lognormal(0, 0.7, n_regions)
    effects = rng.normal(50, np.hypot(spread, errors))
    spread_scale = 2 * max(spread, 1)
    pooled = pool_regions(first_stage(effects, errors), spread_scale=spread_scale)
    assert_exact(pooled, effects, errors, spread_scale)


def test_a_positive_parameter_is_pooled_as_its_log():
    normal = first_stage(EFFECTS / 20, ERRORS / 20, prior=(-0.5, 1))
    positive = [
        region._replace(
            values=np.exp(region.values),
            log_prior=stats.lognorm(1, scale=np.exp(-0.5)).logpdf(np.exp(region.values)),
            bounds=(0, np.inf),
        )
        for region in normal
    ]
    expected = pool_regions(normal).estimates.loc["mean", QUANTILES]
    pooled = pool_regions(positive)
    assert pooled.scale == "log"
    np.testing.assert_allclose(np.log(pooled.estimates.loc["mean", QUANTILES]), expected, atol=1e-6)


@pytest.mark.parametrize(
    "scale", [scales.LINEAR, scales.LOG, scales.LOG_RATIO, scales.scale_between(2, 90)]
)
def test_each_scale_has_its_inverse_and_its_slope(scale):
    values = np.array([3.0, 40, 80])
    slopes = (scale.forward(values + 1e-5) - scale.forward(values - 1e-5)) / 2e-5
    np.testing.assert_allclose(scale.back(scale.forward(values)), values)
    np.testing.assert_allclose(np.exp(scale.log_slope(values)), slopes, rtol=1e-6)


def test_a_region_whose_prior_kept_its_draws_from_the_others_is_named():
    others = first_stage(np.full(6, 5.0), np.ones(6), n_draws=4000)
    (pinched,) = first_stage([5.0], [30.0], prior=(0, 1), n_draws=4000)
    pooled = pool_regions([*others, pinched._replace(region="Pinched")])
    assert list(pooled.regions.query("problem != ''").index) == ["Pinched"]
    assert "In Pinched, " in pooled.warnings[0] and "wider prior" in pooled.warnings[0]
    assert repr(pooled).startswith("The pooled result may be unreliable")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda region: region._replace(converged=False), "did not converge"),
        (lambda region: region._replace(values=region.values.clip(20)), "same value"),
        (
            lambda region: region._replace(values=region.values[:80], log_prior=np.zeros(80)),
            "effective draws",
        ),
    ],
)
def test_other_draws_that_cannot_support_it(change, words):
    first, *others = first_stage(n_draws=4000)
    (warning,) = pool_regions([change(first), *others]).warnings
    assert "In Region 0, " in warning and words in warning


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"region": "Region 1"}, "count more than once"),
        ({"model": "other"}, "fits of one model"),
        ({"estimate": "other"}, "main estimates differ"),
        ({"values": np.ones(50)}, "no uncertainty"),
        ({"values": np.full(50, np.nan)}, "not finite"),
    ],
)
def test_regions_that_cannot_be_pooled(changes, words):
    first, *others = first_stage(n_draws=50)
    with pytest.raises(br.InputError, match=words):
        pool_regions([first._replace(**changes), *others])
