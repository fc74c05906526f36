"""The steps from a compartmental model and its window to checked draws."""

from functools import partial

import numpy as np

from bayes_reopen._arguments import Progress, silent
from bayes_reopen._jax.threads import meanwhile, one_thread
from bayes_reopen.dynamics.values import Named
from bayes_reopen.fitting.bootstrap import run_bootstrap
from bayes_reopen.fitting.checking import Checked, check_declaration, check_outcome, check_prior
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.nuts import run_nuts
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.fitting.point import OPTIMISED, run_point
from bayes_reopen.fitting.solver_choice import (
    POSTERIOR,
    described,
    first_solver,
    next_solver,
    try_solver,
)
from bayes_reopen.fitting.svi import run_svi
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs, inputs_for
from bayes_reopen.modelling.spec import Spec
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.kernel import compiled_transition


def run(
    model: Model,
    window: Window,
    settings: Settings,
    progress: Progress = silent,
    constants: Named | None = None,
) -> Outcome:
    """Check the model, fit it by the settings' method, and check the result."""
    progress("Compiling", 0, 0)  # a stage with no steps to count
    model = Spec.of(model)
    constants = constants or constants_of(model, window)
    with one_thread():
        if settings.method in OPTIMISED and model.paper.point_fit:
            return _run_as_in_paper(model, window, constants, settings, progress)

        # 1. Check how the model is put together.
        declared = check_declaration(model, constants, settings.solver)
        # 2. Turn the window into the program's arrays.
        inputs = inputs_for(declared.model, window, constants)
        # 3. Compile the sampler in the background, since the first solver nearly always passes.
        with meanwhile(partial(_compile, Target(declared.model, inputs), settings.method)):
            # 4. Check the model's numbers on its prior, and choose a solver.
            validated = check_prior(declared, window, constants, settings.solver)
            # 5. Fit it, and 6. check the draws.
            return _fit_until_accurate(validated, inputs, window, settings, progress)


def _run_as_in_paper(
    model: Model, window: Window, constants: Named, settings: Settings, progress: Progress
) -> Outcome:
    """Run the paper's own optimiser. It knows no priors, so there are none to check."""
    model = model.paper.as_fitted(model)
    model = model.with_solver(first_solver(settings.solver, model.chosen_solver))
    inputs = inputs_for(model, window, constants)
    return _fit_until_accurate(Checked(model, warnings=[]), inputs, window, settings, progress)


def _compile(target: Target, method: str) -> None:
    """Compile the program that takes longest, of those that the method needs."""
    if method in ("nuts", "svi"):
        compiled_transition(target.density, target.arrays)
    else:
        target.evaluate(np.zeros(target.density.size))


def _fit_until_accurate(
    checked: Checked, inputs: Inputs, window: Window, settings: Settings, progress: Progress
) -> Outcome:
    """Fit the model, and fit it again with a better solver for as long as the draws need one."""
    standard = POSTERIOR
    if settings.method in OPTIMISED:
        standard = standard._replace(of=f"{settings.method} fit")
    while True:
        outcome = _by_method(Target(checked.model, inputs), window, settings, progress)
        trial = try_solver(outcome.quantities.draws, standard)
        better_solver = None
        if trial.failure:
            better_solver = next_solver(settings.solver, checked.model.chosen_solver, trial)
        if better_solver is None:
            return check_outcome(outcome, checked, trial, standard.of)
        progress(f"Starting again with {described(better_solver)}", 0, 0)
        checked = Checked(checked.model.with_solver(better_solver), checked.warnings, trial.failure)


def _by_method(target: Target, window: Window, settings: Settings, progress: Progress) -> Outcome:
    def quantities_of(params: Arrays) -> Quantities:
        draws = Draws(target.model, window, target.inputs.constants, params)
        return Quantities(draws, settings.seed)

    if settings.method == "nuts":
        return run_nuts(target, quantities_of, settings, progress)
    if settings.method == "svi":
        return run_svi(target, quantities_of, settings, progress)
    if settings.method == "point":
        return run_point(target, window, settings, progress)
    return run_bootstrap(target, window, settings, progress)
