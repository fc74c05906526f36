"""Two ways across a stretch of time: diffrax under error control, and fixed steps of RK4."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Named, Number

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
        """That it can follow with room to spare, per day."""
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
