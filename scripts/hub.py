"""docs/forecasts.md: `joint` on three hubs' tasks, and Laplace against NUTS.

Takes the folder that holds the files which that page names, and then any of the parts to run.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

import bayes_reopen as br
from bayes_reopen.data.load import load_versions
from bayes_reopen.forecasting.scores import by_horizon
from bayes_reopen.forecasting.tasks import OTHERS
from scripts.publish import publish, table
from scripts.trials import each

HUBS = {
    "COVID-19": ("jhu_states_asof", "hub_scores", "cumulative"),
    "Influenza 2023-24": ("flusight_2023_asof", "flusight_2023_scores", None),
    "Influenza 2024-25": ("flusight_2024_asof", "flusight_2024_scores", None),
}
BY_NUTS = [("COVID-19", date) for date in ("2020-07-27", "2020-08-24", "2020-09-14")]


@cache
def _versions(folder: Path, hub: str) -> Callable:
    return load_versions([], folder / f"{HUBS[hub][0]}.csv.gz", counts=HUBS[hub][2])


def _records(rows: pd.DataFrame) -> list[dict]:
    return rows.astype({"cutoff": str, "week_ending": str}).to_dict("records")


def _on_date(folder: Path, job: tuple[str, str], **options: object) -> list[dict]:
    scores = folder / f"{HUBS[job[0]][1]}.csv.gz"
    options["disease"] = job[0].split()[0]
    return _records(
        br.backtest("joint", _versions(folder, job[0]), [job[1]], scores=scores, **options)[1]
    )


def _scores(folder: Path, hub: str) -> pd.DataFrame:
    scores = pd.read_csv(folder / f"{HUBS[hub][1]}.csv.gz")
    shared = scores.groupby(["target", "forecast_date"])["model"].nunique()
    dates = shared[shared == shared.groupby("target").transform("max")].index.unique(
        "forecast_date"
    )
    return each(HUBS[hub][1], partial(_on_date, folder), [(hub, date) for date in sorted(dates)])


def _rows(scores: pd.DataFrame, **labels: str) -> list[dict[str, object]]:
    summary, rows = by_horizon(scores), []
    for series in sorted(scores["series"].unique()):
        whole = summary.loc[f"{series} all"]
        weeks = (summary.loc[f"{series} {k}", "relative_wis"] for k in range(1, 5))
        others = whole.filter(like=OTHERS).dropna()
        rows.append(
            labels
            | {"Series": series, "Tasks": f"{whole['forecasts']:,.0f}"}
            | {"Levels": f"{whole['levels']:.0f}", "Ours": f"**{whole['relative_wis']:.2f}**"}
            | {"At 1 to 4 weeks": ", ".join(map("{:.2f}".format, weeks))}
            | {"In the 95% interval": f"{whole['coverage_95']:.1%}"}
        )
        if len(others):
            named = (f"{name.partition(OTHERS)[2]} {value:.2f}" for name, value in others.items())
            rows[-1]["Others"] = ", ".join(named)
    return rows


def hubs(folder: Path) -> None:
    rows = [row for hub in HUBS for row in _rows(_scores(folder, hub), Hub=hub)]
    publish("docs/forecasts.md", "hub", table(rows))


def against_nuts(folder: Path) -> None:
    nuts = each("hub-nuts", partial(_on_date, folder, method="nuts", draws=50), BY_NUTS)
    rows, keys = [], ["series", "cutoff", "region", "horizon"]
    for hub, date in BY_NUTS:
        both = nuts.merge(_scores(folder, hub), on=keys, suffixes=("", " Laplace"))
        both = both[(both["cutoff"] == date) & (both["series"] != "deaths")]
        ratios = (both["median Laplace"] + 1) / (both["median"] + 1)
        rows.append(
            {"Hub": hub, "Date": date}
            | {
                name: f"{both['wis' + suffix].sum() / both['baseline_wis'].sum():.2f}, "
                f"{both['in_95' + suffix].mean():.0%}"
                for name, suffix in (("NUTS", ""), ("Laplace", " Laplace"))
            }
            | {
                "Ratio of medians": "{:.2f} ({:.2f} to {:.2f})".format(
                    *ratios.quantile([0.5, 0.05, 0.95])
                )
            }
        )
    publish("results/validation.md", "nuts", table(rows))


if __name__ == "__main__":
    parts = {"hubs": hubs, "nuts": against_nuts}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
