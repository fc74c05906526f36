"""The joint model as release 0.2 saved it: no feedback, level effects, and trends that stop."""

import dataclasses
from collections.abc import Set
from functools import lru_cache, partial

import jax.numpy as jnp

from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.constants import effect_name
from bayes_reopen.modelling.model import Model
from bayes_reopen.results.migrations.joint_ode import flows, growth, today


def as_saved(policies: tuple[str, ...], model: Model, saved: Set[str]) -> Model:
    """`saved` names the fit's priors."""
    return model if "feedback" in saved else _released(policies, model, frozenset(saved))


@lru_cache(maxsize=8)
def _released(policies: tuple[str, ...], model: Model, saved: frozenset[str]) -> Model:
    gone: dict = dict.fromkeys(("clumping", "outliers", "holidays", "factor", "delay_sd"))
    return dataclasses.replace(
        model,
        priors={name: prior for name, prior in model.priors.items() if name in saved},
        observed=[dataclasses.replace(model.main, **gone)],
        derived=partial(_derived, policies),
        questions=dataclasses.replace(
            model.questions, future=None, feedback=None, for_forecast=today.refitted
        ),
    )


def _derived(policies: tuple[str, ...], p: Values) -> Named:
    daily = p.knot_basis @ p.knots
    if policies:
        pooled = jnp.array([getattr(p, effect_name(name)) for name in policies], float)
        effects = growth.regional_effects(pooled, p.effect_spread, p.effect_deviations)
        daily = to_length(daily, len(p.policy_levels)) + (p.policy_levels * effects).sum(1)
    stages = {"n_stages": 4.0, "generation_days": p.generation_days}
    return {
        "n_stages": stages["n_stages"],
        "daily_reproduction": flows.reproduction(daily.clip(-0.4, 0.4), Values(stages)),
        "people": jnp.maximum(p.populations, 2 * p.total_cases / p.cases_found),
    }
