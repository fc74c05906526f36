"""The ODE, by fixed steps of RK4 or by diffrax, a day at a time: rates may jump at midnight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.rates import Given
from bayes_reopen.dynamics.values import Named, Number, Values

METHODS = ("rk4", "tsit5", "kvaerno")
# RK4 is stable to 2.78 over the largest eigenvalue, which is at most twice the fastest rate.
RATE_PER_STEP = 1.25
# Rates are read this far inside a day or a step, so that one that jumps at its end is harmless.
INSIDE = 1e-9
# The relative error is of the people moved, who may be many more than those left behind.
_RELATIVE, _ABSOLUTE, _MOST_STEPS_A_DAY = 1e-9, 1e-6, 1024


@dataclass(frozen=True)
class Solver:
    """`steps` a day are RK4's. Tsit5 and the implicit Kvaerno choose their own."""

    method: str = "rk4"
    steps: int = 1

    @property
    def adaptive(self) -> bool:
        return self.method != "rk4"

    @property
    def fastest_rate(self) -> float:
        """The fastest rate a day that it can follow with room to spare."""
        limits = {"rk4": RATE_PER_STEP * self.steps, "tsit5": _MOST_STEPS_A_DAY / 2}
        return limits.get(self.method, jnp.inf)


def rk4_amounts(
    network: Network, state: Named, rates: Sequence[Named], step: Number, noise: Named | None = None
) -> Named:
    """People moved along each flow in one step, given the rates at its start, middle and end.

    `noise` is a constant extra flux. It passes through the stages like the rest, which keeps
    the variance of a fast compartment right.
    """

    def flux(at: Named, when: int) -> Named:
        plain = network.fluxes(at, rates[when])
        return plain if noise is None else {name: plain[name] + noise[name] for name in plain}

    k1 = flux(state, 0)
    k2 = flux(network.move(state, k1, step / 2), 1)
    k3 = flux(network.move(state, k2, step / 2), 1)
    k4 = flux(network.move(state, k3, step), 2)
    return {name: step / 6 * (k1[name] + 2 * (k2[name] + k3[name]) + k4[name]) for name in k1}


def adaptive_day(
    method: str,
    network: Network,
    state: Named,
    rates: Callable[[Number], Named],
    jumps: Number | None = None,
    pace: Number = 1.0,
) -> Named:
    """People moved along each flow in one day, or NaN if diffrax gives up.

    `rates` and `jumps` are in the time since midnight. A `pace` of 0 makes the day inert.
    """
    import diffrax  # a second to import, which the fast path is spared

    nobody, unravel = ravel_pytree({flow.name: jnp.zeros(network.shape) for flow in network.flows})

    # The unknowns are the amounts moved, so people are conserved whatever the error.
    def fluxes(time: Number, moved: Number, _: None) -> Number:
        if jumps is not None:
            gaps = jax.lax.stop_gradient(time - jumps)
            time += INSIDE * jnp.sign(jnp.where(abs(gaps) < INSIDE, jnp.sign(gaps), 0).sum())
        now = rates(jnp.clip(time, INSIDE, 1 - INSIDE))
        return pace * ravel_pytree(network.fluxes(network.move(state, unravel(moved)), now))[0]

    controller: diffrax.AbstractAdaptiveStepSizeController = diffrax.PIDController(
        _RELATIVE, _ABSOLUTE, dtmin=1e-11, force_dtmin=False
    )
    if jumps is not None:
        times = jax.lax.stop_gradient(jnp.sort(jumps))
        controller = diffrax.ClipStepSizeController(controller, jump_ts=times)
    speed = network.fastest_rate(*jax.lax.stop_gradient((state, rates(INSIDE))))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(fluxes),
        diffrax.Tsit5() if method == "tsit5" else diffrax.Kvaerno5(),
        t0=0.0,
        t1=1.0,
        dt0=1 / jnp.clip(jnp.ceil(speed * pace), 1, 1e6),
        y0=nobody,
        stepsize_controller=controller,
        max_steps=_MOST_STEPS_A_DAY,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=12),
        throw=False,
    )
    return unravel(
        jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
    )


class Path(NamedTuple):
    """One value a day from day 0. A flow is the number moved since the day before."""

    state: Named
    flows: Named
    rates: Named


