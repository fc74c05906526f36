"""The chemical Langevin equation by diffrax, against our engine."""

import time
from collections.abc import Iterator
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import lineax

from bayes_reopen._priors import typical
from bayes_reopen.catalogue.new_york.model import NEW_YORK
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Solver, solve
from bayes_reopen.dynamics.simulate import Stepper, simulate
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
    """Each day's state. The unknowns are the people moved, which a counterfactual needs."""
    start, schedule = network.state(first), schedule_of(network, params, {})
    names = [flow.name for flow in network.flows]

    def state(moved: jax.Array) -> Named:
        return network.move(start, dict(zip(names, moved, strict=True)))

    def fluxes(day: Number, moved: jax.Array, _: None) -> jax.Array:
        return jnp.stack(list(network.fluxes(state(moved), schedule(day)).values()))

    terms = diffrax.MultiTerm(
        diffrax.ODETerm(fluxes),
        diffrax.ControlTerm(
            lambda *at: lineax.DiagonalLinearOperator(jnp.sqrt(jnp.maximum(fluxes(*at), 0))),
            diffrax.UnsafeBrownianPath((len(names),), key),
        ),
    )
    options = {
        "saveat": diffrax.SaveAt(ts=jnp.arange(days + 1.0)),
        "adjoint": diffrax.ForwardMode(),
    }
    solution = diffrax.diffeqsolve(
        terms, solver, 0.0, days, 1 / steps, jnp.zeros(len(names)), max_steps=None, **options
    )
    return jax.vmap(state)(solution.ys)


def cases() -> Iterator[tuple[str, Network, Named, Named]]:
    params = {
        "contact_rate": 0.5,
        "recovery_rate": 0.1,
        "quarantine_exit_rate": 0.06,
        "population": 8e6,
    }
    network = flows.network(lambda day, p: 0.15 + 0.2 * day / (day + 10))
    yield "QSIR", network, params, {"susceptible": 8e6, "infectious": 1000.0}
    params = {name: typical(prior) for name, prior in NEW_YORK.priors.items()}
    params |= {"population": 2e7, "density": 2.7, "lockdown_day": 20, "first_day_of_year": 60}
    params = NEW_YORK.complete(params | {"last_day": DAYS})
    yield "New York", NEW_YORK.network, params, {"susceptible": 2e7, "exposed": 3000.0}


def measure(label: str, network: Network, params: Named, first: Named) -> Iterator[dict]:
    schedule, keys = schedule_of(network, params, {}), jax.random.split(jax.random.key(0), PATHS)
    exact = solve(network, Solver("tsit5"), params, first, DAYS + 1).state["infectious"][-1]

    def ours(key: jax.Array) -> Named:
        return simulate(network, Stepper("sde"), schedule, first, 0.0, DAYS + 1, key).state

    engines = {("Ours", 4): ours} | {
        (f"diffrax, {type(solver).__name__}", steps): partial(
            by_diffrax, network, params, first, DAYS, steps, solver
        )
        for solver, steps in ((diffrax.Euler(), 4), (diffrax.Heun(), 4), (diffrax.Heun(), 8))
    }
    for (name, steps), engine in engines.items():
        run, seconds = jax.jit(jax.vmap(engine)), []
        for _ in range(6):
            start = time.perf_counter()
            ends = jax.device_get(run(keys))["infectious"][:, -1]
            seconds.append(time.perf_counter() - start)
        bias, error = ends.mean() / exact - 1, ends.std() / exact / PATHS**0.5
        yield {
            "Model": label,
            "Engine": name,
            "Steps a day": steps,
            "First run, s": f"{seconds[0]:.2f}",
            "Later, s": f"{min(seconds[1:]):.3f}",
            "Mean against the ODE": f"{bias:+z.2%} ± {error:.2%}",
            "Spread": f"{ends.std():.0f}",
        }


def main() -> None:
    publish(
        "results/speed.md", "langevin", table([row for case in cases() for row in measure(*case)])
    )


if __name__ == "__main__":
    main()
