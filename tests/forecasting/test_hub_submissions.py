"""From a hub's file on a server to a submission that keeps the hub's rules."""

import io
import json
import os

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.data.regions import STATE_FIPS
from bayes_reopen.data.sources import hubs
from bayes_reopen.forecasting import hubverse
from bayes_reopen.forecasting.forecast import LEVELS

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
    task = json.loads(tasks.read_text())["rounds"][0]["model_tasks"][1]
    assert list(rows) == [*task["task_ids"], "output_type", "output_type_id", "value"]
    for name, allowed in task["task_ids"].items():
        assert set(rows[name]) <= set(allowed["optional"]), name
    assert set(rows["location"]) == set(task["task_ids"]["location"]["optional"])
    ahead = pd.to_datetime(rows["target_end_date"]) - pd.to_datetime(rows["reference_date"])
    assert (ahead.dt.days == 7 * rows["horizon"]).all() and rows["value"].dtype == int
    each = rows.pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    assert list(each) == task["output_type"]["quantile"]["output_type_id"]["required"]
    assert each.shape == (53 * 4, 23) and (np.diff(each, prepend=0) >= 0).all()
    last = target_data().query("location == 'US'")["observation"].iloc[-1]
    assert each.loc[("US", 0), 0.5] == pytest.approx(last * np.exp(0.15), rel=0.1)


def submission(tasks, end, targets=None):
    table = target_data().assign(date=lambda t: t["date"] + (pd.Timestamp(end) - WEEKS[-1]))
    window = prepare("joint", br.load_set("Arizona", table), None, {})[1]
    saturday = pd.Timestamp(end) + pd.offsets.Week(weekday=5)
    keys = [
        (
            hubverse.codes_of(window)["Arizona"],
            "cases",
            k + 1,
            (saturday + pd.Timedelta(weeks=k)).date(),
        )
        for k in range(4)
    ]
    index = pd.MultiIndex.from_tuples(keys, names=["location", "series", "horizon", "week_ending"])
    quantiles = pd.DataFrame([np.arange(7000, 7023)] * 4, index, LEVELS)
    return hubverse.conforming(quantiles, window, tasks, targets or {})


@pytest.mark.parametrize(
    ("end", "round_id"),
    [("2025-01-11", "2025-01-18"), ("2025-01-15", "2025-01-18"), ("2025-01-16", "2025-01-25")],
)
def test_the_round_is_still_open_and_one_state_has_its_code(tasks, end, round_id):
    name, rows = submission(tasks, end, {"cases": "wk inc flu hosp"})
    assert (name, set(rows["location"])) == (round_id, {"04"})


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("peak inc flu hosp", "not a value for each week"),
        ("wk inc flu prop ed visits", "proportion"),
    ],
)
def test_counts_are_not_given_for_a_peak_or_a_proportion(tasks, target, cause):
    with pytest.raises(br.InputError, match=cause):
        submission(tasks, "2025-01-11", {"admissions": target})
