"""The joint model, and each command about many regions, on a simulated panel."""

import json

import pandas as pd
import pytest

import bayes_reopen as br
from scripts.renewal import panel

EFFECT = 0.03  # of reopening, on daily growth


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    counts, policies = panel(0, EFFECT, n_regions=6, n_days=120)
    counts.to_csv(folder / "counts.csv", index=False)
    policies.to_csv(folder / "policies.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def saved(files):
    regions = br.load_set(data=files / "counts.csv")
    fit = br.fit("joint", regions, policies=files / "policies.csv", method="laplace", draws=100)
    return br.save(fit, files / "fit", report=False)


def data_options(files):
    return "--data", files / "counts.csv", "--policies", files / "policies.csv"


def test_the_fit_finds_the_known_effect(saved):
    effect = br.open_fit(saved).estimates.loc["growth_effect[reopening]"]
    assert effect["q05"] < EFFECT < effect["q95"]


@pytest.mark.parametrize(
    ("arguments", "page", "heading"),
    [
        (["report"], "report.html", "Assumptions"),
        (["diagnose"], "diagnostics.html", "diagnostics"),
        (["scenarios", "--paths", "20"], "scenarios.html", "standard scenarios"),
        (["explore", "--paths", "20"], "explore.html", "Plotly"),
        (["check", "--simulations", "10"], "check.html", "rank"),
        (["placebo", "--count", "2"], "placebo.html", "did not happen"),
        (["robustness"], "robustness.html", "feedback"),
        (["plan", "--cap", "cases=1e7", "--until", "2020-08-10"], "plan.html", "schedule"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_each_question_writes_its_page(saved, command, arguments, page, heading):
    name, *options = arguments
    status, _, errors = command(name, saved, *options)
    assert status == 0, errors
    assert heading in (saved / page).read_text()


def test_a_model_with_the_policy_is_compared_with_one_without(saved, files, command, tmp_path):
    fixed = ("--prior", "reopening_effect=0", "--method", "laplace", "--draws", "100")
    command("fit", "joint", *data_options(files), *fixed, "--out", tmp_path / "none")
    status, output, errors = command("compare", saved, tmp_path / "none")
    assert status == 0, errors
    assert "none" in output


def test_power_plants_each_ratio(files, command, tmp_path):
    options = ("--ratio", "0.5", "--simulations", "5", "--out", tmp_path)
    status, _, errors = command("power", *data_options(files), *options)
    assert status == 0, errors
    assert len(pd.read_csv(tmp_path / "power-trials.csv")) >= 5


def test_a_backtest_scores_every_region(files, command, tmp_path):
    options = ("--data", files / "counts.csv", "--cutoff", "2020-06-13", "--out", tmp_path)
    status, _, errors = command("backtest", "joint", *options)
    assert status == 0, errors
    assert pd.read_csv(tmp_path / "backtest-forecasts.csv")["region"].nunique() == 6


def test_a_study_fits_its_regions(files, command, tmp_path):
    study = files / "study.toml"
    study.write_text(
        'format_version = 1\n[[fit]]\nmodel = "joint"\nmethod = "laplace"\nreport = false\n'
        'data = "counts.csv"\npolicies = "policies.csv"\n'
    )
    status, _, errors = command("run", study, "--workers", "1", "--out", tmp_path)
    assert status == 0, errors
    (summary,) = tmp_path.rglob("summary.json")
    assert len(json.loads(summary.read_text())["regions"]) == 6
