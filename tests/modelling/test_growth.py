"""The growth process, against dense Gaussian algebra and SciPy."""

import numpy as np
import pytest
from scipy import stats

from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.growth import Process
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import periods_of
from bayes_reopen.scenarios.future_growth import LEVEL_SD, filtered, future_growth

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


def test_it_goes_on_with_that_covariance_and_heavy_tails():
    process, rng = Process(0.02, 5.0, 0.6), np.random.default_rng(0)
    paths = process.continued(np.zeros(100_000), 40 + WEEKS, rng)
    np.testing.assert_allclose(np.cov(paths[-WEEKS:]), covariance(process), atol=1.2e-5)
    assert stats.kstest(paths[0] / paths[0].std() / np.sqrt(3 / 5), stats.t(5).cdf).statistic < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_kalman_filter_is_the_dense_conditional(seed):
    rng = np.random.default_rng(seed)
    process = Process(0.03, rng.uniform(1, 10), rng.uniform())
    mean_sd = 0.02
    logs = rng.normal(0, 0.3, WEEKS).cumsum()
    variances = rng.uniform(0.01, 0.1, WEEKS)
    one_particle = Process(*np.array(process)[:, None])
    belief = filtered(one_particle, np.array([mean_sd]), logs[:, None], variances[:, None])

    # Each quantity as a linear function of the first level, the mean and the innovations.
    trend, growth = map(np.asarray, process.run(LINKED, np.eye(WEEKS)))
    days = 7.0 * np.arange(1, WEEKS + 1)
    levels = np.c_[np.full(WEEKS, LEVEL_SD), mean_sd * days, 7 * growth.cumsum(0)]
    state = np.vstack([levels[-1], np.r_[0, 0, trend[-1]], np.r_[0, mean_sd, np.zeros(WEEKS)]])
    of_logs = levels @ levels.T + np.diag(variances)
    gain = state @ levels.T @ np.linalg.inv(of_logs)
    np.testing.assert_allclose(belief.mean[0], gain @ logs, atol=1e-9)
    np.testing.assert_allclose(belief.covariance[0], (state - gain @ levels) @ state.T, atol=1e-9)
    exact = stats.multivariate_normal(cov=of_logs).logpdf(logs)
    assert belief.log_likelihood[0] == pytest.approx(exact)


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
