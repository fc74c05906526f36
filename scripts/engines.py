"""Runs the ODE, the SDE and the exact process from one QSIR draw: the supplement's Figure S4."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes

import bayes_reopen as br
from bayes_reopen.report import style
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.forward import forward
from scripts.publish import publish, save_figure, table

N_PATHS = 1000
STOCHASTIC_ENGINES = {"sde": "SDE", "exact": "Exact process"}

_Paths = Float[np.ndarray, "path day"]


def row_of(name: str, paths: _Paths) -> dict[str, object]:
    """Return the mean and sd of the last day's total, each with its Monte Carlo standard error."""
    totals = paths[:, -1]
    sd = totals.std()
    error_of_mean = sd / np.sqrt(len(totals))
    error_of_variance = ((totals - totals.mean()) ** 2).std() / np.sqrt(len(totals))
    error_of_sd = error_of_variance / (2 * sd)  # by the delta method
    return {
        "Engine": name,
        "Mean of total cases": f"{totals.mean():,.0f} ± {error_of_mean:,.0f}",
        "Standard deviation": f"{sd:,.0f} ± {error_of_sd:,.0f}",
    }


def draw_panel(ax: Axes, name: str, dates: pd.Index, paths: _Paths, ode: _Paths) -> None:
    """Draw one engine's mean and band against the ODE."""
    low, high = np.quantile(paths, [0.05, 0.95], axis=0)
    label = f"{name}: mean and 90% band"
    style.band(ax, dates, (low, paths.mean(axis=0), high), style.ORANGE, label)
    ax.plot(dates, ode[0], "--", color=style.INK, label="ODE")
    style.title(ax, "Total cases")
    style.date_axis(ax)
    style.count_axis(ax)
    style.legend(ax, loc="upper left")


def main() -> None:
    """Simulate Nevada from its reopening by each engine, and publish the table and the figure."""
    # `counterfactual` gives each path its own draw, and here all paths must share one.
    copies = draws_in(br.fit("qsir", "Nevada", draws=100)).take(1).take(N_PATHS)
    window = copies.window

    def total_cases(engine: str) -> _Paths:
        arms = [()]  # one set of paths, with no interventions
        (as_fitted,) = forward(copies, arms, window.reopen_day, window.last_day, engine, seed=0)
        return as_fitted["cases"][:, window.reopen_day :]

    ode = total_cases("ode")
    rows: list[dict[str, object]] = [{"Engine": "ODE", "Mean of total cases": f"{ode[0, -1]:,.0f}"}]
    figure, axes = style.panels(len(STOCHASTIC_ENGINES))
    for (engine, name), ax in zip(STOCHASTIC_ENGINES.items(), axes, strict=True):
        paths = total_cases(engine)
        rows.append(row_of(name, paths))
        draw_panel(ax, name, window.table.index[window.reopen_day :], paths, ode)
    save_figure(figure, "engines")
    publish("results/validation.md", "engines", table(rows))


if __name__ == "__main__":
    main()
