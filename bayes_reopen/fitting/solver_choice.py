"""Chooses the solver: fixed steps where their error has been checked, and otherwise diffrax."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bayes_reopen._jax.arrays import BATCH
from bayes_reopen._words import counted, number
from bayes_reopen.dynamics.ode import METHODS, Solver
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.validation.faults import solver_errors

CHOICES = ("auto", *METHODS)
# Beyond the first, diffrax is the faster. The second is for those who insist on RK4.
_MOST_STEPS = {"auto": 16, "rk4": 1024}


class Standard(NamedTuple):
    """All but the share `missed` of the draws must be stable, and have every report within `error`,
    or within a tenth of its noise.
    """

    of: str
    error: float
    missed: float
    headroom: float = 1.0  # over the solver's `fastest_rate`


# The prior reaches outbreaks that are over in days, and only has to lead the sampler in. Its rates
# may go up to RK4's own limit, since halving the step shows any instability below that.
PRIOR, POSTERIOR = Standard("prior", 0.05, 0.01, 2.2), Standard("posterior", 0.002, 0.005)


class Trial(NamedTuple):
    """`failure` says why a solver falls short, if it does. diffrax controls its own `error`."""

    fastest_rate: float
    error: float | None
    failure: str | None


def first_solver(choice: str, declared: Solver) -> Solver:
    return declared if choice in ("auto", declared.method) else Solver(choice)


def try_solver(draws: Draws, standard: Standard) -> Trial:
    draws = draws.some
    solver, level = draws.model.chosen_solver, 1 - standard.missed
    # Once a path is unstable, its later rates mean nothing.
    limit = solver.fastest_rate * (1 if solver.adaptive else standard.headroom)
    too_fast = draws.fastest_rate > limit
    rates = np.where(too_fast.cumsum(1) - too_fast > 0, 0, draws.fastest_rate).max(1)
    fastest = float(np.quantile(rates, level, method="higher"))
    if fastest > limit:
        return Trial(fastest, None, f"the {standard.of} has rates of {number(fastest, 2)} a day")
    if solver.adaptive:
        return Trial(fastest, None, None)
    errors = solver_errors(draws if len(draws) <= BATCH else draws.take(BATCH))
    error, seen = np.quantile(errors, level, axis=1, method="lower").tolist()
    failure = f"halving the step moves the {standard.of}'s counts by over {standard.error:.1%}"
    return Trial(fastest, error, failure if seen > standard.error else None)


def next_solver(choice: str, solver: Solver, trial: Trial) -> Solver | None:
    """The cheapest that might do better, if the user's choice allows one."""
    ladder = []
    if not solver.adaptive:
        steps = (solver.steps * 2**power for power in range(1, 11))
        ladder = [Solver("rk4", count) for count in steps if count <= _MOST_STEPS[choice]]
    if choice == "auto":
        ladder += [Solver(method) for method in METHODS[METHODS.index(solver.method) + 1 :]]
    return next((item for item in ladder if item.fastest_rate >= trial.fastest_rate), None)


def settle(draws: Draws, choice: str, standard: Standard) -> tuple[Draws, str | None]:
    """The same draws with a solver that passes on them, and why the first did not."""
    cause = None
    while (trial := try_solver(draws, standard)).failure:
        cause = trial.failure
        if trial.fastest_rate <= Solver("rk4", 2).fastest_rate * standard.headroom:
            trial = trial._replace(fastest_rate=0.0)  # so that two steps get their turn
        if not (solver := next_solver(choice, draws.model.chosen_solver, trial)):
            break
        draws = dataclasses.replace(draws, model=draws.model.with_solver(solver))
    return draws, cause


def described(solver: Solver) -> str:
    names = {"tsit5": "diffrax's adaptive Tsit5", "kvaerno": "diffrax's implicit Kvaerno5"}
    return names.get(solver.method, f"RK4 at {counted(solver.steps, 'step')} a day")
