"""Invented files of the kinds that surveillance publishes: each is read rightly, or refused."""

import datetime as dt
import gc
import re
import shlex
import time

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.data.files.policy_files import read_policies
from bayes_reopen.data.regions import all_regions
from bayes_reopen.data.states import STATE_NAMES
from bayes_reopen.fitting.kinds import kind_of
from tests.conftest import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "surveillance"
FLU = "--column date=week_to --column new_cases=flu_admitted"
AMOUNT = "--column new_cases=amount"
# The options; the refusal that they get, if any; what then settles it; and a note to look for.
FILES = {
    "named_region_ignored": (f"Norland {FLU}", None, "", "48 of other regions"),
    "nested_totals_summed": (FLU, "'territory'.*place.*Norland; Estmark", "{nation}", ""),
    "proportion_as_cases": ("", "proportions and not counts", None, ""),
    "rate_as_cases": ("", "rates and not counts", None, ""),
    "measures_summed": (
        AMOUNT,
        "'measure'.*positives; specimens.*--where measure=positives",
        "--where 'agent=virus A' --where measure=positives",
        "8 parts of a total",
    ),
    "overlapping_kinds_summed": (AMOUNT, "twice.*--where kind=", "--where kind=confirmed", ""),
    "long_file_garbled_error": ("", "nation_name|measure", None, ""),
    "versions_summed": ("", "--column as_of=published", "--column as_of=published", "24 replaced"),
    "same_stratum_row_dropped": ("", "--sum-over rows", "--sum-over rows", "42 used"),
    "undated_cases_dropped": ("", None, "", "12 rows with no date"),
    "zeros_between_outbreaks_dropped": ("", None, "", ""),
    "new_outbreak_as_backlog": ("", None, "", ""),
    "ended_outbreak_zeros_dropped": ("", None, "", ""),
    "week_start_as_end": ("", None, "", "starts its week"),
    "data_row_taken_for_header": (
        "",
        "--column region=place_name",
        f"'Birch district' --column region=place_name {AMOUNT}",
        "8 of other regions",
    ),
    "suppressed_counts": ("", None, "", "suppressed values, such as <5"),
    "monthly_counts": ("", None, "", ""),
    "week_53_message": ("", "2023 has no MMWR week 53", None, ""),
    "blank_weeks_as_one_period": ("", None, "", "leaves it out of the likelihood"),
    "admissions_called_cases": ("", None, "", "observation: new_admissions"),
}


@pytest.mark.filterwarnings("ignore:.*rows that differ")
@pytest.mark.parametrize("name", FILES)
def test_each_is_right_or_refused(name, command):
    (options, refusal, remedy, note), file = FILES[name], FOLDER / f"{name}.csv"
    if refusal:
        status, _, errors = command("data", "--data", file, *shlex.split(options))
        assert status == 2 and re.search(refusal, errors), errors
    if remedy is None:
        return
    table = pd.read_csv(file)
    if "nation" in remedy:
        remedy = f"--where 'territory={table.groupby('territory')['flu_admitted'].sum().idxmax()}'"
    status, output, errors = command("data", "--data", file, *shlex.split(f"{options} {remedy}"))
    assert (status, note in errors, f"{len(table)} rows: " in errors) == (0, True, True), errors
    assert "no report on" not in errors
    if (expected := FOLDER / f"{name}.expected.csv").exists():
        found = [",".join(line.split(",")[:2]) for line in output.splitlines()]
        assert found == expected.read_text().splitlines()


@pytest.mark.parametrize("model", ["own", "joint"])
def test_blank_weeks_stay_out_of_the_likelihood(model, seir):
    counts = br.load(data=FOLDER / "blank_weeks_as_one_period.csv")
    options = {"population": 1e6, "reopen": "2025-01-20", "start": "2025-01-04"}
    found, window = prepare(seir if model == "own" else model, counts, None, options)
    periods = kind_of(found).program_data(found, window).reports[found.main.series]
    assert list(periods.count[periods.used]) == [55, 71, 90, 104, 98, 80, 61, 44]
    assert set((periods.end - periods.start)[periods.used]) == {7}


@pytest.mark.parametrize(
    ("name", "policy", "end"),
    [
        ("policy_end_ignored", "closure", "2025-01-20"),
        ("policy_lifting_as_start", "closure", "2025-01-20"),
        ("policy_daily_levels", "closure", "2024-12-24"),
        ("policy_column_each", "schools", "None"),
    ],
)
def test_policy_files(name, policy, end):
    spells = [k for k in read_policies(FOLDER / f"{name}.csv") if k.policy == policy]
    assert [(k.start, str(k.end), k.value) for k in spells] == [(dt.date(2024, 12, 21), end, 1)]


