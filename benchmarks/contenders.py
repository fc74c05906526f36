"""One way to one posterior, in a process of its own with nothing compiled. `speed` runs these."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import potential_energy
from threadpoolctl import threadpool_limits

from bayes_reopen._jax import runtime
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for, observe, sample_parameters
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.fitting import run
from bayes_reopen.sampling.methods import Settings, for_nuts
from bayes_reopen.sampling.nuts import Sampler
from bayes_reopen.sampling.target import Target
from benchmarks.adaptive import solve_adaptive
from benchmarks.centring import centred, uncentred
from benchmarks.problems import CHAINS, diagnosed, plain_positions, problem
from benchmarks.stan import stan

if sys.argv[1:2] == ["numpyro"]:  # which has JAX as it comes
    runtime.FLAGS.clear()

_RTOL, _WARM_UP, _CHUNK = 1e-5, 100, 25
# Positions, steps and divergences, by chain and draw.
Chunk = tuple[np.ndarray, ...]


def ours(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Default settings, and with the convergence checks timed too."""
    outcome = run(model, window, Settings())
    stats = outcome.statistics
    return {"params": outcome.quantities.draws.params} | {
        k: stats[k] for k in ("n_steps", "diverging")
    }


def numpyro(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Adaptive diffrax and NumPyro's NUTS. Starts and a dense metric come free."""
    inputs, n_days = inputs_for(model, window, whiten=False), len(window.table)
    target = Target(model, inputs)

    def program() -> None:
        params = model.complete(inputs.constants | sample_parameters(model, inputs))
        p = Values(params)
        path = solve_adaptive(
            model.network, _schedule(model, params, inputs.days), model.initial(p), n_days, _RTOL
        )
        padding = [(0, len(inputs.days) - n_days), (0, 0)]
        path = jax.tree.map(lambda rows: jnp.pad(rows, padding[: rows.ndim], "edge"), path)
        observe(model, inputs, path, p, True)

    def potential(position: Number) -> Number:
        plain, log_jacobian = uncentred(target, position)
        return potential_energy(program, (), {}, target.density.unflatten(plain)) - log_jacobian

    positions = centred(target, plain_positions(target, known), known)
    covariance = np.cov(positions.T)
    kernel = NUTS(
        potential_fn=potential,
        inverse_mass_matrix=covariance + 1e-6 * np.diag(covariance.diagonal()),
        dense_mass=True,
        adapt_mass_matrix=False,
        step_size=0.05,
        target_accept_prob=0.98 if model.name == "qsir" else 0.9,  # its network diverges at 0.9
        max_tree_depth=13,  # the default of 10 cuts nearly every trajectory short
    )
    first = jax.jit(lambda key, start: kernel.init(key, _WARM_UP, start))
    starts = positions[:: len(positions) // CHAINS][:CHAINS]
    states = [first(jax.random.key(seed), start) for seed, start in enumerate(starts)]

    def step(state: Any, _: Number) -> tuple:
        state = kernel.sample(state, (), {})
        return state, (uncentred(target, state.z)[0], state.num_steps, state.diverging)

    return _until_converged(target, window, _in_threads(step, states), _WARM_UP, limit)


def _schedule(model: Model, params: Named, days: Number) -> Any:
    """A rate that depends on the state is read off it all the time, and not once a day."""
    p, learnt = Values(params), model.network.learnt
    dated = schedule_of(model.network, params, {k: v.shift(days, p) for k, v in learnt.items()})

    def rates(day: Number, state: Named) -> Named:
        found = dated(day)
        return found | {k: v.value(Values(state), p, found[k]) for k, v in learnt.items()}

    return rates


def _started(model: Model, window: Window) -> Sampler:
    """Our starts and first metric, which both `loop` and `blackjax` pay for."""
    return Sampler(for_nuts(Target(model, inputs_for(model, window))), 0, CHAINS)


def loop(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Our sampler on a rival's terms: its checks are not timed, and it never starts again."""
    sampler = _started(model, window)
    sampler.warm_up()

    def chunks() -> Iterator[Chunk]:
        while True:
            sampler.draws = [[] for _ in range(CHAINS)]
            sampler.sample(_CHUNK)
            stats = sampler.statistics
            yield sampler.positions, stats["n_steps"], stats["diverging"]

    return _until_converged(sampler.target, window, chunks(), 0, limit)


def blackjax(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Its NUTS and its adaptation, on our own log density and with our tuning of XLA."""
    import blackjax as library

    sampler = _started(model, window)
    target, starts, scale = sampler.target, sampler.current, sampler.metric.scale

    def density(position: Number) -> Number:
        return -target.density.potential(position, target.arrays)

    adapt = library.window_adaptation(
        library.nuts,
        density,
        is_mass_matrix_diagonal=False,
        initial_inverse_mass_matrix=scale @ scale.T,
        imm_shrinkage_to_previous=float(len(scale)),
        target_acceptance_rate=sampler.acceptance,
    )
    warm_up = jax.jit(lambda seed, start: adapt.run(jax.random.key(seed), start, 300)[0])
    compiled = warm_up.lower(0, starts[0]).compile()
    states = on_all_cores(
        lambda seed: jax.block_until_ready(compiled(seed, starts[seed])), range(CHAINS)
    )

    def step(carry: Any, key: Number) -> tuple:
        state, info = library.nuts(density, **carry.parameters).step(key, carry.state)
        found = state.position, info.num_integration_steps, info.is_divergent
        return carry._replace(state=state), found

    return _until_converged(target, window, _in_threads(step, states), 0, limit)


def _in_threads(step: Callable, states: Sequence) -> Iterator[Chunk]:
    keys = jax.random.split(jax.random.key(1), (4000, CHAINS, _CHUNK))
    scan = jax.jit(partial(jax.lax.scan, step))
    advance = scan.lower(states[0], keys[0, 0]).compile()
    for some in keys:
        pairs = zip(states, some, strict=True)
        states, found = zip(
            *on_all_cores(lambda pair: jax.block_until_ready(advance(*pair)), pairs), strict=True
        )
        yield tuple(np.array(rows) for rows in zip(*found, strict=True))


def _until_converged(
    target: Target, window: Window, chunks: Iterator[Chunk], warm_up: int, limit: float
) -> Named:
    """The checks are not timed."""
    began, unpaid, kept, goal = time.perf_counter(), 0.0, [], 400
    for done, chunk in enumerate(chunks, 1):
        kept += [chunk] * (done * _CHUNK > warm_up)
        spent = time.perf_counter() - began - unpaid
        print(
            f"{done * _CHUNK} draws in {spent:.0f} s, {chunk[1].mean():.0f} steps",
            end="\r",
            file=sys.stderr,
        )
        if spent > limit and not kept:
            return {"warming": done * _CHUNK, "n_steps": chunk[1]}
        if len(kept) * _CHUNK >= goal or spent > limit:
            checking = time.perf_counter()
            positions, n_steps, diverging = (
                np.concatenate(rows, 1) for rows in zip(*kept, strict=True)
            )
            params = target.parameters(positions.reshape(-1, positions.shape[-1]))
            result = {"params": params, "n_steps": n_steps, "diverging": diverging}
            found = diagnosed(target.model, window, result)[1]
            unpaid, goal = unpaid + time.perf_counter() - checking, 1.25 * goal
            if spent > limit or found.shortfall <= 1:  # more draws cannot cure divergences
                break
    return result | {"unpaid": unpaid}


def main() -> None:
    contender, name, limit, out = sys.argv[1:]
    known, (model, window) = pickle.load(sys.stdin.buffer), problem(name)
    function = {item.__name__: item for item in (ours, loop, blackjax, numpyro, stan)}[contender]
    began = time.perf_counter()
    with threadpool_limits(1, "blas"):  # as in a fit: the chains have the cores
        result = function(model, window, known, float(limit))
    result["seconds"] = time.perf_counter() - began - result.get("unpaid", 0)
    Path(out).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main()
