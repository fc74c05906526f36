"""The paper's own fit: a log loss on the curves, by Adam from many starts and then Gauss-Newton.

Q is the quarantine strength. β, γ and δ are the rates of contact, recovery and exit from
quarantine. Active cases are the infectious and the quarantined, and removed cases are the recovered
and the dead.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float
from scipy.special import logit

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen._words import counted
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.catalogue.qsir.flows import removed_counts
from bayes_reopen.catalogue.qsir.paper import published_state
from bayes_reopen.catalogue.qsir.strength import WIDTH
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling.about import PointFit
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.neural import Perceptron, flax_variables
from bayes_reopen.modelling.program import Inputs, solve
from bayes_reopen.modelling.refitting import Problem
from bayes_reopen.modelling.window import Window

# The first part of the search, by Adam.
_STARTS = 48
_EPOCHS = 1000
_LEARNING_RATE = 0.01
# The second part, by Gauss-Newton from the best of those.
_FINISHED_STARTS = 16
_ROUNDS = 25
_STEPS_A_ROUND = 50
_SETTLED_GAIN = 0.02  # a round that cuts the loss by less than this share is the last

# With fewer recoveries than this share of the cases, a region is fitted in two stages.
_FEW_RECOVERED = 0.25

# A position has the logits of the three rates, five rows with a column for each hidden unit (three
# of input weights, the biases and the output weights), and the output's bias.
_RATES = ("contact_rate", "recovery_rate", "quarantine_exit_rate")
EXIT_RATES = (1, 2)  # the places of γ and δ
_TYPICAL_RATES = np.array([0.3, 0.03, 0.03])
_OUTPUT_UNIT = 0.1  # the Q, per day, that a network output of 1 stands for
# Beyond this, a Q that is read once a day no longer stands for the paper's continuous one.
_FASTEST_RATE = 1.0

_Position = Float[Array, " coordinate"]
_Positions = Float[np.ndarray, "start coordinate"]


class Data(NamedTuple):
    """The arrays of the paper's loss.

    Attributes:
        constants: The model's constants.
        logs: The logs of the active cases, and of the removed cases.
        weights: The weight of each of those. It is 0 where there is no report.
        centres: The mean of each of the network's inputs, S, I and R.
        scales: Their standard deviations.
    """

    constants: Named
    logs: Float[np.ndarray, "2 day"]
    weights: Float[np.ndarray, "2 day"]
    centres: Float[np.ndarray, " 3"]
    scales: Float[np.ndarray, " 3"]

    def active_cases_only(self) -> "Data":
        """Return the data of the second stage, which gives removed cases no weight."""
        return self._replace(weights=self.weights * np.array([[1], [0]]))


class End(NamedTuple):
    """Where one search ended, and whether its loss had stopped falling."""

    loss: float
    position: Float[np.ndarray, " coordinate"]
    settled: bool


class Searched(NamedTuple):
    """The paper's problem and its optima, the best first. `data` are those of the first stage."""

    problem: Problem
    data: Data
    stages: int
    first_stage: End
    ends: list[End]


@dataclasses.dataclass(frozen=True)
class _PaperStrength(LearntRate):
    """The paper's Q: the absolute value of a network of the raw S, I and R, over the population."""

    def value(self, x: Values, p: Values, shift: Scalar) -> Scalar:
        counts = jnp.stack([x.susceptible, x.infectious, x.removed])
        output: Any = Perceptron(WIDTH, "leaky-relu").apply(flax_variables(p), counts)
        return jnp.abs(output) / p.population


def _initial(p: Values) -> Named:
    return flows.with_susceptibles(p, p.first_cases - p.first_removed, flows.QUARANTINED_AT_START)


def as_fitted(model: Model) -> Model:
    """Return QSIR with the paper's own network and first day."""
    network = flows.network(_PaperStrength())
    return dataclasses.replace(model, network=network, initial=_initial, coordinates=None)


