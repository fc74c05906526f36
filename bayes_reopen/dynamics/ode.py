"""Solves the ODE by fixed steps of RK4, or adaptively with diffrax.

It advances a day at a time, because rates may jump at midnight.

A learnt rate is one that is computed from the state, such as by a neural network.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.rates import Given
from bayes_reopen.dynamics.values import Named, Scalar, Values

METHODS = ("rk4", "tsit5", "kvaerno")
# RK4 is stable to 2.78 over the largest eigenvalue, which is at most twice the fastest rate.
RATE_PER_STEP = 1.25
# Rates are read this far inside a day or a step, so that one that jumps at its end is harmless.
INSIDE = 1e-9
# The tolerance is relative to the people moved, who may be many more than those left behind.
_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-6
_MOST_STEPS_A_DAY = 1024


@dataclass(frozen=True)
class Solver:
    """A method of solving the ODE, from `METHODS`.

    RK4 takes `steps` steps a day. Tsit5 and the implicit Kvaerno5 choose their own.
    """

    method: str = "rk4"
    steps: int = 1

    @property
    def adaptive(self) -> bool:
        """Whether the solver chooses its own steps."""
        return self.method != "rk4"

    @property
    def fastest_rate(self) -> float:
        """The fastest rate per day that the solver can follow with a margin of safety."""
        limits = {"rk4": RATE_PER_STEP * self.steps, "tsit5": _MOST_STEPS_A_DAY / 2}
        return limits.get(self.method, jnp.inf)


def rk4_amounts(
    network: Network, state: Named, rates: Sequence[Named], step: Scalar, noise: Named | None = None
) -> Named:
    """Return the people moved along each flow in one step of classical Runge-Kutta.

    `rates` are those at the step's start, middle and end. `noise` is a constant extra flux. It
    passes through the stages like the rest, which keeps the variance of a fast compartment right.
    """
    start, middle, end = rates

    def flux(stage_state: Named, stage_rates: Named) -> Named:
        fluxes = network.fluxes(stage_state, stage_rates)
        if noise is None:
            return fluxes
        return {name: fluxes[name] + noise[name] for name in fluxes}

    k1 = flux(state, start)
    k2 = flux(network.move(state, k1, step / 2), middle)
    k3 = flux(network.move(state, k2, step / 2), middle)
    k4 = flux(network.move(state, k3, step), end)
    return {name: step / 6 * (k1[name] + 2 * (k2[name] + k3[name]) + k4[name]) for name in k1}


def adaptive_day(
    method: str,
    network: Network,
    state: Named,
    rates: Callable[[Scalar], Named],
    jumps: Float[Array, " jump"] | None = None,
    pace: Scalar = 1.0,
) -> Named:
    """Return the people moved along each flow in one day, or NaN if diffrax fails.

    `rates` and `jumps` are in the time since midnight. With a `pace` of 0, nobody moves.
    """
    import diffrax  # takes a second to import, which fixed steps need not pay

    none_moved, unravel = ravel_pytree(
        {flow.name: jnp.zeros(network.shape) for flow in network.flows}
    )

    # The unknowns are the amounts moved, so people are conserved whatever the error.
    def fluxes(time: Scalar, moved: Float[Array, " flow"], _: None) -> Float[Array, " flow"]:
        if jumps is not None:
            # A time that is almost on a jump is moved further to its own side of it.
            gaps = jax.lax.stop_gradient(time - jumps)
            sides = jnp.where(jnp.abs(gaps) < INSIDE, jnp.sign(gaps), 0)
            time += INSIDE * jnp.sign(sides.sum())
        current_rates = rates(jnp.clip(time, INSIDE, 1 - INSIDE))
        current_state = network.move(state, unravel(moved))
        flat_fluxes = ravel_pytree(network.fluxes(current_state, current_rates))[0]
        return jnp.multiply(pace, flat_fluxes)

    controller: diffrax.AbstractAdaptiveStepSizeController = diffrax.PIDController(
        _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, dtmin=1e-11, force_dtmin=False
    )
    if jumps is not None:
        jump_times = jax.lax.stop_gradient(jnp.sort(jumps))
        controller = diffrax.ClipStepSizeController(controller, jump_ts=jump_times)
    # The first step is about the time in which the fastest compartment turns over.
    speed = network.fastest_rate(*jax.lax.stop_gradient((state, rates(INSIDE))))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(fluxes),
        diffrax.Tsit5() if method == "tsit5" else diffrax.Kvaerno5(),
        t0=0.0,
        t1=1.0,
        dt0=1 / jnp.clip(jnp.ceil(speed * pace), 1, 1e6),
        y0=none_moved,
        stepsize_controller=controller,
        max_steps=_MOST_STEPS_A_DAY,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=12),
        throw=False,
    )
    succeeded = solution.result == diffrax.RESULTS.successful
    return unravel(jnp.where(succeeded, solution.ys[0], jnp.nan))


class Path(NamedTuple):
    """The compartments, flows and rates by name, with one value a day from day 0.

    A flow's value is the number of people moved since the day before.
    """

    state: Named
    flows: Named
    rates: Named


class _Midnight(NamedTuple):
    """What one day hands on to the next: the state, and the learnt rates with their memories."""

    state: Named
    learnt: Named
    memory: Named


class _DayInputs(NamedTuple):
    """What is known of a day before solving.

    Attributes:
        day: The time at which it starts.
        pace: 1, or 0 for a day of padding, on which nobody moves.
        shifts: The part of each learnt rate that depends only on the date.
        scheduled: For fixed steps, the rates that are functions of time, at each step's stages.
    """

    day: Scalar
    pace: Scalar
    shifts: Named
    scheduled: Named | None


def solve(
    network: Network,
    solver: Solver,
    params: Named,
    initial: Named,
    n_days: int,
    last_day: Scalar = jnp.inf,
) -> Path:
    """Solve the ODE for days 0 to `n_days - 1`.

    Nobody moves after `last_day`, so days added as padding have no effect.
    """
    p = Values(params)
    state = network.state(initial)
    days = jnp.arange(n_days, dtype=float)
    shifts = {name: rate.shift(days, p) for name, rate in network.learnt.items()}
    # The start, middle and end of each step, as fractions of a day.
    stage_times = (np.arange(solver.steps)[:, None] + np.array([0.0, 0.5, 1.0])) / solver.steps

    def one_day(start: _Midnight, today: _DayInputs) -> tuple[_Midnight, Path]:
        before = start.learnt
        after, memory = _learnt_rates(
            network, params, start.state, today.shifts, today.day, start.memory
        )

        def rates(time: Scalar, scheduled: Named | None = None) -> Named:
            if scheduled is None:
                scheduled = network.scheduled(today.day + time, params)
            # A learnt rate moves in a straight line from one midnight's value to the next.
            learnt = {name: before[name] + time * (after[name] - before[name]) for name in after}
            return params | scheduled | learnt

        def one_step(state: Named, by_stage: tuple) -> tuple[Named, Named]:
            stage_rates = []
            for stage in range(3):
                time, scheduled = jax.tree.map(itemgetter(stage), by_stage)
                stage_rates.append(rates(time, scheduled))
            amounts = rk4_amounts(network, state, stage_rates, today.pace / solver.steps)
            return network.move(state, amounts), amounts

        if solver.adaptive:
            jumps = jumps_in(network, p, today.day)
            moved = adaptive_day(solver.method, network, start.state, rates, jumps, today.pace)
            state = network.move(start.state, moved)
        else:
            state, amounts = jax.lax.scan(one_step, start.state, (stage_times, today.scheduled))
            moved = {name: by_step.sum(0) for name, by_step in amounts.items()}
        return _Midnight(state, after, memory), Path(state, moved, after)

    # Fixed steps know their times beforehand, and rates are far cheaper for all of them at once.
    scheduled = None
    if not solver.adaptive:
        inside_times = stage_times + np.array([INSIDE, 0.0, -INSIDE])
        scheduled = _scheduled_rates(network, params, n_days - 1, inside_times)

    memory = {name: rate.first_memory(p) for name, rate in network.learnt.items()}
    first_shifts = {name: shift[0] for name, shift in shifts.items()}
    first_learnt, memory = _learnt_rates(network, params, state, first_shifts, 0.0, memory)

    paces = jnp.where(days[1:] <= last_day, 1.0, 0.0)
    later_shifts = {name: shift[1:] for name, shift in shifts.items()}
    inputs = _DayInputs(days[:-1], paces, later_shifts, scheduled)
    _, later = jax.lax.scan(one_day, _Midnight(state, first_learnt, memory), inputs)

    path = prepend(state, first_learnt, later)
    at_midnight = _scheduled_rates(network, params, n_days, np.zeros(()))
    return path._replace(rates=path.rates | at_midnight)


def _learnt_rates(
    network: Network, params: Named, state: Named, shifts: Named, day: Scalar, memory: Named
) -> tuple[Named, Named]:
    """Return each learnt rate's value at this state, and its memory for the next day."""
    x = Values(state)
    p = Values(params | network.given(day, params))
    values = {}
    next_memory = {}
    for name, rate in network.learnt.items():
        values[name], next_memory[name] = rate.remembering(x, p, shifts[name], memory[name])
    return values, next_memory


