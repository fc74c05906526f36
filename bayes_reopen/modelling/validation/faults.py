"""Finds faults in how a model is put together, and in its numbers on prior or posterior draws.

A lever is a rate that reopening changes. `usage` says which names the model's functions read.
"""

import dataclasses
import difflib
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen._words import people
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.report_noise import count_distribution
from bayes_reopen.modelling.validation.tracing import Usage

_TYPO_SIMILARITY = 0.85
_RARE_SHARE = 0.02  # of draws: a fault in no more than these is not reported
_NEGLIGIBLE_SDS = 0.1  # of a report's noise
_ROUNDING = 0.01  # people
# The total on day 0 counts as fixed if its interquartile range is under this share of it.
_FIXED_SPREAD = 0.1
_POPULATION_TOLERANCE = 0.01  # relative

_MAKE_FINITE = "Look for a division by zero, or the log or root of a negative number."
_MAKE_POSITIVE = "Use priors and formulas that keep it positive, such as LogNormal and jnp.exp."


class Fault(NamedTuple):
    """Something wrong with a model. With a `fatal` fault, the answer would be wrong."""

    text: str
    fatal: bool = False


class _Test(NamedTuple):
    """One test of the draws' numbers. Failing a `harmful` test makes a draw's answer wrong."""

    problem: str
    remedy: str
    fails: Bool[np.ndarray, "draw ..."]
    harmful: bool = True


def structural_faults(model: Model, usage: Usage) -> list[Fault]:
    """Find compartments that are never filled or seem misspelt, and parameters never read."""
    return [
        *_unfilled_compartments(model, usage),
        *_similar_compartments(model, usage),
        *_unused_parameters(model, usage),
    ]


def _unfilled_compartments(model: Model, usage: Usage) -> Iterator[Fault]:
    network = model.network
    sources = {flow.source for flow in network.flows}
    # Misspelling a source leaves the right compartment with no way out.
    never_left = [name for name in network.infected if name not in sources]
    for name in _never_filled(model, usage):
        problem = f"People leave {name!r}, but no flow fills it and `initial` leaves it empty"
        candidates = [other for other in network.compartments if _alike(name, other)] or never_left
        if name in outside(model, usage):
            yield Fault(f"{problem}, so it is treated as outside the population. Write None there.")
        elif candidates:
            yield Fault(f"{problem}. Did you mean {candidates[0]!r}?", fatal=True)
        else:
            yield Fault(f"{problem}. Add a flow into it, or set it in `initial`.")


def _similar_compartments(model: Model, usage: Usage) -> Iterator[Fault]:
    network = model.network
    sources = {flow.source for flow in network.flows}
    targets = {flow.target for flow in network.flows}
    entered_and_left = sources & targets
    never_filled = _never_filled(model, usage)
    filled = [name for name in network.compartments if name not in never_filled]
    for first, second in combinations(filled, 2):
        # A misspelling leaves a compartment that people only enter, or only leave.
        if _alike(first, second) and not {first, second} <= entered_and_left:
            yield Fault(
                f"{first!r} and {second!r} are two compartments. If you meant one, spell them the "
                "same way."
            )


def _unused_parameters(model: Model, usage: Usage) -> Iterator[Fault]:
    of_observations = {name for observed in model.observed for name in observed.priors}
    for name in [*model.priors, *model.network.rates]:
        if name in usage.parameters or name in of_observations:
            continue
        if name in model.levers:
            problem = f"No flow reads the lever {name!r}, so no scenario has an effect"
            yield Fault(f"{problem}. Use p.{name}.", fatal=True)
        else:
            similar = difflib.get_close_matches(name, sorted(usage.parameters), n=1, cutoff=0.75)
            remedy = f"Did you mean {similar[0]!r}?" if similar else "Use it, or remove it."
            yield Fault(f"Nothing reads {name!r}. {remedy}")


def _never_filled(model: Model, usage: Usage) -> list[str]:
    filled = usage.filled | {flow.target for flow in model.network.flows}
    return [name for name in model.network.compartments if name not in filled]


