import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import bayes_reopen as br
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.ode import Solver, solve
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.simulate import Stepper, simulate

SIR = br.Network(
    [
        br.Flow("infection", "S", "I", lambda x, p: p.beta * x.S * x.I / p.n, infects=True),
        br.Flow("recovery", "I", "R", "gamma"),
    ],
    infected=["I"],
)
QSIR = flows.network(lambda day, p: 0.15 + 0.2 * day / (day + 10))
RATES = {
    "contact_rate": 0.45,
    "recovery_rate": 0.1,
    "quarantine_exit_rate": 0.06,
    "population": 2e5,
}
START = {"susceptible": 199_800.0, "infectious": 200.0}


def ensemble(network, params, state, engine, count, days):
    schedule = schedule_of(network, params, {})
    run = jax.vmap(lambda key: simulate(network, Stepper(engine), schedule, state, 0.0, days, key))
    return jax.device_get(jax.jit(run)(jax.random.split(jax.random.key(1), count)))


def test_ode_agrees_with_scipy_and_diffrax():
    def by_hand(t, y):
        s, i, q, _ = y
        new, strength = 0.45 * s * i / 2e5, 0.15 + 0.2 * t / (t + 10)
        return [-new, new - (0.1 + strength) * i, strength * i - 0.06 * q, 0.1 * i + 0.06 * q]

    expected = solve_ivp(
        by_hand, (0, 109), [199_800, 200, 0, 0], t_eval=range(110), rtol=1e-11, atol=1e-9
    ).y
    fixed = solve(QSIR, Solver("rk4", 2), RATES, START, 110).state
    adaptive = solve(QSIR, Solver("tsit5"), RATES, START, 110).state
    for name, row in zip(
        ("susceptible", "infectious", "quarantined", "removed"), expected, strict=True
    ):
        np.testing.assert_allclose(fixed[name], row, rtol=1e-4, atol=0.01)
        np.testing.assert_allclose(adaptive[name], row, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("r0", [1.3, 2.0, 4.0])
def test_sir_final_size_is_the_closed_form(r0):
    path = solve(
        SIR, Solver(), {"beta": 0.1 * r0, "gamma": 0.1, "n": 1e6}, {"S": 1e6 - 10, "I": 10}, 1500
    )
    left = -lambertw(-r0 * (1 - 1e-5) * np.exp(-r0)).real / r0
    assert path.state["S"][-1] / 1e6 == pytest.approx(left, rel=1e-4)


def test_solver_is_fourth_order():
    params, start = {"beta": 0.8, "gamma": 0.2, "n": 1e6}, {"S": 1e6, "I": 10}
    coarse, fine, best = (
        solve(SIR, Solver("rk4", k), params, start, 15).state["I"][-1] for k in (2, 4, 64)
    )
    assert np.log2((coarse - best) / (fine - best)) == pytest.approx(4, abs=0.25)


def test_padding_is_inert():
    path = solve(QSIR, Solver("rk4", 2), RATES, START, 30, last_day=19)
    assert path.flows["infection"][19] > 0
    assert not path.flows["infection"][20:].any()


def test_three_engines_agree_in_mean_and_variance():
    count = 1000
    ode = solve(QSIR, Solver("rk4", 2), RATES, START, 31).state
    sde, exact = (ensemble(QSIR, RATES, START, e, count, 31).state for e in ("sde", "exact"))
    for name in QSIR.compartments:
        for paths in (sde[name], exact[name]):
            assert abs(paths[:, -1].mean() - ode[name][-1]) < 3.5 * paths[:, -1].std() / count**0.5
        assert (
            abs(np.log(sde[name][:, -1].var() / exact[name][:, -1].var()))
            < 3.5 * (4 / count) ** 0.5
        )


@pytest.mark.parametrize("engine", ["sde", "exact"])
@pytest.mark.parametrize("seed", range(2))
def test_nobody_is_lost_or_negative_at_low_counts(engine, seed):
    rng = np.random.default_rng(seed)
    params = RATES | {"contact_rate": rng.uniform(0.3, 1.5), "population": 60.0}
    path = ensemble(QSIR, params, {"susceptible": 57.0, "infectious": 3.0}, engine, 200, 60)
    assert min(values.min() for values in path.state.values()) >= 0
    np.testing.assert_allclose(sum(path.state.values()), 60, rtol=1e-12)


@pytest.mark.parametrize("engine", ["exact", "sde"])
def test_extinction_has_the_branching_process_probability(engine):
    params = {"beta": 0.26, "gamma": 0.2, "n": 1e9}
    path = ensemble(SIR, params, {"S": 1e9, "I": 4.0}, engine, 2000, 70)
    growth = np.exp(0.06 * 69)
    expected = (0.2 * (growth - 1) / (0.26 * growth - 0.2)) ** 4  # Kendall (1948)
    assert (path.state["I"][:, -1] == 0).mean() == pytest.approx(expected, abs=0.035)


def test_a_fast_compartment_has_poisson_variance():
    network = br.Network(
        [
            br.Flow("in", "S", "I", lambda x, p: 3000.0 + 0 * x.I, infects=True),
            br.Flow("out", "I", "R", "exit"),
        ],
        ["I"],
    )
    held = ensemble(network, {"exit": 3.0}, {"S": 1e9, "I": 1000.0}, "sde", 4000, 6).state["I"][
        :, -1
    ]
    assert held.mean() == pytest.approx(1000, abs=2)
    assert held.var() == pytest.approx(1000, rel=0.12)


def test_reproduction_number_of_qsir():
    state = {"susceptible": 1e5, "infectious": 5.0, "quarantined": 9.0, "removed": 1.0}
    found = reproduction_number(QSIR, state, RATES | {"quarantine_strength": 0.2})
    assert found == pytest.approx(0.45 / 0.3 * 0.5)


def test_reproduction_number_of_a_host_and_a_vector():
    network = br.Network(
        [
            br.Flow("bite", "S", "I", lambda x, p: 0.9 * x.V, infects=True),
            br.Flow("feed", "M", "V", lambda x, p: 0.2 * x.I, infects=True),
            br.Flow("recovery", "I", "S", "gamma"),
            br.Flow("death", "V", "M", "mu"),
        ],
        ["I", "V"],
    )
    found = reproduction_number(network, dict.fromkeys("SIMV", 1.0), {"gamma": 0.1, "mu": 0.5})
    assert found == pytest.approx((0.9 * 0.2 / (0.1 * 0.5)) ** 0.5)
