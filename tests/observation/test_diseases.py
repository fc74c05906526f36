"""Diseases, and series other than cases."""

import datetime as dt
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.observation.diseases import PRESETS, find_disease
from bayes_reopen.observation.likelihoods import Gamma
from bayes_reopen.observation.periods import period_means
from scripts.diseases import disease
from scripts.renewal import delay_pmf, several_series


@pytest.fixture(scope="module")
def panel():
    return several_series(0, 3, 0.85, n_regions=6)[0]


@pytest.mark.parametrize("name", PRESETS)
def test_every_number_of_a_preset_has_a_source(name):
    found = find_disease(name.upper())
    assert found.sources.keys() == {"generation", *found.delays}
    assert all(re.search(r"\(20\d\d\)|[Aa]ssumed", text) for text in found.sources.values())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("generation = [3, 1]", "no delay for cases"),
        ("[delays]\ncases = [5, 2]", "`generation` is missing"),
        ("generation = [3]\n[delays]\ncases = [5, 2]", r"`generation` is \[3\]"),
        ('like = "flu"\n[delays]\ndeaths = [-1, 2]', "`delays.deaths`"),
        ('like = "flu"\n[shares]\ncases = [25, 1]', "not in per cent"),
        ('like = "flu"\n[shares]\nvisits = [0.1, 1]', "no delay for visits"),
        ('like = "flu"\ndelay = 4', "no key 'delay'"),
        ('like = "plague"', "no disease 'plague'. Choose from covid-19, influenza"),
        ("generation = [3", "not valid UTF-8 TOML"),
    ],
)
def test_a_bad_disease_file_names_the_cause(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(br.InputError, match=f"a.toml.*{message}"):
        find_disease(tmp_path / "a.toml")


def test_what_the_data_or_the_disease_lacks_is_named(panel):
    regions = br.load_set(data=panel)
    with pytest.raises(br.InputError, match="public files have no counts of measles"):
        br.fit("joint", "us-states", disease="measles")
    with pytest.raises(br.InputError, match=r"no wastewater.*admissions, cases, deaths"):
        br.fit("joint", regions, series="wastewater")
    with pytest.raises(br.InputError, match="no delay from infection to deaths"):
        br.fit(
            "joint", regions, series="deaths", disease=br.Disease("x", (3, 1), {"cases": (5, 2)})
        )
    with pytest.raises(br.InputError, match="qsir fits one of"):
        br.fit("qsir", regions.regions[0], series=["cases", "deaths"])


def test_a_series_that_contradicts_the_rest_is_named(panel):
    def series(table):
        return prepare("joint", br.load_set(data=table), None, {"disease": disease(3)})[1]

    assert series(panel).reporting.series == ("cases", "admissions", "deaths")
    late = panel["date"] > "2020-06-25"
    with pytest.warns(UserWarning, match="ratio of admissions to cases changes .*-fold"):
        series(panel.assign(new_admissions=panel["new_admissions"] * (1 + 60 * late)))
    with pytest.warns(UserWarning, match="ratio of deaths to cases is .* Is `disease` right"):
        series(panel.assign(new_deaths=panel["new_cases"]))


def test_a_signal_is_averaged_and_has_gamma_noise():
    values = np.array([np.nan, 2, 4, np.nan, 0, 6, 1, np.nan, 3, 5])
    periods = period_means(values, 16, 4).real()
    assert (list(periods.end), list(periods.count)) == ([1, 5, 9], [2, 3.5, 3])
    x = np.array([1e-5, 0.3, 40.0])
    expected = stats.gamma(9, scale=0.2 / 9).logpdf(x)
    np.testing.assert_allclose(Gamma(0.2, 9.0).log_prob(x), expected)


@pytest.mark.study
def test_qsir_from_deaths_alone(tmp_path):
    days, rng = np.arange(-60, 110), np.random.default_rng(0)
    arms = [40 * np.exp(rise * (days - 49).clip(0)) for rise in (0.03, 0)]
    deaths, closed = (np.convolve(new, delay_pmf(14, 8))[60:170] for new in arms)
    table = pd.DataFrame(
        {"date": pd.date_range("2020-03-27", periods=110), "new_deaths": rng.poisson(deaths)}
    )
    options = {"population": 1e8, "reopen": "2020-05-15", "start": "2020-03-27", "draws": 60}
    fit = br.fit("qsir", br.load(data=table), disease="influenza", chains=2, **options)
    low, high = fit.estimates.loc["deaths_averted_pct", ["q05", "q95"]]
    assert 0 < low < 100 * (1 - closed.sum() / deaths.sum()) < high
    assert "fewer deaths" in fit.answer and "cases" not in fit.answer + str(fit.summary["derived"])
    assert "keeps its paper's rates" in fit.summary["notes"][-1]
    opened = br.open_fit(br.save(fit, tmp_path, report=False))
    assert opened.summary["priors"]["generation_days"] == "2.82"
    assert set(br.counterfactual(opened, delay=7, paths=50).paths) >= {"deaths", "infections"}


@pytest.mark.slow
def test_a_hubs_admissions_are_called_so_and_keep_their_released_keys(command, tmp_path):
    from tests.conftest import ROOT, SEIR

    file = ROOT / "tests" / "fixtures" / "surveillance" / "admissions_called_cases.csv"
    options = "--population 900000 --reopen 2024-11-19 --start 2024-11-16 --draws 40 --chains 2"
    _, output, errors = command("fit", SEIR, "--data", file, *options.split(), "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "admissions" in summary["answer"] and not re.search(r"cases\b", output), errors
    assert summary["answer"].endswith("COVID-19 was assumed.")
    assert "cases_averted_pct" in summary["estimates"] and "lockdown_rate" in output
    assert summary["data"]["account"]["rows"] == {"used": 40}
    assert (tmp_path / "diagnostics.html").exists()


def test_a_lever_whose_dates_are_parameters_needs_no_reopening(seir, outbreak):
    import dataclasses

    rates = {"contact_rate": lambda day, p: p.lockdown_rate * (1 - br.ramp(day, p.met) / 2)}
    network = dataclasses.replace(seir.network, rates=rates)
    own = dataclasses.replace(seir, network=network, priors=seir.priors | {"met": "Uniform(1, 9)"})
    assert prepare(own, outbreak.counts, None, {})[1].reopen is None
    with pytest.raises(br.InputError, match="No reopening date"):
        prepare(seir, outbreak.counts, None, {})
    assert prepare(seir, outbreak.counts, None, {"reopen": "2020-03-30"})[1].reopen == dt.date(
        2020, 3, 30
    )
