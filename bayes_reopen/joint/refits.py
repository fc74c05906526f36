"""The one estimator behind a fit and all of its refits: the Laplace approximation.

A refit is the same fit with other policies, priors or regions, as the checks need.
"""

import dataclasses
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from bayes_reopen._arguments import Progress, silent
from bayes_reopen._jax.threads import one_thread
from bayes_reopen._priors import Prior
from bayes_reopen.data.policies import Spell
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.laplace.approximation import (
    Approximation,
    Solution,
    approximate,
    solve,
    start_from,
)
from bayes_reopen.joint.laplace.coefficients import CoefficientSpace
from bayes_reopen.joint.laplace.draws import Sites, draw_coefficients_at_mode, draw_sites
from bayes_reopen.joint.policy_effects import growth_effect
from bayes_reopen.joint.specification import joint_model
from bayes_reopen.modelling.posterior import Posterior

T = TypeVar("T")
LAPLACE_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Estimator:
    """A model with its data. A refit's search starts from its `parent`'s solution."""

    data: JointData
    parent: "Estimator | None" = None
    _results: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once, such as a refit that both the verdict and the report need."""
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def find(self, progress: Progress = silent) -> Approximation:
        """Search for the Laplace approximation, unless it has been found."""

        def search() -> Approximation:
            model = self.data.model
            start = None
            if self.parent is not None:
                start = start_from(self.parent.approximation, model, self.data.panel)
            with one_thread():
                return approximate(model, self.data.panel, start, progress)

        return self.remembered("approximation", search)

    @property
    def approximation(self) -> Approximation:
        """The Laplace approximation, which is found on first use."""
        return self.find()

    def draw_coefficients(self, solution: Solution | None = None) -> Sites:
        """Return draws of the coefficients alone, with the hyperparameters at their mode."""
        space = CoefficientSpace.of(self.data.model, self.data.panel)
        solution = solution or self.approximation.solution
        rng = np.random.default_rng(0)
        vectors, build_ups = draw_coefficients_at_mode(space, solution, LAPLACE_DRAWS, rng)
        build_up_sites = dict(zip(space.build_ups.names, build_ups.T, strict=True))
        return space.site_values(vectors) | build_up_sites

    def draw(self, count: int = LAPLACE_DRAWS, seed: int = 0) -> Sites:
        """Return draws of every sample site."""
        fitted = self.approximation
        with one_thread():
            return draw_sites(fitted, count, np.random.default_rng(seed))

    def growth_effect(
        self, policies: Sequence[str] = (), seed: int = 0, count: int = LAPLACE_DRAWS
    ) -> Float[np.ndarray, " draw"]:
        """Return draws of some policies' summed effect on growth, or by default of all."""
        return growth_effect(
            self.data, self.draw(count, seed), policies or self.data.model.policies
        )

    def with_policies(
        self, spells: Sequence[Spell], priors: Mapping[str, Prior] | None = None
    ) -> "Estimator":
        """Return the estimator for the same reports and priors, under other policies."""
        window = dataclasses.replace(self.data.window, policies=tuple(spells))
        model = joint_model(window)
        kept = {name: text for name, text in self.data.model.priors.items() if name in model.priors}
        model = model.with_priors(**{**kept, **(priors or {})})
        return Estimator(self.data.with_policies(model, window), parent=self)

    def with_priors(self, priors: Mapping[str, Prior]) -> "Estimator":
        """Return the estimator for the same data, with some priors replaced."""
        return Estimator(self.data.with_model(self.data.model.with_priors(**priors)), parent=self)

    def without_regions(self, regions: Collection[str]) -> "Estimator":
        """Return the estimator for the other regions."""
        return Estimator(self.data.without_regions(regions), parent=self)

    def z_score(self, policies: Sequence[str] = ()) -> float:
        """Return the size of a refit's pooled effect in standard deviations, from one linear solve.

        The variances stay at the parent's, which makes a permutation test affordable.
        """
        assert self.parent is not None
        model = self.data.model
        panel = self.data.panel
        space = CoefficientSpace.of(model, panel)
        with one_thread():
            solution = solve(space, panel, start_from(self.parent.approximation, model, panel))
            sites = self.draw_coefficients(solution)
        effect = growth_effect(self.data, sites, policies or model.policies)
        return float(abs(effect.mean()) / (effect.std() + 1e-30))


def estimator_of(draws: Posterior) -> Estimator:
    """Return the estimator for a panel's refits. For an earlier release's fit it is today's."""
    return draws.model.questions.estimator(draws)
