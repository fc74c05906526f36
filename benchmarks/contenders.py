"""The samplers that `speed` compares. Each runs in a process of its own, with nothing compiled."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int
from numpyro.distributions import biject_to
from numpyro.infer import NUTS
from numpyro.infer.util import initialize_model
from threadpoolctl import threadpool_limits

import bayes_reopen as br
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.catalogue.qsir.strength import linear_parameters
from bayes_reopen.dynamics.values import Named
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.sampling.nuts import ACCEPTANCE, Sampler
from benchmarks.problems import CHAINS, Run, Task, diagnosed, problem, spaced_starts
from benchmarks.stan import stan
from inference.new_york import new_york
from inference.qsir import qsir
from inference.sirsdl import sirsdl

_SOLVER_TOLERANCE = 1e-5
_WARM_UP_DRAWS = 200
_CHUNK_DRAWS = 25
_MOST_CHUNKS = 4000
_DRAWS_AT_FIRST_CHECK = 400
_PLAIN_PROGRAMS = {"qsir": qsir, "sirsdl": sirsdl, "new-york": new_york}


class Chunk(NamedTuple):
    """Some consecutive draws. Within one step of one chain, the leading axes are absent."""

    positions: Float[np.ndarray, "chain draw coordinate"]
    n_steps: Int[np.ndarray, "chain draw"]
    diverging: Bool[np.ndarray, "chain draw"]


def ours(task: Task) -> Run:
    """Fit with default settings. Unlike a rival's, its convergence checks are timed."""
    outcome = run(task.model, task.window, Settings(seed=task.seed))
    statistics = outcome.statistics
    return Run(outcome.quantities.draws.params, statistics["n_steps"], statistics["diverging"])


def loop(task: Task) -> Run:
    """Run our sampler on a rival's terms: its checks are not timed, and it never starts again."""
    sampler = _our_sampler(task)
    sampler.warm_up()

    def chunks() -> Iterator[Chunk]:
        while True:
            sampler.draws = [[] for _ in range(CHAINS)]
            sampler.sample(_CHUNK_DRAWS)
            statistics = sampler.statistics
            yield Chunk(sampler.positions, statistics["n_steps"], statistics["diverging"])

    return _until_converged(task, sampler.target.parameters, chunks(), warm_up_draws=0)


def numpyro(task: Task) -> Run:
    """Run NumPyro's NUTS on the plain program, with its starts and dense metric from our draws."""
    name = task.model.name
    arguments = (br.model_data(name, task.window.region), _SOLVER_TOLERANCE)
    program = initialize_model(jax.random.key(0), _PLAIN_PROGRAMS[name], model_args=arguments)
    sites = program.param_info.z
    _, unravel = ravel_pytree(sites)
    transforms = {site: biject_to(program.model_trace[site]["fn"].support) for site in sites}

    our_sites = _plain_sites(task.our_draws)
    columns = [transforms[site].inv(our_sites[site]) for site in sorted(sites)]
    our_positions = np.hstack([values.reshape(len(values), -1) for values in columns])
    kernel = NUTS(
        potential_fn=lambda position: program.potential_fn(unravel(position)),
        inverse_mass_matrix=np.cov(our_positions.T),
        dense_mass=True,
        adapt_mass_matrix=False,
        step_size=0.05,
        target_accept_prob=0.9,
        max_tree_depth=13,  # the default of 10 cuts nearly every trajectory of QSIR short
    )
    first_state = jax.jit(lambda key, start: kernel.init(key, _WARM_UP_DRAWS, start))
    states = [
        first_state(jax.random.key(chain), start)
        for chain, start in enumerate(spaced_starts(our_positions))
    ]

    def step(state: Any, _: Array) -> tuple[Any, Chunk]:
        state = kernel.sample(state, (), {})
        return state, Chunk(state.z, state.num_steps, state.diverging)

    def parameters(positions: Float[np.ndarray, "draw coordinate"]) -> Named:
        drawn = jax.vmap(unravel)(positions)
        params = {site: np.asarray(transforms[site](drawn[site])) for site in sites}
        for fixed in task.our_draws.keys() - sites:
            params[fixed] = np.full(len(positions), task.our_draws[fixed][0])
        if "linear" in params:
            params |= jax.device_get(jax.vmap(linear_parameters)(params.pop("linear")))
        return params

    return _until_converged(task, parameters, _in_threads(step, states), _WARM_UP_DRAWS)


def _plain_sites(params: Named) -> Named:
    """Add QSIR's linear coefficients, which its plain program samples as one vector."""
    if "output_weights" not in params:
        return params
    weights = ("output_bias", "reopening_step", "output_weights", "drift_steps")
    columns = [np.log(params["initial_incidence"]), *(params[name] for name in weights)]
    return params | {"linear": np.column_stack(columns)}


