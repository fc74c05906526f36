"""The samplers against posteriors known in closed form."""

import dataclasses
import re

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.signal import lfilter
from scipy.stats import genpareto

import bayes_reopen as br
from bayes_reopen._arguments import silent
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.target import Target
from bayes_reopen.sampling.adaptation import Metric
from bayes_reopen.sampling.convergence import diagnose, measure
from bayes_reopen.sampling.modes import Mode, nearest_mode
from bayes_reopen.sampling.nuts import Sampler
from bayes_reopen.sampling.screening import screen
from bayes_reopen.sampling.svi import approximate, drifts, smoothed_weights

MEAN = np.array([1.0, -2.0, 0.5])
COVARIANCE = np.array([[1, 0.099, 0], [0.099, 0.01, 0], [0, 0, 1e-4]])


def target_with(seir, log_density):
    """Without reports, the posterior is the prior times the `evidence`."""
    wide = dist.Normal(0, 5).expand([3]).to_event()
    model = dataclasses.replace(
        seir,
        priors=dict.fromkeys(seir.priors, 0.1) | {"x": wide},
        evidence=lambda path, p: log_density(p.x) - wide.log_prob(p.x),
    )
    constants = {"population": 1e6, "first_cases": 1.0, "reopen_day": 1.0, "last_day": 1.0}
    return Target(model, Inputs(np.arange(2.0), constants, {}, {}))


@pytest.fixture(scope="module")
def gaussian(seir):
    return target_with(seir, lambda x: -(x - MEAN) @ np.linalg.inv(COVARIANCE) @ (x - MEAN) / 2)


def sampled(target, seed=0, count=1000):
    sampler = Sampler(target, seed)
    sampler.warm_up()
    sampler.sample(count)
    return sampler


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_a_correlated_gaussian(gaussian, method):
    draws = (
        sampled(gaussian).positions.reshape(-1, 3)
        if method == "nuts"
        else approximate(gaussian, 0, 4000, silent).positions
    )
    standard = (draws - MEAN) @ np.linalg.inv(np.linalg.cholesky(COVARIANCE)).T
    np.testing.assert_allclose(standard.mean(0), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(standard.T), np.eye(3), atol=0.12)


def test_nuts_runs_without_numpyros_internals(seir, monkeypatch):
    monkeypatch.setattr("bayes_reopen._jax.trees.hmc_util", None)
    draws = sampled(target_with(seir, lambda x: -((x - MEAN) ** 2).sum() * 2), count=500).positions
    np.testing.assert_allclose(draws.mean((0, 1)), MEAN, atol=0.06)
    np.testing.assert_allclose(draws.std((0, 1)), 0.5, rtol=0.1)


