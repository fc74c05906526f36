"""What the data say against taking an answer as it stands."""

import numpy as np

from bayes_reopen._words import counted, in_words, number
from bayes_reopen.analysis.contrasts import inseparable
from bayes_reopen.data.counts import TESTS
from bayes_reopen.data.filed_apart import APART
from bayes_reopen.modelling.cutting_regions import LEFT_OUT
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.reporting import daily_tests
from bayes_reopen.modelling.series import contradictions
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import COVID, preset_name
from bayes_reopen.sampling.result import Fit, draws_in

_MUCH, _DAYS_AROUND = 1.5, 21


def cautions(fit: Fit) -> list[str]:
    draws = draws_in(fit)
    window = draws.window
    if not draws.model.for_regions:
        apart = [item.what for item in window.adjustments if item.what in APART]
        return [f"{text}." for text in apart] + _testing(window) + _of_another_disease(draws)
    left_out = sum(item.what.endswith(LEFT_OUT) for item in window.adjustments)
    notes = contradictions(window) + [
        f"{counted(left_out, 'region')} had too few reports to fit, and the data's list names them."
    ] * bool(left_out)
    tangled = inseparable(draws) if window.policies else {}
    if trend := [name for name, twin in tangled.items() if twin is None]:
        notes.append(
            f"The dates cannot separate {in_words(trend)} from the common trend, so that estimate "
            "is mostly the prior. It needs regions that acted at different times."
        )
    if pairs := dict.fromkeys(
        tuple(sorted((name, twin))) for name, twin in tangled.items() if twin
    ):
        listed = "; ".join(f"{first} from {second}" for first, second in pairs)
        notes.append(f"The dates cannot separate {listed}. Rely on their sum.")
    return notes


def _of_another_disease(draws: Draws) -> list[str]:
    disease = draws.window.disease
    if not draws.model.about.paper or preset_name(disease.like or disease.name) == COVID:
        return []
    return [
        f"{draws.model.about.title} keeps its paper's rates and priors, which are COVID-19's. Only "
        f"the lags, and any R(t) from growth, are those of {disease.name}. joint takes it all."
    ]


def _testing(window: Window) -> list[str]:
    if TESTS not in window.table or window.reporting.tests:
        return []
    tests, dates = daily_tests(window.table[TESTS].to_numpy(float)), {"reopening": window.reopen}
    for name, date in (dates | {spell.policy: spell.start for spell in window.policies}).items():
        if date and 0 < (day := window.day(date)) < window.last_day:
            ratio = (
                tests[day : day + _DAYS_AROUND].mean()
                / tests[max(day - _DAYS_AROUND, 0) : day].mean()
            )
            if abs(np.log(ratio)) > np.log(_MUCH):
                return [
                    f"In the three weeks after {name} there were {number(ratio, 2)} times as many "
                    "tests as in the three before, which this fit takes for a change in spread. "
                    "Fit again with --use-tests."
                ]
    return []
