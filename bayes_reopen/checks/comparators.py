"""The incidence ratio by two standard estimators, which use no model of transmission.

They need the extra `comparators`, for statsmodels and pysyncon.
"""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from bayes_reopen._intervals import Interval
from bayes_reopen.checks.panel_weeks import PanelWeeks

_LEAST_WEEKS_BEFORE = 4
# Donors are the untreated regions that a synthetic control is a weighted mean of.
_LEAST_DONORS = 2
_MOST_DONORS = 50  # Abadie (2021) advises a pool of similar units


class NotApplicableError(Exception):
    """An estimator cannot be used on this panel. The message says why."""


def _require_libraries() -> None:
    if not (find_spec("statsmodels") and find_spec("pysyncon")):
        raise NotApplicableError("It needs an extra: pip install 'bayes-reopen[comparators]'.")


def _from_log(log_ratio: float, error: float, n_units: int, level: float) -> Interval:
    """Return a ratio with its confidence interval, from Student's t for its logarithm.

    One unit leaves no degrees of freedom, and the interval's ends are then NaN.
    """
    half_width = error * scipy.stats.t.ppf((1 + level) / 2, n_units - 1)
    low, middle, high = np.exp(log_ratio + half_width * np.array([-1.0, 0.0, 1.0]))
    return Interval(low, middle if n_units > 1 else np.exp(log_ratio), high, level)


def difference_in_differences(weeks: PanelWeeks, level: float) -> Interval:
    """Fit a Poisson regression with an effect for each region and each week.

    Its standard error is clustered (Santos Silva and Tenreyro, 2006; Wooldridge, 2023).
    """
    _require_libraries()
    import statsmodels.api as sm

    reports = weeks.weekly * weeks.weights / weeks.weights.mean()
    # A region or a week with no events at all says nothing, and would have an infinite effect.
    has_events = np.nan_to_num(reports) > 0
    is_used = np.isfinite(reports) & has_events.any(axis=0) & has_events.any(axis=1)[:, None]
    week, region = np.nonzero(is_used)
    treated = weeks.treated[is_used]
    dummies = [pd.get_dummies(week), pd.get_dummies(region, drop_first=True)]
    fixed_effects = np.hstack(dummies).astype(float)
    clusters = weeks.cluster[region]
    n_clusters = len(np.unique(clusters))
    # If the fixed effects explain the treatment exactly, nothing is left to estimate it from.
    if n_clusters < 2 or sm.OLS(treated, fixed_effects).fit(method="qr").ssr < 1e-8:
        raise NotApplicableError("There is no week in which the regions' policies differ.")

    regression = sm.GLM(
        reports[is_used], np.column_stack([treated, fixed_effects]), sm.families.Poisson()
    )
    result = regression.fit(cov_type="cluster", cov_kwds={"groups": clusters}, wls_method="qr")
    log_ratio = result.params[0]  # the treatment is the first column
    return _from_log(log_ratio, result.bse[0], n_clusters, level)


def synthetic_control(weeks: PanelWeeks, level: float) -> Interval:
    """Match each treated region to a weighted mean of those that were never treated.

    The weights are fitted to the weeks before its first policy (Abadie, Diamond and Hainmueller,
    2010). The standard error is the jackknife's over treated clusters.
    """
    _require_libraries()
    if (~weeks.is_ever_treated).sum() < _LEAST_DONORS:
        raise NotApplicableError(f"It needs {_LEAST_DONORS} regions that never had the policy.")
    treated = np.flatnonzero(weeks.is_ever_treated).tolist()
    if weeks.first_treated_week.min() < _LEAST_WEEKS_BEFORE:
        raise NotApplicableError(
            f"It needs {_LEAST_WEEKS_BEFORE} weeks of reports before each region's first policy."
        )

    weight_in_total = (weeks.treated * weeks.weights)[:, treated]  # 0 before the policy
    synthetic = np.column_stack([_synthetic_reports(weeks, region) for region in treated])
    totals = pd.DataFrame(
        {
            "reported": np.nansum(weight_in_total * weeks.weekly[:, treated], axis=0),
            "synthetic": (weight_in_total * synthetic).sum(axis=0),
        }
    )
    by_cluster = totals.groupby(weeks.cluster[treated]).sum()
    whole = by_cluster.sum()
    if not (whole > 0).all():
        raise NotApplicableError("The treated regions or their controls have no events.")
    # The jackknife's variance is (n − 1) times that of the n estimates with one cluster left out.
    others = (whole - by_cluster).replace(0, np.nan)
    left_out = np.log(others["reported"] / others["synthetic"])
    error = np.sqrt(len(left_out) - 1) * left_out.std(ddof=0)
    return _from_log(np.log(whole["reported"] / whole["synthetic"]), error, len(left_out), level)


def _synthetic_reports(weeks: PanelWeeks, region: int) -> Float[np.ndarray, " week"]:
    """Return one treated region's synthetic control, in that region's own units."""
    from pysyncon import Synth

    filled = pd.DataFrame(weeks.weekly).interpolate(limit_direction="both")
    n_before = weeks.first_treated_week[region]
    scale = weeks.per_100k
    if np.isnan(scale).any():  # without populations, each region is indexed to its own past
        scale = 1 / (filled[:n_before].mean().to_numpy() + 0.5)  # the half allows for zeros
    rates = filled * scale

    before = rates[:n_before]
    distances = before.sub(before[region], axis=0).pow(2).sum()[~weeks.is_ever_treated]
    donors = distances.nsmallest(_MOST_DONORS).index
    # pysyncon divides each week by its standard deviation over the regions.
    before = before[before[[*donors, region]].std(axis=1) > 0]
    if before.empty:
        return rates[donors].mean(axis=1).to_numpy() / scale[region]
    synth = Synth()
    equal_weights = np.full(len(before), 1 / len(before))
    # The earlier weeks are both the predictors (X) and the outcomes (Z), and count equally (V).
    synth.fit(
        X0=before[donors],
        X1=before[region],
        Z0=before[donors],
        Z1=before[region],
        custom_V=equal_weights,
    )
    return rates[donors].to_numpy() @ synth.W / scale[region]
