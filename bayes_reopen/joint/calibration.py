"""Simulation-based calibration of the joint model: panels from its prior, and the truth in each."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_reopen.errors import InputError
from bayes_reopen.joint.data.panel import JointData, Panel
from bayes_reopen.joint.laplace.draws import Sites
from bayes_reopen.joint.paths import draw_of
from bayes_reopen.joint.policy_effects import growth_effect
from bayes_reopen.joint.prior import prior_draws, simulated_panel

# Choosing panels by their counts alone leaves every posterior, and so the ranks, unchanged.
_SIZE_FACTOR = 30.0  # by which a panel's total may differ from the data's
_MOST_TRIES = 5000
# The seeds are each region's first log infections. Their usual prior is so wide that hardly a panel
# drawn from it would be of real size.
_SEED_SD = 1.0


def simulated_panels(data: JointData, rng: np.random.Generator) -> Iterator[tuple[Panel, Sites]]:
    """Yield panels with the data's regions, dates and policies, and of about their size."""
    design = JointData(data.model, data.window)
    vars(design)["panel"] = data.panel._replace(seed_sd=_SEED_SD)  # sets the cached property
    size = data.panel.reports[0].count.sum()
    tries = 0
    while (tries := tries + 1) < _MOST_TRIES:
        truth = prior_draws(design, 1, rng)
        draw = draw_of(design, {name: values[0] for name, values in truth.items()})
        panel = simulated_panel(design, draw, rng)
        if size / _SIZE_FACTOR < panel.reports[0].count.sum() < size * _SIZE_FACTOR:
            tries = 0
            yield panel, truth
    raise InputError(
        "The prior almost never produces an outbreak of this size. Narrow the priors of growth, or "
        "fit a shorter window."
    )


def calibrated_quantities(data: JointData, sites: Mapping[str, np.ndarray]) -> Sites:
    """Return the quantities whose ranks are tested: the policies' effect, and each parameter."""
    quantities = {name: sites[name] for name in data.model.free}
    if not data.model.policies:
        return quantities
    return {"growth_effect": growth_effect(data, sites, data.model.policies)} | quantities
