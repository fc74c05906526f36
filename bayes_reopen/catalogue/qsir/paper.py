"""The paper's states, its Tables 2, 3, S1 and S2, and the quantities that it reports."""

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
STARTING_CASES = 500
_CP_DAYS = 30


class State(NamedTuple):
    request: Request
    stages: int
    row: pd.Series


def published_state(key: str | None) -> State | None:
    table = published_table(__package__)
    kind, _, name = (key or "").partition(":")
    if kind != "state" or name not in table.index:
        return None
    row = cast(pd.Series, table.loc[name])
    population = None if pd.isna(row.population) else float(row.population)
    return State(Request(population, row.reopened), int(row.stages), row)


def preset(key: str | None) -> Request:
    state = published_state(key)
    return state.request if state else Request()


def published_values(window: Window) -> list[Published]:
    """Empty unless the fit asks the paper's question."""
    state = published_state(window.key)
    asked = window.reopen, window.end, window.main
    if state is None or asked != (state.request.reopen, PAPER_END, "cases"):
        return []
    row = state.row
    values = [
        Published(name, *(row[f"{column}_{part}"] for part in ("mean", "q05", "q95")))
        for name, column in (
            ("cases_averted_vs_observed_pct", "averted_pct"),
            ("cases_averted_vs_observed", "averted"),
        )
    ]
    values += [
        Published(name, row[name]) for name in ("q_drop_pct", "cp_low", "cp_high", "mape_pct")
    ]
    return [value for value in values if not pd.isna(value.value)]


def curves(draws: Draws) -> Arrays:
    p = Values({name: values[:, None] for name, values in draws.params.items()})
    exits = draws.curves["quarantine_strength"] + p.recovery_rate + p.quarantine_exit_rate
    susceptible = draws.path.state["susceptible"] / draws.window.population
    infecting = p.contact_rate * susceptible * draws.curves.get(TRANSMISSION, 1.0)
    growth = infecting - exits + p.quarantine_exit_rate
    # Wallinga and Lipsitch (2007), for a gamma generation interval.
    shape = (p.generation_days / p.generation_sd) ** 2
    return {
        "covid_spread": infecting / exits,
        "growth_rate": growth,
        "r_from_growth": np.maximum(1 + growth * p.generation_days / shape, 0) ** shape,
    }


def estimates(draws: Draws, arms: Arms, seed: int) -> Arrays:
    main = draws.window.main
    day, observed = draws.window.reopen_day, draws.window.filled(main)[-1]
    strength = draws.curves["quarantine_strength"][:, day:]
    spread = curves(draws)["covid_spread"][:, day : day + _CP_DAYS + 1]
    from_observed = observed - arms.changed[main][:, -1]
    return {
        f"{main}_averted_vs_observed_pct": 100 * from_observed / observed,
        f"{main}_averted_vs_observed": from_observed,
        "q_drop_pct": 100 * (1 - strength[:, 1:].min(1) / strength[:, 0]),
        "growth_rise": strength[:, 0] - strength[:, 1:].mean(1),
        "cp_low": spread.min(1),
        "cp_high": spread.max(1),
    }


QUESTIONS = Questions(estimates=estimates, curves=curves)
