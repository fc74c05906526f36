"""Backtests QSIR on the paper's nine states.

WIS is the weighted interval score. Relative WIS divides it by that of a flat baseline forecast.
"""

import datetime as dt

import pandas as pd

import bayes_reopen as br
from bayes_reopen.modelling.about import published_table
from scripts.publish import publish, table

# Saturdays, as in the Forecast Hub.
CUTOFFS = [dt.date(2020, 5, 23) + dt.timedelta(21 * step) for step in range(6)]


def formatted(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the backtest's summary with the page's headers and number formats."""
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


def main() -> None:
    """Run the backtest, and publish its scores by horizon and their range by state."""
    # The paper gives a population only for the nine states that it simulates.
    states = published_table("bayes_reopen.catalogue.qsir").dropna(subset="population").index
    summary, rows = br.backtest("qsir", [br.load(state, source="jhu") for state in states], CUTOFFS)
    rhat = rows.drop_duplicates(["region", "cutoff"])["max_rhat"]
    by_state = rows.groupby("region")[["wis", "baseline_wis"]].sum()
    ratios = by_state["wis"] / by_state["baseline_wis"]
    publish(
        "results/validation.md",
        "backtest",
        table(formatted(summary.rename_axis("Weeks ahead"))),
        f"By state, relative WIS runs from {ratios.min():.2f} ({ratios.idxmin()}) to "
        f"{ratios.max():.2f} ({ratios.idxmax()}). The {len(rhat)} short fits have a median worst "
        f"R-hat of {rhat.median():.2f}, and at most {rhat.max():.2f}.",
    )


if __name__ == "__main__":
    main()
