import threading

import pytest

from bayes_reopen._jax import threads


def test_a_preparation_runs_beside_the_block_and_its_error_is_dropped(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    both = threading.Barrier(2, timeout=30)

    def preparation():
        both.wait()
        raise ValueError

    with threads.meanwhile(preparation):
        both.wait()
    assert not both.broken


@pytest.mark.parametrize("cores", [1, 2])
def test_nothing_is_prepared_while_the_cores_are_taken(monkeypatch, cores):
    monkeypatch.setattr(threads, "cores", lambda: cores)
    prepared = []

    def job(number):
        with threads.meanwhile(lambda: prepared.append(number)):
            return 2 * number

    assert (threads.on_all_cores(job, [1, 2, 3]), prepared) == ([2, 4, 6], [])
