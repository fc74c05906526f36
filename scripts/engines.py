"""The ODE, the SDE and the exact process from one QSIR draw: the supplement's Figure S4."""

import numpy as np

import bayes_reopen as br
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.report import style
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.forward import forward
from scripts.publish import publish, save_figure, table

PATHS = 1000


def main() -> None:
    fitted = draws_in(br.fit("qsir", "Nevada", draws=100))
    draws: Draws = fitted.take(1).take(PATHS)
    day, last = draws.window.reopen_day, draws.window.last_day
    cases = {
        engine: forward(draws, [()], day, last, engine, 0)[0]["cases"][:, day:]
        for engine in ("ode", "sde", "exact")
    }
    dates, rows = draws.window.table.index[day:], []
    figure, axes = style.panels(2)
    for engine, name, ax in zip(("sde", "exact"), ("SDE", "Exact process"), axes, strict=True):
        final = cases[engine][:, -1]
        squares = (final - final.mean()) ** 2
        rows.append(
            {
                "Engine": name,
                "Mean of total cases": f"{final.mean():,.0f} ± {final.std() / PATHS**0.5:,.0f}",
                "Standard deviation": (
                    f"{final.std():,.0f} ± {squares.std() / (2 * final.std() * PATHS**0.5):,.0f}"
                ),
            }
        )
        low, high = np.quantile(cases[engine], [0.05, 0.95], axis=0)
        style.band(
            ax,
            dates,
            (low, cases[engine].mean(0), high),
            style.ORANGE,
            f"{name}: mean and 90% band",
        )
        ax.plot(dates, cases["ode"][0], "--", color=style.INK, label="ODE")
        style.title(ax, "Total cases")
        style.date_axis(ax)
        style.count_axis(ax)
        style.legend(ax, loc="upper left")
    save_figure(figure, "engines")
    publish(
        "results/validation.md",
        "engines",
        table([{"Engine": "ODE", "Mean of total cases": f"{cases['ode'][0, -1]:,.0f}"}, *rows]),
    )


if __name__ == "__main__":
    main()
