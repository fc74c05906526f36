"""The same ODE by diffrax with error control: the yardstick for the fixed-step solver."""

import diffrax
import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Named, Network, Number


def solve_adaptive(
    network: Network, schedule: Schedule, initial: Named, n_days: int, rtol: float = 1e-9
) -> Named:
    """Each compartment on days 0 to `n_days - 1`."""

    def derivative(day: Number, state: Named, _: None) -> Named:
        nobody = jax.tree.map(jnp.zeros_like, state)
        return network.move(nobody, network.fluxes(state, schedule(day)))

    days = jnp.arange(n_days, dtype=float)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(derivative),
        diffrax.Tsit5(),
        t0=0.0,
        t1=days[-1],
        dt0=0.1,
        y0={name: jnp.asarray(initial.get(name, 0.0), float) for name in network.compartments},
        saveat=diffrax.SaveAt(ts=days),
        # Rates have corners at midnight, which a step must not straddle.
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol, step_ts=days),
        max_steps=200 * n_days,
    )
    return solution.ys
