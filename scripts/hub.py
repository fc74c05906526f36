"""docs/forecasts.md: `joint` on the Forecast Hub's tasks, and on countries.

Takes the output of `backtest joint --scores`, which that page gives.
"""

import sys

import pandas as pd

import bayes_reopen as br
from bayes_reopen.analysis.scoring import OTHERS, by_horizon
from scripts.publish import publish, table

_LAST_TUNED = "2020-10-26"
_COUNTRIES = 40


def _rows(scores: pd.DataFrame, **labels: str) -> list[dict[str, object]]:
    summary, rows = by_horizon(scores), []
    for series in scores["series"].unique():
        whole = summary.loc[f"{series} all"]
        weeks = ", ".join(
            f"{summary.loc[f'{series} {k}', 'relative_wis']:.2f}" for k in range(1, 5)
        )
        others = whole.filter(like=OTHERS).dropna()
        rows.append(
            {"Series": series}
            | labels
            | {"Tasks": f"{whole['forecasts']:,.0f}", "Ours": f"**{whole['relative_wis']:.2f}**"}
            | {"At 1 to 4 weeks": weeks, "In the 95% interval": f"{whole['coverage_95']:.1%}"}
            | {name.partition(OTHERS)[2]: f"{value:.2f}" for name, value in others.items()}
        )
    return rows


def main() -> None:
    scores = pd.read_csv(sys.argv[1])
    early = scores["cutoff"] <= _LAST_TUNED
    periods = {"To 26 October": scores[early], "Later": scores[~early], "All": scores}
    rows = [row for name, some in periods.items() for row in _rows(some, Dates=name)]
    publish("docs/forecasts.md", "hub", table(sorted(rows, key=lambda row: str(row["Series"]))))

    countries = br.regions("country").query("kind == 'country'").nlargest(_COUNTRIES, "population")
    cutoffs = list(pd.date_range("2020-05-16", "2020-09-26", freq="14D"))
    scores = br.backtest("joint", br.load_set(list(countries["region"])), cutoffs)[1]
    each = scores.groupby(["series", "region"])[["wis", "baseline_wis"]].mean()
    ratios = each["wis"] / (each["baseline_wis"] + 1)
    rows = [
        row
        | {"Median country": f"{(own := ratios[row['Series']]).median():.2f}"}
        | {"Worst": f"{own.idxmax()}, {own.max():.1f}"}
        for row in _rows(scores)
    ]
    publish("docs/forecasts.md", "countries", table(rows))


if __name__ == "__main__":
    main()
