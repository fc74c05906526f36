"""Times the New York model's 20 by 20 grid of relaxations, against a loop over SciPy."""

import math
import resource
import time

import numpy as np
from jaxtyping import Float
from scipy.integrate import solve_ivp

import bayes_reopen as br
from bayes_reopen.catalogue.new_york.flows import seasonal_factor
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.changes import families_of
from bayes_reopen.scenarios.families import measure_grid
from scripts.publish import publish, table

N_DRAWS = 200
N_SCIPY_SOLVES = 200
GRID = "date-by-size"
SIDE = 20  # cells
_DAYS_OF_SEASON = 200  # enough to reach the grid's last day
_SEASONAL_STRENGTH = 0.2  # the paper's
# The state of SciPy's equations, in order. The recovered come last, in one compartment.
_COMPARTMENTS = [
    "susceptible",
    "protected",
    "exposed",
    "infectious",
    "undocumented",
    "quarantined",
    "hospitalized",
    "dead",
]


def deaths_by_scipy(
    p: dict[str, float],
    start: list[float],
    days: tuple[int, int],
    season: Float[np.ndarray, " day"],
    relax_day: int,
    relax_share: float,
) -> float:
    """Return the deaths by the last of `days`. This uses plain floats, to be as fast as it can."""
    season_days = np.arange(len(season), dtype=float)
    first_day, _ = days

    def derivative(day: float, state: Float[np.ndarray, " compartment"]) -> list[float]:
        susceptible, protected, exposed, infectious, undocumented, *rest = state.tolist()
        quarantined, hospitalized, _, recovered = rest

        transmission = np.interp(day, season_days, season) * p["transmission_rate"]
        infection = transmission * susceptible * (undocumented + infectious) / p["population"]
        relaxed = min(max(day - relax_day + 1, 0), 1)  # phased in over the day before
        leak_rate = p["leak_rate"] * (1 + relax_share / (1 - relax_share) * relaxed)
        sheltering = p["protection_rate"] * susceptible - leak_rate * protected

        onset = p["onset_rate"] * exposed
        missed = p["undocumented_rate"] * infectious
        isolation = p["quarantine_rate"] * infectious
        admission = p["admission_rate"] * infectious
        unseen_recovery = p["unseen_recovery_rate"] * undocumented
        home_recovery = p["home_recovery_rate"] * quarantined

        # In hospital, recovery speeds up and mortality falls over time.
        improvement = 1 - math.exp(-p["recovery_change_rate"] * (day + 1))
        discharge_rate = p["hospital_recovery_rate"] * (1 + (p["recovery_ratio"] - 1) * improvement)
        discharge = discharge_rate * hospitalized
        late_death_rate = p["death_rate"] / p["death_reduction"]
        early_share = math.exp(-p["death_change_rate"] * (day + 1))
        death = (late_death_rate + (p["death_rate"] - late_death_rate) * early_share) * hospitalized

        immune_days = 365 * p["immunity_years"] * p["immune_share"]
        waning = recovered * min(day - first_day, 1) / immune_days
        return [
            waning - infection - sheltering,
            sheltering,
            infection - onset,
            onset - missed - isolation - admission,
            missed - unseen_recovery,
            isolation - home_recovery,
            admission - discharge - death,
            death,
            unseen_recovery + home_recovery + discharge - waning,
        ]

    solution = solve_ivp(derivative, days, start, "LSODA", rtol=1e-5, atol=1e-3)
    return solution.y[_COMPARTMENTS.index("dead"), -1]


def seconds_of_grid(draws: Draws) -> float:
    """Return the time that our SDE takes on the whole grid."""
    grid = families_of(draws)[GRID]
    began = time.perf_counter()
    measure_grid(draws, grid, seed=0)
    return time.perf_counter() - began


def scipy_sample(draws: Draws) -> tuple[float, float]:
    """Solve random cells by SciPy. Return the seconds a solve, and the largest gap from our ODE."""
    window = draws.window
    grid = families_of(draws)[GRID]
    ours = measure_grid(draws, grid, seed=0, engine="ode")["deaths"].reshape(len(draws), SIDE, SIDE)
    days_of_year = draws.constants["first_day_of_year"] + np.arange(_DAYS_OF_SEASON)
    season = np.asarray(seasonal_factor(days_of_year, _SEASONAL_STRENGTH))
    days = (window.last_day, window.day(grid.until))
    earlier_deaths = window.filled("deaths")[0]

    seconds = 0.0
    gaps = []
    cells = np.random.default_rng(0).integers([len(draws), SIDE, SIDE], size=(N_SCIPY_SOLVES, 3))
    for draw, row, column in cells:
        p = {name: float(values[draw]) for name, values in draws.values.items()}
        p["population"] = window.population
        start = [draws.path.state[name][draw, -1] for name in _COMPARTMENTS]
        start.append(window.population - sum(start))
        relax_day = window.day(grid.columns.values[column])
        relax_share = grid.rows.values[row] / 100
        began = time.perf_counter()
        deaths = deaths_by_scipy(p, start, days, season, relax_day, relax_share)
        seconds += time.perf_counter() - began
        gaps.append(abs((deaths + earlier_deaths) / ours[draw, row, column] - 1))
    return seconds / N_SCIPY_SOLVES, max(gaps)


def main() -> None:
    """Time our grid with two numbers of draws, and estimate the time of the SciPy loop."""
    fitted = draws_in(br.fit("new-york", method="svi"))
    seconds = {}
    rows = []
    for n_draws in (N_DRAWS, 10 * N_DRAWS):
        seconds[n_draws] = seconds_of_grid(fitted.take(n_draws))
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux gives kB
        rows.append(
            {
                "Draws": n_draws,
                "Seconds": f"{seconds[n_draws]:.1f}",
                "Peak GB so far": f"{peak_gb:.2f}",
            }
        )
    seconds_a_solve, largest_gap = scipy_sample(fitted.take(N_DRAWS))
    loop_seconds = seconds_a_solve * SIDE**2 * N_DRAWS
    publish(
        "results/speed.md",
        "grid",
        table(rows),
        f"The SciPy loop would take {loop_seconds:.0f} s for {N_DRAWS} draws (from "
        f"{N_SCIPY_SOLVES} solves): **{loop_seconds / seconds[N_DRAWS]:.0f} times** as long, and "
        "that is the ODE, where ours is the SDE with its compile time. SciPy's deaths are within "
        f"{largest_gap:.2%} of our ODE's.",
    )


if __name__ == "__main__":
    main()
