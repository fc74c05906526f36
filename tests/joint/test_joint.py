"""The joint model on panels from a renewal process, where a common wave hides the policy."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.checks.event_study import event_study
from bayes_reopen.cli import fitting
from bayes_reopen.data.sources import cusp
from bayes_reopen.joint.data.neighbours import neighbour_patterns
from bayes_reopen.joint.scenarios import experiment_of, forward
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.results.fit import draws_in
from bayes_reopen.studies.jobs import make_job
from bayes_reopen.studies.studyfile import read_study
from scripts.renewal import panel
from tests.checks.test_panel import fitted as fitted_with_effect
from tests.conftest import ROOT
from tests.scenarios.test_one_future import assert_one_future

EFFECT, NAME = 0.03, "growth_effect[reopening]"
ODD = "<b>Nord/Süd</b> $1$"


def placed(counts):
    number = counts["region"].str[-1].astype(int)
    return counts.assign(latitude=40 + number % 3, longitude=5 + number).replace("Region 8", ODD)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One region reports weekly, one starts late, and only some report deaths."""
    counts, policies = panel(0, EFFECT, n_regions=8, n_days=105)
    day, number = counts.groupby("region").cumcount(), counts["region"].str[-1].astype(int)
    counts["deaths"] = (counts.groupby("region")["cases"].shift(13).fillna(0) // 40).where(
        number > 2
    )
    counts = placed(counts)[~((number == 1) & (day % 7 > 0)) & ~((number == 2) & (day < 20))]
    folder = tmp_path_factory.mktemp("panel")
    for name, table in (("counts", counts), ("policies", policies)):
        table.replace("Region 8", ODD).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def joint(files):
    regions = br.load_set(data=files / "counts.csv")
    fit = br.fit("joint", regions, policies=files / "policies.csv", method="laplace")
    return br.open_fit(br.save(fit, files / "fit"))


def test_it_finds_the_effect_under_the_wave(joint, files):
    summary = joint.summary
    assert joint.converged
    assert summary["derived"][0] == NAME
    assert (
        summary["estimates"][NAME]["q05"] < EFFECT < summary["estimates"][NAME]["q95"] < 2 * EFFECT
    )
    assert summary["estimates"]["r_change_pct[reopening]"]["q50"] == pytest.approx(
        100 * np.expm1(4.83 * summary["estimates"][NAME]["q50"]), rel=0.08
    )
    assert "deaths_averted" in summary["regions"][ODD]
    assert "deaths_averted" not in summary["regions"]["Region 1"]
    assert summary["verdict"]["follows_data"]["passed"]
    starts = pd.to_datetime(pd.read_csv(files / "policies.csv")["start"])
    assert f"compared for {(starts.max() - starts.min()).days / 7:.0f} weeks." in joint.answer
    assert ODD not in (files / "fit" / "report.html").read_text()


@pytest.mark.slow
def test_nuts_replaces_an_approximate_report_and_agrees_with_it(
    files, command, tmp_path, monkeypatch
):
    on_disk = {}
    write_approximation = fitting._write_approximation

    def write_and_look(folder, result):
        write_approximation(folder, result)
        on_disk["fit"] = br.open_fit(folder)
        on_disk["report"] = (folder / "report.html").read_text()

    monkeypatch.setattr(fitting, "_write_approximation", write_and_look)
    data = ["--data", files / "counts.csv", "--policies", files / "policies.csv"]
    _, output, errors = command("fit", "joint", *data, "--draws", 160, "--out", tmp_path)
    assert output.startswith(f"Approximate answer: {on_disk['fit'].answer[:20]}"), errors
    assert on_disk["fit"].summary["method"] == "laplace"
    assert "Did the approximation converge?" in on_disk["report"]
    assert "Did the sampler converge?" in (tmp_path / "report.html").read_text()

    sampled = br.open_fit(tmp_path)
    assert sampled.summary["method"] == "nuts"
    assert sampled.summary["diagnostics"]["max_rhat"] < 1.1
    assert sampled.summary["diagnostics"]["divergences"] <= 2
    exact = sampled.estimates.loc[NAME]
    approximate = on_disk["fit"].estimates.loc[NAME]
    assert exact["q05"] < EFFECT < exact["q95"] < 2 * EFFECT
    width = exact["q95"] - exact["q05"]
    assert abs(approximate["mean"] - exact["mean"]) < 0.25 * width / 3.29
    assert approximate["q95"] - approximate["q05"] == pytest.approx(width, rel=0.2)


