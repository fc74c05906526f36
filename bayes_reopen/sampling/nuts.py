"""Chains of NUTS in threads: dispersed starts, a pooled warm-up, and draws on demand.

A metric is the inverse mass matrix. Each mode of the posterior has its own, and its own step size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen._arguments import Progress, silent, ticker
from bayes_reopen._jax.threads import on_all_cores, stop_if_abandoned
from bayes_reopen._jax.trees import MOST_DEPTH
from bayes_reopen.errors import InputError
from bayes_reopen.sampling.adaptation import Metric, StepSize, estimate_metric
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.kernel import (
    Transition,
    compiled_transition,
    points_by_transition,
    transition,
)
from bayes_reopen.sampling.modes import (
    Mixture,
    Mode,
    Point,
    find_modes,
    jump,
    points_at,
    prior_starts,
    tail_of,
)


class _Stage(NamedTuple):
    """A stage of the warm-up. The metric is estimated again between stages."""

    draws: int  # for each chain
    depth: int  # of the deepest tree


_WARM_UP = [_Stage(20, 5), _Stage(25, 6), _Stage(40, 7), _Stage(70, 8), _Stage(45, MOST_DEPTH)]
_SHORT_WARM_UP = [_Stage(20, 5), _Stage(30, 6), _Stage(25, 7)]
ACCEPTANCE = 0.88

# A "standard" density is nearly standard normal, and needs less tuning.
_STANDARD_WARM_UP = [_Stage(25, 4), _Stage(50, 5), _Stage(25, 4)]
_STANDARD_ACCEPTANCE = 0.78
# Most of its transitions stop short of the U-turn, for the reason in `_short_depth`.
_SHORT_PATH = 2.8  # posterior standard deviations
_SHORT_SHARE = 0.65  # of a standard density's transitions

_FIRST_STEP_SIZE = 0.25
_TUNING_DEPTH = 6
_START_SPREAD = 2.0  # posterior standard deviations
_MIXING_DRAWS = 25  # after the warm-up, in which the chains spread over the modes
_LEAST_DRAWS_FOR_METRIC = 12  # of one chain in one mode
# If more than this share of a mode's transitions diverge, its step is shortened by this factor.
_TOLERATED_DIVERGENT_SHARE = 0.0025
_STEP_REDUCTION = 0.55

_UNSOLVABLE = (
    "The model's equations cannot be solved near these data. Try a shorter window, or narrower "
    "priors."
)


@dataclass
class _Chain:
    """A chain's current point, the index of the mode that it is in, and its random numbers."""

    point: Point
    mode: int
    rng: np.random.Generator


class _Run(NamedTuple):
    """Some transitions of one chain, and the tuning of its step size along the way."""

    transitions: list[Transition]
    step_size: StepSize


