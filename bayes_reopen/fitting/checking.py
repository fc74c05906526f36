"""Checks a compartmental model before it is fitted, and its draws afterwards.

A model that would give a wrong answer is refused, and its solver is replaced if it falls short.
"""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from bayes_reopen._jax.arrays import BATCH
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.solver_choice import PRIOR, Trial, described, first_solver, settle
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for, reparameterisation_obstacle
from bayes_reopen.modelling.target import prior_parameters
from bayes_reopen.modelling.validation.faults import (
    Fault,
    first_day_faults,
    noise_faults,
    numerical_faults,
    outside,
    structural_faults,
    with_outside,
)
from bayes_reopen.modelling.validation.tracing import usage_of
from bayes_reopen.modelling.window import Window

# The share of the draws in which a fault is fatal. Data can steer clear of most of the prior.
_FATAL_IN_PRIOR = 0.99
_FATAL_IN_POSTERIOR = 0.05


class Checked(NamedTuple):
    """A model that has passed its checks so far.

    Attributes:
        model: The model, with its solver.
        warnings: What may be wrong with it, though not fatally.
        cause: Why an earlier solver was replaced, if one was.
    """

    model: Model
    warnings: list[str]
    cause: str | None = None


def checked(model: Model, window: Window, solver_choice: str) -> Checked:
    """Make both of the checks that come before a fit."""
    constants = constants_of(model, window)
    declared = check_declaration(model, constants, solver_choice)
    return check_prior(declared, window, constants, solver_choice)


def check_declaration(model: Model, constants: Named, solver_choice: str) -> Checked:
    """Check how the model is put together, and give it its first solver. Nothing is compiled."""
    usage = usage_of(model, constants)
    texts = _unless_fatal(model, structural_faults(model, usage))
    if obstacle := reparameterisation_obstacle(model):
        texts.append(
            f"The model's reparameterisation does not apply, because {obstacle}. It is sampled "
            "without one, which leaves the posterior unchanged but may be much slower."
        )
    # A source compartment that is always empty and never read means "outside the population".
    model = with_outside(model, outside(model, usage))
    return Checked(model.with_solver(first_solver(solver_choice, model.chosen_solver)), texts)


def check_prior(so_far: Checked, window: Window, constants: Named, solver_choice: str) -> Checked:
    """Solve the model for draws from its prior, find a solver that suits them, and warn."""
    model = so_far.model
    inputs = inputs_for(model, window, constants, whiten=False)
    params = prior_parameters(model, inputs, BATCH, np.random.default_rng(0))
    # `some` keeps as many draws as fit in memory.
    prior, cause = settle(Draws(model, window, constants, params).some, solver_choice, PRIOR)
    faults = first_day_faults(prior) + numerical_faults(prior, "prior", _FATAL_IN_PRIOR)
    if not any(fault.fatal for fault in faults):  # which would leave the reports undefined too
        faults += noise_faults(prior)
    texts = so_far.warnings + _unless_fatal(model, faults)
    for text in texts:
        warnings.warn(f"{model.name}: {text}", stacklevel=2)
    return Checked(prior.model, texts, cause)


def _unless_fatal(model: Model, faults: list[Fault]) -> list[str]:
    """Return the faults' texts, or raise them all as one error if any is fatal."""
    if any(fault.fatal for fault in faults):
        fatal_first = sorted(faults, key=lambda fault: not fault.fatal)
        raise InputError(f"{model.name}: {' '.join(fault.text for fault in fatal_first)}")
    return [fault.text for fault in faults]


def check_outcome(outcome: Outcome, before: Checked, trial: Trial, kind_of_draws: str) -> Outcome:
    """Check the fitted draws' numbers, and add all the checks' findings to the outcome.

    `trial` is of the solver on these draws, and `kind_of_draws` names them, as in "posterior".
    """
    draws = outcome.quantities.draws
    faults = numerical_faults(draws.some, kind_of_draws, _FATAL_IN_POSTERIOR)
    for name, values in outcome.quantities.derived.items():
        if not np.isfinite(values).all():
            faults.append(Fault(f"{name} is undefined in some draws", fatal=True))
            break

    notes = list(before.warnings)
    solver = described(draws.model.chosen_solver)
    if trial.failure:
        text = f"{solver} is not accurate enough: {trial.failure}. Use {option('solver', 'auto')}."
        faults.append(Fault(text, fatal=True))
    elif before.cause:
        notes.append(f"The equations were solved by {solver}, because {before.cause}.")
    notes += [fault.text for fault in faults if not fault.fatal]

    fatal = [fault.text.rstrip(".") for fault in faults if fault.fatal]
    return dataclasses.replace(
        outcome,
        diagnostics=outcome.diagnostics | {"solver_error": trial.error},
        problems=fatal + outcome.problems,
        faults=fatal,
        notes=notes + outcome.notes,
    )
