"""A figure shows the table's numbers and all of the data, and calls a projection one."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.report.page import report_page
from bayes_reopen.report.tables import headline_table
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def rough_fit(outbreak):
    """Few deaths, a spike of cases, hospital reports, and a total that is revised after the fit."""
    rng = np.random.default_rng(0)
    new_cases = outbreak.counts.table["cases"].diff().fillna(800)
    new_cases.iloc[[92, 105]] *= [2.5, -1]
    table = pd.DataFrame({"cases": new_cases.cumsum().round()})
    table["deaths"] = rng.poisson(0.002 * new_cases.abs()).cumsum().astype(float)
    table["hospitalized"] = rng.poisson(0.3 * new_cases.abs().rolling(9, 1).mean()).astype(float)
    counts = dataclasses.replace(outbreak.counts, reported=table)
    return br.fit("qsir", counts, reopen=outbreak.reopen, end="2020-07-05", draws=100)


def curves(ax):
    return [line for line in ax.get_lines() if line.get_transform() is ax.transData]


def figures_of(fit):
    result = br.counterfactual(fit, until="2020-07-14", paths=100)
    page = report_page(fit)
    in_report = [block.figure for block in (*page.blocks, *page.more) if block.figure]
    return [br.plot(result), br.plot(br.scenarios(fit, paths=100)["reopening"]), *in_report]


def test_no_total_falls_and_no_report_lies_outside_its_axes(rough_fit):
    totals = 0
    reports = 0
    for ax in (ax for figure in figures_of(rough_fit) for ax in figure.axes):
        bottom, top = ax.get_ylim()
        for line in curves(ax):
            values = pd.Series(np.asarray(line.get_ydata(), float)).dropna()
            if line.get_label().startswith("Reported"):
                reports += 1
                assert values.between(bottom, top).all(), ax.get_title("left")
            elif ax.get_title("left").startswith(("Total", "Cases")):
                totals += 1
                assert values.is_monotonic_increasing, ax.get_title("left")
    assert totals >= 10 and reports >= 10


def test_the_figure_shows_the_tables_numbers_and_every_series_reports(rough_fit):
    result = br.counterfactual(rough_fit, paths=200)
    axes = {ax.get_title("left"): ax for ax in br.plot(result).axes}
    table = result.table.set_index(["series", "arm"]).sort_index()
    for title, series in (("Total cases", "cases"), ("Total deaths", "deaths")):
        for line, arm in zip(curves(axes[title]), ("factual", "counterfactual"), strict=False):
            np.testing.assert_allclose(line.get_ydata(), table.loc[(series, arm), "q50"][1:])
    last = result.paths["cases"].sel(arm="counterfactual").isel(date=-1).median()
    assert curves(axes["Total cases"])[1].get_ydata()[-1] == pytest.approx(last)
    assert all(curves(ax)[-1].get_label() == "Reported" for ax in axes.values())
    assert "In hospital" in axes


def test_each_effect_is_labelled_with_its_scenario_and_baseline(qsir_fit):
    assert list(headline_table(qsir_fit).index[:2]) == [
        "Cases attributable to reopening, % (trend baseline)",
        "Cases averted, % (no reopening, held baseline)",
    ]


@pytest.mark.slow
def test_a_projection_is_called_one():
    fit = br.open_fit(ROOT / "tests" / "fixtures" / "format-1" / "new-york")
    result = br.counterfactual(fit, paths=20)
    assert "would be projected to have" in result.answer
    assert curves(br.plot(result).axes[0])[0].get_label() == "Fitted, then projected with no change"


def test_a_panels_deaths_are_drawn_only_from_their_first_fitted_report():
    fit = br.open_fit(ROOT / "tests" / "fixtures" / "format-2" / "joint")
    *_, deaths = br.plot(br.counterfactual(fit, paths=20)).axes
    lines = {line.get_label(): pd.Series(*line.get_data()[::-1]) for line in deaths.lines}
    fitted = lines["As fitted"]
    assert lines["Reported"].index[0] == pd.Timestamp("2020-03-27")
    assert fitted.index[0] == pd.Timestamp("2020-04-24")  # the fit leaves out the first four weeks
    assert fitted.iloc[7] > fitted.iloc[0]
