"""The policies' effects on daily growth, averaged over where and when they were in force.

An effect has a constant part, a part that builds up over time, and each region's own deviation.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.scalar_priors import typical_value
from bayes_reopen.modelling.constants import build_up_name, effect_name


def in_force(data: JointData) -> Bool[np.ndarray, "region policy day"]:
    """Return whether each policy was in force, on the days that each region has data for."""
    days = np.arange(len(data.window.table))
    has_data = data.is_modelled.T & (days <= data.last_days[:, None])
    return (data.exposure(len(days)).level != 0) & has_data[:, None]


def summed_effects(
    data: JointData, sites: Mapping[str, np.ndarray]
) -> Float[np.ndarray, "draw region policy"]:
    """Return each policy's effect on growth, summed over the days on which it was in force.

    Without the site `effect_deviations`, every region has the pooled effect.
    """
    model = data.model
    count = len(next(iter(sites.values())))

    def values_of(name: str) -> np.ndarray:
        return sites[name] if name in sites else np.full(count, model.fixed[name])

    effect = np.column_stack([values_of(effect_name(name)) for name in model.policies])
    build_up = np.column_stack([values_of(build_up_name(name)) for name in model.policies])
    exposure = data.exposure(len(data.window.table))
    days = in_force(data)
    totals = effect[:, None] * (exposure.level * days).sum(axis=-1)
    totals += (effect * build_up)[:, None] * (exposure.build_up * days).sum(axis=-1)
    if exposure.build_up_slope is not None:
        # The build-up is for the median of `effect_weeks`, so correct it to first order.
        log_ratio = np.log(sites["effect_weeks"] / typical_value(model.priors["effect_weeks"]))
        slope = (exposure.build_up_slope * days).sum(axis=-1)
        totals += (log_ratio[:, None] * effect * build_up)[:, None] * slope
    if "effect_deviations" in sites:
        # A region has a deviation in each block of a long history, so sum the levels by block.
        first_days = np.append(0, data.blocks.week_ends[:-1, -1] - data.handover_days + 1)
        by_block = np.add.reduceat(exposure.level * days, first_days, axis=-1)
        deviations = np.einsum("dbrp,rpb->drp", sites["effect_deviations"], by_block)
        totals += values_of("effect_spread")[:, None, None] * deviations
    return totals


def growth_effect(
    data: JointData, sites: Mapping[str, np.ndarray], policies: Sequence[str]
) -> Float[np.ndarray, " draw"]:
    """Return the sum of some policies' mean effects on daily growth while in force."""
    days = np.maximum(in_force(data).sum(axis=(0, 2)), 1)
    means = summed_effects(data, sites).sum(axis=1) / days
    return means[:, np.isin(data.model.policies, policies)].sum(axis=1)