def solve(
    network: Network,
    solver: Solver,
    params: Named,
    initial: Named,
    n_days: int,
    last_day: Number = jnp.inf,
) -> Path:
    """Days 0 to `n_days - 1`. Time stands still after `last_day`, so that padding is inert."""
    p, state, days = Values(params), network.state(initial), jnp.arange(n_days, dtype=float)
    shifts = {name: rate.shift(days, p) for name, rate in network.learnt.items()}
    fractions = (np.arange(solver.steps)[:, None] + np.array([0.0, 0.5, 1.0])) / solver.steps

    def learnt_at(state: Named, shift: Named, day: Number, memory: Named) -> tuple[Named, Named]:
        x, now = Values(state), Values(params | network.given(day, params))
        both = {k: v.remembering(x, now, shift[k], memory[k]) for k, v in network.learnt.items()}
        return {k: v[0] for k, v in both.items()}, {k: v[1] for k, v in both.items()}

    def one_day(carry: tuple, today: tuple) -> tuple[tuple, Path]:
        (state, before, memory), (day, pace, shift, scheduled) = carry, today
        after, memory = learnt_at(state, shift, day, memory)

        def rates(time: Number, scheduled: Named | None = None) -> Named:
            scheduled = network.scheduled(day + time, params) if scheduled is None else scheduled
            learnt = {name: before[name] + time * (after[name] - before[name]) for name in after}
            return params | scheduled | learnt

        def one_step(state: Named, now: tuple) -> tuple[Named, Named]:
            stages = [rates(*jax.tree.map(lambda values, k=k: values[k], now)) for k in range(3)]
            amounts = rk4_amounts(network, state, stages, pace / solver.steps)
            return network.move(state, amounts), amounts

        if solver.adaptive:
            moved = adaptive_day(
                solver.method, network, state, rates, jumps_in(network, p, day), pace
            )
            state = network.move(state, moved)
        else:
            state, amounts = jax.lax.scan(one_step, state, (fractions, scheduled))
            moved = {name: values.sum(0) for name, values in amounts.items()}
        return (state, after, memory), Path(state, moved, after)

    # Fixed steps know their times beforehand, and rates are far cheaper for all of them at once.
    inside = fractions + np.array([INSIDE, 0.0, -INSIDE])
    scheduled = None if solver.adaptive else _scheduled(network, params, n_days - 1, inside)
    memory = {name: rate.first_memory(p) for name, rate in network.learnt.items()}
    first, memory = learnt_at(state, {k: shift[0] for k, shift in shifts.items()}, 0.0, memory)
    paces = jnp.where(days[1:] <= last_day, 1.0, 0.0)
    later_shifts = {name: shift[1:] for name, shift in shifts.items()}
    _, later = jax.lax.scan(
        one_day, (state, first, memory), (days[:-1], paces, later_shifts, scheduled)
    )
    path = prepend(state, first, later)
    return path._replace(rates=path.rates | _scheduled(network, params, n_days, np.zeros(())))


def _scheduled(network: Network, params: Named, n_days: int, fractions: np.ndarray) -> Named:
    """The rates at these fractions of each day, as (day, *fractions, group)."""

    def at(time: Number, given: Named) -> Named:
        return {k: jnp.asarray(v, float) for k, v in network.scheduled(time, params, given).items()}

    times = np.add.outer(np.arange(n_days), fractions)
    given = {
        name: rate.on_grid(n_days, fractions.ravel(), Values(params))
        for name, rate in network.rates.items()
        if isinstance(rate, Given)
    }
    flat = jax.vmap(at)(times.ravel(), given)
    return {name: values.reshape(*times.shape, *values.shape[1:]) for name, values in flat.items()}


def jumps_in(network: Network, p: Values, day: Number) -> Number | None:
    """The declared jumps, in the time since this day began."""
    return jnp.asarray(network.jumps(p), float).ravel() - day if network.jumps else None


def prepend(state: Named, rates: Named, later: Path) -> Path:
    first = Path(state, {name: jnp.zeros(v.shape[1:]) for name, v in later.flows.items()}, rates)
    return jax.tree.map(
        lambda a, b: jnp.concatenate([jnp.asarray(a, float)[None], b]), first, later
    )
