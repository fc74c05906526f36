"""The quarantine strength Q(t): the neural network, its inputs, and the terms added to it.

θ is the vector of the parameters in which log incidence is nearly linear: the log of the first
day's incidence, the output bias, the reopening step, the output weights and the drift's steps.
"""

from dataclasses import dataclass
from typing import cast

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.catalogue.qsir.flows import smooth_floor
from bayes_reopen.dynamics.rates import FUTURE_CHANGE, LearntRate, ramp
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling.neural import WEIGHTS, Perceptron, flax_variables
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation.diseases import TESTS
from bayes_reopen.observation.reporting import log_tests, weekday_factors

WIDTH = 10
# The inputs are N − S, I and R. The last two mostly repeat the first, and at full weight they give
# the posterior many modes.
INPUT_WEIGHTS = np.array([[1.0], [0.3], [0.3]])
_FLOOR_SOFTNESS = 0.02
_SMOOTHING_DAYS = 4.0
_DAYS_TO_REMOVAL = 21
DAYS_PER_KNOT = 8
# Q by day, if the sampler has already computed it. The underscore keeps it out of the draws.
PATH = "_strength"
_TESTS_POWER = 0.46  # the prior mean of the power of tests that reports are proportional to
# The prior standard deviations of the first day's log incidence, and of the output bias.
_LOG_INCIDENCE_SD = 1.5
_BIAS_SD = 0.1

_Counts = Float[np.ndarray, " day"]
_Theta = Float[Array, " theta"]


def floored(strength: Array) -> Array:
    """Keep Q positive, by a smooth version of max(Q, 0)."""
    return smooth_floor(strength, _FLOOR_SOFTNESS)


def unfloored(strength: Array) -> Array:
    """Invert `floored`."""
    return strength - _FLOOR_SOFTNESS**2 / (4 * strength)


def smoothed_incidence(cases: _Counts) -> _Counts:
    """Return smoothed new cases on each day, including the first, from their running total."""
    lightly_smoothed = gaussian_filter1d(np.diff(cases), _SMOOTHING_DAYS / 2, mode="nearest")
    logs = np.log(lightly_smoothed + 0.1)
    smooth = np.exp(gaussian_filter1d(logs, _SMOOTHING_DAYS, mode="nearest"))
    return np.append(smooth[0], smooth) * (cases[-1] - cases[0]) / smooth.sum()  # keeps the total


def strength_constants(cases: _Counts, daily_drift: bool) -> Named:
    """Return the network's inputs, and the basis of the drift's piecewise linear random walk.

    The inputs are standardised logs of (N − S, I, R) in the data. I is represented by incidence,
    which is proportional to it, and R by cases about three weeks old: reported recoveries are too
    unreliable to be allowed to influence Q.
    """
    incidence = smoothed_incidence(cases)
    first = max(cases[0], 1.0)
    ever_infected = first + incidence.cumsum() - incidence[0]
    # An exponential moving average that starts from nobody, with a mean lag of about three weeks.
    from_nobody = pd.Series([0.0, *ever_infected])
    removed = from_nobody.ewm(alpha=1 / _DAYS_TO_REMOVAL, adjust=False).mean().to_numpy()[1:]
    logs = np.log(np.column_stack([ever_infected, incidence + 1, removed + first / 2]))
    centres = logs.mean(0)
    # The floors keep an input that hardly varies from being blown up into noise.
    scales = np.maximum(logs.std(0), [0.1, 0.5, 0.5])
    inputs = (logs - centres) / scales

    n_days = padded(len(cases))
    n_knots = n_days - 1 if daily_drift else n_days // DAYS_PER_KNOT
    spacing = 1.0 if daily_drift else (len(cases) - 1) / n_knots
    ramps = np.clip(np.arange(n_days)[:, None] / spacing - np.arange(n_knots), 0, 1)
    return {
        "network_inputs": np.pad(inputs, [(0, n_days - len(cases)), (0, 0)], "edge"),
        "input_centres": centres,
        "input_scales": scales,
        # `drift_scale` is a weekly standard deviation, which grows as the root of the time.
        "drift_basis": ramps * np.sqrt(spacing / 7),
    }


def own_inputs(x: Values, p: Values) -> Float[Array, "*day input"]:
    """Return the network's inputs from the model's compartments, and not from the data."""
    counts = [
        p.population - x.susceptible,
        p.contact_rate * x.infectious + 1,
        x.removed + p.first_cases / 2,
    ]
    return (jnp.log(jnp.stack(counts, -1)) - p.input_centres) / p.input_scales


def linear_prior(p: Values, width: int = WIDTH) -> tuple[_Theta, _Theta]:
    """Return the prior mean and standard deviation of θ."""
    n_knots = p.drift_basis.shape[1]
    # The mean is a steady outbreak: a seventh of the cases so far are new, and Q balances β − γ.
    log_incidence_and_bias = jnp.stack(
        [jnp.log(p.first_cases / 7), p.contact_rate - p.recovery_rate]
    )
    weight_sds = jnp.full(width, p.output_scale)
    drift_sds = jnp.full(n_knots, p.drift_scale)
    mean = jnp.pad(log_incidence_and_bias, (0, 1 + width + n_knots))
    return mean, jnp.hstack([_LOG_INCIDENCE_SD, _BIAS_SD, p.step_scale, weight_sds, drift_sds])


