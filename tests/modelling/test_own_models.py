"""Models as a new user would write them: each is answered rightly, warned about, or refused."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.answers.phrases import effect
from bayes_reopen.fitting.checking import checked

N = 1e6
INFECTION = br.Flow(
    "infection", "S", "I", lambda x, p: p.beta * x.S * x.I / p.population, infects=True
)
RECOVERY = br.Flow("recovery", "I", "R", "gamma")
PRIORS = {"beta": "LogNormal(log(0.3), 0.4)", "gamma": 0.2, "seeds": "LogNormal(log(50), 1)"}
SIR = br.Model(
    name="sir-own",
    network=br.Network([INFECTION, RECOVERY], ["I"]),
    priors=PRIORS,
    initial=lambda p: {"S": p.population - p.seeds, "I": p.seeds},
    observed=[br.Observed("cases", "infection", period=1)],
)


def sir(*flows, rates=None, infected=("I",), **changes):
    network = br.Network(flows or SIR.network.flows, infected, rates or {})
    return dataclasses.replace(SIR, network=network, **changes)


def solved(slopes, first, days):
    return solve_ivp(
        slopes, (0, days), first, "LSODA", np.arange(days + 1), rtol=1e-9, max_step=0.5
    ).y


def counts(totals, start="2021-03-01"):
    reported = np.r_[round(totals[0]), np.random.default_rng(0).poisson(np.diff(totals))].cumsum()
    return br.load(
        data=pd.DataFrame({"date": pd.date_range(start, periods=len(totals)), "cases": reported})
    )


def sir_slopes(t, y):
    return [-0.3 * y[0] * y[1] / N, 0.3 * y[0] * y[1] / N - 0.2 * y[1]]


TOTALS = N - solved(sir_slopes, [N - 60, 60], 50)[0]
GROWING = counts(TOTALS)


def fit(model, data=GROWING, **options):
    return br.fit(model, data, population=N, **options)


@pytest.mark.slow
def test_imports_from_a_compartment_that_is_never_filled(tmp_path):
    def totals(after):
        def slopes(t, y):
            new = (0.1 + (after - 0.1) * np.clip(t - 40, 0, 1)) * y[0] * y[1] / N
            return [-new, new + 50 - 0.2 * y[1], new + 50]

        return solved(slopes, [N - 500, 500, 100], 90)[2]

    model = sir(
        INFECTION,
        RECOVERY,
        br.Flow("arrival", "Outside", "I", lambda x, p: 50.0, infects=True),
        rates={
            "beta": lambda day, p: p.closed + (p.opened - p.closed) * br.ramp(day, p.reopen_day)
        },
        priors={
            "closed": "LogNormal(log(0.1), 0.5)",
            "opened": "LogNormal(log(0.15), 0.5)",
            "gamma": 0.2,
        },
        initial=lambda p: {"S": p.population - 500, "I": 500.0},
        observed=[br.Observed("cases", ["infection", "arrival"], period=1)],
        lever="beta",
    )
    with pytest.warns(UserWarning, match="'Outside'.*Write None"):
        made = fit(model, counts(totals(0.16)), reopen="2021-04-10")
    assert made.answer.startswith("Without reopening on 10 April 2021, the region")
    assert made.estimates.loc["attributable_pct", "q50"] == pytest.approx(34, abs=10)
    opened = br.open_fit(br.save(made, tmp_path, report=False), model)
    for engine in ("sde", "ode", "exact"):
        found = br.counterfactual(opened, engine=engine, paths=100).estimates
        expected = 100 * (1 - totals(0.1)[-1] / totals(0.16)[-1])
        assert found.loc["cases_averted_pct", "q50"] == pytest.approx(expected, abs=2.5)


@pytest.mark.parametrize(
    "data", [counts(np.r_[np.zeros(10), TOTALS]), counts(TOTALS, "2021-03-11")]
)
def test_day_0_may_come_before_the_first_report(data):
    made = fit(SIR, data, start="2021-03-01", method="svi")
    assert made.summary["data"]["start"] == "2021-03-01"
    assert made.posterior["date"][0] == np.datetime64("2021-03-01")
    # Ten days of growth at 0.1 lead to the 60 who were infectious at the first report.
    assert made.estimates.loc["seeds", "q50"] == pytest.approx(60 / math.e, rel=0.35)
    assert np.isfinite(made.summary["fit_error"]["mape_pct"])


@pytest.mark.study
def test_a_fast_stage_is_not_cut_off_by_the_solver():
    def slopes(t, y):
        new = 0.3 * y[0] * y[2] / N
        return [-new, new - 12 * y[1], 12 * y[1] - 0.2 * y[2], 12 * y[1]]

    model = sir(
        dataclasses.replace(INFECTION, target="E"),
        br.Flow("onset", "E", "I", "onset"),
        RECOVERY,
        infected=["E", "I"],
        priors=PRIORS | {"onset": "LogNormal(log(6), 1)"},
        observed=[br.Observed("cases", "onset", period=1)],
    )
    made = fit(model, counts(solved(slopes, [N - 60, 0, 60, 60], 21)[3]))
    assert made.converged
    assert made.estimates.loc["onset", "q05"] < 12 < made.estimates.loc["onset", "q95"]
    assert "diffrax" in made.summary["notes"][0]
    ask = {"scale": 0.8, "rate": "beta", "start": "2021-03-08", "paths": 1000}
    sde, ode = (br.counterfactual(made, engine=e, **ask).estimates["q50"] for e in ("sde", "ode"))
    np.testing.assert_allclose(sde, ode, rtol=0.05)


@pytest.mark.parametrize(("rate", "method"), [(1, "rk4"), (100, "tsit5"), (1e5, "kvaerno")])
@pytest.mark.study
def test_a_stage_too_fast_for_fixed_steps_goes_to_diffrax(rate, method):
    flows = (
        dataclasses.replace(INFECTION, target="E"),
        br.Flow("onset", "E", "I", "onset"),
        RECOVERY,
    )
    model = sir(*flows, infected=["E", "I"], priors=PRIORS | {"onset": rate})
    found = checked(*prepare(model, GROWING, None, {"population": N}), "auto")
    assert found.model.chosen_solver.method == method


@pytest.mark.slow
def test_the_posterior_is_held_to_more_than_the_prior():
    made = fit(SIR, priors={"beta": "LogNormal(log(1.5), 0.02)", "gamma": 1.4}, method="svi")
    assert made.summary["solver"]["steps"] > 1
    assert "because the posterior has rates of" in made.summary["notes"][0]
    assert made.summary["diagnostics"]["solver_error"] <= 0.002


@pytest.mark.slow
def test_a_scenario_that_speeds_a_stage_up_gets_shorter_steps(seir_fit):
    ask = {"rate": "onset_rate", "start": "2020-06-01", "engine": "ode", "paths": 20}
    fast, faster = (
        br.counterfactual(seir_fit, scale=k, **ask).estimates["q50"] for k in (200, 400)
    )
    np.testing.assert_allclose(fast, faster, rtol=0.03)


@pytest.mark.slow
def test_births():
    made = fit(sir(INFECTION, RECOVERY, br.Flow("birth", None, "S", lambda x, p: 30.0)), draws=20)
    assert made.estimates.loc["beta", "q50"] == pytest.approx(0.3, abs=0.01)
    assert made.answer.startswith("NOT CONVERGED")
    assert made.summary["answer"] == made.answer
    later = br.counterfactual(made, scale=0.5, rate="beta", start="2021-03-20", paths=20)
    assert later.answer.startswith("NOT CONVERGED")


def with_beta(rate):
    return sir(rates={"beta": rate}, priors={"level": PRIORS["beta"], "gamma": 0.2, "seeds": 50})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            sir(
                INFECTION,
                dataclasses.replace(RECOVERY, source="i"),
                priors=PRIORS | {"gama": "HalfNormal(1)"},
            ),
            "leave 'i'.*mean 'I'.*reads 'gama'.*mean 'gamma'",
        ),
        (sir(INFECTION, br.Flow("recovery", "ill", "R", "gamma")), "leave 'ill'.*mean 'I'"),
        (with_beta(lambda day, p: p.level * np.exp(-day / 100)), "rate 'beta'.*jax.numpy"),
        (with_beta(lambda day, p: math.exp(p.level)), "rate 'beta'.*jax.numpy"),
        (with_beta(lambda day, p: p.level if day < 20 else p.level / 2), "rate 'beta'.*ramp"),
        (with_beta(lambda day, p: p.level * jnp.ones(3)), r"rate 'beta'.*shape \(3,\)"),
        (with_beta(lambda day, p: None), "rate 'beta' gives a NoneType"),
        (with_beta(lambda p: p.level), r"rate 'beta'.*\(day, p\)"),
        (
            sir(INFECTION, br.Flow("out", "I", "R", lambda x, p: max(x.I, 0))),
            "flow 'out'.*jnp.maximum",
        ),
        (sir(INFECTION, br.Flow("out", "I", "R", lambda x, p: x["I"])), "flow 'out'.*x.S"),
        (sir(initial=lambda p: [p.population, 1]), "`initial` gives a list"),
        (sir(initial=lambda p: {"S": np.round(np.exp(p.seeds))}), "`initial`.*jax.numpy"),
        (sir(rates={"contact": lambda day, p: p.beta}, lever="contact"), "No flow reads the lever"),
    ],
)
def test_slips_are_named_before_anything_is_compiled(model, message, compiles):
    with pytest.raises(br.InputError, match=message):
        fit(model, reopen="2021-03-25")
    assert not compiles


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sir(initial=lambda p: {"S": -p.seeds, "I": p.seeds}), "`initial` is negative for 'S'"),
        (with_beta(lambda day, p: -p.level), "flow 'infection' goes negative"),
        (with_beta(lambda day, p: p.level * jnp.log(20 - day)), "rate 'beta' is not finite"),
        (
            sir(INFECTION, br.Flow("out", "I", "R", lambda x, p: x.I / x.R)),
            "flow 'out' is not finite",
        ),
    ],
)
def test_impossible_numbers_are_refused(model, message):
    with pytest.raises(br.InputError, match=message):
        fit(model)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sir(initial=lambda p: {"S": 1e5, "I": p.seeds}), "100,000 people.*1,000,000"),
        (sir(priors=PRIORS | {"spare": "HalfNormal(1)"}), "Nothing reads 'spare'"),
        (sir(INFECTION, RECOVERY, br.Flow("waning", "R", "s", "gamma")), "'S' and 's'"),
        (sir(priors=PRIORS | {"beta": "Normal(0.2, 0.2)"}), "goes negative in .* of the prior"),
    ],
)
def test_what_may_be_meant_runs_with_a_warning(model, message):
    with pytest.warns(UserWarning, match=message):
        br.numpyro_program(model, GROWING, population=N)


def test_a_parameter_that_only_the_evidence_reads_is_not_called_spare(recwarn):
    model = sir(
        priors=PRIORS | {"survey_bias": "Normal(0, 1)"},
        evidence=lambda path, p: -((path.state["R"][-1] / N + p.survey_bias) ** 2),
    )
    br.numpyro_program(model, GROWING, population=N)
    assert not [item for item in recwarn if "Nothing reads" in str(item.message)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda f: br.counterfactual(f, relax={"2020-06-01": 0.5}),
            "counterfactual: `relax`.*pairs",
        ),
        (lambda f: br.counterfactual(f, delay="14"), "`delay`.*a number"),
        (lambda f: br.counterfactual(f, changes=br.Hold("contact_rate", 5)), "`changes`.*a list"),
        (lambda f: br.counterfactual(f, paths=10.5), "`paths`.*whole number"),
        (lambda f: br.counterfactual("out/arizona"), "`fit`.*open_fit"),
        (lambda f: br.forecast(f, "4"), "forecast: `weeks`"),
        (lambda f: br.scenarios(f, "reopening"), "scenarios: `names`"),
        (lambda f: br.save("out", f), "save: `fit`"),
        (lambda f: br.fit(SIR, pd.DataFrame()), "`data`.*load"),
        (lambda f: br.fit(SIR, GROWING, population="1e6"), "`population`"),
        (lambda f: fit(SIR, priors={"beta": (0, 1)}), "`beta`.*LogNormal"),
        (lambda f: fit(SIR, draws=1e3), "`draws`"),
        (lambda f: fit(SIR, solver="euler"), "auto, rk4, tsit5, kvaerno"),
        (lambda f: br.Flow("out", "I", "R", 0.2), "`rate`.*prior's name"),
        (lambda f: sir(rates={"beta": 0.3}), "belongs in the priors"),
    ],
)
def test_an_argument_of_the_wrong_type(seir_fit, call, message):
    with pytest.raises(br.InputError, match=message):
        call(seir_fit)


def test_one_case_and_no_number():
    some, none = (dict.fromkeys(("q05", "q50", "q95"), value) for value in (1.0, math.nan))
    assert effect("cases", some, some).endswith("about 1 fewer)")
    assert effect("cases", none, none) == "an undefined number of cases"
