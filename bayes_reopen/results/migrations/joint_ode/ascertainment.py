"""The share of infections that each series reports, in each region and week.

    log share = log median + spread·z[region] + the region's own random walk + a common walk

A lone series has neither walk, and the first of several has no common one: the data could not tell
those from changes in growth.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float

from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.results.migrations.joint_ode.constants import COMMON_STEPS, by_day

WeeklyLogs = Float[Array, "week series region"]

_MARGIN_DAYS = 128  # more than any knot is shifted by


def steps_shape(series: tuple[str, ...], p: Values) -> tuple[int, int, int]:
    """Return the numbers of weeks, series and regions for which the walks have a step."""
    # `p.linked` has a row for each week, and `p.loadings` one for each region.
    n_weeks = len(p.linked) if len(series) > 1 else 1
    return n_weeks, len(series), len(p.loadings)


def _step_sds(series: tuple[str, ...], p: Values) -> Float[Array, "week series"]:
    """Return the sd of each step. The first step is what sets a region apart from the others."""
    first = jnp.array([[getattr(p, f"{name}_spread") for name in series]], float)
    if len(series) == 1:
        return first
    later = jnp.array([getattr(p, f"{name}_drift") for name in series], float)
    is_first_week = np.arange(len(p.linked))[:, None] == 0
    return jnp.where(is_first_week, first, later)


def regional_walks(series: tuple[str, ...], steps: WeeklyLogs, p: Values) -> WeeklyLogs:
    """Return each region's own walk in log ascertainment, from standard normal steps."""
    return (_step_sds(series, p)[..., None] * steps).cumsum(axis=0)


def common_priors(series: tuple[str, ...]) -> dict[str, dist.Distribution]:
    """Return the priors of the common walks' steps, which are standard normals."""
    steps = dist.Normal().expand((COMMON_STEPS,)).to_event()
    return {f"{name}_common_steps": steps for name in series[1:]}


def common_walks(
    series: tuple[str, ...], steps: Named, p: Values
) -> Float[Array, "week series 1"] | float:
    """Return the drift in log ascertainment that all regions share, such as from more testing."""
    if len(series) == 1:
        return 0.0
    walks = [
        getattr(p, f"{name}_common_drift") * p.common_ramps @ steps[f"{name}_common_steps"]
        for name in series[1:]
    ]
    return jnp.stack([jnp.zeros_like(walks[0]), *walks], axis=1)[..., None]


def daily_factor(series: str, index: int, p: Values) -> Float[Array, "day region"]:
    """Return the factor on the median ascertainment of the series at `index`, times its unit."""
    logs = p.log_ascertainment[:, index]
    if len(logs) > 1:
        # Interpolate between the weekly values (knots), and shift the days to this series' first.
        start = (_MARGIN_DAYS - getattr(p, f"{series}_first_knot")).astype(int)
        padded = jnp.pad(by_day(logs), [(_MARGIN_DAYS, _MARGIN_DAYS), (0, 0)], "edge")
        logs = jax.lax.dynamic_slice_in_dim(padded, start, 7 * len(logs))
    return jnp.exp(logs) * getattr(p, f"{series}_unit")
