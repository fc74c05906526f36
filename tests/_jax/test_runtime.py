"""XLA's flags, and the programs that are kept between runs."""

import os
import subprocess
import sys

import numpy as np
import pytest

from bayes_reopen import _cache
from bayes_reopen._jax import compiled, runtime
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.modelling import predictive

LOOP = """
import os, subprocess, sys, bayes_reopen.dynamics, jax
loop = jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda _, y: jax.numpy.sin(y) * y.sum(), x))
text = loop.lower(jax.numpy.ones(9000)).compile().as_text()
print("small_call" in text, len(jax.devices()), flush=True)
subprocess.run([sys.executable, "-c", "import os; print(os.environ.get('XLA_FLAGS'))"])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_REOPEN_CACHE", str(tmp_path))
    return tmp_path / "compiled"


@pytest.mark.parametrize("in_file", [False, True])
def test_flags_apply_beside_the_users_and_do_not_leak(tmp_path, in_file):
    flags = "--xla_force_host_platform_device_count=3"
    (tmp_path / "flags").write_text(flags)
    given = str(tmp_path / "flags") if in_file else flags
    run = subprocess.run(
        [sys.executable, "-c", LOOP],
        env=os.environ | {"XLA_FLAGS": given},
        capture_output=True,
        text=True,
    )
    assert run.stdout.split() == ["True", "3", given], run.stderr


def test_a_flag_that_xla_has_dropped_is_left_out(folder):
    flags = {"xla_cpu_multi_thread_eigen": "false", "xla_no_such_flag": "1"}
    assert runtime.known_flags(flags) == ["--xla_cpu_multi_thread_eigen=false"]


def test_a_program_is_not_traced_again_and_a_damaged_one_is_replaced(folder, compiles):
    model = find_model("sir")
    params = {name: np.full(3, 0.1) for name in model.priors}

    def run_afresh():
        compiles.clear()
        found = compiled.cached_jit(n_static=1)(predictive._log_priors.__wrapped__)(model, params)
        return float(found["recovery_rate"][0]), len(compiles)

    first, traced = run_afresh()
    assert traced
    assert run_afresh() == (first, 0)
    (file,) = folder.iterdir()
    file.write_bytes(damaged := file.read_bytes()[:-9])
    assert run_afresh()[0] == first
    assert file.read_bytes() != damaged
    model = model.with_priors(recovery_rate="LogNormal(0, 1)")
    assert run_afresh()[0] != first


def test_programs_run_where_jax_cannot_serialise_them(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert compiled.cached_jit(n_static=0)(lambda x: 3 * x)(np.ones(())) == 3
    assert not folder.exists()


def test_a_users_function_is_found_by_what_it_computes(folder):
    factor = {}

    def scaled(x):
        return factor["now"] * x

    for factor["now"] in (2.0, 3.0, 2.0):
        assert compiled.cached_jit(n_static=0)(lambda x: scaled(x))(np.ones(())) == factor["now"]
    for name, expected in (("a", 2), ("b", 4)):
        doubled = compiled.cached_jit(n_static=0)(lambda p, name=name: 2 * p[name])
        assert doubled({"a": np.ones(()), "b": np.full((), 2.0)}) == expected


def test_the_least_recently_used_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(_cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        _cache.store(key, bytes(1000))
        os.utime(_cache._path(key), (age, age))
    (folder / "notes.txt").write_text("not ours")
    _cache.fetch("a")
    _cache.store("d", bytes(1000))
    assert [key for key in "abcd" if _cache.fetch(key)] == ["a", "c", "d"]
    assert (folder / "notes.txt").exists()
