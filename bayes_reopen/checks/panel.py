"""What a panel's dates can show. Every refit is by the fit's own Laplace approximation.

A spell is one stretch of days in which a region has a policy. A cluster is the regions that were
assigned a policy together, which by default is one region.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayes_reopen._arguments import Progress
from bayes_reopen._intervals import DEFAULT_LEVEL, summarise
from bayes_reopen._jax.threads import one_thread
from bayes_reopen.checks.calibration import rank_of
from bayes_reopen.checks.panel_placebos import (
    INVENTED,
    LEAST_CLUSTERS_TO_PERMUTE,
    invented_by_rule,
    permuted,
)
from bayes_reopen.checks.placebos import HIGH, LOW
from bayes_reopen.data.policies import Spell
from bayes_reopen.joint.calibration import calibrated_quantities, simulated_panels
from bayes_reopen.joint.laplace.approximation import approximate
from bayes_reopen.joint.laplace.draws import draw_sites
from bayes_reopen.joint.refits import Estimator, estimator_of
from bayes_reopen.joint.scalar_priors import scalar_prior
from bayes_reopen.modelling.constants import effect_name, policy_levels
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.series import daily_reports
from bayes_reopen.modelling.window import Window

_PERMUTATIONS = 39  # with the real dates, 40: p-values come in steps of 0.025
_DESIGNS_OF_A_RULE = 10
_MOST_SD_RATIO = 0.6  # of a posterior over its prior
_MOST_CORRELATION = 0.7  # between two effects
_CALIBRATION_DRAWS = 199


def moved_dates(
    draws: Posterior, shifts: Sequence[int], level: float = DEFAULT_LEVEL
) -> pd.DataFrame:
    """Return the policies' effect on growth, had all their dates been off by some days."""
    estimator = estimator_of(draws)
    spells = draws.window.policies
    if not spells:
        return pd.DataFrame()

    def effect_when_moved(shift: int) -> dict[str, float]:
        moved = [spell.moved(shift) for spell in spells]
        refit = estimator.with_policies(moved) if shift else estimator
        return summarise(refit.growth_effect(), level)

    rows = [
        estimator.remembered(("moved", shift, level), partial(effect_when_moved, shift))
        for shift in shifts
    ]
    return pd.DataFrame(rows, pd.Index(shifts, name="days_moved"))


def placebo_p_values(draws: Posterior) -> dict[str, float]:
    """Return, for each kind of placebo, the share whose z-score is as large as the real one.

    One kind permutes the regions' dates. The other starts a policy when incidence is high or low.
    """
    estimator = estimator_of(draws)
    if len(draws.window.clusters) < LEAST_CLUSTERS_TO_PERMUTE:
        return {}
    return estimator.remembered("p-values", partial(_p_values, estimator))


def _p_values(estimator: Estimator) -> dict[str, float]:
    window = estimator.data.window
    rng = np.random.default_rng(0)
    shuffled = [permuted(window, rng) for _ in range(_PERMUTATIONS)]
    by_rule = [invented_by_rule(window, rule, rng) for rule in (HIGH, LOW) * _DESIGNS_OF_A_RULE]

    # The variances come from a fit with no policy, so that the real dates have no special place.
    without_policies = estimator.with_policies([])

    def z_score(spells: Sequence[Spell]) -> float:
        return Estimator(estimator.with_policies(spells).data, without_policies).z_score()

    p_values = {
        "dates shuffled among the regions": _share_as_large(
            z_score(window.policies), [z_score(spells) for spells in shuffled]
        )
    }
    # An invented policy is fitted beside the real ones, so that it does not take up their effects.
    invented = [
        estimator.with_policies([*window.policies, *spells]).z_score([INVENTED])
        for spells in by_rule
        if spells
    ]
    if len(invented) >= _DESIGNS_OF_A_RULE:
        real = estimator.with_policies(window.policies).z_score()
        p_values["policies invented when incidence is high or low"] = _share_as_large(
            real, invented
        )
    return p_values


