"""The joint model under a plan's schedule of levels, for the search in `scenarios/plans`.

A plan has one level for each of its periods, from 0 for closed to 1 for open. A cap is the highest
acceptable value of a series.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from bayes_reopen.dynamics.interventions import Rewrite
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.joint.paths import Course, continued
from bayes_reopen.joint.posterior import COMPARTMENTS, JointDraws, compartments_of, curves_of
from bayes_reopen.joint.simulate import simulate
from bayes_reopen.modelling.constants import LEVELS
from bayes_reopen.modelling.controls import PolicyControl
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays
from bayes_reopen.scenarios.plans.simulator import AFTERMATH_DAYS, DAILY

_STEP = 1e-4  # of a finite difference
_FORMER_COMPARTMENTS = {"infectious": "infected"}  # release 0.3's name, which a cap may still use


def series_of(draws: JointDraws) -> list[str]:
    """Return what a cap can be put on. A running total also has its daily form."""
    observed = [stream.series for stream in draws.model.observed]
    daily = [DAILY + name for name in draws.totals]
    return [*observed, *daily, *COMPARTMENTS, *_FORMER_COMPARTMENTS, REPRODUCTION]


@dataclass(frozen=True, eq=False)
class JointSimulator:
    """From `day`, the eve of the plan, to `last_day`. `periods` maps the levels to days from 0."""

    draws: JointDraws
    control: PolicyControl
    periods: Float[np.ndarray, "day level"]
    series: tuple[str, ...]
    day: int
    last_day: int
    seed: int

    @cached_property
    def _course(self) -> Course:
        rng = np.random.default_rng(self.seed)
        return continued(self.draws.data, self.draws.course, self.last_day + AFTERMATH_DAYS, rng)

    def paths(
        self,
        levels: np.ndarray,
        engine: Engine,
        draw_index: Any = slice(None),
        *,
        beyond: bool = False,
    ) -> Arrays:
        """Return each series by draw and day from the plan's first, summed over the regions.

        R is the highest region's. With `beyond`, the days go on for a few weeks after the plan.
        """
        data = self.draws.data
        control = self.control
        course = self._course.rows(np.arange(len(self.draws))[draw_index])
        daily_levels = (self.periods @ levels)[:, None, None]
        planned = control.closed + daily_levels * (control.opened - control.closed)
        is_planned = np.reshape(self.periods.any(axis=1), (-1, 1, 1))
        values = np.where(is_planned, planned, control.dated)
        changes = [Rewrite(LEVELS, float(self.day), values, control.dated)]
        arm = simulate(data, course, changes, engine, self.seed)

        curves = curves_of(data, course, arm)
        if set(self.series) & {*COMPARTMENTS, *_FORMER_COMPARTMENTS}:
            curves |= compartments_of(data, course, arm)
            curves |= {old: curves[new] for old, new in _FORMER_COMPARTMENTS.items()}
        days = slice(self.day + 1, self.last_day + 1 + (AFTERMATH_DAYS if beyond else 0))
        paths = {}
        for name in self.series:
            if name == REPRODUCTION:
                total = curves[name].max(axis=2)
            elif name in curves:
                total = curves[name].sum(axis=2)
            else:
                total = np.diff(curves[name.removeprefix(DAILY)].sum(axis=2), prepend=0.0)
            paths[name] = total[:, days]
        return paths

    def slopes(self, levels: np.ndarray, draw_index: np.ndarray) -> Arrays:
        """Return each series' slopes by draw, day and level, from finite differences."""
        here = self.paths(levels, "ode", draw_index)
        moved = [
            self.paths(levels + step, "ode", draw_index) for step in _STEP * np.eye(len(levels))
        ]
        return {
            name: np.stack([(paths[name] - values) / _STEP for paths in moved], axis=-1)
            for name, values in here.items()
        }
