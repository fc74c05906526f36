"""The share of infections that each series reports, in each region and week:

    log share = log found + spread·z[region] + the region's own random walk + a common one

A lone series has neither walk, and the first of several has no common one: the data could not tell
those from changes in growth. Arrays are (week, series, region).
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.results.migrations.joint_ode.constants import COMMON_STEPS, by_day

_MARGIN = 128  # days, more than any knot is shifted by


def shape(series: tuple[str, ...], p: Values) -> tuple[int, int, int]:
    return len(p.linked) if len(series) > 1 else 1, len(series), len(p.loadings)


def step_sds(series: tuple[str, ...], p: Values) -> Number:
    """(week, series). The first step sets a region apart from the others."""
    first = jnp.array([[getattr(p, f"{name}_spread") for name in series]], float)
    if len(series) == 1:
        return first
    later = jnp.array([getattr(p, f"{name}_drift") for name in series], float)
    return jnp.where(np.arange(len(p.linked))[:, None] == 0, first, later)


def walks(series: tuple[str, ...], steps: Number, p: Values) -> Number:
    """The regions' own, from standard normal steps."""
    return (step_sds(series, p)[..., None] * steps).cumsum(0)


def common_priors(series: tuple[str, ...]) -> dict[str, dist.Distribution]:
    steps = dist.Normal().expand((COMMON_STEPS,)).to_event()
    return {f"{name}_common_steps": steps for name in series[1:]}


def common_walks(series: tuple[str, ...], steps: Named, p: Values) -> Number:
    """The drift in log ascertainment that all regions share, such as from more testing."""
    each = [
        getattr(p, f"{name}_common_drift") * p.common_ramps @ steps[f"{name}_common_steps"]
        for name in series[1:]
    ]
    return jnp.stack([0 * each[0], *each], 1)[..., None] if each else 0.0


def daily_factor(series: str, index: int, p: Values) -> Number:
    """(day, region). It includes the series' unit."""
    logs = p.log_ascertainment[:, index]
    if len(logs) > 1:
        start = (_MARGIN - getattr(p, f"{series}_first_knot")).astype(int)
        padded = jnp.pad(by_day(logs), [(_MARGIN, _MARGIN), (0, 0)], "edge")
        logs = jax.lax.dynamic_slice_in_dim(padded, start, 7 * len(logs))
    return jnp.exp(logs) * getattr(p, f"{series}_unit")
