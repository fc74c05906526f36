"""Random flow networks, slow and fast, open and closed, against SciPy and linear theory."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bayes_reopen as br
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.ode import RATE_PER_STEP, Solver, solve
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.simulate import Stepper, simulate
from benchmarks.langevin import by_diffrax

N, DAYS = 20_000.0, 6


def random_network(seed):
    """The network, its rates from 0.01 to 50 a day, its first day, and the same for SciPy."""
    rng, names = np.random.default_rng(seed), list("SIABC")
    pairs = [(a, b) for a in names[1:] for b in names if a != b]
    ends = [("I", "A"), *(pairs[k] for k in rng.choice(len(pairs), 4, replace=False))]
    ends += [(None, "S"), (None, str(rng.choice(names[1:]))), (str(rng.choice(names[1:])), None)]
    ends += [("B", "C")]
    rates = np.exp(rng.uniform(np.log(0.01), np.log(50), len(ends) + 1))
    rates[rng.integers(1, 6)] = 50
    rates[0] = min(rates[0], 5)
    flows = [br.Flow("k0", "S", "I", lambda x, p: p.k0 * x.S * x.I / N, infects=True)]
    flows += [br.Flow(f"k{k}", *pair, f"k{k}") for k, pair in enumerate(ends, 1)]
    first = dict(zip(names, (N * rng.dirichlet(np.full(5, 5.0))).round(), strict=True))

    def slopes(_, y):
        x, change = dict(zip(names, y, strict=True)), dict.fromkeys([*names, None], 0.0)
        sizes = [x["S"] * x["I"] / N, *(x.get(source, 1.0) for source, _ in ends)]
        for (source, target), rate, size in zip([("S", "I"), *ends], rates, sizes, strict=True):
            change[source] -= rate * size
            change[target] += rate * size
        return [change[name] for name in names]

    times = np.arange(DAYS)
    y = solve_ivp(
        slopes, times[[0, -1]], list(first.values()), "Radau", times, rtol=1e-10, atol=1e-9
    ).y
    params = {f"k{k}": rate for k, rate in enumerate(rates)}
    return br.Network(flows, ["I"]), params, first, dict(zip(names, y, strict=True))


def ensemble(network, params, state, engine, count, days, steps=4):
    stepper, schedule = Stepper(engine, Solver(steps=steps)), schedule_of(network, params, {})
    run = jax.vmap(lambda key: simulate(network, stepper, schedule, state, 0.0, days, key))
    return jax.device_get(jax.jit(run)(jax.random.split(jax.random.key(1), count)))


def assert_conserved(network, path):
    sign = {flow.name: (flow.source is None) - (flow.target is None) for flow in network.flows}
    total = sum(path.state.values()) - sum(sign[k] * v.cumsum(-1) for k, v in path.flows.items())
    np.testing.assert_allclose(total / total[..., :1], 1, rtol=1e-10)


@pytest.mark.parametrize(
    ("seed", "method"), [*((seed, "tsit5") for seed in range(6)), (6, "kvaerno")]
)
def test_the_ode_matches_scipy_and_conserves_people(seed, method):
    network, params, first, expected = random_network(seed)
    path = jax.jit(lambda: solve(network, Solver(method), params, first, DAYS))()
    for name, values in expected.items():
        np.testing.assert_allclose(path.state[name], values, rtol=1e-4, atol=1e-4)
    assert_conserved(network, path)


@pytest.mark.parametrize("engine", ["sde", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_random_engines_are_centred_on_the_ode(seed, engine):
    network, params, first, expected = random_network(seed)
    steps = int(np.ceil(network.fastest_rate(network.state(first), params) / RATE_PER_STEP))
    count = 200 if engine == "sde" else 12
    path = ensemble(network, params, first, engine, count, 3, steps)
    assert_conserved(network, path)
    for name, values in expected.items():
        found = path.state[name][:, -1]
        assert found.min() >= 0
        assert abs(found.mean() - values[2]) < 4.5 * found.std() / count**0.5 + 1


IMPORTS = br.Network(
    [
        br.Flow("arrival", None, "I", "arrivals", infects=True),
        br.Flow("infection", "S", "I", lambda x, p: 0.1 * x.I, infects=True),
        br.Flow("recovery", "I", "R", "gamma"),
        br.Flow("death", "I", None, "mu"),
    ],
    ["I"],
)


@pytest.mark.parametrize("engine", ["sde", "exact"])
def test_rare_imports_restart_an_outbreak_at_their_own_rate(engine):
    params = {"arrivals": 0.05, "gamma": 0.3, "mu": 0.0}
    path = ensemble(IMPORTS, params, {"S": 1e6}, engine, 1000, 101)
    assert path.flows["arrival"].sum(1).mean() == pytest.approx(5, abs=0.25)
    # Each import starts a chain of R / (1 - R) more, of which the last few are still to come.
    assert path.flows["infection"].sum(1).mean() == pytest.approx(2.375, rel=0.2)


def test_imports_are_no_offspring_and_deaths_shorten_the_infection():
    rates = {"arrivals": 50.0, "gamma": 0.2, "mu": 0.05}
    assert reproduction_number(IMPORTS, IMPORTS.state({"S": 1e6}), rates) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("solver", "day"), [(Solver(), 3.0), (Solver("tsit5"), 3.0), (Solver("tsit5"), 3.37)]
)
def test_a_jump_costs_no_accuracy(solver, day):
    network = br.Network(
        [br.Flow("arrival", None, "I", "pace", infects=True)],
        ["I"],
        {"pace": lambda t, p: jnp.where(t < p.day, 100.0, 10.0)},
        jumps=lambda p: [p.day],
    )
    total = solve(network, solver, {"day": day}, {}, 7).state["I"][-1]
    assert total == pytest.approx(100 * day + 10 * (6 - day), rel=1e-12)


def test_only_the_implicit_solver_crosses_a_stiff_day():
    def infected(method):
        params = {"arrivals": 1e6, "gamma": 1e5, "mu": 0.0}
        return solve(IMPORTS, Solver(method), params, {"S": 1e6}, 3).state["I"][-1]

    assert np.isnan(infected("tsit5"))
    assert infected("kvaerno") == pytest.approx(1e6 / (1e5 - 0.1), rel=1e-4)


@pytest.mark.slow
def test_the_langevin_engine_is_diffraxs():
    network, params, first, _ = random_network(0)
    ours = ensemble(network, params, first, "sde", 1500, 3, 64).state
    keys = jax.random.split(jax.random.key(2), 1500)
    theirs = jax.vmap(lambda k: by_diffrax(network, params, first, 2, 512, diffrax.Euler(), k))(
        keys
    )
    for name, paths in theirs.items():
        values = paths[:, -1]
        assert abs(ours[name][:, -1].mean() - values.mean()) < 0.16 * values.std() + 0.5
        assert ours[name][:, -1].std() == pytest.approx(float(values.std()), rel=0.12, abs=0.5)
