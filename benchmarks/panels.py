"""What `joint` costs: whole commands beside release 0.3, a refit, and panels of growing size.

Takes the parts to run. Each measurement is a process of its own, and is kept under out/.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen._files import slug, write_all
from scripts.publish import KEPT, ROOT, publish, table

_RELEASE = "1b192c0"
_OUT = KEPT / "panels"
_RELEASE_OUT = ROOT / "out" / "panels"
_SLOW = ROOT / "tests" / "fixtures" / "slow-panel"
_COMMANDS = {
    "US states, Laplace": "us-states --method laplace",
    "US states, NUTS": "us-states",
    "30 simulated regions, NUTS": (
        f"--data {_SLOW / 'counts.csv.gz'} --policies {_SLOW / 'policies.csv'}"
    ),
}
# Both releases run this. The first placebos compile whatever a refit needs.
_REFITS = """
import dataclasses, time
import pandas as pd
import bayes_reopen as br

counties = br.load_set("Texas counties")
largest = sorted(counties.regions, key=lambda counts: -(counts.population or 0))[:24]
starts = pd.date_range("2020-06-01", periods=12, freq="5D")
names = [counts.region for counts in largest[::2]]
policies = pd.DataFrame({"region": names, "policy": "invented", "start": starts})
regions = dataclasses.replace(counties, regions=tuple(largest), policies=(), usual=())
fit = br.fit("joint", regions, policies=policies, series="cases", method="laplace")
br.placebo(fit, 1)
began = time.process_time()
n_refits = len(br.placebo(fit, 2, seed=1).table)
print((time.process_time() - began) / n_refits)
"""
# Regions and weeks. The last is the most weeks, with as many regions as the limits then admit.
_SIZES = [(20, 26), (200, 26), (20, 260), (57, 1043)]


class Cost(NamedTuple):
    """A process's time on all cores, and its peak memory."""

    cpu_seconds: float
    peak_gb: float


def cost_of(label: str, arguments: str, code: Path = ROOT) -> Cost:
    """Run `fit joint` on empty caches with the package in `code`, unless that has been done."""
    folder = (_OUT if code == ROOT else _RELEASE_OUT) / slug(label)
    kept = folder / "cost.json"
    if not kept.exists():
        command = [sys.executable, "-P", "-m", "bayes_reopen", "fit", "joint", *arguments.split()]
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTHONPATH": str(code), "BAYES_REOPEN_CACHE": cache}
            process = subprocess.Popen([*command, "--out", folder / "fit"], env=environment)
            _, _, usage = os.wait4(process.pid, 0)
        if not (folder / "fit" / "summary.json").exists():
            raise SystemExit(f"{label} failed.")
        cost = Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)
        write_all({kept: json.dumps(cost).encode()})
    return Cost(*json.loads(kept.read_text()))


def released_code() -> Path:
    """Return a folder with the code of release 0.3."""
    folder = _RELEASE_OUT / "release"
    if not folder.exists():
        folder.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    return folder


def release() -> None:
    """Time the same commands with release 0.3."""
    for label, arguments in _COMMANDS.items():
        cost_of(f"{label}, released", arguments, released_code())


def commands() -> None:
    """Publish each command's cost, beside the release's where that has been measured."""
    rows = []
    for label, arguments in _COMMANDS.items():
        cost = cost_of(label, arguments)
        summary = json.loads((_OUT / slug(label) / "fit" / "summary.json").read_text())
        row = {
            "Fit": label,
            "CPU seconds": f"{cost.cpu_seconds:,.0f}",
            "Peak GB": f"{cost.peak_gb:.1f}",
            "Converged": "yes" if summary["converged"] else "no",
        }
        if summary["method"] == "nuts":
            diagnostics = summary["diagnostics"]
            least_ess = min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])
            row["R-hat, ESS"] = f"{diagnostics['max_rhat']:.3f}, {least_ess:,.0f}"
        if (_RELEASE_OUT / slug(f"{label}, released") / "cost.json").exists():
            before = cost_of(f"{label}, released", arguments, released_code())
            row["Release 0.3"] = f"{before.cpu_seconds:,.0f} s, {before.peak_gb:.1f} GB"
            row["Times as fast"] = f"{before.cpu_seconds / cost.cpu_seconds:.1f}"
        rows.append(row)
    publish("results/speed.md", "panels", table(rows))


def refit() -> None:
    """Publish the time of a placebo's refit of 24 counties, beside the release's."""
    seconds = []
    for code in (released_code(), ROOT):
        environment = os.environ | {"PYTHONPATH": str(code)}
        printed = subprocess.check_output([sys.executable, "-P", "-c", _REFITS], env=environment)
        seconds.append(float(printed))
    before, now = seconds
    text = (
        f"A placebo's refit of 24 counties takes {now:.2f} CPU seconds, against {before:.1f} in "
        f"release 0.3: {before / now:.1f} times as fast."
    )
    publish("results/speed.md", "refit", text)


def _write_panel(folder: Path, n_regions: int, n_weeks: int) -> None:
    """Write weekly cases with a yearly wave, and a policy that half of the regions adopt."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2004-01-03", periods=n_weeks, freq="7D")
    regions = [f"Region {index}" for index in range(n_regions)]
    wander = pd.DataFrame(rng.normal(0, 1, (n_weeks, n_regions))).ewm(span=8).mean().to_numpy()
    wave = 1.5 * np.cos(2 * np.pi * np.arange(n_weeks) / 52.18)[:, None]
    counts = rng.poisson(200 * np.exp(wave + wander) * rng.gamma(50, 1 / 50, wander.shape))
    cases = pd.DataFrame(counts, dates, regions).rename_axis(index="date", columns="region")
    starts = rng.choice(dates[n_weeks // 4 : -n_weeks // 4], n_regions // 2)
    policies = pd.DataFrame({"region": regions[: len(starts)], "policy": "order", "start": starts})
    long = cases.stack().rename("new_cases").reset_index().assign(population=2_000_000)
    files = {"counts.csv": long, "policies.csv": policies}
    write_all({folder / name: rows.to_csv(index=False).encode() for name, rows in files.items()})


def sizes() -> None:
    """Publish the cost of the Laplace fit, with its report, as the panel grows."""
    rows = []
    for n_regions, n_weeks in _SIZES:
        label = f"{n_regions} by {n_weeks}"
        folder = _OUT / slug(label)
        _write_panel(folder, n_regions, n_weeks)
        files = f"--data {folder / 'counts.csv'} --policies {folder / 'policies.csv'}"
        cost = cost_of(label, f"{files} --method laplace --disease covid-19")
        rows.append(
            {
                "Regions": n_regions,
                "Weeks": f"{n_weeks:,}",
                "CPU seconds": f"{cost.cpu_seconds:,.0f}",
                "Peak GB": f"{cost.peak_gb:.1f}",
            }
        )
    publish("results/speed.md", "sizes", table(rows))


if __name__ == "__main__":
    parts = {"release": release, "commands": commands, "refit": refit, "sizes": sizes}
    for part in sys.argv[1:] or parts:
        parts[part]()
