"""Runs the manual's `text` blocks of commands, which need a panel, a hub or a long fit.

The commands of a page run in order, in a folder that has simulated files of the names they use.
"""

import shlex

import pandas as pd
import pytest
import typer

from bayes_reopen.cli.main import app
from scripts.renewal import several_series
from tests.conftest import ROOT
from tests.forecasting.test_hub_submissions import hub, target_data, write_tasks  # noqa: F401
from tests.test_docs import PAGES, blocks

QUICK_PAGES = ("data.md", "policies.md")
NAMES = {"Region 1": "North", "Region 2": "South", "order": "masks"}


def commands_of(page):
    lines = [line for block in blocks(page, "text") for line in block.splitlines()]
    return [shlex.split(line)[1:] for line in lines if line.startswith("bayes-reopen ")]


def shortened(arguments):
    """Add the options that make a command take seconds. Other tests run the joint model's NUTS."""
    if arguments[:2] == ["fit", "joint"] and "--method" not in arguments:
        return [*arguments, "--method", "laplace"]
    if arguments[0] == "placebo":
        return [*arguments, "--count", "2"]
    return arguments


def write_panel(folder, name, generation_days):
    counts, policies = several_series(0, generation_days, r_factor=0.85, n_regions=4)
    counts.replace(NAMES).to_csv(folder / name, index=False)
    policies.replace(NAMES).to_csv(folder / "policies.csv", index=False)


def write_one_round(folder, counts_file, scores_file, counts, **task):
    counts.assign(as_of=task["forecast_date"]).to_csv(folder / counts_file, index=False)
    scores = pd.DataFrame(task | {"horizon": 1, "truth": 500, "model": "hub-baseline", "wis": 90})
    scores.to_csv(folder / scores_file, index=False)


def write_hub_histories(folder):
    daily = several_series(0, 4.83, r_factor=1, n_regions=4)[0].query("date <= '2020-07-12'")
    totals = daily[["date", "region"]].assign(cases=daily.groupby("region")["new_cases"].cumsum())
    write_one_round(
        folder,
        "jhu_states_asof.csv.gz",
        "hub_scores.csv.gz",
        totals,
        target="cases",
        location=["Region 1", "Region 2"],
        forecast_date="2020-07-13",
        target_end_date="2020-07-18",
    )
    write_one_round(
        folder,
        "flusight_2023_asof.csv.gz",
        "flusight_2023_scores.csv.gz",
        target_data().query("location in ['01', '04', '05', '06']"),
        target="admissions",
        location=["Alabama", "Arizona"],
        forecast_date="2025-01-15",
        target_end_date="2025-01-18",
    )


def prepare_folder(page, folder, request):
    write_panel(folder, "counts.csv", 4.83)
    if page.name == "data.md":
        triangle = ROOT / "tests" / "fixtures" / "hard-files" / "triangle_dates_swapped.csv"
        (folder / "triangle.csv").write_bytes(triangle.read_bytes())
    elif page.name == "diseases.md":
        write_panel(folder, "outbreak.csv", 11.7)
        (folder / "pertussis.toml").write_text(blocks(page, "toml")[0])
        request.getfixturevalue("hub").content = target_data().to_csv(index=False).encode()
        write_tasks(folder)
    elif page.name == "forecasts.md":
        write_hub_histories(folder)
    elif page.name == "plans.md":
        options = ("--method", "svi", "--out", "out/new-york-new-york")
        request.getfixturevalue("command")("fit", "new-york", *options)


def cases():
    for page in filter(commands_of, PAGES):
        marks = [] if page.name in QUICK_PAGES else [pytest.mark.slow]
        yield pytest.param(page, marks=marks, id=page.name)


@pytest.mark.filterwarnings("ignore:The round of")
@pytest.mark.parametrize("page", list(cases()))
def test_the_commands_of_a_page_run(page, command, tmp_path, monkeypatch, request):
    if page.name not in QUICK_PAGES:
        request.getfixturevalue("public_data")
    monkeypatch.chdir(tmp_path)
    prepare_folder(page, tmp_path, request)
    for arguments in commands_of(page):
        status, output, errors = command(*shortened(arguments))
        assert (status, bool(output)) == (0, True), (arguments, errors)


@pytest.mark.parametrize("page", list(filter(commands_of, PAGES)), ids=lambda page: page.name)
def test_the_commands_of_a_page_use_options_that_exist(page):
    commands = typer.main.get_command(app).commands
    for name, *arguments in commands_of(page):
        known = {flag for option in commands[name].params for flag in option.opts}
        assert {word for word in arguments if word.startswith("--")} <= known
