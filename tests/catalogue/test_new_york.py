import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.catalogue.new_york import flows
from bayes_reopen.catalogue.new_york.flows import WEEKLY_ACTIVITY, seasonal_factor, weekly_activity
from bayes_reopen.catalogue.new_york.paper import TABLE_S2
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.about import published_table
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.program import inputs_for, solve
from bayes_reopen.modelling.questions import Axis
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report.page import report_page
from bayes_reopen.scenarios.changes import experiment_of, families_of
from bayes_reopen.scenarios.estimands import effects
from bayes_reopen.scenarios.families import measure_grid
from bayes_reopen.scenarios.forward import forward, paired


@pytest.fixture(scope="module")
def table_s2():
    """The paper's parameters, on the paper's dates. The counts are placeholders."""
    rising = 1 + 10.0 * np.arange(56)
    counts = br.Counts(
        "Paper",
        pd.DataFrame(
            {"cases": rising, "deaths": rising - 1}, pd.date_range("2020-03-04", periods=56)
        ),
        "",
    )
    model, window = prepare(
        "new-york",
        counts,
        None,
        {
            "population": 14_750_000,
            "lockdown": "2020-03-22",
            "density": 2.726,
            "start": "2020-03-04",
        },
    )
    params = {name: resolve(prior) for name, prior in model.priors.items() if is_fixed(prior)}
    params |= {
        TABLE_S2[symbol]: value
        for symbol, value in published_table("bayes_reopen.catalogue.new_york")["value"].items()
    }
    params |= {
        "transmission_rate": 2.726 * params.pop("contact_rate"),
        "initial_exposed": 480,
        "undocumented_share": 2.25 / 3.02,
    }
    return Draws(
        model,
        window,
        inputs_for(model, window).constants,
        {k: np.array([float(v)]) for k, v in params.items()},
    )


def relaxed(draws, share, until, engine="ode"):
    experiment = experiment_of(draws, Scenario(relax=[("2020-06-01", share)]))
    return forward(draws, [experiment.changes], 55, draws.window.day(until), engine, 0)[0]


def test_reference_values(table_s2):
    found = [table_s2.curves[name][0, -1] for name in ("cases", "hospitalized", "deaths")]
    np.testing.assert_allclose(found, [283_400, 11_962, 17_577], rtol=0.02)
    deaths = [
        relaxed(table_s2, share, dt.date(2020, 9, 1))["deaths"][0, -1] for share in (0, 0.5, 0.75)
    ]
    np.testing.assert_allclose(deaths, [27_628, 30_998, 68_002], rtol=0.02)


def test_reference_value_without_a_season(table_s2):
    flat = dataclasses.replace(
        table_s2, params=table_s2.params | {"seasonal_strength": np.zeros(1)}
    )
    assert flat.curves["deaths"][0, -1] == pytest.approx(6905, rel=0.02)


def test_next_generation_r0_is_the_closed_form(table_s2):
    params = table_s2.model.complete(
        table_s2.constants | {k: v[0] for k, v in table_s2.params.items()}
    )
    state = dict.fromkeys(flows.NETWORK.compartments, 0.0) | {"susceptible": 14_750_000.0}
    rates = params | flows.NETWORK.scheduled(0.0, params) | {"season": 1.0}
    found = reproduction_number(flows.NETWORK, state, rates)
    assert found == pytest.approx(flows.basic_reproduction_number(Values(params)), rel=1e-12)
    assert found == pytest.approx(5.39, abs=0.01)


def test_people_are_conserved_for_five_years(table_s2):
    params = table_s2.model.complete(
        table_s2.constants | {k: v[0] for k, v in table_s2.params.items()}
    )
    path = solve(table_s2.model, params, 1826, until=1825)
    assert len(path.state) == 11
    assert path.flows["waning_undocumented"][:56].sum() == 0 < path.flows["waning_undocumented"][-1]
    np.testing.assert_allclose(sum(path.state.values()), 14_750_000, rtol=1e-12)


def test_the_sde_is_centred_on_the_ode(table_s2):
    until = dt.date(2020, 9, 1)
    paths = relaxed(table_s2.take(400), 0.75, until, "sde")["deaths"][:, -1]
    assert (
        abs(paths.mean() - relaxed(table_s2, 0.75, until)["deaths"][0, -1]) < 3.5 * paths.std() / 20
    )


def test_the_peak_after_a_future_change_leaves_out_the_wave_before_it(table_s2):
    window = table_s2.window
    window = dataclasses.replace(window, table=window.table.assign(hospitalized=1.0))
    draws = dataclasses.replace(table_s2, window=window)
    changes = experiment_of(draws, Scenario(relax=[("2020-06-01", 0.3)])).changes
    arms = paired(draws, changes, window.day(dt.date(2020, 9, 1)), "ode", 0)
    beds, eve = arms.factual["hospitalized"][0], window.day(dt.date(2020, 5, 31))
    assert beds[window.last_day] > 2 * beds[eve]
    assert effects(draws, arms, changes)["peak_hospitalized"] == pytest.approx(beds[eve:].max())


def test_a_grid_cell_is_its_scenario(table_s2):
    grid = families_of(table_s2)["date-by-size"]
    grid = grid._replace(rows=Axis("r", [0, 75]), columns=Axis("c", [dt.date(2020, 6, 1)]))
    cells = measure_grid(table_s2, grid, 0)
    assert cells["deaths"][0, 1] == pytest.approx(
        relaxed(table_s2, 0.75, grid.until, "sde")["deaths"][0, -1]
    )
    assert list(cells["r_above_1"][0]) == [False, True]


def test_relaxations_are_levels(table_s2):
    schedule = [("2020-07-01", 0.2), ("2020-06-01", 0.5)]
    experiment = experiment_of(table_s2, Scenario(relax=schedule))
    leak = forward(table_s2, [experiment.changes], 55, 181, "ode", 0)[0]["leak"][0]
    np.testing.assert_allclose(leak[[80, 100, 150]], 0.016 / np.array([1, 0.5, 0.8]))


@pytest.mark.slow
def test_the_default_fit_states_its_misfit_and_calls_its_projection_one(public_data):
    fit = br.fit("new-york")
    check = fit.summary["verdict"]["follows_data"]
    assert check["passed"] is False
    assert "cases and deaths" in check["text"] and "swings in testing" in check["text"]
    assert "is projected to cause" in fit.answer
    assert any("projects" in note and "report 25,331" in note for note in fit.summary["notes"])
    figure = next(block.figure for block in report_page(fit).blocks if block.figure)
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width


def test_season():
    factors = seasonal_factor(np.array([64.0, 94, 119, 200, 15]), 0.2)
    np.testing.assert_allclose(factors, [1.44, 1, 0.90, 0.82, 1.9], atol=0.02)
    assert np.abs(np.diff(seasonal_factor(np.arange(300, 800, 0.1), 0.2))).max() < 0.01


def test_the_stored_season_is_what_the_data_give(public_data):
    np.testing.assert_allclose(WEEKLY_ACTIVITY, weekly_activity(), atol=1e-4)
