"""The quarantine strength Q(t): the network, its inputs, and the terms added to it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import scipy
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.catalogue.qsir.flows import smooth_floor
from bayes_reopen.dynamics.rates import FUTURE_CHANGE, LearntRate, ramp
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.neural import WEIGHTS, Perceptron, flax_variables
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation.diseases import TESTS
from bayes_reopen.observation.reporting import log_tests, weekday_factors

WIDTH = 10
# I and R mostly repeat the first input, and at full weight they cause many modes.
INPUT_WEIGHTS = np.array([[1.0], [0.3], [0.3]])
_FLOOR_SOFTNESS = 0.02
_SMOOTHING_DAYS = 4.0
_DAYS_TO_REMOVAL = 21
DAYS_PER_KNOT = 8
# Q by day, where the sampler knows it already. The underscore keeps it out of the draws.
PATH = "_strength"
_TESTS_POWER = 0.46


def floored(strength: Number) -> Number:
    return smooth_floor(strength, _FLOOR_SOFTNESS)


def unfloored(strength: Number) -> Number:
    return strength - _FLOOR_SOFTNESS**2 / (4 * strength)


def smoothed_incidence(cases: np.ndarray) -> np.ndarray:
    """New cases on each day, the first included."""
    logs = np.log(gaussian_filter1d(np.diff(cases), _SMOOTHING_DAYS / 2, mode="nearest") + 0.1)
    smooth = np.exp(gaussian_filter1d(logs, _SMOOTHING_DAYS, mode="nearest"))
    return np.append(smooth[0], smooth) * (cases[-1] - cases[0]) / smooth.sum()


def strength_constants(cases: np.ndarray, daily_drift: bool) -> Named:
    """The network's inputs, scaled logs of (N − S, I, R) in the data, and the drift's knots.

    I is represented by incidence, which is proportional to it, and R by cases about three weeks
    old: reported recoveries are too poor to be allowed to steer Q.
    """
    incidence = smoothed_incidence(cases)
    first = max(cases[0], 1.0)
    ever_infected = first + incidence.cumsum() - incidence[0]
    removed = scipy.signal.lfilter(
        [1 / _DAYS_TO_REMOVAL], [1, 1 / _DAYS_TO_REMOVAL - 1], ever_infected
    )
    logs = np.log(np.column_stack([ever_infected, incidence + 1, removed + first / 2]))
    centres, scales = logs.mean(0), np.maximum(logs.std(0), [0.1, 0.5, 0.5])

    n_days = padded(len(cases))
    n_knots = n_days - 1 if daily_drift else n_days // DAYS_PER_KNOT
    spacing = 1.0 if daily_drift else (len(cases) - 1) / n_knots
    ramps = np.clip(np.arange(n_days)[:, None] / spacing - np.arange(n_knots), 0, 1)
    return {
        "network_inputs": np.pad(
            (logs - centres) / scales, [(0, n_days - len(cases)), (0, 0)], "edge"
        ),
        "input_centres": centres,
        "input_scales": scales,
        "drift_basis": ramps * np.sqrt(spacing / 7),
    }


def own_inputs(x: Values, p: Values) -> Number:
    """The same inputs, from the model's compartments."""
    counts = [
        p.population - x.susceptible,
        p.contact_rate * x.infectious + 1,
        x.removed + p.first_cases / 2,
    ]
    return (jnp.log(jnp.stack(counts, -1)) - p.input_centres) / p.input_scales


def linear_prior(p: Values) -> tuple[Number, Number]:
    """The mean and standard deviation of θ, in the order of `linear_parameters`."""
    n_knots = p.drift_basis.shape[1]
    # Centred on a steady outbreak: about a seventh of the cases so far are new, Q balances β.
    first = jnp.stack([jnp.log(p.first_cases / 7), p.contact_rate - p.recovery_rate])
    scales = [jnp.full(WIDTH, p.output_scale), jnp.full(n_knots, p.drift_scale)]
    return jnp.pad(first, (0, 1 + WIDTH + n_knots)), jnp.hstack([1.5, 0.1, p.step_scale, *scales])


