"""The mixed model, and its hyperparameters' score, against dense linear algebra."""

import numpy as np
import pytest
from scipy import stats

from bayes_reopen.joint.laplace.approximation import approximate
from bayes_reopen.joint.laplace.hyperparameters import HyperSpace, newton_step
from bayes_reopen.joint.laplace.mixed_model import Design, MixedModel
from bayes_reopen.joint.random_effects import Term
from tests.joint.panels import joint_data, with_every_part


def dense_design(mixed, terms):
    """Return the slope of every report in each standardised innovation, by term."""
    n_blocks, n_regions, _ = mixed.precision.shape
    columns = {}
    for term in terms:
        loadings = np.eye(n_regions) if term.loadings is None else term.loadings
        slopes = mixed.design.random[..., term.columns] @ term.root
        sds = mixed.innovation_sds[term.name]
        full = np.einsum("brnk,ru,buk,bc->brncuk", slopes, loadings, sds, np.eye(n_blocks))
        columns[term.name] = full.reshape(mixed.precision.size, -1)
    return columns


def with_coefficients(mixed, terms):
    """Return the whole design, in which every unknown has a standard normal prior."""
    fixed = mixed.design.fixed.reshape(mixed.precision.size, -1) * mixed.fixed_prior_sd
    return np.hstack([fixed, *dense_design(mixed, terms).values()])


def marginal_covariance(mixed, terms):
    is_observed = mixed.precision.ravel() > 0
    design = with_coefficients(mixed, terms)[is_observed]
    return design @ design.T + np.diag(1 / mixed.precision.ravel()[is_observed])


@pytest.mark.parametrize("n_shared_terms", [0, 1, 3])
def test_the_mixed_model_equals_a_dense_solve(n_shared_terms):
    rng = np.random.default_rng(n_shared_terms)
    shape = n_blocks, n_regions, _ = 3, 4, 6

    def term(name, first, width, n_units=0):
        loadings = rng.normal(size=(n_regions, n_units)) if n_units else None
        root = np.tril(rng.normal(size=(width, width)))
        return Term(name, slice(first, first + width), root, loadings)

    shared = [term("common", 1, 4, 1), term("neighbour", 1, 4, 2), term("drift", 5, 2, 1)]
    terms = [term("seed", 0, 1), *shared[:n_shared_terms], term("own", 1, 4)]
    sds = {}
    for item in terms:
        n_units = n_regions if item.loadings is None else item.loadings.shape[1]
        sds[item.name] = rng.lognormal(0, 0.3, (n_blocks, n_units, len(item.root)))
    precision = rng.lognormal(size=shape) * (rng.random(shape) > 0.2)
    design = Design(rng.normal(size=(*shape, 2)), rng.normal(size=(*shape, 7)))
    mixed = MixedModel(design, precision, terms, sds, np.array([0.5, 2.0]))
    response = rng.normal(size=(*shape, 1))

    dense = with_coefficients(mixed, terms)
    weights = precision.ravel()
    covariance = np.linalg.inv(dense.T * weights @ dense + np.eye(dense.shape[1]))
    mean = covariance @ dense.T @ (weights * response.ravel())

    fixed = mixed.fixed_covariance @ mixed.fixed_score(response)
    innovations = mixed.innovations(response - design.fixed @ fixed)
    fitted = design.fixed @ fixed + mixed.predict(innovations)
    scales = np.outer(mixed.fixed_prior_sd, mixed.fixed_prior_sd)
    np.testing.assert_allclose(mixed.fixed_covariance, covariance[:2, :2] * scales)
    np.testing.assert_allclose(fixed[:, 0], mean[:2] * mixed.fixed_prior_sd)
    np.testing.assert_allclose(fitted.ravel(), dense @ mean)
    first = 2
    for item in terms:
        places = first + np.arange(sds[item.name].size).reshape(sds[item.name].shape)
        first += places.size
        blocks = covariance[places[..., None], places[..., None, :]]
        np.testing.assert_allclose(innovations[item.name][..., 0], mean[places], atol=1e-9)
        np.testing.assert_allclose(mixed.innovation_covariances[item.name], blocks, atol=1e-9)

    is_observed = weights > 0
    leverage = weights * (dense @ covariance * dense).sum(axis=1)
    np.testing.assert_allclose(mixed.leverage.ravel()[is_observed], leverage[is_observed])
    solved = np.linalg.solve(marginal_covariance(mixed, terms), response.ravel()[is_observed])
    np.testing.assert_allclose(mixed.solve(response).ravel()[is_observed], solved)


def test_the_score_is_the_slope_of_the_dense_marginal_posterior():
    counts, policies = with_every_part()
    data = joint_data(counts, policies=policies)
    fitted = approximate(data.model, data.panel)
    space = HyperSpace(data.model)

    # Leave the mode, where the score is zero.
    hyper = fitted.state.hyper + np.random.default_rng(0).normal(0, 0.5, space.size)
    at_mode = fitted.solution.mixed
    terms = space.terms(data.panel, hyper)
    mixed = MixedModel(
        at_mode.design, at_mode.precision, terms, at_mode.innovation_sds, at_mode.fixed_prior_sd
    )
    response = fitted.solution.response[..., None]
    fixed = mixed.fixed_covariance @ mixed.fixed_score(response)
    innovations = mixed.innovations(response - mixed.design.fixed @ fixed)
    newton = newton_step(space, data.panel, hyper, mixed, innovations, fitted.solution.beliefs(2))
    score = np.linalg.solve(newton.covariance, newton.step)[: space.n_variances]

    def log_posterior(vector):
        covariance = marginal_covariance(mixed, space.terms(data.panel, vector))
        normal = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
        total = stats.multivariate_normal.logpdf(response[mixed.precision > 0, 0], cov=normal)
        for free, prior in zip(vector, space.priors.values(), strict=False):
            total += prior.distribution.logpdf(prior.constrain(free)) + prior.log_slope(free)
        return total

    steps = 1e-3 * np.eye(space.n_variances, space.size)
    slopes = [(log_posterior(hyper + k) - log_posterior(hyper - k)) / 2e-3 for k in steps]
    assert np.abs(slopes).max() > 1
    np.testing.assert_allclose(score, slopes, rtol=2e-3, atol=2e-3)