@pytest.mark.slow
def test_each_series_has_its_own_loo_pit(joint, tmp_path):
    page = br.diagnose(joint, tmp_path).read_text()
    assert "LOO-PIT: cases" in page and "LOO-PIT: deaths" in page
    assert "cannot draw" not in page


def test_a_change_in_one_region_stays_there(joint):
    result = br.counterfactual(joint, drop="reopening", region="region 3", engine="ode")
    averted = result.paths["cases"].isel(date=-1).diff("arm").mean(("arm", "path")).to_series()
    assert not averted.drop("Region 3").any()
    assert -averted["Region 3"] == pytest.approx(
        joint.summary["regions"]["Region 3"]["cases_averted"]["mean"], rel=0.1
    )


@pytest.mark.parametrize(("first", "last"), [(0.0, 0.03), (0.03, 0.0)], ids=["builds up", "fades"])
def test_an_effect_that_builds_up_or_fades_is_seen_to(first, last):
    """The effect goes from `first` to `last`, and is half way after four weeks."""
    draws = fitted_with_effect(
        lambda since: np.where(since > 0, last + (first - last) * 0.5 ** (since / 28), 0)
    )
    changes = draws.params["reopening_build_up"] * draws.params["reopening_effect"]
    ratios = np.quantile(changes / ((last - first) / 2), [0.05, 0.5])
    assert ratios[0] > 0
    assert ratios[1] == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_its_forecast_counterfactual_and_plan_share_one_future(joint):
    assert_one_future(joint)


def test_feedback_reads_a_scenarios_own_reports(joint):
    """As incidence falls people respond, which undoes a part of a cut in growth."""
    draws, changed = draws_in(joint).take(25), {}
    last, changes = draws.window.last_day, experiment_of(draws, Scenario()).changes
    for feedback in (0.0, 0.03):
        params = draws.params | {"feedback": np.full(25, feedback)}
        some = dataclasses.replace(draws, params=params)
        arms = forward(some, [(), changes], last, "ode", 0)
        np.testing.assert_array_equal(arms[0]["cases"], some.curves["cases"])
        changed[feedback] = np.log(
            np.divide(*(np.diff(arm["cases"][:, -2:], axis=1) for arm in arms))
        )
    assert 0 < changed[0.03].mean() < 0.85 * changed[0.0].mean()
    nothing = br.counterfactual(joint, share=1, until="2020-08-01", paths=50)
    assert not nothing.estimates.loc["cases_averted"].any()


@pytest.fixture(scope="module")
def small(files):
    regions, policies = br.load_set(data=files / "counts.csv"), files / "policies.csv"
    return br.fit("joint", regions, policies=policies, series="cases", method="laplace")


def fitted_to_eight_regions(effect):
    counts, policies = panel(0, effect, n_regions=8, n_days=105)
    fit = br.fit("joint", br.load_set(data=counts), policies=policies, method="laplace")
    assert fit.converged
    return fit.summary["estimates"][NAME], event_study(draws_in(fit), "reopening")


def test_a_small_fit_and_its_event_study_cover_the_effect():
    found, weeks = fitted_to_eight_regions(EFFECT)
    assert found["q05"] < EFFECT < found["q95"]
    truth, errors = EFFECT * (weeks.index >= 0), (weeks["q95"] - weeks["q05"]) / 3.29
    assert (abs(weeks["q50"] - truth) < 2.5 * errors).all()
    assert errors[0] < EFFECT


def test_a_small_fit_tells_a_large_effect_from_none():
    """Eight regions leave a standard error of about half of EFFECT, too much to tell that."""
    found, weeks = fitted_to_eight_regions(3 * EFFECT)
    assert 0 < found["q05"] < 3 * EFFECT < found["q95"]
    assert weeks.loc[-2, "q95"] < weeks.loc[0, "q05"]
    truth, errors = 3 * EFFECT * (weeks.index >= 0), (weeks["q95"] - weeks["q05"]) / 3.29
    assert (abs(weeks["q50"] - truth) < 2.5 * errors).all()


