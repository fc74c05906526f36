"""The attributable share, the verdict, and placebos for one region."""

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.checks.placebos import HIGH, LOW, starts_by_rule
from bayes_reopen.checks.simulated import Outbreak, simulate_outbreak
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.changes import experiment_of
from bayes_reopen.scenarios.extrapolation import transmission_factors
from bayes_reopen.scenarios.forward import paired
from bayes_reopen.scenarios.future_growth import future_growth


@pytest.mark.parametrize("fixture", ["qsir_fit", "seir_fit"])
def test_growth_goes_on_as_the_process_says_in_any_model(request, fixture, outbreak):
    draws = draws_in(request.getfixturevalue(fixture)).take(1000)
    day, last = draws.window.reopen_day, draws.window.last_day
    changes, push = (
        experiment_of(draws, Scenario()).changes,
        transmission_factors(draws, day, last, 0),
    )
    weeks = np.diff(paired(draws, changes, last, "ode", 0, push).changed["cases"][:, [-15, -8, -1]])
    before = outbreak.counts.table["cases"][: day + 1 : 7].diff().dropna().to_numpy()
    expected = 7 * future_growth(before, 8, 4000, np.random.default_rng(0))[7]
    found = np.quantile(np.log(weeks[:, 1] / weeks[:, 0]), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(found, np.quantile(expected, [0.25, 0.5, 0.75]), atol=0.06)


def test_rules_fire_on_the_counts_so_far():
    dates, rng = pd.date_range("2020-01-04", periods=20, freq="7D"), np.random.default_rng(0)
    rates = pd.DataFrame({"up": np.arange(20.0), "down": 19 - np.arange(20.0), "level": 9.5}, dates)
    high, low = (starts_by_rule(rates, rule, rng) for rule in (HIGH, LOW))
    assert high.keys() == low.keys() == {"up", "down"}
    assert high["down"] < dates[3].date() < dates[10].date() <= high["up"]
    assert low["up"] < dates[3].date() < dates[10].date() <= low["down"]


def test_the_answer_gives_both_and_the_verdict_comes_first(qsir_fit, tmp_path):
    spans = qsir_fit.estimates["q95"] - qsir_fit.estimates["q05"]
    assert spans["attributable_pct"] > 1.5 * spans["cases_averted_pct"]
    assert qsir_fit.answer.index("90% interval") < qsir_fit.answer.index("as in the paper")
    verdict = qsir_fit.summary["verdict"]
    assert verdict["converged"]["passed"] and verdict["follows_data"]["passed"]
    assert verdict["beyond_chance"]["passed"] == (
        qsir_fit.estimates.loc["attributable_pct", "q05"] > 0
    )
    assert all(item["question"] in repr(qsir_fit) for item in verdict.values())


def test_a_model_that_misses_the_data_is_told_so(outbreak):
    fit = br.fit("sir", outbreak.counts, method="svi")
    assert fit.summary["verdict"]["follows_data"]["passed"] is False
    with pytest.raises(br.InputError, match="no policy within its data"):
        br.placebo(fit)


@pytest.mark.study
def test_invented_dates_find_less_than_a_real_rise(tmp_path):
    counts, reopen, _ = simulate_outbreak(Outbreak(drop=0.07, lag=0, ramp_days=1), seed=1)
    fit = br.fit("qsir", counts, reopen=reopen, draws=100)
    assert fit.summary["verdict"]["beyond_chance"]["passed"]
    result = br.placebo(fit, 3, out=tmp_path)
    assert (result.table["kind"] == "invented date").sum() == 3
    assert (result.table["q50"] < result.real["q50"]).all()
    assert "too few to tell" in result.answer
    assert br.plot(result).axes
    (tmp_path / "placebo.json").write_text("mine")
    with pytest.raises(br.InputError, match="not written by bayes-reopen"):
        br.placebo(fit, 3, out=tmp_path)
