"""The joint model as release 0.2 saved it: no feedback, level effects, and trends that stop."""

import dataclasses
from collections.abc import Set
from functools import partial

import jax.numpy as jnp

from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.results.migrations.joint_ode import flows, growth, today

_N_STAGES = 4.0
_FASTEST_GROWTH = 0.4


def as_saved(policies: tuple[str, ...], model: Model, saved_priors: Set[str]) -> Model:
    """Return the model that a fit was saved with, which the names of its priors give away."""
    if "feedback" in saved_priors:
        return model
    return _released(policies, model, frozenset(saved_priors))


def _released(policies: tuple[str, ...], model: Model, saved_priors: frozenset[str]) -> Model:
    cases = dataclasses.replace(
        model.main, clumping=None, outliers=None, holidays=None, factor=None, delay_sd=None
    )
    return dataclasses.replace(
        model,
        priors={name: prior for name, prior in model.priors.items() if name in saved_priors},
        observed=[cases],
        derived=partial(_derived, policies),
        questions=dataclasses.replace(
            model.questions, future=None, feedback=None, for_forecast=today.refitted
        ),
    )


def _derived(policies: tuple[str, ...], p: Values) -> Named:
    daily_growth = p.knot_basis @ p.knots
    if policies:
        from_policies = (p.policy_levels * growth.regional_effects(policies, p)).sum(axis=1)
        daily_growth = to_length(daily_growth, len(p.policy_levels)) + from_policies
    daily_growth = daily_growth.clip(-_FASTEST_GROWTH, _FASTEST_GROWTH)
    stages = Values({"n_stages": _N_STAGES, "generation_days": p.generation_days})
    return {
        "n_stages": _N_STAGES,
        "daily_reproduction": flows.reproduction(daily_growth, stages),
        "people": jnp.maximum(p.populations, 2 * p.total_cases / p.cases_found),
    }
