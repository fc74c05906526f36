"""The result of placebo tests, in words."""

import pandas as pd

from bayes_reopen._words import counted
from bayes_reopen.answers.phrases import signed
from bayes_reopen.checks.placebos import BEFORE, BY_RULE
from bayes_reopen.modelling.about import Estimate
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

_CHANCE = 0.1


def placebo_answer(name: str, real: Estimate, table: pd.DataFrame) -> str:
    run = table.dropna(subset="q50")
    before, rest = run[run["kind"] == BEFORE], run[~run["kind"].isin([BEFORE, *BY_RULE])]
    is_share = name == ATTRIBUTABLE
    sentences = [f"The real effect is {signed(real, 0, '%') if is_share else signed(real, 3)}."]
    if len(rest):
        # A share has a ceiling and no floor, so only placebos on the same side can be compared.
        sizes = rest["q50"] * (1 if real["q50"] >= 0 else -1) if is_share else rest["q50"].abs()
        larger = int((sizes >= abs(real["q50"])).sum())
        stands_out = (larger + 1) / (len(rest) + 1) <= _CHANCE / (2 if is_share else 1)
        reading = (
            "stands out"
            if stands_out
            else "does not stand out"
            if larger
            else "leads them, but they are too few to tell"
        )
        sentences += [
            f"Of {counted(len(rest), 'placebo')}, {larger} gave one as large, so it {reading}.",
            f"Their 90% intervals excluded zero in {rest['excludes_zero'].sum()}, where about "
            f"{_CHANCE * len(rest):.0f} would by chance.",
        ]
    for kind, rule in BY_RULE.items():
        if len(rows := run[run["kind"] == kind]):
            lean = f"{rows['q50'].median():+z.0f}%" if is_share else f"{rows['q50'].mean():+z.3f}"
            sentences.append(
                f"A policy that does nothing but starts {rule} gets {lean.replace('-', '−')}, and "
                f"excludes zero in {rows['excludes_zero'].sum()} of {len(rows)}."
            )
    if len(before):
        sentences.append(
            "There is an effect before the policy began, so the regions that acted were already on "
            "another course."
            if before["excludes_zero"].any()
            else "No effect shows before the policy began."
        )
    if failed := len(table) - len(run):
        sentences.append(
            f"{failed} more could not be run or failed their checks, and do not count."
        )
    return " ".join(sentences)
