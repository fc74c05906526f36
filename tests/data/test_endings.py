"""The end of a series: incomplete last periods, halts in reporting, and data with versions."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.results.saved_window import described_window, groups_of, restored
from tests.conftest import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "hard-files"
WEEKS = pd.date_range("2023-09-02", periods=30, freq="7D")


def last_dates(regions, series):
    return {k.region: str(k.table[series].last_valid_index().date()) for k in regions.regions}


def long_table(new, dates, header="new_cases"):
    wide = pd.DataFrame(new, dates).add_prefix("Region ")
    return wide.melt(var_name="region", value_name=header, ignore_index=False)


def test_a_quarter_reported_week_is_left_out_unless_it_is_kept():
    file = FOLDER / "partial_last_week.csv"
    with pytest.warns(
        UserWarning, match="2024-03-16.*not yet all reported.*keep_last_reports=True"
    ):
        regions = br.load_set(data=file)
    assert set(last_dates(regions, "admissions").values()) == {"2024-03-09"}
    kept = br.load_set(data=file, keep_last_reports=True)
    assert set(last_dates(kept, "admissions").values()) == {"2024-03-16"}


def test_zeros_to_the_end_are_a_halt_in_reporting(command):
    with pytest.warns(UserWarning, match="North; South drop abruptly to zero"):
        ends = last_dates(br.load_set(data=FOLDER / "reporting_stops_as_zeros.csv"), "admissions")
    assert (ends["North"], ends["South"], ends["East"]) == (
        "2024-02-17",
        "2024-02-17",
        "2024-03-16",
    )
    arguments = ["data", "--data", FOLDER / "qsir_stops.csv"]
    _, output, errors = command(*arguments)
    assert output.splitlines()[-1] == "2020-06-02,6596" and "--keep-last-reports" in errors
    assert command(*arguments, "--keep-last-reports")[1].splitlines()[-1] == "2020-06-27,6596"


@pytest.mark.filterwarnings("ignore:.*not yet all reported")
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("step", "n_late"), [(7, 1), (7, 2), (1, 3)])
def test_only_late_reports_are_flagged_wherever_the_wave_is(seed, step, n_late):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2023-09-02", periods=140 // step, freq=f"{step}D")
    days_from_peak = step * np.arange(len(dates)) - rng.uniform(100, 180)
    expected = step * 300 * np.exp(-((days_from_peak / 45) ** 2))[:, None] * [1, 2, 3, 4]
    new = rng.negative_binomial(100, 100 / (100 + expected))
    assert not br.load_set(data=long_table(new, dates)).regions[0].warnings
    new[-n_late:] = rng.binomial(new[-n_late:], 0.2)
    ends = last_dates(br.load_set(data=long_table(new, dates)), "cases")
    assert set(ends.values()) == {str(dates[-n_late - 1].date())}


def test_one_late_region_among_many():
    new = np.random.default_rng(0).poisson(400, (30, 6))
    new[-1, 2] = 60
    with pytest.warns(UserWarning, match="in Region 2 are far below"):
        regions = br.load_set(data=long_table(new, WEEKS)).regions
    assert [bool(counts.incomplete_from) for counts in regions] == [k == 2 for k in range(6)]


@pytest.mark.parametrize("peak", [[81, 139, 139, 495, 166], [20, 20, 30, 900, 40]])
def test_a_peak_that_all_regions_share_is_no_backlog(peak):
    new = np.array([*[9] * 12, *peak, *[9] * 13])[:, None] + np.arange(3)
    for counts in br.load_set(data=long_table(new.cumsum(axis=0), WEEKS, "cases")).regions:
        np.testing.assert_array_equal(counts.table["cases"].dropna(), counts.reported["cases"])


def test_a_spike_in_one_region_is_still_a_backlog():
    new = np.full((30, 3), 100) + np.arange(3)
    new[15, 0] = 1500
    first, *_ = br.load_set(data=long_table(new.cumsum(axis=0), WEEKS, "cases")).regions
    assert "backlog" in first.adjustments[-1].what


LOG_SHARES, LOG_SD = np.log([0.7, 0.9, 1, 1, 1]), 0.1


def releases(header="new_cases", n_regions=30):
    """Each Wednesday's release has the latest five weeks, of which two are incomplete."""
    rng = np.random.default_rng(0)
    final = rng.poisson(2000, (30, n_regions))
    tables = []
    for week in range(30):
        counts = final[: week + 1].copy()
        for age, log_share in enumerate(LOG_SHARES[: min(2, week + 1)]):
            share = np.exp(rng.normal(log_share, LOG_SD * (age == 0), n_regions))
            counts[week - age] = rng.binomial(counts[week - age], share.clip(max=1))
        values = counts.cumsum(axis=0) if header == "cases" else counts
        table = long_table(values[-5:], WEEKS[: week + 1][-5:], header)
        tables.append(table.assign(as_of=WEEKS[week] + pd.Timedelta(days=4)))
    return pd.concat(tables), final


@pytest.mark.parametrize("header", ["new_cases", "cases"])
def test_completeness_is_learnt_from_the_versions(header):
    learnt = br.load_set(data=releases(header)[0]).regions[0].completeness["cases"]
    assert learnt.dates[:2] == tuple(WEEKS[-2:].date)
    np.testing.assert_allclose(learnt.log_mean, LOG_SHARES[1::-1], atol=0.015)
    np.testing.assert_allclose(learnt.log_sd, [0, LOG_SD], atol=0.015)
    assert max(learnt.shared_log_sd) < 0.04


def test_the_data_as_they_stood_know_nothing_later():
    table, final = releases()
    date = WEEKS[20].date() + dt.timedelta(days=5)
    then = br.load_set(data=table[table["as_of"] <= str(date)]).regions[0]
    for stood in (
        br.load_set(data=table, as_of=date).regions[0],
        br.load_set(data=table).as_it_stood(date).regions[0],
    ):
        pd.testing.assert_frame_equal(stood.table, then.table)
        assert stood.completeness == then.completeness
    assert then.reported["cases"].diff().iloc[-1] < 0.95 * final[20, 0]
    with pytest.raises(br.InputError, match="needs data with dated versions"):
        br.load_set(data=long_table(final, WEEKS), as_of=date)


def test_a_fit_saves_the_completeness_and_the_warnings():
    import xarray as xr

    table = releases(n_regions=3)[0].assign(population="many")
    with pytest.warns(UserWarning, match="'many'"):
        regions = br.load_set(data=table)
    window = prepare("joint", regions, None, {})[1]
    saved = json.loads(json.dumps(described_window(window), default=dt.date.isoformat))
    reopened = restored(xr.DataTree.from_dict(groups_of(window)), window.region, saved)
    assert reopened.completeness == window.completeness == regions.regions[0].completeness != {}
    assert "'many'" in reopened.warnings[0]
