"""Runs simulation-based calibration of the papers' models, on the dates of one region each.

The arguments are the models to run, by default all three.
"""

import sys

import bayes_reopen as br
from bayes_reopen.checks.calibration import calibration_summary
from scripts.publish import publish, save_figure

SIMULATIONS = 100
TEMPLATES = {"qsir": "Arizona", "sirsdl": "IL-Cook", "new-york": "New York"}


def main() -> None:
    """Calibrate each model, and publish its findings and its rank plots."""
    for model in sys.argv[1:] or TEMPLATES:
        # The template gives only dates, sizes and priors, so a rough fit of it will do.
        checks = br.check(br.fit(model, TEMPLATES[model], draws=50), SIMULATIONS)
        summary = calibration_summary(checks.ranks)
        save_figure(br.plot(checks), f"calibration-{model}")
        publish(
            "results/validation.md",
            f"calibration-{model}",
            f"{checks.findings['calibration']} Over all {len(summary)} quantities, 90% coverage "
            f"runs from {summary['covered_90'].min():.0%} to {summary['covered_90'].max():.0%}, "
            f"and the least p-value is {summary['p_value'].min():.3f} "
            f"({summary['p_value'].idxmin()}).",
        )


if __name__ == "__main__":
    main()
