"""The answer, the verdict's measures, and ArviZ's page."""

import dataclasses

import numpy as np
import pytest

import bayes_reopen as br
from bayes_reopen.answers.headline import fit_answer
from bayes_reopen.answers.methods import methods_paragraph
from bayes_reopen.answers.phrases import signed
from bayes_reopen.checks.before_after import by_days_moved
from bayes_reopen.checks.robustness import prior_shifts, robustness
from bayes_reopen.results.fit import Fit, draws_in
from scripts import verdict
from tests.conftest import ROOT
from tests.report.test_report import Parsed


def test_the_answer_leads_with_the_estimate_to_quote(qsir_fit):
    draws, summary = draws_in(qsir_fit), qsir_fit.summary

    def answer(low, middle, high, **changes):
        estimates = summary["estimates"] | {
            "attributable_pct": {"q05": low, "q50": middle, "q95": high}
        }
        window = dataclasses.replace(draws.window, **changes)
        return fit_answer(draws.model, window, estimates, summary["derived"])

    assert "had 40% fewer cases (90% interval 20% to 55% fewer) by 14 July 2020. This allows" in (
        answer(20, 40, 55)
    )
    # From 0.8 of the cases without it to 1.6: an effect that halved them would just be detected.
    assert answer(-60, 20, 60).startswith(
        "No effect of reopening on 15 May 2020 was detected in Simulated region. These data could "
        "only detect an effect of 50% of all cases or more."
    )
    long = answer(-60, 20, 60, region="Saint Helena, Ascension and Tristan da Cunha")
    assert "as in the paper" in long and long.endswith("COVID-19 was assumed.")


def test_a_real_step_passes_the_verdict_and_a_wave_does_not():
    step, wave = (verdict.seir(0, size) for size in (0, 1))
    passed = [item["passed"] for item in step.summary["verdict"].values()]
    assert passed[1:] == [True] * 3  # the first needs four chains
    assert wave.summary["verdict"]["follows_data"]["passed"] is False
    assert robustness(step, by_days_moved, 21).by_date > robustness(step, by_days_moved, 1).by_date


def test_a_priors_shift_is_that_of_a_conjugate_normal(seir_fit):
    """With a prior of sd 2 and a likelihood of sd 2, the mean moves by half of the prior's."""
    tree, rng = seir_fit.inference_data, np.random.default_rng(0)
    for group, sd in (("prior", 2), ("posterior", 2**0.5)):
        like = tree[group]["early_excess"]
        tree[group]["early_excess"] = like.copy(data=sd * rng.standard_normal(like.shape))
    tree["posterior"]["r0"] = 10 * tree["posterior"]["early_excess"]
    found = prior_shifts(Fit(tree, None), "r0")
    assert found["early_excess"] == pytest.approx(10, rel=0.15)
    assert found.drop("early_excess").max() < 1.5


def test_arviz_draws_every_diagnostic(seir_fit, tmp_path):
    import matplotlib.pyplot as plt

    page = Parsed(br.diagnose(seir_fit, tmp_path).read_text())
    assert len(page.addresses) == 8 and {"LOO-PIT", "Pairs", "r_hat"} <= set(page.text)
    assert not plt.get_fignums()
    (tmp_path / "diagnostics.html").write_text("mine")
    with pytest.raises(br.InputError, match="not written by bayes-reopen"):
        br.diagnose(seir_fit, tmp_path)


def test_arviz_draws_every_diagnostic_of_a_panel_with_two_series(panel_fit, tmp_path):
    page = Parsed(br.diagnose(panel_fit, tmp_path).read_text())
    assert {"LOO-PIT: cases", "LOO-PIT: deaths", "Prior sensitivity"} <= set(page.text)
    assert len(page.addresses) == 4


def test_a_change_that_rounds_to_zero_keeps_its_sign():
    change = signed({"q05": -3.03, "q50": -0.43, "q95": 5.7}, 0, "%")
    assert change == "−0.4% (90% interval −3.0% to +5.7%)"


def test_the_methods_name_only_the_series_that_were_reported():
    fit = br.open_fit(ROOT / "tests" / "fixtures" / "format-1" / "sirsdl")
    assert "hospitalized" in [observed.series for observed in draws_in(fit).model.observed]
    assert methods_paragraph(fit).startswith("We analysed reports of cases and deaths (")
