"""Faults around a fit that would otherwise be silent, or would cost the user its result."""

import dataclasses
import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import requests

import bayes_reopen as br
from bayes_reopen import _cache
from bayes_reopen._api.preparing import prepare
from bayes_reopen._jax import compiled, runtime
from bayes_reopen.checks import before_after as placebos
from bayes_reopen.cli import fitting
from bayes_reopen.data import download
from bayes_reopen.dynamics.values import Values
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.results.fit import draws_in
from bayes_reopen.studies.jobs import _model, make_job
from bayes_reopen.studies.studyfile import read_study
from tests.conftest import ROOT


def test_a_model_that_has_changed_is_solved_anew(seir, outbreak, seir_fit):
    read, params = {"factor": 1.0}, draws_in(seir_fit).take(2).params
    rates = {"contact_rate": lambda day, p: read["factor"] * p.lockdown_rate}
    own = dataclasses.replace(seir, network=dataclasses.replace(seir.network, rates=rates))

    def prepared():
        return prepare(own, outbreak.counts, {"onset_rate": 0.3}, {"reopen": outbreak.reopen})

    def total():
        model, window = prepared()
        return Draws(model, window, constants_of(model, window), params).curves["cases"][0, -1]

    assert prepared()[0] == prepared()[0]
    first, read["factor"] = total(), 1.2
    assert total() > 1.5 * first
    own.priors["recovery_rate"] = 0.4
    assert prepared()[0].priors["recovery_rate"] == 0.4


def test_a_study_sees_the_files_beside_its_model(tmp_path, outbreak_file):
    code = (ROOT / "examples" / "seir.py").read_text().replace("-day / 10", "-day / DAYS")
    code += "from pathlib import Path\nDAYS = float(Path(__file__).with_name('days').read_text())\n"
    (tmp_path / "own.py").write_text(code)
    study = f'[[fit]]\nmodel = "own.py:seir"\ndata = "{outbreak_file}"\nreopen = 2020-05-15\n'
    (tmp_path / "study.toml").write_text(study)
    jobs = []
    for days in ("10", "10", "12"):
        (tmp_path / "days").write_text(days)
        jobs.append(make_job(read_study(tmp_path / "study.toml")[1][0]))
    assert jobs[0].fingerprint == jobs[1].fingerprint != jobs[2].fingerprint
    model = _model(jobs[2].model, jobs[2].code, jobs[2].file, jobs[2].computes)
    assert model.network.rates["contact_rate"].__globals__["DAYS"] == 12


def test_32_bit_floats_are_refused(seir, outbreak):
    with jax.enable_x64(False), pytest.raises(br.InputError, match="jax_enable_x64"):
        br.fit(seir, outbreak.counts, reopen=outbreak.reopen)


def test_a_kept_program_that_fails_is_replaced():
    wrong = jax.jit(abs).lower(np.float32(0)).compile()
    assert compiled._Replaceable(wrong, lambda: jax.jit(abs))(np.float64(-2)) == 2


def test_only_network_weights_escape_the_diagnostics(qsir_fit):
    draws = draws_in(qsir_fit).take(20)
    exempt = draws.params.keys() - Quantities(draws, 0).monitored.keys()
    assert "cases_weekdays" in draws.params
    assert exempt == {"hidden_weights", "hidden_bias", "output_weights", "output_bias"}


def test_a_placebo_that_fails_its_checks_is_counted_apart(seir_fit, monkeypatch):
    real = Quantities(draws_in(seir_fit).take(50), 0)
    faults = iter([["RK4 is not enough"], [], []] * 9)

    class Outcome:
        def __init__(self, *_):
            self.quantities, self.faults = real, next(faults)
            self.diagnostics = {"max_rhat": 1.0, "divergences": 0}

    monkeypatch.setattr(placebos, "run", Outcome)
    result = br.placebo(seir_fit, 3)
    failed = result.table[result.table["not_run"].str.contains("RK4 is not enough")]
    assert len(failed) and failed["q50"].isna().all()
    assert "failed their checks, and do not count" in result.answer


