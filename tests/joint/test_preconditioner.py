"""The sampler's coordinates: their Jacobian is exact, and the posterior is nearly round in them."""

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._jax import runtime
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.density import JointDensity
from bayes_reopen.joint.laplace.approximation import approximate
from bayes_reopen.joint.laplace.weights import innovation_sds, wide_innovation_sds
from bayes_reopen.joint.model import delay_distribution, delayed_infections
from bayes_reopen.joint.preconditioner import transform
from bayes_reopen.joint.recentring import recentred
from bayes_reopen.joint.specification import joint_model
from scripts.renewal import panel

runtime.configure()

USERS_PRIORS = {
    "feedback": "HalfNormal(0.05)",
    "baseline_growth": "StudentT(4, 0, 0.1)",
    "own_scale": "Uniform(0.001, 0.1)",
    "own_weeks": 4,
    "cases_dispersion": "Gamma(2, 20)",
    "effect_weeks": "Uniform(2, 8)",
}
NO_SCALES = dict.fromkeys(["national_scale", "neighbour_scale", "level_scale", "effect_spread"], 0)
CASES = {
    "two series, and priors that are not normal": {"has_deaths": True, "priors": USERS_PRIORS},
    "one region and no policy": {"n_regions": 1, "has_policy": False},
    "several blocks": {"n_regions": 2, "n_days": 500},
    "scales fixed at zero": {"priors": NO_SCALES},
    "no trend of a region's own": {"priors": {"own_scale": 0}},
}


def fitted(n_regions=3, n_days=100, has_deaths=False, has_policy=True, priors=None):
    counts, policies = panel(0, 0.03, n_regions, n_days)
    if has_deaths:
        earlier_cases = counts.groupby("region")["cases"].shift(14, fill_value=0)
        counts["deaths"] = earlier_cases // 50
    options = {"policies": pd.DataFrame(policies)} if has_policy else {}
    _, window = prepare("joint", br.load_set(data=counts), None, options)
    model = joint_model(window).with_priors(**(priors or {}))
    return approximate(model, JointData(model, window).panel)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_log_jacobian_is_the_log_determinant_up_to_a_constant(case):
    target = JointDensity(fitted(**CASES[case]))

    def flat_sites(position):
        sites, log_jacobian = transform(target.density.space, *target.arrays, position)
        return ravel_pytree(sites)[0], log_jacobian

    differentiate = jax.jit(jax.jacfwd(flat_sites, has_aux=True))
    gaps = []
    for position in np.random.default_rng(0).standard_normal((4, target.density.size)):
        jacobian, log_jacobian = differentiate(position)
        gaps.append(np.linalg.slogdet(np.asarray(jacobian)).logabsdet - log_jacobian)
    assert np.ptp(gaps) < 1e-3


@pytest.mark.slow
def test_the_posterior_is_nearly_standard_normal():
    target = JointDensity(fitted(n_regions=6, has_deaths=True))
    positions = np.random.default_rng(0).standard_normal((20, target.density.size))
    _, gradients = target.evaluate_all(positions)
    # A standard normal's gradient is the position itself.
    assert np.median(np.abs(gradients - positions)) < 0.25


def test_recentring_takes_the_hyperparameters_mean_and_covariance_from_the_draws():
    before = fitted()
    root = np.linalg.cholesky(before.hyper_covariance)
    normals = np.random.default_rng(0).standard_normal((4000, len(root)))
    # Draws of a normal with a mean of 0.5 and an sd of 2, and the gradients of its potential.
    after = recentred(before, 0.5 + 2 * normals, normals / 2)
    shift = np.linalg.solve(root, after.state.hyper - before.state.hyper)
    np.testing.assert_allclose(shift, 0.5, atol=0.12)
    np.testing.assert_allclose(after.hyper_covariance, 4 * before.hyper_covariance, atol=1e-6)
    np.testing.assert_allclose(after.solution.path.effects, after.state.path.effects, atol=1e-3)


@pytest.mark.parametrize(("value", "sd"), [(3.0, 1.0), (8.0, 3.0), (-6.0, 2.5)])
def test_the_innovations_normal_priors_match_students_t(value, sd):
    grid = np.linspace(-60, 60, 24001)
    weights = stats.t(5, scale=np.sqrt(3 / 5)).pdf(grid) * stats.norm.pdf(value, grid, sd)
    exact_mean = np.average(grid, weights=weights)
    exact_variance = np.average((grid - exact_mean) ** 2, weights=weights)

    variance = 1 / (1 + sd**-2)  # of the posterior under a standard normal prior
    posterior = np.array([[1.0], [variance * value / sd**2], [variance]])
    (shrinking,) = innovation_sds(*posterior)
    (wide,) = wide_innovation_sds(*posterior)
    assert value / (1 + (sd / shrinking) ** 2) == pytest.approx(exact_mean, rel=0.01)
    assert 1 / (wide**-2 + sd**-2) == pytest.approx(exact_variance, rel=0.01)


def test_delayed_infections_are_a_convolution_summed_over_each_period():
    approximation = fitted(has_deaths=True)
    model = approximation.model
    coefficients = approximation.space.coefficients(approximation.solution.path.coefficients)
    shape = approximation.panel.covariates.recent.shape
    infections = np.random.default_rng(0).uniform(1, 100, shape)
    for index, reports in enumerate(approximation.panel.reports):
        delay = delay_distribution(model.observed[index], coefficients.series[index])
        padded = np.pad(infections[0, 0], (len(delay), 0), "edge")
        daily = np.convolve(padded, delay)[len(delay) :]
        periods = reports.bounds[reports.which[0, 0]]
        expected = [daily[start + 1 : end + 1].sum() for start, end in periods]
        for xp in (np, jax.numpy):
            delayed = delayed_infections(
                model, approximation.panel, coefficients, infections, index, xp
            )
            np.testing.assert_allclose(delayed[0, 0], expected)
