"""The joint model's equations, against its NumPyro programs and against the renewal process."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

import bayes_reopen as br
from bayes_reopen.joint.model import LEAST_MEAN, lead_time, log_expected_reports, program
from bayes_reopen.joint.paths import draw_of, fitted_course
from bayes_reopen.joint.prior import prior_draws
from bayes_reopen.joint.simulate import reproduction_number, simulate
from bayes_reopen.joint.specification import JOINT
from bayes_reopen.observation.diseases import PRESETS, find_disease
from inference.joint import joint
from scripts import renewal
from tests.joint.panels import joint_data, laplace_draws, seasonal_history, with_every_part

GENERATIONS = [(2.82, 1.27), (4.83, 1.73), (11.7, 2.5), (14.2, 9.6)]


def model_with(generation):
    return dataclasses.replace(JOINT, generation_spread=generation[1] / generation[0])


def one_draw(sites, row):
    return {name: values[row] for name, values in sites.items()}


def largest_log_report(data, sites):
    draw = draw_of(data, sites)
    return log_expected_reports(data.model, data.panel, draw.coefficients, draw.effects).max()


@pytest.mark.parametrize("n_blocks", [1, 2])
def test_numpy_expects_the_reports_that_the_program_does(n_blocks):
    if n_blocks == 1:
        counts, policies = with_every_part()
        priors = {"effect_weeks": "LogNormal(1, 0.3)", "cases_earlier_growth": "Normal(0, 0.05)"}
        data = joint_data(counts, priors, policies=policies)
    else:
        data = joint_data(seasonal_history(70)[0], reopen="2003-06-01")
    assert data.blocks.n_blocks == n_blocks

    @jax.jit
    def means(sites):
        trace = handlers.trace(handlers.substitute(program, sites)).get_trace(
            data.model, data.panel
        )
        return [trace[name]["fn"].base_dist.centre for name in ("cases", "deaths")]

    sites = prior_draws(data, 3, np.random.default_rng(0))
    for row in range(3):
        draw = draw_of(data, one_draw(sites, row))
        logs = log_expected_reports(data.model, data.panel, draw.coefficients, draw.effects)
        expected = np.stack(means(one_draw(sites, row)), axis=2)
        np.testing.assert_allclose(np.exp(logs) + LEAST_MEAN, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"series": "cases", "disease": "influenza"}], ids=str)
def test_the_packages_log_density_is_the_plain_programs(options):
    counts, policies = with_every_part()
    data = joint_data(counts, policies=policies, **options)
    plain = br.model_data("joint", br.load_set(data=counts), policies=policies, **options)

    @jax.jit
    def both(sites):
        of_one_block = {name: v[0] if v.ndim == 3 else v for name, v in sites.items()}
        ours = log_density(program, (data.model, data.panel), {}, sites)[0]
        return ours, log_density(joint, (plain,), {}, of_one_block)[0]

    sites = prior_draws(data, 20, np.random.default_rng(0))
    draws = [one_draw(sites, row) for row in range(20)]
    # The package caps infections at e^50 a day, and the plain program does not.
    draws = [draw for draw in draws if largest_log_report(data, draw) < 40]
    assert len(draws) >= 15
    ours, theirs = np.array([both(draw) for draw in draws]).T
    assert np.isfinite(ours).all()
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("name", PRESETS)
def test_r_solves_euler_and_lotka_for_each_presets_generation_interval(name):
    disease = find_disease(name)
    counts = seasonal_history(20)[0].drop(columns="new_deaths")
    model = joint_data(counts, disease=disease).model
    mean, sd = disease.generation
    interval = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    for growth in np.array([-0.3, 0.0, 0.5, 2.5]) / mean:
        days = np.linspace(0, 40 * mean, 40_001)[1:]
        expected = 1 / integrate.trapezoid(np.exp(-growth * days) * interval.pdf(days), days)
        found = reproduction_number(model, growth, model.fixed["generation_days"])
        assert found == pytest.approx(expected, rel=2e-3)


def test_r_is_that_of_the_renewal_process():
    growth = np.linspace(-0.1, 0.2, 7)
    found = reproduction_number(model_with(renewal.GENERATION), growth, renewal.GENERATION[0])
    np.testing.assert_allclose(found, renewal.r_for(growth), rtol=3e-3)


@pytest.mark.parametrize("generation", GENERATIONS)
def test_a_step_in_r_moves_infections_by_the_lead_time(generation):
    """Once the ripples have died, log infections are growth times (days since the step + lead)."""
    n_days = 150
    new = renewal.infections(np.full(n_days, 1.001), 1e6, np.inf, np.zeros(n_days), generation)
    growth, first = np.polyfit(np.arange(n_days)[-50:], np.log(new[-50:] / 1e6), 1)
    days_since_step = 0.5  # at the middle of its first day
    found = first / growth - days_since_step
    assert lead_time(model_with(generation), generation[0]) == pytest.approx(found, rel=0.025)


@pytest.mark.parametrize("r", [1.3, 1.6, 2.0])
def test_a_scenarios_outbreak_has_the_final_size_of_kermack_and_mckendrick(r):
    """The fitted course is a trickle with R = 1, which the scenario multiplies by `r`."""
    population = 1e8
    dates = pd.date_range("2021-01-02", periods=50, freq="7D")
    counts = pd.DataFrame({"date": dates, "new_cases": 50, "population": population})
    data = joint_data(counts.assign(region="A"))
    sites = one_draw(prior_draws(data, 1, np.random.default_rng(0)), 0)
    for name in ("baseline_growth", "own_innovations", "seeds"):
        sites[name] = 0 * sites[name]
    course = fitted_course(data, [draw_of(data, sites)])

    change = br.Scale("reproduction_number", 30, r)
    infected = simulate(data, course, [change], "ode", 0).infections.sum() / population
    final_size = 1 + special.lambertw(-r * np.exp(-r)).real / r
    assert infected == pytest.approx(final_size, rel=0.03)


def test_a_take_off_does_not_set_the_scale_of_later_trends():
    """Growth is 0.3 a day at first, and a small common wave after that."""
    rng = np.random.default_rng(0)
    days = np.arange(150)
    growth = 0.3 * np.exp(-((days / 25) ** 4)) + 0.01 * np.sin(days / 15)
    dates = pd.date_range("2020-03-01", periods=len(days))
    counts = pd.concat(
        pd.DataFrame({"date": dates, "region": name, "new_cases": rng.poisson(expected)})
        for name, expected in zip(
            "ABCD", np.outer([1, 2, 3, 4], np.exp(growth.cumsum())), strict=True
        )
    )
    learnt = laplace_draws(counts, {"feedback": 0}).params
    ignored = laplace_draws(counts, {"feedback": 0, "take_off": 0}).params
    assert np.median(learnt["national_scale"]) < 0.6 * np.median(ignored["national_scale"])
    assert "take_off" not in joint_data(counts, start="2020-04-15").model.free
