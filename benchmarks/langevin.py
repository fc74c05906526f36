"""The chemical Langevin equation by diffrax, against our engine."""

import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import solve
from bayes_reopen.dynamics.simulate import Stepper, simulate
from bayes_reopen.dynamics.solvers import Solver
from bayes_reopen.dynamics.values import Named, Number
from scripts.publish import publish, table

PATHS, DAYS = 2000, 60


def by_diffrax(
    network: Network,
    params: Named,
    first: Named,
    days: int,
    steps: int,
    solver: diffrax.AbstractSolver,
    key: jax.Array,
) -> Named:
    """The state on the last day."""
    names, schedule = network.compartments, schedule_of(network, params, {})
    matrix = np.array([[(f.target == n) - (f.source == n) for f in network.flows] for n in names])

    def fluxes(day: Number, y: jax.Array) -> jax.Array:
        found = network.fluxes(dict(zip(names, y, strict=True)), schedule(day))
        return jnp.stack(list(found.values()))

    terms = diffrax.MultiTerm(
        diffrax.ODETerm(lambda day, y, _: matrix @ fluxes(day, y)),
        diffrax.ControlTerm(
            lambda day, y, _: matrix * jnp.sqrt(jnp.maximum(fluxes(day, y), 0)),
            diffrax.UnsafeBrownianPath((len(network.flows),), key),
        ),
    )
    start = jnp.stack(list(network.state(first).values()))
    solution = diffrax.diffeqsolve(
        terms, solver, 0.0, days, 1 / steps, start, adjoint=diffrax.ForwardMode(), max_steps=None
    )
    return dict(zip(names, solution.ys[0], strict=True))


def main() -> None:
    network = flows.network(lambda day, p: 0.15 + 0.2 * day / (day + 10))
    params = {"contact_rate": 0.5, "recovery_rate": 0.1, "quarantine_exit_rate": 0.06}
    params, first = params | {"population": 8e6}, {"susceptible": 8e6, "infectious": 1000.0}
    schedule, keys = schedule_of(network, params, {}), jax.random.split(jax.random.key(0), PATHS)
    exact = solve(network, Solver("tsit5"), params, first, DAYS + 1).state["infectious"][-1]

    def ours(key: jax.Array) -> Number:
        path = simulate(network, Stepper("sde"), schedule, first, 0.0, DAYS + 1, key)
        return path.state["infectious"][-1]

    engines = {("Ours", 4): ours} | {
        (f"diffrax, {type(solver).__name__}", steps): lambda key, solver=solver, steps=steps: (
            by_diffrax(network, params, first, DAYS, steps, solver, key)["infectious"]
        )
        for solver, steps in ((diffrax.Euler(), 4), (diffrax.Euler(), 64), (diffrax.Heun(), 4))
    }
    rows = []
    for (name, steps), engine in engines.items():
        run, seconds = jax.jit(jax.vmap(engine)), []
        for _ in range(4):
            start = time.perf_counter()
            ends = np.asarray(run(keys))
            seconds.append(time.perf_counter() - start)
        bias, error = ends.mean() / exact - 1, ends.std() / exact / PATHS**0.5
        rows.append(
            {
                "Engine": name,
                "Steps a day": steps,
                "Seconds": f"{min(seconds[1:]):.3f}",
                "Mean against the ODE": f"{bias:+.1%} ± {error:.1%}",
            }
        )
    publish("docs/speed.md", "langevin", table(rows))


if __name__ == "__main__":
    main()
