"""The paper's states, its Tables 2, 3, S1 and S2, and the quantities that it reports.

β is the contact rate. The infectious enter quarantine at the rate Q(t), the quarantine strength, or
recover at the rate γ. People leave quarantine at the rate δ.
"""

import datetime as dt
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.about import Published, published_table
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.scenarios.forward import Arms

PAPER_END = dt.date(2020, 7, 14)
STARTING_CASES = 500  # the total of cases at which a state's window starts
_CP_DAYS = 30  # after reopening, over which the range of the spread parameter Cp is taken


class State(NamedTuple):
    """One of the paper's states.

    Attributes:
        request: Its population and reopening date.
        stages: The number of stages in which the paper fits it.
        row: Its published values.
    """

    request: Request
    stages: int
    row: pd.Series


def published_state(key: str | None) -> State | None:
    """Return the state with this key in the public files, if it is one of the paper's."""
    table = published_table(__package__)
    kind, _, name = (key or "").partition(":")
    if kind != "state" or name not in table.index:
        return None
    row = cast(pd.Series, table.loc[name])
    population = None if pd.isna(row.population) else float(row.population)
    return State(Request(population=population, reopen=row.reopened), int(row.stages), row)


def preset(key: str | None) -> Request:
    """Return the paper's population and reopening date for a region, if it has them."""
    state = published_state(key)
    return state.request if state else Request()


def published_values(window: Window) -> list[Published]:
    """Return the paper's values, if the window has the paper's state, dates and series."""
    state = published_state(window.key)
    if state is None:
        return []
    if (window.reopen, window.end, window.main) != (state.request.reopen, PAPER_END, "cases"):
        return []
    row = state.row

    def with_interval(estimate: str, column: str) -> Published:
        return Published(
            estimate, row[f"{column}_mean"], row[f"{column}_q05"], row[f"{column}_q95"]
        )

    values = [
        with_interval("cases_averted_vs_observed_pct", "averted_pct"),
        with_interval("cases_averted_vs_observed", "averted"),
        *(Published(name, row[name]) for name in ("q_drop_pct", "cp_low", "cp_high", "mape_pct")),
    ]
    return [published for published in values if not pd.isna(published.value)]


def curves(draws: Draws) -> Arrays:
    """Return the paper's spread parameter Cp, the growth rate, and the R that this implies."""
    p = Values({name: values[:, None] for name, values in draws.params.items()})
    susceptible_share = draws.path.state["susceptible"] / draws.window.population
    transmission = p.contact_rate * susceptible_share * draws.curves.get(TRANSMISSION, 1.0)
    # Cp = β·S/N / (Q + γ + δ), and the infectious grow at β·S/N − Q − γ.
    all_exit_rates = draws.curves["quarantine_strength"] + p.recovery_rate + p.quarantine_exit_rate
    growth = transmission - all_exit_rates + p.quarantine_exit_rate
    # For a gamma generation interval, R = (1 + growth·mean / shape)^shape (Wallinga and Lipsitch,
    # 2007).
    shape = (p.generation_days / p.generation_sd) ** 2
    return {
        "covid_spread": transmission / all_exit_rates,
        "growth_rate": growth,
        "r_from_growth": np.maximum(1 + growth * p.generation_days / shape, 0) ** shape,
    }


def estimates(draws: Draws, arms: Arms, seed: int) -> Arrays:
    """Return the paper's quantities. Its cases averted are counted from the observed total.

    `arms.changed` has the paths simulated with no reopening.
    """
    main = draws.window.main
    observed_total = draws.window.filled(main)[-1]
    averted = observed_total - arms.changed[main][:, -1]

    day = draws.window.reopen_day
    strength_on_reopening = draws.curves["quarantine_strength"][:, day]
    later_strength = draws.curves["quarantine_strength"][:, day + 1 :]
    spread = curves(draws)["covid_spread"][:, day : day + _CP_DAYS + 1]
    return {
        f"{main}_averted_vs_observed_pct": 100 * averted / observed_total,
        f"{main}_averted_vs_observed": averted,
        "q_drop_pct": 100 * (1 - later_strength.min(1) / strength_on_reopening),
        # Q is subtracted from the growth rate, so its mean fall is the mean rise in growth.
        "growth_rise": strength_on_reopening - later_strength.mean(1),
        "cp_low": spread.min(1),
        "cp_high": spread.max(1),
    }


QUESTIONS = Questions(estimates=estimates, curves=curves)
