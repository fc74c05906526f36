"""The joint model's exact log posterior, in the coordinates that its preconditioner gives."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpyro.infer.util import log_density

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import TRACING, cached_jit
from bayes_reopen.joint.arrays import Array
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.laplace.approximation import Approximation
from bayes_reopen.joint.laplace.coefficients import CoefficientSpace
from bayes_reopen.joint.model import program
from bayes_reopen.joint.preconditioner import Preconditioner, level_sizes, transform
from bayes_reopen.joint.preconditioning import preconditioner_of
from bayes_reopen.sampling.density import LogDensity

_ROWS_AT_ONCE = 50


class JointArrays(NamedTuple):
    """What the density reads."""

    panel: Panel
    preconditioner: Preconditioner


@dataclass(frozen=True)
class JointPotential:
    """The form of the density. Panels of the same model and shape share its compiled programs."""

    space: CoefficientSpace
    size: int

    # What the sampler is told: the posterior is nearly standard normal here, and has one mode.
    is_standard: ClassVar[bool] = True
    has_modes: ClassVar[bool] = False

    def potential(self, position: Float[Array, " coordinate"], arrays: JointArrays) -> Array:
        """Return minus the log posterior density of a position."""
        sites, log_jacobian = transform(self.space, *arrays, position)
        with TRACING:
            log_posterior, _ = log_density(program, (self.space.model, arrays.panel), {}, sites)
        return -(log_posterior + log_jacobian)


@dataclass(frozen=True, eq=False)
class JointDensity(LogDensity):
    """The posterior of a model whose Laplace approximation has been found."""

    fitted: Approximation

    @cached_property
    def arrays(self) -> JointArrays:
        """The data and the preconditioner, handed to JAX once."""
        return jax.device_put(JointArrays(self.fitted.panel, preconditioner_of(self.fitted)))

    @cached_property
    def density(self) -> JointPotential:
        """The form of the density."""
        sizes = level_sizes(self.fitted.space, self.arrays.preconditioner)
        return JointPotential(self.fitted.space, sum(sizes))

    def parameters(self, positions: Float[np.ndarray, "draw coordinate"]) -> dict[str, np.ndarray]:
        """Return the program's sample sites at each position."""
        return in_batches(partial(_sites, self.density, self.arrays), positions, _ROWS_AT_ONCE)


@cached_jit(n_static=1)
def _sites(density: JointPotential, arrays: JointArrays, positions: Array) -> dict[str, Array]:
    """Map one position after another. Batched LAPACK calls from several threads can deadlock."""
    return jax.lax.map(
        lambda position: transform(density.space, *arrays, position).sites, positions
    )
