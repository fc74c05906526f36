"""The saved fits of the papers' studies, which `make results` puts under out/.

A group is the fits of one [[fit]] block of a study file.
"""

import json
from pathlib import Path
from typing import Any

import bayes_reopen as br
from bayes_reopen._cache import source_digest
from bayes_reopen._files import slug
from scripts.publish import ROOT, table


def folder(study: str, group: str, region: str) -> Path:
    """Return the folder of one fit of a study."""
    return ROOT / "out" / study / group / slug(region)


def fresh_summary(fit_folder: Path) -> dict[str, Any]:
    """Read a saved fit's summary, and refuse it unless the code as it is now made it."""
    saved = json.loads((fit_folder / "summary.json").read_text())
    if saved.get("code_hash") != source_digest():
        raise SystemExit(f"{fit_folder} was fitted by other code. Delete it, and fit it again.")
    return saved


def fresh_fit(fit_folder: Path) -> br.Fit:
    """Open a saved fit, on the same condition."""
    fresh_summary(fit_folder)
    return br.open_fit(fit_folder)


def fit(study: str, group: str, region: str) -> br.Fit:
    """Open one fit of a study."""
    return fresh_fit(folder(study, group, region))


def summary(study: str, group: str, region: str) -> dict[str, Any]:
    """Read the summary of one fit of a study."""
    return fresh_summary(folder(study, group, region))


def convergence(summaries: dict[str, dict[str, Any]]) -> str:
    """Say how many of the fits converged, with their worst diagnostics."""
    failed = [
        f"{name} ({'; '.join(summary['problems'])})"
        for name, summary in summaries.items()
        if not summary["converged"]
    ]
    by_fit = [summary["diagnostics"] for summary in summaries.values()]
    worst_rhat = max(diagnostics["max_rhat"] for diagnostics in by_fit)
    least_ess = min(
        diagnostics[key] for diagnostics in by_fit for key in ("min_ess_bulk", "min_ess_tail")
    )
    steps = [diagnostics["leapfrog_steps"] for diagnostics in by_fit]
    text = (
        f"{len(summaries) - len(failed)} of {len(summaries)} fits converge with default settings: "
        f"R-hat at most {worst_rhat:.3f}, bulk and tail ESS at least {least_ess:.0f}, and "
        f"{min(steps):.0f} to {max(steps):.0f} leapfrog steps a draw."
    )
    if failed:
        text += f" Not converged: {', '.join(failed)}."
    return text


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
