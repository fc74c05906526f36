"""Each compartmental model once, and each command about one region, on a simulated outbreak."""

import json

import pandas as pd
import pytest
import typer

import bayes_reopen as br
from bayes_reopen.catalogue.lookup import _entries
from bayes_reopen.cli.main import app, main
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.raises(SystemExit) as stop:
        main(["demo", "--out", str(folder)])
    assert not stop.value.code
    return folder


def test_the_tour_has_every_command_and_model():
    tour = "".join(file.read_text() for file in (ROOT / "tests" / "tour").glob("*.py"))
    names = [*typer.main.get_command(app).commands, *_entries()]
    assert [name for name in names if f'"{name}"' not in tour] == []


def test_the_demo_finds_its_known_effect(demo):
    summary = json.loads((demo / "summary.json").read_text())
    estimate = summary["estimates"]["cases_averted_pct"]
    assert summary["converged"]
    assert estimate["q05"] < summary["truth"]["cases_averted_pct"] < estimate["q95"]


def test_a_later_reopening_gives_fewer_cases(demo, command):
    status, output, errors = command("counterfactual", demo, "--delay", "14")
    assert status == 0, errors
    assert "fewer" in output


def test_a_forecast_has_ordered_quantiles(demo, command):
    status, _, errors = command("forecast", demo)
    assert status == 0, errors
    rows = pd.read_csv(demo / "forecast-hubverse.csv").query("output_type == 'quantile'")
    assert rows.groupby(["target", "horizon"])["value"].is_monotonic_increasing.all()


def test_sensitivity_gives_an_index_for_each_parameter(demo, command):
    chosen = ("--parameter", "contact_rate", "--parameter", "recovery_rate")
    status, _, errors = command("sensitivity", demo, *chosen, "--samples", "64")
    assert status == 0, errors
    table = (demo / "sensitivity.csv").read_text()
    assert "contact_rate" in table
    assert "recovery_rate" in table


def test_data_and_regions_read_a_file(command, outbreak, outbreak_file):
    total = int(outbreak.counts.table["cases"].iloc[-1])
    assert str(total) in command("data", "--data", outbreak_file)[1]
    assert "one region" in command("regions", "--data", outbreak_file)[2]


@pytest.mark.parametrize(
    "model", ["qsir", "qsir-feedback", "qsir-leaky-relu", "sirsdl", "sir-sd", "sir", "new-york"]
)
def test_each_model_simulates_reports_from_its_prior(model, outbreak):
    table = outbreak.counts.table.astype(int)
    counts = br.load(data=table.assign(deaths=table["cases"] // 50).reset_index())
    options = {"lockdown": "2020-04-05", "density": 1.0} if model == "new-york" else {}
    prior = br.prior_predictive(model, counts, population=8e6, reopen=outbreak.reopen, **options)
    cases = prior["prior_predictive"]["cases"]
    assert cases.notnull().mean() > 0.9
    assert cases.std() > 0
