"""Tables as CSV, figures as PDF or SVG, and the level of their intervals."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reopen as br
from bayes_reopen._words import number
from bayes_reopen.modelling.about import About
from bayes_reopen.report.evaluation_pages import power_files, robustness_files
from bayes_reopen.report.page import report_page
from bayes_reopen.report.pages import counterfactual_files, forecast_files, placebo_files
from bayes_reopen.report.tables import _without_repeats, effect_table, headline_table
from bayes_reopen.studies import index
from bayes_reopen.studies.pooling import PooledGroup
from bayes_reopen.studies.studyfile import read_study
from tests.conftest import SEIR
from tests.report.test_report import Parsed

NINETY = re.compile(r"90%|eti90|^9?5%$")  # in a sentence, or as a column's heading


@pytest.fixture(scope="module")
def folder(panel_fit, tmp_path_factory):
    return br.save(panel_fit, tmp_path_factory.mktemp("export"), figures="svg")


def test_every_table_and_figure_of_a_report_is_a_file_that_it_links_to(folder):
    page = Parsed((folder / "report.html").read_text())
    tables = list(folder.glob("tables/*.csv"))
    figures = list(folder.glob("figures/*.svg"))
    assert len(tables) == page.tags.count("table") >= 4
    assert len(figures) == page.tags.count("img") >= 10
    assert {folder / link for link in page.links} >= {*tables, *figures}
    for figure in figures:
        drawing = ElementTree.parse(figure).getroot()
        assert drawing.findall(".//{*}path")


def test_a_table_by_region_has_the_treated_regions_at_full_precision(folder, panel_fit):
    table = pd.read_csv(folder / "tables" / "report-effects-by-region.csv")
    assert list(table) == ["Region", "Estimate", "Median", "2.5%", "97.5%"]
    ratios = table[table["Estimate"] == "Incidence ratio"].set_index("Region")
    assert list(ratios.index) == ["Region 0", "Region 2", "Region 4", "Region 6"]
    saved = panel_fit.summary["regions"]["Region 2"]["incidence_ratio[masks]"]
    expected = [saved[key] for key in ("q50", "q2.5", "q97.5")]
    assert ratios.loc["Region 2"].iloc[1:].tolist() == pytest.approx(expected, rel=1e-5)
    weeks = pd.read_csv(folder / "tables" / "report-event-study.csv")["From week"]
    assert weeks.min() < 0 < weeks.max()


def test_the_forest_has_treated_regions_only_and_each_regions_band_is_drawn(panel_fit):
    forest = br.plot(panel_fit, "effects-by-region").axes[0]
    names = {label.get_text() for label in forest.get_yticklabels()}
    assert names == {"Region 0", "Region 2", "Region 4", "Region 6"}
    assert [len(ax.collections) for ax in br.plot(panel_fit).axes] == [1] * 8


def test_a_command_writes_pdf_and_a_new_fit_removes_only_our_figures(seir_fit, command, tmp_path):
    br.save(seir_fit, tmp_path, report=False)
    assert command("report", tmp_path, "--model", SEIR, "--figures", "pdf")[0] == 0
    answer = (tmp_path / "figures" / "report-answer.pdf").read_bytes()
    assert answer.startswith(b"%PDF") and b"/Subtype /Image" not in answer
    assert b"/Type3" not in answer  # fonts that journals refuse

    mine = tmp_path / "figures" / "mine.pdf"
    mine.write_text("mine")
    br.save(seir_fit, tmp_path, report=False)
    assert list((tmp_path / "figures").iterdir()) == [mine]


def test_the_error_of_new_cases_is_told_from_that_of_their_total(qsir_fit):
    text = report_page(qsir_fit).blocks[1].text
    stated = re.search(r"(\d+)% for new cases, and ([\d.]+)% for their running total", text)
    predicted = qsir_fit.inference_data["posterior_predictive"]["cases"].median(["chain", "draw"])
    reported = qsir_fit.inference_data["observed_data"]["cases"]
    daily_error = 100 * float(abs(predicted / reported - 1).mean())
    assert float(stated[1]) == pytest.approx(daily_error, abs=1)
    assert float(stated[2]) == pytest.approx(qsir_fit.summary["fit_error"]["mape_pct"], abs=0.05)


def test_a_negative_number_averted_is_given_as_extra_events(panel_fit):
    rows = {"cases_averted": [-9, -5, 2], "deaths_averted": [-1, 3, 4], "r0": [-3, -2, -1]}
    estimates = pd.DataFrame(rows, ["q05", "q50", "q95"], dtype=float).T
    table = effect_table(estimates, About(), 0.9, truth={"cases_averted": -6})
    assert table.loc["Extra cases"].tolist() == [5, -2, 9, 6]
    assert table.loc["Deaths averted"].tolist()[:3] == [3, -1, 4]
    assert table["Median"].iloc[2] == -2

    medians = headline_table(panel_fit)["Median"]
    assert medians["Extra cases (without the policy)"] > 0 < medians["Cases prevented: masks"]


def test_an_effect_under_two_names_is_printed_once():
    rows = {
        "cases_prevented[masks]": [-2, 5, 9],
        "cases_averted": [-9, -5, 2],
        "deaths_averted": [-1, 3, 4],
        "peak_hospitalized": [6, 7, 8],
        "peak_hospitalized_counterfactual": [6, 7, 8],
    }
    kept = _without_repeats(pd.DataFrame(rows, dtype=float).T)
    assert set(rows) - set(kept) == {"cases_averted"}


def at_ninety(html):
    """Return the texts that speak of 90% intervals, other than the verdict's predictive check."""
    texts = Parsed(html.decode()).text
    return [text for text in texts if NINETY.search(text) and "90% predictive" not in text]


