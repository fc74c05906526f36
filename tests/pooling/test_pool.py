"""`pool` and `pool = true`, on the saved fits of a small study."""

import shutil

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reopen as br
from bayes_reopen.pooling.first_stage import draws_of_region
from bayes_reopen.studies import workers
from bayes_reopen.studies.studyfile import read_study
from scripts.pooling import MODEL_FILE, REOPEN, simulated_counts
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*The pooled result")
FACTORS = {"North": 1.1, "=South": 1.3, "<b>West</b> $1$": 1.5}
STUDY = f"""
[[fit]]
name = "towns"
model = '{MODEL_FILE}'
data = "towns.csv"
regions = {[*FACTORS, "Nowhere"]}
reopen = {REOPEN}
chains = 2
draws = 400
report = false
pool = "reopening_factor"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pooled")
    rng = np.random.default_rng(0)
    towns = [simulated_counts(factor, rng).assign(region=name) for name, factor in FACTORS.items()]
    pd.concat(towns).to_csv(folder / "towns.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    with pytest.warns(UserWarning, match="towns: The pooled result leaves out 1 of 4 fits"):
        br.run_study(folder / "study.toml", folder / "out", workers=1)
    return folder


@pytest.fixture(scope="module")
def fits(folder):
    return [br.open_fit(path.parent) for path in sorted(folder.glob("out/*/*/posterior.nc"))]


@pytest.mark.slow
def test_a_study_saves_what_pool_gives(folder, fits):
    pooled = br.pool(fits, "reopening_factor")
    table = pd.read_csv(folder / "out" / "pooled.csv")
    assert list(table["quantity"]) == ["mean", "spread", "new_region", *["shrunken"] * 3]
    assert table["q50"][0] == pytest.approx(pooled.estimates.loc["mean", "q50"])
    assert table["q05"][0] < 1.3 < table["q95"][0]
    assert "'=South" in set(table["region"])
    page = (folder / "out" / "index.html").read_text()
    assert "the pooled mean of 3 regions" in page and "<b>West" not in page


@pytest.mark.slow
def test_the_first_prior_is_the_one_that_was_fitted(fits):
    draws = draws_of_region(fits[0], "reopening_factor")
    np.testing.assert_allclose(draws.log_prior, stats.lognorm(0.2).logpdf(draws.values))
    assert br.pool(fits, "reopening_factor").scale == "log"


@pytest.mark.slow
def test_the_default_is_the_attributable_share_and_arviz_and_plot_take_it(fits):
    pooled = br.pool(dict(zip("abc", fits, strict=True)))
    assert (pooled.estimate, pooled.scale) == ("attributable_pct", "log ratio")
    separate = [fit.estimates.loc["attributable_pct", "q50"] for fit in fits]
    np.testing.assert_allclose(pooled.regions["separate_q50"], separate, rtol=1e-5)
    assert np.ptp(pooled.regions["q50"]) < np.ptp(separate)
    assert "shrunken[b]" in arviz_stats.summary(pooled.posterior, kind="stats").index
    labels = [label.get_text() for label in br.plot(pooled).axes[0].get_yticklabels()]
    assert sorted(labels) == ["A new region", "Mean of regions", "a", "b", "c"]


@pytest.mark.slow
def test_a_change_to_pool_refits_nothing(folder, fits, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "run_job", pytest.fail)
    out = shutil.copytree(folder / "out", tmp_path / "out")
    study = folder / "again.toml"
    study.write_text(STUDY.replace('"reopening_factor"', '"reopening_facter"'))
    with pytest.warns(UserWarning, match="not pooled.*Did you mean 'reopening_factor'"):
        br.run_study(study, out, workers=1)
    study.write_text(STUDY.replace('"reopening_factor"', "false"))
    br.run_study(study, out, workers=1)
    assert not (out / "pooled.csv").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimate": "contact_rat"}, "Did you mean 'contact_rate'"),
        ({"estimate": "step_scale"}, "is fixed"),
        ({"estimate": "cases"}, "no estimate 'cases'"),
        ({"scale": "root"}, "Choose from auto"),
        ({"spread_scale": -1}, "positive number"),
        ({"log_prior": "Normal(0, 1)"}, "must be a function"),
        ({"log_prior": lambda values: 0.0}, "a finite number for each draw"),
        ({"fits": ["out/arizona"]}, "a list or a dict of fits"),
        ({"fits": []}, "two or more regions"),
    ],
)
def test_bad_arguments(options, words):
    fit = br.open_fit(ROOT / "tests" / "fixtures" / "format-1" / "qsir")
    with pytest.raises(br.InputError, match=words):
        br.pool(**{"fits": {"a": fit, "b": fit}} | options)


def test_a_panel_is_pooled_already():
    fit = br.open_fit(ROOT / "tests" / "fixtures" / "format-1" / "joint")
    with pytest.raises(br.InputError, match="pools already"):
        br.pool([fit, fit])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("regions = ['a', 'b']\nmethod = 'point'\npool = true", "no posterior to pool"),
        ("regions = ['a']\npool = true", "two or more regions"),
        ("regions = ['a', 'b']\npool = 1", "true or false"),
    ],
)
def test_a_study_that_cannot_be_pooled_is_refused_before_it_runs(tmp_path, lines, words):
    (tmp_path / "study.toml").write_text(f"[[fit]]\nmodel = 'qsir'\n{lines}")
    with pytest.raises(br.InputError, match=words):
        read_study(tmp_path / "study.toml")
