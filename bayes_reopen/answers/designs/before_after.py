"""The before-and-after design: one region, compared with its own weeks before the policy.

The effect is measured against two baselines. In the "trend" baseline, growth goes on varying as it
did before the policy. In the "held" baseline of the models' papers, transmission stays as it was.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen._arguments import Progress
from bayes_reopen._intervals import Interval
from bayes_reopen._words import number, spoken
from bayes_reopen.answers.designs.design import SAME_TESTING, Design, Finding
from bayes_reopen.answers.labels import series_in_words
from bayes_reopen.answers.phrases import BASELINE_SENTENCES, effect, policies_in_words
from bayes_reopen.checks.before_after import by_days_moved, region_placebos
from bayes_reopen.checks.calibration import calibration_ranks
from bayes_reopen.checks.placebos import Trial
from bayes_reopen.data.notices import OF_THE_REGION
from bayes_reopen.errors import option
from bayes_reopen.modelling.about import Claim, Estimate, Estimates
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import COVID, TESTS, preset_name
from bayes_reopen.observation.reporting import daily_tests
from bayes_reopen.scenarios.changes import is_about_policies
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

# Testing has changed if its means over this many days before and after differ by this factor.
_LARGE_TESTING_RATIO = 1.5
_DAYS_OF_TESTS = 21


class BeforeAfter(Design):
    """Compares one region's outbreak with an extrapolation of its growth before the policy."""

    label = "Share attributable, %"
    noun = "attributable share"
    number_format = "{:z.0f}%"
    assumptions = (
        "Nothing else changed on the policy's date.",
        "Without the policy, either growth would have varied no more than in the weeks before (the "
        "trend baseline), or transmission would not have changed at all (the held baseline).",
    )

    def estimand(self, derived: list[str]) -> str:
        """Return the name of the share of the outcome that is attributable to the policy."""
        return ATTRIBUTABLE

    def sentences(self, model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
        """Return the effect against the trend baseline, and then the paper's own estimate."""
        papers_estimate = _papers_estimate(model, window, estimates)
        if name != ATTRIBUTABLE:
            return [papers_estimate]
        return [*_attributable(model, window, estimates[name]), papers_estimate]

    def beyond_chance(self, draws: Draws, name: str, estimate: Estimate) -> Finding:
        """Return whether the interval, which allows for chance changes in growth, excludes zero."""
        interval = Interval.of(estimate)
        if interval.excludes_zero:
            text = f"The {interval.name} excludes zero, allowing for chance changes in growth."
            return Finding(passed=True, text=text)
        return Finding(
            passed=False,
            text="Growth often changes this much without any change in policy. To detect a smaller "
            "effect, use the joint model with regions that acted on other dates.",
        )

    def further_checks(self, draws: Draws, name: str, estimate: Estimate) -> list[Finding]:
        """Return nothing, since one region has no controls to check."""
        return []

    def placebos(self, draws: Draws, count: int, seed: int) -> list[Trial]:
        """Return refits with invented dates, and refits of other regions on the real date."""
        return region_placebos(draws.model, draws.window, count, seed)

    def moved_dates(self, draws: Draws, shifts: Sequence[int], level: float) -> pd.DataFrame:
        """Return the attributable share with the policy's date moved by these numbers of days."""
        return by_days_moved(draws, shifts, level)

    def calibration(
        self, draws: Draws, simulations: int, seed: int, progress: Progress
    ) -> pd.DataFrame:
        """Return the ranks of the true values in fits to outbreaks drawn from the prior."""
        return calibration_ranks(draws, simulations, seed, progress)

    def reporting_assumptions(self, draws: Draws, has_effect: bool) -> list[str]:
        """Return what the fit assumes about the reporting delay and about testing."""
        main = draws.model.main
        series = series_in_words(draws.window, main.series)
        assumptions = []
        if main.delay is None:
            assumptions.append(
                f"There is no delay from infection to the reports of {series}, so an effect would "
                f"show at once. To add a delay, set {option('reporting_delay')}."
            )
        if not (main.tests or main.drift or main.ramp_up or main.factor):
            assumptions.append(
                "A constant share of infections is reported, so more testing looks like more "
                f"transmission. To adjust for testing, fit with {option('use_tests', True)}."
            )
        if main.tests and has_effect:
            assumptions.append(SAME_TESTING)
        return assumptions

    def cautions(self, draws: Draws) -> list[str]:
        """Return warnings about the region's data, a change in testing, and another disease."""
        about_the_region = [
            f"{adjustment.what}."
            for adjustment in draws.window.adjustments
            if adjustment.series == OF_THE_REGION
        ]
        return [*about_the_region, *_change_in_testing(draws.window), *_another_disease(draws)]


def _attributable(model: Model, window: Window, estimate: Estimate) -> list[str]:
    series = window.called(model.outcome)
    policy = policies_in_words(window)
    change = effect(series, None, estimate)
    if Interval.of(estimate).excludes_zero:
        horizon = spoken(model.questions.horizon(window))
        return [
            f"Without {policy}, {window.place} would have had {change} by {horizon}.",
            BASELINE_SENTENCES["trend"],
        ]
    detectable = _smallest_detectable(Interval.of(estimate), is_reopening=bool(window.reopen))
    return [
        f"No effect of {policy} was detected in {window.place}.",
        f"These data could only detect an effect of {detectable:.0f}% of all {series} or more.",
        f"The estimate, which allows for growth changing by chance, is that without it there "
        f"would have been {change}.",
    ]


def _smallest_detectable(share: Interval, is_reopening: bool) -> float:
    """Return the percentage at which an interval of this width would just exclude zero.

    The interval is moved on the log of the ratio of the two totals, where it is nearly symmetric.
    """

    def log_ratio(percent: float) -> float:
        """Return log(factual / counterfactual). The cap keeps it finite at 100%."""
        return -math.log1p(-min(percent, 99.9) / 100)

    # The end that must clear zero is the lower one for a rise, which is what a reopening causes.
    if is_reopening or share.median >= 0:
        margin = log_ratio(share.median) - log_ratio(share.low)
    else:
        margin = log_ratio(share.high) - log_ratio(share.median)
    return -100 * math.expm1(-margin)


def _papers_estimate(model: Model, window: Window, estimates: Estimates) -> str:
    """Answer the question as the model's paper put it, with the rates held at their levels."""
    series = model.outcome
    claim = Claim() if is_about_policies(model, window) else model.about.claim
    percent = claim.percent(estimates) if claim.percent else estimates[f"{series}_averted_pct"]
    noun = claim.qualifier + window.called(series)
    if ATTRIBUTABLE in estimates:  # an earlier sentence has named the series and the interval
        change = effect(noun if claim.qualifier else "", None, percent, name_interval=False)
    else:
        change = effect(noun, estimates[f"{series}_averted"], percent)
    return claim.text.format(
        region=window.place,
        effect=change,
        reopen=spoken(window.date(window.reopen_day)),
        horizon=spoken(model.questions.horizon(window)),
    )


def _change_in_testing(window: Window) -> list[str]:
    """Warn if testing changed when a policy did, and the fit does not adjust for it."""
    if TESTS not in window.table or window.reporting.tests:
        return []
    tests = daily_tests(window.table[TESTS].to_numpy(float))
    starts = [("reopening", window.reopen), *((k.policy, k.start) for k in window.policies)]
    for policy, date in starts:
        if not date or not 0 < window.day(date) < window.last_day:
            continue
        day = window.day(date)
        before = tests[max(day - _DAYS_OF_TESTS, 0) : day].mean()
        after = tests[day : day + _DAYS_OF_TESTS].mean()
        if abs(np.log(after / before)) > np.log(_LARGE_TESTING_RATIO):
            return [
                f"In the three weeks after {policy} there were {number(after / before, 2)} times "
                "as many tests as in the three before, which this fit interprets as a change in "
                f"transmission. Fit again with {option('use_tests', True)}."
            ]
    return []


def _another_disease(draws: Draws) -> list[str]:
    """Warn if a paper's model of COVID-19 is fitted to another disease."""
    disease = draws.window.disease
    about = draws.model.about
    if not about.paper or preset_name(disease.like or disease.name) == COVID:
        return []
    return [
        f"{about.title} keeps its paper's rates and priors, which are for COVID-19. Only the "
        f"delays, and any R(t) computed from growth, are those of {disease.name}. The joint model "
        "takes all its values from the disease."
    ]
