"""results/validation.md: `joint` on simulated panels, from a renewal process and from its prior.

Takes the parts to run: `calibration`, `panels` or `courses`.
"""

import sys
from functools import cache
from itertools import product

import numpy as np

import bayes_reopen as br
from bayes_reopen.checks.calibration import calibration_summary, rank_of
from bayes_reopen.joint.calibration import calibrated_quantities, simulated_panels
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.estimates import estimates_of
from bayes_reopen.joint.laplace.approximation import approximate
from bayes_reopen.joint.laplace.draws import draw_sites
from scripts.publish import publish, table
from scripts.renewal import panel
from scripts.trials import has_failed, in_processes, joint_draws, joint_estimator, scored, share

PAGE = "results/validation.md"
EFFECT = 0.02
SIMULATIONS = 200


@cache
def calibration_design() -> JointData:
    """Return the regions, dates and policy that the calibration's panels share."""
    counts, policies = panel(0, EFFECT, n_regions=10, n_days=119)
    return joint_estimator(br.load_set(data=counts), policies=policies).data


def fit_from_prior(seed: int) -> list[dict]:
    """Rank the truth in one panel from the prior, as `check` does, and note a failed search."""
    design = calibration_design()
    rng = np.random.default_rng(seed)
    reports, truth = next(simulated_panels(design, rng))
    approximation = approximate(design.model, reports)
    estimates = calibrated_quantities(design, draw_sites(approximation, 199, rng))
    truths = calibrated_quantities(design, truth)
    ranks = {name: rank_of(truths[name][0], values, rng) for name, values in estimates.items()}
    return [ranks | {"failed": bool(approximation.problems)}]


def calibration() -> None:
    """Publish the simulation-based calibration of the Laplace approximation."""
    fits = in_processes("joint-calibration", fit_from_prior, range(SIMULATIONS))
    summary = calibration_summary(fits.drop(columns="failed"))
    rows = [
        {
            "Quantity": f"`{name}`",
            "Inside the 90% interval": f"{row['covered_90']:.0%}",
            "Inside the 50% interval": f"{row['covered_50']:.0%}",
            "Mean rank": f"{fits[name].mean():.2f}",
            "p-value": f"{row['p_value']:.3f}",
            "Uniform": "yes" if row["uniform"] else "**no**",
        }
        for name, row in summary.iterrows()
    ]
    failures = f"The search failed in {share(fits['failed'])} fits, which are ranked with the rest."
    publish(PAGE, "calibration-joint", table(rows), failures)


def fit_level_effect(seed: int) -> list[dict]:
    """Fit a panel in which reopening raises growth if the seed is odd, and else does nothing."""
    truth = EFFECT * (seed % 2)
    counts, policies = panel(seed, truth)
    estimator = joint_estimator(br.load_set(data=counts), policies=policies)
    return [scored(estimator.growth_effect(), truth, failed=has_failed(estimator))]


def panels() -> None:
    """Publish how often a constant effect is covered and detected."""
    fits = in_processes("panels", fit_level_effect, range(20))
    rows = [
        {
            "True effect, a day": truth,
            "Covered": share(scores["covered"]),
            "Interval above zero": share(scores["above"]),
            "Mean error": f"{(scores['median'] - scores['truth']).mean():+.4f}",
            "Searches that failed": scores["failed"].sum(),
        }
        for truth, scores in fits.groupby("truth")
    ]
    publish(PAGE, "panels", table(rows))


def fit_changing_effect(job: tuple[str, int]) -> list[dict]:
    """Fit a panel whose effect builds up or fades, and score the share of cases that it caused."""
    course, seed = job
    counts, policies = panel(100 + seed, 1.5 * EFFECT, course=course)
    estimator = joint_estimator(br.load_set(data=counts), policies=policies)
    chunks = enumerate(joint_draws(estimator, 200).chunks())
    averted = np.concatenate([estimates_of(chunk, k)["cases_averted_pct"] for k, chunk in chunks])
    truth = policies.attrs["cases_averted_pct"]
    return [scored(averted, truth, course=course, failed=has_failed(estimator))]


def courses() -> None:
    """Publish the coverage of effects that change with time."""
    jobs = list(product(("builds up", "fades"), range(20)))
    fits = in_processes("courses", fit_changing_effect, jobs)
    rows = [
        {
            "The effect": course,
            "Cases averted covered": share(scores["covered"]),
            "Mean truth, %": f"{scores['truth'].mean():.0f}",
            "Mean error, points": f"{(scores['median'] - scores['truth']).mean():+.0f}",
            "Mean width, points": f"{scores['width'].mean():.0f}",
            "Searches that failed": scores["failed"].sum(),
        }
        for course, scores in fits.groupby("course")
    ]
    publish(PAGE, "courses", table(rows))


if __name__ == "__main__":
    parts = {"calibration": calibration, "panels": panels, "courses": courses}
    for part in sys.argv[1:] or parts:
        parts[part]()
