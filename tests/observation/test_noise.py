"""Student's t noise, and noise that a user's function gives."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_likelihood
from scipy import stats

import bayes_reopen as br
from bayes_reopen.results.fit import draws_in


def observing(model, noise, **priors):
    observed = [replace(model.main, noise=noise)]
    return replace(model, observed=observed, priors={**model.priors, **priors})


def lognormal(mean, p):
    return dist.LogNormal(jnp.log(mean), p.log_sd)


def student_t(mean, days, params):
    variance = mean + (params["cases_dispersion"][:, None] * mean) ** 2 * 7 / days
    return stats.t(params["cases_degrees_of_freedom"][:, None], mean, np.sqrt(variance))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "priors", "by_scipy"),
    [
        ("student-t", {}, student_t),
        (
            lognormal,
            {"log_sd": "HalfNormal(0.3)"},
            lambda mean, days, params: stats.lognorm(params["log_sd"][:, None], scale=mean),
        ),
    ],
)
def test_the_likelihood_and_the_predictions_follow_the_noise(
    seir, outbreak, noise, priors, by_scipy
):
    model = observing(seir, noise, **priors)
    fit = br.fit(model, outbreak.counts, reopen=outbreak.reopen, draws=100)
    draws = draws_in(fit)
    saved = fit.inference_data
    reports = saved["observed_data"]["cases"]
    days = reports["cases_days"].to_numpy()
    ends = draws.window.table.index.get_indexer(reports["cases_date"])
    totals = draws.daily["cases"].cumsum(1)
    expected = by_scipy(totals[:, ends] - totals[:, ends - days] + 0.01, days, draws.params)

    def flat(group):
        return saved[group]["cases"].to_numpy().reshape(-1, len(days))

    np.testing.assert_allclose(flat("log_likelihood"), expected.logpdf(reports), rtol=1e-6)
    program = br.numpyro_program(model, outbreak.counts, reopen=outbreak.reopen)
    sampled = log_likelihood(program, {name: draws.params[name][:2] for name in model.free})
    np.testing.assert_allclose(sampled["cases"][:, : len(days)], flat("log_likelihood")[:2])

    assert stats.kstest(expected.cdf(flat("posterior_predictive")).ravel(), "uniform").pvalue > 1e-3
    assert (br.forecast(fit).paths["cases"] >= 0).all()


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (lambda mean, p: mean, "Return a NumPyro distribution"),
        (lambda mean, p: dist.Poisson(3.0), "one report for each element"),
        (lambda mean, p: dist.Poisson(mean).to_event(1), "one report for each element"),
        (lambda mean: dist.Poisson(mean), r"a function of \(mean, p\)"),
        (lambda mean, p: dist.Normal(mean, p.sd), "uses 'sd'"),
        (lambda mean, p: dist.Uniform(0 * mean, 5.0), "gives no probability to the report"),
    ],
)
def test_a_faulty_noise_function_is_explained(seir, outbreak, noise, message):
    with pytest.raises(br.InputError, match=message):
        br.numpyro_program(observing(seir, noise), outbreak.counts, reopen=outbreak.reopen)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": dist.Poisson(3.0)},
        {"noise": ["relative"]},
        {"noise": "student-t", "outliers": 0.1},
        {"noise": lognormal, "clumping": 1},
    ],
)
def test_noise_that_cannot_work_is_refused(options):
    with pytest.raises(br.InputError, match="is not valid"):
        br.Observed("cases", "infection", **options)