def test_a_trackers_layout_and_an_unknown_column_of_dates():
    tracker = pd.DataFrame(
        {
            "CountryName": "Land",
            "CountryCode": "LND",
            "RegionName": "",
            "Date": range(20200301, 20200305),
        }
        | {"C1_School closing": [0, 2, None, 3], "C1_Flag": 1, "ConfirmedCases": [1, 2, 3, 4]}
    )
    assert [(k.region, k.policy, k.start.day, k.value) for k in read_policies(tracker)] == [
        ("Land", "C1_School closing", 2, 2),
        ("Land", "C1_School closing", 4, 3),
    ]
    spell = {"policy": ["masks"], "start": ["2020-03-05"]}
    with pytest.raises(br.InputError, match="column of dates, 'review'"):
        read_policies(pd.DataFrame(spell | {"review": ["2020-04-01"]}))
    with pytest.warns(UserWarning, match="'announced' are not used"):
        assert read_policies(pd.DataFrame(spell | {"announced": ["2020-03-01"]}))[0].end is None


@pytest.mark.parametrize("seed", range(60))
def test_a_weekly_file_in_a_random_form_comes_back_with_every_row_accounted_for(seed):
    rng = np.random.default_rng(seed)
    forms = ("measures", "versions", "nested", "gaps", "outbreaks", "starts", "ages")
    form = dict(zip(forms, rng.random(len(forms)) < 0.5, strict=True))
    ends, names = (
        pd.date_range("2024-01-06", periods=40, freq="7D"),
        ["Hill", "Dale", "Fen", "Shore"],
    )
    course = np.where(form["outbreaks"] & (abs(np.arange(40) - 20) < 13), 0, 1)
    new = rng.poisson(rng.uniform(20, 90, (4, 2, 1)) * course, (4, 2, 40))
    places = dict(zip(names, new, strict=True))
    if form["nested"]:
        places |= {"North": new[:2].sum(0), "South": new[2:].sum(0), "Land": new.sum(0)}
    blank = form["gaps"] & np.isin(np.arange(40), [3, 4, 36])
    rows = [
        (date - pd.Timedelta(days=6 * form["starts"]), place, age, measure, version, value)
        for place, both in places.items()
        for age, values in (enumerate(both) if form["ages"] else [(0, both.sum(0))])
        for measure, times in [("positives", 1), ("specimens", 9)][: 1 + form["measures"]]
        for version, part in [("2025-01-01", 1), ("2024-12-01", 0.5)][: 1 + form["versions"]]
        for date, value in zip(
            ends, np.where(blank, np.nan, (values * times * part) // 1), strict=True
        )
    ]
    table = pd.DataFrame(rows, columns=["date", "region", "age", "what", "issued", "new_cases"])
    table, options = table.sample(frac=1, random_state=seed), {}
    for kind, remedy in (
        ("versions", {"columns": {"as_of": "issued"}}),
        ("measures", {"where": {"what": "positives"}}),
    ):
        if form[kind]:
            with pytest.raises(br.InputError, match="looks like a"):
                br.load_set(data=table, **options)
            options |= remedy
    found = br.load_set(data=table, week_dates="start" if form["starts"] else None, **options)
    assert {counts.region for counts in found.regions} == set(names)
    for counts in found.regions:
        totals = (places[counts.region].sum(0) * ~blank).cumsum()
        np.testing.assert_array_equal(counts.table["cases"][ends[~blank]], totals[~blank])
    rows = found.regions[0].account.rows
    assert (sum(rows.values()), rows["used"]) == (len(table), 4 * 40 * (1 + form["ages"]))


def test_a_state_among_regions_and_the_nation():
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-06", periods=9, freq="7D")
    new = {code: rng.poisson(50, 9) for code in list(STATE_NAMES)[:48]}
    new |= {"Region 6": new["TX"] + new["OK"], "USA": sum(new.values()) + 3}
    table = pd.DataFrame(new, dates).melt(
        var_name="jurisdiction", value_name="n", ignore_index=False
    )
    columns = {"new_admissions": "n"}
    assert br.load("Texas", table, columns=columns).table["admissions"].max() == new["TX"].sum()
    assert len(br.load_set(data=table, columns=columns | {"region": "jurisdiction"}).regions) == 48
    with pytest.raises(br.InputError, match="looks like a place"):
        br.load("Atlantis", table, columns=columns)


def test_an_unknown_column_is_added_with_a_warning_until_it_is_settled():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=9).repeat(2)})
    table = table.assign(lab=["east", "west"] * 9, new_cases=np.arange(18) % 5)
    with pytest.warns(UserWarning, match="differ in 'lab' are added: east; west"):
        assert br.load(data=table).table["cases"].iloc[-1] == table["new_cases"].sum()
    assert br.load(data=table, sum_over="lab").account.columns["lab"] == "added over"


