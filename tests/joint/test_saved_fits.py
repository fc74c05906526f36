"""Joint fits that earlier releases saved open, and answer as they did."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from scripts.renewal import panel
from tests.conftest import ROOT

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
FORMAT_2 = ROOT / "tests" / "fixtures" / "format-2"


@pytest.mark.slow
def test_a_fit_by_release_0_2_still_forecasts_and_reports(tmp_path):
    fit = br.open_fit(FORMAT_1 / "joint")
    ahead = br.counterfactual(fit, until="2020-07-11", paths=40).paths["cases"].sum("region")
    week = ahead.sel(arm="factual").isel(date=[-8, -1]).diff("date").median()
    forecast = br.forecast(fit).quantiles.xs("cases")[0.5].iloc[0]
    assert forecast == pytest.approx(float(week.item()), rel=0.2)
    assert "By weeks since" in (br.save(fit, tmp_path) / "report.html").read_text()
    today = prepare("joint", br.load_set(data=panel(3, 0.03, 5)[0]), None, {"reopen": "2020-05-20"})
    assert today[0].priors.keys() >= fit.summary["priors"].keys()


@pytest.mark.slow
def test_a_fit_by_release_0_3_forecasts_as_it_did_and_reports(tmp_path):
    """Its counterfactuals are held to theirs with those of the other fits of format 1."""
    folder = FORMAT_1 / "joint-two-series"
    fit = br.open_fit(folder)
    frozen = pd.DataFrame(json.loads((folder / "forecast.json").read_text()))
    found = br.forecast(fit).table.reset_index()
    columns = ["region", "series", "horizon", "q05", "q25", "q50", "q75", "q95"]
    assert found[columns].to_dict("records") == frozen[columns].to_dict("records")
    assert "By weeks since" in (br.save(fit, tmp_path) / "report.html").read_text()
    assert br.open_fit(tmp_path).summary == fit.summary


def test_format_2_answers_as_it_did():
    """The fit is of simulated data, with every part of the model that a short panel has."""
    fit = br.open_fit(FORMAT_2 / "joint")
    assert fit.summary == json.loads((FORMAT_2 / "joint" / "summary.json").read_text())
    answers = json.loads((FORMAT_2 / "answers.json").read_text())
    for case in answers["counterfactuals"]:
        found = br.counterfactual(fit, **case["ask"]).estimates.to_dict("index")
        assert found.keys() == case["estimates"].keys()
        for name, expected in case["estimates"].items():
            assert found[name] == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(br.forecast(fit).quantiles[0.5], answers["forecast"], rtol=0.02)
