import gc
import weakref

import numpy as np

from bayes_reopen.results.fit import draws_in


def test_solved_paths_are_freed_without_the_garbage_collector(seir_fit):
    draws = draws_in(seir_fit).take(20)
    assert draws.some.curves
    gc.disable()
    try:
        alive = weakref.ref(draws)
        del draws
        assert alive() is None
    finally:
        gc.enable()


def test_long_chains_are_solved_a_part_at_a_time(seir_fit):
    draws = draws_in(seir_fit).take(9000)
    parts = [chunk.params["lockdown_rate"] for chunk in draws.chunks()]
    assert max(map(len, parts)) == len(draws.some) <= 2000
    np.testing.assert_array_equal(np.concatenate(parts), draws.params["lockdown_rate"])
