"""Slips in how a model is put together. Those that may be meant get only a warning."""

import dataclasses
import difflib
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.reading import Reading

_ALIKE = 0.85


class Fault(NamedTuple):
    """With a `fatal` one, the answer would be wrong."""

    text: str
    fatal: bool = False


def structural_faults(model: Model, reading: Reading) -> list[Fault]:
    network, faults = model.network, []
    sources = {flow.source for flow in network.flows}
    targets = {flow.target for flow in network.flows}
    # Nobody ever leaves these, which is what a misspelt source does to the right one.
    stuck = [name for name in network.infected if name not in sources]
    empty = _never_filled(model, reading)
    for name in empty:
        meant = [other for other in network.compartments if _alike(name, other)]
        start = f"People leave {name!r}, but no flow fills it and `initial` leaves it empty"
        if name in outside(model, reading):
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
        if name not in reading.parameters | observation:
            faults.append(_unused(name, name in model.levers, reading.parameters))
    return faults


def _unused(name: str, is_lever: bool, used: Iterable[str]) -> Fault:
    if is_lever:
        return Fault(
            f"No flow reads the lever {name!r}, so no scenario has an effect. Use p.{name}.", True
        )
    close = difflib.get_close_matches(name, sorted(used), 1, 0.75)
    remedy = f"Did you mean {close[0]!r}?" if close else "Use it, or remove it."
    return Fault(f"Nothing reads {name!r}. {remedy}")


def _never_filled(model: Model, reading: Reading) -> list[str]:
    filled = reading.filled | {flow.target for flow in model.network.flows}
    return [name for name in model.network.compartments if name not in filled]


def outside(model: Model, reading: Reading) -> frozenset[str]:
    """Names that stand for the outside: always empty, read by nothing, and yet people come."""
    network = model.network
    used = set(network.infected).union(*reading.compartments.values())
    used |= {part for item in model.observed for part in item.parts}
    return frozenset(
        name
        for name in _never_filled(model, reading)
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
    """As if by a slip of the hand. Stages and groups such as E1 and E2, or R_a and R_b, are not."""
    a, b = (name.casefold().replace("_", "").strip() for name in (first, second))
    if a == b:
        return first != second
    stems = {
        name.rstrip("0123456789").rpartition("_")[0] or name.rstrip("0123456789")
        for name in (first, second)
    }
    return len(stems) > 1 and difflib.SequenceMatcher(None, a, b).ratio() >= _ALIKE
