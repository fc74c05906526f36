import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.catalogue.sirsdl.paper import from_paper
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from benchmarks.problems import plain_positions

NAMES = (
    "contact_rate admission_rate isolation_rate discharge_rate death_rate home_recovery_rate h "
    "hsr admission_multiplier death_multiplier susceptible_share c1"
)
# The authors' parameter sets, and the cases and deaths that their code gives on 31 August 2020.
AUTHORS = {
    "AZ-Maricopa": (
        "5.99407 0.04 0.08425 0.03831 0.02563 0.01205 0.07143 2.43275 0.12268 0.96383 0.05 0.99",
        133_662,
        2993,
    ),
    "IL-Cook": (
        "6.8767 0.04 0.04 0.21367 0.02849 0.04196 0.07143 0.28698 0.33382 0.74243 0.04907 0.93",
        123_129,
        5130,
    ),
    "FL-Miami-Dade": (
        "8.49303 0.04 0.04 0.20982 0.02168 0.07746 0.05529 1.68782 0.21853 0.92661 0.05 0.98",
        159_533,
        2480,
    ),
}


@pytest.mark.parametrize("county", AUTHORS)
def test_the_authors_parameters_give_their_totals(public_data, county):
    values, cases, deaths = AUTHORS[county]
    given = dict(zip(NAMES.split(), map(float, values.split()), strict=True))
    given |= {
        "release_days": 1 / given.pop("h"),
        "fear_threshold": 1 - given.pop("c1"),
        "release_lag": 7,
    }
    model, window = prepare("sirsdl", county, None, {})
    model, steady = model.paper.as_fitted(model), from_paper(given) | {"cases_ramp_up": 0}
    params = {name: np.array([float(value)]) for name, value in steady.items()}
    draws = Draws(model, window, inputs_for(model, window).constants, params)
    assert draws.curves["cases"][0, -1] == pytest.approx(cases, rel=0.04)
    assert draws.curves["deaths"][0, -1] == pytest.approx(deaths, rel=0.04)
    r0 = (
        given["susceptible_share"]
        * given["contact_rate"]
        / (given["admission_rate"] + given["isolation_rate"])
    )
    assert draws.curves["reproduction_number"][0, 0] == pytest.approx(r0)
    assert draws.path.state["locked_down"][0, -1] == pytest.approx(
        0, abs=1e-3 * draws.path.state["locked_down"][0, 0]
    )


@pytest.fixture(scope="module")
def cook(public_data):
    return br.fit("sirsdl", "IL-Cook", draws=100)


def test_counties_compile_once(cook, compiles):
    br.fit("sirsdl", "TX-Dallas", draws=40)
    assert compiles == []


def test_scenarios_are_ordered_and_release_the_right_people(cook):
    def averted(**scenario):
        return br.counterfactual(cook, **scenario).estimates.loc["cases_averted", "q50"]

    assert averted(delay=-7) < 0 < averted(delay=7) < averted(delay=30) <= averted(share=0)
    assert 0 < averted(share=0.5) < averted(share=0)
    released = br.counterfactual(cook, slower=1.5, until="2021-12-31").paths["release"].sum("date")
    np.testing.assert_allclose(released[1], released[0], rtol=0.05)
    assert "two-phase rule's date" in br.counterfactual(cook, two_phase_rule=True).answer


@pytest.mark.parametrize("scenario", [{"share": 0}, {"delay": 30}, {}])
def test_admissions_and_mortality_keep_their_dates_unless_asked(cook, scenario):
    by_calendar = br.counterfactual(cook, **scenario)
    by_paper = br.counterfactual(cook, paper_convention=True, **scenario)
    for rate in ("admission", "mortality"):
        assert not by_calendar.paths[rate].diff("arm").any()
        assert by_paper.paths[rate].diff("arm").any()
    assert by_calendar.estimates.loc["deaths_averted", "q05"] > 0
    assert "paper's convention" in by_paper.answer


def test_the_delay_ratio_follows_the_papers_convention(cook):
    cases = br.counterfactual(cook, paper_convention=True).paths["cases"]
    new = cases.isel(date=-1) - cases.sel(date=cook.summary["data"]["reopen"])
    ratio = (new.sel(arm="counterfactual") / new.sel(arm="factual")).median()
    assert ratio == pytest.approx(cook.estimates.loc["delay_ratio", "q50"], rel=0.01)


def test_a_new_fit_keeps_the_calendar_once_saved_and_holds_everyone(cook, tmp_path):
    opened = br.open_fit(br.save(cook, tmp_path, report=False))
    assert br.counterfactual(opened).label == "reopening 30 days later"
    everyone = opened.compartments.to_dataarray().sum("variable")
    np.testing.assert_allclose(everyone, cook.summary["data"]["population"])


@pytest.mark.study
def test_sir_sd_beats_sir_where_the_paper_says_so_most(public_data):
    table = br.compare([br.fit(model, "NJ-Bergen", draws=100) for model in ("sir", "sir-sd")])
    assert list(table.index) == ["sir-sd", "sir"]
    assert table["weighted_rmse"].is_monotonic_increasing


def cumulative(new):
    return pd.Series(np.cumsum(new), pd.date_range("2020-03-01", periods=len(new)))


def test_two_phase_rule_follows_the_peak_of_the_mean():
    # The peak is on day 40 (10 April), so that of the trailing 14-day mean is 6.5 days later.
    rule = br.two_phase_rule(cumulative(1000 * np.exp(-(((np.arange(120) - 40.2) / 25) ** 2))))
    assert rule.runs == (
        (dt.date(2020, 4, 18), dt.date(2020, 5, 1)),
        (dt.date(2020, 5, 2), dt.date(2020, 5, 15)),
    )
    assert rule.reopen == dt.date(2020, 5, 16)


@pytest.mark.parametrize(
    "new", [np.arange(100), np.full(100, 50), np.arange(10), 100 + 60 * np.sin(np.arange(200) / 3)]
)
def test_two_phase_rule_is_never_met_without_long_falls(new):
    rule = br.two_phase_rule(cumulative(new))
    assert rule.reopen is None
    assert "never met" in str(rule)


def test_the_samplers_coordinates_leave_the_posterior_unchanged(outbreak):
    model, window = prepare("sirsdl", outbreak.counts, None, {"reopen": outbreak.reopen})
    inputs = inputs_for(model, window)
    moved, plain = (
        Target(model, inputs),
        Target(model, inputs._replace(preconditioner={})),
    )
    positions = moved.prior_positions(4, np.random.default_rng(0))
    same = plain_positions(plain, moved.parameters(positions))
    gaps = plain.evaluate_all(same)[0] - moved.evaluate_all(positions)[0]
    steps = 1e-6 * np.eye(positions.shape[1])
    for position, gap in zip(positions, gaps, strict=True):
        around = moved.parameters(np.vstack([position + steps, position - steps]))
        above, below = np.split(plain_positions(plain, around), 2)
        assert np.linalg.slogdet((above - below) / 2e-6)[1] == pytest.approx(gap, abs=1e-4)
    best = positions[moved.evaluate_all(positions)[0].argmin()]
    above, below = (moved.evaluate_all(best + sign * steps)[0] for sign in (1, -1))
    np.testing.assert_allclose(moved.evaluate(best)[1], (above - below) / 2e-6, 1e-3, 1e-2)