def test_zeros_are_days_off_only_in_a_pattern_and_repairs_can_be_turned_off():
    dates, new = pd.date_range("2024-01-01", periods=42), np.full(42, 100)
    new[dates.day_of_week == 6], new[17] = 0, 0
    table = pd.DataFrame({"date": dates, "new_cases": new})
    assert list(br.load(data=table).table["cases"].isna()) == list(dates.day_of_week == 6)
    totals = pd.DataFrame(
        {"date": dates, "cases": 50 * np.arange(1, 43) + 900 * (np.arange(42) > 30)}
    )
    assert br.load(data=totals).table["cases"].iloc[0] > 50
    assert list(br.load(data=totals, repairs=False).table["cases"]) == list(totals["cases"])


def test_a_blank_in_one_part_is_no_low_count():
    weeks = pd.date_range("2024-10-05", periods=20, freq="7D").repeat(2)
    table = pd.DataFrame({"date": weeks, "age": ["0-17", "18+"] * 20, "new_cases": "1.314E+03"})
    table.loc[10, "new_cases"] = ""
    found = br.load(data=table).table
    assert found["cases"].iloc[-1] == 19 * 2 * 1314
    assert list(found.index[found["cases_missing"] == 1]) == [weeks[10]]


def test_one_odd_region_does_not_stop_a_set():
    dates = pd.date_range("2024-01-01", periods=30)
    totals = {name: (np.arange(30) * k + k * k).astype(str) for k, name in enumerate("ABCD", 7)}
    totals["C"], totals["D"][5] = np.resize(["5", "9", "3"], 30), "?!"
    table = pd.DataFrame(totals, dates).melt(
        var_name="region", value_name="cases", ignore_index=False
    )
    with pytest.warns(UserWarning, match=r"left out. D: .*'\?!' is not a count"):
        found = br.load_set(data=table).regions
    assert [counts.region for counts in found] == ["A", "B", "C"]
    assert found[0].account.rows == {"used": 90, "of regions that could not be read": 30}


@pytest.fixture
def own_garbage_only():
    """Otherwise the collector's scans of earlier tests' objects would be timed too."""
    gc.freeze()
    yield
    gc.unfreeze()


def test_thousands_of_regions_are_read_quickly_and_refused_at_once(tmp_path, own_garbage_only):
    new, stages = np.random.default_rng(0).poisson(9, (3000, 200)), []
    dates = pd.date_range("2024-01-01", periods=200).strftime("%Y-%m-%d")
    names = np.repeat([f"Place {k}" for k in range(3000)], 200)
    table = pd.DataFrame({"region": names, "date": np.tile(dates, 3000), "new_cases": new.ravel()})
    table.to_csv(tmp_path / "many.csv", index=False)
    start = time.process_time()
    found = br.load_set(data=tmp_path / "many.csv", progress=lambda *told: stages.append(told))
    assert time.process_time() - start < 15 and ("Reading regions", 2950, 3000) in stages
    assert [k.reported["cases"].iloc[-1] for k in found.regions] == list(new.sum(1))
    with pytest.raises(br.InputError, match="takes up to 500 regions"):
        br.fit("joint", found)


@pytest.mark.slow
def test_public_regions_read_back_from_the_plain_layout(public_data):
    """Every state and country, and one county in thirty."""
    regions = all_regions()
    wide = [k for k in regions if k.kind != "county"]
    for region in [*wide, *regions[len(wide) :: 30]]:
        try:
            reported = br.load(region.key, source="jhu").reported.dropna(how="all")
        except br.InputError:  # JHU lists some that it has no counts for
            continue
        found = br.load(data=reported.rename_axis("date").reset_index()).reported
        pd.testing.assert_series_equal(
            found["cases"],
            reported["cases"],
            check_freq=False,
            check_names=False,
            check_index_type=False,
        )
