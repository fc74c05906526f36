"""Chains of NUTS in threads: dispersed starts, a pooled warm-up, and draws on demand."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_reopen._threads import on_all_cores, stop_if_abandoned
from bayes_reopen.errors import InputError
from bayes_reopen.sampling.adaptation import StepSize, estimate_metric
from bayes_reopen.sampling.flow import Flow
from bayes_reopen.sampling.importance import ALL_BEND, Guide, adapted
from bayes_reopen.sampling.kernel import (
    MOST_DEPTH,
    Metric,
    Point,
    Transition,
    compiled_transition,
    times,
    transition,
    unit_metric,
)
from bayes_reopen.sampling.modes import Mode, find_modes, jump, prior_starts
from bayes_reopen.sampling.target import Target

# (stage, done, total)
Progress = Callable[[str, int, int], None]

# Draws a chain and the deepest tree, by stage. The metric is estimated anew between stages.
_WARM_UP = [(20, 5), (25, 6), (40, 7), (70, 8), (45, MOST_DEPTH)]
_SHORT_WARM_UP = [(20, 5), (30, 6), (25, 7)]
_OFFERS = 16  # draws from the guide, before each transition
_START_SPREAD = 2.0  # posterior standard deviations


def silent(stage: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


@dataclass
class _Chain:
    point: Point
    rng: np.random.Generator
    step_size: float = 0.25


class Sampler:
    """`draws[chain]` lists the transitions since the last warm-up."""

    def __init__(
        self, target: Target, seed: int, chains: int = 4, progress: Progress = silent
    ) -> None:
        self.target, self.progress = target, progress
        self.acceptance = 0.8 if target.density.is_standard else 0.88
        self.gradients = 0
        self.draws: list[list[Transition]] = [[] for _ in range(chains)]
        rng = np.random.default_rng(seed)
        self.modes: list[Mode] = []
        self.guide: Guide | None = None
        self.metric = unit_metric(target.density)
        if target.density.is_standard:
            origin = Mode(np.zeros(target.density.size), 0.0, self.metric)
            starts = [self._near(origin, rng) for _ in range(chains)]
        else:
            starts, spread = prior_starts(target, rng)
            self.metric = Metric.of(np.diag(spread**2))
            # A network's mode is no guide to its posterior, so those chains start from the prior.
            if not target.model.network.learnt:
                self.modes = find_modes(target, starts, spread)
                self.metric = self.modes[0].metric
                starts = [self._near(self.modes[k % len(self.modes)], rng) for k in range(chains)]
        self._chains = [_Chain(*pair) for pair in zip(starts, rng.spawn(chains), strict=False)]

    def _near(self, mode: Mode, rng: np.random.Generator) -> Point:
        offset = times(_START_SPREAD * mode.metric.scale, rng.standard_normal(len(mode.position)))
        while not np.isfinite((found := self.target.evaluate(mode.position + offset))[0]):
            if not (offset := offset / 2).any():
                raise InputError("The model cannot be solved near these data. Narrow the window.")
        return Point(mode.position + offset, *found)

    def warm_up(self, *, short: bool = False) -> None:
        """Tune from where the chains are. Draws kept so far become part of the warm-up."""
        stages = _SHORT_WARM_UP if short else _WARM_UP
        if self.draws[0]:
            self._update_metric(self.draws)
            stages = stages[-1:]
        tick = self._ticker("Warming up", sum(count for count, _ in stages))
        for index, (count, depth) in enumerate(stages):
            runs = self._run(count, depth, tick, adapt=True)
            if index < len(stages) - 1:
                self._update_metric([run[count // 4 :] for run in runs])
        shared = float(np.exp(np.median(np.log([chain.step_size for chain in self._chains]))))
        for chain in self._chains:
            chain.step_size = shared
        self.draws = [[] for _ in self._chains]

    @property
    def could_leap(self) -> bool:
        return self.guide is None and bool(self.modes) and self.target.density.size <= ALL_BEND

    def learn_to_leap(self) -> None:
        """From now on a chain may also move to a draw from a flow, fitted to the draws so far."""
        parts = [Flow.round(mode.position, mode.metric.scale) for mode in self.modes]
        known = self.positions.reshape(-1, self.target.density.size)
        self.guide = adapted(self.target, parts, self._chains[0].rng, known)

    def _leaps(self, chain: _Chain, count: int) -> Iterator[Point]:
        """Iterated importance resampling (Andrieu et al., 2018), which keeps the posterior."""
        assert self.guide
        offered = self.guide.weighted(self.target, count * _OFFERS, chain.rng)
        for some in chain.rng.permutation(count * _OFFERS).reshape(count, -1):
            staying = -chain.point.potential - self.guide.log_density(chain.point.position[None])
            logs = np.append(offered.log_ratios[some], staying)
            if (chosen := (logs + chain.rng.gumbel(size=len(logs))).argmax()) == _OFFERS:
                yield chain.point
            else:
                position = offered.positions[some[chosen]]
                point = Point(position, *self.target.evaluate(position))
                yield point if np.isfinite(point.potential) else chain.point

    def sample(self, count: int) -> None:
        runs = self._run(count, MOST_DEPTH, self._ticker("Sampling", count), adapt=False)
        for kept, run in zip(self.draws, runs, strict=True):
            kept += run

    @property
    def current(self) -> np.ndarray:
        """Where each chain is."""
        return np.array([chain.point.position for chain in self._chains])

    @property
    def positions(self) -> np.ndarray:
        """By chain, draw and dimension."""
        return np.array([[draw.point.position for draw in chain] for chain in self.draws])

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        stats = {
            name: np.array([[getattr(draw, name) for draw in chain] for chain in self.draws])
            for name in Transition._fields[1:]
        }
        stats["lp"] = -np.array([[draw.point.potential for draw in chain] for chain in self.draws])
        return stats | {"step_size": np.full_like(stats["lp"], self._chains[0].step_size)}

    def _update_metric(self, runs: list[list[Transition]]) -> None:
        # Each chain is centred on itself, so that one still on its way does not widen the metric.
        positions = np.array([[draw.point.position for draw in run] for run in runs])
        gradients = np.array([[draw.point.gradient for draw in run] for run in runs])
        centred = (np.vstack(rows - rows.mean(1, keepdims=True)) for rows in (positions, gradients))
        self.metric = estimate_metric(next(centred), next(centred), self.metric)

    def _ticker(self, stage: str, count: int) -> Callable[[], None]:
        total, done, lock = count * len(self._chains), 0, threading.Lock()

        def tick() -> None:
            nonlocal done
            with lock:
                done += 1
                self.progress(stage, done, total)

        return tick

    def _run(
        self, count: int, depth: int, tick: Callable[[], None], *, adapt: bool
    ) -> list[list[Transition]]:
        target = self.target
        compiled = compiled_transition(target.density, target.arrays)

        def run_chain(chain: _Chain) -> list[Transition]:
            step_size, run = StepSize(chain.step_size, self.acceptance), []
            leaps = self._leaps(chain, count) if self.guide else None
            for _ in range(count):
                stop_if_abandoned()
                if leaps:
                    chain.point = next(leaps)
                elif len(self.modes) > 1:
                    chain.point = jump(target, self.modes, chain.point, chain.rng)
                move = transition(
                    compiled, chain.point, self.metric, step_size.value, depth, chain.rng
                )
                chain.point = move.point
                run.append(move)
                if adapt:
                    step_size.update(move.acceptance_rate)
                tick()
            if adapt:
                chain.step_size = step_size.settled
            return run

        runs = on_all_cores(run_chain, self._chains)
        self.gradients += sum(draw.n_steps for run in runs for draw in run)
        return runs
