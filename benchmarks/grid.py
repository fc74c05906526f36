"""The New York model's 20 by 20 grid of relaxations, against a loop over SciPy."""

import math
import resource
import time

import numpy as np
from scipy.integrate import solve_ivp

import bayes_reopen as br
from bayes_reopen.catalogue.new_york.flows import seasonal_factor
from bayes_reopen.dynamics.values import Named
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.changes import families_of
from bayes_reopen.scenarios.families import measure_grid
from scripts.publish import publish, table

DRAWS, SAMPLE = 200, 200
_ORDER = "susceptible protected exposed infectious undocumented quarantined hospitalized dead"


def deaths_by_scipy(
    p: Named, start: list[float], days: tuple[int, int], season: np.ndarray, day: int, share: float
) -> float:
    """Written for speed: plain floats, and the recovered in one compartment."""
    axis = np.arange(len(season), dtype=float)

    def derivative(t: float, y: np.ndarray) -> list[float]:
        s, protected, e, i, u, q, h, _, recovered = y.tolist()
        new = np.interp(t, axis, season) * p["transmission_rate"] * s * (u + i) / p["population"]
        sheltering = p["protection_rate"] * s - p["leak_rate"] * protected * (
            1 + share / (1 - share) * min(max(t - day + 1, 0), 1)
        )
        discharge = (
            p["hospital_recovery_rate"]
            * (1 + (p["recovery_ratio"] - 1) * (1 - math.exp(-p["recovery_change_rate"] * (t + 1))))
            * h
        )
        late = p["death_rate"] / p["death_reduction"]
        death = (late + (p["death_rate"] - late) * math.exp(-p["death_change_rate"] * (t + 1))) * h
        waning = recovered * min(t - days[0], 1) / (365 * p["immunity_years"] * p["immune_share"])
        onset, missed, isolated, admitted = (
            p["onset_rate"] * e,
            p["undocumented_rate"] * i,
            p["quarantine_rate"] * i,
            p["admission_rate"] * i,
        )
        unseen, home = p["unseen_recovery_rate"] * u, p["home_recovery_rate"] * q
        return [
            waning - new - sheltering,
            sheltering,
            new - onset,
            onset - missed - isolated - admitted,
            missed - unseen,
            isolated - home,
            admitted - discharge - death,
            death,
            unseen + home + discharge - waning,
        ]

    return solve_ivp(derivative, days, start, "LSODA", rtol=1e-5, atol=1e-3).y[7, -1]


def main() -> None:
    fitted = draws_in(br.fit("new-york", method="svi"))
    window, grid, rows = fitted.window, families_of(fitted)["date-by-size"], []
    for count in (DRAWS, 10 * DRAWS):
        began = time.perf_counter()
        measure_grid(fitted.take(count), grid, 0)
        rows.append(
            [
                count,
                time.perf_counter() - began,
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
            ]
        )

    draws, rng = fitted.take(DRAWS), np.random.default_rng(0)
    by_ode = measure_grid(draws, grid, 0, "ode")["deaths"].reshape(DRAWS, 20, 20)
    season = np.asarray(seasonal_factor(draws.constants["first_day_of_year"] + np.arange(200), 0.2))
    span, seconds, gaps = (window.last_day, window.day(grid.until)), 0.0, []
    for k, row, column in rng.integers([DRAWS, 20, 20], size=(SAMPLE, 3)):
        p = {name: float(values[k]) for name, values in draws.values.items()} | {
            "population": window.population
        }
        start = [draws.path.state[name][k, -1] for name in _ORDER.split()]
        began = time.perf_counter()
        dead = deaths_by_scipy(
            p,
            [*start, window.population - sum(start)],
            span,
            season,
            window.day(grid.columns.values[column]),
            grid.rows.values[row] / 100,
        )
        seconds += time.perf_counter() - began
        gaps.append(abs((dead + window.filled("deaths")[0]) / by_ode[k, row, column] - 1))
    loop = seconds / SAMPLE * 400 * DRAWS
    publish(
        "results/speed.md",
        "grid",
        table(
            [
                {"Draws": n, "Seconds": f"{s:.1f}", "Peak GB so far": f"{gb:.2f}"}
                for n, s, gb in rows
            ]
        ),
        f"The SciPy loop would take {loop:.0f} s for {DRAWS} draws (from {SAMPLE} solves): "
        f"**{loop / rows[0][1]:.0f} times** as long, and that is the ODE, where ours is the SDE "
        f"with its compile time. SciPy's deaths are within {max(gaps):.2%} of our ODE's.",
    )


if __name__ == "__main__":
    main()
