"""The papers' own uncertainty: its optimiser, its kinds of noise, and the fit that results."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import bayes_reopen as br
from bayes_reopen._arguments import silent
from bayes_reopen.answers.phrases import effect, signed, with_interval
from bayes_reopen.catalogue.new_york.paper import lognormal_noise
from bayes_reopen.catalogue.qsir.bootstrap import residue_posterior
from bayes_reopen.catalogue.sirsdl.paper import gaussian_scatter
from bayes_reopen.checks.published import beside_published
from bayes_reopen.modelling.refitting import Problem, Search, refit
from bayes_reopen.studies.studyfile import read_study


def linear(_form, position, data):
    return data["design"] @ position


def banana(_form, position, _data):
    return jnp.stack([10 * (position[1] - position[0] ** 2), position[0]])


@pytest.mark.parametrize("bound", [np.inf, 0.1])
def test_refits_are_scipys_bounded_least_squares(bound):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 4)) + rng.normal(size=(30, 1))
    targets = rng.normal(size=(27, 30))
    search = Search(np.zeros((27, 4)), np.full((1, 4), -bound), np.full((1, 4), bound), 1e-8)
    seen = []
    problem = Problem(linear, None)
    optima = refit(problem, {"design": design}, targets, search, lambda *step: seen.append(step))
    expected = [scipy.optimize.lsq_linear(design, y, (-bound, bound), "bvls").x for y in targets]
    np.testing.assert_allclose(optima.positions, expected, atol=1e-6)
    assert optima.settled.all()
    assert seen[-1] == ("Refitting", 27, 27)


def test_refits_follow_a_curved_valley_and_keep_a_held_coordinate():
    starts = np.array([[-1.2, 1.0], [-1.2, 1.0]])
    lower = np.array([[-np.inf, -np.inf], [-1.2, -np.inf]])
    upper = np.array([[np.inf, np.inf], [-1.2, np.inf]])
    offsets = np.array([[0.0, 1.0], [0.0, 1.0]])
    optima = refit(Problem(banana, None), {}, offsets, Search(starts, lower, upper, 1e-6), silent)
    np.testing.assert_allclose(optima.positions, [[1, 1], [-1.2, 1.44]], atol=1e-6)


def test_a_refit_that_cannot_be_solved_has_not_settled():
    search = Search(np.zeros((1, 4)), np.full((1, 4), -1.0), np.ones((1, 4)), 1e-6)
    data = {"design": np.full((30, 4), np.nan)}
    assert not refit(Problem(linear, None), data, np.zeros((1, 30)), search, silent).settled.any()


def test_the_gaussian_process_is_the_product_of_its_prior_and_likelihood():
    days = np.array([0.0, 1, 2, 4, 7])
    errors = np.array([100.0, -3000, 20_000, 50, 900])
    noise_sd = np.array([10.0, 500, 20_000, 3000, 8000])
    kernel = 1e8 * np.exp(-((days[:, None] - days) ** 2) / 2)
    expected = np.linalg.inv(np.linalg.inv(kernel) + np.diag(noise_sd**-2))
    mean, covariance = residue_posterior(days, errors, noise_sd)
    np.testing.assert_allclose(covariance, expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(mean, expected @ (errors / noise_sd**2), rtol=1e-6)


@pytest.mark.parametrize("perturb", [gaussian_scatter, lognormal_noise])
def test_noise_has_the_size_of_the_errors_and_the_papers_centre(perturb):
    fitted = np.repeat([100.0, 1000, 5000], 2)
    reported = fitted * np.tile([0.9, 1.1], 3)
    copies, size = perturb(reported, fitted, np.random.default_rng(0).normal(size=(20_000, 6)))
    centre = fitted if perturb is gaussian_scatter else reported
    assert size == pytest.approx(0.1, rel=0.01)
    np.testing.assert_allclose(copies.mean(0), centre, rtol=0.003)
    np.testing.assert_allclose(copies.std(0), 0.1 * centre, rtol=0.03)


def test_a_series_of_zeros_gets_no_noise():
    for perturb in (gaussian_scatter, lognormal_noise):
        copies, size = perturb(np.zeros(5), np.full(5, 0.01), np.ones((2, 5)))
        assert size == 0
        assert np.isfinite(copies).all()


@pytest.mark.parametrize("model", ["sir", "sir-sd", "joint"])
def test_a_model_with_no_bootstrap_is_refused_before_its_data_are_read(model, command, tmp_path):
    with pytest.raises(br.InputError, match=f"{model} has no"):
        br.fit(model, "No such place", method="bootstrap")
    status, _, errors = command("fit", model, "--data", "missing.csv", "--method", "bootstrap")
    assert status == 2
    assert "has no" in errors
    study = tmp_path / "study.toml"
    study.write_text(f'[[fit]]\nmodel = "{model}"\nmethod = "bootstrap"\nregions = ["Utah"]\n')
    with pytest.raises(br.InputError, match="has no"):
        read_study(study)


def test_an_interval_whose_ends_read_the_same_is_left_out():
    narrow = {"q05": 76.8, "q50": 77.0, "q95": 77.3}
    assert effect("cases", None, narrow) == "77% fewer cases"
    assert effect("cases", None, narrow | {"q95": 79}).endswith("interval 77% to 79% fewer)")
    assert "3% more to 3% fewer" in effect("cases", None, {"q05": -3, "q50": 1, "q95": 3})
    assert signed(narrow, 0, "%") == "+77%"
    assert "interval" not in with_interval(dict.fromkeys(narrow, 2.5))


@pytest.fixture(scope="module")
def bootstrap(public_data):
    return br.fit("new-york", method="bootstrap", draws=40)


@pytest.fixture(scope="module")
def point(public_data):
    return br.fit("new-york", method="point")


def words_of(page):
    return re.sub(r'data:image[^"]*', "", page.read_text())


@pytest.mark.slow
def test_a_bootstrap_is_saved_opened_and_asked_and_never_called_a_posterior(bootstrap, tmp_path):
    assert bootstrap.converged
    assert np.unique(bootstrap.posterior["contact_rate"]).size == 40
    folder = br.save(bootstrap, tmp_path)
    opened = br.open_fit(folder)
    asked = br.counterfactual(opened)
    assert asked.estimates.equals(br.counterfactual(bootstrap).estimates)
    read = [words_of(folder / "report.html"), (folder / "summary.json").read_text(), repr(opened)]
    assert "40 refits to the data with lognormal noise" in read[0]
    assert not re.search("posterior|credible|sampler", " ".join([*read, repr(asked)]), re.I)
    with pytest.raises(br.InputError, match="A bootstrap fit has no reporting noise"):
        br.forecast(opened)


@pytest.mark.slow
def test_a_point_fit_has_no_sampler_and_no_interval_of_no_width(point, tmp_path):
    from bayes_reopen.report.tables import headline_table

    text = words_of(br.save(point, tmp_path) / "report.html")
    assert "Did the optimiser converge?" in text
    assert "sampler" not in text
    table = headline_table(point)
    assert table["5%"].isna().any()
    assert not (table["5%"] == table["95%"]).any()


@pytest.mark.slow
def test_methods_stand_beside_the_paper(bootstrap, point):
    rows = beside_published({"point": point, "bootstrap": bootstrap}).loc["contact_rate"]
    assert rows.loc["Published"].tolist() == [0.269, 0.281, 0.285]
    assert np.isnan(rows.loc["point", "low"])
    assert rows.loc["bootstrap", "low"] < rows.loc["point", "value"] < rows.loc["bootstrap", "high"]
    figure = br.plot([point, bootstrap], "paper")
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels == ["Published", "Point fit", "Paper's bootstrap"]
    table = br.compare({"point": point, "bootstrap": bootstrap})
    assert table.loc["bootstrap", "warning"] == "a bootstrap fit has no LOO"
    with pytest.raises(br.InputError, match="same method"):
        br.plot([point, point], "paper")


@pytest.mark.study
@pytest.mark.parametrize(("model", "region"), [("qsir", "Nevada"), ("sirsdl", "IL-Cook")])
def test_the_other_papers_bootstraps_open_and_answer(public_data, tmp_path, model, region):
    fit = br.fit(model, region, method="bootstrap", draws=30)
    assert fit.converged
    assert np.unique(fit.posterior["contact_rate"]).size == 30
    opened = br.open_fit(br.save(fit, tmp_path))
    assert "osterior" not in words_of(tmp_path / "report.html")
    assert br.counterfactual(opened).answer == br.counterfactual(fit).answer
