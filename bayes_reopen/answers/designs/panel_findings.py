"""The verdict's sentences on the quick checks of a panel's incidence ratio."""

from functools import partial

from bayes_reopen._intervals import Interval
from bayes_reopen._jax.threads import side_by_side
from bayes_reopen.answers.designs.design import Finding
from bayes_reopen.answers.designs.panel_effects import ratio_text
from bayes_reopen.checks import panel_sensitivity as checks
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.modelling.about import Estimate


def sensitivity_findings(estimator: Estimator, estimate: Estimate) -> list[Finding]:
    """Run each check that applies. They use the 90% interval, whatever level is shown."""
    ratio = Interval(estimate["q05"], estimate["q50"], estimate["q95"])
    estimator.find()  # from which every refit starts
    left_out, feedback, trend = side_by_side(
        partial(checks.without_most_influential, estimator, ratio),
        partial(checks.without_feedback, estimator, ratio),
        partial(checks.prior_trend, estimator),
    )
    findings = []
    if feedback:
        findings.append(_feedback(feedback, ratio))
    if left_out:
        # What was left out is a region, or a cluster of regions that share one policy.
        is_cluster = left_out.name not in estimator.data.window.regions
        if is_cluster:
            left_out = left_out._replace(name=f"the cluster “{left_out.name}”")
        findings.append(_influential_region(left_out, ratio))
    if trend:
        findings.append(_prior_trend(trend))
    if overlap := checks.overlap(estimator):
        findings.append(_overlap(overlap))
    return findings


def _from_to(ratio: Interval, change: checks.Change) -> str:
    return f"from {ratio_text(ratio.median)} to {ratio_text(change.ratio)}"


def _feedback(change: checks.Change, ratio: Interval) -> Finding:
    if not change.matters:
        return Finding(
            passed=True, text=f"Without feedback, the ratio is {ratio_text(change.ratio)}."
        )
    return Finding(
        passed=False,
        text="Without feedback (the assumption that people respond to high incidence), the ratio "
        f"moves {_from_to(ratio, change)}. Report both.",
    )


def _influential_region(change: checks.Change, ratio: Interval) -> Finding:
    if not change.matters:
        text = (
            f"Without {change.name}, which matters most, the ratio is {ratio_text(change.ratio)}."
        )
        return Finding(passed=True, text=text)
    return Finding(
        passed=False,
        text=f"The result rests on {change.name}: without it, the ratio moves "
        f"{_from_to(ratio, change)}. Check its data, and report both.",
    )


def _prior_trend(trend: checks.PriorTrend) -> Finding:
    """Word the test of a trend before the policy began. It has nothing to do with priors."""
    if not trend.is_present:
        return Finding(
            passed=True, text=f"No trend before the policy was detected (p = {trend.p_value:.2f})."
        )
    policy = trend.policy.replace("_", " ")
    direction = "higher" if trend.growth > 0 else "lower"
    p_value = f"p = {trend.p_value:.3f}" if trend.p_value >= 0.001 else "p < 0.001"
    return Finding(
        passed=False,
        text=f"Just before “{policy}” began, daily growth was already {abs(trend.growth):.3f} "
        f"{direction} in the regions that adopted it ({p_value}), so the others may be poor "
        "controls. See the report's event study.",
    )


def _overlap(overlap: checks.Overlap) -> Finding:
    compared = f"Of the {overlap.n_treated} treated regions that had enough controls to check"
    similar = "had an incidence similar to a control's before the policy"
    if overlap.is_enough:
        return Finding(passed=True, text=f"{compared}, {overlap.n_inside} {similar}.")
    return Finding(
        passed=False,
        text=f"{compared}, only {overlap.n_inside} {similar}, so the "
        "comparison rests on the model. Add controls with a similar incidence.",
    )
