"""The joint model's scenarios: what they may change, and both arms of each.

An arm is the course of the outbreak under one list of changes. A chunk is a few of the draws.
"""

from collections.abc import Sequence

import numpy as np

from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.joint.paths import continued
from bayes_reopen.joint.posterior import JointDraws, compartments_of, curves_of
from bayes_reopen.joint.simulate import SPEED_RATE, TRANSMISSION_RATES, simulate
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays
from bayes_reopen.modelling.scenario import Experiment, Scenario, check_rate
from bayes_reopen.scenarios.branching import Changes
from bayes_reopen.scenarios.changes import unchecked_experiment


def experiment_of(draws: JointDraws, scenario: Scenario) -> Experiment:
    """Return a scenario as interventions. An empty one drops every policy."""
    experiment = unchecked_experiment(draws.model, draws.window, scenario)
    for change in experiment.changes:
        check_rate(change, [*TRANSMISSION_RATES, SPEED_RATE])
    return experiment


def arms_of_chunk(
    chunk: JointDraws,
    arms: Sequence[Changes],
    last_day: int,
    engine: Engine,
    seed: int,
    in_full: bool = False,
) -> list[Arrays]:
    """Return each arm's curves up to `last_day`. All arms share their random numbers."""
    data = chunk.data
    course = continued(data, chunk.course, last_day, np.random.default_rng(seed))
    results = []
    for changes in arms:
        arm = simulate(data, course, changes, engine, seed)
        curves = curves_of(data, course, arm)
        if in_full:
            # "potential" is release 0.3's name for R.
            curves |= {"potential": curves[REPRODUCTION]} | compartments_of(data, course, arm)
        results.append({name: values[:, : last_day + 1] for name, values in curves.items()})
    return results


def forward(
    draws: JointDraws,
    arms: Sequence[Changes],
    last_day: int,
    engine: Engine,
    seed: int,
    in_full: bool = False,
) -> list[Arrays]:
    """Return the same for any number of draws. `in_full` adds the compartments."""
    parts = [
        arms_of_chunk(chunk, arms, last_day, engine, seed + index, in_full)
        for index, chunk in enumerate(draws.chunks(last_day))
    ]
    # Popping frees each chunk's curve as soon as it has been joined.
    return [
        {name: np.concatenate([part.pop(name) for part in arm]) for name in list(arm[0])}
        for arm in zip(*parts, strict=True)
    ]
