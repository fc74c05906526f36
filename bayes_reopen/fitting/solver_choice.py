"""Chooses the ODE solver: fixed steps where their error has been checked, and otherwise diffrax."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bayes_reopen._jax.arrays import BATCH
from bayes_reopen._words import counted, number
from bayes_reopen.dynamics.ode import METHODS, Solver
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.validation.faults import solver_errors

# The most steps a day of RK4. Beyond 16 diffrax is faster, but a user may insist on RK4.
_MOST_STEPS = {"auto": 16, "rk4": 1024}


class Standard(NamedTuple):
    """What a solver must achieve on some draws.

    Attributes:
        of: What the draws are of, for messages.
        error: The largest relative error in a report, unless it is under a tenth of the noise.
        missed: The share of the draws that may be unstable, or have a larger error.
        headroom: The factor by which rates may exceed a fixed step's `fastest_rate`.
    """

    of: str
    error: float
    missed: float
    headroom: float = 1.0


# The prior reaches outbreaks that are over in days, and only has to lead the sampler in. Its rates
# may go up to RK4's own limit, since halving the step shows any instability below that.
PRIOR = Standard("prior", error=0.05, missed=0.01, headroom=2.2)
POSTERIOR = Standard("posterior", error=0.002, missed=0.005)


class Trial(NamedTuple):
    """How a solver did on some draws.

    Attributes:
        fastest_rate: The fastest rate per day, leaving out the share of draws that may be missed.
        error: The relative error, if it was measured. diffrax controls its own.
        failure: The reason, as a clause, why the solver falls short, if it does.
    """

    fastest_rate: float
    error: float | None
    failure: str | None


def first_solver(choice: str, declared: Solver) -> Solver:
    """Return the solver to try first, given the user's choice and the model's own."""
    return declared if choice in ("auto", declared.method) else Solver(choice)


def try_solver(draws: Draws, standard: Standard) -> Trial:
    """Test the model's solver on these draws: first its stability, and then its error."""
    draws = draws.some  # as many as fit in memory
    solver = draws.model.chosen_solver
    level = 1 - standard.missed

    limit = solver.fastest_rate if solver.adaptive else solver.fastest_rate * standard.headroom
    is_too_fast = draws.fastest_rate > limit
    # Once a path is unstable, its later rates mean nothing.
    was_unstable = is_too_fast.cumsum(1) - is_too_fast > 0
    fastest_by_draw = np.where(was_unstable, 0, draws.fastest_rate).max(1)
    fastest = float(np.quantile(fastest_by_draw, level, method="higher"))
    if fastest > limit:
        return Trial(fastest, None, f"the {standard.of} has rates of {number(fastest, 2)} a day")
    if solver.adaptive:
        return Trial(fastest, None, None)

    errors = solver_errors(draws if len(draws) <= BATCH else draws.take(BATCH))
    # The visible error leaves out the reports whose error is small beside their noise.
    error, visible_error = np.quantile(errors, level, axis=1, method="lower").tolist()
    if visible_error <= standard.error:
        return Trial(fastest, error, None)
    failure = f"halving the step changes the {standard.of}'s counts by over {standard.error:.1%}"
    return Trial(fastest, error, failure)


def next_solver(choice: str, solver: Solver, trial: Trial) -> Solver | None:
    """Return the cheapest solver that might do better, if the user's choice allows one."""
    candidates = []
    if not solver.adaptive:
        steps = 2 * solver.steps
        while steps <= _MOST_STEPS[choice]:
            candidates.append(Solver("rk4", steps))
            steps *= 2
    if choice == "auto":
        costlier_methods = METHODS[METHODS.index(solver.method) + 1 :]
        candidates += [Solver(method) for method in costlier_methods]
    for candidate in candidates:
        if candidate.fastest_rate >= trial.fastest_rate:
            return candidate
    return None


def settle(draws: Draws, choice: str, standard: Standard) -> tuple[Draws, str | None]:
    """Return the draws with a solver that passes on them, and why the one before it did not."""
    cause = None
    while (trial := try_solver(draws, standard)).failure:
        cause = trial.failure
        # `next_solver` allows no headroom, and would pass over two steps a day where they may do.
        if trial.fastest_rate <= Solver("rk4", 2).fastest_rate * standard.headroom:
            trial = trial._replace(fastest_rate=0.0)
        solver = next_solver(choice, draws.model.chosen_solver, trial)
        if solver is None:
            break
        draws = dataclasses.replace(draws, model=draws.model.with_solver(solver))
    return draws, cause


def described(solver: Solver) -> str:
    """Return a solver's name in a sentence."""
    names = {"tsit5": "diffrax's adaptive Tsit5", "kvaerno": "diffrax's implicit Kvaerno5"}
    return names.get(solver.method, f"RK4 at {counted(solver.steps, 'step')} a day")