def linear_parameters(theta: _Theta, width: int = WIDTH) -> Named:
    """Split θ into its named parameters."""
    return {
        "initial_incidence": jnp.exp(theta[0]),
        "output_bias": theta[1],
        "reopening_step": theta[2],
        "output_weights": theta[3 : 3 + width],
        "drift_steps": theta[3 + width :],
    }


def recorded(theta: _Theta, width: int) -> Named:
    """Split θ into its named parameters, and record each among the draws."""
    parameters = linear_parameters(theta, width)
    return {name: numpyro.deterministic(name, value) for name, value in parameters.items()}


@dataclass(frozen=True)
class QuarantineStrength(LearntRate):
    """Q(t): a neural network, plus a slow drift and a step at the reopening.

    Those two terms follow the changes for which the network is too smooth. With `feedback` the
    network reads the model's own compartments, as in the paper, and not their course in the data.
    docs/qsir.md compares the two.
    """

    activation: str = "tanh"
    feedback: bool = False
    width: int = WIDTH
    reads_later = (FUTURE_CHANGE, "generation_days", "generation_sd")

    @property
    def perceptron(self) -> Perceptron:
        """The neural network, without its weights."""
        return Perceptron(self.width, self.activation)

    @property
    def weight_names(self) -> tuple[str, ...]:
        """The names of the network's weights among the parameters."""
        return WEIGHTS

    def sample_hidden(self, p: Values) -> Named:
        """Sample the hidden layer. Each unit has three weights and a bias."""
        units = numpyro.sample("hidden_units", dist.Normal().expand((4, self.width)).to_event())
        return {
            "hidden_weights": p.hidden_scale * INPUT_WEIGHTS * units[:3],
            "hidden_bias": p.hidden_scale * units[3],
        }

    def sample_weights(self, p: Values) -> Named:
        """Sample the hidden layer and θ from their priors."""
        hidden = self.sample_hidden(p)
        centre, scale = linear_prior(p, self.width)
        standard = numpyro.sample("linear", dist.Normal().expand(centre.shape).to_event())
        return hidden | recorded(centre + scale * standard, self.width)

    def log_priors(self, p: Values) -> Named:
        """Return the log prior of the reopening step, up to a constant."""
        standardised = p.reopening_step / jnp.maximum(p.step_scale, 1e-12)
        return {"reopening_step": -(standardised**2) / 2}

    def hidden_units(
        self, inputs: Float[Array, "*day input"], p: Values
    ) -> Float[Array, "*day unit"]:
        """Return the hidden units' activations at these inputs."""
        hidden = {"params": {"hidden": {"kernel": p.hidden_weights, "bias": p.hidden_bias}}}
        return cast(Array, self.perceptron.apply(hidden, inputs, method="features"))

    def shift(self, days: Float[Array, " day"], p: Values) -> Float[Array, " day"]:
        """Return Q on each day or, with feedback, only its drift and reopening step."""
        if PATH in vars(p):
            return getattr(p, PATH)
        added = p.drift_basis @ p.drift_steps + p.reopening_step * ramp(days, p.reopen_day)
        if self.feedback:
            return added
        return floored(self._output(p.network_inputs, p) + added)

    def value(self, x: Values, p: Values, shift: Scalar) -> Scalar:
        """Return Q on one day, adding the network's output if `shift` does not include it."""
        if not self.feedback or PATH in vars(p):
            return shift
        return floored(self._output(own_inputs(x, p), p) + shift)

    def _output(self, inputs: Float[Array, "*day input"], p: Values) -> Float[Array, "*day"]:
        return cast(Array, self.perceptron.apply(flax_variables(p), inputs))


def without_weekdays(window: Window) -> _Counts:
    """Return the main series' running total, with any weekday pattern divided out."""
    cases = window.filled(window.main)
    if window.main not in window.reporting.weekday:
        return cases
    factors = weekday_factors(window.table[window.main].to_numpy(float))
    return _totals(cases, np.diff(cases) / factors[np.arange(1, len(cases)) % 7])


def at_steady_testing(window: Window) -> _Counts:
    """Return the main series' running total, as if the number of tests had been constant."""
    cases = window.filled(window.main)
    if not window.reporting.tests:
        return cases
    logs = log_tests(window.table[TESTS].to_numpy(float))
    return _totals(cases, np.diff(cases) * np.exp(-_TESTS_POWER * logs[1:]))


def by_date_of_infection(window: Window) -> _Counts:
    """Return the running total moved back by the reporting delay.

    After the last reports, incidence stays at its mean over the last week.
    """
    cases = at_steady_testing(window)
    delay = round(window.reporting.delay or 0)
    if not delay:
        return cases
    daily = np.diff(cases)
    extended = np.append(daily, [daily[-7:].mean()] * delay)
    return _totals(cases, extended[delay:])


def _totals(cases: _Counts, daily: _Counts) -> _Counts:
    """Return a running total that starts where `cases` does, and rises by `daily`."""
    return cases[0] + np.append(0, daily.cumsum())