@pytest.mark.slow
def test_another_level_reaches_every_page_of_a_panel(panel_fit, trial, folder):
    regions = br.load_set(data=trial.counts)
    power = br.power(regions, trial.policies, ratios=[0.5], simulations=5, interval=0.95)
    files = {
        "report.html": (folder / "report.html").read_bytes(),
        "diagnostics.html": br.diagnose(panel_fit, folder).read_bytes(),
        **counterfactual_files(br.counterfactual(panel_fit), "none"),
        **forecast_files(br.forecast(panel_fit), None),
        **placebo_files(br.placebo(panel_fit, 2)),
        **robustness_files(br.robustness(panel_fit)),
        **power_files(power),
    }
    pages = {name: page for name, page in files.items() if name.endswith(".html")}
    assert {name: at_ninety(page) for name, page in pages.items()} == {name: [] for name in pages}
    assert all(re.search(b"95% interval|eti95", page) for page in pages.values())
    n_detected = round(5 * power.table["power"][0.5])
    wilson = stats.binomtest(n_detected, 5).proportion_ci(0.95, "wilson")
    assert power.table["low"][0.5] == pytest.approx(wilson.low)


def test_another_level_reaches_one_regions_report_bands_and_indices(seir_fit):
    wider = br.with_interval(seir_fit, 0.95)
    assert at_ninety(report_page(wider).render().encode()) == []

    result = br.counterfactual(wider, paths=200)
    band = br.plot(result, panel="Total cases").axes[0].collections[0].get_paths()[0]
    totals = result.paths["cases"].sel(arm="factual").isel(date=-1)
    assert band.vertices[:, 1].max() == pytest.approx(np.quantile(totals, 0.975))

    widths = []
    for fit in (seir_fit, wider):
        total = br.sensitivity(fit, samples=64)["total"].isel(parameter=0)
        widths.append(float(total.sel(bound="high") - total.sel(bound="low")))
    assert widths[1] / widths[0] == pytest.approx(1.960 / 1.645, rel=1e-3)


def test_a_studys_index_has_the_quoted_estimate_its_level_and_its_tables(seir_fit, tmp_path):
    fit = br.with_interval(seir_fit, 0.95)
    pooled = br.pool({"North": fit, "South": fit, "West": fit})
    study = tmp_path / "study.toml"
    study.write_text('format_version = 1\n[[fit]]\nmodel = "qsir"\nregions = ["Utah"]\n')
    (entry,) = read_study(study)[1]
    record = fit.summary | {"report": False, "scenarios": {}, "scenario_errors": []}
    files = index.files("A study", [(entry, record)], [PooledGroup(entry.group, pooled, ())])

    page = Parsed(files["index.html"].decode())
    assert at_ninety(files["index.html"]) == []
    assert page.links == ["estimates.csv", "pooled.csv"]
    assert number(fit.estimates.loc["attributable_pct", "q2.5"]) in page.text
    assert all(b"q2.5,q97.5" in files[name] for name in page.links)
    low = float(pooled.posterior["mean"].quantile(0.025))
    assert f"95% interval {number(low)} to" in pooled.answer
