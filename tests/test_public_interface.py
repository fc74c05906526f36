"""What is released keeps working. Entries may be added to the fixture, and never changed."""

import inspect
import json

import pytest
import typer

import bayes_reopen as br
from bayes_reopen.cli.main import app
from bayes_reopen.modelling.window import WindowOptions
from tests.conftest import ROOT


def python_interface():
    found = {"window options": list(WindowOptions.__annotations__)}
    for name in br.__all__:
        item = getattr(br, name)
        if name not in ("InputError", "Fit", "Counts", "Counterfactual", "Forecast"):
            found[name] = list(inspect.signature(item).parameters)
        elif name != "InputError":
            found[name] = sorted(
                key for key in {*dir(item), *item.__annotations__} if key[0] != "_"
            )
    return found


def command_line():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for option in command.params for flag in option.opts]
        for name, command in commands.items()
    }


@pytest.mark.parametrize("file", ["interface.json", "interface-0.2.json", "interface-0.3.json"])
def test_released_names_and_flags_remain(file):
    released = json.loads((ROOT / "tests" / "fixtures" / file).read_text())
    python, commands = python_interface(), command_line()
    for name, parameters in released["python"].items():
        kept = [parameter for parameter in python[name] if parameter in parameters]
        assert kept == parameters, name
    for name, flags in released["commands"].items():
        assert set(flags) <= set(commands[name]), name


def test_no_layer_outside_the_catalogue_names_a_model():
    package = ROOT / "bayes_reopen"
    may_name = {"demo.py", "options.py", "studyfile.py"}  # the demo's model, and help texts
    for path in package.rglob("*.py"):
        if "catalogue" not in path.parts and path.name not in may_name:
            assert not any(
                f'"{name}"' in path.read_text() for name in ("qsir", "sirsdl", "new-york", "sir")
            ), path