def outside(model: Model, usage: Usage) -> frozenset[str]:
    """Return the compartments that stand for outside the population.

    People come from them, although they are always empty and nothing reads them.
    """
    network = model.network
    used = set(network.infected).union(*usage.compartments.values())
    used |= {part for observed in model.observed for part in observed.parts}
    return frozenset(
        name
        for name in _never_filled(model, usage)
        if name not in used and not any(_alike(name, other) for other in network.compartments)
    )


def with_outside(model: Model, names: frozenset[str]) -> Model:
    """Return the model with None as the source of each flow from one of `names`."""
    if not names:
        return model
    flows = [
        dataclasses.replace(flow, source=None) if flow.source in names else flow
        for flow in model.network.flows
    ]
    return dataclasses.replace(model, network=dataclasses.replace(model.network, flows=flows))


def _alike(first: str, second: str) -> bool:
    """Return whether two names differ as if by a typo. E1 and E2, or R_a and R_b, do not."""
    first_letters = first.casefold().replace("_", "").strip()
    second_letters = second.casefold().replace("_", "").strip()
    if first_letters == second_letters:
        return first != second
    if _stem(first) == _stem(second):
        return False
    return difflib.SequenceMatcher(None, first_letters, second_letters).ratio() >= _TYPO_SIMILARITY


def _stem(name: str) -> str:
    """Return a name without its final digits, and without any suffix after an underscore."""
    name = name.rstrip("0123456789")
    return name.rpartition("_")[0] or name


def numerical_faults(draws: Draws, of: str, fatal_share: float) -> list[Fault]:
    """Find values that are negative or not finite. `of` names the draws, as in "prior".

    A fault is fatal when at least `fatal_share` of the draws have it.
    """
    faults = []
    is_explained = np.zeros(len(draws), bool)
    for test in _numerical_tests(draws):
        fails = np.asarray(test.fails.reshape(len(draws), -1).any(1))
        # One fault causes others, and only the first is worth naming.
        if (fails & ~is_explained).mean() > _RARE_SHARE:
            text = f"{test.problem} in {fails.mean():.0%} of the {of} draws. {test.remedy}"
            faults.append(Fault(text, fatal=test.harmful and fails.mean() >= fatal_share))
            if test.harmful:
                is_explained |= fails
    return faults


def _numerical_tests(draws: Draws) -> Iterator[_Test]:
    """Yield the tests, with causes before their consequences."""
    path = draws.path
    network = draws.model.network
    for name, daily in path.state.items():
        yield _Test(
            f"`initial` is not finite for {name!r}", _MAKE_FINITE, ~np.isfinite(daily[:, 0])
        )
        yield _Test(f"`initial` is negative for {name!r}", _MAKE_POSITIVE, daily[:, 0] < 0)
    for name in network.rates.keys() - network.learnt.keys():
        is_finite = np.isfinite(path.rates[name])
        yield _Test(f"The rate {name!r} is not finite", _MAKE_FINITE, ~is_finite)

    # Once the state is NaN so is every flow, so the cause is the flow that fails on a finite state.
    is_state_finite = np.all([np.isfinite(daily) for daily in path.state.values()], 0)
    for name, is_undefined in draws.undefined.items():
        yield _Test(
            f"The flow {name!r} is not finite", _MAKE_FINITE, is_undefined & is_state_finite
        )

    for flow in network.flows:
        is_counted = any(flow.name in observed.parts for observed in draws.model.observed)
        # A negative net flow between two compartments may be intended. Negative infections, counts
        # and rates per person never are.
        harmful = flow.infects or is_counted or isinstance(flow.rate, str)
        is_negative = path.flows[flow.name] < -_ROUNDING
        yield _Test(f"The flow {flow.name!r} goes negative", _MAKE_POSITIVE, is_negative, harmful)

    for name, daily in path.state.items():
        # The solver may overshoot zero by half a person, plus 1% of the compartment's peak.
        tolerance = 0.5 + 0.01 * np.nan_to_num(daily).max(1, keepdims=True)
        remedy = "Make each flow out of it vanish as it empties, or let people come from None."
        yield _Test(f"More people leave {name!r} than are in it", remedy, daily < -tolerance)
    yield _Test("The equations have no finite solution", _MAKE_FINITE, ~is_state_finite)


