"""The same ODE by diffrax with error control: as a textbook would write it."""

import diffrax
import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.values import Named, Number


def solve_adaptive(
    network: Network, schedule: Schedule, initial: Named, n_days: int, rtol: float
) -> Path:
    names, flows = network.compartments, [flow.name for flow in network.flows]

    def derivative(day: Number, y: jax.Array, _: None) -> jax.Array:
        flux = network.fluxes(dict(zip(names, y, strict=False)), schedule(day))
        change = network.move(dict.fromkeys(names, 0.0), flux)
        return jnp.array([*(change[name] for name in names), *(flux[name] for name in flows)])

    most_steps = 4096 if rtol < 1e-7 else 400
    days = jnp.arange(n_days, dtype=float)
    ys = diffrax.diffeqsolve(
        diffrax.ODETerm(derivative),
        diffrax.Tsit5(),
        t0=0.0,
        t1=days[-1],
        dt0=0.5,
        y0=jnp.array([initial.get(name, 0.0) for name in names] + [0.0] * len(flows)),
        saveat=diffrax.SaveAt(ts=days),
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=100 * rtol),
        max_steps=most_steps,
        # Enough checkpoints that the gradient recomputes nothing.
        adjoint=diffrax.RecursiveCheckpointAdjoint(most_steps),
        throw=False,
    ).ys.T
    moved = jnp.diff(ys[len(names) :], prepend=0.0)
    return Path(dict(zip(names, ys, strict=False)), dict(zip(flows, moved, strict=True)), {})
