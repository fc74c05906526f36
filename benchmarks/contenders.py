"""One way to one posterior, in a process of its own with nothing compiled. `speed` runs these."""

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.distributions import biject_to
from numpyro.infer import NUTS
from numpyro.infer.util import initialize_model
from threadpoolctl import threadpool_limits

import bayes_reopen as br
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.catalogue.qsir.strength import linear_parameters
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.fitting.methods import Settings, for_nuts
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.nuts import ACCEPTANCE, Sampler
from benchmarks.problems import CHAINS, diagnosed, problem
from benchmarks.stan import stan
from inference.new_york import new_york
from inference.qsir import qsir
from inference.sirsdl import sirsdl

_RTOL, _WARM_UP, _CHUNK = 1e-5, 200, 25
_PLAIN = {"qsir": qsir, "sirsdl": sirsdl, "new-york": new_york}
SEED = int(os.environ.get("SEED", 0))
# Positions, steps and divergences, by chain and draw.
Chunk = tuple[np.ndarray, ...]


def ours(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Default settings, and with the convergence checks timed too."""
    outcome = run(model, window, Settings(seed=SEED))
    stats = outcome.statistics
    return {"params": outcome.quantities.draws.params} | {
        k: stats[k] for k in ("n_steps", "diverging")
    }


def plain_sites(params: Named) -> Named:
    """Add QSIR's θ, which its plain program samples as one vector."""
    if "output_weights" not in params:
        return params
    weights = ("output_bias", "reopening_step", "output_weights", "drift_steps")
    columns = [np.log(params["initial_incidence"]), *(params[name] for name in weights)]
    return params | {"linear": np.column_stack(columns)}


def numpyro(model: Model, window: Window, known: Named, limit: float) -> Named:
    """The plain program under NumPyro's NUTS. Its starts and its dense metric come free."""
    program, arguments = _PLAIN[model.name], (br.model_data(model.name, window.region), _RTOL)
    found = initialize_model(jax.random.key(0), program, model_args=arguments)
    sites, unravel = found.param_info.z, ravel_pytree(found.param_info.z)[1]
    transforms = {name: biject_to(found.model_trace[name]["fn"].support) for name in sites}
    given = plain_sites(known)
    columns = [transforms[k].inv(given[k]).reshape(len(given[k]), -1) for k in sorted(sites)]
    positions = np.hstack(columns)
    kernel = NUTS(
        potential_fn=lambda position: found.potential_fn(unravel(position)),
        inverse_mass_matrix=np.cov(positions.T),
        dense_mass=True,
        adapt_mass_matrix=False,
        step_size=0.05,
        target_accept_prob=0.9,
        max_tree_depth=13,  # the default of 10 cuts nearly every trajectory of QSIR short
    )
    first = jax.jit(lambda key, start: kernel.init(key, _WARM_UP, start))
    starts = positions[:: len(positions) // CHAINS][:CHAINS]
    states = [first(jax.random.key(seed), start) for seed, start in enumerate(starts)]

    def step(state: Any, _: Number) -> tuple:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.num_steps, state.diverging)

    def parameters(positions: np.ndarray) -> Named:
        fixed = {name: np.full(len(positions), known[name][0]) for name in known.keys() - sites}
        drawn = jax.vmap(unravel)(positions)
        params = fixed | {name: np.asarray(transforms[name](drawn[name])) for name in sites}
        if "linear" in params:
            params |= jax.device_get(jax.vmap(linear_parameters)(params.pop("linear")))
        return params

    return _until_converged(model, window, parameters, _in_threads(step, states), _WARM_UP, limit)


def _started(model: Model, window: Window) -> Sampler:
    """Our starts and first metric, which both `loop` and `blackjax` pay for."""
    return Sampler(for_nuts(Target(model, inputs_for(model, window))), SEED, CHAINS)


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

    return _until_converged(model, window, sampler.target.parameters, chunks(), 0, limit)


def blackjax(model: Model, window: Window, known: Named, limit: float) -> Named:
    """Its NUTS and its low-rank adaptation, on our own log density and with our tuning of XLA."""
    import blackjax as library

    sampler = _started(model, window)
    target, metric = sampler.target, sampler.modes[0].metric
    starts = [metric.standardised(position) for position in sampler.current]

    def density(z: Number) -> Number:
        return -target.density.potential(metric.centre + metric.scale @ z, target.arrays)

    adapt = library.window_adaptation_low_rank(
        library.nuts, density, max_rank=32, target_acceptance_rate=ACCEPTANCE
    )
    warm_up = jax.jit(lambda seed, start: adapt.run(jax.random.key(seed), start, _WARM_UP)[0])
    compiled = warm_up.lower(0, starts[0]).compile()
    states = on_all_cores(
        lambda k: jax.block_until_ready(compiled(CHAINS * SEED + k, starts[k])), range(CHAINS)
    )

    def step(carry: Any, key: Number) -> tuple:
        state, info = library.nuts(density, **carry.parameters).step(key, carry.state)
        position = metric.centre + metric.scale @ state.position
        return carry._replace(state=state), (
            position,
            info.num_integration_steps,
            info.is_divergent,
        )

    return _until_converged(model, window, target.parameters, _in_threads(step, states), 0, limit)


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
    model: Model,
    window: Window,
    parameters: Callable[[np.ndarray], Named],
    chunks: Iterator[Chunk],
    warm_up: int,
    limit: float,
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
            params = parameters(positions.reshape(-1, positions.shape[-1]))
            result = {"params": params, "n_steps": n_steps, "diverging": diverging}
            found = diagnosed(model, window, result)[1]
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