def blackjax(task: Task) -> Run:
    """Run BlackJAX's NUTS and low-rank adaptation, on our log density with our tuning of XLA."""
    import blackjax as library

    sampler = _our_sampler(task)
    target = sampler.target
    metric = sampler.modes[0].metric
    starts = [metric.standardised(position) for position in sampler.current]

    def position_of(standardised: Float[Array, " coordinate"]) -> Float[Array, " coordinate"]:
        return metric.centre + metric.scale @ standardised

    def log_density(standardised: Float[Array, " coordinate"]) -> Float[Array, ""]:
        return -target.density.potential(position_of(standardised), target.arrays)

    adaptation = library.window_adaptation_low_rank(
        library.nuts, log_density, max_rank=32, target_acceptance_rate=ACCEPTANCE
    )

    def warm_up(seed: int, start: Float[Array, " coordinate"]) -> Any:
        adapted, _ = adaptation.run(jax.random.key(seed), start, _WARM_UP_DRAWS)
        return adapted

    compiled = jax.jit(warm_up).lower(0, starts[0]).compile()
    states = on_all_cores(
        lambda chain: jax.block_until_ready(compiled(CHAINS * task.seed + chain, starts[chain])),
        range(CHAINS),
    )

    def step(adapted: Any, key: Array) -> tuple[Any, Chunk]:
        state, info = library.nuts(log_density, **adapted.parameters).step(key, adapted.state)
        draw = Chunk(position_of(state.position), info.num_integration_steps, info.is_divergent)
        return adapted._replace(state=state), draw

    return _until_converged(task, target.parameters, _in_threads(step, states), warm_up_draws=0)


def _our_sampler(task: Task) -> Sampler:
    """Find our starts and first metric, which both `loop` and `blackjax` are timed for."""
    target = Target(task.model, inputs_for(task.model, task.window))
    return Sampler(target, task.seed, CHAINS)


def _in_threads(step: Callable, states: Sequence) -> Iterator[Chunk]:
    """Advance every chain by one chunk after another, each chain in a thread."""
    all_keys = jax.random.split(jax.random.key(1), (_MOST_CHUNKS, CHAINS, _CHUNK_DRAWS))
    advance = jax.jit(partial(jax.lax.scan, step)).lower(states[0], all_keys[0, 0]).compile()
    for keys in all_keys:
        results = on_all_cores(
            lambda state_and_keys: jax.block_until_ready(advance(*state_and_keys)),
            zip(states, keys, strict=True),
        )
        states, by_chain = zip(*results, strict=True)
        yield jax.tree.map(lambda *chains: np.array(chains), *by_chain)


def _until_converged(
    task: Task,
    parameters: Callable[[np.ndarray], Named],
    chunks: Iterator[Chunk],
    warm_up_draws: int,
) -> Run:
    """Draw until our rule of convergence is met or the time is up. The checks are not timed.

    `parameters` turns positions into named draws. The first `warm_up_draws` are dropped.
    """
    began = time.perf_counter()
    checking_seconds = 0.0
    draws_at_next_check: float = _DRAWS_AT_FIRST_CHECK
    kept = []
    for n_chunks, chunk in enumerate(chunks, 1):
        n_draws = n_chunks * _CHUNK_DRAWS
        if n_draws > warm_up_draws:
            kept.append(chunk)
        seconds = time.perf_counter() - began - checking_seconds
        status = f"{n_draws} draws in {seconds:.0f} s, {chunk.n_steps.mean():.0f} steps"
        print(status, end="\r", file=sys.stderr)
        is_out_of_time = seconds > task.limit_seconds
        if is_out_of_time and not kept:
            return Run({}, chunk.n_steps, chunk.diverging, warm_up_draws=n_draws)
        if len(kept) * _CHUNK_DRAWS < draws_at_next_check and not is_out_of_time:
            continue

        check_began = time.perf_counter()
        draws = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *kept)
        positions = draws.positions.reshape(-1, draws.positions.shape[-1])
        so_far = Run(parameters(positions), draws.n_steps, draws.diverging)
        _, diagnosis = diagnosed(task.model, task.window, so_far)
        checking_seconds += time.perf_counter() - check_began
        # A shortfall of 1 meets R-hat and ESS. More draws could not cure any divergences.
        if is_out_of_time or diagnosis.shortfall <= 1:
            break
        draws_at_next_check *= 1.25
    return so_far._replace(untimed_seconds=checking_seconds)


def main() -> None:
    """Run one sampler, with our draws on standard input. Save its run and its time in seconds."""
    contender, problem_name, limit_seconds, seed, out = sys.argv[1:]
    samplers = {sampler.__name__: sampler for sampler in (ours, loop, blackjax, numpyro, stan)}
    our_draws = pickle.load(sys.stdin.buffer)
    task = Task(*problem(problem_name), our_draws, float(limit_seconds), int(seed))
    began = time.perf_counter()
    with threadpool_limits(1, "blas"):  # as in a fit: the chains have the cores
        result = samplers[contender](task)
    seconds = time.perf_counter() - began - result.untimed_seconds
    Path(out).write_bytes(pickle.dumps((result, seconds)))


if __name__ == "__main__":
    main()
