"""Whatever is public can be used from its signature and its docstring alone."""

import ast
import dataclasses
import doctest
import inspect
import re

import pytest

import bayes_reopen as br
from bayes_reopen.modelling.window import WindowOptions

PUBLIC = {name: getattr(br, name) for name in br.__all__}
# A user never constructs these.
RESULTS = ["Counterfactual", "Counts", "Fit", "Forecast"]
CALLED = [name for name in PUBLIC if name not in (*RESULTS, "InputError")]
FUNCTIONS = [name for name in CALLED if inspect.isfunction(PUBLIC[name])]


def section(name, heading):
    """The text under a heading of a docstring."""
    match = re.search(
        rf"^{heading}:\n((?:    .*\n|\n)+)", inspect.getdoc(PUBLIC[name]) + "\n", re.M
    )
    return match[1] if match else ""


@pytest.mark.parametrize("name", CALLED)
def test_the_signature_shows_every_argument(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    assert not [p.name for p in parameters if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]


@pytest.mark.parametrize(
    "name", ["fit", "backtest", "numpyro_program", "model_data", "from_draws", "prior_predictive"]
)
def test_the_window_options_are_in_the_signature(name):
    assert set(WindowOptions.__annotations__) <= set(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", CALLED)
def test_the_docstring_describes_every_argument(name):
    described = re.findall(r"^    (\w+): \S", section(name, "Args"), re.M)
    arguments = list(inspect.signature(PUBLIC[name]).parameters)
    if name == "Model":  # the rest are deprecated
        arguments = arguments[: arguments.index("coordinates")]
    assert sorted(described) == sorted(arguments)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_describes_the_result(name):
    assert section(name, "Returns").strip()


@pytest.mark.parametrize("name", CALLED)
def test_the_example_is_a_call_that_fits_the_signature(name):
    examples = doctest.DocTestParser().get_examples(section(name, "Example"))
    nodes = ast.walk(ast.parse("".join(example.source for example in examples)))
    calls = [
        node
        for node in nodes
        if isinstance(node, ast.Call) and ast.unparse(node.func) == f"br.{name}"
    ]
    assert calls
    for call in calls:
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        inspect.signature(PUBLIC[name]).bind(*call.args, **keywords)


@pytest.mark.parametrize("name", RESULTS)
def test_every_attribute_of_a_result_is_described(name):
    result = PUBLIC[name]
    source = inspect.getsource(result)
    for field in dataclasses.fields(result):
        has_own_docstring = re.search(rf'^    {field.name}: .*\n    """', source, re.M)
        is_listed = f"    {field.name}: " in section(name, "Attributes")
        assert field.name.startswith("_") or has_own_docstring or is_listed, field.name
    field_names = {field.name for field in dataclasses.fields(result)}
    for attribute in vars(result).keys() - field_names:
        assert attribute.startswith("_") or getattr(result, attribute).__doc__, attribute
