"""The pages of one region and of a panel in Chromium: sliders, links, a phone and paper."""

import dataclasses
import os
import shlex
import shutil
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import bayes_reopen as br
from bayes_reopen._api.folder import write_results
from bayes_reopen._words import people
from bayes_reopen.answers.sliders import NO_CHANGE
from bayes_reopen.report.pages import counterfactual_files, forecast_files
from tests.conftest import SEIR

pytestmark = pytest.mark.slow

HOSTILE = "</script><img src=x onerror=alert(1)>"
PHONE = 360  # pixels
PAPER = 718  # A4 with margins of a centimetre
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# Each element that reaches past the right edge, or that has to be scrolled.
OFF_SCREEN = """
return [...document.querySelectorAll("td, th, img, p, li, a, input, .main-svg, .scroll")]
  .filter(e => e.getBoundingClientRect().right > arguments[0] + 1
    || (e.matches(".scroll") && e.scrollWidth > e.clientWidth + 1))
  .map(e => e.outerHTML.slice(0, 80))
"""
N_HIDDEN_CELLS = """
return [...document.querySelectorAll("td:not(:empty)")].filter(e => !e.checkVisibility()).length
"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as whom Chromium does not otherwise start
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def region_fit(seir, outbreak):
    """A hostile name, and testing that doubles on reopening, of which the fit warns."""
    table = outbreak.counts.table
    tests = np.where(table.index > str(outbreak.reopen), 40_000.0, 20_000.0).cumsum()
    counts = dataclasses.replace(
        outbreak.counts, region=HOSTILE, reported=table.assign(tests=tests)
    )
    return br.fit(seir, counts, reopen=outbreak.reopen)


@pytest.fixture(scope="module", params=["region_fit", "panel_fit"])
def fit(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Return a function that gives a fit's folder with its pages, which are written once."""
    written = {}

    def folder_of(fit):
        if fit not in written:
            folder = br.save(fit, tmp_path_factory.mktemp("a fit #"))
            br.explore(fit, folder)
            br.diagnose(fit, folder)
            write_results(folder, counterfactual_files(br.counterfactual(fit), "none", "svg"))
            write_results(folder, forecast_files(br.forecast(fit), None))
            written[fit] = folder
        return written[fit]

    return folder_of


def show(browser, page, width=1000, media="screen"):
    metrics = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    browser.get(page.as_uri())


def unfold(browser):
    browser.execute_script("document.querySelectorAll('details').forEach(e => e.open = true)")


def text_of(browser, element):
    return browser.find_element("id", element).text


def last_totals(browser):
    """Return the ends of the fitted median and of the scenario's."""
    script = "return [2, 5].map(i => document.getElementById('total').data[i].y.at(-1))"
    return browser.execute_script(script)


@pytest.mark.parametrize(("slider", "key"), [("date", Keys.RIGHT), ("size", Keys.LEFT)])
def test_explore_opens_at_what_happened_and_each_slider_moves_the_answer(
    browser, fit, folders, slider, key, command, tmp_path
):
    show(browser, folders(fit) / "explore.html")
    assert NO_CHANGE in text_of(browser, "answer")
    assert [text_of(browser, "date-shown"), text_of(browser, "size-shown")] == ["as it was", "100%"]
    assert not text_of(browser, "date-idle") and not text_of(browser, "size-idle")
    fitted, scenario = last_totals(browser)
    assert scenario == fitted

    browser.find_element("id", slider).send_keys(key)
    assert last_totals(browser)[0] == fitted != last_totals(browser)[1]
    assert not browser.find_elements("css selector", "img") and not browser.get_log("browser")

    # The command under the charts prints the same answer.
    shutil.copy(folders(fit) / "posterior.nc", tmp_path)
    _, *arguments = shlex.split(text_of(browser, "command"))
    arguments[arguments.index("DIR")] = tmp_path
    if fit.summary["model"] != "joint":
        arguments += ["--model", SEIR]
    _, output, errors = command(*arguments)
    assert text_of(browser, "answer") in output.splitlines(), errors


def test_explore_has_the_counterfactuals_answer_and_the_reports_number(browser, fit, folders):
    show(browser, folders(fit) / "explore.html")
    browser.find_element("id", "size").send_keys(Keys.HOME)
    answer = text_of(browser, "answer")
    assert answer == br.counterfactual(fit).answer
    averted = fit.estimates.loc["cases_averted", "q50"]
    assert f"about {people(abs(averted))} {'fewer' if averted > 0 else 'more'}" in answer
    assert text_of(browser, "date-idle") == "The date makes no difference at this size."


@pytest.mark.parametrize("page", ["report", "explore", "counterfactual-none"])
def test_each_page_has_the_fits_warnings_and_a_name_stays_text(browser, region_fit, folders, page):
    show(browser, folders(region_fit) / f"{page}.html")
    notes = [note.text for note in browser.find_elements("css selector", ".note")]
    assert any("times as many tests" in note for note in notes)
    assert browser.find_element("tag name", "h1").text.startswith(HOSTILE)


def test_a_region_has_one_number_in_explore_and_in_the_report(browser, panel_fit, folders):
    show(browser, folders(panel_fit) / "report.html")
    unfold(browser)
    table = browser.find_element("xpath", "//details[summary='The effect in each region']//table")
    rows = table.find_elements("css selector", "tbody th")
    assert [row.text for row in rows] == ["Region 0", "Region 2", "Region 4", "Region 6"]
    change = table.find_element("xpath", ".//tr[th='Region 2']/td[@data-label='Change in cases']")
    prevented = change.text.split()[0].removeprefix("−")

    show(browser, folders(panel_fit) / "explore.html")
    places = Select(browser.find_element("id", "place"))
    places.select_by_visible_text("Region 2")
    browser.find_element("id", "size").send_keys(Keys.HOME)
    assert f"about {prevented} more" in text_of(browser, "answer")
    browser.find_element("id", "place").send_keys(Keys.DOWN)  # to a region with no policy
    assert text_of(browser, "size-idle") == "The size makes no difference here."


def test_every_link_resolves_and_every_file_is_reached_from_every_page(browser, fit, folders):
    folder = folders(fit)
    links = {}
    for page in folder.glob("*.html"):
        show(browser, page)
        addresses = browser.execute_script("return [...document.links].map(link => link.href)")
        links[page] = {Path(url2pathname(urlparse(address).path)) for address in addresses}
    files = {path for path in folder.rglob("[!.]*") if path.is_file()}
    assert len(links) == 6
    for page, targets in links.items():
        assert targets <= files, page.name
        in_two_clicks = targets.union(*(links.get(target, ()) for target in targets))
        assert in_two_clicks == files, page.name


@pytest.mark.parametrize(("width", "media"), [(PHONE, "screen"), (PAPER, "print")])
def test_every_page_fits_a_phone_and_paper(browser, fit, folders, width, media):
    for page in folders(fit).glob("*.html"):
        show(browser, page, width, media)
        if media == "screen":  # paper must unfold by itself
            unfold(browser)
        assert browser.execute_script(N_HIDDEN_CELLS) == 0, page.name
        assert browser.execute_script(OFF_SCREEN, width) == [], page.name


def test_a_phone_gets_figures_that_were_drawn_for_it(browser, fit, folders):
    shapes = "return [...document.querySelectorAll('section img')].map(e => e.height / e.width)"
    show(browser, folders(fit) / "report.html")
    wide = browser.execute_script(shapes)
    show(browser, folders(fit) / "report.html", PHONE)
    assert len(wide) == 2 and max(wide) < 1 < min(browser.execute_script(shapes))
