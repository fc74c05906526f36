"""A fit's compartments as labelled arrays. They are solved from the draws, and are never saved."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr


def compartments_of(draws: Any, chains: int) -> xr.Dataset:
    """Return the people in each compartment by chain, draw, date and any group."""
    # A chunk caches its whole solution, so each is solved as a copy that nothing else holds. Draws
    # that fit in one chunk are that chunk, and are used as they are, since they may be solved.
    chunks = [chunk if chunk is draws else dataclasses.replace(chunk) for chunk in draws.chunks()]
    solved = []
    while chunks:  # popping frees each solution, and keeps only its compartments
        solved.append(chunks.pop(0).compartments)

    groups = draws.model.groups
    dims = ("chain", "draw", "date", *groups)
    variables = {}
    for name in solved[0]:
        people = np.concatenate([part[name] for part in solved])
        variables[name] = (dims, people.reshape(chains, -1, *people.shape[1:]))
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(len(draws) // chains),
        "date": draws.window.table.index.to_numpy(),
    }
    return xr.Dataset(variables, coords | {name: list(labels) for name, labels in groups.items()})
