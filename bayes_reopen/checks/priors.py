"""The prior predictive check and power-scaling sensitivity, gathered with the other checks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reopen._arguments import Progress
from bayes_reopen.checks.calibration import Calibration
from bayes_reopen.checks.robustness import MovedDates
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.predictive import as_curve, prior_densities
from bayes_reopen.results import record
from bayes_reopen.results.fit import Fit, draws_in, require_posterior, tree_in
from bayes_reopen.sampling.convergence import array_stats

_SHIFTS = (-14, -10, -7, -3, 0, 3, 7, 10, 14)
_POWERS = (0.99, 1.01)
_LEAST_SIMULATIONS, _MOST_SIMULATIONS = 10, 5000


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """Tables, and `findings` in plain words. A check that was not run has an empty table."""

    prior_predictive: pd.DataFrame
    prior_sensitivity: pd.Series
    date_sensitivity: pd.DataFrame
    ranks: pd.DataFrame
    findings: dict[str, str]
    fit: Fit

    def __repr__(self) -> str:
        return "\n".join(self.findings.values())


def run_checks(
    fit: Fit,
    moved_dates: MovedDates,
    calibration: Calibration,
    simulations: int,
    seed: int,
    progress: Progress,
) -> Checks:
    """The tables alone. The report words the findings."""
    require_posterior(fit, "prior or posterior to check")
    if seed < 0 or (simulations and not _LEAST_SIMULATIONS <= simulations <= _MOST_SIMULATIONS):
        raise InputError(
            f"Give {flag.simulations} 0, or {_LEAST_SIMULATIONS} to {_MOST_SIMULATIONS:,}, and "
            f"{flag.seed} 0 or more."
        )
    draws = draws_in(fit)
    dates, ranks = moved_dates(draws, _SHIFTS), pd.DataFrame()
    if simulations:
        ranks = calibration(draws, simulations, seed, progress)
    return Checks(_prior_predictive(fit), prior_sensitivity(fit), dates, ranks, {}, fit)


def _prior_predictive(fit: Fit) -> pd.DataFrame:
    draws = draws_in(fit)
    main = draws.model.main
    saved = record.saved_parameters(tree_in(fit), draws.model, "prior")
    cases = in_all(kind_of(draws.model).prior_draws(draws, saved).curves[main.series])
    reported = draws.window.table[main.series]
    if main.out_of:
        reported = as_curve(main, draws.window)
    levels = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
    bands = np.quantile(cases[np.isfinite(cases).all(1)], list(levels.values()), axis=0)
    return pd.DataFrame(bands.T, draws.window.table.index, list(levels)).assign(reported=reported)


def prior_sensitivity(fit: Fit) -> pd.Series:
    """How far the headline's distribution moves when each prior, or all, is raised to a power."""
    draws, posterior = draws_in(fit), tree_in(fit)["posterior"]
    answer = posterior[record.variable(fit.summary["derived"][0])].to_numpy().reshape(1, -1)
    if "log_prior" in tree_in(fit).children:
        logs = {str(k): record.flattened(v) for k, v in tree_in(fit)["log_prior"].data_vars.items()}
    else:  # an early release did not save them
        logs = prior_densities(draws)
    logs = {"all priors": np.sum(list(logs.values()), 0)} | logs

    def distance(log_density: np.ndarray) -> float:
        if not (np.ptp(log_density) and np.ptp(answer)):
            return 0.0
        # Powers so near 1 need no Pareto smoothing, which fails on resampled draws.
        weights = [np.exp((power - 1) * (log_density - log_density.mean())) for power in _POWERS]
        weights = [(w / w.sum()).reshape(answer.shape) for w in weights]
        return float(array_stats().power_scale_sense(answer, weights[0], weights[1], *_POWERS))

    return pd.Series({name: distance(values) for name, values in logs.items()}, name="sensitivity")
