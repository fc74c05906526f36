"""HMC within Gibbs, for a panel whose posterior is nearly a standard normal given its outliers.

Each report has an auxiliary indicator, which has the reparameterisation treat it as an outlier.
Its chance is given by the report's fit, so the posterior of everything else is unchanged.

A transition has two parts. First each region takes Metropolis steps in its indicators and noise
ratios, with its whitened trends held. Then all that is continuous moves by split HMC.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer.util import potential_energy

from bayes_reopen._arguments import Progress, silent, ticker
from bayes_reopen._jax.compiled import TRACING, cached_jit
from bayes_reopen._jax.threads import on_all_cores, stop_if_abandoned
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import NOISE_SITE, OUTLIERS
from bayes_reopen.modelling.program import Inputs, program, sample_parameters
from bayes_reopen.modelling.target import Density, Target
from bayes_reopen.sampling.adaptation import Metric, StepSize, low_rank_metric
from bayes_reopen.sampling.modes import Mode
from bayes_reopen.sampling.outliers import Proposal
from bayes_reopen.sampling.split_hmc import SplitHMC

# Transitions a chain, by stage. The metric is estimated anew after each.
_WARM_UP, _SHORT_WARM_UP, _LAST_STAGE = (3, 5, 8, 12, 16, 24, 32), (3, 5, 8, 14), 20
_LEAST_TO_ESTIMATE, _STEPS_A_SERIES = 10, 2
_OUTLIER_SHARE = 0.01  # of the indicators, which would hold a learnt share back
_BLOCK, _KERNELS = 20, 400  # transitions between two proposals, and the most draws in one
_MOST_KEPT = 1500  # draws a chain
_ACCEPTANCE, _SHORTER = 0.75, 0.7


class Evaluation(NamedTuple):
    """Minus the log density, and the terms of it that belong to each region.

    `log_odds` has, for each series, the (region, period) log odds that a report is an outlier.
    """

    potential: Number
    by_region: Number
    params: Named
    log_odds: list[Number]


def _evaluation(density: Density, inputs: Inputs, position: Number, outliers: list) -> Evaluation:
    model, params = density.model, {}
    log_odds: list[Number] = []
    inputs = inputs._replace(preconditioner=inputs.preconditioner | {OUTLIERS: outliers})

    def with_indicators() -> None:
        params.update(sample_parameters(model, inputs))
        program(model, inputs, draw=params)
        for item, is_outlier in zip(model.observed, outliers, strict=True):
            mean, periods = sites[item.series]["fn"].base_dist.centre, inputs.reports[item.series]
            p = Values(params | {f"{item.series}_outliers": _OUTLIER_SHARE})
            usual, outlier = item.log_components(mean, periods, p)
            log_odds.append(odds := jnp.where(periods.used, outlier - usual, -100.0))
            numpyro.factor(f"{item.series}_indicators", is_outlier * odds - jax.nn.softplus(odds))

    with TRACING, handlers.trace() as sites:
        potential = potential_energy(with_indicators, (), {}, density.unflatten(position))
    # A term with any axis has the regions on its first.
    logs = (k["fn"].log_prob(k["value"]) for k in sites.values() if k.get("is_observed"))
    by_region = -sum(values.reshape(len(values), -1).sum(1) for values in logs if values.ndim)
    saved = {name: value for name, value in params.items() if not name.startswith("_")}
    return Evaluation(potential, by_region, saved, log_odds)


_value = cached_jit(1)(_evaluation)


@cached_jit(1)
def _gradient(density: Density, inputs: Inputs, position: Number, outliers: list) -> Number:
    return jax.grad(lambda x: _evaluation(density, inputs, x, outliers).potential)(position)


def _no_outliers(target: Target) -> list[np.ndarray]:
    return [np.zeros(target.inputs.reports[k.series].used.shape) for k in target.model.observed]


def compiled(target: Target) -> list[Callable]:
    """The potential's gradient and an `Evaluation`, as functions of a position and indicators."""
    arguments = target.density, target.arrays, np.zeros(target.density.size), _no_outliers(target)
    programs = on_all_cores(lambda each: each.program(*arguments), (_gradient, _value))
    return [partial(each, target.arrays) for each in programs]


