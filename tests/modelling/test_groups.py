"""An age-structured model against the closed forms of the multi-type SIR."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fixed_point

import bayes_reopen as br
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.ode import Solver, solve
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.simulate import Stepper, simulate
from tests.conftest import ROOT

FILE = ROOT / "examples" / "ages.py"
AGES, LABELS = find_model(f"{FILE}:ages"), ["children", "adults", "elderly"]
SHARES = np.array([0.2, 0.6, 0.2])
CONTACTS = np.array([[8.0, 4.5, 0.5], [1.5, 8.0, 1.0], [0.5, 3.0, 2.5]])
TRUTH, SEEDS = np.array([0.02, 0.035, 0.045]), np.array([10.0, 40.0, 10.0])


def parameters(population):
    return {"transmissibility": TRUTH, "recovery_rate": 0.2, "population": population}


def final_shares():
    offspring = TRUTH[:, None] * CONTACTS / 0.2
    return fixed_point(lambda z: 1 - np.exp(-offspring @ z), np.full(3, 0.9), method="iteration")


def test_final_size_and_r0():
    first = {"S": SHARES * 1e9, "I": np.ones(3)}
    path = solve(AGES.network, Solver(), parameters(1e9), first, 700)
    np.testing.assert_allclose(path.state["R"][-1] / first["S"], final_shares(), rtol=1e-5)
    found = reproduction_number(AGES.network, AGES.network.state(first), parameters(1e9))
    next_generation = (TRUTH * SHARES)[:, None] * CONTACTS / SHARES / 0.2
    assert float(found) == pytest.approx(np.linalg.eigvals(next_generation).real.max(), rel=1e-8)
    assert len(FILE.read_text().splitlines()) < 50


@pytest.mark.parametrize("engine", ["sde", "exact"])
def test_the_random_engines_reach_the_final_size(engine):
    first, schedule = (
        {"S": SHARES * 2e4, "I": np.full(3, 15.0)},
        schedule_of(AGES.network, parameters(2e4), {}),
    )

    def removed(key):
        return simulate(AGES.network, Stepper(engine), schedule, first, 0.0, 250, key).state["R"][
            -1
        ]

    ends = jax.jit(jax.vmap(removed))(jax.random.split(jax.random.key(0), 16))
    np.testing.assert_allclose(ends.mean(0) / first["S"], final_shares(), atol=0.015)


@pytest.mark.study
def test_known_parameters_come_back(tmp_path):
    def slopes(t, y):
        new = TRUTH * y[:3] * (CONTACTS @ (y[3:] / (SHARES * 1e6)))
        return np.r_[-new, new - 0.2 * y[3:]]

    left = solve_ivp(
        slopes, (0, 105), np.r_[SHARES * 1e6 - SEEDS, SEEDS], t_eval=range(106), rtol=1e-9
    ).y[:3]
    daily = np.random.default_rng(0).poisson(np.c_[SEEDS, -np.diff(left)])
    table = pd.DataFrame(daily.T, columns=[f"New cases {label}" for label in LABELS])
    counts = br.load(data=table.assign(date=pd.date_range("2021-01-01", periods=106)))
    fit = br.open_fit(br.save(br.fit(AGES, counts, population=1e6), tmp_path), AGES)
    assert fit.converged
    found = fit.estimates.loc[[f"transmissibility[{label}]" for label in LABELS], "q50"]
    np.testing.assert_allclose(found, TRUTH, rtol=0.04)
    less = br.counterfactual(fit, scale=0.8, rate="transmissibility", start="2021-02-01", paths=20)
    assert list(less.paths["age"]) == LABELS
    assert less.estimates.loc["cases_averted_pct", "q05"] > 20
    assert br.forecast(fit, 1).table["q50"][0] == pytest.approx(daily[:, -7:].sum(), rel=0.6)
    with pytest.raises(br.InputError, match=r"no 'cases_elderly' column.*new_cases_adults"):
        br.fit(AGES, br.load(data=counts.table.iloc[:, :2]), population=1e6)
