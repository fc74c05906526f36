"""Invented files that invite a silent wrong answer. Each is read rightly, or refused."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from tests.conftest import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "hard-files"
# The arguments; the series, with its last date and value; and words on standard error.
READ = {
    "blank_stratum_as_zero": (
        "",
        "admissions",
        "2025-02-08",
        2621,
        "5 parts of a sum that is missing",
    ),
    "signal_largest_row_kept": ("", "wastewater", "2024-04-17", 161, "48 averaged"),
    "signal_over_1e12_dropped": (
        "--column wastewater=gene_copies_per_100k",
        "wastewater",
        "2022-01-17",
        8100950176604,
        "kept as wastewater",
    ),
    "renamed_parts_counted_twice": (
        "--sum-over governorate",
        "cases",
        "2019-05-10",
        55965,
        "moved",
    ),
    "year_to_date_totals": ("--counts cumulative", "cases", "2017-12-30", 1795, "starts again"),
    "triangle_dates_swapped": (
        "--column as_of=reference_date --column new_cases=confirm",
        "cases",
        "2024-03-01",
        1388,
        "'reference_date' is read as the date",
    ),
    "column_printed_under_another_name": ("", "value_1w", "2024-01-21", 3, "as value_minus_1w"),
    "signal_below_detection": ("", "wastewater", "2024-07-29", 55.5, "2 below detection"),
    "population_band_refused": ("", "wastewater", "2022-04-13", 170, "population: not used"),
    "hub_share_dead_end": ("", "visit_share", "2025-01-18", 0.94, "read as visit_share"),
    "date_ranges_unclear": ("", "cases", "2023-04-09", 585, "14 used"),
}


def last_report(output, series):
    header, *rows = [line.split(",") for line in output.splitlines()]
    values = [(row[0], row[header.index(series)]) for row in rows]
    date, value = [pair for pair in values if pair[1]][-1]
    return date, float(value)


@pytest.mark.parametrize("name", READ)
def test_each_gives_its_right_result(name, command):
    arguments, series, date, value, words = READ[name]
    status, output, errors = command(
        "data", "--data", FOLDER / f"{name}.csv", *shlex.split(arguments)
    )
    assert status == 0 and words in errors, errors
    assert last_report(output, series) == (date, value)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("stray_year", ["line 22: 2032-01-29"]),
        (
            "signal_sites_wrong_cause",
            ["cannot be added", "--where site=Aldmoor", "--column region=site"],
        ),
        ("triangle_dates_swapped", ["--column date=reference_date --column as_of=report_date"]),
    ],
)
def test_each_refusal_names_its_cause(name, advice, command):
    status, _, errors = command("data", "--data", FOLDER / f"{name}.csv")
    assert status == 2 and all(words in errors for words in advice), errors
    assert "are added" not in errors


WEEKS = pd.date_range("2023-09-02", periods=30, freq="7D")


def advice_in(message):
    """The first option that a message spells out in full."""
    match = re.search(
        r'\b(columns|where|sum_over|counts|week_system)=(\{.*?\}|\[.*?\]|".*?")', message
    )
    assert match and "NAME" not in match[2], message
    return match[1], json.loads(match[2])


@pytest.mark.parametrize("seed", range(60))
def test_following_the_advice_of_each_refusal_gives_the_right_totals(seed):
    rng = np.random.default_rng(seed)
    new = rng.poisson(rng.uniform(200, 900, 30))
    table = pd.DataFrame({"date": WEEKS, "n": new})
    versions = rng.choice(["none", "releases", "triangle", "additions"])
    if versions != "none":
        shares = [0.7, 0.25, 0.05] if versions == "additions" else [0.7, 0.95, 1]
        parts = np.floor(np.outer(shares, new))
        if versions == "additions":
            parts[0] += new - parts.sum(axis=0)
        table = pd.concat(
            table.assign(published=WEEKS + pd.Timedelta(days=3 + 7 * age), n=part)
            for age, part in enumerate(parts)
        )
    if versions == "triangle":
        table = table.rename(columns={"date": "reference_date", "published": "report_date"})
    if rng.random() < 0.5:
        table = pd.concat(
            [table.assign(measure="positives"), table.assign(measure="specimens", n=9 * table["n"])]
        )
    if versions == "none" and rng.random() < 0.5:
        weeks = table.pop("date").dt.isocalendar()
        table = table.assign(year=weeks["year"].to_numpy(), week=weeks["week"].to_numpy())
    table = table.rename(columns={"n": rng.choice(["new_cases", "cases"])})

    options, refusals = {}, []
    while len(refusals) < 6:
        try:
            counts = br.load(data=table, keep_last_reports=True, **options)
        except br.InputError as refusal:
            refusals.append(str(refusal))
            name, value = advice_in(str(refusal))
            options[name] = options.get(name, {}) | value if isinstance(value, dict) else value
        else:
            np.testing.assert_array_equal(counts.table["cases"].dropna(), new.cumsum())
            return
    pytest.fail("\n".join(refusals))


@pytest.mark.parametrize("header", ["cases", "admissions"])
def test_totals_that_restart_each_season_are_continued_in_every_region(header):
    weeks = pd.date_range("2021-10-09", periods=130, freq="7D")
    new = pd.DataFrame(np.random.default_rng(0).poisson(40, (130, 2)), weeks, ["A", "B"])
    totals = new.groupby(np.arange(130) // 52).cumsum()
    table = totals.melt(var_name="region", value_name=header, ignore_index=False)
    for counts in br.load_set(data=table).regions:
        np.testing.assert_array_equal(counts.table[header].dropna(), new[counts.region].cumsum())


def test_a_total_that_drops_to_zero_and_returns_has_not_restarted():
    totals = np.where(np.isin(np.arange(30), [12, 13]), 0, 100 * np.arange(1, 31))
    assert br.load(data=pd.DataFrame({"date": WEEKS, "cases": totals})).table["cases"].max() == 3000


@pytest.mark.parametrize("header", ["new_cases", "cases"])
def test_a_sum_ends_when_a_large_part_has_no_more_rows(header):
    young = pd.DataFrame({"date": WEEKS, "age": "0-59", header: 40 + np.arange(30) % 3})
    old = young.assign(age="60+", **{header: 90 + np.arange(30) % 5})[:25]
    expected = young[header][:25].sum() + old[header].sum()
    if header == "cases":
        young, old = (part.assign(cases=part["cases"].cumsum()) for part in (young, old))
    totals = br.load(data=pd.concat([young, old])).table["cases"].dropna()
    assert (totals.index[-1], totals.iloc[-1]) == (WEEKS[24], expected)


def test_a_column_that_was_asked_for_is_never_dropped():
    table = pd.DataFrame({"date": WEEKS, "new_cases": 5, "copies": ["1.5"] * 29 + ["spilt"]})
    with pytest.raises(br.InputError, match="'copies', 'spilt' is not a number"):
        br.load(data=table, columns={"wastewater": "copies"})
    assert "a cell is not a number" in br.load(data=table).account.columns["copies"]
    with pytest.raises(br.InputError, match="both cases and new_cases"):
        br.load(data=table, columns={"cases": "copies", "new_cases": "new_cases"})


def test_a_signal_keeps_its_zeros_its_own_dates_and_its_every_digit():
    signal = np.resize([0, 0, 1e-12, 1.234, np.pi * 1e15], 30)
    sampled = pd.DataFrame({"date": WEEKS + pd.Timedelta(days=2), "wastewater": signal})
    table = pd.concat([pd.DataFrame({"date": WEEKS, "new_cases": 7}), sampled])
    counts = br.load(data=table)
    np.testing.assert_array_equal(counts.table["wastewater"].dropna(), signal)
    np.testing.assert_array_equal(counts.table["cases"].dropna(), 7 * np.arange(1, 31))


def test_numbered_replicates_are_averaged():
    table = pd.DataFrame(
        {"date": WEEKS.repeat(2), "replicate": [1, 2] * 30, "wastewater": [3.5, 4.5] * 30}
    )
    assert set(br.load(data=table).table["wastewater"].dropna()) == {4}


def test_stata_is_read_and_r_is_named_as_unsupported(tmp_path):
    table = pd.DataFrame({"date": WEEKS, "new_cases": 7})
    table.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"date": "td"})
    assert br.load(data=tmp_path / "a.dta").table["cases"][WEEKS[-1]] == 210
    (tmp_path / "a.rds").write_bytes(b"X\n\0\0\0\3\0\4")
    with pytest.raises(br.InputError, match="an R file, which is not a supported format"):
        br.load(data=tmp_path / "a.rds")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("name", ["Côte d’Ivoire", "Ñuble", "Å", "São Tomé"])
def test_names_survive_each_encoding(tmp_path, name, encoding):
    table = pd.DataFrame({"region": name, "date": WEEKS, "new_cases": 7})
    table.to_csv(tmp_path / "a.csv", index=False, encoding=encoding)
    assert br.load(data=tmp_path / "a.csv").region == name
