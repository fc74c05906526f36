"""docs/forecasts.md: `joint` on three hubs' tasks, and with and without learnt completeness.

A hub collects many teams' forecasts of the same tasks, and scores them. Completeness is the share
of a week's final count that has been reported so far, learnt from the data's earlier versions.

Takes the folder that holds the files which that page names, and then any of the parts to run:
`hubs` or `completeness`.
"""

import dataclasses
import datetime as dt
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import bayes_reopen as br
from bayes_reopen.data.load import load_versions
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.forecasting.scores import by_horizon
from bayes_reopen.forecasting.tasks import OTHERS
from scripts.publish import publish, table
from scripts.trials import in_processes

PAGE = "docs/forecasts.md"
Versions = Callable[[dt.date | None], RegionSet]


class Hub(NamedTuple):
    """A hub's disease, the names of its files of data and of scores, and its kind of counts."""

    disease: str
    data: str
    scores: str
    counts: str | None = None


HUBS = {
    "COVID-19": Hub("covid-19", "jhu_states_asof", "hub_scores", "cumulative"),
    "Influenza 2023-24": Hub("influenza", "flusight_2023_asof", "flusight_2023_scores"),
    "Influenza 2024-25": Hub("influenza", "flusight_2024_asof", "flusight_2024_scores"),
}


@cache
def _versions(folder: Path, hub: Hub) -> Versions:
    """Return a function from a date to the hub's data as they stood then."""
    # With no names, every region in the file is loaded.
    return load_versions(names=[], data=folder / f"{hub.data}.csv.gz", counts=hub.counts)


def _as_if_complete(versions: Versions, date: dt.date | None) -> RegionSet:
    """Return the data as they stood, without what earlier versions say of their completeness."""
    panel = versions(date)
    regions = tuple(dataclasses.replace(counts, completeness={}) for counts in panel.regions)
    return dataclasses.replace(panel, regions=regions)


def _on_date(folder: Path, hub: Hub, learns_completeness: bool, date: str) -> list[dict]:
    """Forecast from the data as they stood on one date, and return a scored row for each task."""
    versions = _versions(folder, hub)
    if not learns_completeness:
        versions = partial(_as_if_complete, versions)
    scores = folder / f"{hub.scores}.csv.gz"
    _, rows = br.backtest("joint", versions, [date], scores=scores, disease=hub.disease)
    return rows.astype({"cutoff": str, "week_ending": str}).to_dict("records")


def _scores(folder: Path, hub: Hub, learns_completeness: bool = True) -> pd.DataFrame:
    """Score our forecasts on each date on which all of the hub's models forecast some target."""
    theirs = pd.read_csv(folder / f"{hub.scores}.csv.gz")
    n_models = theirs.groupby(["target", "forecast_date"])["model"].nunique()
    has_all = n_models == n_models.groupby("target").transform("max")
    dates = sorted(n_models[has_all].index.unique("forecast_date"))
    study = hub.scores if learns_completeness else f"{hub.scores}-as-if-complete"
    return in_processes(study, partial(_on_date, folder, hub, learns_completeness), dates)


def _row(summary: pd.DataFrame, series: str) -> dict[str, str]:
    """Return our cells for one series. A score is the WIS over that of the hub's baseline."""
    whole = summary.loc[f"{series} all"]
    by_week = [summary.loc[f"{series} {week}", "relative_wis"] for week in range(1, 5)]
    return {
        "Ours": f"**{whole['relative_wis']:.3f}**",
        "At 1 to 4 weeks": ", ".join(f"{score:.2f}" for score in by_week),
        "In the 95% interval": f"{whole['coverage_95']:.1%}",
    }


def hubs(folder: Path) -> None:
    """Publish our relative scores beside those of the hubs' ensembles and best teams."""
    rows = []
    failures = []
    for name, hub in HUBS.items():
        scores = _scores(folder, hub)
        summary = by_horizon(scores)
        converged = scores.groupby("cutoff")["converged"].all()
        failures.append(f"{(~converged).sum()} of {len(converged)} dates of {name}")
        for series in sorted(scores["series"].unique()):
            whole = summary.loc[f"{series} all"]
            # Each other model's score has a column whose name ends with OTHERS and that model's.
            others = [
                f"{str(column).partition(OTHERS)[2]} {score:.2f}"
                for column, score in whole.filter(like=OTHERS).dropna().items()
            ]
            labels = {"Hub": name, "Series": series, "Tasks": f"{whole['forecasts']:,.0f}"}
            rows.append(labels | _row(summary, series) | {"Others": ", ".join(others)})
    note = f"The search did not converge on {', '.join(failures)}. Every forecast is scored."
    publish(PAGE, "hub", table(rows), note)


def completeness(folder: Path) -> None:
    """Publish the influenza seasons' scores when the last weeks are taken to be complete."""
    rows = []
    for name, hub in HUBS.items():
        if hub.disease == "influenza":
            summary = by_horizon(_scores(folder, hub, learns_completeness=False))
            rows.append({"Without learnt completeness": name} | _row(summary, "admissions"))
    publish(PAGE, "completeness", table(rows))


if __name__ == "__main__":
    parts = {"hubs": hubs, "completeness": completeness}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
