"""The panel design: many regions, each of which is a control for the others."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_reopen._arguments import Progress
from bayes_reopen._intervals import Interval
from bayes_reopen._words import counted, in_words
from bayes_reopen.answers.designs.design import SAME_TESTING, Design, Finding
from bayes_reopen.answers.designs.panel_effects import direct_effect_sentences, net_effect_sentences
from bayes_reopen.answers.designs.panel_findings import sensitivity_findings
from bayes_reopen.checks import panel
from bayes_reopen.checks.panel_placebos import panel_placebos
from bayes_reopen.checks.placebos import Trial
from bayes_reopen.data.names import listed
from bayes_reopen.joint.paths import MOST_INFECTED
from bayes_reopen.joint.refits import estimator_of
from bayes_reopen.modelling.about import Estimate, Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.series import contradictions
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.estimands import INCIDENCE_RATIO

_LARGEST_P_VALUE = 0.1
_ADD_REGIONS = "If you can, add regions that adopted the policy on other dates, or not at all."


class Panel(Design):
    """Compares regions that adopted a policy on different dates, or never."""

    label = "Change in daily growth"
    noun = "change in daily growth"
    number_format = "{:+z.3f}"
    assumptions = (
        "A region may have acted because its incidence was high or low, and the model adjusts for "
        "that (feedback). It does not adjust for any other reason behind a region's date.",
        "Anything that a policy did to every region at once, such as through the news or travel, "
        "is counted in the common trend and not in the policy's effect.",
        "An effect starts on the policy's date, and may then build up or fade over two months. It "
        "includes anything else that a region changed on the same date.",
        "People may take more care when incidence is high, which offsets part of any effect. The "
        "incidence ratio and the totals include that response. The changes in growth and in R are "
        "direct effects, which leave it out.",
    )

    def estimand(self, derived: list[str]) -> str:
        """Return the name of the policies' effect on daily growth, which a fit lists first."""
        return derived[0]

    def sentences(self, model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
        """Return the net effect, the direct change in R, and how long there were controls.

        The net effect includes people's response to incidence (feedback). The direct one does not.
        """
        if name.startswith(INCIDENCE_RATIO):
            on_effect = net_effect_sentences(window, estimates, name)
        else:
            on_effect = direct_effect_sentences(window, model.outcome, estimates, name)
        return [*on_effect, _length_of_comparison(window)]

    def beyond_chance(self, draws: Posterior, name: str, estimate: Estimate) -> Finding:
        """Return whether the interval excludes no effect, and placebos rarely do as well."""
        interval = Interval.of(estimate)
        if _all_confounded_with_trends(draws):
            text = "The dates do not separate any policy from the trends."
            return Finding(passed=False, text=f"{text} {_ADD_REGIONS}")
        is_ratio = name.startswith(INCIDENCE_RATIO)
        no_effect = 1 if is_ratio else 0
        spelt = "a ratio of 1" if is_ratio else "zero"
        if interval.low <= no_effect <= interval.high:
            return Finding(
                passed=False, text=f"The {interval.name} includes {spelt}. {_ADD_REGIONS}"
            )

        text = f"The {interval.name} excludes {spelt}."
        p_values = panel.placebo_p_values(draws)
        if not p_values:
            window = draws.window
            units = "regions" if len(window.clusters) == len(window.regions) else "clusters"
            text += f" There are too few {units} for placebo tests."
            return Finding(passed=True, text=text)
        tests = " and ".join(f"{p:.2f} for {kind}" for kind, p in p_values.items())
        text += f" The placebo p-value is {tests}."
        if max(p_values.values()) <= _LARGEST_P_VALUE:
            return Finding(passed=True, text=text)
        text += " Run `bayes-reopen placebo` before you quote the effect."
        return Finding(passed=False, text=text)

    def further_checks(self, draws: Posterior, name: str, estimate: Estimate) -> list[Finding]:
        """Return the checks of feedback, the most influential region, prior trends and overlap."""
        if not name.startswith(INCIDENCE_RATIO):
            return []
        return sensitivity_findings(estimator_of(draws), estimate)

    def placebos(self, draws: Posterior, count: int, seed: int) -> list[Trial]:
        """Return refits with the dates permuted, invented by a rule, or moved earlier."""
        return panel_placebos(draws, count, seed)

    def moved_dates(self, draws: Posterior, shifts: Sequence[int], level: float) -> pd.DataFrame:
        """Return the effect on growth with every policy's dates moved by these numbers of days."""
        return panel.moved_dates(draws, shifts, level)

    def calibration(
        self, draws: Posterior, simulations: int, seed: int, progress: Progress
    ) -> pd.DataFrame:
        """Return the ranks of the true values in Laplace fits to panels drawn from the prior."""
        return panel.calibration_ranks(draws, simulations, seed, progress)

    def reporting_assumptions(self, draws: Posterior, has_effect: bool) -> list[str]:
        """Return the assumption about testing, if the fit adjusts for tests."""
        return [SAME_TESTING] if draws.window.reporting.tests and has_effect else []

    def cautions(self, draws: Posterior) -> list[str]:
        """Return warnings about the series, the regions left out, and confounded policies."""
        return [
            *contradictions(draws.window),
            *_too_many_infections(draws),
            *_regions_left_out(draws.window),
            *_confounded_policies(draws),
            *_covariates_may_hide_the_effect(draws.window),
        ]


def _length_of_comparison(window: Window) -> str:
    """Say for how long the effect rests on a comparison, and not on its assumed course."""
    weeks = [panel.weeks_compared(window, name) for name in window.policy_names]
    if max(weeks) == 0:
        return "There were no control regions with data to compare with."
    span = counted(max(weeks), "week")
    if min(weeks) < max(weeks):
        span = f"{min(weeks)} to {span}"
    return f"Treated and control regions could be compared for {span}."


def _all_confounded_with_trends(draws: Posterior) -> bool:
    confounders = panel.inseparable(draws)  # by policy: another policy, or None for the trends
    if len(confounders) < len(draws.window.policy_names):
        return False
    return all(other_policy is None for other_policy in confounders.values())


def _too_many_infections(draws: Any) -> list[str]:
    """Warn where the assumed ascertainment implies that nearly everyone was infected."""
    sample = draws.some  # as many draws as fit in memory
    is_capped = sample.course.is_capped.mean(axis=0) > 0.5  # by region: in most of the draws
    if not (is_capped.any() and draws.model.main.is_count):
        return []
    regions = draws.model.labels
    names = [name for name, capped in zip(regions, is_capped, strict=True) if capped]
    series = draws.window.main
    return [
        f"At the assumed ascertainment, the {draws.window.called(series)} of {listed(names)} imply "
        f"that over {MOST_INFECTED:.0%} of the population was infected, so infections were capped "
        f"at that share. Check the populations, or set the prior `{series}_found`."
    ]


def _covariates_may_hide_the_effect(window: Window) -> list[str]:
    if not (window.covariates and window.policies):
        return []
    names = in_words([f"“{name}”" for name in window.covariates])
    return [
        f"The estimate is adjusted for {names}. If the policy itself changed a covariate, as a "
        "lockdown changes mobility, that part of its effect is hidden. `bayes-reopen robustness` "
        "gives the estimate without the adjustment."
    ]


def _regions_left_out(window: Window) -> list[str]:
    if not window.left_out:
        return []
    regions = counted(window.left_out, "region")
    return [f"{regions} had too few reports to fit. The report's Data section names them."]


def _confounded_policies(draws: Posterior) -> list[str]:
    """Warn of policies whose dates coincide with the common trend, or with one another."""
    if not draws.window.policies:
        return []
    with_trend = []
    pairs = []
    for policy, other_policy in panel.inseparable(draws).items():
        if other_policy is None:
            with_trend.append(policy)
        else:
            pairs.append(" from ".join(sorted([policy, other_policy])))

    notes = []
    if with_trend:
        notes.append(
            f"The dates cannot separate {in_words(with_trend)} from the common trend, so that "
            "estimate is mostly the prior. It needs regions that acted at different times."
        )
    if pairs:
        distinct_pairs = "; ".join(dict.fromkeys(pairs))
        notes.append(f"The dates cannot separate {distinct_pairs}. Rely on their sum.")
    return notes
