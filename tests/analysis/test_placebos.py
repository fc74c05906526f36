"""The attributable share, the verdict, and placebos for one region."""

import numpy as np
import pytest

import bayes_reopen as br
from bayes_reopen.analysis.simulated import Outbreak, simulate_outbreak
from bayes_reopen.modelling.experiments import experiment_of
from bayes_reopen.modelling.forward import paired
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.wandering import wandering
from bayes_reopen.sampling.result import draws_in


@pytest.mark.parametrize("fixture", ["qsir_fit", "seir_fit"])
def test_growth_wanders_by_as_much_in_any_model(request, fixture):
    draws = draws_in(request.getfixturevalue(fixture)).take(400)
    day, last = draws.window.reopen_day, draws.window.last_day
    changes, push = experiment_of(draws, Scenario()).changes, wandering(draws, day, last, 0)
    weeks = np.diff(paired(draws, changes, last, "ode", 0, push).changed["cases"][:, [-15, -8, -1]])
    growth = np.log(weeks[:, 1] / weeks[:, 0])
    # Between the lasting term's 0.2 alone, and that with the weekly term's 0.17 unsmoothed.
    assert 0.19 < growth.std() < 0.28
    assert abs(growth.mean()) < 0.05


def test_the_answer_gives_both_and_the_verdict_comes_first(qsir_fit, tmp_path):
    spans = qsir_fit.estimates["q95"] - qsir_fit.estimates["q05"]
    assert spans["attributable_pct"] > 2 * spans["cases_averted_pct"]
    assert "growth also changes by itself" in qsir_fit.answer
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


@pytest.mark.slow
def test_invented_dates_find_less_than_a_real_rise(tmp_path):
    counts, reopen, _ = simulate_outbreak(Outbreak(drop=0.07, lag=0, ramp_days=1), seed=1)
    fit = br.fit("qsir", counts, reopen=reopen, draws=100)
    assert fit.summary["verdict"]["beyond_chance"]["passed"]
    result = br.placebo(fit, 3, out=tmp_path)
    assert len(result.table) == 3
    assert (result.table["q50"] < result.real["q50"]).all()
    assert "too few to tell" in result.answer
    assert br.plot(result).axes
    (tmp_path / "placebo.json").write_text("mine")
    with pytest.raises(br.InputError, match="not written by bayes-reopen"):
        br.placebo(fit, 3, out=tmp_path)
