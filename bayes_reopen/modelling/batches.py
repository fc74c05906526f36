"""Compiled functions over many draws."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayes_reopen._jax.threads import on_all_cores

# One batch size means one compiled program for any number of draws, and flat memory.
BATCH = 200


def in_batches(function: Callable[[Any], Any], rows: Any, size: int = BATCH) -> Any:
    """Apply a vectorised function to a tree of arrays, `size` rows at a time."""
    n_rows = len(jax.tree.leaves(rows)[0])

    def one_batch(first: int) -> Any:
        index = np.minimum(np.arange(first, first + size), n_rows - 1)
        return jax.device_get(function(jax.tree.map(lambda column: column[index], rows)))

    results = on_all_cores(one_batch, range(0, n_rows, size))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n_rows], *results)