@pytest.mark.slow
def test_placebos_resume(small, files, command):
    first = br.placebo(small, 2, out=br.save(small, files / "placebo", report=False))
    assert set(first.table["kind"]) == {
        "dates dealt at random",
        "starts when incidence is high",
        "starts when incidence is low",
        "before the policy",
    }
    saved = json.loads((files / "placebo" / "placebo.json").read_text())
    saved["placebos"][0]["estimates"]["growth_effect"]["q50"] = 0.777
    (files / "placebo" / "placebo.json").write_text(json.dumps(saved, indent=2))
    status, output, errors = command("placebo", files / "placebo", "--count", 3)
    assert (status, "Of 3 placebos, " in output) == (0, True), errors
    page = (files / "placebo" / "placebo.html").read_text()
    assert "0.777" in page and "permutation 3" in page


def test_one_date_for_all_cannot_be_separated(files):
    regions = br.load_set(data=files / "counts.csv")
    fit = br.fit("joint", regions, reopen="2020-05-20", method="laplace")
    assert "cannot separate reopening from the common trend" in fit.summary["notes"][-1]
    assert fit.summary["verdict"]["beyond_chance"]["passed"] is False


@pytest.mark.parametrize("method", ["laplace", pytest.param("svi", marks=pytest.mark.slow)])
def test_one_region_and_no_policy(files, command, tmp_path, method):
    arguments = ("Region 3", "--data", files / "counts.csv", "--method", method, "--out", tmp_path)
    _, output, errors = command("fit", "joint", *arguments, "--series", "cases")
    assert "The mean reproduction number in Region 3" in output, errors
    assert br.open_fit(tmp_path).summary["fit_error"]["mape_pct"] < 5


def test_neighbours_by_distance_by_group_or_not_at_all():
    places = pd.DataFrame(
        {"latitude": [0, 0, 0, 0], "longitude": [179.5, -179.5, 170, 160], "group": ""}
    )
    apart = ((neighbour_patterns(places) - neighbour_patterns(places)[0]) ** 2).sum(1)
    assert apart[1] < 0.2 < apart[2] < apart[3]
    grouped = neighbour_patterns(places.assign(group=list("abab")))
    np.testing.assert_allclose(grouped @ grouped.T, np.tile(np.eye(2), (2, 2)) - 0.5, atol=1e-12)
    assert not neighbour_patterns(places.assign(latitude=np.nan)).size


def test_the_state_policies_are_the_workbooks(public_data):
    if not (file := public_data / "derived" / "state_policy_dates.csv").exists():
        pytest.skip("needs the tidied copy of the workbook")
    tidy = pd.read_csv(file, index_col="state")
    tidy["stay_home"] = tidy["stay_home_start"].fillna(tidy["stay_home_advisory_start"])
    spells = pd.DataFrame(cusp.state_policies())
    for policy in cusp.POLICIES:
        firsts = spells[spells["policy"] == policy].groupby("region")["start"].min().astype(str)
        assert firsts.to_dict() == tidy[policy].dropna().to_dict(), policy


def test_the_public_sets(public_data):
    jobs = [make_job(entry) for entry in read_study(ROOT / "inference" / "reopening.toml")[1]]
    shapes = {(len(job.window.places), len(job.window.policy_names)) for job in jobs}
    assert {(51, 1), (41, 8), (114, 19)} <= shapes
    assert len(br.load_set("counties of Delaware").regions) == 3
    assert br.load_set("az, Utah").name == "Arizona and Utah"
    assert br.load_set("Maricopa County, Arizona").regions[0].key == "county:04013"


def test_a_forecast_has_every_region_and_the_series_that_it_reports(joint, tmp_path, command):
    folder = br.save(joint, tmp_path, report=False)
    command("forecast", folder)
    rows = pd.read_csv(folder / "forecast-hubverse.csv")
    assert rows.groupby("target")["location"].nunique().to_dict() == {
        "wk inc case": 8,
        "wk inc death": 6,
    }
    assert "<b>Nord" not in (folder / "forecast.html").read_text()


@pytest.mark.slow
def test_a_plan_moves_the_policy_everywhere(joint):
    ahead = br.counterfactual(joint, share=0.5, until="2020-08-20").paths["cases"].sum("region")
    cap = float(ahead.sel(arm="factual").diff("date").max("date").median())
    plan = br.plan(joint, {"new_cases": cap}, until="2020-08-20", risk=0.3)
    assert "reopening in force, everywhere" in plan.limits[0]
    assert plan.trade_off["q50"].iloc[2] < plan.trade_off["q50"].iloc[-1]
