"""Faults in how a model is put together, and in its numbers on prior or posterior draws."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayes_reopen._words import people
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.predictive import count_distribution
from bayes_reopen.modelling.validation.tracing import Usage

_ALIKE = 0.85
_RARE, _UNSEEN = 0.02, 0.1
_ROUNDING = 0.01  # people


class Fault(NamedTuple):
    """Something amiss in a model. With a `fatal` one, the answer would be wrong."""

    text: str
    fatal: bool = False


def structural_faults(model: Model, usage: Usage) -> list[Fault]:
    network, faults = model.network, []
    sources = {flow.source for flow in network.flows}
    targets = {flow.target for flow in network.flows}
    # Nobody ever leaves these, which is what a misspelt source does to the right one.
    stuck = [name for name in network.infected if name not in sources]
    empty = _never_filled(model, usage)
    for name in empty:
        meant = [other for other in network.compartments if _alike(name, other)]
        start = f"People leave {name!r}, but no flow fills it and `initial` leaves it empty"
        if name in outside(model, usage):
            faults.append(Fault(f"{start}, so it is taken for the outside. Write None for that."))
        else:
            remedy = f"Did you mean {(meant or stuck)[0]!r}?" if meant or stuck else "Fill it."
            faults.append(Fault(f"{start}. {remedy}", bool(meant or stuck)))
    for pair in combinations([name for name in network.compartments if name not in empty], 2):
        one_sided = any(name not in sources or name not in targets for name in pair)
        if one_sided and _alike(*pair):
            both = f"{pair[0]!r} and {pair[1]!r} are two compartments"
            faults.append(Fault(f"{both}. If one was meant, spell them alike."))
    observation = {name for item in model.observed for name in item.priors}
    for name in [*model.priors, *network.rates]:
        if name not in usage.parameters | observation:
            faults.append(_unused(name, name in model.levers, usage.parameters))
    return faults


def _unused(name: str, is_lever: bool, used: Iterable[str]) -> Fault:
    if is_lever:
        return Fault(
            f"No flow reads the lever {name!r}, so no scenario has an effect. Use p.{name}.", True
        )
    close = difflib.get_close_matches(name, sorted(used), 1, 0.75)
    remedy = f"Did you mean {close[0]!r}?" if close else "Use it, or remove it."
    return Fault(f"Nothing reads {name!r}. {remedy}")


def _never_filled(model: Model, usage: Usage) -> list[str]:
    filled = usage.filled | {flow.target for flow in model.network.flows}
    return [name for name in model.network.compartments if name not in filled]


def outside(model: Model, usage: Usage) -> frozenset[str]:
    """Names that stand for the outside: always empty, read by nothing, and yet people come."""
    network = model.network
    used = set(network.infected).union(*usage.compartments.values())
    used |= {part for item in model.observed for part in item.parts}
    return frozenset(
        name
        for name in _never_filled(model, usage)
        if name not in used and not any(_alike(name, other) for other in network.compartments)
    )


@lru_cache(maxsize=64)
def with_outside(model: Model, names: frozenset[str]) -> Model:
    if not names:
        return model
    flows = [
        dataclasses.replace(flow, source=None) if flow.source in names else flow
        for flow in model.network.flows
    ]
    return dataclasses.replace(model, network=dataclasses.replace(model.network, flows=flows))


def _alike(first: str, second: str) -> bool:
    """Whether two names differ as by a typo. E1 and E2, or R_a and R_b, do not."""
    a, b = (name.casefold().replace("_", "").strip() for name in (first, second))
    if a == b:
        return first != second
    stems = {
        name.rstrip("0123456789").rpartition("_")[0] or name.rstrip("0123456789")
        for name in (first, second)
    }
    return len(stems) > 1 and difflib.SequenceMatcher(None, a, b).ratio() >= _ALIKE


def numerical_faults(draws: Draws, of: str, fatal_share: float) -> list[Fault]:
    """A fault is fatal when at least `fatal_share` of the draws have it. `of` names the draws."""
    faults, known = [], np.zeros(len(draws), bool)
    for what, remedy, harmful, cells in _numerical_tests(draws):
        failing = np.asarray(cells.reshape(len(draws), -1).any(1))
        # One fault brings others, and only the first is worth naming.
        if (failing & ~known).mean() > _RARE:
            text = f"{what} in {failing.mean():.0%} of the {of} draws. {remedy}"
            faults.append(Fault(text, harmful and failing.mean() >= fatal_share))
            known |= failing & harmful
    return faults


def _numerical_tests(draws: Draws) -> Iterator[tuple[str, str, bool, np.ndarray]]:
    path, network = draws.path, draws.model.network
    finite = "Look for a division by zero, or the log or root of a negative number."
    positive = "Use priors and formulas that keep it positive, such as LogNormal and jnp.exp."
    for name, values in path.state.items():
        yield f"`initial` is not finite for {name!r}", finite, True, ~np.isfinite(values[:, 0])
        yield f"`initial` is negative for {name!r}", positive, True, values[:, 0] < 0
    for name in network.rates.keys() - network.learnt.keys():
        yield f"The rate {name!r} is not finite", finite, True, ~np.isfinite(path.rates[name])
    # Once the state is lost all flows are, so the culprit is the one that fails on a sound state.
    sound = np.all([np.isfinite(values) for values in path.state.values()], 0)
    for name, values in draws.undefined.items():
        yield f"The flow {name!r} is not finite", finite, True, values & sound
    for flow in network.flows:
        counted = any(flow.name in item.parts for item in draws.model.observed)
        # A net flow between two compartments may be meant, but nobody is uninfected.
        harmful = flow.infects or counted or isinstance(flow.rate, str)
        yield (
            f"The flow {flow.name!r} goes negative",
            positive,
            harmful,
            path.flows[flow.name] < -_ROUNDING,
        )
    for name, values in path.state.items():
        slack = 0.5 + 0.01 * np.nan_to_num(values).max(1, keepdims=True)
        remedy = "Make each flow out of it vanish as it empties, or let people come from None."
        yield f"More people leave {name!r} than are in it", remedy, True, values < -slack
    yield "The equations have no finite solution", finite, True, ~sound


def first_day_faults(draws: Draws) -> list[Fault]:
    """A total that is itself uncertain, such as a share within reach of the outbreak, is meant."""
    totals = sum(
        values[:, 0].reshape(len(draws), -1).sum(1) for values in draws.path.state.values()
    )
    low, middle, high = np.quantile(totals, [0.25, 0.5, 0.75])
    population = draws.window.population
    is_fixed = high - low < 0.1 * middle and not draws.window.is_panel
    if is_fixed and abs(middle / population - 1) > 0.01:
        text = (
            f"`initial` adds up to {people(middle)} people, and the population is "
            f"{population:,.0f}. Unless that is meant, put the rest in a compartment: a rate that "
            "divides by p.population is off by their ratio."
        )
        return [Fault(text)]
    return []


def solver_errors(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """By draw, the largest relative change in an expected report when RK4's step is halved: among
    all reports, and among those that move by over a tenth of their own noise.

    It is 0 for a draw that neither step can solve, since then the step is not the cause.
    """
    finer = draws.model.with_solver(Solver("rk4", 2 * draws.model.chosen_solver.steps))
    errors, fine_draws = np.zeros((2, len(draws))), dataclasses.replace(draws, model=finer)
    for item in draws.model.observed:
        periods = draws.window.periods(item, len(draws.window.table) + 7)
        with np.errstate(all="ignore"):
            coarse, fine = (
                item.mean(some.daily[item.series], periods) for some in (draws, fine_draws)
            )
            # Counts far below the peak, or below one, carry little of the likelihood.
            scale = fine + 0.01 * fine.max(-1, keepdims=True) + 1
            change = np.nan_to_num(np.abs(coarse - fine) / scale, nan=np.inf)
            noise = 0.0  # a paper's point fit has none
            if f"{item.series}_dispersion" in draws.params:
                noise = count_distribution(
                    fine_draws, item, fine_draws.daily[item.series], periods
                ).std()
            both = np.array([change, np.where(np.abs(coarse - fine) < _UNSEEN * noise, 0, change)])
        solved = np.isfinite(fine).reshape(len(draws), -1).all(1)
        errors = np.maximum(errors, np.where(solved, both.reshape(2, len(draws), -1).max(2), 0))
    return errors[0], errors[1]
