"""The same ODE by diffrax with error control: as a textbook would write it."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.values import Named, Number


def solve_adaptive(
    network: Network,
    rates: Callable[[Number, Named], Named],
    initial: Named,
    n_days: int,
    rtol: float,
) -> Path:
    def derivative(day: Number, y: tuple[Named, Named]) -> tuple[Named, Named]:
        flux = network.fluxes(y[0], rates(day, y[0]))
        return network.move(jax.tree.map(jnp.zeros_like, y[0]), flux), flux

    nobody = {flow.name: jnp.zeros(network.shape) for flow in network.flows}
    start, unravel = ravel_pytree((network.state(initial), nobody))
    most_steps = 4096 if rtol < 1e-7 else 600
    days = jnp.arange(n_days, dtype=float)
    ys = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda day, y, _: ravel_pytree(derivative(day, unravel(y)))[0]),
        diffrax.Tsit5(),
        t0=0.0,
        t1=days[-1],
        dt0=0.5,
        y0=start,
        saveat=diffrax.SaveAt(ts=days),
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=100 * rtol),
        max_steps=most_steps,
        # Enough checkpoints that the gradient recomputes nothing.
        adjoint=diffrax.RecursiveCheckpointAdjoint(most_steps),
        throw=False,
    ).ys
    state, totals = jax.vmap(unravel)(ys)
    return Path(state, {k: jnp.diff(v, axis=0, prepend=v[:1]) for k, v in totals.items()}, {})
