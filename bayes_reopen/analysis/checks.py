"""A counterfactual cannot be checked against what happened, so these check what is around it."""

from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_reopen.analysis.calibration import calibration_ranks, calibration_summary
from bayes_reopen.analysis.counterfactual import averted
from bayes_reopen.dynamics.network import Named
from bayes_reopen.errors import InputError
from bayes_reopen.models import wording
from bayes_reopen.models.draws import BATCH, Draws, in_batches
from bayes_reopen.models.model import Model
from bayes_reopen.sampling import record
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.result import Fit, draws_in, tree_in

_SHIFTS = (-14, -10, -7, -3, 0, 3, 7, 10, 14)
_POWERS = (0.99, 1.01)
_SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2024)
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


def check(fit: Fit, simulations: int = 0, *, seed: int = 0, progress: Progress = silent) -> Checks:
    """The quick checks, and calibration on `simulations` data sets drawn from the prior."""
    if fit.summary["method"] == "point":
        raise InputError("A point fit has no prior or posterior to check. Fit with --method nuts.")
    if seed < 0 or (simulations and not _LEAST_SIMULATIONS <= simulations <= _MOST_SIMULATIONS):
        raise InputError(
            f"Give --simulations 0, or {_LEAST_SIMULATIONS} to {_MOST_SIMULATIONS:,}, and --seed "
            "0 or more."
        )
    draws = draws_in(fit)
    predictive, powers = _prior_predictive(fit), _prior_sensitivity(fit)
    findings = {
        "prior_predictive": _predictive_finding(predictive),
        "prior_sensitivity": _power_finding(powers, draws.model),
    }
    dates, ranks = pd.DataFrame(), pd.DataFrame()
    if draws.model.has_headline(draws.window):
        dates = _date_sensitivity(draws.take(2 * BATCH), seed)
        findings["date_sensitivity"] = _date_finding(dates, draws.model.outcome)
    if simulations:
        ranks = calibration_ranks(draws, simulations, seed, progress)
        findings["calibration"] = _calibration_finding(ranks)
    return Checks(predictive, powers, dates, ranks, findings, fit)


def _prior_predictive(fit: Fit) -> pd.DataFrame:
    draws = draws_in(fit)
    cases = record.draws_of(tree_in(fit), draws.model, "prior").take(2 * BATCH).curves["cases"]
    levels = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
    bands = np.quantile(cases[np.isfinite(cases).all(1)], list(levels.values()), axis=0)
    return pd.DataFrame(bands.T, draws.window.table.index, list(levels)).assign(
        reported=draws.window.table["cases"]
    )


def _predictive_finding(table: pd.DataFrame) -> str:
    rows = table.dropna().iloc[1:]
    inside = rows["reported"].between(rows["q05"], rows["q95"]).mean()
    verdict = (
        "The priors allow an outbreak like this one"
        if inside >= 0.8
        else "This outbreak surprises the priors, which may pull on the fit"
    )
    low, high = (wording.people(table[q].iloc[-1]) for q in ("q05", "q95"))
    return (
        f"{verdict}: before seeing the data they expect {low} to {high} cases in all, and their "
        f"90% band holds {inside:.0%} of the reported totals."
    )


@partial(jax.jit, static_argnums=0)
def _log_priors(model: Model, params: Named) -> Named:
    return jax.vmap(model.log_priors)(params)


def _prior_sensitivity(fit: Fit) -> pd.Series:
    """How far the headline's distribution moves when each prior, or all, is raised to a power."""
    draws, posterior = draws_in(fit), tree_in(fit)["posterior"]
    headline = posterior[fit.summary["derived"][0]].to_numpy().reshape(1, -1)
    logs = in_batches(partial(_log_priors, draws.model), draws.params)
    logs = {"all priors": sum(logs.values())} | logs

    def distance(log_density: np.ndarray) -> float:
        if not (np.ptp(log_density) and np.ptp(headline)):
            return 0.0
        weights = [
            np.exp(array_stats.power_scale_lw(log_density[None], alpha=power, axis=(0, 1)))
            for power in _POWERS
        ]
        weights = [(w / w.sum()).reshape(headline.shape) for w in weights]
        return float(array_stats.power_scale_sense(headline, weights[0], weights[1], *_POWERS))

    return pd.Series({name: distance(values) for name, values in logs.items()}, name="sensitivity")


def _power_finding(powers: pd.Series, model: Model) -> str:
    total, single = powers.iloc[0], powers.iloc[1:]
    strongest = model.about.label(str(single.idxmax()))
    if total < _SENSITIVE:
        return (
            "Firmer or looser priors hardly move the answer (power-scaling sensitivity "
            f"{total:.3f}; {_SENSITIVE} would matter)."
        )
    return (
        f"The priors do move the answer (power-scaling sensitivity {total:.3f}, above "
        f"{_SENSITIVE}). The most influential is: {strongest}. Check that you believe it."
    )


def _date_sensitivity(draws: Draws, seed: int) -> pd.DataFrame:
    model, window, rows = draws.model, draws.window, {}
    last_day = window.day(model.horizon(window))
    for shift in _SHIFTS:
        if 0 < window.reopen_day + shift < last_day:
            plan = model.plan(model.headline(window, shift), window)
            rows[shift] = wording.summarise(
                averted(*draws.paired(plan.changes, last_day, "sde", seed), model.outcome)[1]
            )
    return pd.DataFrame(rows).T.rename_axis("days_moved")


def _date_finding(table: pd.DataFrame, series: str) -> str:
    medians = table["q50"]
    inside = medians.between(table["q05"][0], table["q95"][0]).all()
    verdict = "stays within" if inside else "goes outside"
    ending = "the exact date matters little" if inside else "the answer depends on the date"
    return (
        f"Moving the date by up to two weeks puts the median share of all {series} averted between "
        f"{medians.min():z.0f}% and {medians.max():z.0f}%. That {verdict} the 90% interval at the "
        f"given date, so {ending}."
    )


def _calibration_finding(ranks: pd.DataFrame) -> str:
    summary = calibration_summary(ranks)
    uneven = ", ".join(summary.index[~summary["uniform"]])
    verdict = (
        f"Ranks are not uniform for: {uneven}."
        if uneven
        else "All ranks are consistent with uniform."
    )
    return (
        f"In {len(ranks)} simulated data sets, the 90% interval of {summary.index[0]} held the "
        f"truth in {summary['covered_90'].iloc[0]:.0%}. {verdict}"
    )
