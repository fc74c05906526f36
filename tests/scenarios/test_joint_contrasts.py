"""The joint model's scenarios share their random numbers too, and go to ArviZ by region."""

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_reopen as br
from scripts.renewal import panel

COUNTS, POLICIES = panel(0, 0.03, n_regions=4, n_days=105)
END = pd.Timestamp(COUNTS["date"].max())


@pytest.fixture(scope="module")
def fit():
    return br.fit("joint", br.load_set(data=COUNTS), policies=POLICIES, method="laplace", draws=100)


def test_scenarios_share_one_factual_arm_after_the_data_too(fit):
    until = END + pd.Timedelta(days=14)
    earlier = br.counterfactual(fit, delay=-7, until=until)
    never = br.counterfactual(fit, share=0, until=until)
    xr.testing.assert_equal(earlier.paths.sel(arm="factual"), never.paths.sel(arm="factual"))
    result = br.contrast(earlier, never)
    assert result.estimates.loc["cases_difference", "q50"] > 0
    assert result.inference_data["difference"]["cases"].dims == ("chain", "draw", "date", "region")
    again = br.counterfactual(fit, delay=-7, until=until)
    assert not br.contrast(earlier, again).estimates.to_numpy().any()


def test_scenarios_that_begin_on_different_days_share_their_random_numbers(fit):
    """A change of nothing starts the simulation earlier, and must leave the rest as it was."""
    change = br.Scale("reproduction_number", END - pd.Timedelta(days=30), 0.8)
    nothing = br.Scale("reproduction_number", END - pd.Timedelta(days=60), 1)
    alone = br.counterfactual(fit, changes=[change])
    after_nothing = br.counterfactual(fit, changes=[nothing, change])
    xr.testing.assert_allclose(alone.paths["cases"], after_nothing.paths["cases"], rtol=1e-6)
    other_seed = br.counterfactual(fit, changes=[change], seed=1)
    assert not np.allclose(alone.paths["cases"], other_seed.paths["cases"], rtol=1e-6)


def test_r_follows_a_course_until_feedback_and_immunity_respond(fit):
    start = END - pd.Timedelta(days=20)
    result = br.counterfactual(fit, follow={start: 0.7}, rate="reproduction_number", engine="ode")
    followed = result.paths["reproduction_number"].sel(arm="counterfactual", date=start)
    np.testing.assert_allclose(followed, 0.7, rtol=1e-6)


def test_arviz_takes_a_forecast_by_region(fit):
    forecast = br.forecast(fit, weeks=2)
    tree = forecast.inference_data
    medians = tree["posterior"]["cases"].median(("chain", "draw"))
    for row in forecast.table.query("series == 'cases'").itertuples():
        median = medians.sel(region=row.region, date=str(row.week_ending))
        assert median == pytest.approx(row.q50, abs=0.5)
    assert len(arviz_stats.summary(tree, var_names="cases")) == 2 * 4
