"""Scenarios of one fit share a factual arm, can be contrasted, and go to ArviZ as they come."""

import arviz_plots
import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_reopen as br
from bayes_reopen.studies.studyfile import read_study, scenario_of
from tests.conftest import ROOT, SEIR

SAVED = ROOT / "tests" / "fixtures" / "format-1"
Q = "quarantine_strength"


@pytest.fixture(scope="module")
def fit():
    """QSIR, with a reopening on 15 May 2020 and data to 14 July."""
    return br.open_fit(SAVED / "qsir")


@pytest.fixture(scope="module")
def seir():
    return br.open_fit(SAVED / "seir", model=SEIR)


@pytest.fixture(scope="module")
def later(fit):
    return br.counterfactual(fit, delay=14)


@pytest.fixture(scope="module")
def closed(fit):
    return br.counterfactual(fit, share=0)


def arm(result, name, curve="cases"):
    return result.paths[curve].sel(arm=name, drop=True)


@pytest.mark.parametrize("engine", ["sde", "ode"])
@pytest.mark.parametrize("start", ["2020-04-20", "2020-06-20", "2020-07-20"])
def test_scenarios_share_one_factual_arm_whenever_they_begin(seir, engine, start):
    options = {"engine": engine, "until": "2020-07-30", "paths": 200}
    usual = br.counterfactual(seir, **options)
    scaled = br.counterfactual(seir, scale=0.9, start=start, **options)
    xr.testing.assert_allclose(
        scaled.paths.sel(arm="factual"), usual.paths.sel(arm="factual"), rtol=1e-9
    )
    gap = arm(scaled, "counterfactual") - arm(scaled, "factual")
    assert not gap.sel(date=slice(None, start)).any()
    assert (gap.isel(date=-1) < 0).all()
    unchanged = br.counterfactual(seir, scale=1, start=start, **options)
    assert not unchanged.paths.diff("arm").to_dataarray().any()


def test_a_change_before_the_reopening_has_the_same_chance_as_the_factual_arm(seir):
    """Unpaired noise would swamp so small an effect."""
    options = {"scale": 0.999, "start": "2020-04-20", "until": "2020-07-30", "paths": 200}
    by_sde, by_ode = (
        br.counterfactual(seir, engine=engine, **options).estimates.loc["cases_averted_pct"]
        for engine in ("sde", "ode")
    )
    np.testing.assert_allclose(by_sde, by_ode, rtol=0.1)


def test_a_contrast_is_the_paired_difference(later, closed):
    result = br.contrast(later, closed)
    under_later = arm(later, "counterfactual").isel(date=-1).to_numpy()
    under_closed = arm(closed, "counterfactual").isel(date=-1).to_numpy()
    difference = under_later - under_closed
    row = result.estimates.loc["cases_difference"]
    np.testing.assert_allclose(row[["q05", "q95"]], np.quantile(difference, [0.05, 0.95]))
    assert row["probability_fewer"] == np.mean(difference < 0) < 0.05
    percent = result.estimates.loc["cases_difference_pct", "q50"]
    assert percent == pytest.approx(np.median(100 * (under_later / under_closed - 1)))
    assert difference.var() < 0.5 * (under_later.var() + under_closed.var())
    assert "With reopening 14 days later instead of no reopening" in result.answer
    assert f"{percent:.0f}% more cases" in result.answer
    assert "The probability of more cases is" in result.answer
    daily = result.inference_data["difference"]["cases"]
    np.testing.assert_array_equal(daily.isel(date=-1).to_numpy().ravel(), difference)


def test_a_scenario_less_itself_is_exactly_zero(later):
    again = br.counterfactual(br.open_fit(SAVED / "qsir"), delay=14)
    result = br.contrast(later, again)
    assert not result.estimates.to_numpy().any()
    assert not result.inference_data["difference"].dataset.to_dataarray().any()
    assert "exactly as many cases" in result.answer


def test_scenarios_of_different_fits_are_refused(later, seir):
    with pytest.raises(br.InputError, match="different fits"):
        br.contrast(later, br.counterfactual(seir, until="2020-07-30", paths=200))
    with pytest.raises(br.InputError, match=r"`b` is .* Give a result of counterfactual"):
        br.contrast(later, seir)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 5}, "different factual arms.*`seed`"),
        ({"paths": 200}, "the same `paths`"),
        ({"until": "2020-07-10"}, "the same `until`"),
    ],
)
def test_scenarios_that_are_not_paired_are_refused(fit, later, options, message):
    with pytest.raises(br.InputError, match=message):
        br.contrast(later, br.counterfactual(fit, delay=7, **options))


def test_arviz_takes_a_counterfactual_as_it_comes(later, tmp_path):
    tree = later.inference_data
    summary = arviz_stats.summary(tree, round_to="none")
    np.testing.assert_allclose(summary["mean"].astype(float), later.estimates["mean"], rtol=1e-3)
    assert set(arviz_stats.hdi(tree).data_vars) == set(later.estimates.index)
    band = arviz_stats.hdi(tree, group="counterfactual", var_names="cases")
    assert band["cases"].sizes == {"date": later.paths.sizes["date"], "ci_bound": 2}
    assert set(arviz_plots.plot_dist(tree, backend="matplotlib").viz["plot"].data_vars) == set(
        later.estimates.index
    )
    tree.to_netcdf(tmp_path / "later.nc")
    assert xr.open_datatree(tmp_path / "later.nc").equals(tree)


