"""What is released keeps working. Entries may be added to the fixture, and never changed."""

import ast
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
    # Released signatures ended in **window or **options, whose keywords are now spelt out.
    catch_alls = {
        "window": released["python"]["window options"],
        "options": [*released["python"]["load"][2:], "progress"],
    }
    for name, parameters in released["python"].items():
        if name != "Model" and parameters[-1] in catch_alls:
            assert set(catch_alls[parameters[-1]]) <= set(python[name]), name
            parameters = parameters[:-1]
        kept = [parameter for parameter in python[name] if parameter in parameters]
        assert kept == parameters, name
    for name, flags in released["commands"].items():
        assert set(flags) <= set(commands[name]), name


@pytest.mark.parametrize(
    ("name", "home"),
    [
        ("qsir", "catalogue"),
        ("sirsdl", "catalogue"),
        ("new-york", "catalogue"),
        ("sir", "catalogue"),
        ("joint", "joint"),
    ],
)
def test_no_layer_outside_its_own_names_a_model(name, home):
    package = ROOT / "bayes_reopen"
    may_name = {"demo.py", "options.py", "studyfile.py"}  # the demo's model, and help texts
    naming = {
        path.relative_to(package).parts[0]
        for path in package.rglob("*.py")
        if path.name not in may_name and name in string_constants(path)
    }
    assert naming == {home}


def string_constants(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return {node.value for node in nodes if isinstance(node, ast.Constant)}
