"""Chains of NUTS in threads: dispersed starts, a pooled warm-up, and draws on demand."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_reopen._arguments import Progress, silent, ticker
from bayes_reopen._jax.threads import on_all_cores, stop_if_abandoned
from bayes_reopen._jax.trees import MOST_DEPTH
from bayes_reopen.errors import InputError
from bayes_reopen.sampling.adaptation import Metric, StepSize, estimate_metric
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.kernel import Transition, compiled_transition, point_at, transition
from bayes_reopen.sampling.modes import (
    Mixture,
    Mode,
    Point,
    find_modes,
    jump,
    prior_starts,
    tail_of,
)

# Draws a chain and the deepest tree, by stage. The metric is estimated anew between stages.
_WARM_UP = [(20, 5), (25, 6), (40, 7), (70, 8), (45, MOST_DEPTH)]
_STANDARD_WARM_UP = [(25, 4), (50, 5), (25, 4)]
_SHORT_WARM_UP = [(20, 5), (30, 6), (25, 7)]
_MIXING_DRAWS, _LEAST_TO_ESTIMATE = 25, 12
ACCEPTANCE = 0.88
_STANDARD_ACCEPTANCE = 0.82
_SHORT_PATH = 3.5  # posterior standard deviations
_SHORT_SHARE = 0.65  # of a standard density's transitions
_START_SPREAD = 2.0  # posterior standard deviations
_SHORTER, _CALM_SHARE = 0.55, 0.0025  # the factor on the step, if over this share diverge


@dataclass
class _Chain:
    """Its position with the potential and gradient there, and the index of its posterior mode."""

    point: Point
    mode: int
    rng: np.random.Generator


class Sampler:
    """`draws[chain]` lists the transitions since the last tuning.

    Each of the `modes` has its own metric and step size. They are searched for, unless given.
    After the warm-up, one transition in every `thinning` is kept.
    """

    def __init__(
        self,
        target: LogDensity,
        seed: int,
        chains: int = 4,
        progress: Progress = silent,
        modes: list[Mode] | None = None,
        thinning: int = 1,
    ) -> None:
        self.thinning = thinning
        self.target, self.progress, self.gradients = target, progress, 0
        self._rng, starts = np.random.default_rng(seed), []
        if modes is None and target.density.is_standard:
            modes = [Mode(Metric.diagonal(np.ones(target.density.size)))]
            positions = target.prior_positions(chains, self._rng)
            starts = [self._defined_near(position) for position in positions]
        elif modes is None:
            points, spread = prior_starts(target, self._rng)
            if target.density.has_modes:
                modes = find_modes(target, points, spread)
            else:
                modes, starts = [Mode(Metric.of(np.diag(spread**2)))], points[:chains]
        self.modes, self.step_sizes = list(modes), np.full(len(modes), 0.25)
        labels = [k % len(modes) for k in range(chains)]
        self._restart(starts or [self._near(self.modes[k].metric) for k in labels], labels)

    def start_at(self, positions: np.ndarray) -> None:
        """Any mode will do, since each transition draws its own anew."""
        points = map(Point, positions, *self.target.evaluate_all(positions))
        self._restart(list(points), [0] * len(positions))

    def _restart(self, starts: list[Point], modes: list[int]) -> None:
        rngs = self._rng.spawn(len(starts))
        self._chains = [_Chain(*each) for each in zip(starts, modes, rngs, strict=True)]
        self.draws: list[list[Transition]] = [[] for _ in starts]

    def _defined_near(self, position: np.ndarray) -> Point:
        """Return a start for a standard density, drawn towards zero until it is defined there."""
        compiled = compiled_transition(self.target.density, self.target.arrays)
        while not np.isfinite((point := point_at(compiled, position)).potential):
            if not (position := position / 2).any():
                raise InputError("The model cannot be solved near these data. Narrow the window.")
        return point

    def _near(self, metric: Metric) -> Point:
        """A dispersed start, drawn towards the mode until the ODE can be solved there."""
        offset = metric.scale @ self._rng.normal(0, _START_SPREAD, self.target.density.size)
        while not np.isfinite((found := self.target.evaluate(metric.centre + offset))[0]):
            if not (offset := offset / 2).any():
                raise InputError("The model cannot be solved near these data. Narrow the window.")
        return Point(metric.centre + offset, *found)

    def warm_up(self, *, short: bool = False) -> None:
        """Each chain tunes the mode that it starts in, and is only then free to leave it."""
        schedule = _STANDARD_WARM_UP if self.target.density.is_standard else _WARM_UP
        *stages, last = _SHORT_WARM_UP if short else schedule
        total = sum(count for count, _ in (*stages, last)) * len(self._chains)
        tick = ticker(self.progress, "Warming up", total)
        for count, depth in stages:
            runs = self._run(count, depth, tick, adapt=True)
            self._update_metrics([run[count // 4 :] for run in runs])
        self._run(*last, tick, adapt=True)
        self._run(_MIXING_DRAWS * (len(self.modes) > 1), MOST_DEPTH)

    def tune_step_sizes(self, count: int) -> None:
        self._run(count, 6, adapt=True)

    def retune(self) -> None:
        """New metrics from the draws, which are discarded. Modes that diverge get shorter steps."""
        statistics = self.statistics
        for index in np.unique(statistics["mode"]):
            rough = statistics["diverging"][statistics["mode"] == index].mean() > _CALM_SHARE
            self.step_sizes[index] *= _SHORTER if rough else 1.0
        self._update_metrics(self.draws)
        self.draws = [[] for _ in self._chains]

    def split_off_tail(self) -> None:
        """Chains cross a long tail slowly, unless it has a metric and jumps of its own."""
        self.modes.append(tail_of(self.modes[0], np.vstack(list(self.positions))))
        self.step_sizes = np.append(self.step_sizes, self.step_sizes[0])
        self.draws = [[] for _ in self._chains]

    def sample(self, count: int) -> None:
        tick = ticker(self.progress, "Sampling", count * self.thinning * len(self._chains))
        runs = self._run(count, MOST_DEPTH, tick, thinning=self.thinning)
        for kept, run in zip(self.draws, runs, strict=True):
            kept += run

    @property
    def current(self) -> np.ndarray:
        """Where each chain is."""
        return np.array([chain.point.position for chain in self._chains])

    @property
    def positions(self) -> np.ndarray:
        """(chain, draw, dimension)."""
        return np.array([[draw.point.position for draw in chain] for chain in self.draws])

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        stats = {
            name: np.array([[getattr(draw, name) for draw in chain] for chain in self.draws])
            for name in Transition._fields[1:]
        }
        stats["lp"] = -np.array([[draw.point.potential for draw in chain] for chain in self.draws])
        # A tree of depth d takes up to 2**d − 1 steps. With thinning, this is of the mean tree.
        stats["tree_depth"] = np.ceil(np.log2(stats["n_steps"] / self.thinning + 1)).astype(int)
        return stats | {"step_size": self.step_sizes[stats["mode"]]}

    def parameters(self) -> dict[str, np.ndarray]:
        """A row a draw, chain after chain."""
        return self.target.parameters(np.vstack(list(self.positions)))

    def _update_metrics(self, runs: list[list[Transition]]) -> None:
        for index, mode in enumerate(self.modes):
            points = [[draw.point for draw in run if draw.mode == index] for run in runs]
            if points := [some for some in points if len(some) >= _LEAST_TO_ESTIMATE]:
                positions = [np.array([point.position for point in some]) for some in points]
                gradients = [np.array([point.gradient for point in some]) for some in points]
                metric = estimate_metric(positions, gradients, mode.metric)
                self.modes[index] = mode._replace(metric=metric)

    def _run(
        self,
        count: int,
        depth: int,
        tick: Callable[[], object] = int,
        *,
        adapt: bool = False,
        thinning: int = 1,
    ) -> list[list[Transition]]:
        """`count` transitions of each chain, in trees up to `depth`. `adapt` tunes the step."""
        target, modes = self.target, self.modes
        mixture = Mixture.of(modes) if target.density.has_modes else None
        compiled = compiled_transition(target.density, target.arrays, mixture)
        is_standard = target.density.is_standard
        acceptance = _STANDARD_ACCEPTANCE if is_standard else ACCEPTANCE

        def run_chain(chain: _Chain) -> tuple[list[Transition], StepSize]:
            tuned, run = StepSize(self.step_sizes[chain.mode], acceptance), []
            for done in range(count * thinning):
                stop_if_abandoned()
                if mixture and len(modes) > 1 and not adapt:
                    chain.point, chain.mode = jump(target, modes, mixture, chain.point, chain.rng)
                step_size = tuned.value if adapt else self.step_sizes[chain.mode]
                where = chain.point, chain.mode, modes[chain.mode].metric
                is_short = is_standard and not adapt and chain.rng.random() < _SHORT_SHARE
                deepest = _short_depth(step_size) if is_short else depth
                run.append(transition(compiled, *where, step_size, deepest, chain.rng))
                chain.point = run[-1].point
                tuned.update(run[-1].acceptance_rate if adapt else acceptance)
                if done % thinning:
                    # Thin the draws, summing `n_steps` over each block.
                    latest = run.pop()
                    run[-1] = latest._replace(n_steps=latest.n_steps + run[-1].n_steps)
                tick()
            return run, tuned

        runs, tuned = zip(*on_all_cores(run_chain, self._chains), strict=True)
        for index in {chain.mode for chain in self._chains} if adapt else ():
            own = [k for k, chain in zip(tuned, self._chains, strict=True) if chain.mode == index]
            self.step_sizes[index] = np.exp(np.median(np.log([k.settled for k in own])))
        self.gradients += sum(draw.n_steps for run in runs for draw in run)
        return list(runs)


def _short_depth(step_size: float) -> int:
    """Return the depth of the last tree before a standard normal's U-turn.

    The U-turn comes after half a period, at the mirror image of the start. Such draws hardly differ
    in their distance from the centre, and R-hat tests that too. The tree before it costs half as
    much, and ends at a nearly independent point. Heavy tails still need some whole paths.
    """
    return int(np.clip(np.log2(1 + _SHORT_PATH / step_size), 2, MOST_DEPTH))
