"""The result of placebo tests, in words."""

import pandas as pd

from bayes_reopen._intervals import Interval
from bayes_reopen._words import counted
from bayes_reopen.answers.phrases import signed, with_minus_signs
from bayes_reopen.checks.placebos import BEFORE, BY_RULE
from bayes_reopen.modelling.about import Estimate
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

_LARGEST_P_VALUE = 0.1  # two-sided


def placebo_answer(name: str, real: Estimate, table: pd.DataFrame) -> str:
    """Compare the real estimate of `name` with those of the placebos, which are `table`'s rows."""
    is_share = name == ATTRIBUTABLE
    fitted = table.dropna(subset="q50")
    real_effect = signed(real, places=0, unit="%") if is_share else signed(real, places=3)
    measure = "attributable share" if is_share else "change in daily growth"
    sentences = [f"For the real policy, the estimated {measure} is {real_effect}."]

    # Only random placebos enter the permutation test. The others look for a particular bias: a
    # trend before the policy, or policies that start when incidence meets a rule.
    at_random = fitted[~fitted["kind"].isin([BEFORE, *BY_RULE])]
    if len(at_random):
        sentences += _rank_among(at_random, Interval.of(real), is_share)
    for kind, rule in BY_RULE.items():
        by_rule = fitted[fitted["kind"] == kind]
        if len(by_rule):
            sentences.append(_bias_of_rule(by_rule, rule, is_share))
    before = fitted[fitted["kind"] == BEFORE]
    if len(before):
        sentences.append(_prior_trend(before))
    if n_failed := len(table) - len(fitted):
        sentences.append(
            f"{n_failed} more could not be run or failed their checks, and do not count."
        )
    return " ".join(sentences)


def _rank_among(placebos: pd.DataFrame, real: Interval, is_share: bool) -> list[str]:
    """Run a permutation test, and count the placebos that are false positives."""
    if is_share:
        # A share has a ceiling and no floor, so only placebos on the same side can be compared.
        sizes = placebos["q50"] if real.median >= 0 else -placebos["q50"]
        largest_p_value = _LARGEST_P_VALUE / 2
    else:
        sizes = placebos["q50"].abs()
        largest_p_value = _LARGEST_P_VALUE
    n_as_large = int((sizes >= abs(real.median)).sum())
    p_value = (n_as_large + 1) / (len(placebos) + 1)  # the real estimate counts as one of them
    if p_value <= largest_p_value:
        conclusion = "so the real effect stands out"
    elif n_as_large:
        conclusion = "so the real effect does not stand out"
    else:
        conclusion = "but they are too few to tell whether the real effect stands out"
    expected = (1 - real.level) * len(placebos)
    n_detected = placebos["excludes_zero"].sum()
    return [
        f"Of {counted(len(placebos), 'placebo')}, {n_as_large or 'none'} gave an estimate as "
        f"large, {conclusion}.",
        f"The {real.name} excluded zero for {n_detected or 'none'} of them; "
        f"{expected:.1f} would be expected by chance.",
    ]


def _bias_of_rule(placebos: pd.DataFrame, rule: str, is_share: bool) -> str:
    medians = placebos["q50"]
    bias = f"{medians.median():+z.0f}%" if is_share else f"{medians.mean():+z.3f}"
    n_detected = placebos["excludes_zero"].sum()
    return (
        f"Placebos that start {rule} typically give {with_minus_signs(bias)}, and "
        f"{n_detected or 'none'} of their {len(placebos)} intervals exclude zero."
    )


def _prior_trend(placebos: pd.DataFrame) -> str:
    if placebos["excludes_zero"].any():
        return (
            "An effect appears before the policy began, so the regions that acted already had a "
            "different trend."
        )
    return "No effect appears before the policy began."