def test_the_seed_decides_the_draws(gaussian):
    first, again, other = (sampled(gaussian, seed, 20).positions for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_distant_modes_get_their_true_weights(seir):
    def log_density(x):
        wide, narrow = (
            dist.Normal(3, 0.5).log_prob(x).sum(),
            dist.Normal(-3, 0.35).log_prob(x).sum(),
        )
        return jnp.logaddexp(jnp.log(0.75) + wide, jnp.log(0.25) + narrow)

    target = target_with(seir, log_density)
    sampler = sampled(target)
    assert (sampler.positions[..., 0] < 0).mean() == pytest.approx(0.25, abs=0.03)
    assert nearest_mode(sampler.modes, sampler.positions.reshape(-1, 3)).mean() == pytest.approx(
        0.25, abs=0.03
    )
    assert (approximate(target, 0, 2000, silent).positions[:, 0] < 0).mean() == pytest.approx(
        0.25, abs=0.03
    )


def test_each_mode_has_its_own_scale(seir):
    centres, sds = np.array([[0.0] * 3, [2.0] * 3]), np.array([[1.0] * 3, [0.01] * 3])
    target = target_with(
        seir, lambda x: jnp.logaddexp(*dist.Normal(centres, sds).log_prob(x).sum(1))
    )
    rough = [Mode(Metric.of(np.diag(2 * sd**2), at)) for at, sd in zip(centres, sds, strict=True)]
    sampler = Sampler(target, 0, modes=rough)
    sampler.warm_up()
    sampler.sample(1000)
    is_narrow = (np.abs(sampler.positions - 2) < 0.1).all(2)
    assert is_narrow.mean() == pytest.approx(0.5, abs=0.03)
    assert sampler.positions[is_narrow].std() == pytest.approx(0.01, rel=0.05)
    assert not sampler.statistics["diverging"].any()


@pytest.mark.slow
def test_svi_notes_a_second_mode_with_its_share(seir, outbreak):
    def two_peaks(path, p):
        peaks = dist.Normal(jnp.array([3, -3]), 0.4).log_prob(p.x)
        return jnp.logaddexp(jnp.log(3) + peaks[0], peaks[1])

    model = dataclasses.replace(
        seir, priors=seir.priors | {"x": "Normal(0, 5)"}, evidence=two_peaks
    )
    fit = br.fit(model, outbreak.counts, reopen=outbreak.reopen, method="svi")
    (note,) = [note for note in fit.summary["notes"] if "2 modes" in note]
    shares = [int(share) for share in re.findall(r"(\d+)% of the draws", note)]
    assert shares == pytest.approx([75, 25], abs=5)


def test_short_chains_tell_what_a_normal_guide_misses(seir):
    """On a curved ridge the guide is too narrow in x0, and misplaces x1. It is right about x2."""

    def log_density(x):
        return dist.Normal(jnp.stack([0, x[0] ** 2, 0]), jnp.array([1, 0.2, 1])).log_prob(x).sum()

    def columns(params):
        return dict(zip(("x0", "x1", "x2"), params["x"].T, strict=True))

    target = target_with(seir, log_density)
    found = approximate(target, 0, 1000, silent)
    moves = drifts(target, found, columns({"x": found.positions}), columns, ["x1", "x2"], 0, silent)
    assert moves["x0"].changes_width and not moves["x1"].stays and moves["x1"].shift > 0
    assert moves["x2"].stays and not moves["x2"].changes_width


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_pareto_k_is_the_tail_shape(shape):
    ratios = genpareto.rvs(shape, size=20_000, random_state=0)
    weights, pareto_k = smoothed_weights(np.log(ratios))
    assert pareto_k == pytest.approx(shape, abs=0.2)
    assert weights.argmax() == ratios.argmax()
    assert np.exp(weights).sum() == pytest.approx(1)


def test_the_screen_matches_arviz():
    noise = np.random.default_rng(0).standard_t(3, (4, 501))
    values = np.array([lfilter([1], [1, -memory], noise) for memory in (0, 0.5, 0.9, 0.98)])
    found, expected = screen(values), measure(values)
    np.testing.assert_allclose(found[0], expected[0], atol=2e-4)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=0.04)


def test_each_kind_of_failure_is_caught():
    rng = np.random.default_rng(0)
    good, calm = rng.normal(size=(4000, 3)), np.zeros((4, 1000), bool)
    assert not diagnose({"x": good, "fixed": np.ones(4000)}, calm).problems
    one_day_off = good + np.outer(np.arange(4000) < 1000, [0, 1, 0])
    cases = {
        "R-hat is .* for x": ({"x": one_day_off}, calm),
        "effective sample size": ({"x": np.repeat(good[:100], 40, 0)}, calm),
        "20 of 4000 transitions diverged": ({"x": good}, np.arange(4000).reshape(4, -1) < 20),
        "only 2 chain": ({"x": good}, calm.reshape(2, -1)),
        "for nan": ({"x": good, "nan": np.full(4000, np.nan)}, calm),
    }
    for message, arguments in cases.items():
        assert re.search(message, "; ".join(diagnose(*arguments).problems))


def test_svi_and_the_mode_agree_with_nuts_on_a_users_model(seir, seir_fit, outbreak):
    nuts = seir_fit.posterior["reopening_factor"]
    assert seir_fit.converged
    for method in ("svi", "point"):
        fit = br.fit(seir, outbreak.counts, reopen=outbreak.reopen, method=method)
        assert abs(fit.posterior["reopening_factor"].median() - nuts.median()) < 0.5 * nuts.std()
        assert ("pareto_k" in fit.summary["diagnostics"]) == (method == "svi")


def test_a_spent_budget_is_said_first(seir, outbreak):
    fit = br.fit(seir, outbreak.counts, reopen=outbreak.reopen, draws=20)
    assert not fit.converged
    assert repr(fit).startswith("NOT CONVERGED: do not rely on these numbers. Leave out `draws`")
    assert repr(br.counterfactual(fit)).startswith("NOT CONVERGED")


def test_a_fixed_length_still_gets_shorter_steps_where_it_diverges(seir, outbreak, monkeypatch):
    bold, warm_up = [], Sampler.warm_up

    def too_bold(sampler, **options):
        warm_up(sampler, **options)
        sampler.step_sizes *= 4
        bold.append(sampler.step_sizes[0])

    monkeypatch.setattr(Sampler, "warm_up", too_bold)
    fit = br.fit(seir, outbreak.counts, reopen=outbreak.reopen, draws=400)
    found = fit.summary["diagnostics"]
    assert fit.inference_data["sample_stats"]["step_size"].max() < 0.6 * bold[0]
    assert found["draws"] == 1600 and found["divergences"] < 8
