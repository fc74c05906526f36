import dataclasses
import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
import scoringrules

import bayes_reopen as br
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.forecasting.backtest import fit_until
from bayes_reopen.forecasting.forecast import LEVELS
from bayes_reopen.forecasting.scores import flat_baseline, weighted_interval_score
from bayes_reopen.modelling.window import Request


def test_hubverse_file(qsir_fit, outbreak):
    hub = br.forecast(qsir_fit).hubverse()
    assert (
        " ".join(hub)
        == "reference_date target horizon location target_end_date output_type output_type_id value"
    )
    levels = ["0.01", "0.025", *(f"{k / 20:g}" for k in range(1, 20)), "0.975", "0.99"]
    assert list(hub["output_type_id"]) == levels * 4
    assert all(
        (row.target_end_date - row.reference_date).days == 7 * row.horizon
        for row in hub.itertuples()
    )
    values = hub["value"].to_numpy().reshape(4, 23)
    assert (np.diff(values) > 0).all()
    assert (np.diff(values[:, -1] / values[:, 0]) > 0).all()
    last_week = outbreak.counts.table["cases"].diff(7).iloc[-1]
    assert 0.9 < values[0, 11] / last_week < 1.6


@pytest.mark.parametrize("observed", [-5.0, 40.0, 300.0])
def test_wis_is_that_of_scoringrules(observed):
    quantiles = np.sort(np.random.default_rng(0).uniform(0, 100, 23))
    expected = scoringrules.crps_quantile(observed, quantiles, np.array(LEVELS), backend="numpy")
    assert weighted_interval_score(quantiles, observed) == pytest.approx(expected)


def test_flat_baseline():
    quantiles = flat_baseline(np.array([10.0, 20, 30, 15]), 2, np.random.default_rng(0))
    np.testing.assert_allclose(quantiles[:, 11], 15)
    np.testing.assert_allclose(quantiles[:, [0, -1]], [[0, 30], [0, 45]])


def test_nothing_after_the_cut_off_reaches_the_fit(outbreak):
    cutoff, counts = dt.date(2020, 6, 20), outbreak.counts
    # A fall and a backlog, either of which would revise the past if it were seen.
    altered = counts.reported.copy()
    altered.loc["2020-06-21":] *= 0.5
    altered.loc["2020-07-01":] += 20_000
    both = [counts, dataclasses.replace(counts, reported=altered)]
    assert not both[0].table[: str(cutoff)].equals(both[1].table[: str(cutoff)])
    first, second = (
        fit_until(
            find_model("qsir"), c, cutoff, Request(reopen=outbreak.reopen), Settings(draws=20)
        ).quantities.draws
        for c in both
    )
    assert first.window.later.empty
    for name, values in (first.params | first.constants).items():
        np.testing.assert_array_equal(values, (second.params | second.constants)[name])


@pytest.mark.slow
def test_backtest_scores_the_reported_weeks(seir, outbreak):
    summary, rows = br.backtest(
        seir, outbreak.counts, ["2020-06-20", "2020-07-04"], reopen=outbreak.reopen
    )
    weekly = outbreak.counts.table["cases"].diff(7)
    assert list(rows["horizon"]) == [1, 2, 3, 1]
    assert list(rows["observed"]) == [weekly[str(day)] for day in rows["week_ending"]]
    assert summary.loc["all", "relative_wis"] == pytest.approx(
        rows["wis"].sum() / rows["baseline_wis"].sum()
    )


def hub_tasks(folder, **changes):
    """Shaped like the CDC's hubs: rounds on Saturdays, and horizon 0 ends on the round's date."""
    saturdays = [f"{day:%Y-%m-%d}" for day in pd.date_range("2020-06-06", periods=16, freq="7D")]
    allowed = {
        "reference_date": saturdays[:10],
        "location": ["US", "04"],
        "horizon": [-1, 0, 1, 2],
        "target_end_date": saturdays,
        "target": ["wk inc covid hosp"],
    }
    task = {
        "task_ids": {k: {"required": None, "optional": v} for k, v in allowed.items()} | changes,
        "output_type": {"quantile": {"output_type_id": {"required": [0.025, 0.5, 0.975]}}},
    }
    rounds = [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]
    (folder / "tasks.json").write_text(json.dumps({"rounds": rounds}))
    return folder / "tasks.json"


def test_a_hubs_tasks_are_followed(qsir_fit, outbreak, tmp_path, command):
    folder, tasks = br.save(qsir_fit, tmp_path / "fit", report=False), hub_tasks(tmp_path)
    assert "end on Tuesdays" in command("forecast", folder)[2]
    options = ["forecast", folder, "--tasks", tasks, "--location", "04", "--model-id", "us-qsir"]
    assert "from: wk inc covid hosp" in command(*options)[2]
    assert command(*options, "--target", "cases=wk inc covid hosp")[0] == 0
    rows = pd.read_csv(folder / "2020-07-18-us-qsir.csv", dtype={"location": str})
    assert (
        " ".join(rows)
        == "reference_date location horizon target_end_date target output_type output_type_id value"
    )
    assert list(rows["horizon"]) == [-1] * 3 + [0] * 3 + [1] * 3 + [2] * 3
    ahead = pd.to_datetime(rows["target_end_date"]) - pd.to_datetime(rows["reference_date"])
    assert (ahead.dt.days == 7 * rows["horizon"]).all()
    # Three days of the first week have been reported.
    assert 0.9 < rows["value"][4] / outbreak.counts.table["cases"].diff(7).iloc[-1] < 1.4
    hub_tasks(tmp_path, location={"required": ["04", "49"], "optional": None})
    assert "requires location 49" in command(*options, "--target", "cases=wk inc covid hosp")[2]
    tasks.write_text("[1]")
    assert "not a hub's tasks.json" in command(*options)[2]
