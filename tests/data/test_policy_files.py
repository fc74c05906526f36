"""Files of policies: each gives the right spells, or a refusal whose advice works."""

import datetime as dt
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.data.files.policy_files import read_policies, read_policy_file
from bayes_reopen.data.policies import Spell, assigned
from bayes_reopen.report.charts.layout import figure_of
from bayes_reopen.report.policy_timeline import policy_timeline
from tests.conftest import ROOT

CASES = ROOT / "tests" / "fixtures" / "hard-files"
CLEAN = """region,policy,start,end,value
North,masks,2021-03-21,2021-04-15,0.5
South,masks,2021-03-25,,
"""
SPELLS = [
    Spell("North", "masks", dt.date(2021, 3, 21), dt.date(2021, 4, 15), 0.5),
    Spell("South", "masks", dt.date(2021, 3, 25)),
]


@pytest.fixture
def read(tmp_path):
    def from_text(content, reader=read_policies):
        (tmp_path / "p.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "p.csv")

    return from_text


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("0.5", "5E-01"),
        CLEAN.replace("0.5", "０．５"),
        CLEAN.replace(",", ";").replace("0.5", "0,5").replace("\n", "\r\n"),
        "Measures\n\n"
        + CLEAN.replace("start,end", " Start date , END")
        + ",,\nSource: the council\n",
        CLEAN.replace("2021-03-21", "21/03/2021")
        .replace("2021-04-15", "15 April 2021")
        .replace("0.5", "50%"),
        CLEAN.replace("South,masks", "South,Masks") + "East,masks,never,,\n" + CLEAN,
    ],
)
def test_any_way_of_saving_gives_the_same_policies(read, content):
    assert read(content) == SPELLS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,cases\n2021-03-01,4", "region,policy,start"),
        (CLEAN.replace("03-25", "13-25"), "line 3: the start, '2021-13-25', is not a date"),
        (CLEAN.replace("04-15", "03-15"), "line 2: masks ends on 2021-03-15"),
        (CLEAN.replace("0.5", "half"), "line 2: the value 'half'"),
        (CLEAN.replace("0.5", "0,5"), "line 2 has 6 cells"),
        (CLEAN.replace("South", ""), "line 3: the region has no name"),
        (CLEAN.replace("South", "Soutth"), "'Soutth'.*mean 'South'"),
        ("policy,start\nmasks,2021-03-01\nmasks,2021-03-09", "starts twice and never ends"),
        ("town,policy,start\nA,masks,2021-03-01\nB,masks,2021-03-09", '"policy_region": "town"'),
        (
            "state,county,policy,start\nS,A,masks,2021-03-01\nS,B,masks,2021-03-09",
            '"policy_region": "county"',
        ),
        (
            "policy,start,notes\nmasks,2021-03-01,shops\nmasks,2021-03-09,no longer",
            "'notes' might indicate",
        ),
        (
            "region,policy,start,end,active\nNorth,masks,2021-03-01,2021-04-01,No",
            "'active' might indicate",
        ),
        ("date,masks\n2021-03-01,1\n2021-03-02,1\n2021-03-03,", "line 4: masks has no level"),
        ("region,policy,start,value\nNorth,masks,2021-03-01,0", "No policy is ever in force"),
        (CLEAN.replace("South", "North"), "two rows for North"),
        (CLEAN.replace("South", "Hill").replace("North", "Dale"), "Use the same names"),
    ],
)
def test_bad_policies_name_the_cause(read, content, message):
    regions = [br.Counts(name, pd.DataFrame(), "") for name in ("North", "South")]
    with pytest.raises(br.InputError, match=message):
        assigned(read(content, read_policy_file), regions)


def named(*regions):
    return [br.Counts(name, pd.DataFrame(), "") for name in regions]


def spell(region, policy, start, end=None):
    return Spell(region, policy, pd.Timestamp(start).date(), end and pd.Timestamp(end).date())


def test_a_status_ends_a_spell_and_a_policy_that_was_not_implemented_has_none():
    file = read_policy_file(CASES / "policy_status_ignored.csv")
    assert file.spells == (spell("Norland", "schools closed", "2020-03-16", "2020-05-11"),)
    assert file.regions == ("Norland", "Sudmark")
    assert file.account.columns["status"] == "level"


def test_open_is_in_force_for_a_policy_that_is_an_opening(read):
    content = "policy,date,status\nbars reopened,2020-05-01,open\nbars reopened,2020-07-01,closed"
    assert read(content) == [spell("", "bars reopened", "2020-05-01", "2020-07-01")]


def test_the_command_prints_the_spells_and_its_advice_works(command):
    file = CASES / "policy_header_unnamed.csv"
    status, _, errors = command("data", "--policies", file)
    assert status == 2 and "--column policy=Response_measure" in errors
    status, output, errors = command(
        "data", "--policies", file, "--column", "policy=Response_measure"
    )
    assert output.splitlines() == [
        "region,policy,start,end,value",
        "Norland,SchoolsShut,2020-03-16,2020-05-11,1.0",
        "Norland,MasksIndoors,2020-07-01,,1.0",
    ]
    assert status == 0 and "2 rows: 2 used" in errors and "Response_measure: policy" in errors


def test_a_fault_stops_only_a_fit_that_uses_its_rows(read):
    file = read_policy_file(CASES / "policy_other_row_refuses.csv")
    assert assigned(file, named("Italy")) == [spell("Italy", "schools", "2020-03-10", "2020-06-15")]
    assert file.account.rows == {"used": 1, "that could not be read": 1}
    with pytest.raises(br.InputError, match="line 3: bars ends on 2020-03-14"):
        assigned(file, named("Italy", "Sudmark"))
    assert len(assigned(file, named("Italy", "Sudmark"), ["schools"])) == 1


