import arviz_stats
import numpy as np
import pandas as pd
import pytest
import scipy
from scipy.stats import lognorm

import bayes_reopen as br
from bayes_reopen.checks.before_after import by_days_moved
from bayes_reopen.checks.calibration import calibration_summary, rank_of
from bayes_reopen.checks.residuals import adequacy
from bayes_reopen.checks.sobol import sobol_indices
from bayes_reopen.results.fit import draws_in


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    found = sobol_indices(ishigami, dict.fromkeys("abc", (-np.pi, np.pi)), 8192, 0)
    for name, parts in (("first_order", [v1, v2, 0]), ("total", [v1 + v13, v2, v13])):
        low, estimate, high = found[name].to_numpy()
        exact = np.array(parts) / (v1 + v2 + v13)
        np.testing.assert_allclose(estimate, exact, atol=0.01)
        assert ((low <= exact) & (exact <= high)).all()


def test_sensitivity_of_a_fit(seir_fit):
    result = br.sensitivity(seir_fit, samples=256)
    names = list(result["parameter"].to_numpy())
    assert set(names[:3]) == {"lockdown_rate", "recovery_rate", "reopening_factor"}
    assert "cases_dispersion" not in names
    centre = result["sweep"].isel(first_factor=7, second_factor=7)
    np.testing.assert_allclose(
        centre, seir_fit.posterior["cases"].isel(date=-1).median(), rtol=0.15
    )


@pytest.mark.slow
def test_a_prior_in_conflict_is_found(seir, seir_fit, outbreak):
    priors = {"reopening_factor": "LogNormal(0, 0.03)"}
    pinched = br.check(
        br.fit(seir, outbreak.counts, reopen=outbreak.reopen, priors=priors, draws=300)
    )
    assert (
        pinched.prior_sensitivity["reopening_factor"]
        > 0.05
        > br.check(seir_fit).prior_sensitivity["reopening_factor"]
    )
    assert "Reopening factor" in pinched.findings["prior_sensitivity"]


def test_a_true_step_is_found_from_any_date_near_it(seir_fit):
    """Incidence jumps with the contact rate, which must not be taken for growth."""
    medians = by_days_moved(draws_in(seir_fit), tuple(range(-3, 4)))["q50"]
    assert medians[0] > 15
    assert np.ptp(medians) < 10
    assert seir_fit.summary["verdict"]["robust"]["passed"]


@pytest.mark.slow
def test_calibration_of_a_users_model(seir_fit):
    ranks = br.check(seir_fit, 60).ranks
    assert ranks.shape == (60, 6)
    assert calibration_summary(ranks)["uniform"].all()


def test_ranks_are_uniform_where_the_truth_ties_with_draws():
    rng = np.random.default_rng(0)
    values = np.maximum(rng.normal(size=(500, 41)), 0)
    ranks = pd.DataFrame({"floored": [rank_of(row[0], row[1:], rng) for row in values]})
    assert calibration_summary(ranks)["uniform"].all()


def test_calibration_fails_biased_and_overconfident_ranks():
    rng = np.random.default_rng(0)
    ranks = pd.DataFrame(
        {
            "fine": rng.uniform(size=100),
            "biased": rng.beta(2, 1, 100),
            "narrow": rng.beta(0.3, 0.3, 100),
        }
    )
    assert list(calibration_summary(ranks)["uniform"]) == [True, False, False]


def test_compare(seir_fit, qsir_fit, outbreak):
    sir = br.fit("sir", outbreak.counts, draws=200)
    table = br.compare([sir, seir_fit])
    assert list(table.index) == ["seir", "sir"]
    in_sample = seir_fit.inference_data["log_likelihood"]["cases"].mean(("chain", "draw")).sum()
    assert in_sample - 8 < table.loc["seir", "elpd_loo"] < in_sample
    assert "different periods" in br.compare([sir, qsir_fit])["warning"].iloc[0]
    with pytest.raises(br.InputError, match="different data"):
        br.compare([br.fit("sir", outbreak.counts, end="2020-06-20", draws=20), seir_fit])


def test_arviz_reads_the_log_prior(qsir_fit):
    tree = qsir_fit.inference_data
    rate = tree["posterior"]["contact_rate"]
    np.testing.assert_allclose(
        tree["log_prior"]["contact_rate"], lognorm.logpdf(rate, 0.3, scale=0.5)
    )
    assert arviz_stats.psense(tree, var_names=["contact_rate"])["contact_rate"] > 0.05


def test_the_measures_of_following_the_data(seir_fit):
    tree = seir_fit.inference_data
    counts, replicas = tree["observed_data"]["cases"], tree["posterior_predictive"]["cases"]
    low, high = replicas.quantile([0.05, 0.95], ("chain", "draw"))
    scores = scipy.stats.norm.ppf((replicas < counts).mean(("chain", "draw")).clip(1e-3, 1 - 1e-3))
    found = adequacy(seir_fit).loc["cases"]
    assert found["inside"] == ((low <= counts) & (counts <= high)).mean()
    assert found["autocorrelation"] == pytest.approx(
        scores[1:] @ scores[:-1] / (scores @ scores), abs=0.05
    )
