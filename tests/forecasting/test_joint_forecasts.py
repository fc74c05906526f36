"""Forecasts of many regions, on panels from a renewal process."""

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.forecasting.tasks import read_tasks
from bayes_reopen.joint.predictive import weekly_reports
from scripts.renewal import panel
from tests.joint.panels import laplace_draws

CUTOFFS = ["2020-07-18"]


@pytest.fixture(scope="module")
def counts():
    table = panel(1, 0.0, n_regions=10)[0]
    lagged = table.groupby("region")["cases"].shift(20).fillna(0)
    return table.assign(deaths=lagged // 50, hospitalized=(table["cases"] - lagged) // 30)


def fitted(table):
    return laplace_draws(table)


def medians(draws):
    ends = draws.window.last_day + np.array([7, 14])
    return np.median(weekly_reports(draws, ends, 0)["cases"], 0)


def with_daily(counts, factors):
    daily = counts.groupby("region")["cases"].diff().fillna(counts["cases"])
    return counts.assign(cases=(daily * factors).round().groupby(counts["region"]).cumsum())


@pytest.mark.slow
def test_it_beats_the_flat_baseline_and_covers(counts):
    """The cut-offs are on the wave's rise, near its top, and on its fall."""
    summary, rows = br.backtest("joint", counts, ["2020-05-30", "2020-06-27", "2020-07-25"])
    assert len(rows) == 10 * 3 * 4 * 3
    for series in ("cases", "deaths", "hospitalized"):
        assert summary.loc[f"{series} all", "relative_wis"] < 1
        assert summary.loc[f"{series} all", "coverage_95"] > 0.85


@pytest.mark.slow
def test_a_forecast_sees_only_the_version_of_its_date(counts, tmp_path):
    first = counts[counts["date"] <= "2020-07-17"].assign(as_of="2020-07-18")
    found = []
    for factor in (1, 2):
        later = counts.assign(as_of="2020-09-01", cases=factor * counts["cases"])
        rows = br.backtest("joint", pd.concat([later, first]), CUTOFFS)[1]
        found.append(rows.query("series == 'cases'"))
    np.testing.assert_array_equal(found[0]["median"], found[1]["median"])
    np.testing.assert_array_equal(2 * found[0]["observed"], found[1]["observed"])

    names = {"cutoff": "forecast_date", "region": "location", "week_ending": "target_end_date"}
    tasks = found[0].rename(columns=names | {"observed": "truth"}).assign(target="admissions")
    others = [
        tasks.assign(model="a-baseline", wis=100.0),
        tasks[1:].assign(model="rival", wis=50.0),
    ]
    pd.concat(others).to_csv(tmp_path / "scores.csv")
    summary, rows = br.backtest("joint", first, scores=tmp_path / "scores.csv")
    np.testing.assert_array_equal(rows["wis"].sort_values(), tasks["wis"][1:].sort_values())
    assert summary.loc["admissions all", "relative_wis of rival"] == 0.5
    assert summary.loc["admissions all", "relative_wis"] == pytest.approx(rows["wis"].mean() / 100)


@pytest.mark.parametrize(
    ("model", "target", "more", "levels"),
    [
        ("COVIDhub-baseline", "cases", {}, 7),
        ("COVIDhub-baseline", "deaths", {}, 23),
        ("FluSight-baseline", "cases", {}, 23),
        ("ours", "cases", {"levels": 7}, 7),
    ],
)
def test_we_are_scored_on_the_others_levels(tmp_path, model, target, more, levels):
    dates = {"forecast_date": "2020-07-04", "target_end_date": "2020-07-11"}
    row = {"target": target, "location": "A", "horizon": 1, "truth": 5, "model": model, "wis": 1}
    pd.DataFrame([row | dates | more]).to_csv(tmp_path / "scores.csv")
    assert list(read_tasks(tmp_path / "scores.csv")["levels"]) == [levels]


def test_a_backlog_and_late_reports_hardly_move_it(counts):
    age, usual = (counts["date"].max() - counts["date"]).dt.days, medians(fitted(counts))
    dumped = with_daily(counts, 1 + 7 * ((counts["region"] == "Region 1") & (age == 3)))
    assert medians(fitted(dumped))[0, 0] / usual[0, 0] < 1.25
    late = fitted(with_daily(counts, np.where(age < 2, 0.1, 1)))
    assert "not yet all reported" in late.window.adjustments[-1].what
    np.testing.assert_allclose(medians(late), usual, rtol=0.2)


@pytest.mark.parametrize("kept", [1.0, 0.75])
def test_holidays_count_as_far_as_the_series_shows_them(counts, kept):
    """Good Friday and Easter Monday are in the data."""
    counts = counts.assign(date=counts["date"] - pd.Timedelta(days=60))
    lost = np.where(counts["date"].between("2020-04-10", "2020-04-15"), kept, 1)
    found = fitted(with_daily(counts, lost)).params["cases_holiday_change"]
    assert np.median(found) == pytest.approx(np.log(kept), abs=0.1)


def test_five_years_with_a_season_and_a_region_with_next_to_no_counts():
    rng, dates = np.random.default_rng(0), pd.date_range("2015-01-03", periods=261, freq="7D")
    season = np.exp(1.5 * np.cos(2 * np.pi * dates.day_of_year / 365.25))
    sizes = {"A": 300, "B": 100, "C": 30, "Few": 0.004}
    tables = [
        pd.DataFrame(
            {"date": dates, "region": name, "new_cases": rng.poisson(size * season)}
        ).assign(population=1e4 * size + 1e3)
        for name, size in sizes.items()
    ]
    draws = fitted(pd.concat(tables))
    assert list(draws.window.places.index) == list(sizes)
    ahead = dates[-1] + pd.Timedelta(days=91)  # the turn of the season, which no trend foresees
    found = np.median(
        weekly_reports(draws, np.array([draws.window.day(ahead.date())]), 0)["cases"], 0
    )
    truth = np.exp(1.5 * np.cos(2 * np.pi * ahead.day_of_year / 365.25)) * np.array(
        [*sizes.values()]
    )
    np.testing.assert_allclose(found[0], truth, rtol=0.25, atol=0.5)
