"""The paper's own fit: a log loss on the curves, by Adam from many starts and then Gauss-Newton."""

import dataclasses
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from scipy.special import logit

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen._words import counted
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.catalogue.qsir.flows import removed_counts
from bayes_reopen.catalogue.qsir.paper import published_state
from bayes_reopen.catalogue.qsir.strength import WIDTH
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.about import PointFit
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.neural import Perceptron, flax_variables
from bayes_reopen.modelling.program import Inputs, solve
from bayes_reopen.modelling.refitting import Problem
from bayes_reopen.modelling.window import Window

_EPOCHS, _LEARNING_RATE = 1000, 0.01
_ROUNDS, _STEPS_A_ROUND = 25, 50
_SETTLED = 0.02  # relative gain in a round
_STARTS, _FINISHED = 48, 16
_FEW_RECOVERED = 0.25
_RATES = ("contact_rate", "recovery_rate", "quarantine_exit_rate")
EXIT_RATES = (1, 2)  # the places of γ and δ in a position
_FIRST_RATES = np.array([0.3, 0.03, 0.03])
_OUTPUT_UNIT = 0.1  # a day
# Beyond this, a Q that is read once a day no longer stands for the paper's continuous one.
_FASTEST_RATE = 1.0


class End(NamedTuple):
    loss: float
    position: np.ndarray
    settled: bool


class Searched(NamedTuple):
    """The paper's problem and its optima, the best first. `data` are those of the first stage."""

    problem: Problem
    data: Named
    stages: int
    first_stage: End
    ends: list[End]


def explore(problem: Problem, data: Named, starts: np.ndarray) -> list[np.ndarray]:
    """Where each start leads, the best first."""
    halves = on_all_cores(partial(_adam, problem, data), np.array_split(starts, 2))
    positions, losses = map(np.concatenate, zip(*halves, strict=True))
    return list(positions[np.argsort(losses)])


@cached_jit(1)
@partial(jax.vmap, in_axes=(None, None, 0))
def _adam(problem: Problem, data: Named, start: Number) -> tuple[Number, Number]:
    """The best position seen, and its loss: Adam at a fixed rate never rests."""
    import optax

    optimiser = optax.adam(_LEARNING_RATE)

    def epoch(_: int, carry: tuple) -> tuple:
        position, moments, best, least = carry
        loss, gradient = jax.value_and_grad(lambda x: (problem(x, data) ** 2).sum())(position)
        updates, moments = optimiser.update(jnp.nan_to_num(gradient), moments)
        best = jnp.where(loss < least, position, best)
        position = jnp.where(jnp.isfinite(loss), position + updates, best)
        return position, moments, best, jnp.fmin(loss, least)

    return jax.lax.fori_loop(0, _EPOCHS, epoch, (start, optimiser.init(start), start, jnp.inf))[2:]


def finish(
    problem: Problem, data: Named, starts: Sequence[np.ndarray], held: Sequence[int] = ()
) -> list[End]:
    """The optimum near each start, the best first. The coordinates in `held` stay as they are."""
    data, free = jax.device_put(data), ~np.isin(np.arange(len(starts[0])), held)

    def descend(start: np.ndarray) -> End:
        def at(move: np.ndarray) -> np.ndarray:
            return start + free * move

        loss = np.inf
        for _ in range(_ROUNDS):
            found = scipy.optimize.least_squares(
                lambda move: np.asarray(residuals_at(problem, at(move), data)),
                0 * start,
                lambda move: np.nan_to_num(_slopes(problem, at(move), data)) * free,
                max_nfev=_STEPS_A_ROUND,
            )
            settled = 2 * found.cost > (1 - _SETTLED) * loss
            start, loss = at(found.x), 2 * float(found.cost)
            if settled:
                break
        return End(loss, start, bool(settled))

    return sorted(on_all_cores(descend, starts), key=lambda end: end.loss)


@cached_jit(1)
def residuals_at(problem: Problem, position: Number, data: Named) -> Number:
    """Return the log errors of active cases on each day, and then those of removed cases."""
    return problem(position, data)


