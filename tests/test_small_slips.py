"""Small slips by a user, and small accidents on disk, get a clear error or the right result."""

import dataclasses
import datetime as dt
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._files import require_folder, write_all, write_owned
from bayes_reopen.errors import naming_flags, option
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report.diagnostics import diagnostics_page
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.policies import policy_steps
from tests.conftest import ROOT

SAVED = ROOT / "tests" / "fixtures" / "format-1"


def test_a_delay_and_a_move_add_up():
    window = draws_in(br.open_fit(SAVED / "joint-two-series")).window
    window = dataclasses.replace(
        window, policies=tuple(k._replace(policy="masks") for k in window.policies)
    )
    steps, _ = policy_steps(Scenario(delay=14, move={"masks": 14}), window, has_lever=False)
    assert steps[0][0] == "masks 28 days later"
    _, rest = policy_steps(Scenario(delay=14, move={"reopening": 7}), window, has_lever=True)
    assert rest.delay == 21


def test_a_percentage_is_not_taken_for_a_share():
    with pytest.raises(br.InputError, match=r"would mean 5,000%\. For 50%, give 0\.5"):
        Scenario(share=50)


def test_arguments_of_the_wrong_kind_are_named():
    with pytest.raises(br.InputError, match=r"Scale: `factor` is .* Give one number"):
        br.Scale("contact_rate", "2020-06-01", np.ones(3)).counted_from(dt.date(2020, 3, 1))
    with pytest.raises(br.InputError, match=r"compare: `fits` is .* Give results of fit"):
        br.compare([object(), object()])


def test_an_option_is_spelt_for_the_interface_in_use():
    assert option("where", {"age group": "<5"}) == 'where={"age group": "<5"}'
    with naming_flags():
        assert option("where", {"age group": "<5"}) == "--where 'age group=<5'"
        assert option("repairs", False) == "--no-repairs"


def test_a_damaged_ledger_vouches_for_nothing(tmp_path):
    write_owned(tmp_path, {"a.csv": b"1"})
    (tmp_path / ".bayes-reopen-files").write_bytes(b"\xff\xfe\x00")
    with pytest.raises(br.InputError, match="left alone"):
        write_owned(tmp_path, {"a.csv": b"2"})
    assert write_owned(tmp_path, {"b.csv": b"2"})[0].read_bytes() == b"2"


def test_a_name_that_is_too_long_is_refused_before_the_work(tmp_path):
    for folder in (tmp_path / ("x" * 300), tmp_path / "new" / ("x" * 300)):
        with pytest.raises(br.InputError, match="too long"):
            require_folder(folder)


def test_a_read_only_folder_is_found_out_before_the_work(command, monkeypatch):
    monkeypatch.setattr(
        os, "access", lambda path, mode, **_: not (mode & os.W_OK and SAVED in Path(path).parents)
    )
    monkeypatch.setattr("bayes_reopen._api.asking.counterfactual", pytest.fail)
    status, _, errors = command("counterfactual", SAVED / "joint-two-series")
    assert status == 2 and "not a writable folder" in errors


def test_what_a_killed_writer_left_is_removed_by_the_next(tmp_path):
    code = (
        "import os, pathlib, sys; from bayes_reopen._files import write_all; "
        "os.fsync = lambda _: os._exit(9); write_all({pathlib.Path(sys.argv[1]): b'1'})"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"], cwd=ROOT)
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
    write_all({tmp_path / "a.csv": b"2"})
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_the_mpox_preset_says_which_clade_it_is_of():
    dates = pd.date_range("2024-01-06", periods=12, freq="7D")
    counts = br.load(data=pd.DataFrame({"date": dates, "new_cases": 80 + np.arange(12) % 5}))
    assert "clade IIb" in prepare("joint", counts, None, {"disease": "mpox"})[1].warnings[0]


def test_the_diagnostics_of_an_old_fit_have_a_legend_and_pareto_k():
    blocks = {block.title: block for block in diagnostics_page(br.open_fit(SAVED / "qsir")).blocks}
    legend = blocks["Effective sample size"].figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Bulk", "Tail"]
    assert all(tick % 1 == 0 for tick in blocks["Energy"].figure.axes[0].get_yticks())
    assert blocks["LOO-PIT"].figure.get_supxlabel().startswith("Pareto k is at most")
