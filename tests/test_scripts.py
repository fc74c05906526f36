"""The scripts and benchmarks take hours, so this only checks that none has lost what it uses."""

import importlib

import pytest

from tests.conftest import ROOT

MODULES = [
    f"{folder}.{path.stem}"
    for folder in ("scripts", "benchmarks")
    for path in sorted((ROOT / folder).glob("[a-z]*.py"))
]


@pytest.mark.parametrize("name", MODULES)
def test_each_script_imports(name):
    assert importlib.import_module(name).__doc__
