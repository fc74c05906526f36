"""Scores of quantile forecasts, and the flat baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen.analysis.forecast import LEVELS

_BASELINE_PATHS = 20_000
OTHERS = "wis of "


def weighted_interval_score(
    quantiles: np.ndarray, observed: float, levels: Sequence[float] = LEVELS
) -> float:
    """Twice the mean quantile loss (Bracher et al., 2021), over some of the 23 `LEVELS`."""
    losses = ((observed < quantiles) - np.array(LEVELS)) * (quantiles - observed)
    return float(2 * losses[np.isin(LEVELS, levels)].mean())


def scored(
    quantiles: np.ndarray, observed: float, prefix: str = "", levels: Sequence[float] = LEVELS
) -> dict[str, Any]:
    at = dict(zip(LEVELS, quantiles, strict=True))
    return {
        f"{prefix}median": at[0.5],
        f"{prefix}wis": weighted_interval_score(quantiles, observed, levels),
        f"{prefix}in_50": at[0.25] <= observed <= at[0.75],
        f"{prefix}in_90": at[0.05] <= observed <= at[0.95],
        f"{prefix}in_95": at[0.025] <= observed <= at[0.975],
    }


def flat_baseline(
    history: np.ndarray, weeks: int, rng: np.random.Generator, paths: int = _BASELINE_PATHS
) -> np.ndarray:
    """Quantiles by week: the last count, spread by past weekly changes and their negatives."""
    changes = np.diff(history)
    walks = rng.choice(np.concatenate([changes, -changes]), (paths, weeks)).cumsum(1)
    return np.maximum(history[-1] + np.quantile(np.vstack([walks, -walks]), LEVELS, axis=0).T, 0)


def by_horizon(scores: pd.DataFrame) -> pd.DataFrame:
    """Relative WIS is a total score over the baseline's; below 1 is better."""

    def summary(rows: pd.DataFrame) -> dict[str, float]:
        baseline = rows["baseline_wis"].sum()
        found = {"forecasts": len(rows), "relative_wis": rows["wis"].sum() / baseline}
        for name in (
            f"{p}in_{n}" for some in ((50, 90), (95,)) for p in ("", "baseline_") for n in some
        ):
            if name in rows:
                found[name.replace("in_", "coverage_")] = rows[name].mean()
        for name in rows.columns[rows.columns.str.startswith(OTHERS)]:
            found[f"relative_{name}"] = rows[name].sum(min_count=1) / baseline
        return found | ({"levels": rows["levels"].min()} if "levels" in rows else {})

    groups: dict[str, dict[str, float]] = {}
    for series, rows in scores.groupby("series") if "series" in scores else [("", scores)]:
        each = [*rows.groupby("horizon"), ("all", rows)]
        groups |= {f"{series} {horizon}".strip(): summary(some) for horizon, some in each}
    return pd.DataFrame.from_dict(groups, orient="index").rename_axis("horizon")
