"""What the rest of the package asks of a model, whichever of the two kinds it is."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from bayes_reopen._arguments import Progress
from bayes_reopen._priors import Prior
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.fitting.external import ExternalDraws
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.scenarios.baselines import Baseline
from bayes_reopen.scenarios.counterfactual import PairedPaths
from bayes_reopen.scenarios.plans.schedule import BestSchedule, Constraints


class Evidence(NamedTuple):
    """What a fit saves besides its draws. A point fit or a bootstrap has only the first two.

    Replicas are reports simulated from a draw, of the posterior or of the prior.
    `replicas`, `log_likelihood` and `prior_replicas` have a row a draw, and then the shapes of
    `observed`. The rows of `prior_replicas` belong to the first rows of `prior`.
    """

    constants: Arrays
    observed: xr.Dataset
    replicas: Arrays | None = None
    log_likelihood: Arrays | None = None
    log_prior: Arrays | None = None
    prior: Arrays | None = None
    prior_replicas: Arrays | None = None


class ModelKind(Protocol):
    """A compartmental model's way of doing each step, or the joint model's.

    `model` and `draws` are the kind's own: `Model` and `Draws`, or `JointModel` and `JointDraws`.
    """

    @property
    def format_version(self) -> int:
        """The oldest saved format that can hold this kind's fits."""

    # From data to a posterior.

    def check_method(self, model: Any, method: str) -> None:
        """Refuse a method that the model does not have, before any work is done."""

    def specify(
        self,
        model: Any,
        data: Counts | RegionSet,
        request: Request,
        priors: Mapping[str, Prior] | None,
        *,
        need_reopening: bool = True,
    ) -> tuple[Any, Window]:
        """Choose the window to fit, and return the model as it is for that window."""

    def rebuild(self, model: Any, window: Window, priors: Mapping[str, str]) -> Any:
        """Return that same model again, from its window and the texts of its priors."""

    def infer(
        self,
        model: Any,
        window: Window,
        settings: Settings,
        progress: Progress,
        on_approximation: Callable[[Outcome, Settings], object] | None = None,
    ) -> Outcome:
        """Fit the model. A kind that has a quick approximation first hands that over."""

    def evidence(self, draws: Any, settings: Settings) -> Evidence:
        """Return the reports, and their predictions and the priors' draws."""

    def draws(self, model: Any, window: Window, params: Arrays, constants: Arrays) -> Any:
        """Return the draws that a fit saved."""

    def prior_draws(self, draws: Any, saved: Arrays) -> Any:
        """Return draws from the same model's prior, given what the fit saved of them."""

    # Questions to a posterior.

    def simulate(
        self,
        draws: Any,
        scenario: Scenario,
        until: dt.date | None,
        engine: Engine,
        paths: int | None,
        seed: int,
        baseline: Baseline,
        in_full: bool,
    ) -> PairedPaths:
        """Simulate the paths as fitted and under a scenario, with the same random numbers."""

    def families(
        self, draws: Any, names: Sequence[str] | None, paths: int | None, seed: int, level: float
    ) -> dict[str, xr.Dataset]:
        """Simulate the scenarios that are worth seeing together."""

    def forecast(self, draws: Any, ends: np.ndarray, seed: int) -> Arrays:
        """Return the reports by path, week and any region, for the weeks that end on `ends`."""

    def plan(self, draws: Any, constraints: Constraints, progress: Progress) -> BestSchedule:
        """Find the schedule that opens the most within some constraints."""

    # For a user's own tools.

    def program(self, model: Any, window: Window, solver: str) -> Callable[..., None]:
        """Return the NumPyro program.

        It takes `condition`, whether to observe the reports, and `whiten`, whether to use the
        model's reparameterisation.
        """

    def program_data(self, model: Any, window: Window) -> SimpleNamespace:
        """Return the arrays that a plain program needs."""

    def adopt(
        self, model: Any, window: Window, external: ExternalDraws, settings: Settings
    ) -> Outcome:
        """Check another sampler's draws of either program, and treat them as a fit's own."""

    def prior_evidence(self, model: Any, window: Window, count: int, seed: int) -> Evidence:
        """Return the reports, with this many draws of the prior and of its predictions."""
