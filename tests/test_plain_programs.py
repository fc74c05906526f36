"""The programs in inference/ are the specification of the papers' models."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro
import pytest
from arviz_stats.base import array_stats
from numpyro import handlers
from numpyro.distributions import Normal
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value
from numpyro.infer.util import log_density, log_likelihood
from scipy.stats import multivariate_normal

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.modelling.program import inputs_for, program, sample_parameters
from bayes_reopen.results.fit import draws_in
from inference.new_york import new_york
from inference.qsir import qsir
from inference.qsir import whiten as whitened
from inference.sirsdl import sirsdl
from inference.stock import report

PROGRAMS = {"qsir": (qsir, "Arizona"), "sirsdl": (sirsdl, "IL-Cook"), "new-york": (new_york, None)}


def plain_sites(params):
    """QSIR's plain program has its output layer, and what enters like it, as one vector."""
    if "output_weights" not in params:
        return params
    weights = ("output_bias", "reopening_step", "output_weights", "drift_steps")
    first = jax.numpy.log(params["initial_incidence"])
    return params | {"linear": jax.numpy.hstack([first, *(params[name] for name in weights)])}


def log_jacobian(params):
    """From the package's standard normals to QSIR's weights, up to a constant."""
    if "output_weights" not in params:
        return 0.0
    scales = (("output_scale", "output_weights"), ("drift_scale", "drift_steps"))
    return sum(params[values].size * jax.numpy.log(params[scale]) for scale, values in scales)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_packages_log_density_is_the_plain_programs(public_data, name):
    plain, region = PROGRAMS[name]
    data, (model, window) = br.model_data(name, region), prepare(name, region, None, {})
    # A prior draw is far from the data, where the log density magnifies any solver's error.
    model, inputs = model.with_solver(Solver("rk4", 32)), inputs_for(model, window, whiten=False)

    def both(key):
        with handlers.trace() as trace:
            params = handlers.seed(sample_parameters, key)(model, inputs)
        sites = {k: site["value"] for k, site in trace.items() if site["type"] == "sample"}
        ours = log_density(program, (model, inputs), {}, sites)[0] - log_jacobian(params)
        return ours, log_density(plain, (data, 1e-10), {}, plain_sites(params))[0]

    keys = jax.random.split(jax.random.key(0), 20)
    ours, theirs = np.array(jax.jit(lambda keys: jax.lax.map(both, keys))(keys))
    constant = (ours - theirs)[ours.argmax()]
    assert np.isfinite(ours).all()
    np.testing.assert_allclose(ours - constant, theirs, rtol=1e-5)


def test_whitening_makes_a_regressions_posterior_standard_normal():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(8, 3))
    values = rng.normal(size=8)
    prior = Normal(np.array([1.0, 0, -1]), np.array([0.5, 2, 1])).to_event()

    def regression(scale):
        weights = whitened("weights", prior, None, design / scale, values / scale)[1]
        numpyro.sample("values", Normal(design @ weights, scale), obs=values)

    for scale in (0.1, 3.0):
        z = rng.normal(size=3)
        density = log_density(regression, (scale,), {}, {"weights_whitened": z})[0]
        covariance = design * prior.variance @ design.T + scale**2 * np.eye(8)
        evidence = multivariate_normal(design @ prior.mean, covariance).logpdf(values)
        assert density == pytest.approx(evidence - z @ z / 2 - 1.5 * np.log(2 * np.pi))


def test_a_script_exits_with_3_if_its_chains_disagree(capsys):
    draws = np.random.default_rng(0).normal(size=(4, 200))
    assert report({"rate": draws}, has_chains=True) == 0
    assert "r_hat" in capsys.readouterr().out
    assert report({"rate": draws + np.arange(4)[:, None] / 2}, has_chains=True) == 3


@pytest.mark.study
@pytest.mark.parametrize("options", [[], ["--svi"]])
@pytest.mark.parametrize("script", ["qsir.py", "sirsdl.py", "new_york.py"])
def test_a_plain_program_runs_as_written(public_data, script, options):
    path = Path(__file__).parent.parent / "inference" / script
    ended = subprocess.run([sys.executable, path, *options], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "cases_dispersion" in ended.stdout


@pytest.mark.parametrize(
    ("warm_up", "draws"),
    [
        pytest.param(200, 200, marks=pytest.mark.slow),
        pytest.param(500, 800, marks=pytest.mark.study),
    ],
)
def test_stock_nuts_on_the_plain_program_agrees_with_fit(public_data, warm_up, draws):
    fit = br.fit("new-york")
    start = {name: values[0] for name, values in draws_in(fit).params.items()}
    kernel = NUTS(
        new_york, dense_mass=True, max_tree_depth=(7, 10), init_strategy=init_to_value(values=start)
    )
    mcmc = MCMC(kernel, num_warmup=warm_up, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), br.model_data("new-york"), 1e-5)
    gaps = {}
    for name, theirs in mcmc.get_samples(group_by_chain=True).items():
        if theirs.ndim == 2:
            sides = np.log(theirs), np.log(fit.posterior[name].to_numpy())
            error = np.hypot(*(array_stats.mcse(np.asarray(side), method="mean") for side in sides))
            gaps[name] = float((sides[0].mean() - sides[1].mean()) / error)
            assert sides[0].std() == pytest.approx(sides[1].std(), rel=0.25), name
    print(gaps)
    assert len(gaps) == 13
    assert max(map(abs, gaps.values())) < 3.5


@pytest.mark.parametrize("whiten", [True, False])
def test_a_saved_posterior_goes_back_into_its_program(qsir_fit, outbreak, whiten):
    saved = qsir_fit.inference_data.sel(chain=0, draw=slice(4))
    draws = {name: values.to_numpy() for name, values in saved["posterior"].data_vars.items()}
    del draws["cases"]  # the fitted curve, which has the name of the reports' site
    bound = br.numpyro_program("qsir", outbreak.counts, reopen=outbreak.reopen)
    expected = saved["log_likelihood"]["cases"].to_numpy()
    found = log_likelihood(bound, draws, whiten=whiten)["cases"][:, : expected.shape[1]]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    if whiten:
        counts = Predictive(bound, draws)(jax.random.key(0), condition=False)["cases"][:, :109]
        np.testing.assert_allclose(counts.sum(1), saved["observed_data"]["cases"].sum(), rtol=0.15)
        del draws["hidden_bias"]
        with pytest.raises(br.InputError, match="lack hidden_bias"):
            Predictive(bound, draws)(jax.random.key(0))