@cached_jit(1)
def _slopes(problem: Problem, position: Number, data: Named) -> Number:
    return jax.jacfwd(lambda x: problem(x, data))(position)


class _PaperStrength(LearntRate):
    def value(self, x: Values, p: Values, shift: Number) -> Number:
        counts = jnp.stack([x.susceptible, x.infectious, x.removed])
        output = Perceptron(WIDTH, "leaky-relu").apply(flax_variables(p), counts)
        return jnp.abs(output) / p.population  # type: ignore[arg-type]


def _initial(p: Values) -> Named:
    return flows.with_susceptibles(p, p.first_cases - p.first_removed, flows.QUARANTINED_AT_START)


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
    cases, removed = window.filled(window.main), removed_counts(window)
    padding = (0, len(inputs.days) - len(cases))
    used = np.pad(window.table[window.main].notna().to_numpy(float), padding)
    state = published_state(window.key)
    few_recovered = window.filled("recovered")[-1] < _FEW_RECOVERED * cases[-1]
    stages = (2 if few_recovered else 1) if state is None else state.stages
    counts = np.array([window.population - cases, (cases - removed) / 2, removed])
    data = {
        "constants": inputs.constants,
        "logs": np.log(
            np.pad(np.maximum([cases - removed, removed], 1), [(0, 0), padding], "edge")
        ),
        "weights": np.outer([1, 1], used),
        "centres": counts.mean(1),
        "scales": counts.std(1) + 1,
    }
    problem = Problem(_residuals, model)
    starts = _starts(np.random.default_rng(seed), counts, data)
    ends = finish(problem, data, explore(problem, data, starts)[:_FINISHED])
    first_stage = ends[0]
    if stages == 2:  # active cases alone, with γ and δ as at the best optimum
        starts = np.array([end.position for end in ends])
        starts[:, EXIT_RATES] = first_stage.position.take(EXIT_RATES)
        ends = finish(problem, active_cases_only(data), list(starts), held=EXIT_RATES)
    return Searched(problem, data, stages, first_stage, ends)


def active_cases_only(data: Named) -> Named:
    """Return the data of the second stage, which gives removed cases no weight."""
    return data | {"weights": data["weights"] * np.array([[1], [0]])}


def _starts(rng: np.random.Generator, counts: np.ndarray, data: Named) -> np.ndarray:
    """Each unit has its corner on some day of the data, and Q starts level at about β."""
    rows = []
    for _ in range(_STARTS):
        rates, weights = _FIRST_RATES * rng.lognormal(0, 0.5, 3), rng.normal(0, 0.6, (3, WIDTH))
        corners = (rng.choice(counts.T, WIDTH) - data["centres"]) / data["scales"]
        output = [rng.normal(0, 0.02, WIDTH), 0.8 * rates[0] / _OUTPUT_UNIT]
        shares = np.minimum(rates / _FASTEST_RATE, 0.9)
        rows.append(np.hstack([logit(shares), *weights, -(corners.T * weights).sum(0), *output]))
    return np.array(rows)


def parameters(position: Number, data: Named) -> Named:
    """The search moves the weights of scaled inputs. These are the same network's for raw ones."""
    units = position[3:-1].reshape(5, WIDTH)
    weights = units[:3] / data["scales"][:, None]
    people = _OUTPUT_UNIT * data["constants"]["population"]
    return dict(zip(_RATES, _FASTEST_RATE * jax.nn.sigmoid(position[:3]), strict=True)) | {
        "hidden_weights": weights,
        "hidden_bias": units[3] - (data["centres"][:, None] * weights).sum(0),
        "output_weights": people * units[4],
        "output_bias": people * position[-1],
    }


def _residuals(model: Model, position: Number, data: Named) -> Number:
    params = data["constants"] | parameters(position, data)
    state = solve(model, params, data["logs"].shape[1]).state
    curves = jnp.stack([state["infectious"] + state["quarantined"], state["removed"]])
    return (data["weights"] * (jnp.log(jnp.maximum(curves, 1)) - data["logs"])).ravel()


@cache
def as_fitted(model: Model) -> Model:
    network = flows.network(_PaperStrength())
    return dataclasses.replace(model, network=network, initial=_initial, coordinates=None)
