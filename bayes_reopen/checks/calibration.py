"""Simulation-based calibration (Talts et al., 2018): refits data that were drawn from the prior.

If the model and the sampler are right, each true value's rank among its posterior draws is uniform.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from bayes_reopen._arguments import Progress, ticker
from bayes_reopen._jax.arrays import BATCH
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.predictive import replicate
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import prior_parameters
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.periods import Periods

# `calibration(draws, simulations, seed, progress)` returns the table of ranks.
Calibration = Callable[[Any, int, int, Progress], pd.DataFrame]
_CHAINS = 2
# Correlated draws span too little, and pile the ranks at the ends. So a fit with a low effective
# sample size is run again with the second, longer chain length.
_CHAIN_LENGTHS = (100, 400)
_LEAST_ESS = 50
# A data set is kept if its size is within this factor of the real one's. Choosing data sets by
# their counts alone leaves every posterior, and so the ranks, unchanged.
_SIZE_FACTOR = 10.0
_MOST_BATCHES = 500
_MOST_DAILY_REPORTS = 1e10


class SimulatedData(NamedTuple):
    """A data set drawn from the prior, with the true value of each parameter and estimand."""

    window: Window
    truth: dict[str, float]


def simulated_windows(template: Draws, rng: np.random.Generator) -> Iterator[SimulatedData]:
    """Yield data sets drawn from the prior, on the dates and of about the size of a real fit's."""
    model = template.model
    window = template.window
    inputs = inputs_for(model, window, template.constants, whiten=False)
    reports = {
        name: periods.real() for name, periods in inputs.reports.items() if periods.used.any()
    }
    real_size = reports[model.main.series].count.sum()
    least_size = real_size / _SIZE_FACTOR
    most_size = min(real_size * _SIZE_FACTOR, window.population / 2)

    for _ in range(_MOST_BATCHES):
        params = prior_parameters(model, inputs, BATCH, rng)
        prior = _solvable(dataclasses.replace(template, params=params))
        counts, _ = replicate(prior, reports, rng)
        truths = Quantities(prior, int(rng.integers(2**31))).scalars
        sizes = counts[model.main.series].sum(1)
        for row in np.flatnonzero((sizes > least_size) & (sizes < most_size)):
            simulated_counts = {name: values[row] for name, values in counts.items()}
            truth = {name: float(values[row]) for name, values in truths.items()}
            yield SimulatedData(_window_with(template, reports, simulated_counts), truth)
    raise InputError(
        "The prior almost never produces an outbreak of this size. Look at the prior predictive "
        "plot, and revise the priors."
    )


def _solvable(draws: Draws) -> Draws:
    """Keep the draws whose expected reports are finite and not absurdly large."""
    is_solved = np.ones(len(draws), bool)
    for daily in draws.daily.values():
        is_solved &= np.isfinite(daily).all(1) & (daily.max(1) < _MOST_DAILY_REPORTS)
    params = {name: values[is_solved] for name, values in draws.params.items()}
    return dataclasses.replace(draws, params=params)


def _window_with(template: Draws, reports: Mapping[str, Periods], counts: Arrays) -> Window:
    """Return the template's window, with these counts in its reporting periods."""
    window = template.window
    table = window.table.copy()
    for series, periods in reports.items():
        column = np.full(len(table), np.nan)
        if template.model.observation(series).cumulative:
            first_total = window.filled(series)[0]
            column[periods.start[0]] = first_total
            column[periods.end] = first_total + counts[series].cumsum()
        else:
            column[periods.end] = counts[series]
        table[series] = column
    return dataclasses.replace(window, table=table)


def rank_of(truth: float, draws: Float[np.ndarray, " draw"], rng: np.random.Generator) -> float:
    """Return the truth's rank among the draws, from 0 to 1.

    Ties are broken at random. They are common, since an outbreak that is over has nothing to avert.
    """
    n_below = (draws < truth).sum()
    n_tied = (draws == truth).sum()
    return (n_below + rng.uniform(0, n_tied + 1)) / (len(draws) + 1)


def calibration_ranks(
    template: Draws, simulations: int, seed: int, progress: Progress
) -> pd.DataFrame:
    """Return a row of ranks for each simulation: the main estimate's, then the parameters'."""
    model = template.model
    if any(observed.by_group for observed in model.observed):
        raise InputError(
            f"Calibration cannot simulate series by group. Leave out {option('simulations')}."
        )
    if model.evidence:
        # The data of an extra log likelihood are not simulated, so it must not be used.
        model = dataclasses.replace(model, evidence=None)
    window = template.window.without_secondary()
    template = dataclasses.replace(template, model=model, window=window)

    rng = np.random.default_rng(seed)
    data_sets = simulated_windows(template, rng)
    jobs = [(next(data_sets), job_rng) for job_rng in rng.spawn(simulations)]
    tick = ticker(progress, "Calibrating", simulations)

    def run_job(job: tuple[SimulatedData, np.random.Generator]) -> dict[str, float]:
        ranks = _refit_and_rank(template, *job)
        tick()
        return ranks

    first = run_job(jobs[0])  # alone, so that the sampler is compiled once
    return pd.DataFrame([first, *on_all_cores(run_job, jobs[1:])])


def _refit_and_rank(
    template: Draws, data: SimulatedData, rng: np.random.Generator
) -> dict[str, float]:
    model = template.model
    seed = int(rng.integers(2**31))
    for chain_length in _CHAIN_LENGTHS:
        settings = Settings(seed=seed, chains=_CHAINS, draws=chain_length)
        outcome = run(model, data.window, settings, constants=template.constants)
        if outcome.diagnostics["min_ess_bulk"] >= _LEAST_ESS:
            break
    posterior = outcome.quantities.scalars
    main_estimate = next(iter(posterior))
    names = [name for name in dict.fromkeys([main_estimate, *model.free]) if name in posterior]
    return {name: rank_of(data.truth[name], posterior[name], rng) for name in names}


def calibration_summary(ranks: pd.DataFrame) -> pd.DataFrame:
    """Return each quantity's coverage, and whether its ranks pass as `uniform`.

    The test is Cramér-von Mises at 5%, with a Bonferroni correction for the number of quantities.
    """
    p_values = ranks.apply(lambda column: scipy.stats.cramervonmises(column, "uniform").pvalue)
    distance_from_middle = (ranks - 0.5).abs()
    columns = {
        "covered_90": (distance_from_middle <= 0.9 / 2).mean(),
        "covered_50": (distance_from_middle <= 0.5 / 2).mean(),
        "p_value": p_values,
        "uniform": p_values > 0.05 / ranks.shape[1],
    }
    return pd.DataFrame(columns).rename_axis("quantity")
