"""The saved fits of the papers' studies, which `make results` puts under out/."""

import json
from pathlib import Path
from typing import Any

import bayes_reopen as br
from bayes_reopen._files import slug
from scripts.publish import ROOT, table


def folder(study: str, group: str, region: str) -> Path:
    """Return the folder of one fit of a study."""
    return ROOT / "out" / study / group / slug(region)


def fit(study: str, group: str, region: str) -> br.Fit:
    """Open one fit of a study."""
    return br.open_fit(folder(study, group, region))


def summary(study: str, group: str, region: str) -> dict[str, Any]:
    """Read the summary of one fit of a study."""
    return json.loads((folder(study, group, region) / "summary.json").read_text())


def convergence(summaries: dict[str, dict[str, Any]]) -> str:
    """Say how many of the fits converged, with their worst diagnostics."""
    found = [item["diagnostics"] for item in summaries.values()]
    failed = [
        f"{name} ({'; '.join(item['problems'])})"
        for name, item in summaries.items()
        if not item["converged"]
    ]
    steps = [item["leapfrog_steps"] for item in found]
    return (
        f"{len(found) - len(failed)} of {len(found)} fits converge with default settings: R-hat at "
        f"most {max(item['max_rhat'] for item in found):.3f}, bulk and tail ESS at least "
        f"{min(min(item['min_ess_bulk'], item['min_ess_tail']) for item in found):.0f}, and "
        f"{min(steps):.0f} to {max(steps):.0f} leapfrog steps a draw."
        + (f" Not converged: {', '.join(failed)}." if failed else "")
    )


def verdicts(summaries: dict[str, dict[str, Any]]) -> str:
    """Return a table of how many fits pass each check, with the regions that fail it."""
    rows = []
    for key in ("converged", "follows_data", "robust", "beyond_chance"):
        passed = {name: summary["verdict"][key]["passed"] for name, summary in summaries.items()}
        rows.append(
            {
                "Check": f"`{key}`",
                "Passes": f"{sum(map(bool, passed.values()))} of {len(passed)}",
                "Fails in": ", ".join(name for name, answer in passed.items() if answer is False),
            }
        )
    return table(rows)
