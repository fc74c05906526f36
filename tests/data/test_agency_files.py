"""Invented files in the layouts that agencies publish, and one outbreak in random mixes of them."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import bayes_reopen as br
from bayes_reopen.data.files.calendars import Calendar
from bayes_reopen.data.files.dates import readings
from bayes_reopen.data.regions import FILED_UNDER
from tests.conftest import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "agency-files"
# Each file's region, options, and what it must first be asked about without those.
FILES = {
    "total_row_summed": ("Brazil", {}, None),
    "foreign_code_named_us_state": ("SC", {}, None),
    "daily_deaths_as_total": ("Northland", {"columns": {"new_cases": "cases"}}, None),
    "day_column_taken_for_date": ("Northland", {"counts": "daily"}, None),
    "daily_growth_as_total": (None, {"counts": "daily"}, 'counts="daily"'),
    "line_list_counted_once": (None, {}, None),
    "line_list_no_count": (None, {"columns": {"date": "date_onset"}}, "date_onset"),
    "rare_stratum_dropped": (None, {}, None),
    "unknown_row_carried_forward": ("Missouri", {}, None),
    "wide_header_missed": ("Zona AC", {"columns": {"region": "CCAA"}}, '"region".*CCAA'),
    "date_without_year": (
        None,
        {"columns": {"cases": "Total Confirmed", "deaths": "Total Deceased"}, "year": 2020},
        None,
    ),
    "iso_week": (None, {}, None),
    "mmwr_year_week": (None, {}, None),
    "needed_column_not_listed": (None, {}, None),
    "new_york_without_city": ("New York", {}, None),
}


@pytest.mark.parametrize("name", FILES)
def test_files_give_the_right_totals(name):
    (region, options, question), file = FILES[name], FOLDER / f"{name}.csv"
    if question:
        with pytest.raises(br.InputError, match=question):
            br.load(region, file)
    counts = br.load(region, file, **options)
    expected = pd.read_csv(FOLDER / f"{name}.expected.csv", index_col=0, parse_dates=True)
    np.testing.assert_array_equal(counts.table.loc[expected.index, expected.columns], expected)
    assert region in (None, counts.region)


@pytest.mark.parametrize("seed", range(60))
def test_an_outbreak_in_a_random_form_comes_back_exactly(seed):
    rng = np.random.default_rng(seed)
    form = dict(
        zip(("weekly", "daily", "ages", "total", "backwards"), rng.random(5) < 0.5, strict=True)
    )
    dates = pd.date_range("2020-12-06", periods=40, freq="7D" if form["weekly"] else "D")
    new = rng.poisson(rng.uniform(40, 90, (3, 2, 1)), (3, 2, 40))
    spelling = str(rng.choice(["%G-W%V" if form["weekly"] else "%d-%b", "%Y-%m-%d", "%d %B %Y"]))
    places = dict(zip(("Hill", "Dale", "Shore"), new, strict=True))
    if form["total"]:
        places[str(rng.choice(["TOTAL", "All", "Land", "Everywhere"]))] = new.sum(0)
    rows = [
        ("Land", place, age, date.strftime(spelling), count)
        for place, both in places.items()
        for age, values in (
            zip(("young", "old"), both, strict=True) if form["ages"] else [("any", both.sum(0))]
        )
        for date, count in zip(dates, values if form["daily"] else values.cumsum(), strict=True)
    ]
    table = pd.DataFrame(
        rows, columns=["country", "state", "age", "date", "new_cases" if form["daily"] else "cases"]
    )
    counts = br.load("Land", table[:: -1 if form["backwards"] else 1], year=2020)
    np.testing.assert_array_equal(counts.table["cases"][dates], new.sum((0, 1)).cumsum())


def test_weeks_end_where_their_calendars_say():
    for day in pd.date_range("2014-12-28", "2027-01-10", freq="7D"):
        assert Calendar().complete(f"{day:%G-W%V}") == day.date()
    assert Calendar().week("2020", "53", "MMWR week") == dt.date(2021, 1, 2)
    assert Calendar().week("", "202101", "epiweek") == dt.date(2021, 1, 9)
    with pytest.raises(br.InputError, match="week_system="):
        br.load(data=pd.DataFrame({"year": 2020, "week": [1, 2], "cases": [1, 2]}))


@pytest.mark.parametrize(
    "text", ["1. März 2020", "1er mars 2020", "1 de marzo de 2020", "1 mrt 2020"]
)
def test_month_names(text):
    assert readings(text.lower())["dmy"] == dt.date(2020, 3, 1)


def test_a_workbook_of_1904_and_a_formula_with_no_value(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = dt.datetime(1904, 1, 1)
    for row in (["date", "cases"], [42429, 5], [42430, 7]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert br.load(data=tmp_path / "a.xlsx").table.index[0] == pd.Timestamp("2020-03-01")
    book.active.append([42431, "=B3+2"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(br.InputError, match="cell B4 is a formula with no saved value"):
        br.load(data=tmp_path / "a.xlsx")


def test_a_lasting_fall_revises_the_earlier_totals():
    counts = br.load(data=FOLDER / "lasting_fall_as_spike.csv")
    expected = pd.read_csv(
        FOLDER / "lasting_fall_as_spike.expected.csv", index_col=0, parse_dates=True
    )
    np.testing.assert_allclose(
        counts.table["cases"][expected.index], expected["cases"], rtol=0.01, atol=1
    )


def test_a_total_that_starts_again_each_month_is_continued():
    deaths = np.tile(np.arange(5, 155, 5), 3)
    table = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=90), "deaths": deaths})
    table["cases"] = 1000 + 50 * table.index
    np.testing.assert_array_equal(br.load(data=table).table["deaths"], np.arange(5, 455, 5))


def test_xls_and_ods(tmp_path):
    book, days = xlwt.Workbook(), [dt.date(2020, 3, 1), dt.date(2020, 3, 2)]
    sheet, book.dates_1904 = book.add_sheet("Counts"), True
    for line, row in enumerate([("date", "cases"), *zip(days, (5, 1234), strict=True)]):
        sheet.write(line, 0, row[0], xlwt.easyxf(num_format_str="yyyy-mm-dd"))
        sheet.write(line, 1, row[1])
    book.save(tmp_path / "a.xls")

    def cell(kind, **values):
        attributes = " ".join(f'office:{k.replace("_", "-")}="{v}"' for k, v in values.items())
        return f'<table:table-cell office:value-type="{kind}" {attributes}/>'

    rows = [cell("string", string_value="date") + cell("string", string_value="cases")]
    rows += [
        cell("date", date_value=d) + cell("float", value=n)
        for d, n in zip(days, (5, 1234), strict=True)
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="A">{body}</table:table>'
            "</office:spreadsheet>",
        )
    for name in ("a.xls", "a.ods"):
        assert br.load(data=tmp_path / name).table["cases"].to_dict() == {
            pd.Timestamp(day): count for day, count in zip(days, (5, 1234), strict=True)
        }
    (tmp_path / "cut.xls").write_bytes((tmp_path / "a.xls").read_bytes()[:900])
    with pytest.raises(br.InputError, match="damaged workbook"):
        br.load(data=tmp_path / "cut.xls")


def test_hubverse_target_data_in_its_latest_version():
    rows = [
        (as_of, target, date, code, count * size + (as_of > "2025-01-20"))
        for as_of in ("2025-01-15", "2025-01-22")
        for target, size in (("wk inc flu hosp", 1), ("wk inc flu prop ed visits", 0.001))
        for date, count in (("2025-01-04", 40), ("2025-01-11", 30))
        for code in ("04", "49", "US")
    ]
    table = pd.DataFrame(
        rows, columns=["as_of", "target", "target_end_date", "location", "observation"]
    )
    counts = br.load("az", table)
    assert (counts.region, list(counts.table["cases"].dropna())) == ("Arizona", [41, 72])
    assert "'wk inc flu hosp' is read as admissions" in str(counts.adjustments)
    assert [item.region for item in br.load_set(data=table).regions] == ["Arizona", "Utah"]


def test_counties_that_jhu_files_elsewhere(public_data):
    assert len(FILED_UNDER) == 22 + 2
    for county, area in FILED_UNDER.items():
        counts = br.load(county)
        assert (counts.region, counts.table["cases"].max() > 100) == (area, True)
    file = public_data / "time_series_covid19_confirmed_US.csv"
    for data in (None, file):
        assert "Kansas City, Missouri is listed apart" in str(
            br.load("Jackson, Missouri", data).adjustments
        )
    with pytest.raises(br.InputError, match="only within Bear River, Utah"):
        br.load("Cache, Utah", file)
    spain = br.load("Spain").table["cases"].interpolate().diff()
    assert spain["2020-04-20":"2020-04-30"].min() > 500
