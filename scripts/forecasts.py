"""The backtest of QSIR on the paper's nine states, and the choice of Q's future drift on others."""

import dataclasses
import datetime as dt
import sys

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.analysis.backtest import by_horizon, fit_until, score
from bayes_reopen.models.catalogue import find_model
from bayes_reopen.models.papers import published_table
from bayes_reopen.models.window import Request
from bayes_reopen.sampling.methods import Settings
from scripts.publish import publish, table

# Saturdays, as in the Forecast Hub.
CUTOFFS = [dt.date(2020, 5, 23) + dt.timedelta(21 * step) for step in range(6)]
OTHER_STATES = (
    "Alabama",
    "California",
    "Georgia",
    "Illinois",
    "Minnesota",
    "Ohio",
    "Oregon",
    "Virginia",
)
DRIFTS = (0.0, 0.005, 0.01, 0.015, 0.02, 0.03)


def formatted(summary: pd.DataFrame) -> pd.DataFrame:
    shares = {name: summary[name].map("{:.0%}".format) for name in summary if "coverage" in name}
    shown = summary.assign(
        forecasts=summary["forecasts"].astype(int),
        relative_wis=summary["relative_wis"].map("{:.2f}".format),
        **shares,
    )
    headers = [
        "Forecasts",
        "Relative WIS",
        "50% coverage",
        "90% coverage",
        "Baseline 50%",
        "Baseline 90%",
    ]
    return shown.set_axis(headers, axis=1).reset_index()


def choose_drift() -> None:
    rows: dict[float, list[dict[str, object]]] = {drift: [] for drift in DRIFTS}
    for number, state in enumerate(OTHER_STATES):
        counts = br.load(state, source="jhu")
        for cutoff in CUTOFFS[number % 2 :: 2]:
            draws, _ = fit_until(find_model("qsir"), counts, cutoff, Request(), Settings(draws=50))
            for drift, scores in rows.items():
                params = draws.params | {"future_drift": np.full(len(draws), drift)}
                scores += score(dataclasses.replace(draws, params=params), counts, 4, 0)
    summary = pd.DataFrame(
        {drift: by_horizon(pd.DataFrame(scores)).loc["all"] for drift, scores in rows.items()}
    ).T
    publish(
        "docs/validation.md",
        "drift",
        table(formatted(summary.rename_axis("future_drift")).iloc[:, :5]),
    )


def score_nine_states() -> None:
    states = published_table("bayes_reopen.models.qsir").dropna(subset="population").index
    summary, rows = br.backtest("qsir", [br.load(state, source="jhu") for state in states], CUTOFFS)
    rhat = rows.drop_duplicates(["region", "cutoff"])["max_rhat"]
    by_state = rows.groupby("region")[["wis", "baseline_wis"]].sum()
    ratios = by_state["wis"] / by_state["baseline_wis"]
    publish(
        "docs/validation.md",
        "backtest",
        table(formatted(summary.rename_axis("Weeks ahead"))),
        f"By state, relative WIS runs from {ratios.min():.2f} ({ratios.idxmin()}) to "
        f"{ratios.max():.2f} ({ratios.idxmax()}). The {len(rhat)} short fits have a median worst "
        f"R-hat of {rhat.median():.2f}, and at most {rhat.max():.2f}.",
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("drift", "backtest"):
        {"drift": choose_drift, "backtest": score_nine_states}[part]()