def first_day_faults(draws: Draws) -> list[Fault]:
    """Check that the compartments on day 0 add up to the population.

    A total that is itself uncertain, such as the share within reach of the outbreak, is taken to
    be intended.
    """
    totals = sum(daily[:, 0].reshape(len(draws), -1).sum(1) for daily in draws.path.state.values())
    lower_quartile, median, upper_quartile = np.quantile(totals, [0.25, 0.5, 0.75])
    population = draws.window.population
    is_fixed = (
        upper_quartile - lower_quartile < _FIXED_SPREAD * median and not draws.window.is_panel
    )
    if is_fixed and abs(median / population - 1) > _POPULATION_TOLERANCE:
        text = (
            f"`initial` adds up to {people(median)} people, and the population is "
            f"{population:,.0f}. Unless you intend that, put the rest in a compartment: a rate "
            "that divides by p.population is wrong by the ratio of the two."
        )
        return [Fault(text)]
    return []


def noise_faults(draws: Draws) -> Iterator[Fault]:
    """Find a report that a user's noise function rules out in every draw."""
    window = draws.window
    for observed in draws.model.observed:
        if not callable(observed.noise):
            continue
        # The extra week leaves room for a first period that is shorter than the others.
        periods = window.periods(observed, len(window.table) + 7)
        reports = count_distribution(draws, observed, draws.expected(observed.series), periods)
        is_impossible = ~np.isfinite(reports.log_density(periods.count)).any(0) & periods.used
        if is_impossible.any():
            count = periods.count[is_impossible][0]
            date = window.date(int(periods.end[is_impossible][0]))
            yield Fault(
                f"The `noise` of {observed.series} gives no probability to the report of "
                f"{count:g} on {date}. Use a distribution whose support has every report.",
                fatal=True,
            )


def solver_errors(draws: Draws) -> tuple[Float[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
    """Estimate each draw's solver error, by halving RK4's step.

    Returns:
        The largest relative change in any expected report, and the largest among the reports that
        change by more than a tenth of their own noise. Both are 0 for a draw that the finer step
        cannot solve either, since the step is then not the cause.
    """
    finer_model = draws.model.with_solver(Solver("rk4", 2 * draws.model.chosen_solver.steps))
    fine_draws = dataclasses.replace(draws, model=finer_model)
    largest = np.zeros(len(draws))
    largest_visible = np.zeros(len(draws))
    for observed in draws.model.observed:
        # The extra week leaves room for a first period that is shorter than the others.
        periods = draws.window.periods(observed, len(draws.window.table) + 7)
        with np.errstate(all="ignore"):
            coarse = observed.mean(draws.daily[observed.series], periods)
            fine_daily = fine_draws.daily[observed.series]
            fine = observed.mean(fine_daily, periods)
            difference = np.abs(coarse - fine)
            # Counts far below the peak, or below one, carry little of the likelihood.
            scale = fine + 0.01 * fine.max(-1, keepdims=True) + 1
            change = np.nan_to_num(difference / scale, nan=np.inf)
            noise: np.ndarray | float = 0.0  # a paper's point fit has none
            if callable(observed.noise) or f"{observed.series}_dispersion" in draws.params:
                noise = count_distribution(fine_draws, observed, fine_daily, periods).spread()
            visible_change = np.where(difference < _NEGLIGIBLE_SDS * noise, 0, change)

        is_solved = np.isfinite(fine).reshape(len(draws), -1).all(1)
        by_draw = change.reshape(len(draws), -1).max(1)
        largest = np.maximum(largest, np.where(is_solved, by_draw, 0))
        visible_by_draw = visible_change.reshape(len(draws), -1).max(1)
        largest_visible = np.maximum(largest_visible, np.where(is_solved, visible_by_draw, 0))
    return largest, largest_visible
