import gzip

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br

DATES = pd.date_range("2020-03-25", periods=25)
CASES = 800 + 90 * np.arange(25) + np.arange(25) ** 2 % 7
DEATHS = np.arange(25)


def text(date="%Y-%m-%d", number="{}", separator=",", header=("date", "cases", "deaths")):
    rows = [
        (day.strftime(date), number.format(c), str(d))
        for day, c, d in zip(DATES, CASES, DEATHS, strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


CLEAN = text()
HEADER, *ROWS = CLEAN.splitlines()
SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": text(separator="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "legacy code page": ("Fälle, Köln\n" + CLEAN).encode("cp1252"),
    "DOS code page": ("Fälle, München\n" + CLEAN).encode("cp850"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "DOS end-of-file mark": CLEAN.rstrip() + "\x1a",
    "semicolons": text(separator=";"),
    "Excel's separator line": "sep=;\n" + text(separator=";"),
    "a title over semicolons": "Counts\nFor the board\nDraft\n\n" + text(separator=";"),
    "tabs, and commas in the dates": "Counts, by day\n" + text("%b %d, %Y", "{:,}", "\t"),
    "comma thousands": text(number='"{:,}"'),
    "point thousands": text("%d.%m.%Y", "{:,}", ";").replace(",", "."),
    "space thousands": text(number="{:_}").replace("_", "\u202f"),
    "decimal commas": text(number="{},00", separator=";"),
    "floats": text(number="{}.0"),
    "case and spaces": text(separator=" , ", header=(" DATE", "Cases", "Deaths ")),
    "title and notes": "Counts for the board\n\n" + CLEAN + "\nTotal,999,9\nSource: us, 2020\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n"),
    "repeated header": "\n".join([HEADER, *ROWS[:9], HEADER, *ROWS[9:]]),
    "repeated row": CLEAN + ROWS[3],
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    **{
        f"dates as {spelling}": text(f'"{spelling}"')
        for spelling in (
            "%m/%d/%y",
            "%d/%m/%Y",
            "%d/%m/%y",
            "%Y%m%d",
            "%d-%b-%y",
            "%a, %B %d, %Y",
            "%Y-%m-%dT00:00:00Z",
        )
    },
}


@pytest.fixture
def load(tmp_path):
    def read(content, region=None, name="counts.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return br.load(region, tmp_path / name, **options)

    return read


def assert_clean(counts, times=1):
    assert list(counts.table.index) == list(DATES)
    np.testing.assert_array_equal(
        counts.table[["cases", "deaths"]].T, times * np.array([CASES, DEATHS])
    )


@pytest.mark.parametrize("way", SAME)
def test_any_way_of_saving_gives_the_same_counts(load, way):
    assert_clean(load(SAME[way]))


def test_workbooks_parquet_and_data_frames(tmp_path):
    frame = pd.DataFrame({"date": DATES, "cases": CASES, "deaths": DEATHS.astype(float)})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Read me": ["notes"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Counts", startrow=2, index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    for data in (
        tmp_path / "a.xlsx",
        tmp_path / "a.parquet",
        frame,
        frame.set_index("date"),
        frame.set_index(DATES).drop(columns="date"),
    ):
        assert_clean(br.load(data=data))


def long_file(header, *places):
    return "\n".join([header, *(place.format(*row.split(",")) for place in places for row in ROWS)])


@pytest.mark.parametrize(
    ("content", "regions"),
    [
        (
            long_file("date,state,fips,cases,deaths", "{},Arizona,04,{},{}", "{},Utah,49,1,0"),
            ["az", "ARIZONA", "4"],
        ),
        (
            long_file(
                "date,county,state,fips,cases,deaths",
                "{},Maricopa,Arizona,4013,{},{}",
                "{},Pima,Arizona,4019,1,0",
            ),
            ["04013", "AZ-Maricopa", "Maricopa County, Arizona"],
        ),
        (
            long_file(
                "date,state,positive,death,hospitalized,hospitalizedCurrently", "{},AZ,{},{},99,"
            ),
            ["Arizona", None],
        ),
        (
            long_file(
                "iso_code,location,date,new_cases,total_cases,total_deaths",
                "CIV,Côte d'Ivoire,{},1,{},{}",
                "ITA,Italy,{},0,1,0",
            ),
            ["cote divoire", "CIV"],
        ),
    ],
    ids=["NYT states", "NYT counties", "COVID Tracking", "Our World in Data"],
)
def test_known_layouts(load, content, regions):
    for region in regions:
        counts = load(content, region)
        assert_clean(counts)
        assert "hospitalized" not in counts.table


def test_jhu_folder_sums_provinces(tmp_path):
    header = "Province/State,Country/Region,Lat,Long," + ",".join(
        f"{d.month}/{d.day}/20" for d in DATES
    )
    for name, values in (("confirmed", CASES), ("deaths", DEATHS)):
        rows = [
            f"{place},1.5,2.5," + ",".join(map(str, values))
            for place in ("North,Land", ",Land", ",Isle")
        ]
        (tmp_path / f"time_series_covid19_{name}_global.csv").write_text("\n".join([header, *rows]))
    assert_clean(br.load("Land", tmp_path), times=2)
    assert_clean(br.load("North", tmp_path))
    alone = br.load("Land", tmp_path / "time_series_covid19_deaths_global.csv").table
    assert alone.to_dict("list") == {"deaths": list(2 * DEATHS)}


def test_other_column_names_and_daily_counts(load):
    daily = pd.DataFrame(
        {"Tag": DATES, "Fälle": np.diff(CASES, prepend=0), "new_deaths": np.diff(DEATHS, prepend=0)}
    )
    assert_clean(load(daily.to_csv(index=False), columns={"date": "tag", "new_cases": "Fälle"}))


def test_ambiguous_dates_ask_and_the_option_settles_them(load):
    content = "date,cases\n01/04/2020,5\n02/04/2020,6\n03/04/2020,7\n"
    with pytest.raises(
        br.InputError, match=r"2020-04-01 \(dmy\) or 2020-01-04 \(mdy\).*date_order="
    ):
        load(content)
    assert load(content, date_order="dmy").table.index[-1] == pd.Timestamp("2020-04-03")


def test_daily_counts_called_cases_ask_and_the_option_settles_them(load):
    new = np.random.default_rng(0).poisson(50, 25)
    content = pd.DataFrame({"date": DATES, "cases": new}).to_csv(index=False)
    with pytest.raises(br.InputError, match='counts="daily"'):
        load(content)
    np.testing.assert_array_equal(load(content, counts="daily").table["cases"], new.cumsum())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        (HEADER, "no dated counts"),
        ("when,sick\n2020-04-01,3", '"date": "NAME"'),
        (CLEAN.replace("2020-03-27", "2020-03-47"), "line 4: '2020-03-47' is not a date"),
        (CLEAN.replace(",891,", ",89l,"), "line 3: '89l' is not a count"),
        (CLEAN.replace(",891,", ",891²,"), "line 3: '891²' is not a count"),
        (text(number="{:,}"), "Put quotes around"),
        (CLEAN.replace("2020-03-27", "2120-03-27"), "mistyped year"),
        (text(header=("date", "cases", "cases")), "two columns called"),
        (
            long_file("date,region,cases,deaths", "{},A,{},{}", "{},B,{},{}"),
            "several regions. Name one: A; B",
        ),
        (
            long_file("date,cases,deaths", "{},{},{}", "{},1{},{}"),
            '"region": "NAME"',
        ),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
        (b"PAR1broken", "damaged Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_files_name_the_cause(load, content, message):
    with pytest.raises(br.InputError, match=message):
        load(content)


def test_size_limit(load, monkeypatch):
    monkeypatch.setattr("bayes_reopen.data.files.sheets.MOST_BYTES", 400)
    for content in (CLEAN, gzip.compress(CLEAN.encode())):
        with pytest.raises(br.InputError, match="more than the limit"):
            load(content)
