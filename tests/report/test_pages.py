"""The answer, the verdict's measures, ArviZ's page, and the sliders in a real browser."""

import dataclasses
import os
import shutil

import numpy as np
import pytest

import bayes_reopen as br
from bayes_reopen.answers.headline import fit_answer
from bayes_reopen.checks.before_after import by_days_moved
from bayes_reopen.checks.robustness import prior_shifts, robustness
from bayes_reopen.results.fit import Fit, draws_in
from scripts import verdict
from tests.report.test_report import Parsed

HOSTILE = "</script><img src=x onerror=alert(1)>"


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


@pytest.fixture
def browser():
    from selenium import webdriver

    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as found:
        yield found


@pytest.mark.slow
def test_a_slider_gives_the_number_that_counterfactual_does(seir, outbreak, browser, tmp_path):
    from selenium.webdriver import Keys

    counts = dataclasses.replace(outbreak.counts, region=HOSTILE)
    fit = br.fit(seir, counts, reopen=outbreak.reopen, draws=100)
    page = br.explore(fit, tmp_path)
    assert page.stat().st_size < 10e6
    metrics = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(page.as_uri())
    curve = "return document.getElementById('total').data.at(-1).y"
    before = browser.execute_script(curve)
    assert browser.find_element("id", "answer").text == br.counterfactual(fit).answer
    browser.find_element("id", "date").send_keys(Keys.RIGHT, Keys.RIGHT)
    browser.find_element("id", "size").send_keys(Keys.RIGHT, Keys.RIGHT)
    expected = br.counterfactual(fit, delay=14, share=0.5).answer
    assert browser.find_element("id", "answer").text == expected and HOSTILE in expected
    assert browser.execute_script(curve)[-1] > before[-1]
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert not browser.find_elements("css selector", "img") and not browser.get_log("browser")
