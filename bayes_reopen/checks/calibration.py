"""Simulation-based calibration (Talts et al., 2018): refit data drawn from the prior."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayes_reopen._arguments import Progress
from bayes_reopen._jax.arrays import BATCH
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.predictive import replicate
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import prior_parameters
from bayes_reopen.modelling.window import Window

# From some draws, a number of simulations, a seed and a progress bar to the table of ranks.
Calibration = Callable[[Any, int, int, Progress], pd.DataFrame]
_CHAINS, _DRAWS = 2, 100
# Correlated draws span too little, and pile the ranks at the ends. Such fits are run again, longer.
_LEAST_ESS, _MORE_DRAWS = 50, 400
# Choosing data sets by their counts alone leaves every posterior, and so the ranks, unchanged.
_SIZE_FACTOR = 10.0
_MOST_BATCHES = 500


def simulated_windows(
    template: Draws, rng: np.random.Generator
) -> Iterator[tuple[Window, dict[str, float]]]:
    """Data sets on the template's dates, of about its size, each with its true values."""
    model, window = template.model, template.window
    inputs = inputs_for(model, window, template.constants, whiten=False)
    reports = {
        name: periods.real() for name, periods in inputs.reports.items() if periods.used.any()
    }
    size = reports[model.main.series].count.sum()
    for _ in range(_MOST_BATCHES):
        prior = Draws(
            model, window, template.constants, prior_parameters(model, inputs, BATCH, rng)
        )
        solved = np.all(
            [np.isfinite(daily).all(1) & (daily.max(1) < 1e10) for daily in prior.daily.values()], 0
        )
        prior = dataclasses.replace(
            prior, params={name: v[solved] for name, v in prior.params.items()}
        )
        counts = replicate(prior, reports, rng)[0]
        truths = Quantities(prior, int(rng.integers(2**31))).scalars
        totals = counts[model.main.series].sum(1)
        for index in np.flatnonzero(
            (totals > size / _SIZE_FACTOR)
            & (totals < min(size * _SIZE_FACTOR, window.population / 2))
        ):
            table = window.table.copy()
            for name, periods in reports.items():
                column, values = np.full(len(table), np.nan), counts[name][index]
                if model.observation(name).cumulative:
                    column[periods.start[0]] = window.filled(name)[0]
                    values = window.filled(name)[0] + values.cumsum()
                column[periods.end] = values
                table[name] = column
            yield (
                dataclasses.replace(window, table=table),
                {name: float(v[index]) for name, v in truths.items()},
            )
    raise InputError(
        "The prior almost never produces an outbreak of this size. Look at the prior predictive "
        "plot, and revise it."
    )


def rank_of(truth: float, draws: np.ndarray, rng: np.random.Generator) -> float:
    """From 0 to 1. Ties are broken at random: an outbreak that is over has nothing to avert."""
    return ((draws < truth).sum() + rng.uniform(0, (draws == truth).sum() + 1)) / (len(draws) + 1)


def calibration_ranks(
    template: Draws, simulations: int, seed: int, progress: Progress
) -> pd.DataFrame:
    """Where each truth falls in its posterior, from 0 to 1. The headline comes first."""
    model, rng = template.model, np.random.default_rng(seed)
    # The extra log likelihood's data are not simulated, so it must not be used.
    model = dataclasses.replace(model, evidence=None) if model.evidence else model
    if any(item.by_group for item in model.observed):
        raise InputError(
            f"Calibration does not simulate series by group. Give {flag.simulations} 0."
        )
    template = dataclasses.replace(
        template, model=model, window=template.window.without_secondary()
    )
    source = simulated_windows(template, rng)
    jobs = [(*next(source), child) for child in rng.spawn(simulations)]
    done: list[None] = []

    def one(job: tuple[Window, dict[str, float], np.random.Generator]) -> dict[str, float]:
        window, truth, rng = job
        seed = int(rng.integers(2**31))
        for draws in (_DRAWS, _MORE_DRAWS):
            settings = Settings(seed=seed, chains=_CHAINS, draws=draws)
            outcome = run(model, window, settings, constants=template.constants)
            if outcome.diagnostics["min_ess_bulk"] >= _LEAST_ESS:
                break
        found = outcome.quantities.scalars
        done.append(None)
        progress("Calibrating", len(done), simulations)
        names = [name for name in dict.fromkeys([next(iter(found)), *model.free]) if name in found]
        return {name: rank_of(truth[name], found[name], rng) for name in names}

    return pd.DataFrame([one(jobs[0]), *on_all_cores(one, jobs[1:])])


def calibration_summary(ranks: pd.DataFrame) -> pd.DataFrame:
    """`uniform` is a Cramér-von Mises test at 5%, shared among the quantities (Bonferroni)."""
    p_values = ranks.apply(lambda column: scipy.stats.cramervonmises(column, "uniform").pvalue)
    return pd.DataFrame(
        {
            "covered_90": ((ranks - 0.5).abs() <= 0.45).mean(),
            "covered_50": ((ranks - 0.5).abs() <= 0.25).mean(),
            "p_value": p_values,
            "uniform": p_values > 0.05 / ranks.shape[1],
        }
    ).rename_axis("quantity")
