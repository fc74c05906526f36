"""The backtest of QSIR on the paper's nine states, and the choice of Q's future on others."""

import dataclasses
import datetime as dt
import sys
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.analysis.backtest import by_horizon, fit_until, score
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.modelling.paper import published_table
from bayes_reopen.modelling.window import Request
from bayes_reopen.sampling.methods import Settings
from scripts.publish import publish, table

# Saturdays, as in the Forecast Hub.
CUTOFFS = [dt.date(2020, 5, 23) + dt.timedelta(21 * step) for step in range(6)]
OTHER_STATES = "AL CA GA IL MN OH OR VA AR CO IN MD MO NC PA WI"
# A trend is given at least a generation of infections, about five days, to fade.
FADES, DRIFTS = (0.0, 0.05, 0.1, 0.2), (0.0, 0.01, 0.03, 0.05, 0.07)


def formatted(summary: pd.DataFrame) -> pd.DataFrame:
    shares = {name: summary[name].map("{:.0%}".format) for name in summary if "coverage" in name}
    shown = summary.assign(
        forecasts=summary["forecasts"].astype(int),
        relative_wis=summary["relative_wis"].map("{:.2f}".format),
        **shares,
    )
    headers = {
        "forecasts": "Forecasts",
        "relative_wis": "Relative WIS",
        "coverage_50": "50% coverage",
        "coverage_90": "90% coverage",
        "baseline_coverage_50": "Baseline 50%",
        "baseline_coverage_90": "Baseline 90%",
    }
    return shown[list(headers)].rename(columns=headers).reset_index()


def choose_future() -> None:
    scores: dict[tuple[float, float], list] = {pair: [] for pair in product(FADES, DRIFTS)}
    model, settings = find_model("qsir"), Settings(chains=2, draws=60)
    for number, state in enumerate(OTHER_STATES.split()):
        counts = br.load(state, source="jhu")
        for cutoff in CUTOFFS[number % 2 :: 2]:
            draws, _ = fit_until(model, counts, cutoff, Request(), settings)
            for (fade, drift), rows in scores.items():
                future = {"future_fade": fade, "future_drift": drift}
                params = draws.params | {k: np.full(len(draws), v) for k, v in future.items()}
                rows += score(dataclasses.replace(draws, params=params), counts, 4, 0)

    def cell(fade: float, drift: float) -> str:
        found = by_horizon(pd.DataFrame(scores[fade, drift])).loc["all"]
        return f"{found.relative_wis:.2f}, {found.coverage_90:.0%}"

    cells = [{"Fade": fade} | {f"Drift {d:g}": cell(fade, d) for d in DRIFTS} for fade in FADES]
    publish("docs/validation.md", "future", table(cells))


def score_nine_states() -> None:
    states = published_table("bayes_reopen.catalogue.qsir").dropna(subset="population").index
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
    for part in sys.argv[1:] or ("future", "backtest"):
        {"future": choose_future, "backtest": score_nine_states}[part]()
