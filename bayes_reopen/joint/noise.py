"""The distribution of a report around its mean: a negative binomial with heavy tails.

A usual report with mean m has the variance m + v·m². An outlier, such as a backlog or an unfiled
week, has v + 1 in place of v. Two grades lie between them, in geometric steps of both variance and
probability. So the tails are heavy as those of Student's t are, with no gap between "noise" and
"outlier" that would give the posterior separate modes, while small counts keep their exact
negative binomial probabilities.
"""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from bayes_reopen.joint.arrays import Array

_GRADES = np.linspace(0, 1, 4)  # from a usual report to an outlier
_LEAST_VARIANCE = 1e-8
_LEAST_OUTLIERS = 1e-60
_LARGEST_MEAN = 1e15  # that NumPy's Poisson generator takes safely


def grade_variances(
    variance: Float[Array, "*report"], xp: ModuleType = np
) -> Float[Array, "grade ..."]:
    """Return each grade's relative variance beyond Poisson's, given that of a usual report."""
    variance = variance + _LEAST_VARIANCE
    # The ratio of the last grade's to the first's, (v + 1) / v, in equal geometric steps.
    step = xp.exp(xp.log1p(1 / variance) * _GRADES[1])
    return xp.stack([variance * step**grade for grade in range(len(_GRADES))])


def grade_log_weights(outliers: Array, xp: ModuleType = np) -> Float[Array, " grade"]:
    """Return the grades' log probabilities. `outliers` is the last one's odds against the first."""
    logs = _GRADES * xp.log(outliers + _LEAST_OUTLIERS)
    return logs - xp.log(xp.exp(logs).sum())


def log_probability_by_grade(
    count: Array, mean: Array, variance: Array, outliers: Array, xp: ModuleType = np
) -> Float[Array, "grade ..."]:
    """Return the log probability of each count together with each grade."""
    # The terms in the count alone are common to all grades.
    common = -_log_factorial(count, xp) - count
    count, mean, variance = xp.broadcast_arrays(count, mean, variance)
    kernel = _negative_binomial_kernel(count, mean, 1 / grade_variances(variance, xp), xp)
    return _by_grade(grade_log_weights(outliers, xp), mean) + common + kernel


def log_probability(
    count: Array, mean: Array, variance: Array, outliers: Array, xp: ModuleType = np
) -> Float[Array, "*report"]:
    """Return the log probability of each count. JAX takes the counts as constants."""
    if xp is jnp:
        arrays = jnp.broadcast_arrays(count, mean, variance)
        return _differentiable_log_probability(*arrays, jnp.asarray(outliers, float))
    by_grade = log_probability_by_grade(count, mean, variance, outliers)
    largest = by_grade.max(axis=0)
    return largest + np.log(np.exp(by_grade - largest).sum(axis=0))


@jax.custom_jvp
def _differentiable_log_probability(
    count: Array, mean: Array, variance: Array, outliers: Array
) -> Array:
    by_grade = log_probability_by_grade(count, mean, variance, outliers, jnp)
    return jax.nn.logsumexp(by_grade, axis=0)


@_differentiable_log_probability.defjvp
def _log_probability_and_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate by hand: each slope is the grades' slopes, weighted by their probabilities."""
    count, mean, variance, outliers = primals
    by_grade = log_probability_by_grade(count, mean, variance, outliers, jnp)
    largest = by_grade.max(axis=0)
    odds = jnp.exp(by_grade - largest)
    total = odds.sum(axis=0)
    size = 1 / grade_variances(variance, jnp)
    grades = _by_grade(_GRADES, mean)

    usual = variance + _LEAST_VARIANCE
    # A grade g has log(size) = −(1 − g)·log(v) − g·log(1 + v). This is its slope in v.
    log_size_slope = -(1 - grades) / usual - grades / (1 + usual)
    mean_grade = jnp.exp(grade_log_weights(outliers, jnp)) @ _GRADES
    by_mean = size / (size + mean) * (count / mean - 1)
    by_variance = _size_slope(count, mean, size) * size * log_size_slope
    by_outliers = (grades - mean_grade) / (outliers + _LEAST_OUTLIERS)
    slopes = [(odds * slope).sum(axis=0) / total for slope in (by_mean, by_variance, by_outliers)]

    # Without the barrier, XLA computes the slopes again wherever they are used.
    slopes = jax.lax.optimization_barrier(slopes)
    change = sum(slope * tangent for slope, tangent in zip(slopes, tangents[1:], strict=True))
    return largest + jnp.log(total), change


