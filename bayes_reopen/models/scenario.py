"""A what-if in the user's terms. Each model turns it into interventions on its own rates."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

from bayes_reopen._dates import DateLike
from bayes_reopen.dynamics.interventions import Intervention
from bayes_reopen.errors import InputError


@dataclass(frozen=True)
class Scenario:
    """With nothing set, the model's headline question. See docs/scenarios.md."""

    delay: float | None = None
    share: float | None = None
    scale: float | None = None
    rate: str | None = None
    start: DateLike | None = None
    slower: float | None = None
    two_phase_rule: bool | None = None
    relax: Sequence[tuple[DateLike, float]] | None = None
    changes: Sequence[Intervention] | None = None

    @property
    def given(self) -> set[str]:
        return {item.name for item in fields(self) if getattr(self, item.name) is not None}

    def allow(self, model: str, options: set[str]) -> None:
        if extra := sorted(self.given - options):
            flags = ", ".join(_flag(name) for name in sorted(options - {"changes"}))
            raise InputError(f"{model} has no {_flag(extra[0])} scenario. It takes {flags}.")


def _flag(option: str) -> str:
    return "--from" if option == "start" else "--" + option.replace("_", "-")


class Plan(NamedTuple):
    """A scenario made concrete. `label` completes a sentence such as "With ..., there are"."""

    label: str
    changes: tuple[Intervention, ...]
    until: dt.date
