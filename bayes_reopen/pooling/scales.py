"""The scales on which regions' values are taken to be normal. Each maps onto the whole line."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit

from bayes_reopen._words import unindexed

_Values = Float[np.ndarray, "*draw"]

# A simulated outbreak can die out, which averts all of its cases. That counts as this share left.
_LEAST_SHARE_LEFT = 1e-4


class Scale(NamedTuple):
    """An increasing map from an estimate's own unit to the scale on which it is pooled.

    Attributes:
        name: What to call the scale, in "on the ... scale".
        forward: The map.
        back: Its inverse.
        log_slope: The log of the map's derivative, at a value in the estimate's own unit.
    """

    name: str
    forward: Callable[[_Values], _Values]
    back: Callable[[_Values], _Values]
    log_slope: Callable[[_Values], _Values]


def _share_left(percent_averted: _Values) -> _Values:
    return np.maximum(1 - percent_averted / 100, _LEAST_SHARE_LEFT)


LINEAR = Scale("linear", np.asarray, np.asarray, np.zeros_like)
LOG = Scale("log", np.log, np.exp, lambda values: -np.log(values))
# A percentage averted becomes the log of the count with the policy over the count without it.
LOG_RATIO = Scale(
    "log ratio",
    forward=lambda percent: -np.log(_share_left(percent)),
    back=lambda log_ratio: -100 * np.expm1(-log_ratio),
    log_slope=lambda percent: -np.log(100 * _share_left(percent)),
)


def _logit_between(lower: float, upper: float) -> Scale:
    width = upper - lower
    return Scale(
        "logit",
        forward=lambda values: logit((values - lower) / width),
        back=lambda logits: lower + width * expit(logits),
        log_slope=lambda values: np.log(width / ((values - lower) * (upper - values))),
    )


def scale_between(lower: float, upper: float) -> Scale:
    """Return the scale for a parameter whose prior has these bounds, which may be infinite."""
    if np.isfinite(lower) and np.isfinite(upper):
        return _logit_between(lower, upper)
    return LOG if lower >= 0 else LINEAR


def scale_of_derived(estimate: str) -> Scale:
    """Return the scale for a derived estimate, which its name tells."""
    name = unindexed(estimate)
    if name == "attributable_pct" or name.endswith("_averted_pct"):
        return LOG_RATIO
    return LOG if name == "r0" or name.endswith("_ratio") else LINEAR