def point_fit(model: Model, window: Window, inputs: Inputs, seed: int) -> PointFit:
    """Return the best optimum of the paper's loss, with the others that the search found."""
    searched = search(model, window, inputs, seed)
    best, *others = (
        PointFit(parameters(end.position, searched.data), end.loss, end.settled, "")
        for end in searched.ends
    )
    description = (
        f"This is the paper's fit: its log loss in {counted(searched.stages, 'stage')}, the best "
        f"of {_STARTS} starts."
    )
    return best._replace(description=description, others=others)


def search(model: Model, window: Window, inputs: Inputs, seed: int) -> Searched:
    """Minimise the paper's loss from many starts, in its one or two stages."""
    cases = window.filled(window.main)
    removed = removed_counts(window)
    active = cases - removed
    # Guesses of S, I and R, which serve only to scale the inputs and to place the starts.
    rough_inputs = np.array([window.population - cases, active / 2, removed])
    padding = (0, len(inputs.days) - len(cases))
    is_reported = np.pad(window.table[window.main].notna().to_numpy(float), padding)
    data = Data(
        constants=inputs.constants,
        logs=np.log(np.pad(np.maximum([active, removed], 1), [(0, 0), padding], "edge")),
        weights=np.array([is_reported, is_reported]),
        centres=rough_inputs.mean(1),
        scales=rough_inputs.std(1) + 1,
    )
    problem = Problem(_residuals, model)

    # The first stage fits active and removed cases together.
    starts = _random_starts(np.random.default_rng(seed), rough_inputs, data)
    ends = _finish(problem, data, _explore(problem, data, starts)[:_FINISHED_STARTS])
    first_stage = ends[0]

    # The second fits active cases alone, with γ and δ held at the first's best optimum.
    stages = _stages(window)
    if stages == 2:
        starts = np.array([end.position for end in ends])
        starts[:, EXIT_RATES] = first_stage.position.take(EXIT_RATES)
        ends = _finish(problem, data.active_cases_only(), starts, held=EXIT_RATES)
    return Searched(problem, data, stages, first_stage, ends)


def _stages(window: Window) -> int:
    """Return the paper's number of stages for its own states, and otherwise follow its rule."""
    if state := published_state(window.key):
        return state.stages
    has_few = window.filled("recovered")[-1] < _FEW_RECOVERED * window.filled(window.main)[-1]
    return 2 if has_few else 1


def _random_starts(
    rng: np.random.Generator, rough_inputs: Float[np.ndarray, "3 day"], data: Data
) -> _Positions:
    """Return starts in which each unit has its corner on some day, and Q is level at about β."""
    starts = []
    for _ in range(_STARTS):
        rates = _TYPICAL_RATES * rng.lognormal(0, 0.5, 3)
        hidden_weights = rng.normal(0, 0.6, (3, WIDTH))
        corners = (rng.choice(rough_inputs.T, WIDTH) - data.centres) / data.scales
        hidden_bias = -(corners.T * hidden_weights).sum(0)
        output_weights = rng.normal(0, 0.02, WIDTH)
        output_bias = 0.8 * rates[0] / _OUTPUT_UNIT
        logits = logit(np.minimum(rates / _FASTEST_RATE, 0.9))
        starts.append(
            np.hstack([logits, *hidden_weights, hidden_bias, output_weights, output_bias])
        )
    return np.array(starts)


def parameters(position: _Position, data: Data) -> Named:
    """Return the model's parameters at a position.

    The search moves the weights of standardised inputs. These are the same network's for raw ones.
    """
    rates = _FASTEST_RATE * jax.nn.sigmoid(position[:3])
    units = position[3:-1].reshape(5, WIDTH)
    hidden_weights = units[:3] / data.scales[:, None]
    output_scale = _OUTPUT_UNIT * data.constants["population"]
    return dict(zip(_RATES, rates, strict=True)) | {
        "hidden_weights": hidden_weights,
        "hidden_bias": units[3] - (data.centres[:, None] * hidden_weights).sum(0),
        "output_weights": output_scale * units[4],
        "output_bias": output_scale * position[-1],
    }


