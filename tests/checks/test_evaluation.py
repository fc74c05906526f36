"""Net effects, adjustments, robustness and power, on panels whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._intervals import Interval
from bayes_reopen.answers.evaluation import robustness_answer
from bayes_reopen.checks.comparators import (
    NotApplicableError,
    difference_in_differences,
    synthetic_control,
)
from bayes_reopen.checks.event_study import event_time
from bayes_reopen.checks.panel_placebos import permuted
from bayes_reopen.checks.panel_weeks import PanelWeeks, groups_as_reported
from bayes_reopen.checks.power import detection_rates
from bayes_reopen.joint.planting import lasting_change, planted
from bayes_reopen.joint.refits import Estimator
from scripts.trial_panels import Design, simulated_trial
from tests.joint.panels import joint_data

RATIO = "incidence_ratio[masks]"


@pytest.fixture(scope="module")
def trial():
    return simulated_trial(0, Design(n_regions=12))


@pytest.fixture(scope="module")
def fit(trial):
    return br.fit(
        "joint", br.load_set(data=trial.counts), policies=trial.policies, method="laplace"
    )


def test_the_answer_leads_with_the_net_effect_and_its_direction(fit, trial):
    ratio = fit.estimates.loc[RATIO]
    assert ratio["q50"] == pytest.approx(trial.ratio, rel=0.25)
    assert ratio["q95"] < 1
    assert f"cases were {1 - ratio['q50']:.0%} lower than without it" in fit.answer
    assert "The policy prevented about" in fit.answer
    assert fit.answer.index("incidence ratio") < fit.answer.index("reproduction number")
    prevented = fit.estimates.loc[["cases_prevented[masks]", "cases_averted"], "q50"]
    assert prevented.iloc[0] == pytest.approx(-prevented.iloc[1], rel=0.01)


def test_another_interval_is_the_draws_own_everywhere(fit, tmp_path):
    wide = br.with_interval(fit, 0.95)
    expected = fit.posterior[RATIO].quantile([0.025, 0.975])
    np.testing.assert_allclose(wide.estimates.loc[RATIO, ["q2.5", "q97.5"]], expected)
    assert fit.interval == 0.9
    assert "95% interval" in br.counterfactual(wide, delay=7, paths=40).answer
    assert "q97.5" in br.forecast(wide).table
    page = (br.save(wide, tmp_path) / "report.html").read_text()
    assert "95% interval" in page
    assert "90% interval" not in page
    assert "We report medians with central 95% credible intervals" in page
    assert br.open_fit(tmp_path).interval == 0.95
    by_region = pd.read_csv(tmp_path / "tables" / "report-effects-by-region.csv")
    assert {"2.5%", "97.5%"} <= set(by_region)
    with pytest.raises(br.InputError, match="Give a probability"):
        br.with_interval(fit, 95)


def test_a_fit_at_a_level_is_the_same_as_one_restated(seir, seir_fit, outbreak):
    direct = br.fit(seir, outbreak.counts, reopen=outbreak.reopen, interval=0.8)
    restated = br.with_interval(seir_fit, 0.8)
    assert direct.answer == restated.answer
    assert "80% interval" in direct.answer
    pd.testing.assert_frame_equal(direct.estimates, restated.estimates)


def test_robustness_has_every_kind_of_analysis(fit, trial, command, tmp_path):
    br.save(fit, tmp_path, report=False)
    status, printed, _ = command("robustness", tmp_path, "--figures", "svg")
    assert status == 0
    table = pd.read_csv(tmp_path / "robustness.csv").set_index("label")
    assert table["not_run"].isna().all()
    assert (table["kind"] == "left out").sum() == 12
    assert {"Without feedback", "Priors twice as wide", "Synthetic control"} <= set(table.index)
    assert table.loc["As fitted", "q50"] == pytest.approx(fit.estimates.loc[RATIO, "q50"], abs=0.02)
    assert (table.loc[table["kind"] == "left out", "q50"] < 1).all()
    assert "Difference-in-differences gives" in printed
    assert "<svg" in (tmp_path / "figures" / "robustness-analyses.svg").read_text()


def test_robustness_refuses_one_region_and_an_unknown_policy(fit, seir_fit):
    with pytest.raises(br.InputError, match="needs a fit of the joint model"):
        br.robustness(seir_fit)
    with pytest.raises(br.InputError, match="Choose from masks"):
        br.robustness(fit, policy="curfew")


def test_a_disagreement_is_said_in_words():
    rows = [
        ("main", "As fitted", 0.8, 0.95, 1.1, ""),
        ("specification", "Without feedback", 0.5, 0.6, 0.7, ""),
        ("estimator", "Difference-in-differences", 0.85, 0.9, 0.95, ""),
        ("estimator", "Synthetic control", 0.5, 0.6, 0.7, ""),
    ]
    table = pd.DataFrame(rows, columns=["kind", "label", "q05", "q50", "q95", "not_run"])
    answer = robustness_answer(table, 0.9)
    assert "leaves that interval for “Without feedback”" in answer
    assert "It detects an effect that the model does not" in answer
    assert "0.60 (90% interval 0.50 to 0.70), which disagrees" in answer


def parallel_weeks(ratio):
    """Six regions share one wave at different levels, and two of them have a step in week 10."""
    weekly = np.outer(2 + np.sin(np.arange(20) / 3), [300, 400, 100, 250, 500, 900.0])
    treated = np.zeros(weekly.shape)
    treated[10:, :2] = 1
    dates = pd.date_range("2021-01-02", periods=20, freq="7D")
    ones = np.ones(6)
    return PanelWeeks(dates, weekly * ratio**treated, treated, ones, ones, np.arange(6))


@pytest.mark.filterwarnings("ignore:Perfect separation")
@pytest.mark.parametrize("estimator", [difference_in_differences, synthetic_control])
def test_the_comparators_are_exact_when_their_assumptions_hold(estimator):
    assert estimator(parallel_weeks(0.7), 0.9).median == pytest.approx(0.7, abs=1e-3)
    all_at_once = parallel_weeks(0.7)
    all_at_once.treated[10:] = 1
    with pytest.raises(NotApplicableError):
        estimator(all_at_once, 0.9)


def test_a_confounding_covariate_biases_the_estimate_unless_it_is_given():
    trial = simulated_trial(0, Design(effect=0.0, confounding=0.02))

    def effect(**options):
        data = joint_data(trial.counts, policies=trial.policies, **options)
        return Interval(*np.quantile(Estimator(data).growth_effect(), [0.05, 0.5, 0.95]))

    assert effect().excludes_zero
    assert not effect(covariate="temperature").excludes_zero
    with pytest.raises(br.InputError, match="temperature"):
        effect(covariate="temprature")


def test_clusters_are_permuted_whole_and_saved(trial, tmp_path):
    number = trial.counts["region"].str.split().str[-1].astype(int)
    counts = trial.counts.assign(zone="Zone " + (number // 2).astype(str))
    first = counts["date"].min()
    policies = pd.DataFrame(
        {
            "region": f"Region {k}",
            "policy": "masks",
            "start": first + pd.Timedelta(40 + k // 2, "D"),
        }
        for k in range(12)
    )
    window = joint_data(counts, policies=policies, cluster="zone").window
    starts = {spell.region: spell.start for spell in permuted(window, np.random.default_rng(0))}
    assert starts != {spell.region: spell.start for spell in window.policies}
    assert all(starts[one] == starts[other] for one, other in window.clusters.values())

    options = {"policies": policies, "cluster": "zone", "covariate": "temperature"}
    fit = br.fit("joint", br.load_set(data=counts), method="laplace", **options)
    assert any("that part of its effect is hidden" in note for note in fit.summary["notes"])
    opened = br.open_fit(br.save(fit, tmp_path, report=False))
    pd.testing.assert_frame_equal(
        br.counterfactual(opened, paths=40).estimates, br.counterfactual(fit, paths=40).estimates
    )


def test_a_policy_that_recurs_is_aligned_on_each_start(trial):
    first = trial.counts["date"].min()
    starts = [first + pd.Timedelta(days=day) for day in (30, 80)]
    policies = pd.DataFrame({"region": "Region 0", "policy": "holiday", "start": starts})
    policies["end"] = policies["start"] + pd.Timedelta(days=14)
    window = joint_data(trial.counts, policies=policies).window
    since = event_time(window, "holiday").since[:, 0]
    assert [since[window.day(start.date()) + 4] for start in starts] == [3, 3]


def test_the_groups_are_the_reports_per_person(trial):
    groups = groups_as_reported(joint_data(trial.counts, policies=trial.policies))
    controls = trial.counts[~trial.counts["region"].isin(trial.policies["region"])]
    daily = controls.groupby("date")[["new_cases", "population"]].sum()
    last_week = daily[: groups.table.index[-1]].tail(7)
    expected = 1e5 * (last_week["new_cases"] / last_week["population"]).sum()
    assert groups.table["Never had it"].iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize("ratio", [0.6, 1.5])
def test_planting_gives_the_ratio_that_was_asked_for(trial, ratio):
    data = joint_data(trial.counts, policies=trial.policies)
    window = planted(data, lasting_change(data, ratio), np.random.default_rng(0))

    def in_force(totals):
        return sum(
            totals[k.region].iloc[-1] - totals[k.region][str(k.start)] for k in window.policies
        )

    found = in_force(window.by_group["cases"]) / in_force(data.window.by_group["cases"])
    assert found == pytest.approx(ratio, rel=0.02)


def test_an_interval_on_the_wrong_side_is_no_detection():
    rows = [
        (0.8, True, 0.7, 0.8, 0.9),
        (0.8, True, 1.1, 1.2, 1.3),
        *[(0.8, False, *[np.nan] * 3)] * 2,
    ]
    trials = pd.DataFrame(rows, columns=["planted", "converged", "low", "median", "high"])
    assert detection_rates(trials).loc[0.8, ["power", "not_converged"]].tolist() == [0.25, 2]


def test_power_rises_with_the_effect_and_takes_future_dates(command, tmp_path):
    trial = simulated_trial(1, Design(effect=0.0, n_regions=12))
    trial.counts.to_csv(tmp_path / "counts.csv", index=False)
    future = trial.policies.assign(start=trial.policies["start"] + pd.Timedelta(weeks=30))
    future.to_csv(tmp_path / "intended.csv", index=False)
    files = ("--data", tmp_path / "counts.csv", "--policies", tmp_path / "intended.csv")
    sizes = ("--ratio", 1, "--ratio", 0.4, "--simulations", 5)
    status, printed, _ = command("power", *files, *sizes, "--out", tmp_path / "power")
    assert status == 0
    assert "they were moved back by" in printed
    power = pd.read_csv(tmp_path / "power" / "power.csv", index_col="incidence_ratio")["power"]
    assert power[1.0] <= 0.4
    assert power[0.4] == 1
    with pytest.raises(br.InputError, match="no dates to test"):
        br.power(br.load_set(data=trial.counts))
