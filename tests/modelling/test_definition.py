import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.stats import betabinom, binom, nbinom, poisson

import bayes_reopen as br
from bayes_reopen._priors import as_text, resolve
from bayes_reopen.answers.phrases import effect
from bayes_reopen.observation.likelihoods import BetaBinomial, NegativeBinomial
from bayes_reopen.observation.periods import periods_of


def test_count_likelihood_is_scipys():
    counts, mean, size = (
        np.array([0, 3, 40, 9000]),
        np.array([0.01, 2, 55, 8000]),
        np.array([1e-3, 5, 1e5, 30]),
    )
    np.testing.assert_allclose(
        NegativeBinomial(mean, size).log_prob(counts),
        nbinom.logpmf(counts, size, size / (size + mean)),
        rtol=1e-7,
    )


@pytest.mark.parametrize("size", np.geomspace(1e14, 1e60, 6))
def test_without_dispersion_counts_are_poisson(size):
    counts, mean = np.array([0, 3, 40, 9000]), np.array([0.01, 2, 55, 8000])
    np.testing.assert_allclose(
        NegativeBinomial(mean, size).log_prob(counts), poisson.logpmf(counts, mean), atol=1e-6
    )
    slope = jax.grad(
        lambda log_size: NegativeBinomial(mean, jnp.exp(log_size)).log_prob(counts).sum()
    )
    assert abs(slope(np.log(size))) < 1e-6


@pytest.mark.parametrize("size", [1e-2, 3.0, 1e4, 1e18, 1e40])
def test_survey_likelihood_is_scipys_and_binomial_in_the_limit(size):
    found, tested = np.array([0, 0, 7, 50, 900]), np.array([0, 20, 50, 50, 30_000])
    exact = betabinom(tested, size, 9 * size) if size < 1e9 else binom(tested, 0.1)
    np.testing.assert_allclose(
        BetaBinomial(size, 9 * size, tested).log_prob(found), exact.logpmf(found), atol=1e-6
    )


@pytest.mark.parametrize("seed", range(10))
def test_periods_count_every_case_once(seed):
    rng = np.random.default_rng(seed)
    daily = rng.poisson(20, 64).astype(float)
    totals = np.where((rng.random(64) < 0.4) & (np.arange(64) % 63 > 0), np.nan, daily.cumsum())
    periods = periods_of(totals, 64, int(rng.integers(1, 8)), cumulative=True)
    np.testing.assert_array_equal(periods.sums(daily), periods.count)
    assert periods.count.sum() == daily[1:].sum()


def test_priors_as_text():
    assert resolve("1/4") == 0.25
    assert resolve("LogNormal(log(0.5), 0.3)").loc == pytest.approx(np.log(0.5))
    assert resolve(as_text(dist.Beta(2, 3))).mean == pytest.approx(0.4)


@pytest.mark.parametrize(
    "text", ["print(1)", "Normal(0)", "Normal(0, -1)", "Uniform(2, 1)", "1/0", "nan", "9**9**9", ""]
)
def test_bad_priors_are_refused_unrun(text):
    with pytest.raises(br.InputError, match="not a valid prior"):
        resolve(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reopen": None}, "No reopening date"),
        ({"reopen": "2021-01-01"}, "outside the usable data"),
        ({"reopen": "5/6/2020"}, "YYYY-MM-DD"),
        ({"population": 500}, "not above the"),
        ({"population": float("nan")}, "not above the"),
        ({"start": "2020-07-01"}, "Too few days"),
        ({"end": "2021-01-01"}, "outside the data"),
        ({"start": "2020-06-01", "end": "2020-05-01"}, "not before"),
        ({"lockdown": "2020-04-01"}, "does not use `lockdown`"),
        ({"priors": {"beta": 1}}, "no parameter 'beta'"),
        ({"method": "hmc"}, "Choose from nuts"),
    ],
)
def test_bad_requests_stop_before_compiling(outbreak, compiles, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit("qsir", outbreak.counts, **{"reopen": outbreak.reopen} | options)
    assert not compiles


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (np.zeros(60), "no cases"),
        (np.arange(60) // 3, "Too few cases"),
        (np.arange(3000), "the limit is"),
    ],
)
def test_unusable_data_stop_before_compiling(compiles, cases, message):
    frame = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=len(cases)), "cases": cases})
    with pytest.raises(br.InputError, match=message):
        br.fit("sir", br.load(data=frame), population=1e6)
    assert not compiles


def test_mistakes_in_a_model_are_named(seir, outbreak):
    with pytest.raises(br.InputError, match="count 'onsett'"):
        dataclasses.replace(seir, observed=[br.Observed("cases", "onsett")])
    with pytest.raises(br.InputError, match="infects=True"):
        br.Network([br.Flow("a", "S", "I", "rate")], ["I"])
    priors = {name: prior for name, prior in seir.priors.items() if name != "onset_rate"}
    with pytest.raises(br.InputError, match="uses 'onset_rate'"):
        br.fit(dataclasses.replace(seir, priors=priors), outbreak.counts, reopen=outbreak.reopen)


@pytest.mark.slow
def test_a_users_neural_rate(seir, outbreak):
    rate = br.NeuralRate(
        lambda x, p: [jnp.log((x.R + 500) / 2e4)], lambda p: p.lockdown_rate, width=3
    )
    priors = {k: v for k, v in seir.priors.items() if k not in ("early_excess", "reopening_factor")}
    model = dataclasses.replace(
        seir, network=dataclasses.replace(seir.network, rates={"contact_rate": rate}), priors=priors
    )
    fit = br.fit(model, outbreak.counts, reopen=outbreak.reopen, draws=100)
    assert fit.summary["fit_error"]["mape_pct"] < 8
    assert br.counterfactual(fit, until="2020-08-01").estimates.loc["cases_averted", "q50"] > 0


@pytest.mark.parametrize(
    ("percent", "words"),
    [
        ((20, 40, 55), "40% fewer cases (90% interval 20% to 55% fewer;"),
        ((-8, 4, 12), "4% fewer cases (90% interval 8% more to 12% fewer;"),
        ((-30, -10, -5), "10% more cases (90% interval 5% to 30% more;"),
        ((0, 0, 0), "exactly as many cases"),
    ],
)
def test_effects_in_words(percent, words):
    assert effect(
        "cases", {"q50": 10}, dict(zip(("q05", "q50", "q95"), percent, strict=True))
    ).startswith(words)
