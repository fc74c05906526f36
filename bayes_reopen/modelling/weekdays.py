"""The weekly rhythm of a daily series, from the data alone."""

import numpy as np
import pandas as pd

_LEAST_WEEKS = 4


def _against_the_week(totals: np.ndarray) -> pd.DataFrame:
    """Each single day's count, and the mean of the week around it."""
    daily = pd.Series(totals).diff()
    weekly = pd.Series(totals).interpolate().diff().rolling(7, center=True).mean()
    table = pd.DataFrame({"count": daily, "usual": weekly}).dropna().query("usual > 0")
    return table.assign(
        weekday=table.index % 7, log=np.log((table["count"] + 1) / (table["usual"] + 1))
    )


def weekday_factors(totals: np.ndarray) -> np.ndarray:
    """By the day's number modulo 7, with a mean of 1."""
    logs = _against_the_week(totals).groupby("weekday")["log"].mean().reindex(range(7)).fillna(0)
    return np.exp(logs.to_numpy()) / np.exp(logs).mean()


def weekdays_predict(totals: np.ndarray) -> bool:
    """Whether the other weeks' pattern predicts each day better than no pattern does."""
    table = _against_the_week(totals)
    if len(table) < 7 * _LEAST_WEEKS / 2 or len(totals) < 7 * _LEAST_WEEKS:
        return False
    logs = table["log"] - table["log"].mean()
    alike = logs.groupby(table["weekday"])
    others = (alike.transform("sum") - logs) / alike.transform("size")
    gains = logs**2 - (logs - others) ** 2
    return bool(gains.mean() > gains.sem())
