import errno
import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import bayes_reopen as br
from bayes_reopen._files import csv_text, slug, write_owned
from tests.conftest import ROOT

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
ANSWERS = json.loads((FORMAT_1 / "answers.json").read_text())


@pytest.fixture
def saved(qsir_fit, tmp_path):
    return br.save(qsir_fit, tmp_path / "fit", report=False)


def contents(folder):
    return {
        path.name: path.read_bytes()
        for path in folder.iterdir()
        if not path.name.endswith(".partial")
    }


def test_a_saved_fit_gives_the_same_answers(qsir_fit, saved):
    opened = br.open_fit(saved)
    assert opened.summary == qsir_fit.summary == json.loads((saved / "summary.json").read_text())
    assert opened.inference_data.equals(qsir_fit.inference_data)
    assert opened.posterior["date"][0] == np.datetime64("2020-03-27")
    again = br.counterfactual(opened).estimates.loc["cases_averted_pct"]
    np.testing.assert_allclose(again, qsir_fit.estimates.loc["cases_averted_pct"])


def test_results_cannot_be_changed(qsir_fit):
    qsir_fit.posterior["contact_rate"].values[:] = 0
    qsir_fit.summary["converged"] = False
    assert qsir_fit.converged
    assert qsir_fit.posterior["contact_rate"].min() > 0


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.slow
def test_format_1_answers_as_it_did(name, seir):
    """Simulated data, fitted, saved and asked by release 0.1, or for `joint` by 0.2 and 0.3."""
    fit = br.open_fit(FORMAT_1 / name, seir if name == "seir" else None)
    assert fit.summary == json.loads((FORMAT_1 / name / "summary.json").read_text())
    for case in ANSWERS[name]:
        found = br.counterfactual(fit, **case["ask"]).estimates.to_dict("index")
        assert found.keys() == case["estimates"].keys()
        for key, expected in case["estimates"].items():
            assert found[key] == pytest.approx(expected, rel=1e-6)


def test_format_1_opens_whole():
    fit = br.open_fit(FORMAT_1 / "qsir")
    assert {"posterior", "prior", "sample_stats", "log_likelihood", "posterior_predictive"} <= set(
        fit.inference_data.children
    )
    # The fitted curve is rebuilt from the saved parameters, so a change of meaning shows here.
    rebuilt = br.counterfactual(fit, engine="ode", paths=40).paths["cases"].sel(arm="factual")
    np.testing.assert_allclose(
        rebuilt, fit.posterior["cases"].to_numpy().reshape(40, -1), rtol=1e-4
    )


def test_a_full_disk_leaves_the_earlier_result(seir_fit, saved, monkeypatch):
    before, calls = contents(saved), []

    def full(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(br.InputError, match="No space left"):
        br.save(seir_fit, saved, report=False)
    assert contents(saved) == before
    assert len(list(saved.iterdir())) == 2


def test_a_kill_leaves_the_earlier_result(saved):
    before = contents(saved)
    script = (
        "import os, sys, pathlib; from bayes_reopen._files import write_all; os.fsync = lambda "
        "_: os._exit(9); "
        "write_all({path: b'new' for path in pathlib.Path(sys.argv[1]).iterdir()})"
    )
    assert subprocess.run([sys.executable, "-c", script, saved]).returncode == 9
    assert contents(saved) == before


@pytest.mark.parametrize("name", ["posterior.nc", "summary.json", "report.html"])
def test_other_peoples_files_are_left_alone(qsir_fit, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(br.InputError, match="not written by bayes-reopen"):
        br.save(qsir_fit, tmp_path, report=False)
    assert contents(tmp_path) == {name: b"mine"}


def test_edited_tables_are_left_alone(tmp_path):
    write_owned(tmp_path, {"a.csv": b"1"})
    write_owned(tmp_path, {"a.csv": b"2"})
    (tmp_path / "a.csv").write_bytes(b"2, and my notes")
    with pytest.raises(br.InputError, match="edited since"):
        write_owned(tmp_path, {"a.csv": b"3"})


@pytest.mark.parametrize("damage", ["truncated", "overwritten in the middle", "empty"])
def test_a_corrupt_fit_says_so(saved, damage):
    content = (saved / "posterior.nc").read_bytes()
    # The file's own middle may be padding, which nothing reads.
    with h5py.File(saved / "posterior.nc") as file:
        chunk = file["posterior/cases"].id.get_chunk_info(0)
    half = chunk.byte_offset + chunk.size // 2
    damaged = {"truncated": content[:half], "empty": b""}.get(
        damage, content[:half] + b"x" * 99 + content[half + 99 :]
    )
    (saved / "posterior.nc").write_bytes(damaged)
    with pytest.raises(br.InputError, match="corrupt"):
        br.open_fit(saved)


def test_a_later_format_says_so(saved):
    with h5py.File(saved / "posterior.nc", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(br.InputError, match=r"format 3.*Upgrade"):
        br.open_fit(saved)


def test_opening_runs_no_code_that_the_file_names(saved, tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with h5py.File(saved / "posterior.nc", "r+") as file:
        file.attrs["summary"] = json.dumps(
            json.loads(file.attrs["summary"]) | {"model": f"{tmp_path}/trap.py:x"}
        )
    with pytest.raises(br.InputError, match="holds no code"):
        br.counterfactual(br.open_fit(saved))
    assert not (tmp_path / "ran").exists()


def test_changed_priors_are_used_and_come_back(seir, outbreak, tmp_path):
    fit = br.fit(
        seir,
        outbreak.counts,
        reopen=outbreak.reopen,
        method="svi",
        priors={"reopening_factor": 1, "early_excess": 0},
    )
    opened = br.open_fit(br.save(fit, tmp_path, report=False), seir)
    assert "reopening_factor" not in br.check(opened).prior_sensitivity
    assert fit.estimates.loc["cases_averted", "q95"] == 0


def test_names_stay_text_in_paths_and_csv():
    import pandas as pd

    names = ["../x", "x", "<script>", "=1+1", "-2", "CON", "北京", "上海", "a" * 300]
    slugs = [slug(name) for name in names]
    assert len(set(slugs)) == len(names)
    assert all(
        name.replace("-", "").isalnum() and name.isascii() and len(name) < 80 for name in slugs
    )
    assert (
        csv_text(pd.DataFrame({"region": ["=1+1", "-2"], "n": [-2, 1]}))
        == "region,n\n'=1+1,-2\n'-2,1\n"
    )