@dataclass
class _Chain:
    position: np.ndarray
    outliers: list[np.ndarray]
    rng: np.random.Generator
    at: Evaluation


class _Draw(NamedTuple):
    """`statistics` have ArviZ's names. Only the warm-up keeps the position and the gradient."""

    params: Named
    statistics: Named
    position: Number = None
    gradient: Number = None


def _thinned(run: list[_Draw], every: int) -> list[_Draw]:
    """Each draw that is kept answers for the steps of those that are not."""
    found = []
    for last in range(every, len(run) + 1, every):
        steps = sum(draw.statistics["n_steps"] for draw in run[last - every : last])
        found.append(_Draw(run[last - 1].params, run[last - 1].statistics | {"n_steps": steps}))
    return found


class GibbsSampler:
    """It is used as `nuts.Sampler` is. Chains start from independent draws of the one mode."""

    def __init__(
        self,
        target: Target,
        seed: int,
        chains: int = 4,
        progress: Progress = silent,
        modes: list[Mode] | None = None,
    ) -> None:
        self.target, self.progress, self.gradients = target, progress, 0
        size, self._rng = target.density.size, np.random.default_rng(seed)
        self._metric = metric = modes[0].metric if modes else Metric.diagonal(np.ones(size))
        self._step_size, self._noise = 0.25, target.density.unflatten(np.arange(size))[NOISE_SITE]
        self._gradient, self._value = compiled(target)
        self._thinning = 1
        normals = self._rng.standard_normal((chains, size))
        self.start_at(np.array([metric.centre + metric.scale @ z for z in normals]))

    def start_at(self, positions: np.ndarray) -> None:
        none, rngs = _no_outliers(self.target), self._rng.spawn(len(positions))
        self._chains = [
            _Chain(position, none, rng, jax.device_get(self._value(position, none)))
            for position, rng in zip(positions, rngs, strict=True)
        ]
        self._visited = [self._visit(chain) for chain in self._chains]
        self._draws: list[list[_Draw]] = [[] for _ in positions]

    def warm_up(self, *, short: bool = False) -> None:
        stages = _SHORT_WARM_UP if short else _WARM_UP
        tick = ticker(self.progress, "Warming up", (sum(stages) + _LAST_STAGE) * len(self._chains))
        history: list[list[_Draw]] = [[] for _ in self._chains]
        for count in stages:
            history = list(map(list.__add__, history, self._run(count, tick, adapt=True)))
            recent = [draw for run in history for draw in run[len(run) // 3 :]]
            if len(recent) >= _LEAST_TO_ESTIMATE * len(history):
                *_, positions, gradients = map(np.array, zip(*recent, strict=True))
                self._metric = low_rank_metric(positions, gradients)
        self._run(_LAST_STAGE, tick, adapt=True)

    def tune_step_sizes(self, count: int) -> None:
        self._run(count, int, adapt=True)

    def retune(self) -> None:
        """Shorter steps. The draws so far are discarded."""
        self._step_size *= _SHORTER
        self._draws = [[] for _ in self._chains]

    def sample(self, count: int) -> None:
        """`count` more draws. Long chains are thinned first, to save memory."""
        if self._draws[0] and len(self._draws[0]) + count > _MOST_KEPT:
            self._draws = [_thinned(run, 2) for run in self._draws]
            self._thinning, count = 2 * self._thinning, count // 2
        total, block = count * self._thinning, math.lcm(_BLOCK, self._thinning)
        tick = ticker(self.progress, "Sampling", total * len(self._chains))
        for done in range(0, total, block):
            runs = self._run(min(block, total - done), tick)
            for kept, run in zip(self._draws, runs, strict=True):
                kept += _thinned(run, self._thinning)

    @property
    def statistics(self) -> Arrays:
        """Each (chain, draw)."""
        return {
            name: np.array([[draw.statistics[name] for draw in run] for run in self._draws])
            for name in self._draws[0][0].statistics
        }

    def parameters(self) -> Arrays:
        """A row a draw, chain after chain."""
        draws = [draw.params for run in self._draws for draw in run]
        found = {name: np.array([params[name] for params in draws]) for name in draws[0]}
        for row, params in enumerate(draws):  # so that they are in memory once
            params.update({name: values[row] for name, values in found.items()})
        return found

    def _visit(self, chain: _Chain) -> tuple[np.ndarray, list[np.ndarray]]:
        return chain.position[self._noise], [odds.astype(np.float32) for odds in chain.at.log_odds]

    def _update_proposals(self) -> None:
        """From all draws so far, so that a mode found late gets its share of the proposals.

        Each block changes them less than the last, which keeps the chains ergodic (Roberts and
        Rosenthal, 2007).
        """
        chosen = self._rng.permutation(len(self._visited))[:_KERNELS]
        noise, log_odds = zip(*(self._visited[index] for index in chosen), strict=True)
        by_series = zip(zip(*noise, strict=True), zip(*log_odds, strict=True), strict=True)
        self._proposals = [Proposal.of(*each) for each in by_series]

    def _run(self, count: int, tick: Callable, *, adapt: bool = False) -> list[list[_Draw]]:
        self._update_proposals()

        def run_chain(chain: _Chain) -> tuple[list[_Draw], float, list]:
            tuned, run, visited = StepSize(self._step_size, _ACCEPTANCE), [], []
            for _ in range(count):
                stop_if_abandoned()
                self._metropolis(chain)
                stats = self._hmc(chain, tuned.value if adapt else self._step_size)
                tuned.update(stats["acceptance_rate"] if adapt else _ACCEPTANCE)
                if adapt:
                    gradient = np.asarray(self._gradient(chain.position, chain.outliers))
                    run.append(_Draw({}, stats, chain.position, gradient))
                else:
                    run.append(_Draw(chain.at.params, stats))
                visited.append(self._visit(chain))
                tick()
            return run, tuned.settled, visited

        runs, step_sizes, visited = zip(*on_all_cores(run_chain, self._chains), strict=True)
        self._visited += [visit for each in visited for visit in each]
        self._step_size = min(np.exp(np.log(step_sizes).mean()), 1.0) if adapt else self._step_size
        self.gradients += sum(draw.statistics["n_steps"] for run in runs for draw in run)
        return list(runs)

    def _metropolis(self, chain: _Chain) -> None:
        """Given what they share, the regions are independent, so each accepts or rejects alone.

        The first step moves all series. Each later one moves one a region, which is accepted more
        often, and is likelier to pick a series whose noise is uncertain.
        """

        def log_weights(at: Evaluation, noise: Number, outliers: Number) -> np.ndarray:
            each = zip(self._proposals, noise, outliers, strict=True)
            return -np.asarray(at.by_region) - sum(q.log_density(*values) for q, *values in each)

        def mixed(moved: np.ndarray, noise: Number, outliers: Number) -> tuple[np.ndarray, list]:
            """The chain's state, with these values where `moved` (series, region)."""
            position = chain.position.copy()
            position[self._noise] = np.where(moved, noise, position[self._noise])
            return position, list(map(np.where, moved[..., None], outliers, chain.outliers))

        now = log_weights(chain.at, chain.position[self._noise], chain.outliers)
        variances = np.array([q.centres.var(1) + 1e-9 for q in self._proposals])
        for step in range(1 + _STEPS_A_SERIES * len(variances)):
            chosen = chain.rng.multinomial(1, (variances / variances.sum(0)).T).T | (step == 0)
            noise, outliers = zip(*(q.draw(chain.rng) for q in self._proposals), strict=True)
            position, flags = mixed(chosen, noise, outliers)
            new = log_weights(self._value(position, flags), position[self._noise], flags)
            taken = new - now > -chain.rng.exponential(size=len(new))
            chain.position, chain.outliers = mixed(chosen * taken, noise, outliers)
            now = np.where(taken, new, now)

    def _hmc(self, chain: _Chain, step_size: float) -> Named:
        kernel = SplitHMC(
            lambda position: jax.device_get(self._value(position, chain.outliers)),
            lambda position: self._gradient(position, chain.outliers),
            self._metric,
        )
        state, statistics = kernel.transition(chain.position, step_size, chain.rng)
        chain.position, chain.at = state.position, state.at
        return statistics
