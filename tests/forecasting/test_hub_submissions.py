"""From a hub's file on a server to a submission that keeps the hub's rules."""

import dataclasses
import datetime as dt
import io
import json
import os
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.sources import hubs
from bayes_reopen.data.states import STATE_FIPS
from bayes_reopen.forecasting.forecast import LEVELS, Forecast
from bayes_reopen.forecasting.tasks import own_tasks
from bayes_reopen.results.hubs.trajectories import final_values_of_week

pytestmark = pytest.mark.filterwarnings("ignore:The round of")
CODES = {name: code for name, code in STATE_FIPS.items() if code <= "56" or code == "72"}
WEEKS = pd.date_range(end="2025-01-11", periods=16, freq="7D")


def target_data(target="wk inc flu hosp"):
    """Invented admissions. Wyoming has next to none."""
    rng, rows = np.random.default_rng(0), []
    for name, code in CODES.items():
        size = 0.02 if name == "Wyoming" else rng.uniform(5, 50)
        counts = rng.poisson(size * np.exp(0.15 * np.arange(16)))
        rows.append(pd.DataFrame({"date": WEEKS, "location": code, "observation": counts}))
    table = pd.concat(rows)
    nation = table.groupby("date", as_index=False)["observation"].sum().assign(location="US")
    return pd.concat([table, nation]).assign(target=target, as_of="2025-01-15")


@pytest.fixture
def hub(server, monkeypatch, tmp_path):
    monkeypatch.setattr("bayes_reopen.data.download.cache_folder", lambda: tmp_path)
    for disease, (name, _, file) in list(hubs.HUBS.items()):
        monkeypatch.setitem(hubs.HUBS, disease, (name, server.url, f"served-{file}"))
    return server


@pytest.mark.filterwarnings("ignore:The COVID-19 preset")
@pytest.mark.parametrize(("disease", "source"), [("influenza", None), ("rsv", None), (None, "hub")])
def test_the_current_file_is_cached_dated_and_used_offline(hub, tmp_path, disease, source):
    table, buffer = target_data(f"wk inc {disease} hosp"), io.BytesIO()
    table.to_csv(buffer, index=False) if disease == "influenza" else table.to_parquet(buffer)
    hub.content = buffer.getvalue()
    for _ in range(2):
        states = br.load_set("us-states", disease=disease, source=source)
    assert (hub.requests, hub.unchanged) == (2, 1)
    assert [k.region for k in states.regions] == list(CODES)
    assert f"admissions to 2025-01-11, downloaded on {pd.Timestamp.now():%Y-%m-%d}" in states.source
    for file in (tmp_path / "data").iterdir():
        os.utime(file, (0, 1736935200))
    hub.script = ["error"] * 3
    with pytest.warns(UserWarning, match="earlier download is used.*answered 500"):
        states = br.load_set("az", disease=disease, source=source)
    assert "downloaded on 2025-01-15" in states.source
    total = table.query("location == '04'")["observation"].sum()
    assert states.regions[0].table["admissions"].max() == total


def test_a_new_release_is_picked_up_at_once_and_the_old_one_can_still_be_had(hub):
    first = target_data()
    second = first.assign(as_of="2025-01-22", observation=first["observation"] + 1)
    totals = []
    for table in (first, pd.concat([first, second])):
        hub.content = table.to_csv(index=False).encode()
        states = br.load_set("az", disease="influenza")
        totals.append(states.regions[0].table["admissions"].max())
    assert totals[1] == totals[0] + len(WEEKS)
    stood = states.as_it_stood(pd.Timestamp("2025-01-21").date())
    assert stood.regions[0].table["admissions"].max() == totals[0]


@pytest.fixture
def tasks(public_data):
    if not (file := public_data / "flusight_tasks.json").exists():
        pytest.skip("needs FluSight's tasks.json")
    return file


@pytest.mark.study
def test_a_submission_keeps_flusights_rules(hub, tasks, command, tmp_path):
    hub.content, out = target_data().to_csv(index=False).encode(), tmp_path / "fit"
    fit = br.fit("joint", "us-states", disease="influenza", method="laplace", draws=100)
    assert fit.summary["data"]["places"]["Texas"]["population"] > 2e7
    assert "assumed" not in fit.answer
    assert command("forecast", br.save(fit, out, report=False), "--tasks", tasks)[0] == 0
    rows = pd.read_csv(out / "2025-01-18-team-model.csv", dtype={"location": str})
    rows = rows.query("output_type == 'quantile'")
    task = json.loads(tasks.read_text())["rounds"][0]["model_tasks"][1]
    assert list(rows) == [*task["task_ids"], "output_type", "output_type_id", "value"]
    for name, allowed in task["task_ids"].items():
        assert set(rows[name]) <= set(allowed["optional"]), name
    assert set(rows["location"]) == set(task["task_ids"]["location"]["optional"])
    ahead = pd.to_datetime(rows["target_end_date"]) - pd.to_datetime(rows["reference_date"])
    assert (ahead.dt.days == 7 * rows["horizon"]).all() and rows["value"].dtype == int
    each = rows.pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    assert list(each) == task["output_type"]["quantile"]["output_type_id"]["required"]
    assert each.shape == (53 * 5, 23) and (np.diff(each, prepend=0) >= 0).all()
    last = target_data().query("location == 'US'")["observation"].iloc[-1]
    assert each.loc[("US", 0), 0.5] == pytest.approx(last * np.exp(0.15), rel=0.1)


