"""Estimates as people say them."""

import dataclasses
import math
from collections.abc import Sequence

from bayes_reopen._words import about, in_words, number, spoken
from bayes_reopen.modelling.about import About, Estimate
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.fit import Fit, draws_in

INTERVAL = ("q05", "q50", "q95")
_MOST_NAMED, _MOST_WORDS_OF_NAMES = 3, 6


def word_count(sentences: Sequence[str]) -> int:
    return sum(len(text.split()) for text in sentences)


def policies_in_words(window: Window) -> str:
    if window.reopen:
        return f"reopening on {spoken(window.reopen)}"
    names = [f"“{name.replace('_', ' ')}”" for name in window.policy_names]
    if len(names) == 1 or (len(names) <= _MOST_NAMED and word_count(names) <= _MOST_WORDS_OF_NAMES):
        return in_words(names)
    return f"the {len(names)} policies"


def about_of(fit: Fit) -> About:
    """The model's labels, with the main series called by its name."""
    draws = draws_in(fit)
    return dataclasses.replace(draws.model.about, cases_are=draws.window.called(draws.window.main))


def excludes_zero(estimate: Estimate) -> bool:
    return estimate["q05"] > 0 or estimate["q95"] < 0


def signed(estimate: Estimate, places: int, unit: str = "") -> str:
    """Such as "+4% (90% interval −1% to +8%)"."""
    # An end that rounds to zero would hide which side of it the interval is on.
    places += any(0 < abs(estimate[q]) < 0.5 * 10**-places for q in ("q05", "q95"))
    low, middle, high = (f"{estimate[q]:+z,.{places}f}{unit}" for q in INTERVAL)
    return f"{middle} (90% interval {low} to {high})".replace("-", "−")


def with_interval(estimate: Estimate) -> str:
    low, middle, high = (number(estimate[q]) for q in ("q05", "q50", "q95"))
    return f"{middle} (90% interval {low} to {high})"


def effect(
    noun: str, averted: Estimate | None, percent: Estimate, interval: str = "90% interval "
) -> str:
    """Such as "40% fewer cases (90% interval 20% to 55% fewer; about 50,000)"."""
    low, middle, high = (percent[q] for q in ("q05", "q50", "q95"))
    if not all(map(math.isfinite, (low, middle, high))):
        return f"an undefined number of {noun}"
    if low == high == 0:
        return f"exactly as many {noun}".strip()
    if middle < 0:
        low, high = high, low

    def size(value: float) -> str:
        return f"{abs(value):,.{0 if abs(value) >= 2 else 1}f}%"

    def way(value: float) -> str:
        return "more" if value < 0 else "fewer"

    first = size(low) if way(low) == way(high) else f"{size(low)} {way(low)}"
    count = "" if averted is None else f"; {about(abs(averted['q50']), noun)}"
    words = filter(
        None, [f"{size(middle)} {way(middle)}" if abs(middle) >= 0.05 else "as many", noun]
    )
    return f"{' '.join(words)} ({interval}{first} to {size(high)} {way(high)}{count})"
