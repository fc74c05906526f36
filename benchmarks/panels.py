"""`fit joint` to convergence, report included, on empty caches. Each run is kept under out/."""

import json
import sys

from bayes_reopen._files import slug, write_all
from benchmarks.command import timed
from scripts.publish import ROOT, publish, table

_SLOW = ROOT / "tests" / "fixtures" / "slow-panel"
_RUNS = {
    "US states": "us-states",
    "30 simulated regions": f"--data {_SLOW / 'counts.csv.gz'} --policies {_SLOW / 'policies.csv'}",
}


def measured(label: str) -> dict[str, object]:
    folder = ROOT / "out" / "panels" / slug(label)
    if not (kept := folder / "cost.json").exists():
        cost = timed(sys.executable, folder, f"fit joint {_RUNS[label]} --out {{}}")
        write_all({kept: json.dumps(cost).encode()})
    seconds, peak = json.loads(kept.read_text())
    summary = json.loads((folder / "fit" / "summary.json").read_text())
    found = summary["diagnostics"]
    return {
        "Panel": label,
        "Series": len(summary["data"]["reporting"]["series"]),
        "Minutes": f"{seconds / 60:.1f}",
        "Peak GB": f"{peak:.1f}",
        "Draws kept": f"{found['draws']:,}",
        "Gradients": f"{found['gradients']:,}",
        "Worst R-hat": f"{found['max_rhat']:.3f}",
        "Least ESS": f"{min(found['min_ess_bulk'], found['min_ess_tail']):,.0f}",
        "Converged": "yes" if summary["converged"] else "no",
    }


if __name__ == "__main__":
    publish("results/speed.md", "panels", table(list(map(measured, _RUNS))))
