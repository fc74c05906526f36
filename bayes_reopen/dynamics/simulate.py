"""A path forward from a given state, by any of the three engines."""

from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.exact import exact_day, start_clocks
from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.langevin import langevin_day
from bayes_reopen.dynamics.network import Named, Network, Number
from bayes_reopen.dynamics.ode import Path, prepend

Engine = Literal["sde", "ode", "exact"]
ENGINES = get_args(Engine)


def simulate(
    network: Network,
    schedule: Schedule,
    state: Named,
    first_day: Number,
    n_days: int,
    engine: Engine,
    key: jax.Array,
    last_day: Number = jnp.inf,
) -> Path:
    """`n_days` values from `first_day`. The same key gives the same random numbers to any schedule.

    The exact engine, whose cost is in events, does no work after `last_day`.
    """
    state = {name: jnp.asarray(state.get(name, 0.0), float) for name in network.compartments}
    clocks = None
    if engine == "exact":
        state, clocks = jax.tree.map(jnp.round, state), start_clocks(network, key)

    def one_day(carry: tuple[Named, Any], day: Number) -> tuple[tuple[Named, Any], Path]:
        state, clocks = carry
        if engine == "exact":
            state = {name: jnp.where(day < last_day, value, 0.0) for name, value in state.items()}
            state, moved, clocks = exact_day(network, schedule, state, clocks, day, key)
        else:
            today = jax.random.fold_in(key, day.astype(int)) if engine == "sde" else None
            state, moved = langevin_day(network, schedule, state, day, today)
        return (state, clocks), Path(state, moved, {})

    _, later = jax.lax.scan(one_day, (state, clocks), first_day + jnp.arange(n_days - 1.0))
    return prepend(Path(state, dict.fromkeys(later.flows, 0.0), {}), later)
