"""Built-in models that a user has changed."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.modelling.program import inputs_for, program, reparameterisation_obstacle

QSIR = br.model("qsir")
SIRSDL = br.model("sirsdl")


def with_flows(model, flows, infected=None, **priors):
    network = replace(model.network, flows=flows, infected=infected or model.network.infected)
    return replace(model, network=network, priors={**model.priors, **priors})


def vaccinated(model, rate="LogNormal(log(0.002), 0.3)"):
    vaccination = br.Flow("vaccination", "susceptible", "vaccinated", "vaccination_rate")
    return with_flows(model, [*model.network.flows, vaccination], vaccination_rate=rate)


def with_latent_period(model):
    infection, *others = model.network.flows
    onset = br.Flow("onset", "exposed", "infectious", "onset_rate")
    flows = [replace(infection, target="exposed"), onset, *others]
    return with_flows(model, flows, ["exposed", "infectious"], onset_rate=0.5)


def with_latent_parameter(model):
    return replace(model, latent=lambda p: {"extra": numpyro.sample("extra", dist.Normal())})


def test_options_are_a_part_of_the_name():
    wider = br.model("qsir", width=16, activation="relu")
    assert isinstance(wider, br.Model)
    assert wider.name == "qsir(activation=relu,width=16)"
    assert find_model(wider.name).network.rates == wider.network.rates != QSIR.network.rates
    assert br.model("qsir", width=10) is QSIR
    assert "quarantine: infectious -> quarantined" in repr(wider)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("qsir", {"width": 0}, "Give 1 to 100"),
        ("qsir", {"width": 2.5}, "a whole number"),
        ("qsir", {"activation": "cosine"}, "Choose from tanh"),
        ("qsir(depth=2)", {}, "no option `depth`"),
        ("sirsdl", {"width": 3}, "has no options"),
        ("joint", {}, "no flows to change"),
        ("seir", {}, "There is no model"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(br.InputError, match=message):
        br.model(name, **options)


def test_only_a_change_that_a_saved_fit_records_keeps_the_name():
    assert find_model(QSIR.with_priors(contact_rate=0.4)).name == "qsir"
    no_text = replace(QSIR, priors={**QSIR.priors, "contact_rate": dist.Weibull(0.5, 3.0)})
    weekly = replace(QSIR, observed=[replace(QSIR.main, period=7)])
    for changed in (vaccinated(QSIR), no_text, weekly):
        assert find_model(changed).name == "qsir-modified"
    assert find_model(replace(weekly, name="mine")).name == "mine"
    with pytest.raises(br.InputError, match="name of a built-in"):
        find_model(replace(weekly, name="sir"))


@pytest.mark.parametrize(
    ("changed", "sentences"),
    [
        (
            vaccinated(QSIR),
            "This version adds the compartment `vaccinated`, the flow `vaccination` and the prior "
            "of `vaccination_rate`.",
        ),
        (
            replace(QSIR, observed=[replace(QSIR.main, period=7, weekday=False)]),
            "This version changes the series `cases`.",
        ),
        (
            with_flows(QSIR, QSIR.network.flows[:-1], contact_rate=0.4),
            "This version removes the flow `quarantine_exit`. This version changes the prior of "
            "`contact_rate`.",
        ),
        (
            with_latent_parameter(QSIR.with_priors(cases_dispersion=0.1)),
            "This version changes the prior of `cases_dispersion` and the latent parameters.",
        ),
        (with_latent_parameter(SIRSDL), "This version changes the latent parameters."),
    ],
)
def test_the_reports_caveats_list_the_changes_and_nothing_else(changed, sentences):
    first_caveat = find_model(changed).about.caveats[0]
    assert first_caveat.endswith(f"may not apply to it. {sentences}")


@pytest.mark.parametrize("changed", [vaccinated(QSIR), br.model("qsir", width=4)])
def test_the_papers_optimiser_does_not_ignore_a_change(changed, outbreak):
    assert find_model(changed).paper.point_fit is None
    with pytest.raises(br.InputError, match="bootstrap is a paper's own method"):
        br.fit(changed, outbreak.counts, reopen=outbreak.reopen, method="bootstrap")


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        (with_latent_period(QSIR), "not in one compartment"),
        (replace(QSIR, observed=[br.Observed("cases", "quarantine")]), "not count the infections"),
        (with_latent_parameter(QSIR), "latent parameters"),
        (with_latent_parameter(SIRSDL), "latent parameters"),
        (with_latent_parameter(br.model("sir")), "latent parameters"),
        (SIRSDL.with_priors(hsr="Gamma(2, 2)"), "'hsr' is not lognormal"),
    ],
)
def test_a_void_reparameterisation_is_not_used(changed, reason, outbreak):
    model, window = prepare(changed, outbreak.counts, None, {"reopen": outbreak.reopen})
    assert reason in reparameterisation_obstacle(model)
    assert not inputs_for(model, window).preconditioner


def test_a_changed_model_reads_the_datas_other_columns_and_series(outbreak):
    table = outbreak.counts.table.assign(uptake=0.001)
    table["deaths"] = table["cases"] // 100
    vaccination = br.Flow("vaccination", "susceptible", "vaccinated", "uptake")
    deaths = br.Observed("deaths", "quarantine_exit", found="Beta(1, 50)")
    changed = with_flows(QSIR, [*QSIR.network.flows, vaccination])
    changed = replace(changed, observed=[*QSIR.observed, deaths])
    options = {"reopen": outbreak.reopen, "population": 8e6}
    model, window = prepare(changed, br.load(data=table), None, options)
    assert "uptake" in model.network.rates
    fitted_deaths = inputs_for(model, window, whiten=False).reports["deaths"].count.sum()
    assert fitted_deaths == np.ptp(window.table["deaths"]) > 0
    assert "deaths" not in window.reporting.secondary


@pytest.mark.slow
def test_whitening_a_changed_qsir_leaves_its_posterior_unchanged(outbreak):
    """The two densities differ by the Jacobian of the map between their sites."""
    changed = vaccinated(br.model("qsir", width=3))
    changed = replace(changed, observed=[replace(QSIR.main, noise="intermediate", found=0.5)])
    model, window = prepare(changed, outbreak.counts, None, {"reopen": outbreak.reopen})
    whitened = inputs_for(model, window)
    plain = whitened._replace(preconditioner={})
    assert whitened.preconditioner

    def gap(key):
        trace = handlers.trace(handlers.seed(program, key)).get_trace(model, whitened)
        sites = {k: site["value"] for k, site in trace.items() if not site.get("is_observed", True)}

        def standardised(z):
            _, at = log_density(program, (model, whitened), {}, sites | {"linear_whitened": z})
            v = {name: site["value"] for name, site in at.items()}
            first = jax.numpy.log(v["initial_incidence"] * 7 / plain.constants["first_cases"]) / 1.5
            bias = (v["output_bias"] - v["contact_rate"] + v["recovery_rate"]) / 0.1
            weights = v["output_weights"] / v["output_scale"]
            drift = v["drift_steps"] / v["drift_scale"]
            return jax.numpy.hstack([first, bias, v["reopening_step"] / 0.02, weights, drift])

        z = sites["linear_whitened"]
        _, log_jacobian = jax.numpy.linalg.slogdet(jax.jacrev(standardised)(z))
        ours, _ = log_density(program, (model, whitened), {}, sites)
        theirs, _ = log_density(program, (model, plain), {}, sites | {"linear": standardised(z)})
        return ours - theirs - log_jacobian

    gaps = jax.jit(lambda keys: jax.lax.map(gap, keys))(jax.random.split(jax.random.key(0), 3))
    np.testing.assert_allclose(gaps, 0, atol=1e-4)


@pytest.mark.slow
def test_a_changed_qsir_converges_and_reopens(outbreak, tmp_path):
    changed = vaccinated(br.model("qsir", width=4))
    fit = br.fit(changed, outbreak.counts, reopen=outbreak.reopen)
    assert fit.converged
    assert fit.posterior["hidden_bias"].shape[-1] == 4

    # The closed form of the growth rate still describes the solved equations.
    people = fit.compartments.isel(chain=0, draw=0)
    growth = fit.posterior["growth_rate"].isel(chain=0, draw=0).to_numpy()
    solved_growth = np.diff(np.log(people["infectious"]))
    np.testing.assert_allclose(solved_growth, (growth[1:] + growth[:-1]) / 2, atol=1e-3)
    share_left = np.exp(-fit.posterior["vaccination_rate"][0, 0].item() * len(solved_growth))
    assert people["vaccinated"][-1].item() == pytest.approx(8e6 * (1 - share_left), rel=0.02)

    br.save(fit, tmp_path, report=False)
    with pytest.raises(br.InputError, match="holds no code"):
        br.counterfactual(br.open_fit(tmp_path))
    with pytest.raises(br.InputError, match="does not match"):
        br.open_fit(tmp_path, "qsir")
    reopened = br.open_fit(tmp_path, changed)
    assert br.counterfactual(reopened, delay=7).answer == br.counterfactual(fit, delay=7).answer


@pytest.mark.slow
def test_a_latent_period_warns_and_drops_qsirs_closed_forms(outbreak, tmp_path):
    changed = with_latent_period(QSIR)
    with pytest.warns(UserWarning, match="reparameterisation does not apply"):
        fit = br.fit(changed, outbreak.counts, reopen=outbreak.reopen, chains=2, draws=20)
    assert any("sampled without one" in note for note in fit.summary["notes"])
    assert not {"growth_rate", "covid_spread", "cp_low"} & set(fit.posterior)
    assert br.plot(fit, "rates").axes