def test_attributes_say_what_is_cumulative_and_in_what_unit(later):
    tree = later.inference_data
    assert tree["factual"]["cases"].dims == ("chain", "draw", "date")
    described = {
        name: (values.attrs["units"], values.attrs["cumulative"])
        for group in ("posterior", "counterfactual")
        for name, values in tree[group].data_vars.items()
    }
    assert described["cases"] == ("cases", 1)
    assert described["infectious"] == ("people", 0)
    assert described["reproduction_number"] == ("1", 0)
    assert described["cases_averted_pct"] == ("% of factual cases", 1)
    tree["factual"]["cases"].to_numpy()[:] = -1
    assert (later.paths["cases"] >= 0).all()


@pytest.mark.parametrize("paths", [200, 203])
def test_each_path_is_in_the_chain_of_its_draw(fit, paths):
    result = br.counterfactual(fit, share=0, paths=paths)
    simulated = result.inference_data["factual"][Q].isel(date=10)
    fitted = fit.posterior[Q].isel(date=10)
    assert simulated.sizes["chain"] == fitted.sizes["chain"] > 1
    for chain in fitted["chain"]:
        distances = abs(simulated.sel(chain=chain) - fitted.sel(chain=chain).rename(draw="fitted"))
        assert distances.min("fitted").max() < 1e-6


def test_arviz_takes_a_forecast_as_it_comes(seir):
    forecast = br.forecast(seir, weeks=2)
    tree = forecast.inference_data
    cases = tree["posterior"]["cases"]
    assert cases.dims == ("chain", "draw", "date")
    assert (cases.attrs["units"], cases.attrs["cumulative"]) == ("cases per week", 0)
    assert list(cases.indexes["date"].date) == list(forecast.table["week_ending"])
    np.testing.assert_allclose(cases.median(("chain", "draw")), forecast.table["q50"], atol=0.5)
    assert len(arviz_stats.summary(tree)) == arviz_stats.hdi(tree)["cases"].sizes["date"] == 2
    assert arviz_plots.plot_dist(tree, backend="matplotlib").viz["plot"]["cases"].size == 2


def test_a_rate_follows_its_course_within_the_data_and_after_them(fit):
    course = pd.Series([0.5, 0.7], pd.to_datetime(["2020-06-01", "2020-07-21"]))
    result = br.counterfactual(fit, changes=[br.Follow(Q, course)], until="2020-07-28", paths=200)
    followed = arm(result, "counterfactual", Q)
    expected = course.reindex(pd.date_range("2020-06-01", "2020-07-28")).interpolate()
    assert abs(followed.sel(date=expected.index) - expected.to_numpy()).max() < 1e-12
    assert (followed == arm(result, "factual", Q)).sel(date=slice(None, "2020-05-31")).all()


def test_following_a_constant_gives_the_closed_form(seir):
    """With no new infections, the exposed decay exponentially at the onset rate."""
    changes = [
        br.Follow("contact_rate", {"2020-06-01": 0}),
        br.Follow("onset_rate", {"2020-06-01": 0.25}),
    ]
    result = br.counterfactual(seir, changes=changes, engine="ode", paths=20)
    exposed = arm(result, "counterfactual", "E")
    ratio = exposed.sel(date="2020-06-11") / exposed.sel(date="2020-06-01")
    np.testing.assert_allclose(ratio, np.exp(-2.5), rtol=1e-4)


def test_a_course_is_the_same_in_python_on_the_command_line_and_in_a_study(fit, command, tmp_path):
    course = {"2020-06-01": 0.5, "2020-07-01": 0.7}
    result = br.counterfactual(fit, follow=course, paths=200)
    by_hand = br.counterfactual(fit, changes=[br.Follow(Q, course)], paths=200)
    assert result.estimates.equals(by_hand.estimates)

    br.save(fit, tmp_path, report=False)
    flags = ["--follow", "2020-06-01=0.5", "--follow", "2020-07-01=0.7", "--paths", 200]
    status, output, _ = command("counterfactual", tmp_path, *flags)
    assert status == 3  # the saved fit has chains too short to converge
    assert result.answer.partition(". ")[0] in " ".join(output.split())

    study = tmp_path / "study.toml"
    study.write_text(
        '[[fit]]\nmodel = "qsir"\nregions = ["Arizona"]\n'
        'scenarios = [{ name = "mine", follow = { 2020-06-01 = 0.5, 2020-07-01 = 0.7 } }]\n'
    )
    _, (entry,) = read_study(study)
    assert scenario_of(entry.options["scenarios"][0]).follow == course
    study.write_text(study.read_text().replace("0.7", "-0.7"))
    with pytest.raises(br.InputError, match="0 or more"):
        read_study(study)


@pytest.mark.parametrize(
    ("course", "message"),
    [
        ([0.1, 0.2], "Give a pandas Series or a dict"),
        ({}, "Give a pandas Series or a dict"),
        ({"2020-06-01": -0.1}, "has -0.1 on 2020-06-01"),
        ({"2020-06-01": float("nan")}, "Give a finite number"),
        (pd.Series([0.1, 0.2]), "the date 0 is not a date"),
        (pd.Series([0.1, 0.2], ["2020-06-01", "2020-06-01"]), "2020-06-01 twice"),
        ({"2020-01-01": 0.1}, "before the fitted window"),
    ],
)
def test_bad_courses(fit, course, message):
    with pytest.raises(br.InputError, match=message):
        br.counterfactual(fit, changes=[br.Follow(Q, course)])
