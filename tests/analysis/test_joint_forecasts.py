"""Forecasts of many regions, on panels from a renewal process."""

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.catalogue.joint import trends, weeks
from bayes_reopen.catalogue.joint.outlook import SERIES, outlook
from scripts.renewal import panel

CUTOFFS = ["2020-06-13", "2020-07-04", "2020-07-25"]


@pytest.fixture(scope="module")
def counts():
    table = panel(1, 0.0, n_regions=10)[0]
    lagged = table.groupby("region")["cases"].shift(20).fillna(0)
    return table.assign(deaths=lagged // 50, hospitalized=(table["cases"] - lagged) // 30)


def medians(table):
    window = prepare("joint", br.load_set(data=table), None, {})[1]
    return np.median(outlook(window, window.last_day + np.array([7, 14]), 1000, 0)["cases"], 0)


def test_it_beats_the_flat_baseline_and_covers(counts):
    summary, rows = br.backtest("joint", counts, CUTOFFS)
    assert len(rows) == 10 * 3 * 4 * 3
    for series in ("cases", "deaths", "hospitalized"):
        assert summary.loc[f"{series} all", "relative_wis"] < 1
        assert summary.loc[f"{series} all", "coverage_95"] > 0.85


def test_a_forecast_sees_only_the_version_of_its_date(counts, tmp_path):
    first = counts[counts["date"] <= "2020-07-03"].assign(as_of="2020-07-04")
    found = []
    for factor in (1, 2):
        later = counts.assign(as_of="2020-09-01", cases=factor * counts["cases"])
        found.append(
            br.backtest("joint", pd.concat([later, first]), CUTOFFS[1:2])[1].query(
                "series == 'cases'"
            )
        )
    np.testing.assert_array_equal(found[0]["median"], found[1]["median"])
    np.testing.assert_array_equal(2 * found[0]["observed"], found[1]["observed"])

    names = {"series": "target", "cutoff": "forecast_date", "region": "location"}
    tasks = found[0].rename(columns=names | {"week_ending": "target_end_date", "observed": "truth"})
    others = [
        tasks.assign(model="a-baseline", wis=100.0),
        tasks[1:].assign(model="rival", wis=50.0),
    ]
    pd.concat(others).to_csv(tmp_path / "scores.csv")
    summary, rows = br.backtest("joint", first, scores=tmp_path / "scores.csv")
    assert len(rows) == len(tasks) - 1
    assert summary.loc["cases all", "relative_wis of rival"] == 0.5
    assert summary.loc["cases all", "relative_wis"] == pytest.approx(rows["wis"].mean() / 100)


def test_a_backlog_and_late_reports_hardly_move_it(counts):
    last, usual = counts["date"].max(), medians(counts)
    week = counts.groupby("region")["cases"].transform(lambda totals: totals.diff(7).iloc[-1])
    dumped = (counts["region"] == "Region 1") & (counts["date"] >= last - pd.Timedelta(days=3))
    assert medians(counts.assign(cases=counts["cases"] + dumped * week))[0, 0] / usual[0, 0] < 1.25
    before = counts.groupby("region")["cases"].transform(lambda totals: totals.iloc[-3])
    late = np.minimum(counts["cases"], before + (counts["cases"] - before) // 10)
    np.testing.assert_allclose(medians(counts.assign(cases=late)), usual, rtol=0.2)


def test_a_holiday_loses_reports_and_some_come_later(counts):
    shifted = counts.assign(date=counts["date"] + pd.Timedelta(days=150))
    window = prepare("joint", br.load_set(data=shifted), None, {})[1]
    ends = window.day(pd.Timestamp("2020-12-20").date()) + 7 * np.arange(5)
    effects = weeks.holidays(window, ends, 0.3)
    np.testing.assert_allclose(effects.sum(0), 0.7)
    assert (effects[0].sum(), effects[1].sum() > 2) == (0, True)


def test_the_trends_are_the_dense_gaussian_conditional(monkeypatch):
    monkeypatch.setattr(trends, "_ROUNDS", 0)
    rng = np.random.default_rng(0)
    prior = trends.Trends.of(
        SERIES["cases"].scales, rng.normal(0, 0.7, (3, 2)), 8, np.zeros((8, 0))
    )
    logs, shared = rng.normal(0, 0.1, (3, 6)).cumsum(1), prior.shared.reshape(24, -1)
    paths = trends.continued(prior, logs, np.full((3, 6), 0.01), 100_000, rng)[0].reshape(24, -1)
    whole = np.kron(np.eye(3), prior.own @ prior.own.T + 100) + shared @ shared.T
    past = np.tile(np.arange(8) < 6, 3)
    gain = whole[:, past] @ np.linalg.inv(whole[np.ix_(past, past)] + 0.01 * np.eye(18))
    np.testing.assert_allclose(paths.mean(1), gain @ logs.ravel(), atol=0.01)
    np.testing.assert_allclose(
        paths.std(1), 1.1 * np.diag(whole - gain @ whole[past]) ** 0.5, rtol=0.02
    )