def _scheduled_rates(
    network: Network, params: Named, n_days: int, fractions: Float[np.ndarray, "*fraction"]
) -> Named:
    """Return the rates at these fractions of each day, each as (day, *fraction, *group)."""

    def rates_at(time: Scalar, given: Named) -> Named:
        rates = network.scheduled(time, params, given)
        return {name: jnp.asarray(rate, float) for name, rate in rates.items()}

    times = np.add.outer(np.arange(n_days), fractions)
    given = {
        name: rate.on_grid(n_days, fractions.ravel(), Values(params))
        for name, rate in network.rates.items()
        if isinstance(rate, Given)
    }
    flat = jax.vmap(rates_at)(times.ravel(), given)
    return {name: values.reshape(*times.shape, *values.shape[1:]) for name, values in flat.items()}


def jumps_in(network: Network, p: Values, day: Scalar) -> Float[Array, " jump"] | None:
    """Return the times of the network's declared jumps, counted from the start of `day`."""
    if not network.jumps:
        return None
    return jnp.asarray(network.jumps(p), float).ravel() - day


def prepend(state: Named, rates: Named, later: Path) -> Path:
    """Put day 0, with this state and these rates and no flows, before the `later` days."""
    no_flows = {name: jnp.zeros(daily.shape[1:]) for name, daily in later.flows.items()}
    return jax.tree.map(
        lambda first, rest: jnp.concatenate([jnp.asarray(first, float)[None], rest]),
        Path(state, no_flows, rates),
        later,
    )