def _residuals(model: Model, position: _Position, data: Data) -> Float[Array, " residual"]:
    params = data.constants | parameters(position, data)
    state = solve(model, params, data.logs.shape[1]).state
    curves = jnp.stack([state["infectious"] + state["quarantined"], state["removed"]])
    return (data.weights * (jnp.log(jnp.maximum(curves, 1)) - data.logs)).ravel()


@cached_jit(n_static=1)
def residuals_at(problem: Problem, position: _Position, data: Data) -> Float[Array, " residual"]:
    """Return the log errors of active cases on each day, and then those of removed cases."""
    return problem(position, data)


@cached_jit(n_static=1)
def _jacobian_at(
    problem: Problem, position: _Position, data: Data
) -> Float[Array, "residual coordinate"]:
    return jax.jacfwd(lambda at: problem(at, data))(position)


def _explore(problem: Problem, data: Data, starts: _Positions) -> _Positions:
    """Run Adam from each start, and return where they led, with the best first."""
    halves = on_all_cores(partial(_adam, problem, data), np.array_split(starts, 2))
    positions = np.concatenate([half.best_position for half in halves])
    losses = np.concatenate([half.least_loss for half in halves])
    return positions[np.argsort(losses)]


class _Best(NamedTuple):
    """The best point that Adam has seen. At a fixed learning rate, it never comes to rest."""

    best_position: _Position
    least_loss: Scalar


@cached_jit(n_static=1)
@partial(jax.vmap, in_axes=(None, None, 0))
def _adam(problem: Problem, data: Data, start: _Position) -> _Best:
    import optax

    optimiser = optax.adam(_LEARNING_RATE)
    loss_and_gradient = jax.value_and_grad(lambda position: (problem(position, data) ** 2).sum())

    def epoch(_: int, state: tuple) -> tuple:
        position, moments, best = state
        loss, gradient = loss_and_gradient(position)
        updates, moments = optimiser.update(jnp.nan_to_num(gradient), moments)
        best_position = jnp.where(loss < best.least_loss, position, best.best_position)
        # Where the model cannot be solved, go back to the best point.
        position = jnp.where(jnp.isfinite(loss), position + updates, best_position)
        return position, moments, _Best(best_position, jnp.fmin(loss, best.least_loss))

    first_state = (start, optimiser.init(start), _Best(start, jnp.inf))
    _, _, best = jax.lax.fori_loop(0, _EPOCHS, epoch, first_state)
    return best


def _finish(
    problem: Problem, data: Data, starts: _Positions, held: Sequence[int] = ()
) -> list[End]:
    """Return the optimum near each start, the best first. The coordinates in `held` do not move."""
    data = jax.device_put(data)
    is_free = ~np.isin(np.arange(starts.shape[1]), held)

    def one_round(start: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the position and the loss after a round of SciPy's trust-region Gauss-Newton."""

        def residuals(move: np.ndarray) -> np.ndarray:
            return np.asarray(residuals_at(problem, start + is_free * move, data))

        def jacobian(move: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_jacobian_at(problem, start + is_free * move, data)) * is_free

        no_move = np.zeros_like(start)
        result = scipy.optimize.least_squares(residuals, no_move, jacobian, max_nfev=_STEPS_A_ROUND)
        return start + is_free * result.x, 2 * float(result.cost)  # SciPy halves the loss

    def descend(position: np.ndarray) -> End:
        loss = np.inf
        for _ in range(_ROUNDS):
            last_loss = loss
            position, loss = one_round(position)
            if loss > (1 - _SETTLED_GAIN) * last_loss:
                return End(loss, position, settled=True)
        return End(loss, position, settled=False)

    return sorted(on_all_cores(descend, list(starts)), key=lambda end: end.loss)
