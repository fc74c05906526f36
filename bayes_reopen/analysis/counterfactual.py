"""What would have happened instead: paired paths forward from each posterior draw."""

import datetime as dt
import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._dates import DateLike, optional_date, spoken
from bayes_reopen.dynamics.interventions import Intervention
from bayes_reopen.dynamics.simulate import ENGINES, Engine
from bayes_reopen.errors import InputError
from bayes_reopen.models import wording
from bayes_reopen.models.draws import Arrays, Draws
from bayes_reopen.models.scenario import Plan, Scenario
from bayes_reopen.sampling.methods import LEAST_PATHS
from bayes_reopen.sampling.result import Fit, draws_in, warning

ARMS = ("factual", "counterfactual")
_MOST_DAYS = 3700
_MOST_PATH_DAYS = 5_000_000
_MOST_EVENTS = 3e9


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """`paths` has each series and rate by arm, path and date. Averted is the arms' difference."""

    label: str
    answer: str
    estimates: pd.DataFrame
    paths: xr.Dataset
    fit: Fit

    @property
    def table(self) -> pd.DataFrame:
        """The median and 90% interval of each curve in each arm, a row a date."""
        bands = self.paths.quantile([0.05, 0.5, 0.95], "path").assign_coords(
            quantile=["q05", "q50", "q95"]
        )
        return bands.to_dataarray("series").to_series().unstack("quantile").reset_index()

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer])

    def _repr_html_(self) -> str:
        return (
            f"<p>{html.escape(repr(self))}</p>{self.estimates.to_html(float_format=wording.number)}"
        )


def counterfactual(
    fit: Fit,
    *,
    delay: float | None = None,
    share: float | None = None,
    scale: float | None = None,
    rate: str | None = None,
    start: DateLike | None = None,
    slower: float | None = None,
    two_phase_rule: bool = False,
    relax: Sequence[tuple[DateLike, float]] | None = None,
    changes: Sequence[Intervention] | None = None,
    until: DateLike | None = None,
    engine: Engine = "sde",
    paths: int | None = None,
    seed: int | None = None,
) -> Counterfactual:
    """Answer a what-if; with no scenario, the model's headline one. See docs/scenarios.md.

    By default there is a path for each posterior draw, and the fit's seed is used.
    """
    scenario = Scenario(
        delay, share, scale, rate, start, slower, two_phase_rule or None, relax, changes
    )
    return run_scenario(fit, scenario, optional_date(until, "--until"), engine, paths, seed)


def run_scenario(
    fit: Fit,
    scenario: Scenario,
    until: dt.date | None = None,
    engine: Engine = "sde",
    paths: int | None = None,
    seed: int | None = None,
) -> Counterfactual:
    draws = draws_in(fit)
    window, plan = draws.window, draws.model.plan(scenario, draws.window)
    plan = plan._replace(until=until or plan.until)
    last_day = window.day(plan.until)
    seed = fit.summary["settings"]["seed"] if seed is None else seed
    draws = _enough(draws, plan, engine, paths, seed)
    arms = draws.paired(plan.changes, last_day, engine, seed)

    estimates: dict[str, dict[str, float]] = {}
    effects = []
    for name in ("cases", "deaths"):
        if name in arms[0] and name in window.table:
            count, percent = map(wording.summarise, averted(*arms, name))
            estimates |= {f"{name}_averted": count, f"{name}_averted_pct": percent}
            effects.append(wording.effect(name, count, percent))
    answer = (
        f"With {plan.label}, {window.region} would have had {' and '.join(effects)} by "
        f"{spoken(plan.until)}."
    )
    curves = xr.Dataset(
        {
            name: (("arm", "path", "date"), np.stack([arm[name] for arm in arms]))
            for name in arms[0]
        },
        {"arm": list(ARMS), "date": pd.date_range(window.start, plan.until)},
    )
    return Counterfactual(
        plan.label, answer, pd.DataFrame(estimates).T.rename_axis("estimate"), curves, fit
    )


def averted(factual: Arrays, changed: Arrays, series: str) -> tuple[np.ndarray, np.ndarray]:
    """On the last day, as a count and as a percentage of the factual total."""
    count = factual[series][:, -1] - changed[series][:, -1]
    return count, 100 * count / np.maximum(factual[series][:, -1], 1)


def _enough(draws: Draws, plan: Plan, engine: Engine, paths: int | None, seed: int) -> Draws:
    """The draws to run, once the request is known to be feasible."""
    window = draws.window
    first, last = min(change.first_effect() for change in plan.changes), window.day(plan.until)
    if engine not in ENGINES or seed < 0:
        raise InputError(
            f"--engine is {engine!r} and --seed is {seed}. Choose from {', '.join(ENGINES)}, and "
            "a seed of 0 or more."
        )
    if not first < last <= window.last_day + _MOST_DAYS:
        raise InputError(
            f"The change begins on {window.date(min(first, 10**5))} and the simulation ends on "
            f"{plan.until}. Give an --until after the change, and at most {_MOST_DAYS:,} days past "
            "the data."
        )
    most = _MOST_PATH_DAYS // (last + 1)
    if paths is None:
        paths = min(LEAST_PATHS if engine == "exact" else max(len(draws), LEAST_PATHS), most)
    if not 2 <= paths <= most:
        raise InputError(f"--paths is {paths}. For this many days, give 2 to {most:,}.")
    draws = draws if paths == len(draws) else draws.take(paths)
    if engine == "exact":
        daily_events = np.sum(list(draws.path.flows.values()), 0)[
            :, int(min(first, window.last_day)) :
        ].mean()
        if (
            events := 2 * paths * daily_events * (last - draws.branching_day(plan.changes))
        ) > _MOST_EVENTS:
            raise InputError(
                f"The exact engine would simulate about {events:.0e} events one by one; the limit "
                f"is {_MOST_EVENTS:.0e}. Use fewer --paths, or --engine sde, which agrees at these "
                "counts."
            )
    return draws
