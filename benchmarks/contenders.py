"""One way to one posterior, in a process of its own with nothing compiled. `speed` runs these."""

import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayes_reopen import _runtime

if sys.argv[1:2] == ["numpyro"]:  # which has JAX as it comes
    _runtime.FLAGS.clear()

import jax
import jax.numpy as jnp
from numpyro.infer import NUTS
from numpyro.infer.util import potential_energy

from bayes_reopen._threads import on_all_cores
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for, observe, sample_parameters
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.fitting import run
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.target import Target
from benchmarks.adaptive import solve_adaptive
from benchmarks.problems import CHAINS, diagnosed, plain_positions, problem
from benchmarks.stan import stan

_RTOL, _WARM_UP, _CHUNK = 1e-5, 100, 25


def ours(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Default settings, and with the convergence checks timed too."""
    outcome = run(model, window, Settings())
    stats = outcome.statistics
    return {"params": outcome.quantities.draws.params} | {
        k: stats[k] for k in ("n_steps", "diverging")
    }


def numpyro(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Adaptive diffrax and NumPyro's NUTS, non-centred. Starts and a dense metric come free."""
    inputs, n_days = inputs_for(model, window, whiten=False), len(window.table)
    target = Target(model, inputs)

    def program() -> None:
        params = model.complete(inputs.setting | sample_parameters(model, inputs))
        p = Values(params)
        path = solve_adaptive(
            model.network, _schedule(model, params, inputs.days), model.initial(p), n_days, _RTOL
        )
        padding = [(0, len(inputs.days) - n_days), (0, 0)]
        path = jax.tree.map(lambda rows: jnp.pad(rows, padding[: rows.ndim], "edge"), path)
        observe(model, inputs, path, p, True)

    positions = plain_positions(target, known)
    covariance = np.cov(positions.T)
    kernel = NUTS(
        potential_fn=lambda x: potential_energy(program, (), {}, target.density.unflatten(x)),
        inverse_mass_matrix=covariance + 1e-6 * np.diag(covariance.diagonal()),
        dense_mass=True,
        adapt_mass_matrix=False,
        step_size=0.05,
        target_accept_prob=0.9,
    )
    first = jax.jit(lambda key, start: kernel.init(key, _WARM_UP, start))
    starts = positions[:: len(positions) // CHAINS][:CHAINS]
    states = [first(jax.random.key(seed), start) for seed, start in enumerate(starts)]

    def step(state: Any, _: Number) -> tuple:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.num_steps, state.diverging)

    return _until_converged(target, window, step, states, _WARM_UP, limit)


def _schedule(model: Model, params: Named, days: Number) -> Any:
    """A rate that depends on the state is read off it all the time, and not once a day."""
    p, learnt = Values(params), model.network.learnt
    dated = schedule_of(model.network, params, {k: v.shift(days, p) for k, v in learnt.items()})

    def rates(day: Number, state: Named) -> Named:
        found = dated(day)
        return found | {k: v.value(Values(state), p, found[k]) for k, v in learnt.items()}

    return rates


def blackjax(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Its NUTS and its adaptation, on our own log density and with our tuning of XLA."""
    import blackjax as library

    target = Target(model, inputs_for(model, window))

    def density(position: Number) -> Number:
        return -target.density.potential(position, target.arrays)

    adapt = library.window_adaptation(library.nuts, density, target_acceptance_rate=0.88)
    starts = target.prior_positions(CHAINS, np.random.default_rng(0)) / 2
    warm_up = jax.jit(lambda seed, start: adapt.run(jax.random.key(seed), start, 300)[0])
    compiled = warm_up.lower(0, starts[0]).compile()
    states = on_all_cores(
        lambda seed: jax.block_until_ready(compiled(seed, starts[seed])), range(CHAINS)
    )

    def step(carry: Any, key: Number) -> tuple:
        state, info = library.nuts(density, **carry.parameters).step(key, carry.state)
        return carry._replace(state=state), (
            state.position,
            info.num_integration_steps,
            info.is_divergent,
        )

    return _until_converged(target, window, step, states, 0, limit)


def _until_converged(
    target: Target, window: Window, step: Callable, states: list, warm_up: int, limit: float
) -> Named:
    """Chains in threads. The checks are not timed."""
    began, unpaid, kept, goal = time.perf_counter(), 0.0, [], 400
    keys = jax.random.split(jax.random.key(1), (4000, CHAINS, _CHUNK))
    advance = (
        jax.jit(lambda state, keys: jax.lax.scan(step, state, keys))
        .lower(states[0], keys[0, 0])
        .compile()
    )
    for done, some in enumerate(keys, 1):
        pairs = zip(states, some, strict=True)
        states, found = zip(
            *on_all_cores(lambda pair: jax.block_until_ready(advance(*pair)), pairs), strict=True
        )
        kept += [[np.array(rows) for rows in zip(*found, strict=True)]] * (done * _CHUNK > warm_up)
        late = time.perf_counter() - began - unpaid > limit
        if late and not kept:
            return {"warming": done * _CHUNK, "n_steps": np.array([rows[1] for rows in found])}
        if len(kept) * _CHUNK >= goal or late:
            checking = time.perf_counter()
            positions, n_steps, diverging = (
                np.concatenate(rows, 1) for rows in zip(*kept, strict=True)
            )
            params = target.parameters(positions.reshape(-1, positions.shape[-1]))
            result = {"params": params, "n_steps": n_steps, "diverging": diverging}
            problems = diagnosed(target.model, window, result)[1].problems
            unpaid, goal = unpaid + time.perf_counter() - checking, 1.25 * goal
            if late or not problems:
                break
    return result | {"unpaid": unpaid}


def main() -> None:
    contender, name, limit, out = sys.argv[1:]
    known, (model, window) = pickle.load(sys.stdin.buffer), problem(name)
    function = {"ours": ours, "numpyro": numpyro, "blackjax": blackjax, "stan": stan}[contender]
    began = time.perf_counter()
    result = function(model, window, known, float(limit))
    result["seconds"] = time.perf_counter() - began - result.get("unpaid", 0)
    Path(out).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main()
