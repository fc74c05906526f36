"""Fits that are made from the draws of a user's own sampler."""

import jax
import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value
from numpyro.infer.util import constrain_fn

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.sites import shapes_of
from bayes_reopen.results.fit import draws_in
from inference.new_york import new_york
from inference.qsir import qsir
from inference.sirsdl import sirsdl
from scripts.renewal import panel


@pytest.fixture
def sites(seir_fit):
    posterior = seir_fit.posterior
    return {name: posterior[name].to_numpy() for name in draws_in(seir_fit).model.free}


@pytest.fixture
def adopt(seir, outbreak):
    return lambda draws: br.from_draws(seir, outbreak.counts, draws, reopen=outbreak.reopen)


def test_a_fits_own_draws_give_that_fit_again(qsir_fit, outbreak, tmp_path):
    tree = qsir_fit.inference_data
    fit = br.from_draws("qsir", outbreak.counts, tree, reopen=outbreak.reopen)
    assert fit.answer == qsir_fit.answer
    assert fit.summary["notes"] == qsir_fit.summary["notes"]
    for key in ("max_rhat", "min_ess_bulk", "divergences"):
        assert fit.summary["diagnostics"][key] == pytest.approx(
            qsir_fit.summary["diagnostics"][key]
        )
    xr.testing.assert_allclose(fit.inference_data["log_likelihood"], tree["log_likelihood"])
    br.save(fit, tmp_path, report=False)
    assert br.open_fit(tmp_path).summary["method"] == "external"


@pytest.mark.slow
def test_stock_nuts_gives_the_answer_of_fit(seir, seir_fit, outbreak, adopt, tmp_path):
    program = br.numpyro_program(seir, outbreak.counts, reopen=outbreak.reopen)
    start = {name: values[0] for name, values in draws_in(seir_fit).params.items()}

    kernel = NUTS(program, dense_mass=True, init_strategy=init_to_value(values=start))
    mcmc = MCMC(
        kernel,
        num_warmup=400,
        num_samples=2000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    fit = adopt(mcmc.get_samples(group_by_chain=True))
    assert fit.converged
    assert "no record of divergences" in repr(fit)
    answers = [each.posterior["cases_averted_pct"].to_numpy() for each in (fit, seir_fit)]
    error = np.hypot(*(array_stats.mcse(answer, method="mean") for answer in answers))
    assert abs(answers[0].mean() - answers[1].mean()) < 3.5 * error
    br.save(fit, tmp_path)
    assert "Trace" in br.diagnose(fit, tmp_path).read_text()


def test_numpyro_can_constrain_the_sites_of_a_reparameterised_program(outbreak):
    """NumPyro's MCMC does this to every draw of a program that has deterministic sites."""
    program = br.numpyro_program("sir", outbreak.counts)
    names = ["growth", "recovery_rate", "susceptible_share", "initial_ratio", "cases_dispersion"]
    sites = constrain_fn(program, (), {}, dict.fromkeys(names, 0.0), return_deterministic=True)
    assert sites["contact_rate"] == pytest.approx(1.0)


@pytest.mark.slow
@pytest.mark.parametrize("whiten", [True, False])
def test_sample_sites_become_the_parameters_that_numpyro_computes(outbreak, whiten):
    program = br.numpyro_program("qsir", outbreak.counts, reopen=outbreak.reopen)
    drawn = Predictive(program, num_samples=40)(jax.random.key(0), whiten=whiten)
    computed = ["initial_incidence", "output_bias", "output_weights", "drift_steps"]
    sites = {name: values for name, values in drawn.items() if name not in (*computed, "cases")}
    fit = br.from_draws("qsir", outbreak.counts, sites, reopen=outbreak.reopen)
    for name in computed:
        np.testing.assert_allclose(fit.posterior[name][0], drawn[name], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "plain", "region"),
    [("qsir", qsir, "Arizona"), ("sirsdl", sirsdl, "IL-Cook"), ("new-york", new_york, None)],
)
def test_a_plain_program_names_every_parameter(public_data, name, plain, region):
    data = br.model_data(name, region)

    def values(key):
        trace = handlers.trace(handlers.seed(plain, key)).get_trace(data)
        return {site: message["value"] for site, message in trace.items()}

    given = jax.eval_shape(values, jax.random.key(0))
    model, window = prepare(name, region, None, {})
    needed = shapes_of(model, inputs_for(model, window, whiten=False)).params
    for parameter in needed.keys() - (model.priors.keys() - set(model.free)):
        assert given[parameter].shape == needed[parameter], parameter


@pytest.mark.slow
def test_the_joint_model_takes_sites_without_their_block():
    counts, policies = panel(0, 0.03, n_regions=3, n_days=105)
    regions = br.load_set(data=counts)
    own = br.fit("joint", regions, policies=policies, method="laplace", draws=80)
    # As in the plain program, which has no blocks.
    sites = {
        name: (values[:, 0] if values.ndim == 4 else values)
        for name, values in draws_in(own).params.items()
    }
    sites = {name: values.reshape(4, 20, *values.shape[1:]) for name, values in sites.items()}
    fit = br.from_draws("joint", regions, sites, policies=policies)
    np.testing.assert_allclose(fit.estimates, own.estimates, rtol=1e-4)
    with pytest.raises(br.InputError, match="own_scale is outside the support"):
        negative = sites | {"own_scale": -sites["own_scale"]}
        br.from_draws("joint", regions, negative, policies=policies)


def without(sites, name):
    return {key: values for key, values in sites.items() if key != name}


FAULTS = {
    "lack initial_ratio": lambda sites: without(sites, "initial_ratio"),
    "lack lockdown_rate|lack cases_dispersion": lambda sites: {},
    r"initial_ratio have the shape \(4, 30\)": lambda sites: (
        sites | {"initial_ratio": sites["initial_ratio"][:, :30]}
    ),
    r"\(chain, draw\) is needed": lambda sites: {
        name: values[..., None] for name, values in sites.items()
    },
    "chains first": lambda sites: {name: values.T for name, values in sites.items()},
    "outside the support .* `postprocess_fn`": lambda sites: jax.tree.map(np.log, sites),
    "NaN or infinite": lambda sites: sites | {"early_excess": np.nan * sites["early_excess"]},
    "not an array of numbers": lambda sites: sites | {"early_excess": "many"},
    "fixes onset_rate": lambda sites: sites | {"onset_rate": sites["early_excess"]},
    "diverging have the shape": lambda sites: sites | {"diverging": np.zeros(3, bool)},
    "no group `posterior`": lambda sites: xr.DataTree(),
    "Give a dict": lambda sites: list(sites.values()),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faulty_draws_are_explained(sites, adopt, message):
    with pytest.raises(br.InputError, match=message):
        adopt(FAULTS[message](sites))


def test_bad_chains_do_not_pass_for_converged(sites, adopt):
    shape = sites["early_excess"].shape
    apart = sites["lockdown_rate"] * np.array([1, 1, 1, 1.2])[:, None]
    faults = {
        "R-hat is": sites | {"lockdown_rate": apart},
        "transitions diverged": sites | {"diverging": np.arange(np.prod(shape)) % 10 == 0},
        "same value of early_excess": sites | {"early_excess": np.ones(shape)},
        "only 1 chain ran": {name: values.ravel() for name, values in sites.items()},
    }
    for problem, draws in faults.items():
        fit = adopt(draws | {"surplus": np.ones(shape)})
        assert not fit.converged
        assert problem in " ".join(fit.summary["problems"])
        assert "no use for these of the draws: surplus" in repr(fit)
