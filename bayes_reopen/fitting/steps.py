"""From a model and a window to draws: the model is checked, sampled, and checked again."""

import dataclasses
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_reopen._arguments import Progress, silent
from bayes_reopen._jax.arrays import BATCH
from bayes_reopen._jax.threads import meanwhile
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.bootstrap import run_bootstrap
from bayes_reopen.fitting.methods import (
    Settings,
    compile_slowest,
    for_nuts,
    run_nuts,
    run_svi,
)
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.fitting.point import OPTIMISED, run_point
from bayes_reopen.fitting.solver_choice import (
    POSTERIOR,
    PRIOR,
    Trial,
    described,
    first_solver,
    next_solver,
    settle,
    try_solver,
)
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs, inputs_for
from bayes_reopen.modelling.target import Target, prior_parameters
from bayes_reopen.modelling.validation.faults import (
    Fault,
    first_day_faults,
    numerical_faults,
    outside,
    structural_faults,
    with_outside,
)
from bayes_reopen.modelling.validation.tracing import usage_of
from bayes_reopen.modelling.window import Window

# Data can steer clear of a fault in most of the prior, and the posterior is checked too.
_FATAL_IN_PRIOR, _FATAL_IN_POSTERIOR = 0.99, 0.05
# The matrices are tiny, and the chains have the cores.
_one_thread_a_matrix = partial(threadpool_limits, 1, "blas")


class Checked(NamedTuple):
    """`cause` is why the model's first solver was replaced, if it was."""

    model: Model
    warnings: list[str]
    cause: str | None = None


def checked(model: Model, window: Window, choice: str) -> Checked:
    """The model with a solver that suits its prior. One that would answer wrongly is refused."""
    constants = constants_of(model, window)
    return _on_its_prior(_as_declared(model, constants, choice), window, constants, choice)


def _as_declared(model: Model, constants: Named, choice: str) -> Checked:
    usage = usage_of(model, constants)
    faults = _allowed(model, structural_faults(model, usage))
    model = with_outside(model, outside(model, usage))
    return Checked(model.with_solver(first_solver(choice, model.chosen_solver)), faults)


def _on_its_prior(so_far: Checked, window: Window, constants: Named, choice: str) -> Checked:
    model = so_far.model
    plain = inputs_for(model, window, constants, whiten=False)
    params = prior_parameters(model, plain, BATCH, np.random.default_rng(0))
    prior, cause = settle(Draws(model, window, constants, params).some, choice, PRIOR)
    found = first_day_faults(prior) + numerical_faults(prior, "prior", _FATAL_IN_PRIOR)
    faults = so_far.warnings + _allowed(model, found)
    for text in faults:
        warnings.warn(f"{model.name}: {text}", stacklevel=2)
    return Checked(prior.model, faults, cause)


def _allowed(model: Model, faults: list[Fault]) -> list[str]:
    if any(fault.fatal for fault in faults):
        worst_first = sorted(faults, key=lambda fault: not fault.fatal)
        raise InputError(f"{model.name}: {' '.join(fault.text for fault in worst_first)}")
    return [fault.text for fault in faults]


def run(
    model: Model,
    window: Window,
    settings: Settings,
    progress: Progress = silent,
    constants: Named | None = None,
) -> Outcome:
    progress("Compiling", 0, 0)
    constants, choice = constants or constants_of(model, window), settings.solver
    if settings.method in OPTIMISED and model.paper.point_fit:
        # A paper's own optimiser knows no priors.
        model = model.paper.as_fitted(model)
        model = model.with_solver(first_solver(choice, model.chosen_solver))
        with _one_thread_a_matrix():
            inputs = inputs_for(model, window, constants)
            return _sampled(Checked(model, []), inputs, window, settings, progress)
    declared = _as_declared(model, constants, choice)
    with _one_thread_a_matrix():
        inputs = inputs_for(declared.model, window, constants)
        # The first solver nearly always passes, so its sampler need not wait for the check.
        with meanwhile(partial(compile_slowest, Target(declared.model, inputs), settings.method)):
            sound = _on_its_prior(declared, window, constants, choice)
            return _sampled(sound, inputs, window, settings, progress)


def _sampled(
    start: Checked, inputs: Inputs, window: Window, settings: Settings, progress: Progress
) -> Outcome:
    model, notes, cause = start
    while True:
        outcome = _by_its_method(Target(model, inputs), window, settings, progress)
        standard = POSTERIOR
        if settings.method in OPTIMISED:
            standard = standard._replace(of=f"{settings.method} fit")
        trial = try_solver(outcome.quantities.draws, standard)
        solver = trial.failure and next_solver(settings.solver, model.chosen_solver, trial)
        if not solver:
            return _with_findings(outcome, trial, notes, cause, standard.of)
        model, cause = model.with_solver(solver), trial.failure
        progress(f"Starting again with {described(solver)}", 0, 0)


def _by_its_method(
    target: Target, window: Window, settings: Settings, progress: Progress
) -> Outcome:
    def quantities_of(params: Named) -> Quantities:
        draws = Draws(target.model, window, target.inputs.constants, params)
        return Quantities(draws, settings.seed)

    if settings.method == "nuts":
        return run_nuts(for_nuts(target), quantities_of, settings, progress)
    if settings.method == "svi":
        return run_svi(target, quantities_of, settings, progress)
    optimise = run_point if settings.method == "point" else run_bootstrap
    return optimise(target, window, settings, progress)


def _with_findings(
    outcome: Outcome, trial: Trial, notes: list[str], cause: str | None, kind_of_draws: str
) -> Outcome:
    draws = outcome.quantities.draws
    solver = described(draws.model.chosen_solver)
    faults = numerical_faults(draws.some, kind_of_draws, _FATAL_IN_POSTERIOR)
    if undefined := [k for k, v in outcome.quantities.derived.items() if not np.isfinite(v).all()]:
        faults.append(Fault(f"{undefined[0]} is undefined in some draws", True))
    if trial.failure:
        faults.append(
            Fault(f"{solver} is not enough: {trial.failure}. Use {flag.solver} auto.", True)
        )
    elif cause:
        notes = [*notes, f"The equations were solved by {solver}, because {cause}."]
    fatal = [fault.text.rstrip(".") for fault in faults if fault.fatal]
    return dataclasses.replace(
        outcome,
        diagnostics=outcome.diagnostics | {"solver_error": trial.error},
        problems=fatal + outcome.problems,
        faults=fatal,
        notes=[*notes, *(fault.text for fault in faults if not fault.fatal), *outcome.notes],
    )
