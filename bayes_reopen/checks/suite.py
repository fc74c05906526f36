"""Runs the checks that `check` reports, and holds their results."""

from dataclasses import dataclass

import pandas as pd

from bayes_reopen._arguments import Progress, require_seed
from bayes_reopen.checks.calibration import Calibration
from bayes_reopen.checks.priors import prior_band, prior_sensitivity
from bayes_reopen.checks.robustness import MovedDates
from bayes_reopen.errors import InputError, option
from bayes_reopen.results.fit import Fit, draws_in, require_posterior

_DAYS_MOVED = (-14, -10, -7, -3, 0, 3, 7, 10, 14)
_LEAST_SIMULATIONS = 10
_MOST_SIMULATIONS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """The result of `check`. A check that was not run has an empty table.

    Attributes:
        prior_predictive: The main series' daily quantiles under the prior, and its reports.
        prior_sensitivity: How strongly the answer depends on each prior, by power-scaling.
        date_sensitivity: The estimate, by the number of days that the policy's date is moved.
        ranks: Each true value's rank in its posterior, with a row for each simulated data set.
        findings: Each check's result in words.
        fit: The fit that was checked.
    """

    prior_predictive: pd.DataFrame
    prior_sensitivity: pd.Series
    date_sensitivity: pd.DataFrame
    ranks: pd.DataFrame
    findings: dict[str, str]
    fit: Fit

    def __repr__(self) -> str:
        """Show the findings, one a line."""
        return "\n".join(self.findings.values())


def run_checks(
    fit: Fit,
    moved_dates: MovedDates,
    calibration: Calibration,
    simulations: int,
    seed: int,
    progress: Progress,
) -> Checks:
    """Return the checks' tables, with empty `findings` for answers/checks.py to fill in."""
    require_posterior(fit, "prior or posterior to check")
    require_seed(seed)
    if simulations and not _LEAST_SIMULATIONS <= simulations <= _MOST_SIMULATIONS:
        raise InputError(
            f"{option('simulations')} is {simulations}. Give {_LEAST_SIMULATIONS} to "
            f"{_MOST_SIMULATIONS:,}, or 0 to skip the calibration."
        )
    draws = draws_in(fit)
    date_sensitivity = moved_dates(draws, _DAYS_MOVED, fit.interval)
    ranks = calibration(draws, simulations, seed, progress) if simulations else pd.DataFrame()
    return Checks(
        prior_predictive=prior_band(fit),
        prior_sensitivity=prior_sensitivity(fit),
        date_sensitivity=date_sensitivity,
        ranks=ranks,
        findings={},
        fit=fit,
    )
