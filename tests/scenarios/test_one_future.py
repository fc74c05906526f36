"""Past the data, a forecast, a counterfactual and a plan share one future."""

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.checks.simulated import Outbreak, simulate_outbreak
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.predictive import weekly_reports
from scripts.renewal import steady


def assert_one_future(fit):
    end = pd.Timestamp(fit.summary["data"]["end"])
    until = end + pd.Timedelta(days=28)

    def factual(engine):
        both = br.counterfactual(fit, share=0, until=until, engine=engine, paths=1000).paths[
            "cases"
        ]
        both = both.sum("region") if "region" in both.dims else both
        return both.sel(arm="factual").isel(date=slice(-29, None, 7)).diff("date").to_numpy()

    plan = br.plan(fit, {"new_cases": 1e12}, until=until, every=28)
    assert list(plan.schedule) == [1.0]
    planned = plan.paths["new_cases"].to_numpy()[:, :28].reshape(-1, 4, 7).sum(2)
    forecast = br.forecast(fit).quantiles.xs("cases")[[0.25, 0.5, 0.75]].to_numpy().T
    # Monte Carlo error grows with the spread, and only the forecast has reporting noise.
    allowed = 0.04 + 0.12 * np.log(forecast[2] / forecast[0])
    for weeks in (factual("ode"), planned):
        gaps = np.log(np.quantile(weeks, [0.25, 0.5, 0.75], axis=0) / forecast)
        assert (np.abs(gaps) < allowed).all(), gaps
    # By SDE the arms also have chance in transmission since the policy, which widens them.
    assert (np.abs(np.log(np.median(factual("sde"), 0) / forecast[1])) < allowed).all()
    closed, opened = plan.trade_off["q50"].iloc[[2, -1]]
    assert closed < opened


@pytest.mark.slow
def test_one_region(qsir_fit):
    assert_one_future(qsir_fit)


@pytest.mark.slow
def test_closing_does_not_raise_growth_where_the_wave_has_turned():
    """Growth rose after the reopening, but has since fallen below where it was."""
    counts, reopen, _ = simulate_outbreak(Outbreak(drop=0.07, lag=0, ramp_days=1), seed=2)
    daily = counts.table["cases"].diff().fillna(800)
    daily *= np.exp(-0.1 * np.maximum(np.arange(len(daily)) - 94, 0))
    turned = br.load(data=daily.round().cumsum().reset_index())
    fit = br.fit("qsir", turned, population=8e6, reopen=reopen, chains=2, draws=100)
    growth = fit.posterior["growth_rate"].mean(("chain", "draw")).to_series()
    assert growth.iloc[-1] < growth[str(reopen)] and fit.estimates.loc["growth_rise", "q50"] > 0.01

    paths = br.counterfactual(fit, share=0, until="2020-08-15", engine="ode").paths
    factual, closed = paths["quarantine_strength"].isel(date=-1).to_numpy()
    assert np.median(closed - factual) == pytest.approx(
        fit.estimates.loc["growth_rise", "q50"], rel=0.3
    )
    assert_one_future(fit)


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), [(0.07, 0.07), (-0.04, -0.04), (0.09, 0.07)])
def test_the_attributable_share_in_steady_growth(before, after):
    counts, reopen, _, truth = steady(0, before, after)
    options = {"reopen": reopen, "start": counts["date"][0], "chains": 2, "draws": 100}
    found = br.fit("qsir", br.load(data=counts), **options).estimates.loc["attributable_pct"]
    assert found["q05"] < truth["cases_averted_pct"] < found["q95"]
    assert abs(found["q50"]) < 30 if before == after else found["q50"] < -50


def test_the_rest_of_a_week_has_its_own_weekdays(qsir_fit):
    draws = draws_in(qsir_fit)
    last, totals = draws.window.last_day, draws.window.filled("cases")
    assert draws.window.end.weekday() == 1  # so five days on is the Sunday, which is the lowest
    ends = last + np.array([4, 5])
    week_to = weekly_reports(draws, ends, 0)["cases"].mean(0) - (totals[-1] - totals[ends - 7])
    daily = draws.daily["cases"][:, -1].mean()
    assert (week_to[1] - week_to[0]) / daily < 0.95 < 1.05 < week_to[0] / 4 / daily


def test_the_former_priors_of_the_future_are_accepted(outbreak):
    def priors_given(**priors):
        return prepare("qsir", outbreak.counts, priors, {"reopen": outbreak.reopen})[0].priors

    assert priors_given(future_fade=0, future_drift=0)["future_change"] == "0"
    with pytest.warns(UserWarning, match="future_change=0"):
        assert priors_given(future_fade=0.1) == priors_given()
