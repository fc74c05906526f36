"""Paths for either baseline, additive changes, and answers that rest on a prior."""

import numpy as np
import pytest

import bayes_reopen as br


def averted(fit, **scenario):
    return br.counterfactual(fit, **scenario).estimates.loc["cases_averted_pct"]


@pytest.mark.parametrize(
    ("baseline", "estimate"), [("held", "cases_averted_pct"), ("trend", "attributable_pct")]
)
def test_each_baseline_gives_the_paths_of_the_fits_estimate(qsir_fit, baseline, estimate):
    result = br.counterfactual(qsir_fit, baseline=baseline)
    factual, closed = result.paths["cases"].isel(date=-1).to_numpy()
    from_paths = np.quantile(100 * (1 - closed / factual), [0.05, 0.5, 0.95])
    np.testing.assert_allclose(from_paths, qsir_fit.estimates.loc[estimate, ["q05", "q50", "q95"]])
    assert result.baseline == baseline
    assert f"(the {baseline} baseline)" in result.answer


@pytest.mark.parametrize("nothing", [{"delay": 0}, {"share": 1}])
def test_changing_nothing_gives_exactly_zero_under_the_trend_baseline(qsir_fit, nothing):
    assert not averted(qsir_fit, baseline="trend", **nothing).any()


def test_the_trend_baseline_adds_more_doubt_the_more_is_undone(qsir_fit):
    def width(**scenario):
        estimate = averted(qsir_fit, **scenario)
        return estimate["q95"] - estimate["q05"]

    assert width(share=0.5) < width(share=0.5, baseline="trend") < width(baseline="trend")
    never = averted(qsir_fit, delay=500, baseline="trend")
    np.testing.assert_allclose(never, averted(qsir_fit, baseline="trend"))
    assert averted(qsir_fit, delay=-7, baseline="trend")["q50"] < 0


def test_a_shift_adds_to_a_rate_and_changes_growth_by_as_much(qsir_fit):
    paths = br.counterfactual(qsir_fit, shift=0.02, start="2020-06-01", engine="ode").paths
    added = paths["quarantine_strength"].diff("arm").squeeze()
    np.testing.assert_allclose(added.sel(date=slice("2020-06-02", None)), 0.02)
    assert not added.sel(date=slice(None, "2020-06-01")).any()
    # Over ten days, the first of them a ramp, I falls by exp(−0.02 · 9.5) against the fit.
    factual, shifted = paths["infectious"].sel(date="2020-06-11")
    np.testing.assert_allclose(shifted / factual, np.exp(-0.19), rtol=2e-3)


def test_a_shift_stops_at_zero(qsir_fit):
    change = br.Shift("quarantine_strength", "2020-07-10", -5)
    strength = br.counterfactual(qsir_fit, changes=[change]).paths["quarantine_strength"]
    assert not strength.sel(arm="counterfactual", date=slice("2020-07-11", None)).any()


def test_scaling_q_rests_on_the_prior_for_beta_and_shifting_it_does_not(qsir_fit):
    scaled = br.counterfactual(qsir_fit, scale=1.1, start="2020-06-01").answer
    assert "rests on the prior for contact_rate" in scaled and "shift" in scaled
    assert "Warning" not in br.counterfactual(qsir_fit, shift=0.04, start="2020-06-01").answer
    assert "Warning" not in br.counterfactual(qsir_fit).answer
    assert not any("Warning" in note for note in qsir_fit.summary["notes"])


def test_the_command_line_takes_a_shift_and_a_baseline(qsir_fit, command, tmp_path):
    br.save(qsir_fit, tmp_path, report=False)
    status, output, _ = command("counterfactual", tmp_path, "--shift", "-0.01", "--paths", 50)
    assert status == 0 and "quarantine strength lowered by 0.01 from 15 May 2020" in output
    status, output, _ = command("counterfactual", tmp_path, "--baseline", "trend", "--paths", 50)
    assert status == 0 and (tmp_path / "counterfactual-no-reopening-trend-baseline.html").exists()


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"baseline": "flat"}, "Choose from held, trend"),
        ({"baseline": "trend", "scale": 2}, "applies only to"),
        ({"baseline": "trend", "until": "2020-09-01"}, "ends with the data"),
        ({"shift": float("nan")}, "Give a finite number"),
        ({"paper_convention": True}, "has no .*convention"),
    ],
)
def test_bad_baselines_and_shifts(qsir_fit, scenario, message):
    with pytest.raises(br.InputError, match=message):
        br.counterfactual(qsir_fit, **scenario)
