"""The observation model against NumPy and SciPy, and against data with a known truth."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import bayes_reopen as br
from bayes_reopen._priors import as_text, resolve
from bayes_reopen.dynamics.values import Values
from bayes_reopen.observation import reporting
from bayes_reopen.observation.reporting import weekdays_predict
from bayes_reopen.results.fit import draws_in
from scripts import renewal
from tests.modelling.test_own_models import GROWING, PRIORS, SIR, N, sir, sir_slopes, solved

ILL = [2, 5, 14, 36, 75, 118, 131, 109, 77, 49, 27, 15]


def frame(**columns):
    length = len(next(iter(columns.values())))
    return pd.DataFrame({"date": pd.date_range("2021-03-01", periods=length), **columns})


@pytest.mark.parametrize(("mean", "sd"), [(2, 1), (10.8, 6), (24, 14)])
def test_a_delay_has_its_mean_and_spread(mean, sd):
    delay_pmf, days = reporting.gamma_pmf(mean, sd, 192, np), np.arange(192)
    assert delay_pmf @ days == pytest.approx(mean, rel=0.003)
    # Rounding to days adds a sixth to the variance.
    assert delay_pmf @ (days - mean) ** 2 == pytest.approx(sd**2 + 1 / 6, rel=0.02)


@pytest.mark.parametrize("shape", [(64,), (101,), (130, 3)])
def test_the_convolution_is_numpys(shape):
    rng = np.random.default_rng(0)
    delay_pmf, earlier, source = (
        rng.dirichlet(np.ones(64)),
        rng.random((65, *shape[1:])),
        rng.random(shape),
    )
    item = br.Observed("ill", "I", in_state=True)
    found = reporting.mean_reports(
        item, reporting.ObservationProcess(jnp.array(delay_pmf), earlier, None), source
    )
    whole = np.concatenate([earlier, source[1:]])
    np.testing.assert_allclose(
        found, np.apply_along_axis(np.convolve, 0, whole, delay_pmf, "valid")[1:]
    )


def test_steady_growth_has_no_seam_at_the_start():
    item = br.Observed("cases", "infection", delay=9.0, found=0.5, filling=2.0)
    own = {"delay": 9.0, "lags": np.arange(64), "earlier_growth": 0.1, "began_earlier": 1.0}
    own |= {"found": 0.5, "filling": 2.0}
    p = Values({f"cases_{name}": value for name, value in own.items()} | {"last_day": 63})
    source = np.exp(0.1 * np.arange(64))
    ratio = reporting.expected_reports(item, jnp.array(source), p) / source
    shape = reporting.USUAL_SPREAD**-2
    np.testing.assert_allclose(ratio[1:40], 0.5 * (1 + 0.9 / shape) ** -shape, rtol=2e-3)
    assert ratio[-1] / ratio[1] == pytest.approx(stats.expon.cdf(1, scale=2))


def test_weekdays_are_used_only_where_they_predict():
    rng = np.random.default_rng(0)

    def chosen(pattern):
        totals = rng.poisson(np.resize(pattern, 90) * rng.gamma(40, 5, (100, 90))).cumsum(1)
        return np.mean([weekdays_predict(row.astype(float)) for row in totals])

    assert chosen([1.0]) < 0.05
    assert chosen([1, 1, 1, 1, 1, 0.7, 0.6]) > 0.95


@pytest.fixture(scope="module")
def delayed():
    made = renewal.outbreak(1, "during")
    options = {"reopen": made.reopen, "start": renewal.FIRST_DATE, "reporting_delay": 11}
    return made, br.fit("qsir", br.load(data=made.table), use_tests=True, **options)


@pytest.mark.study
def test_delay_and_tests_recover_a_renewal_process(delayed):
    made, fit = delayed
    assert fit.converged
    for name, truth in made.truth.items():
        assert fit.estimates.loc[name, "q05"] < truth < fit.estimates.loc[name, "q95"]
    assert (
        np.mean(np.abs(fit.posterior["r_from_growth"].median(("chain", "draw")) - made.r) < 0.1)
        > 0.85
    )


@pytest.mark.study
def test_reports_lag_a_change_and_the_fit_reopens_whole(delayed, tmp_path):
    fit = br.open_fit(br.save(delayed[1], tmp_path))
    assert "From infections to reports" in (tmp_path / "report.html").read_text()
    paths = br.counterfactual(fit, scale=2, start="2020-06-01", engine="ode", paths=400).paths
    new = paths[["infections", "cases"]].diff("date").mean("path").sel(date="2020-06-04")
    assert new["infections"][1] < 0.5 * new["infections"][0]
    assert new["cases"][1] > 0.97 * new["cases"][0]
    fitted = draws_in(fit).take(400).curves["cases"]
    np.testing.assert_allclose(paths["cases"][0], fitted, rtol=1e-4)
    assert not br.counterfactual(fit, share=1).estimates.loc["deaths_averted"].any()


@pytest.mark.slow
def test_deaths_do_not_steer_and_testing_is_pointed_out(outbreak, qsir_fit):
    table = outbreak.counts.table
    more = table.assign(deaths=(table["cases"].shift(12).fillna(0) / 50).round())
    more["tests"] = np.where(table.index > pd.Timestamp(outbreak.reopen), 9000, 3000).cumsum()
    counts = dataclasses.replace(outbreak.counts, reported=more)
    fit = br.fit("qsir", counts, reopen=outbreak.reopen)
    for name in ("quarantine_strength", "cases_averted"):
        kept = {"draw": slice(400)} if name != "cases_averted" else {}
        np.testing.assert_allclose(
            fit.posterior[name][kept].mean(), qsir_fit.posterior[name][kept].mean(), rtol=0.02
        )
    assert (
        0
        < fit.estimates.loc["deaths_averted_pct", "q50"]
        < fit.estimates.loc["cases_averted_pct", "q50"]
    )
    assert "times as many tests" in fit.summary["notes"][-1]


SCHOOL = """
import bayes_reopen as br
school = br.Model(
    "school",
    br.Network(
        [
            br.Flow("infection", "S", "I", lambda x, p: p.beta * x.S * x.I / p.population, True),
            br.Flow("recovery", "I", "R", "gamma"),
        ],
        ["I"],
    ),
    {"beta": "LogNormal(0, 1)", "gamma": "LogNormal(-1, 1)", "seeds": "LogNormal(0, 1)"},
    lambda p: {"S": p.population - p.seeds, "I": p.seeds},
    [br.Observed("In bed", "I")],
)
"""


@pytest.mark.slow
def test_twelve_days_of_people_ill(command, tmp_path):
    (tmp_path / "school.py").write_text(SCHOOL)
    frame(**{"In bed": ILL}).to_csv(tmp_path / "ill.csv", index=False)
    model, out = f"{tmp_path / 'school.py'}:school", tmp_path / "out"
    status, _, errors = command(
        "fit", model, "--data", tmp_path / "ill.csv", "--population", 400, "--out", out
    )
    assert status == 0, errors
    fit = br.open_fit(out, model)
    fitted = fit.posterior["in_bed"].median(("chain", "draw"))
    assert (np.abs(fitted - ILL) < 2 * np.sqrt(ILL)).all()
    closed = br.counterfactual(fit, scale=0.5, rate="beta", start="2021-03-03", engine="exact")
    assert "fewer infections" in closed.answer
    assert closed.estimates.loc["peak_in_bed_counterfactual", "q50"] < 0.6 * max(ILL)
    assert len(br.sensitivity(fit, samples=64)["parameter"]) == 3


@pytest.mark.study
def test_a_survey_and_admissions_with_a_learnt_share():
    rng, (susceptible, infectious) = (
        np.random.default_rng(1),
        solved(sir_slopes, [N - 600, 600], 80),
    )
    tested = np.where(np.arange(81) % 8 == 0, 3000, np.nan)
    table = frame(
        new_admissions=rng.poisson(0.03 * np.r_[120, -np.diff(susceptible)]),
        swabs_positive=rng.binomial(3000, infectious / N) + 0 * tested,
        swabs=tested,
    )
    observed = [
        br.Observed("admissions", "infection", found="Beta(2, 20)", drift=0.02),
        br.Observed("swabs_positive", "I", out_of="swabs"),
    ]
    model = sir(observed=observed, priors=PRIORS | {"seeds": "LogNormal(log(300), 1)"})
    fit = br.fit(model, br.load(data=table), population=N, draws=150)
    for name, truth in {"admissions_found": 0.03, "beta": 0.3}.items():
        assert fit.estimates.loc[name, "q50"] == pytest.approx(truth, rel=0.12)
    assert fit.summary["verdict"]["follows_data"]["passed"]
    with pytest.raises(br.InputError, match="swabs_positive is above swabs on 2021-03-"):
        br.fit(model, br.load(data=table.assign(swabs=tested / 1000)), population=N)


def test_a_column_reaches_a_rate():
    mobility = np.where(np.arange(51) < 20, 1.0, 0.0)
    counts = br.load(data=GROWING.table.assign(Mobility=mobility))
    model = sir(
        rates={"beta": lambda day, p: p.level * p.mobility},
        priors={"level": PRIORS["beta"], "gamma": 0.2, "seeds": 50},
    )
    program = handlers.seed(br.numpyro_program(model, counts, population=N), 0)
    means = handlers.trace(program).get_trace()["cases"]["fn"].base_dist.mean
    assert means[18] > 1 > 0.02 > means[21]


def test_a_replaced_series_takes_its_priors_along():
    first = dataclasses.replace(SIR, observed=[br.Observed("cases", "infection", delay=5)])
    second = dataclasses.replace(first, observed=[br.Observed("cases", "infection", delay=9)])
    assert (first.priors["cases_delay"], second.priors["cases_delay"]) == (5, 9)
    assert "cases_delay" not in dataclasses.replace(second, observed=SIR.observed).priors


@pytest.mark.parametrize(
    ("text", "scipys"),
    [
        ("TruncatedNormal(1, 2, 0)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("TruncatedNormal(1, 2, low=0, high=3)", stats.truncnorm(-0.5, 1, 1, 2)),
        ("TruncatedNormal(1, 2, high=3)", stats.truncnorm(-np.inf, 1, 1, 2)),
        ("StudentT(4, 1, 2)", stats.t(4, 1, 2)),
    ],
)
def test_priors_as_text(text, scipys):
    for prior in (text, as_text(resolve(text))):
        assert float(resolve(prior).log_prob(0.7)) == pytest.approx(scipys.logpdf(0.7))
    assert isinstance(resolve(text), dist.Distribution)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: br.fit(SIR, GROWING, population=N, use_tests=True), "no 'tests' column"),
        (lambda: br.fit(SIR, GROWING, population=N, reporting_delay=-1), "0 to 60"),
        (
            lambda: br.fit(SIR, br.load(data=frame(ill=ILL)), population=N),
            'It has: ill.*columns=."cases',
        ),
        (
            lambda: br.load(data=frame(ill=[*ILL[:-1], "l5"], x=list("abcdefghijkl"))),
            "No column .* is taken for counts.*'l5'",
        ),
        (lambda: br.Observed("cases", "infection", delay=[0.5, 0.2]), "add up to 1"),
        (lambda: br.Observed("cases", "infection", found="half"), "not a valid prior"),
        (lambda: sir(observed=[br.Observed("cases", "I")]), "under a name other than"),
        (
            lambda: br.fit(
                "qsir",
                GROWING,
                population=N,
                reopen="2021-04-01",
                method="point",
                reporting_delay=5,
            ),
            "point fit has no reporting delay",
        ),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(br.InputError, match=message):
        call()


def test_a_papers_state_has_its_population(public_data):
    assert br.load("Nevada").population == br.load("Nevada", source="jhu").population > 3e6
