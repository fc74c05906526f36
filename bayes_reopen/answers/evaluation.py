"""The results of `robustness` and of `power`, in words."""

import pandas as pd

from bayes_reopen._intervals import Interval, band_keys, percent
from bayes_reopen._words import counted, in_words
from bayes_reopen.answers.designs.panel_effects import (
    higher_or_lower,
    ratio_text,
    ratio_with_interval,
)
from bayes_reopen.checks.specifications import DIFFERENCE_IN_DIFFERENCES, SYNTHETIC_CONTROL
from bayes_reopen.results.evaluation import COHORT, ESTIMATOR, LEFT_OUT, MAIN, SPECIFICATION

_USUAL_POWER = 0.8
_MOST_NAMED = 3

ASSUMPTIONS = (
    "The joint model assumes that a region's growth rate would have followed the shared trends, "
    "its own trend and its response to its own incidence. A region's level of incidence may "
    "therefore drift away from the others' for good.",
    "Difference-in-differences assumes that, without the policy, incidence in treated and control "
    "regions would have kept the same ratio. It fails when the regions' outbreaks grow at "
    "different rates, when a policy starts because incidence is high, or when dates are staggered "
    "and the effect grows with time. When its assumption holds, it is the more precise.",
    "Synthetic control assumes that a weighted mean of untreated regions, which matched a treated "
    "region before the policy, would have gone on matching it. It needs a long history, and "
    "controls whose incidence is on both sides of that region's.",
    "The model's intervals are credible intervals from the Laplace approximation. The other two "
    "estimators' are confidence intervals, which are too narrow when there are few clusters.",
)
_WHEN_TO_PREFER = {
    DIFFERENCE_IN_DIFFERENCES: "Prefer it only if the groups kept the same ratio before the policy",
    SYNTHETIC_CONTROL: "Prefer it only if untreated regions had matched the treated ones for long",
}


def robustness_answer(table: pd.DataFrame, level: float) -> str:
    """Say which analyses lie outside the fitted interval, and where the estimators disagree."""
    ran = table[table["not_run"] == ""]  # that column has the reason, if there is one
    ratios: dict[str, dict[str, Interval]] = {kind: {} for kind in table["kind"]}
    for _, row in ran.iterrows():
        low, median, high = row[band_keys(level)]
        ratios[row["kind"]][row["label"]] = Interval(low, median, high, level)
    if not ratios[MAIN]:
        return f"The model as fitted could not be refitted. {table['not_run'].iloc[0]}"
    (main,) = ratios[MAIN].values()

    sentences = [f"As fitted, the incidence ratio is {ratio_with_interval(main)}."]
    if specifications := ratios.get(SPECIFICATION):
        sentences.append(_spread("Under the other specifications", specifications, main, "for"))
    if left_out := ratios.get(LEFT_OUT):
        sentences.append(_spread("With one region or cluster left out", left_out, main, "without"))
    if len(cohorts := ratios.get(COHORT, {})) > 1:
        sentences.append(_cohorts(list(cohorts.values())))
    for name, ratio in ratios[ESTIMATOR].items():
        sentences.append(_other_estimator(name, ratio, main))
    if n_not_run := len(table) - len(ran):
        sentences.append(f"{n_not_run} of the analyses could not be run, and the table says why.")
    return " ".join(sentences)


def _range(ratios: list[Interval]) -> str:
    """Write the range of the medians, or one number if both ends read the same."""
    medians = [ratio.median for ratio in ratios]
    return " to ".join(dict.fromkeys([ratio_text(min(medians)), ratio_text(max(medians))]))


def _spread(opening: str, ratios: dict[str, Interval], main: Interval, preposition: str) -> str:
    sentence = f"{opening}, it is {_range(list(ratios.values()))}"
    outside = [
        f"“{name}”" for name, ratio in ratios.items() if not main.low <= ratio.median <= main.high
    ]
    if not outside:
        return f"{sentence}, which is within that interval."
    if len(outside) > _MOST_NAMED:
        return f"{sentence}, and it leaves that interval in {len(outside)} of them."
    return f"{sentence}, and it leaves that interval {preposition} {in_words(outside)}."


def _cohorts(ratios: list[Interval]) -> str:
    sentence = f"By adoption cohort, it is {_range(ratios)}"
    if max(ratio.low for ratio in ratios) <= min(ratio.high for ratio in ratios):
        return f"{sentence}, with intervals that overlap."
    return (
        f"{sentence}, with intervals that do not all overlap. An effect on growth accumulates, so "
        "earlier cohorts have had longer to show it."
    )


def _other_estimator(name: str, ratio: Interval, main: Interval) -> str:
    if pd.isna(ratio.low):
        return f"{name} gives {ratio_text(ratio.median)}. One treated cluster gives no interval."
    sentence = f"{name} gives {ratio_with_interval(ratio)}"
    if ratio.high < main.low or main.high < ratio.low:
        return f"{sentence}, which disagrees with the model. {_WHEN_TO_PREFER[name]}."
    if _excludes_one(ratio) and not _excludes_one(main):
        return (
            f"{sentence}. It detects an effect that the model does not, because the model allows "
            f"for regions that drift apart by themselves. {_WHEN_TO_PREFER[name]}."
        )
    if _excludes_one(main) and not _excludes_one(ratio):
        return f"{sentence}, which is compatible with the model's estimate and with no effect."
    return f"{sentence}, which is compatible with the model's estimate."


def _excludes_one(ratio: Interval) -> bool:
    return not ratio.low <= 1 <= ratio.high


def power_answer(table: pd.DataFrame, series: str, level: float) -> str:
    """Give the smallest effect that is usually detected, and the rate of false alarms.

    The table has a row for each true incidence ratio that was simulated, where 1 is no effect.
    """
    sentences = []
    effects = table.drop(index=1.0, errors="ignore")
    detected = effects[effects["power"] >= _USUAL_POWER]
    if len(detected):
        ratio = min(detected.index, key=lambda ratio: max(ratio, 1 / ratio))  # the nearest to 1
        sentences.append(
            f"This study would detect {_effect(series, ratio)} {table['power'][ratio]:.0%} of the "
            f"time. No smaller effect that was tried reaches a power of {_USUAL_POWER:.0%}."
        )
    elif len(effects):
        ratio = effects["power"].idxmax()
        sentences.append(
            f"None of these effects would be detected {_USUAL_POWER:.0%} of the time. The highest "
            f"power is {table['power'][ratio]:.0%}, for {_effect(series, ratio)}. More regions, "
            "or dates that are further apart, would raise it."
        )
    if 1.0 in table.index:
        sentences.append(
            f"With no true effect, {table['power'][1.0]:.0%} of the simulations gave a false "
            f"alarm; {percent(level)} intervals should give {1 - level:.0%}."
        )
    simulations = counted(table["simulations"].max(), "simulation")
    return " ".join([*sentences, f"Each figure is from {simulations}."])


def _effect(series: str, ratio: float) -> str:
    return f"an incidence ratio of {ratio:g} ({series} {higher_or_lower(ratio)})"
