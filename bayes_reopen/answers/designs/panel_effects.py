"""A panel's effects in sentences, worded so that their direction cannot be misread.

The net effect is the incidence ratio, which includes people's response to incidence. The direct
effect is the change in R at equal incidence.
"""

from bayes_reopen._intervals import Interval
from bayes_reopen._words import about, number, spoken
from bayes_reopen.answers.phrases import effect, policies_in_words, signed
from bayes_reopen.modelling.about import Estimate, Estimates
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.scenarios.estimands import INCIDENCE_RATIO


def ratio_text(ratio: float) -> str:
    """Write a ratio to two decimals, or to more where it would otherwise read as 0 or 1."""
    if ratio < 0.1:
        return number(ratio, 2)
    return f"{ratio:,.3f}" if 0 < abs(ratio - 1) < 0.005 else f"{ratio:,.2f}"


def ratio_with_interval(ratio: Interval) -> str:
    """Write a ratio such as "0.77 (90% interval 0.70 to 0.85)"."""
    ends = f"{ratio_text(ratio.low)} to {ratio_text(ratio.high)}"
    return f"{ratio_text(ratio.median)} ({ratio.name} {ends})"


def higher_or_lower(ratio: float) -> str:
    """Write a ratio as a change, such as "23% lower"."""
    return f"{abs(ratio - 1):,.0%} {'lower' if ratio < 1 else 'higher'}"


def net_effect_sentences(window: Window, estimates: Estimates, name: str) -> list[str]:
    """Give the incidence ratio `name` with the events prevented, and then the direct effect."""
    suffix = name.removeprefix(INCIDENCE_RATIO)  # such as "[masks]"
    ratio = Interval.of(estimates[name])
    policies = policies_in_words(window)
    is_one = len(window.policy_names) == 1
    series = window.called(window.main)
    subject = f"{series} were" if window.main in CUMULATIVE else f"the series “{series}” was"
    direct = signed(estimates[f"r_change_pct{suffix}"], places=0, unit="%")
    on_r = f"The direct change in the reproduction number, at equal incidence, was {direct}."

    if ratio.low <= 1 <= ratio.high:
        return [
            f"No effect of {policies} was detected in {window.place}.",
            f"Where and while {'it was' if is_one else 'they were'} in force, the incidence ratio "
            f"was {ratio_with_interval(ratio)}, so {subject} between {higher_or_lower(ratio.low)} "
            f"and {higher_or_lower(ratio.high)} than without {'it' if is_one else 'them'}.",
            on_r,
        ]
    sentences = [
        f"In {window.place}, where and while {policies} {'was' if is_one else 'were'} in force, "
        f"{subject} {higher_or_lower(ratio.median)} than without {'it' if is_one else 'them'}: an "
        f"incidence ratio of {ratio_with_interval(ratio)}."
    ]
    if prevented := estimates.get(f"{window.main}_prevented{suffix}"):
        per_100k = estimates.get(f"{window.main}_prevented_per_100k{suffix}")
        events = _events(series, prevented, per_100k)
        sentences.append(f"{'The policy' if is_one else 'The policies'} {events}.")
    return [*sentences, on_r]


def _events(series: str, prevented: Estimate, per_100k: Estimate | None) -> str:
    verb = "prevented" if prevented["q50"] > 0 else "caused"
    text = f"{verb} {about(abs(prevented['q50']), series)}"
    if per_100k:
        text += f", or {number(abs(per_100k['q50']), 2)} per 100,000 people in the treated regions"
    return text


def direct_effect_sentences(
    window: Window, outcome: str, estimates: Estimates, name: str
) -> list[str]:
    """Give the change in R `name`, for a fit that was saved without an incidence ratio."""
    change_in_r = estimates[name]
    interval = Interval.of(change_in_r)
    change = signed(change_in_r, places=0, unit="%")
    policies = policies_in_words(window)
    if not interval.excludes_zero:
        detectable = (interval.high - interval.low) / 2
        return [
            f"No effect of {policies} was detected in {window.place}.",
            f"The estimated change in the reproduction number is {change}.",
            f"These data could only detect a change of {detectable:.0f}% or more.",
        ]
    is_one = len(window.policy_names) == 1
    total = effect(window.called(outcome), None, estimates[f"{outcome}_averted_pct"])
    return [
        f"In {window.place}, {policies if is_one else f'{policies} together'} changed the "
        f"reproduction number by {change}.",
        f"Without {'it' if is_one else 'them'} there would have been {total} by "
        f"{spoken(window.end)}.",
    ]
