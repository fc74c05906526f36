"""The growth process, against dense Gaussian algebra and SciPy."""

import numpy as np
import pytest
from scipy import stats

from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling import growth
from bayes_reopen.modelling.growth import LogCounts, Process, smooth
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import periods_of
from bayes_reopen.scenarios.extrapolation import future_growth

WEEKS = 12
LINKED = np.arange(WEEKS)[:, None] > 0


def covariance(process):
    apart = np.abs(np.arange(WEEKS)[:, None] - np.arange(WEEKS))
    share = process.lasting_share
    return process.scale**2 * (share * np.exp(-apart / process.weeks) + (1 - share) * (apart == 0))


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_the_innovations_form_is_an_ar1_plus_white_noise(share):
    process = Process(0.02, 5.0, share)
    root = np.asarray(process.run(LINKED, np.eye(WEEKS))[1])
    np.testing.assert_allclose(root @ root.T, covariance(process), atol=1e-15)
    np.testing.assert_allclose(process.innovations(LINKED, root)[1], np.eye(WEEKS), atol=1e-12)
    frequencies = np.pi * (np.arange(500) + 0.5) / 500
    lag_one = (process.spectrum(frequencies) * np.cos(frequencies)).mean()
    assert lag_one == pytest.approx(covariance(process)[0, 1], abs=1e-12)


def test_it_goes_on_with_that_covariance_and_heavy_tails():
    process, rng = Process(0.02, 5.0, 0.6), np.random.default_rng(0)
    paths = process.continued(np.zeros(100_000), 40 + WEEKS, rng)
    np.testing.assert_allclose(np.cov(paths[-WEEKS:]), covariance(process), atol=1.2e-5)
    assert stats.kstest(paths[0] / paths[0].std() / np.sqrt(3 / 5), stats.t(5).cdf).statistic < 0.01


@pytest.mark.parametrize(("seed", "signals", "walks"), [(0, 1, 0), (1, 2, 0), (2, 3, 3)])
def test_the_smoother_is_the_dense_conditional(seed, signals, walks):
    rng, lags, size = np.random.default_rng(seed), 2 + seed, 1 + WEEKS * (1 + walks)
    process, shape = Process(0.03, rng.uniform(1, 10), rng.uniform()), (WEEKS, signals)
    weights, days = rng.dirichlet(np.ones(lags), shape), rng.uniform(0, 7, WEEKS)
    values, variances = rng.normal(size=shape), rng.uniform(0.5, 3, WEEKS)
    precision, sds = rng.uniform(10, 100, shape) * (rng.random(shape) < 0.8), rng.random(shape)
    columns = (values, precision, weights, days, variances)
    *data, wide = (np.repeat(column[..., None], size + 1, -1) for column in columns)
    z = np.eye(size, size + 1)  # the last series gets the mean
    normals = z[0], z[1 : WEEKS + 1], z[WEEKS + 1 :].reshape(WEEKS, walks, size + 1)
    found = smooth(process, LINKED, LogCounts(*data), 2.0, wide, normals, sds if walks else None)
    draws = np.vstack([found.first, found.shocks, found.walk_steps.reshape(-1, size + 1)])

    steps = days[:, None] * np.asarray(process.run(LINKED, np.eye(WEEKS))[1])
    levels = np.c_[np.ones(WEEKS + lags), np.pad(steps.cumsum(0), [(lags, 0), (0, 0)])]
    design = np.vstack([weights[w] @ levels[w + lags - np.arange(lags)] for w in range(WEEKS)])
    if walks:
        design = np.c_[design, np.kron(np.tri(WEEKS), np.eye(walks)) * sds.ravel()]
    prior, precision = np.r_[4.0, variances, np.ones(WEEKS * walks)], precision.ravel()
    exact = np.linalg.inv(np.diag(1 / prior) + design.T * precision @ design)
    root, mean = draws[:, :-1] - draws[:, -1:], exact @ design.T @ (precision * values.ravel())
    np.testing.assert_allclose(draws[:, -1], mean, atol=1e-9)
    np.testing.assert_allclose(root @ root.T, exact, atol=1e-9)
    assert 2 * found.log_jacobian[0] == pytest.approx(np.linalg.slogdet(exact)[1])


@pytest.mark.parametrize("rate", [-0.04, 0.0, 0.07])
def test_steady_growth_is_expected_to_go_on(rate):
    rng = np.random.default_rng(0)
    counts = rng.poisson(5000 * np.exp(7 * rate * np.arange(-7, 0)))
    assert np.median(future_growth(counts, 8, 4000, rng)) == pytest.approx(rate, abs=0.003)


def test_the_scale_is_learnt():
    rng = np.random.default_rng(0)
    spreads = [
        future_growth(1e4 * np.exp(7 * scale * rng.normal(size=26).cumsum()), 1, 4000, rng).std()
        for scale in (0.005, 0.06)
    ]
    assert spreads[0] < 0.012 and 0.04 < spreads[1] < 0.09


def test_a_variance_makes_a_normal_a_t():
    variances = np.geomspace(1e-3, 1e4, 20_000)
    weights = np.exp(growth.innovation_variance().log_prob(variances))
    mixed = np.trapezoid(weights * stats.norm.pdf(2.5, 0, np.sqrt(variances)), variances)
    assert np.log(mixed) == pytest.approx(float(growth.innovation().log_prob(2.5)), abs=1e-5)


def test_outliers_and_clumping_against_scipy():
    item = Observed("cases", "infection", clumping=4.0, outliers=0.05)
    p = Values({"cases_dispersion": 0.1, "cases_clumping": 4.0, "cases_outliers": 0.05})
    periods = periods_of(np.arange(15.0), 15, 7, cumulative=True).real()
    mean, counts = np.array([20.0, 300.0]), np.array([0, 900])
    sizes = item.sizes(mean, periods, p)
    usual, outlier = (stats.nbinom(size, size / (size + mean)) for size in sizes)
    np.testing.assert_allclose(usual.var(), 5 * mean + (0.1 * mean) ** 2)
    found = item.distribution(mean, periods, p)
    expected = 0.95 * usual.pmf(counts) + 0.05 * outlier.pmf(counts)
    np.testing.assert_allclose(np.exp(found.log_prob(counts)), expected)