def made_up_forecast(monkeypatch, table, regions=(), **options):
    """A forecast whose draws continue each region's last report, with a level for each path."""
    window = prepare("joint", br.load_set(regions, table), None, options)[1]
    module = sys.modules[Forecast.__module__]
    monkeypatch.setattr(module, "draws_in", lambda _: SimpleNamespace(window=window))
    reports = window.by_region(window.main).dropna()
    last = (reports if window.main == "visit_share" else reports.diff()).iloc[-1].to_numpy()
    levels = np.random.default_rng(0).lognormal(0, 0.2, (400, 1, 1))
    saturday = pd.Timestamp(window.end) + pd.offsets.Week(weekday=5)
    index = pd.Index(pd.date_range(saturday, periods=4, freq="7D").date, name="week_ending")
    paths = {window.main: levels * np.arange(1, 5)[:, None] * last}
    return Forecast(pd.DataFrame(index=index), None, paths=paths)


def write_tasks(folder, target="wk inc flu hosp", units="count", value=None):
    """A small hub of our own, with rounds in January 2025."""
    saturdays = [f"{day:%F}" for day in pd.date_range("2025-01-04", periods=9, freq="7D")]
    allowed = {"reference_date": saturdays, "target": [target], "horizon": [-1, 0, 1, 2, 3]}
    allowed |= {"location": ["US", *CODES.values()], "target_end_date": saturdays}
    value = value or {"type": "integer", "minimum": 0}
    rules = {"type": "character", "max_length": 15, "compound_taskid_set": ["location", "target"]}
    rules |= {"min_samples_per_task": 20, "max_samples_per_task": 20}
    task = {
        "task_ids": {name: {"required": None, "optional": k} for name, k in allowed.items()},
        "output_type": {
            "quantile": {"output_type_id": {"required": list(LEVELS)}, "value": value},
            "sample": {"output_type_id_params": rules, "value": value},
        },
        "target_metadata": [{"target_id": target, "target_units": units}],
    }
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    entry["submissions_due"] = {"relative_to": "reference_date", "start": -6, "end": -3}
    (folder / "tasks.json").write_text(json.dumps({"rounds": [entry]}))
    return folder / "tasks.json"


@pytest.mark.parametrize("hub_name", ["ours", "FluSight"])
def test_quantiles_and_samples_keep_the_hubs_rules(hub_name, request, monkeypatch, tmp_path):
    file = write_tasks(tmp_path) if hub_name == "ours" else request.getfixturevalue("tasks")
    forecast = made_up_forecast(monkeypatch, target_data(), disease="influenza")
    with pytest.warns(UserWarning, match="round of 2025-01-18 closed on 2025-01-15"):
        round_id, rows = forecast.for_hub(file)
    (task,) = [
        task
        for task in json.loads(file.read_text())["rounds"][0]["model_tasks"]
        if task["task_ids"]["target"]["optional"] == ["wk inc flu hosp"]
    ]
    assert list(rows) == [*task["task_ids"], "output_type", "output_type_id", "value"]
    assert round_id == "2025-01-18" and not rows.drop(columns="value").duplicated().any()
    for name, allowed in task["task_ids"].items():
        assert set(rows[name]) <= set(allowed["optional"]), name
    ahead = pd.to_datetime(rows["target_end_date"]) - pd.to_datetime(rows["reference_date"])
    assert (ahead.dt.days == 7 * rows["horizon"]).all()
    assert rows["value"].dtype == int and rows["value"].min() >= 0

    quantiles = rows.query("output_type == 'quantile'").astype({"output_type_id": float})
    quantiles = quantiles.pivot(index=["location", "horizon"], columns="output_type_id")["value"]
    assert list(quantiles) == task["output_type"]["quantile"]["output_type_id"]["required"]
    assert quantiles.shape == (53 * 5, 23) and (np.diff(quantiles) >= 0).all()
    last_week = target_data().groupby("location")["observation"].last()
    assert quantiles.xs(-1, level="horizon")[0.5].to_dict() == last_week.to_dict()

    rules = task["output_type"]["sample"]["output_type_id_params"]
    samples = rows.query("output_type == 'sample'")
    assert set(samples.groupby(["location", "horizon"]).size()) == {rules["min_samples_per_task"]}
    assert samples["output_type_id"].str.len().max() <= rules["max_length"]
    trajectories = samples.groupby("output_type_id")
    assert (trajectories[rules["compound_taskid_set"]].nunique() == 1).all(axis=None)
    assert set(trajectories["horizon"].agg(tuple)) == {(-1, 0, 1, 2, 3)}
    nation = samples.query("location == 'US'").pivot(index="output_type_id", columns="horizon")
    np.testing.assert_allclose(nation["value", 3], 4 * nation["value", 0], atol=3)


