import importlib.metadata
import re
import shutil
import threading
from types import SimpleNamespace

import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.studies import cluster, workers
from bayes_reopen.studies.studyfile import read_study
from tests.conftest import ROOT, SEIR


@pytest.fixture
def study(tmp_path, outbreak):
    towns = [
        (outbreak.counts.table * size).astype(int).assign(region=name)
        for name, size in (("North", 1), ("=1+1", 2))
    ]
    pd.concat(towns).to_csv(tmp_path / "towns.csv")
    return shutil.copy(ROOT / "tests" / "fixtures" / "study-format-1.toml", tmp_path / "study.toml")


def test_format_1_runs_and_a_failure_stops_nothing_else(study, tmp_path):
    table = br.run_study(study, tmp_path / "out", workers=1)
    status = table.groupby("region")["status"].first()
    assert status["Nowhere"] == "failed"
    assert "failed" not in (status["North"], status["=1+1"])
    effect = table[(table["scenario"] == "fewer contacts") & (table["estimate"] == "cases_averted")]
    assert list(effect["q05"] > 0) == [True, True]
    assert (
        br.open_fit(tmp_path / "out" / "towns" / "north").summary["priors"]["susceptible_share"]
        == "1"
    )
    assert ",'=1+1," in (tmp_path / "out" / "estimates.csv").read_text()
    assert "no region &#39;Nowhere&#39;" in (tmp_path / "out" / "index.html").read_text()


def test_a_rerun_redoes_only_what_changed(study, tmp_path, monkeypatch):
    ran, real = [], workers.run_job
    monkeypatch.setattr(workers, "run_job", lambda job: ran.append(job.window.region) or real(job))

    def rerun():
        ran.clear()
        br.run_study(study, tmp_path / "out", workers=1)
        return ran

    assert rerun() == ["North", "=1+1"]
    assert rerun() == []
    study.write_text(study.read_text().replace("2020-07-07", "2020-07-08"))
    assert rerun() == ["=1+1"]
    (tmp_path / "out" / "towns" / "north" / "posterior.nc").write_bytes(b"cut short")
    assert rerun() == ["North"]


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_numbers(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    here = br.run_study(study, tmp_path / "a", workers=1)
    pd.testing.assert_frame_equal(br.run_study(study, tmp_path / "b", workers=2), here)
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster:
        pd.testing.assert_frame_equal(
            br.run_study(study, tmp_path / "c", scheduler=cluster.scheduler_address), here
        )


def test_a_users_model_travels_with_the_job(outbreak_file, tmp_path):
    lines = [
        "[[fit]]",
        f"model = '{SEIR}'",
        f"data = '{outbreak_file}'",
        "reopen = 2020-05-15",
        "method = 'svi'",
    ]
    (tmp_path / "s.toml").write_text("\n".join(lines))
    table = br.run_study(tmp_path / "s.toml", tmp_path / "out").set_index("estimate")
    assert table.loc["reopening_factor", "q05"] > 1
    assert 'href="seir-svi/data/report.html"' in (tmp_path / "out" / "index.html").read_text()
    assert (tmp_path / "out" / "seir-svi" / "data" / "report.html").is_file()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "Upgrade"),
        ("seed = 3", "sede = 3", "Did you mean 'seed'"),
        ("seed = 3", "seed = true", "Give a whole number"),
        ("seed = 3", "seed = ", "not valid"),
        ('"sir"', '"sri"', "no model 'sri'"),
        ("recovery_rate =", "gamma =", "no parameter 'gamma'"),
        ('"Nowhere"', '"North"', "twice"),
        ('"Nowhere"', "4013", "in quotes"),
        ("scale = 0.9", "delay = 7", "no .*delay.* scenario"),
        ("end = 2020-07-07", 'end = "July"', "YYYY-MM-DD"),
    ],
)
def test_a_bad_study_is_refused_whole(study, old, new, message):
    study.write_text(study.read_text().replace(old, new))
    with pytest.raises(br.InputError, match=message):
        read_study(study)


def test_the_papers_studies_are_valid(public_data):
    sizes = {path.stem: len(read_study(path)[1]) for path in (ROOT / "inference").glob("*.toml")}
    assert sizes.keys() == {"qsir", "sirsdl", "new-york", "reopening", "uncertainty"}
    assert sizes["qsir"] >= 2 * 12
    assert sizes["sirsdl"] == 24 + 1 + 2 * 4  # the counties, New York City, and the lockdown models


def test_all_counties_of_a_state(public_data, tmp_path):
    (tmp_path / "s.toml").write_text('[[fit]]\nmodel = "sirsdl"\ncounties_of = "az"\n')
    assert len(read_study(tmp_path / "s.toml")[1]) == 15


@pytest.mark.study
def test_nuts_takes_over_where_svi_fails(study, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_reopen.sampling.svi_check.MOST_SHIFT", 1e-3)
    text = re.sub(r"(?m)^method = .*$", "", study.read_text())
    study.write_text('method = "svi"\nfallback = true\nbudget = 0.05\n' + text)
    table = br.run_study(study, tmp_path / "out", workers=1)
    assert set(table["method"].dropna()) == {"nuts"}


def test_windows_gets_at_most_61_processes(monkeypatch):
    def pool(count, *_):
        raise RuntimeError(count)

    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(RuntimeError, match=r"^61$"):
        next(workers.in_processes([], 128))


@pytest.fixture
def loopback():
    """A real scheduler and a worker, in this process."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(1, 1, processes=False, **options) as running:
        yield running


def test_a_cluster_of_another_version_is_refused(study, tmp_path, loopback, monkeypatch):
    real, here = importlib.metadata.distribution, threading.current_thread()

    def installed(name):  # the scheduler and the worker answer from other threads
        is_theirs = name == "bayes-reopen" and threading.current_thread() is not here
        return SimpleNamespace(version="0.0.1") if is_theirs else real(name)

    monkeypatch.setattr(importlib.metadata, "distribution", installed)
    with pytest.raises(br.InputError, match=r"127.0.0.1.* has bayes-reopen 0.0.1. Install"):
        br.run_study(study, tmp_path / "out", scheduler=loopback.scheduler_address)
    assert "different copy" in cluster._run_on_worker(None, "another digest").record["error"]


def test_a_lost_scheduler_leaves_an_index_and_a_rerun_resumes(
    study, tmp_path, loopback, monkeypatch
):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    real, calls, lost = cluster.run_job, [], threading.Event()

    def second_waits(job):
        calls.append(job)
        return real(job) if len(calls) == 1 else lost.wait(30)

    def lose(stage, done, total):
        if stage == "Fitting regions" and done == 1:
            loopback.sync(loopback.scheduler.close)
            lost.set()

    monkeypatch.setattr(cluster, "run_job", second_waits)
    with pytest.raises(br.InputError, match=r"was lost, with 1 of 3 fits to go.*To resume"):
        br.run_study(study, tmp_path / "out", scheduler=loopback.scheduler_address, progress=lose)
    loopback.shutdown_scheduler = False  # or closing waits 30 seconds for it
    assert "Not run" in (tmp_path / "out" / "index.html").read_text()
    ran = []
    monkeypatch.setattr(workers, "run_job", lambda job: ran.append(job) or real(job))
    br.run_study(study, tmp_path / "out", workers=1)
    assert len(ran) == 1