class Sampler:
    """Several chains of NUTS that share their tuning. Call `warm_up`, and then `sample`.

    Args:
        target: The density to sample.
        seed: The seed of all the chains' random numbers.
        chains: The number of chains.
        progress: Called after each transition.
        modes: The posterior's modes. By default they are searched for.
        thinning: After the warm-up, one transition in this many is kept.

    Attributes:
        modes: The modes, each with its own metric.
        step_sizes: The step size in each mode.
        draws: For each chain, its transitions since the last tuning.
        gradients: The number of gradient evaluations so far, which measures the work done.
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
        """Prepare the chains for a log density."""
        self.target = target
        self.progress = progress
        self.thinning = thinning
        self.gradients = 0
        self._rng = np.random.default_rng(seed)

        starts: list[Point] = []
        if modes is None:
            modes, starts = self._first_modes_and_starts(chains)
        self.modes = list(modes)
        self.step_sizes = np.full(len(modes), _FIRST_STEP_SIZE)

        mode_of_chain = [chain % len(modes) for chain in range(chains)]
        if not starts:
            starts = [self._start_near(modes[index].metric) for index in mode_of_chain]
        self._restart(starts, mode_of_chain)

    # Starting the chains.

    def _first_modes_and_starts(self, chains: int) -> tuple[list[Mode], list[Point]]:
        """Return the modes to begin with and, unless those were searched for, the starts."""
        density = self.target.density
        if density.is_standard:
            positions = self.target.prior_positions(chains, self._rng)
            starts = [self._defined_start(position) for position in positions]
            return [Mode(Metric.diagonal(np.ones(density.size)))], starts
        if density.has_modes:
            return find_modes(self.target, *prior_starts(self.target, self._rng)), []
        points, prior_sds = prior_starts(self.target, self._rng, points_by_transition)
        return [Mode(Metric.of(np.diag(prior_sds**2)))], points[:chains]

    def _defined_start(self, position: Float[np.ndarray, " coordinate"]) -> Point:
        """Return a start for a standard density, moved towards zero until it is defined there."""
        while True:
            (point,) = points_by_transition(self.target, position[None])
            if np.isfinite(point.potential):
                return point
            position = position / 2
            if not position.any():
                raise InputError(_UNSOLVABLE)

    def _start_near(self, metric: Metric) -> Point:
        """Return a dispersed start, moved towards the mode until the density is defined there."""
        offset = metric.scale @ self._rng.normal(0, _START_SPREAD, self.target.density.size)
        while True:
            position = metric.centre + offset
            potential, gradient = self.target.evaluate(position)
            if np.isfinite(potential):
                return Point(position, potential, gradient)
            offset = offset / 2
            if not offset.any():
                raise InputError(_UNSOLVABLE)

    def start_at(self, positions: Float[np.ndarray, "chain coordinate"]) -> None:
        """Replace the chains by one at each position, and keep the tuning."""
        # Any mode will do, since each transition draws the chain's mode again.
        self._restart(points_at(self.target, positions), [0] * len(positions))

    def _restart(self, starts: list[Point], mode_of_chain: list[int]) -> None:
        rngs = self._rng.spawn(len(starts))
        self._chains = [
            _Chain(start, mode, rng)
            for start, mode, rng in zip(starts, mode_of_chain, rngs, strict=True)
        ]
        self._discard_draws()

    def _discard_draws(self) -> None:
        self.draws: list[list[Transition]] = [[] for _ in self._chains]

    # Tuning.

    def warm_up(self, *, short: bool = False) -> None:
        """Tune the metrics and step sizes. Each chain stays in its first mode until the end."""
        if short:
            stages = _SHORT_WARM_UP
        elif self.target.density.is_standard:
            stages = _STANDARD_WARM_UP
        else:
            stages = _WARM_UP
        n_transitions = sum(stage.draws for stage in stages) * len(self._chains)
        tick = ticker(self.progress, "Warming up", n_transitions)

        for stage in stages[:-1]:
            runs = self._run(stage.draws, stage.depth, tick, adapt=True)
            # The first quarter of a stage is left out, since the chains are still settling.
            self._update_metrics([run[stage.draws // 4 :] for run in runs])
        self._run(stages[-1].draws, stages[-1].depth, tick, adapt=True)
        if len(self.modes) > 1:
            self._run(_MIXING_DRAWS, MOST_DEPTH)

    def tune_step_sizes(self, count: int) -> None:
        """Tune the step sizes over `count` transitions of each chain, and keep the metrics."""
        self._run(count, _TUNING_DEPTH, adapt=True)

    def retune(self) -> None:
        """Shorten the steps of modes that diverge, update the metrics, and discard the draws."""
        statistics = self.statistics
        for index in np.unique(statistics["mode"]):
            divergent_share = statistics["diverging"][statistics["mode"] == index].mean()
            if divergent_share > _TOLERATED_DIVERGENT_SHARE:
                self.step_sizes[index] *= _STEP_REDUCTION
        self._update_metrics(self.draws)
        self._discard_draws()

    def split_off_tail(self) -> None:
        """Treat the posterior's tail as a second mode, and discard the draws.

        Chains cross a long tail slowly, unless it has a metric and jumps of its own.
        """
        self.modes.append(tail_of(self.modes[0], np.vstack(list(self.positions))))
        self.step_sizes = np.append(self.step_sizes, self.step_sizes[0])
        self._discard_draws()

    def _update_metrics(self, runs: list[list[Transition]]) -> None:
        """Estimate each mode's metric from the chains that spent long enough in it."""
        for index, mode in enumerate(self.modes):
            positions = []
            gradients = []
            for run in runs:
                points = [draw.point for draw in run if draw.mode == index]
                if len(points) >= _LEAST_DRAWS_FOR_METRIC:
                    positions.append(np.array([point.position for point in points]))
                    gradients.append(np.array([point.gradient for point in points]))
            if positions:
                metric = estimate_metric(positions, gradients, mode.metric)
                self.modes[index] = mode._replace(metric=metric)

    def _update_step_sizes(self, runs: Sequence[_Run]) -> None:
        """Give each mode the median of the step sizes that its chains settled on."""
        settled: dict[int, list[float]] = {}
        for chain, run in zip(self._chains, runs, strict=True):
            settled.setdefault(chain.mode, []).append(run.step_size.settled)
        for index, step_sizes in settled.items():
            self.step_sizes[index] = np.exp(np.median(np.log(step_sizes)))

    # Sampling.

    def sample(self, count: int) -> None:
        """Add `count` draws to each chain."""
        tick = ticker(self.progress, "Sampling", count * self.thinning * len(self._chains))
        runs = self._run(count, MOST_DEPTH, tick, thinning=self.thinning)
        for kept, run in zip(self.draws, runs, strict=True):
            kept.extend(run)

    def _run(
        self,
        count: int,
        depth: int,
        tick: Callable[[], object] = lambda: None,
        *,
        adapt: bool = False,
        thinning: int = 1,
    ) -> list[list[Transition]]:
        """Return `count` draws of each chain, from trees up to `depth`.

        With `adapt`, the step sizes are tuned and each chain stays in its mode.
        """
        density = self.target.density
        mixture = Mixture.of(self.modes) if density.has_modes else None
        compiled = compiled_transition(density, self.target.arrays, mixture)
        acceptance = _STANDARD_ACCEPTANCE if density.is_standard else ACCEPTANCE

        def advance(chain: _Chain, tuning: StepSize) -> Transition:
            if adapt:
                step_size = tuning.value
                tree_depth = depth
            else:
                if mixture is not None and len(self.modes) > 1:
                    chain.point, chain.mode = jump(
                        self.target, self.modes, mixture, chain.point, chain.rng
                    )
                step_size = self.step_sizes[chain.mode]
                is_short = density.is_standard and chain.rng.random() < _SHORT_SHARE
                tree_depth = _short_depth(step_size) if is_short else depth
            metric = self.modes[chain.mode].metric
            draw = transition(
                compiled, chain.point, chain.mode, metric, step_size, tree_depth, chain.rng
            )
            chain.point = draw.point
            if adapt:
                tuning.update(draw.acceptance_rate)
            return draw

        def run_chain(chain: _Chain) -> _Run:
            tuning = StepSize(self.step_sizes[chain.mode], acceptance)
            kept = []
            for _ in range(count):
                # Keep the last transition of each block, and sum `n_steps` over the block.
                n_steps = 0
                for _ in range(thinning):
                    stop_if_abandoned()
                    draw = advance(chain, tuning)
                    n_steps += draw.n_steps
                    tick()
                kept.append(draw._replace(n_steps=n_steps))
            return _Run(kept, tuning)

        runs = on_all_cores(run_chain, self._chains)
        if adapt:
            self._update_step_sizes(runs)
        self.gradients += sum(draw.n_steps for run in runs for draw in run.transitions)
        return [run.transitions for run in runs]

    # The results.

    @property
    def current(self) -> Float[np.ndarray, "chain coordinate"]:
        """Where each chain is now."""
        return np.array([chain.point.position for chain in self._chains])

    @property
    def positions(self) -> Float[np.ndarray, "chain draw coordinate"]:
        """The draws, in unconstrained coordinates."""
        return np.array([[draw.point.position for draw in chain] for chain in self.draws])

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        """The sampler's statistics by chain and draw, under ArviZ's names."""
        statistics = {}
        for name in ("mode", "energy", "n_steps", "acceptance_rate", "diverging"):
            rows = [[getattr(draw, name) for draw in chain] for chain in self.draws]
            statistics[name] = np.array(rows)
        potentials = [[draw.point.potential for draw in chain] for chain in self.draws]
        statistics["lp"] = -np.array(potentials)
        # A tree of depth d takes up to 2**d − 1 steps. With thinning, this is of the mean tree.
        mean_steps = statistics["n_steps"] / self.thinning
        statistics["tree_depth"] = np.ceil(np.log2(mean_steps + 1)).astype(int)
        statistics["step_size"] = self.step_sizes[statistics["mode"]]
        return statistics

    def parameters(self) -> dict[str, np.ndarray]:
        """Return the model's parameters, with a row for each draw, chain after chain."""
        return self.target.parameters(np.vstack(list(self.positions)))


def _short_depth(step_size: float) -> int:
    """Return the depth of the last tree before a standard normal's U-turn.

    The U-turn comes after half a period, at the mirror image of the start. Such draws hardly differ
    in their distance from the centre, and R-hat tests that too. The tree before it costs half as
    much, and ends at a nearly independent point. Heavy tails still need some whole paths.
    """
    return int(np.clip(np.log2(1 + _SHORT_PATH / step_size), 2, MOST_DEPTH))