def test_the_last_week_is_raised_by_its_completeness():
    window = prepare("joint", br.load_set(data=target_data()), None, {"disease": "flu"})[1]
    record = Completeness((window.end,), (np.log(0.8),), (0.13,), (0.05,))
    window = dataclasses.replace(window, completeness={"admissions": record})
    draws = final_values_of_week(window, "admissions", window.end, 4000, np.random.default_rng(0))
    reported = window.by_region("admissions").dropna().diff().iloc[-1].to_numpy()
    log_shares = np.log(reported[:2] / draws[:, :2])
    np.testing.assert_allclose(log_shares.mean(axis=0), np.log(0.8), atol=0.01)
    np.testing.assert_allclose(
        np.cov(log_shares.T), [[0.13**2, 0.05**2], [0.05**2, 0.13**2]], atol=1e-3
    )


@pytest.mark.parametrize("options", [{"disease": "influenza"}, {}])
@pytest.mark.parametrize("targets", [None, {"admissions": "wk inc covid hosp"}])
def test_influenza_is_not_sent_to_the_covid_hub(options, targets, monkeypatch, tmp_path):
    forecast = made_up_forecast(monkeypatch, target_data(), "Arizona", **options)
    with pytest.raises(
        br.InputError, match="'wk inc covid hosp', and this forecast is of influenza"
    ):
        forecast.for_hub(write_tasks(tmp_path, "wk inc covid hosp"), targets)


def test_the_nations_share_is_weighted_and_percentages_are_refused(monkeypatch, tmp_path):
    target = "wk inc flu prop ed visits"
    file = write_tasks(tmp_path, target, "proportion", {"type": "double", "minimum": 0})
    table = target_data(target).query("location != 'US'")
    is_large = table["location"] == "06"
    table = table.assign(population=np.where(is_large, 51e6, 1e6))
    shares = np.where(is_large, 0.03, 0.01) * np.where(table["date"] == WEEKS[5], 2, 1)
    forecast = made_up_forecast(monkeypatch, table.assign(observation=shares), disease="flu")
    nation = forecast.for_hub(file)[1].query("location == 'US' and horizon == -1")
    np.testing.assert_allclose(nation["value"], 0.02)
    forecast = made_up_forecast(monkeypatch, table.assign(observation=20 * shares), disease="flu")
    with pytest.raises(br.InputError, match=r"reaches 1\.2 in the data. If those are percentages"):
        forecast.for_hub(file)


@pytest.mark.parametrize(
    ("end", "round_id"),
    [("2025-01-11", "2025-01-18"), ("2025-01-15", "2025-01-18"), ("2025-01-16", "2025-01-25")],
)
def test_the_round_is_still_open_and_one_state_has_its_code(end, round_id, monkeypatch, tmp_path):
    table = target_data().assign(date=lambda t: t["date"] + (pd.Timestamp(end) - WEEKS[-1]))
    forecast = made_up_forecast(monkeypatch, table.drop(columns="as_of"), "Arizona")
    name, rows = forecast.for_hub(write_tasks(tmp_path), {"cases": "wk inc flu hosp"})
    assert (name, set(rows["location"])) == (round_id, {"04"})


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("peak inc flu hosp", "not a value for each week"),
        ("wk inc flu prop ed visits", "proportion"),
    ],
)
def test_counts_are_not_given_for_a_peak_or_a_proportion(tasks, target, cause, monkeypatch):
    forecast = made_up_forecast(monkeypatch, target_data(), "Arizona")
    with pytest.raises(br.InputError, match=cause):
        forecast.for_hub(tasks, {"admissions": target})


def test_a_backtest_from_a_wednesday_scores_the_weeks_that_end_on_saturdays():
    regions = br.load_set("Arizona", target_data()).regions
    tasks = own_tasks(regions, [WEEKS[8].date() + dt.timedelta(4)], 2).query(
        "series == 'admissions'"
    )
    assert list(tasks["week_ending"]) == list(WEEKS[9:11].date)
    assert list(tasks["observed"]) == list(
        target_data().query("location == '04'")["observation"][9:11]
    )
