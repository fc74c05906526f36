import os

from bayes_reopen import _runtime


def test_a_file_of_xla_flags_is_left_alone(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "flags.txt")
    _runtime.set_xla_flags()
    assert os.environ["XLA_FLAGS"] == "flags.txt"