def test_a_column_that_counts_the_time_is_no_policy():
    table = pd.DataFrame({"date": pd.date_range("2023-10-07", periods=20, freq="7D")})
    table = table.assign(masks=["No"] * 5 + ["Yes"] * 15, week=range(1, 21))
    file = read_policy_file(table)
    assert file.spells == (spell("", "masks", "2023-11-11"),)
    assert file.account.columns["week"] == "not used"
    with pytest.raises(br.InputError, match="'t' changes on most rows"):
        read_policies(table.rename(columns={"week": "t"}))


def panel(*regions):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2023-10-07", periods=20, freq="7D")
    new = {name: rng.poisson(200, 20) for name in regions}
    return pd.DataFrame(new, dates).melt(
        var_name="region", value_name="new_cases", ignore_index=False
    )


def window_with(policies, regions=()):
    counts = br.load_set(regions, panel("North", "South", "East"))
    table = pd.read_csv(io.StringIO("region,policy,start\n" + policies))
    return prepare("joint", counts, None, {"policies": table})[1]


def test_a_name_that_matches_nothing_never_makes_a_silent_control():
    with pytest.raises(br.InputError, match=r"name 'Upland', which the counts lack.*North; East"):
        window_with("Upland,masks,2023-11-10\nSouth,masks,2023-11-30")
    listing_all = (
        "Upland,masks,2023-11-10\nSouth,masks,2023-11-30\nNorth,masks,never\nEast,masks,never"
    )
    with pytest.warns(UserWarning, match="policies of Upland are not used"):
        window = window_with(listing_all)
    assert "policies of Upland are not used" in window.warnings[0]
    assert window.policy_account.rows == {"used": 2, "for a policy that never started": 2}


@pytest.mark.filterwarnings("ignore:The policies of")
def test_a_region_that_was_merely_not_chosen_is_no_slip():
    window = window_with("North,masks,2023-11-10\nSouth,masks,2023-11-30", ["South", "East"])
    assert window.policies == (spell("South", "masks", "2023-11-30"),)


SPELLINGS = [("1", "0"), ("Yes", "No"), ("TRUE", "FALSE"), ("on", "off"), ("imposed", "lifted")]
SPELLINGS += [
    ("closed", "open"),
    ("x", "o"),
    ("1", "NA"),
    ("1", ""),
    ("100%", "0%"),
    ("ja", "nein"),
]
HEADERS = ["value", "in_force", "status", "active", "state_of_play", "stufe", "on", "flag"]


@pytest.mark.parametrize("seed", range(150))
def test_random_policies_give_the_same_spells_or_a_refusal(seed, tmp_path):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2021-01-04", periods=16, freq="7D").date
    on, off = SPELLINGS[rng.integers(len(SPELLINGS))]
    header = rng.choice(HEADERS)
    layout = rng.choice(["spells", "changes", "calendar", "columns"])
    if layout in ("spells", "changes") and off in ("", "NA"):
        off = "0"  # in these layouts, a row without a level is documented as fully in force
    truth, rows = set(), []
    for region in ("Hill", "Dale", "Fen"):
        for policy in ("masks", "schools"):
            changes = np.sort(
                rng.choice(np.arange(1, 16), rng.integers(region == "Hill", 5), False)
            )
            is_on = np.searchsorted(changes, np.arange(16), "right") % 2 == 1
            edges = [*dates[changes], None]
            spells = [Spell(region, policy, *edges[k : k + 2]) for k in range(0, len(changes), 2)]
            truth.update(spells)
            if layout == "spells":
                rows += [(region, policy, k.start, k.end, on) for k in spells]
                rows += [] if spells else [(region, policy, dates[3], None, off)]
            else:
                weeks = [0, *changes] if layout == "changes" else range(16)
                rows += [(region, policy, dates[k], None, on if is_on[k] else off) for k in weeks]
    table = pd.DataFrame(rows, columns=["region", "policy", "start", "end", header])
    if layout != "spells":
        table = table.drop(columns="end").rename(columns={"start": "date"})
    if layout == "columns":
        table = table.pivot(index=["region", "date"], columns="policy", values=header).reset_index()
    table.sample(frac=1, random_state=seed).to_csv(tmp_path / "p.csv", index=False)

    is_legible = off not in ("", "NA", "o")
    try:
        spells = read_policies(tmp_path / "p.csv")
    except br.InputError as refusal:
        advice = re.search(r'policy_columns=(\{"level".*?\})', str(refusal))
        assert advice or not is_legible, refusal
        if not is_legible:
            return
        spells = read_policies(tmp_path / "p.csv", json.loads(advice[1]))
    # A column with blanks alone for zeros is read rightly as long as the policy is never lifted.
    assert set(spells) == truth


def test_the_timeline_has_a_bar_for_each_spell_and_a_row_for_each_region():
    first, last = dt.date(2021, 3, 1), dt.date(2021, 5, 1)
    (ax,) = figure_of(policy_timeline(SPELLS, ["East", "South", "North"], first, last)).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["North", "South", "East"]
    bars = [path.get_extents().intervalx for row in ax.collections for path in row.get_paths()]
    np.testing.assert_array_equal(bars, [date2num([k.start, k.end or last]) for k in SPELLS])
