"""The coefficients as one vector, on scales in which the log of the reports is nearly linear.

Growth is linear in a policy's effect e and in its change b = c·e, where c is the build-up: how
far the effect grows or fades over time. It is not linear in e and c, whose posterior is curved. So
the vector holds b, with a normal working prior, and `given_build_ups` then imposes b = c·e exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from bayes_reopen.joint.arrays import Array, SiteValues
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.parameters import Coefficients, coefficients_of, standard_normal_sites
from bayes_reopen.joint.scalar_priors import scalar_prior
from bayes_reopen.joint.specification import PROCESSES, JointModel
from bayes_reopen.modelling.constants import build_up_name, effect_name

_POSITIVE = (
    "feedback_floor",
    "generation_days",
    "effect_weeks",
    "yearly_scale",
    "mean_level_scale",
)
_POSITIVE_IN_A_SERIES = ("found", "delay")  # `found` is the share of infections that is reported
_NOISE = ("dispersion", "clumping", "outliers")
# The probabilities of the median and of one sd on either side.
_ONE_SD = scipy.special.ndtr([-1.0, 0.0, 1.0])


def variance_names(model: JointModel) -> list[str]:
    """Return the free hyperparameters of the random effects."""
    names = ["level_scale", "effect_spread", "take_off"]
    for process in PROCESSES:
        names += [f"{process}_{part}" for part in ("scale", "weeks", "lasting_share")]
    for stream in model.observed:
        names += [f"{stream.series}_{part}" for part in ("spread", "drift", "common_drift")]
    return [name for name in model.free if name in names]


def noise_names(model: JointModel) -> list[str]:
    """Return the free hyperparameters of the reports' noise."""
    names = [f"{stream.series}_{part}" for stream in model.observed for part in _NOISE]
    return [name for name in names if name not in model.fixed]


class BuildUps(NamedTuple):
    """The policies with both a free effect and a free build-up, and their places in the vector."""

    names: tuple[str, ...]
    policy: Int[np.ndarray, " build_up"]
    effect: Int[np.ndarray, " build_up"]
    change: Int[np.ndarray, " build_up"]


@dataclass(frozen=True)
class CoefficientSpace:
    """The vector: the named scalars, then the standard normal sites, then the policies' changes."""

    model: JointModel
    site_shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @classmethod
    def of(cls, model: JointModel, panel: Panel) -> "CoefficientSpace":
        """Return the space of a model's coefficients."""
        return cls(model, tuple(standard_normal_sites(model, panel).items()))

    @cached_property
    def _building_up(self) -> list[str]:
        free = set(self.model.free)
        return [k for k in self.model.policies if {effect_name(k), build_up_name(k)} <= free]

    @cached_property
    def names(self) -> list[str]:
        """The named scalars."""
        others = {*variance_names(self.model), *noise_names(self.model)}
        others |= {build_up_name(policy) for policy in self._building_up}
        return [name for name in self.model.free if name not in others]

    @cached_property
    def logged(self) -> set[str]:
        """The names of the positive scalars, which the vector holds as logs."""
        in_series = [
            f"{k.series}_{part}" for k in self.model.observed for part in _POSITIVE_IN_A_SERIES
        ]
        return {*_POSITIVE, *in_series} & set(self.names)

    @cached_property
    def n_sites(self) -> int:
        """The length of the vector without the changes."""
        return len(self.names) + sum(int(np.prod(shape)) for _, shape in self.site_shapes)

    @cached_property
    def build_ups(self) -> BuildUps:
        """The build-ups that the changes stand for."""
        policies = self._building_up
        return BuildUps(
            names=tuple(build_up_name(name) for name in policies),
            policy=np.array([self.model.policies.index(name) for name in policies], int),
            effect=np.array([self.names.index(effect_name(name)) for name in policies], int),
            change=self.n_sites + np.arange(len(policies)),
        )

    @cached_property
    def working_prior(self) -> tuple[Float[np.ndarray, " entry"], Float[np.ndarray, " entry"]]:
        """The means and sds of normal priors with the real priors' medians and central 68%."""
        size = self.n_sites + len(self.build_ups.names)
        mean = np.zeros(size)
        sd = np.ones(size)
        for index, name in enumerate(self.names):
            mean[index], sd[index] = self._centre_and_spread(name)
        for name, _, effect, change in zip(*self.build_ups, strict=True):
            centre, spread = self._centre_and_spread(name)
            mean[change] = centre * mean[effect]
            # The root mean square of the product c·e, for independent c and e.
            sd[change] = np.hypot(centre, spread) * np.hypot(mean[effect], sd[effect])
        return mean, sd

    def _centre_and_spread(self, name: str) -> tuple[float, float]:
        distribution = scalar_prior(self.model.priors[name]).distribution
        if name in self.logged:
            # Only the positive part of the prior has a log.
            negative = distribution.cdf(0)
            low, median, high = np.log(distribution.ppf(negative + (1 - negative) * _ONE_SD))
        else:
            low, median, high = distribution.ppf(_ONE_SD)
        return median, (high - low) / 2

    def site_values(
        self, vector: Float[Array, "... entry"], xp: ModuleType = np
    ) -> dict[str, Array]:
        """Return the values of the sample sites that the vector holds, without the build-ups."""
        values = {
            name: xp.exp(vector[..., index]) if name in self.logged else vector[..., index]
            for index, name in enumerate(self.names)
        }
        first = len(self.names)
        for name, shape in self.site_shapes:
            size = int(np.prod(shape))
            values[name] = vector[..., first : first + size].reshape((*vector.shape[:-1], *shape))
            first += size
        return values

    def coefficients(self, vector: Float[Array, " entry"], xp: ModuleType = np) -> Coefficients:
        """Return the model's coefficients, with each change as the vector has it."""
        values: SiteValues = {
            **self.model.fixed,
            **dict.fromkeys(self.build_ups.names, 0.0),
            **self.site_values(vector, xp),
        }
        coefficients = coefficients_of(self.model, values, xp)
        to_policies = np.eye(len(self.model.policies))[:, self.build_ups.policy]
        change = coefficients.policies.change + to_policies @ vector[self.n_sites :]
        return coefficients._replace(policies=coefficients.policies._replace(change=change))

    def given_build_ups(
        self, build_ups: Float[Array, "... build_up"], xp: ModuleType = np
    ) -> Float[Array, "... entry site"]:
        """Return the matrix that extends the vector's sites by the changes, as b = c·e."""
        sites = np.eye(self.n_sites)
        changes = build_ups[..., None] * sites[self.build_ups.effect]
        same = xp.broadcast_to(sites, (*build_ups.shape[:-1], *sites.shape))
        return xp.concatenate([same, changes], axis=-2)
