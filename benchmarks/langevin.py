"""Solves the chemical Langevin equation by diffrax and by our engine, and compares the two."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import lineax
from jaxtyping import Array, Float

from bayes_reopen._priors import typical
from bayes_reopen.catalogue.new_york.model import NEW_YORK
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Solver, solve
from bayes_reopen.dynamics.simulate import Stepper, simulate
from bayes_reopen.dynamics.values import Named, Scalar
from scripts.publish import publish, table

N_PATHS = 2000
N_DAYS = 60
_OUR_STEPS_A_DAY = 4
_TIMED_RUNS = 6  # of which the first includes compiling

_ByFlow = Float[Array, " flow"]


class Outbreak(NamedTuple):
    """A model's flows, with values for its parameters and its first state."""

    name: str
    network: Network
    params: Named
    first: Named


class Engine(NamedTuple):
    """A way to simulate one path of the compartments from a random key."""

    name: str
    steps_a_day: int
    path: Callable[[Array], Named]


def by_diffrax(
    network: Network,
    params: Named,
    first: Named,
    n_days: int,
    steps_a_day: int,
    solver: diffrax.AbstractSolver,
    key: Array,
) -> Named:
    """Return each day's state. The unknowns are the people moved, which a counterfactual needs."""
    start = network.state(first)
    schedule = schedule_of(network, params, {})
    names = [flow.name for flow in network.flows]

    def state(moved: _ByFlow) -> Named:
        return network.move(start, dict(zip(names, moved, strict=True)))

    def drift(day: Scalar, moved: _ByFlow, _: None) -> _ByFlow:
        return jnp.stack(list(network.fluxes(state(moved), schedule(day)).values()))

    def diffusion(day: Scalar, moved: _ByFlow, _: None) -> lineax.DiagonalLinearOperator:
        return lineax.DiagonalLinearOperator(jnp.sqrt(jnp.maximum(drift(day, moved, None), 0)))

    noise = diffrax.ControlTerm(diffusion, diffrax.UnsafeBrownianPath((len(names),), key))
    solution = diffrax.diffeqsolve(
        diffrax.MultiTerm(diffrax.ODETerm(drift), noise),
        solver,
        t0=0.0,
        t1=n_days,
        dt0=1 / steps_a_day,
        y0=jnp.zeros(len(names)),
        max_steps=None,
        saveat=diffrax.SaveAt(ts=jnp.arange(n_days + 1.0)),
        adjoint=diffrax.ForwardMode(),
    )
    return jax.vmap(state)(solution.ys)


def qsir_outbreak() -> Outbreak:
    """Return QSIR with a quarantine strength that rises."""
    params = {
        "contact_rate": 0.5,
        "recovery_rate": 0.1,
        "quarantine_exit_rate": 0.06,
        "population": 8e6,
    }
    network = flows.network(lambda day, p: 0.15 + 0.2 * day / (day + 10))
    return Outbreak("QSIR", network, params, {"susceptible": 8e6, "infectious": 1000.0})


def new_york_outbreak() -> Outbreak:
    """Return the New York model at the medians of its priors."""
    params = {name: typical(prior) for name, prior in NEW_YORK.priors.items()}
    params |= {"population": 2e7, "density": 2.7, "lockdown_day": 20, "first_day_of_year": 60}
    params = NEW_YORK.complete(params | {"last_day": N_DAYS})
    return Outbreak("New York", NEW_YORK.network, params, {"susceptible": 2e7, "exposed": 3000.0})


def engines_for(outbreak: Outbreak) -> list[Engine]:
    """Return our engine, and diffrax with several solvers and steps."""
    _, network, params, first = outbreak
    schedule = schedule_of(network, params, {})

    def ours(key: Array) -> Named:
        return simulate(network, Stepper("sde"), schedule, first, 0.0, N_DAYS + 1, key).state

    engines = [Engine("Ours", _OUR_STEPS_A_DAY, ours)]
    for solver, steps_a_day in ((diffrax.Euler(), 4), (diffrax.Heun(), 4), (diffrax.Heun(), 8)):
        path = partial(by_diffrax, network, params, first, N_DAYS, steps_a_day, solver)
        engines.append(Engine(f"diffrax, {type(solver).__name__}", steps_a_day, path))
    return engines


def row_of(outbreak: Outbreak, engine: Engine) -> dict[str, object]:
    """Time an engine, and compare its mean of the infectious on the last day with the ODE's."""
    ode = solve(outbreak.network, Solver("tsit5"), outbreak.params, outbreak.first, N_DAYS + 1)
    expected = ode.state["infectious"][-1]
    keys = jax.random.split(jax.random.key(0), N_PATHS)
    simulate_all = jax.jit(jax.vmap(engine.path))
    seconds = []
    for _ in range(_TIMED_RUNS):
        began = time.perf_counter()
        infectious = jax.device_get(simulate_all(keys))["infectious"][:, -1]
        seconds.append(time.perf_counter() - began)
    bias = infectious.mean() / expected - 1
    standard_error = infectious.std() / expected / N_PATHS**0.5
    return {
        "Model": outbreak.name,
        "Engine": engine.name,
        "Steps a day": engine.steps_a_day,
        "First run, s": f"{seconds[0]:.2f}",
        "Later, s": f"{min(seconds[1:]):.3f}",
        "Mean against the ODE": f"{bias:+z.2%} ± {standard_error:.2%}",
        "Spread": f"{infectious.std():.0f}",
    }


def main() -> None:
    """Run every engine on both outbreaks, and publish the table."""
    outbreaks = [qsir_outbreak(), new_york_outbreak()]
    rows = [row_of(outbreak, engine) for outbreak in outbreaks for engine in engines_for(outbreak)]
    publish("results/speed.md", "langevin", table(rows))


if __name__ == "__main__":
    main()