def test_no_parameter_is_dropped_for_its_name(seir_fit):
    draws = draws_in(seir_fit)
    fit = br.Fit(seir_fit._tree, None)
    params = draws.params | {"contact_bias": np.ones(len(draws))}
    fit.__dict__["_draws"] = dataclasses.replace(draws, params=params)
    with pytest.raises(br.InputError, match=r"Choose from .*contact_bias"):
        br.sensitivity(fit, ["nothing"])


def test_the_tables_of_a_check_are_copies(seir_fit):
    first = br.check(seir_fit)
    first.date_sensitivity.iloc[:], first.prior_sensitivity.iloc[:] = -7.0, -7.0
    second = br.check(seir_fit)
    assert (second.date_sensitivity != -7).all(axis=None) and (second.prior_sensitivity >= 0).all()


def test_a_fit_is_saved_whatever_happens_to_printing(qsir_fit, tmp_path, monkeypatch):
    narrow = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", narrow)
    fitting.say("η −1")
    assert narrow.buffer.getvalue() == b"? -1\n"
    monkeypatch.setattr(fitting, "show", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fitting._print_and_save(qsir_fit, tmp_path)
    assert br.open_fit(tmp_path).answer == qsir_fit.answer


def test_a_backtest_on_too_few_days_is_refused_before_fitting(seir, outbreak, monkeypatch):
    monkeypatch.setattr("bayes_reopen.fitting.compartmental.CompartmentalKind.infer", None)
    with pytest.raises(br.InputError, match="baseline needs 15"):
        br.backtest(seir, outbreak.counts, ["2020-04-08"])


def test_a_rate_may_ask_for_a_default():
    assert getattr(Values({"a": 1}), "x", 0) == 0


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (requests.exceptions.SSLError(), "certificate is not trusted"),
        (requests.exceptions.InvalidSchema("Missing dependencies for SOCKS support."), "SOCKS"),
        (OSError("Could not find a suitable TLS CA certificate bundle"), "certificate bundle"),
    ],
)
def test_a_failed_download_gives_its_real_cause(error, cause, monkeypatch, tmp_path):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(requests, "get", fail)
    monkeypatch.setattr(download, "PAUSE_SECONDS", 0)
    with pytest.raises(br.InputError, match=cause):
        download.fetch("https://127.0.0.1:1/a", "0", tmp_path / "a")


def test_several_devices_as_the_manual_says():
    code = "import jax, bayes_reopen; jax.config.update('jax_num_cpu_devices', 4); "
    run = subprocess.run(
        [sys.executable, "-c", code + "print(jax.device_count())"], capture_output=True
    )
    assert run.stdout.strip() == b"4"


def test_a_full_disk_leaves_nothing_and_makes_room(tmp_path, monkeypatch):
    def full(path, _):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("BAYES_REOPEN_CACHE", str(tmp_path))
    _cache.store("a", 1)
    monkeypatch.setattr(Path, "write_bytes", full)
    _cache.store("b", 2)
    assert not list((tmp_path / "compiled").iterdir())


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX modes")
@pytest.mark.parametrize("shared", ["folder", "entry"])
def test_programs_are_loaded_only_where_the_user_alone_can_write(tmp_path, monkeypatch, shared):
    monkeypatch.setenv("BAYES_REOPEN_CACHE", str(tmp_path))
    _cache.store("a", 1)
    assert _cache.fetch("a") == 1
    entry = _cache._path("a")
    (entry.parent if shared == "folder" else entry).chmod(0o777)
    assert _cache.fetch("a") is None
    _cache.store("b", 2)
    assert _cache._path("b").exists() == (shared == "entry")


def test_no_process_of_ours_imports_from_the_working_folder(tmp_path, monkeypatch):
    from bayes_reopen.studies.workers import _safe_path

    (tmp_path / "platform.py").write_text("open('imported', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYES_REOPEN_CACHE", str(tmp_path))
    assert runtime.known_flags({"xla_cpu_multi_thread_eigen": "false"})
    with _safe_path():
        subprocess.run([sys.executable, "-c", "import platform"], check=True)
    assert not (tmp_path / "imported").exists() and "PYTHONSAFEPATH" not in os.environ
