"""Estimates and policies as phrases for a sentence."""

import math

from bayes_reopen._intervals import Interval
from bayes_reopen._words import about, in_words, number, spoken
from bayes_reopen.modelling.about import Estimate
from bayes_reopen.modelling.window import Window

BASELINE_SENTENCES = {
    "held": "This assumes that transmission would have stayed as it was (the held baseline).",
    "trend": "This allows for growth changing by chance, as it did earlier (the trend baseline).",
}
# Beyond these limits, policies are counted and not named.
_MOST_POLICIES_NAMED = 3
_MOST_WORDS_OF_NAMES = 6


def policies_in_words(window: Window) -> str:
    """Name what a fit's answer is about, such as "reopening on 15 May 2020" or "the 5 policies"."""
    if window.reopen:
        return f"reopening on {spoken(window.reopen)}"
    names = [f"“{name.replace('_', ' ')}”" for name in window.policy_names]
    n_words = len(" ".join(names).split())
    if len(names) == 1 or (len(names) <= _MOST_POLICIES_NAMED and n_words <= _MOST_WORDS_OF_NAMES):
        return in_words(names)
    return f"the {len(names)} policies"


def with_minus_signs(text: str) -> str:
    """Replace the hyphens of formatted numbers with minus signs."""
    return text.replace("-", "−")


def signed(estimate: Estimate, places: int, unit: str = "") -> str:
    """Write a change with its interval, such as "+4% (90% interval −1% to +8%)"."""
    interval = Interval.of(estimate)
    values = (interval.low, interval.median, interval.high)
    # A value that rounds to zero would hide which side of zero it is on.
    if any(0 < abs(value) < 0.5 * 10**-places for value in values):
        places += 1
    low, median, high = (with_minus_signs(f"{value:+z,.{places}f}{unit}") for value in values)
    return median if low == high else f"{median} ({interval.name} {low} to {high})"


def with_interval(estimate: Estimate) -> str:
    """Write a value with its interval, such as "2.31 (90% interval 2.10 to 2.55)"."""
    interval = Interval.of(estimate)
    low = number(interval.low)
    high = number(interval.high)
    median = number(interval.median)
    return median if low == high else f"{median} ({interval.name} {low} to {high})"


def effect(
    noun: str, averted: Estimate | None, percent: Estimate, *, name_interval: bool = True
) -> str:
    """Write an effect, such as "40% fewer cases (90% interval 20% to 55% fewer; about 500 fewer)".

    `percent` is the percentage averted, which is negative if there would have been more.
    `averted` is the number, if it is to be given too. `noun` may be empty.
    """
    interval = Interval.of(percent)
    if not all(map(math.isfinite, (interval.low, interval.median, interval.high))):
        return f"an undefined number of {noun}"
    if interval.low == interval.high == 0:
        return f"exactly as many {noun}".strip()

    rounds_to_zero = abs(interval.median) < 0.05  # at one decimal place
    change = "as many" if rounds_to_zero else _change(interval.median)
    text = f"{change} {noun}".strip()
    details = []
    if ends := _range_of_changes(interval):
        details.append(f"{interval.name} {ends}" if name_interval else ends)
    if averted is not None:
        details.append(_count_changed(averted["q50"], noun))
    return f"{text} ({'; '.join(details)})" if details else text


def _count_changed(averted: float, noun: str) -> str:
    """Write "about 500 fewer". A number that rounds to nothing has no direction."""
    if abs(averted) < 1:
        return about(abs(averted), noun)
    return f"{about(abs(averted), '').strip()} {'fewer' if averted > 0 else 'more'}"


def _range_of_changes(interval: Interval) -> str:
    """Write "20% to 55% fewer" or "5% more to 8% fewer", or nothing if both ends read the same."""
    # The range runs in the direction of the median, as in "20% to 55% more".
    first, last = sorted([interval.low, interval.high], reverse=interval.median < 0)
    if _change(first) == _change(last):
        return ""
    if _direction(first) == _direction(last):
        return f"{_size(first)} to {_change(last)}"
    return f"{_change(first)} to {_change(last)}"


def _change(percent_averted: float) -> str:
    return f"{_size(percent_averted)} {_direction(percent_averted)}"


def _size(percent_averted: float) -> str:
    places = 0 if abs(percent_averted) >= 2 else 1
    return f"{abs(percent_averted):,.{places}f}%"


def _direction(percent_averted: float) -> str:
    return "more" if percent_averted < 0 else "fewer"
