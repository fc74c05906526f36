"""Dated policies: their files, their effects and their scenarios."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.data.files.policy_files import read_policies
from bayes_reopen.data.policies import Spell, assigned
from tests.modelling.test_own_models import SIR, N, counts, solved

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
    def from_text(content):
        (tmp_path / "p.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_policies(tmp_path / "p.csv")

    return from_text


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("0.5", "5E-01"),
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
        ("town,policy,start\nA,masks,2021-03-01\nB,masks,2021-03-09", "call that column `region`"),
        (CLEAN.replace("South", "North"), "two rows for North"),
        (CLEAN.replace("South", "Hill").replace("North", "Dale"), "Use the same names"),
    ],
)
def test_bad_policies_name_the_cause(read, content, message):
    regions = [br.Counts(name, pd.DataFrame(), "") for name in ("North", "South")]
    with pytest.raises(br.InputError, match=message):
        assigned(read(content), regions, unnamed=False)


def totals(closing=20, strength=1.0):
    def slopes(t, y):
        closed = np.clip(t - closing, 0, 1) - np.clip(t - closing - 25, 0, 1)
        new = 0.3 * np.exp(-0.6 * strength * closed - 0.2 * np.clip(t - 60, 0, 1)) * y[0] * y[1] / N
        return [-new, new - 0.2 * y[1]]

    return N - solved(slopes, [N - 600, 600], 80)[0]


@pytest.mark.slow
def test_a_closing_can_be_dropped_moved_and_resized(tmp_path):
    rows = [("schools/bars", "2021-03-21", "2021-04-15"), ("masks", "2021-04-30", None)]
    policies = pd.DataFrame(rows, columns=["policy", "start", "end"])
    fit = br.fit(
        SIR, counts(totals()), population=N, policies=policies, priors={"seeds": "LogNormal(6, 1)"}
    )
    fit = br.open_fit(br.save(fit, tmp_path), SIR)
    assert "“schools/bars” and “masks”" in fit.answer
    found = fit.estimates.loc[["schools_bars_effect", "masks_effect"], "q50"]
    np.testing.assert_allclose(found, [-0.6, -0.2], atol=0.03)
    scenarios = [
        ({"drop": "schools"}, totals(strength=0)),
        ({"move": {"schools/bars": -10}}, totals(closing=10)),
        ({"resize": {"schools/bars": 0.5}}, totals(strength=0.5)),
    ]
    for scenario, truth in scenarios:
        paths = br.counterfactual(fit, engine="ode", paths=50, **scenario).paths
        assert float(paths["cases"][1, :, -1].median()) == pytest.approx(truth[-1], rel=0.05)
    assert "exactly as many" in br.counterfactual(fit, resize={"masks": 1}, paths=50).answer
    with pytest.raises(br.InputError, match=r"no policy 'curfew'. Choose from schools/bars, masks"):
        br.counterfactual(fit, drop="curfew")


def test_the_policy_called_reopening_is_the_lever(qsir_fit):
    named, plain = (
        br.counterfactual(qsir_fit, **k) for k in ({"move": {"reopening": 7}}, {"delay": 7})
    )
    assert named.answer == plain.answer
