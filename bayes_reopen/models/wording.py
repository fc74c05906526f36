"""Estimates as people say them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

Estimate = Mapping[str, float]
Estimates = Mapping[str, Estimate]

# The quantiles of −x, from those of x.
REVERSED = (("q05", "q95"), ("q50", "q50"), ("q95", "q05"))

_LABELS = {
    "cases_averted_pct": "Cases averted, % of the total",
    "cases_averted": "Cases averted",
    "r0": "Basic reproduction number R₀",
    "reproduction_number": "Reproduction number R(t)",
    "mape_pct": "Mean absolute percentage error",
    "weighted_rmse": "Weighted RMSE of total cases",
    "hospitalized": "In hospital",
}


@dataclass(frozen=True)
class About:
    """What a report says about a model."""

    title: str = ""
    paper: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    shown_rates: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()

    def label(self, name: str) -> str:
        return self.labels.get(name) or _LABELS.get(name) or name.replace("_", " ").capitalize()


def summarise(values: np.ndarray) -> dict[str, float]:
    q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"mean": float(np.mean(values)), "q05": q05, "q50": q50, "q95": q95}


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, without an exponent."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else "n/a"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):,.{min(max(places, 0), 6)}f}"


def people(value: float) -> str:
    return number(value) if abs(value) >= 100 else str(round(value))


def with_interval(estimate: Estimate) -> str:
    low, middle, high = (number(estimate[q]) for q in ("q05", "q50", "q95"))
    return f"{middle} (90% interval {low} to {high})"


def effect(noun: str, averted: Estimate, percent: Estimate) -> str:
    """Such as "40% fewer cases (90% interval 20% to 55% fewer; about 50,000)"."""
    low, middle, high = (percent[q] for q in ("q05", "q50", "q95"))
    if low == high == 0:
        return f"exactly as many {noun}"
    if middle < 0:
        low, high = high, low

    def size(value: float) -> str:
        return f"{abs(value):,.{0 if abs(value) >= 2 else 1}f}%"

    def way(value: float) -> str:
        return "more" if value < 0 else "fewer"

    first = size(low) if way(low) == way(high) else f"{size(low)} {way(low)}"
    return (
        f"{size(middle)} {way(middle)} {noun} (90% interval {first} to {size(high)} {way(high)}; "
        f"about {people(abs(averted['q50']))} {noun})"
    )
