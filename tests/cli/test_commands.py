import html
import json
import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import typer

import bayes_reopen as br
from bayes_reopen._api.demo import fit_demo
from bayes_reopen._arguments import silent
from bayes_reopen.cli.main import app
from bayes_reopen.errors import flag, naming_flags, option
from tests.conftest import ROOT, SEIR

PROGRAM = [sys.executable, "-m", "bayes_reopen"]


def test_demo_says_that_it_is_simulated(command, tmp_path):
    status, output, _ = command("demo", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert status == 0
    assert output.startswith(summary["answer"])
    assert "SIMULATED, with a reopening that caused" in output
    assert "includes the true value" in output
    assert all(check["passed"] for check in summary["verdict"].values())
    assert "Simulated truth" in (tmp_path / "report.html").read_text()
    assert {
        "format_version": 1,
        "model": "qsir",
        "method": "nuts",
        "converged": True,
    }.items() <= summary.items()
    assert {"max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "draws"} <= summary[
        "diagnostics"
    ].keys()
    assert {"cases_averted", "cases_averted_pct", "q_drop_pct", "contact_rate"} <= summary[
        "estimates"
    ].keys()


@pytest.mark.study
def test_the_demo_passes_its_four_checks_on_nine_seeds_of_ten():
    verdicts = [fit_demo(seed, silent).summary["verdict"].values() for seed in range(10)]
    assert sum(all(check["passed"] for check in verdict) for verdict in verdicts) >= 9


def test_every_question_to_a_saved_fit_of_a_users_model(command, seir_fit, outbreak, tmp_path):
    br.save(seir_fit, tmp_path, report=False)
    status, _, errors = command("counterfactual", tmp_path)
    assert (status, "--model" in errors) == (2, True)

    def written_by(name, *options, file):
        assert command(name, tmp_path, *options, "--model", SEIR)[0] == 0
        return tmp_path / file

    def text_of(page):
        return html.unescape(page.read_text())

    assert seir_fit.answer in text_of(written_by("report", file="report.html"))

    page = written_by(
        "counterfactual", "--delay", 14, file="counterfactual-reopening-14-days-later.html"
    )
    assert br.counterfactual(seir_fit, delay=14).answer in text_of(page)

    scenarios = pd.read_csv(written_by("scenarios", file="scenarios-reopening.csv"))
    fitted = scenarios.query("scenario == 'As fitted' and quantile == 'q50'")
    reported = outbreak.counts.table["cases"]
    assert scenarios["scenario"].nunique() > 1
    assert fitted["cases"].iloc[len(reported) - 1] == pytest.approx(reported.iloc[-1], rel=0.1)

    forecast = pd.read_csv(written_by("forecast", file="forecast-hubverse.csv"))
    medians = forecast.query("output_type_id == 0.5")["value"]
    last_week = reported.diff(7).iloc[-1]
    assert len(medians) == 4
    assert 0.5 * last_week < medians.iloc[0] < 2 * last_week

    page = written_by("sensitivity", "--samples", 64, file="sensitivity.html")
    assert "reopening_factor" in text_of(page)
    assert "data:image/" in text_of(page)

    dates = pd.read_csv(written_by("check", "--simulations", 0, file="check-dates.csv"))
    assert len(dates) > 1
    assert dates["q50"].max() > 15  # the outbreak has a real step


def test_an_unconverged_fit_is_written_and_exits_with_3(command, outbreak_file, tmp_path):
    status, output, _ = command(
        "fit", "sir", "--data", outbreak_file, "--draws", 20, "--out", tmp_path
    )
    assert (status, output[:13]) == (3, "NOT CONVERGED")
    status, output, _ = command("report", tmp_path)
    assert (status, output[:13]) == (3, "NOT CONVERGED")


def test_bad_input_is_one_message_and_status_2(command, tmp_path):
    status, output, errors = command("fit", "qsir", "--data", tmp_path / "absent.csv")
    assert (status, output, errors.count("\n")) == (2, "", 1)


def test_data_prints_what_it_can_read_back(command, tmp_path):
    (tmp_path / "a.csv").write_text(
        "Date;New cases\n17.04.2020;-1\n15.04.2020;5\n14.04.2020;1.200\n18.04.2020;4\n"
    )
    status, output, errors = command("data", "--data", tmp_path / "a.csv")
    assert (status, output) == (
        0,
        "date,cases\n2020-04-14,1200\n2020-04-15,1205\n2020-04-18,1208\n",
    )
    assert "2020-04-17 cases: The total fell by 1" in errors


@pytest.mark.parametrize("arguments", [["--help"], ["data", "--data"]])
def test_light_commands_do_not_import_jax(outbreak_file, arguments):
    extra = [outbreak_file] if "data" in arguments else []
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], *arguments, *extra],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpyro", "matplotlib"}


def test_ctrl_c_ends_cleanly(qsir_fit, tmp_path):
    # A background job ignores SIGINT, and the command would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        [*PROGRAM, "demo", "--out", tmp_path / "x"], stderr=subprocess.PIPE, text=True
    ) as run:
        next(line for line in run.stderr if line.startswith("Sampling"))
        run.send_signal(signal.SIGINT)
        sent, errors = time.monotonic(), run.stderr.read()
    assert (run.returncode, "Traceback" in errors, "Interrupted" in errors) == (130, False, True)
    assert time.monotonic() - sent < 10
    assert not (tmp_path / "x").exists()


def test_every_flag_that_a_message_names_exists():
    commands = typer.main.get_command(app).commands.values()
    known = {name for item in commands for parameter in item.params for name in parameter.opts}
    for path in (ROOT / "bayes_reopen").rglob("*.py"):
        text = path.read_text()
        assert {getattr(flag, name) for name in re.findall(r"\bflag\.(\w+)", text)} <= known, path
        with naming_flags():
            for name, is_off in re.findall(r"\boption\(['\"](\w+)['\"](, False)?", text):
                assert option(name, not is_off) in known, path
        if "cli" not in path.parts[-2:] and path.name != "errors.py":
            assert not set(re.findall(r"--[a-z-]+", text)) & known, path
