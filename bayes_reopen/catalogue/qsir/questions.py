"""The quantities that the paper reports, beside the kit's."""

import numpy as np

from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.forward import Arms
from bayes_reopen.modelling.questions import Questions

_CP_DAYS = 30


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
