"""The seasonal factor χ(t), from influenza-like illness and the common coronaviruses."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayes_reopen.data.download import public_file
from bayes_reopen.dynamics.values import Number

_REFERENCE_DAY = 94  # 3 April 2020
_YEAR = 365.25

# What `weekly_activity` gives; a test keeps the two equal. Week 1 stands on 1 January.
# fmt: off
WEEKLY_ACTIVITY = (
    4.9689, 4.8634, 5.4260, 5.7083, 5.6568, 6.0594, 5.5053, 4.5590, 3.7642, 3.2162, 2.4002,
    1.9380, 1.4598, 1.0785, 0.8037, 0.6442, 0.5157, 0.4872, 0.3079, 0.2851, 0.3246, 0.3235,
    0.1878, 0.2106, 0.1296, 0.1399, 0.1066, 0.1136, 0.1202, 0.0923, 0.0794, 0.1050, 0.0965,
    0.1250, 0.1382, 0.1148, 0.1511, 0.1586, 0.1968, 0.2224, 0.2520, 0.2436, 0.3439, 0.4879,
    0.4516, 0.6475, 1.0115, 1.1847, 1.5916, 2.6353, 4.0057, 5.9873,
)
# fmt: on


def weekly_activity() -> np.ndarray:
    """Mean weighted ILI times mean summed positivity, by week, relative to 3 April.

    The data are the US CDC's (FluView and NREVSS), as copied by Kissler et al.
    """
    visits = pd.read_csv(public_file("ILINet.csv"))
    # The early summers were not surveyed, and stand in the file as zeros.
    illness = visits[visits["% WEIGHTED ILI"] > 0].groupby("WEEK")["% WEIGHTED ILI"].mean()
    tests = pd.read_csv(public_file("Corona4PP_Nat.csv"), encoding="utf-8-sig", index_col=0)
    weeks = pd.to_datetime(tests.index, format="%m/%d/%y").isocalendar()["week"].to_numpy(int)
    activity = (illness * tests.sum(axis=1).groupby(weeks).mean()).loc[1:52].to_numpy()
    return activity / np.interp(_REFERENCE_DAY, 1 + 7 * np.arange(52), activity)


def seasonal_factor(day_of_year: Number, strength: Number) -> Number:
    """1 + strength·(x − 1), where x is the activity on that day. The paper's strength is 1/5."""
    day = (day_of_year - 1) % _YEAR
    # The last week takes up the year's odd day.
    week = jnp.where(day < 357, day / 7, 51 + (day - 357) / (_YEAR - 357))
    index = jnp.minimum(jnp.floor(week).astype(int), 51)
    table = jnp.array([*WEEKLY_ACTIVITY, WEEKLY_ACTIVITY[0]])
    activity = table[index] + (week - index) * (table[index + 1] - table[index])
    return 1 + strength * (activity - 1)
