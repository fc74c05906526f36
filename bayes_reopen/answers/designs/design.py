"""What every study design provides."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import pandas as pd

from bayes_reopen._arguments import Progress
from bayes_reopen.checks.placebos import Trial
from bayes_reopen.modelling.about import Estimate, Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window

SAME_TESTING = "Testing would have been the same under the alternative policy."


class Finding(NamedTuple):
    """The answer to one question on whether to trust a fit. `passed` is None if not tested."""

    passed: bool | None
    text: str


class Design(Protocol):
    """How a policy's effect is identified: the estimand, its tests, and its assumptions.

    In every method, `draws` is a fit's posterior, of the type that the design's models have.
    """

    label: str  # the estimand's name on an axis
    noun: str  # its name in a sentence
    number_format: str  # a template for one of its values
    assumptions: tuple[str, ...]  # what must hold for the estimate to be a causal effect

    def estimand(self, derived: list[str]) -> str:
        """Return the name of the estimate on which placebos and moved dates are compared."""

    def sentences(self, model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
        """Return the sentences of a fit's answer, which leads with the estimate `name`."""

    def beyond_chance(self, draws: Any, name: str, estimate: Estimate) -> Finding:
        """Return whether the leading estimate is larger than chance variation."""

    def further_checks(self, draws: Any, name: str, estimate: Estimate) -> list[Finding]:
        """Return the design's own checks of the leading estimate, beyond priors and the date."""

    def placebos(self, draws: Any, count: int, seed: int) -> list[Trial]:
        """Return up to `count` refits of each kind, with policies that did not happen."""

    def moved_dates(self, draws: Any, shifts: Sequence[int], level: float) -> pd.DataFrame:
        """Return the estimand with the policy's date moved by each of these numbers of days."""

    def calibration(
        self, draws: Any, simulations: int, seed: int, progress: Progress
    ) -> pd.DataFrame:
        """Return the ranks of the true values in fits to data simulated from the prior."""

    def reporting_assumptions(self, draws: Any, has_effect: bool) -> list[str]:
        """Return what the fit assumes about how infections are reported."""

    def cautions(self, draws: Any) -> list[str]:
        """Return the warnings about this fit's data that are printed after its verdict."""