def _by_grade(values: Float[Array, " grade"], reports: Array) -> Float[Array, "grade ..."]:
    """Give one value for each grade the axes that broadcast it over the reports."""
    return values.reshape(-1, *(1 for _ in reports.shape))


def random_counts(
    mean: Float[np.ndarray, "*report"],
    variance: Float[np.ndarray, "*report"],
    outliers: float,
    rng: np.random.Generator,
) -> Float[np.ndarray, "*report"]:
    """Draw one report for each mean."""
    grade = rng.choice(len(_GRADES), mean.shape, p=np.exp(grade_log_weights(outliers)))
    relative = np.choose(grade, grade_variances(variance))
    rate = mean * rng.gamma(1 / relative, relative)
    return rng.poisson(np.minimum(rate, _LARGEST_MEAN)).astype(float)


class HeavyTailedCounts(dist.Distribution):
    """The same distribution for NumPyro, by its mean, its usual relative variance and outliers."""

    support = dist.constraints.nonnegative
    pytree_data_fields = ("centre", "relative_variance", "outliers")

    def __init__(self, mean: Array, relative_variance: Array, outliers: Array) -> None:
        """Set the mean, the relative variance and the share of outliers."""
        self.centre = mean
        self.relative_variance = relative_variance
        self.outliers = outliers
        super().__init__(jnp.shape(mean), validate_args=False)

    def log_prob(self, value: Array) -> Array:
        """Return the log probability of each count."""
        return log_probability(value, self.centre, self.relative_variance, self.outliers, jnp)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw a grade for each report, and then a count."""
        grade_key, count_key = jax.random.split(key)
        weights = grade_log_weights(self.outliers, jnp)
        grade = jax.random.categorical(grade_key, weights, shape=self.shape(sample_shape))
        relative = jnp.choose(grade, grade_variances(self.relative_variance, jnp), mode="clip")
        return dist.NegativeBinomial2(self.centre, 1 / relative).sample(count_key)


def _negative_binomial_kernel(count: Array, mean: Array, size: Array, xp: ModuleType) -> Array:
    """Return the negative binomial's log probability, plus log(count!) + count.

    Stirling's series stands for both log-gamma functions, after four steps of their recurrence.
    That needs four logarithms in all, and loses no precision where the size is huge.
    """
    shifted = size + 4
    recurrence = _rising_product(size) / _rising_product(size + count)
    return (
        (size + 3.5) * xp.log1p(count / shifted)
        + count * xp.log((shifted + count) * mean / (size + mean))
        - size * xp.log1p(mean / size)
        + xp.log(recurrence)
        + _stirling_series(shifted + count)
        - _stirling_series(shifted)
    )


def _size_slope(count: Array, mean: Array, size: Array) -> Array:
    """Return the derivative of the negative binomial's log probability in its size."""

    def digamma_less_log(x: Array) -> Array:
        """Return ψ(x) − log(x + 4), by the same recurrence and series."""
        inverse = 1 / (x + 4)
        square = inverse * inverse
        series = inverse / 2 + square * (1 / 12 - square * (1 / 120 - square / 252))
        # The recurrence gives 1/x + 1/(x + 1) + 1/(x + 2) + 1/(x + 3), here over one denominator.
        pair = x * (x + 3)
        return -series - (2 * x + 3) * (2 * pair + 2) / (pair * (pair + 2))

    logs = jnp.log1p(count / (size + 4)) - jnp.log1p(mean / size)
    rest = digamma_less_log(size + count) - digamma_less_log(size)
    return logs + rest + (mean - count) / (size + mean)


def _log_factorial(count: Array, xp: ModuleType) -> Array:
    """Return log Γ(count + 1), by Stirling's series after four steps of the recurrence."""
    shifted = count + 5
    leading = (shifted - 0.5) * xp.log(shifted) - shifted + np.log(2 * np.pi) / 2
    return leading + _stirling_series(shifted) - xp.log(_rising_product(count + 1))


def _rising_product(x: Array) -> Array:
    return x * (x + 1) * (x + 2) * (x + 3)


def _stirling_series(x: Array) -> Array:
    """Return log Γ(x) less its leading terms. From x = 4 on, the error is under 4e-8."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square / 1260))