def linear_parameters(theta: Number) -> Named:
    """θ by name: the parameters in which log incidence is nearly linear."""
    return {
        "initial_incidence": jnp.exp(theta[0]),
        "output_bias": theta[1],
        "reopening_step": theta[2],
        "output_weights": theta[3 : 3 + WIDTH],
        "drift_steps": theta[3 + WIDTH :],
    }


def recorded(theta: Number) -> Named:
    return {k: numpyro.deterministic(k, v) for k, v in linear_parameters(theta).items()}


@dataclass(frozen=True)
class QuarantineStrength(LearntRate):
    """The network, plus a slow drift and a step at the reopening for what it is too smooth for.

    With `feedback` the network reads the model's own compartments, as in the paper, and not their
    course in the data. docs/qsir.md compares the two.
    """

    activation: str = "tanh"
    feedback: bool = False
    reads_later = (FUTURE_CHANGE, "generation_days", "generation_sd")

    @property
    def perceptron(self) -> Perceptron:
        return Perceptron(WIDTH, self.activation)

    @property
    def weight_names(self) -> tuple[str, ...]:
        return WEIGHTS

    def sample_hidden(self, p: Values) -> Named:
        units = numpyro.sample("hidden_units", dist.Normal().expand((4, WIDTH)).to_event())
        return {
            "hidden_weights": p.hidden_scale * INPUT_WEIGHTS * units[:3],
            "hidden_bias": p.hidden_scale * units[3],
        }

    def sample_weights(self, p: Values) -> Named:
        hidden, (centre, scale) = self.sample_hidden(p), linear_prior(p)
        standard = numpyro.sample("linear", dist.Normal().expand(centre.shape).to_event())
        return hidden | recorded(centre + scale * standard)

    def log_priors(self, p: Values) -> Named:
        return {"reopening_step": -((p.reopening_step / jnp.maximum(p.step_scale, 1e-12)) ** 2) / 2}

    def hidden_units(self, inputs: Number, p: Values) -> Number:
        hidden = {"params": {"hidden": {"kernel": p.hidden_weights, "bias": p.hidden_bias}}}
        return self.perceptron.apply(hidden, inputs, method="features")

    def shift(self, days: jax.Array, p: Values) -> jax.Array:
        if PATH in vars(p):
            return getattr(p, PATH)
        added = p.drift_basis @ p.drift_steps + p.reopening_step * ramp(days, p.reopen_day)
        if self.feedback:
            return added
        return floored(self.perceptron.apply(flax_variables(p), p.network_inputs) + added)

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        if not self.feedback or PATH in vars(p):
            return shift
        return floored(self.perceptron.apply(flax_variables(p), own_inputs(x, p)) + shift)


def without_weekdays(window: Window) -> np.ndarray:
    cases = window.filled(window.main)
    if window.main not in window.reporting.weekday:
        return cases
    factors = weekday_factors(window.table[window.main].to_numpy(float))
    return _totals(cases, np.diff(cases) / factors[np.arange(1, len(cases)) % 7])


def at_steady_testing(window: Window) -> np.ndarray:
    cases = window.filled(window.main)
    if not window.reporting.tests:
        return cases
    logs = log_tests(window.table[TESTS].to_numpy(float))
    return _totals(cases, np.diff(cases) * np.exp(-_TESTS_POWER * logs[1:]))


def by_date_of_infection(window: Window) -> np.ndarray:
    """Running totals moved back by the delay. Incidence stays level after the last reports."""
    cases, delay = at_steady_testing(window), round(window.reporting.delay or 0)
    daily = np.diff(cases)
    return _totals(cases, np.append(daily, [daily[-7:].mean()] * delay)[delay:]) if delay else cases


def _totals(cases: np.ndarray, daily: np.ndarray) -> np.ndarray:
    return cases[0] + np.append(0, daily.cumsum())
