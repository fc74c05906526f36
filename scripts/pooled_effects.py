"""Pools the effects of QSIR's states and of SIR-SD-L's counties, for their results pages.

It reads the fits that `make results` saves, and refits nothing.
"""

from collections.abc import Sequence

import bayes_reopen as br
from scripts import studies
from scripts.publish import interval, publish, save_figure, table
from scripts.regions import regions_of

# The estimates to pool, each with its number format. The first gets the forest plot.
ESTIMATES = {
    "qsir": {"attributable_pct": ".0f", "cases_averted_pct": ".0f", "growth_rise": ".3f"},
    "sirsdl": {"delay_ratio": ".2f", "cases_averted_pct": ".0f"},
}


def publish_pooled(study: str, regions: Sequence[str]) -> None:
    """Write a table of the study's pooled estimates, with any warnings, and a forest plot."""
    fits = {region: studies.fit(study, study, region) for region in regions}
    results = [br.pool(fits, estimate) for estimate in ESTIMATES[study]]
    save_figure(br.plot(results[0]), f"{study}-pooled")
    rows = []
    warnings = []
    for pooled in results:
        number_format = ESTIMATES[study][pooled.estimate]
        rows.append(
            {
                "Estimate": f"`{pooled.estimate}`",
                "Mean": interval(pooled.estimates.loc["mean"], number_format),
                "A new region": interval(pooled.estimates.loc["new_region"], number_format),
                "Spread": interval(pooled.estimates.loc["spread"], ".2g"),
                "Scale of the spread": pooled.scale,
            }
        )
        warnings += [f"`{pooled.estimate}`: {warning}" for warning in pooled.warnings]
    publish(f"results/{study}.md", "pooled", table(rows), *warnings)


if __name__ == "__main__":
    for study in ESTIMATES:
        publish_pooled(study, regions_of(study))