def _share_as_large(real: float, placebos: Sequence[float]) -> float:
    """Return the permutation p-value. A tie counts as being as large, even after rounding."""
    n_as_large = sum(score >= real * (1 - 1e-9) for score in placebos)
    return (1 + n_as_large) / (1 + len(placebos))


def weeks_compared(window: Window, policy: str) -> int:
    """Count the weeks in which a tenth of the regions had more of a policy than another tenth.

    A day counts only if both of those groups have a report that covers it.
    """
    levels = policy_levels(window, window.policies, len(window.table))
    levels = levels[:, window.policy_names.index(policy)]
    tenth = math.ceil(levels.shape[1] / 10)
    reported = pd.DataFrame(np.where(_has_data(window), levels, np.nan))
    # Regions without data are sorted to the far end, so that they are in neither tenth.
    low = np.sort(reported.fillna(np.inf), axis=1)[:, tenth - 1]
    high = np.sort(reported.fillna(-np.inf), axis=1)[:, -tenth]
    return round((low < high).sum() / 7)


def _has_data(window: Window) -> np.ndarray:
    """Return (day, region): whether a report covers the day, without an unusually long gap."""
    reports = window.by_group[window.main]
    covered = np.isfinite(daily_reports(reports, window.main))
    report_days = pd.DataFrame(np.where(reports.notna(), np.arange(len(reports))[:, None], np.nan))
    next_report = report_days.bfill()
    previous_report = report_days.ffill().shift()
    gap = (next_report - previous_report).to_numpy()
    usual_gap = np.median(gap[reports.notna().to_numpy() & np.isfinite(gap)])
    return covered & (gap <= 2 * max(usual_gap, 7))


def inseparable(draws: Posterior) -> dict[str, str | None]:
    """Return the policies whose effects the dates cannot separate, each with its confounder.

    That is another policy's name or, if the effect would stay wide even with the others known, None
    for the trends.
    """
    estimator = estimator_of(draws)
    model = estimator.data.model
    names = [name for name in model.policies if effect_name(name) in model.free]
    if not names:
        return {}
    priors = [scalar_prior(model.priors[effect_name(name)]).distribution for name in names]
    covariance = np.atleast_2d(np.cov([draws.params[effect_name(name)] for name in names]))
    sd = np.sqrt(np.diag(covariance))
    sd_given_others = np.diag(np.linalg.pinv(covariance)) ** -0.5
    correlation = np.abs(covariance / np.outer(sd, sd)) - np.eye(len(names))
    confounders: dict[str, str | None] = {}
    for index, (name, prior) in enumerate(zip(names, priors, strict=True)):
        widest = _MOST_SD_RATIO * prior.std()
        if sd_given_others[index] > widest:
            confounders[name] = None
        elif correlation[index].max() > _MOST_CORRELATION or sd[index] > widest:
            confounders[name] = names[correlation[index].argmax()]
    return confounders


def calibration_ranks(
    draws: Posterior, simulations: int, seed: int, progress: Progress
) -> pd.DataFrame:
    """Return where each truth falls in its Laplace approximation, for panels from the prior."""
    data = estimator_of(draws).data
    rng = np.random.default_rng(seed)
    panels = simulated_panels(data, rng)
    rows = []
    for done in range(simulations):
        progress("Calibrating", done, simulations)
        panel, truth = next(panels)
        with one_thread():
            sites = draw_sites(approximate(data.model, panel), _CALIBRATION_DRAWS, rng)
        true_values = calibrated_quantities(data, truth)
        estimated = calibrated_quantities(data, sites)
        ranks = {}
        for name, values in estimated.items():
            true_value = true_values[name][0]  # the truth is a single draw
            ranks[name] = rank_of(true_value, values, rng)
        rows.append(ranks)
    return pd.DataFrame(rows)
