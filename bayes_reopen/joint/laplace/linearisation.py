"""The log of the expected reports as a linear function of all the effects, near one path.

A region's random effects are packed into one vector, and `layout` says where each kind lies in it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.laplace.coefficients import CoefficientSpace
from bayes_reopen.joint.laplace.mixed_model import Design
from bayes_reopen.joint.model import log_expected_reports
from bayes_reopen.joint.random_effects import layout_of

_STEP = 1e-7  # of a finite difference


class Path(NamedTuple):
    """A value of the vector of coefficients, and of each region's packed random effects."""

    coefficients: Float[np.ndarray, " coefficient"]
    effects: Float[np.ndarray, "block region effect"]


class Linearisation(NamedTuple):
    """The slopes, and the `intercept` at the coefficients' prior means with no random effects."""

    design: Design
    intercept: Float[np.ndarray, "block region report"]


def log_means(
    space: CoefficientSpace, panel: Panel, path: Path
) -> Float[np.ndarray, "block region report"]:
    """Return the log of the expected reports, one series after another."""
    effects = layout_of(space.model, panel).unpack(path.effects)
    logs = log_expected_reports(space.model, panel, space.coefficients(path.coefficients), effects)
    return logs.reshape(*logs.shape[:2], -1)


def linearise(space: CoefficientSpace, panel: Panel, path: Path) -> Linearisation:
    """Differentiate the model's own equations by finite differences.

    A region's reports depend on no other region's effects, so one evaluation gives the slopes in
    one effect for all regions and blocks.
    """
    layout = layout_of(space.model, panel)
    centre = log_means(space, panel, path)

    def slope(moved: Path) -> np.ndarray:
        return (log_means(space, panel, moved) - centre) / _STEP

    fixed = np.zeros((*centre.shape, len(path.coefficients)))
    for index, step in enumerate(_STEP * np.eye(len(path.coefficients))):
        fixed[..., index] = slope(path._replace(coefficients=path.coefficients + step))
    random = np.zeros((*centre.shape, layout.size))
    # Only the effects on infections, which come before `share`, need differences.
    for index, step in enumerate(_STEP * np.eye(layout.share.start, layout.size)):
        random[..., index] = slope(path._replace(effects=path.effects + step))

    # Ascertainment is additive in the log.
    n_series = len(panel.reports)
    n_reports = centre.shape[-1]
    random[..., layout.share] = np.repeat(np.eye(n_series), n_reports // n_series, axis=0)
    if n_series > 1:
        random[..., layout.drift] = np.eye(n_reports)

    prior_mean, _ = space.working_prior
    explained = fixed @ (path.coefficients - prior_mean) + np.matvec(random, path.effects)
    return Linearisation(Design(fixed, random), centre - explained)
