"""What a user can set in the joint model, and ask of it."""

import jax
import numpy as np
import pytest
from numpyro.infer import Predictive

import bayes_reopen as br
from scripts.renewal import panel
from tests.joint.panels import laplace_draws, seasonal_history

COUNTS, POLICIES = panel(0, 0.03, n_regions=4, n_days=105)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    regions = br.load_set(data=COUNTS)
    fitted = br.fit("joint", regions, policies=POLICIES, method="laplace", draws=200)
    return br.open_fit(br.save(fitted, tmp_path_factory.mktemp("fit"), report=False))


def test_bounded_priors_keep_their_bounds():
    """The true effect, 0.03, lies outside its prior."""
    bounds = {
        "reopening_effect": (-0.05, 0.0),
        "reopening_build_up": (0.0, 0.5),
        "feedback_floor": (0.5, 0.6),
        "own_scale": (0.001, 0.004),
        "cases_dispersion": (0.2, 0.3),
    }
    priors = {name: f"Uniform({low}, {high})" for name, (low, high) in bounds.items()}
    priors |= {"feedback": "HalfNormal(0.05)", "level_scale": "HalfNormal(0.01)"}
    bounds |= {"feedback": (0, np.inf), "level_scale": (0, np.inf)}
    draws = laplace_draws(COUNTS, priors, policies=POLICIES).params
    for name, (low, high) in bounds.items():
        assert low <= draws[name].min() < draws[name].max() <= high, name
    assert np.median(draws["reopening_effect"]) > -0.025


def test_parameters_fixed_at_zero_have_no_part():
    names = ["reopening_effect", "effect_spread", "national_scale", "level_scale", "feedback"]
    options = {"priors": dict.fromkeys(names, 0), "method": "laplace", "draws": 50}
    fit = br.fit("joint", br.load_set(data=COUNTS), policies=POLICIES, **options)
    assert fit.converged
    assert not fit.posterior[names].to_dataarray().any()
    assert not {"national_innovations", "effect_deviations"} & set(fit.posterior)
    assert not fit.estimates.loc[["growth_effect[reopening]", "cases_averted"]].any(axis=None)


def test_the_engines_agree_where_counts_are_large(fit):
    averted = {
        engine: br.counterfactual(fit, engine=engine).estimates.loc["cases_averted_pct"]
        for engine in ("ode", "sde", "exact")
    }
    width = averted["ode"]["q95"] - averted["ode"]["q05"]
    for engine in ("sde", "exact"):
        assert not averted[engine].equals(averted["ode"])
        np.testing.assert_allclose(averted[engine], averted["ode"], atol=0.05 * width)


def test_scaling_the_potential_scales_r_from_its_date(fit):
    result = br.counterfactual(fit, scale=0.8, rate="potential", start="2020-06-01", engine="ode")
    factual, changed = result.paths["reproduction_number"].transpose("arm", ...)
    ratio = changed / factual
    np.testing.assert_array_equal(ratio.sel(date=slice("2020-05-31")), 1)
    np.testing.assert_allclose(ratio.sel(date="2020-06-02"), 0.8, rtol=5e-3)
    assert result.estimates.loc["cases_averted", "q05"] > 0


@pytest.mark.slow
def test_saved_draws_go_back_into_the_program(fit):
    saved = fit.posterior.isel(chain=0, draw=slice(20)).drop_vars("cases")
    draws = {name: values.to_numpy() for name, values in saved.data_vars.items()}
    bound = br.numpyro_program("joint", br.load_set(data=COUNTS), policies=POLICIES)
    counts = Predictive(bound, draws)(jax.random.key(0), condition=False)["cases"]
    reports = br.model_data("joint", br.load_set(data=COUNTS), policies=POLICIES).reports["cases"]
    totals = np.median((counts[:, 0] * reports.used).sum(axis=-1), axis=0)
    np.testing.assert_allclose(totals, reports.count.sum(axis=-1), rtol=0.1)


@pytest.mark.slow
def test_twenty_years_of_weeks_are_fitted_to_the_last():
    counts, season = seasonal_history(1044)
    draws = laplace_draws(counts.drop(columns="new_deaths"), disease="influenza").take(20)
    ends = np.array([draws.window.day(date.date()) for date in season.index])
    weekly = np.diff(np.median(draws.curves["cases"], axis=0)[ends, 0])
    assert np.quantile(np.abs(np.log(weekly / (300 * season[1:]))), 0.95) < 0.15
