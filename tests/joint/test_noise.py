"""The reports' heavy-tailed distribution, against SciPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from bayes_reopen._jax import runtime
from bayes_reopen.joint import noise

runtime.configure()


def scipy_log_probability(count, mean, variance, outliers):
    grades = np.linspace(0, 1, 4)[:, None]
    sizes = 1 / (variance ** (1 - grades) * (variance + 1) ** grades)
    weights = outliers**grades / (outliers**grades).sum()
    by_grade = stats.nbinom.logpmf(count, sizes, sizes / (sizes + mean))
    return special.logsumexp(by_grade, b=weights, axis=0)


def random_reports():
    rng = np.random.default_rng(0)
    mean = np.exp(rng.uniform(np.log(0.01), np.log(1e5), 300))
    variance = np.exp(rng.uniform(np.log(1e-3), np.log(30), 300))
    count = rng.poisson(mean * rng.lognormal(0, 0.7, 300)).astype(float)
    return count, mean, variance


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize("outliers", [1e-12, 1e-4, 0.3])
def test_probabilities_are_a_mixture_of_scipys_negative_binomials(xp, outliers):
    reports = random_reports()
    np.testing.assert_allclose(
        noise.log_probability(*reports, outliers, xp),
        scipy_log_probability(*reports, outliers),
        rtol=2e-5,
        atol=2e-5,
    )


def test_no_extra_variance_and_no_outliers_is_poisson():
    count = np.arange(60.0)
    logs = noise.log_probability(count, 20.0, 0.0, 0.0)
    np.testing.assert_allclose(logs, stats.poisson.logpmf(count, 20.0), atol=1e-4)


@pytest.mark.parametrize(("mean", "variance"), [(0.02, 5.0), (3.0, 0.1), (200.0, 0.002)])
def test_probabilities_sum_to_one_and_have_the_mean(mean, variance):
    count = np.arange(20_000.0)
    probabilities = np.exp(noise.log_probability(count, mean, variance, 0.05))
    assert probabilities.sum() == pytest.approx(1, abs=1e-6)
    assert probabilities @ count == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize("argument", [0, 1, 2], ids=["mean", "variance", "outliers"])
def test_derivatives_agree_with_finite_differences(argument):
    count, mean, variance = random_reports()

    def log_probability(log_factor, xp):
        arguments = [mean, variance, 0.02]
        arguments[argument] = arguments[argument] * xp.exp(log_factor)
        return noise.log_probability(count, *arguments, xp)

    slopes = jax.jit(jax.jacfwd(lambda log_factor: log_probability(log_factor, jnp)))(0.0)
    differences = (log_probability(1e-4, np) - log_probability(-1e-4, np)) / 2e-4
    np.testing.assert_allclose(slopes, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("library", ["numpy", "numpyro"])
def test_random_counts_follow_the_probabilities(library):
    mean = np.full(20_000, 8.0)
    variance = np.full(20_000, 0.02)
    if library == "numpy":
        counts = noise.random_counts(mean, variance, 0.05, np.random.default_rng(0))
    else:
        counts = jax.jit(noise.HeavyTailedCounts(mean, variance, 0.05).sample)(jax.random.key(0))

    # The last class holds all counts of 30 or more.
    probabilities = np.exp(noise.log_probability(np.arange(30.0), 8.0, 0.02, 0.05))
    expected = len(mean) * np.append(probabilities, 1 - probabilities.sum())
    observed = np.bincount(np.minimum(np.asarray(counts, int), 30))
    assert stats.chisquare(observed, expected).pvalue > 1e-3
