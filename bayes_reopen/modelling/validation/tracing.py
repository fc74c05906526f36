"""Calls each of a model's functions once, on shapes alone, to see what it reads and returns.

Nothing is computed or compiled, and a function that JAX cannot trace is named with its remedy.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from bayes_reopen._files import digest
from bayes_reopen._jax.compiled import TRACING, traced_once
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values, Watched
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import latent_samplers, sample_priors, with_reporting_vectors
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation.observed import NoiseFunction

_SOME_PERIODS = 3  # on which a user's noise function is tried
_NUMPY = "uses NumPy, SciPy or `math` on a value of the model. Use jax.numpy, such as jnp.exp."
_REMEDIES = {
    jax.errors.TracerBoolConversionError: (
        "uses a Python `if`, `and`, `min` or `max` on a value of the model. Use `ramp(day, start)` "
        "for a switch, and jnp.where, jnp.minimum or jnp.maximum otherwise."
    ),
    jax.errors.TracerArrayConversionError: _NUMPY + " To index a table, make it a jnp.array.",
    jax.errors.TracerIntegerConversionError: (
        "indexes a list by a value of the model. Use jnp.interp."
    ),
    jax.errors.ConcretizationTypeError: _NUMPY,
}


@dataclass
class Usage:
    """The names that a model's functions use.

    Attributes:
        parameters: The parameters, constants and rates that anything reads.
        rates: Those of them that the flows read.
        compartments: For each flow, the compartments that it reads.
        filled: The compartments that have people on day 0.
    """

    parameters: set[str] = field(default_factory=set)
    rates: set[str] = field(default_factory=set)
    compartments: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    filled: set[str] = field(default_factory=set)


def usage_of(model: Model, constants: Named, drawn: Named | None = None) -> Usage:
    """Trace the model with the parameters `drawn`, or else with a draw from the priors."""
    return traced_once(_usage, (model, _padded_days(constants)), constants, drawn)


def usage_in(draws: Draws) -> Usage:
    """Trace the model with the first of these draws."""
    first_draw = {name: values[0] for name, values in draws.params.items()}
    return usage_of(draws.model, draws.constants, first_draw)


def fingerprint(model: Model, constants: Named) -> str:
    """Hash what the model's functions compute now, with any globals and files that they read."""
    trace = partial(_trace, model, _padded_days(constants), Usage())
    with TRACING:
        jaxpr = jax.make_jaxpr(trace)(constants, None, np.zeros(()))
    text = re.sub(r" at 0x\w+", "", str(jaxpr))  # memory addresses differ between runs
    arrays = b"".join(np.asarray(constant).tobytes() for constant in jaxpr.consts)
    return digest(text.encode() + arrays)


def _padded_days(constants: Named) -> int:
    return padded(int(constants["last_day"]) + 1)


def _usage(model: Model, n_days: int, constants: Named, drawn: Named | None) -> Usage:
    usage = Usage()
    jax.eval_shape(partial(_trace, model, n_days, usage), constants, drawn, np.zeros(()))
    # The network applies the factor on transmission itself, so no flow is seen to read it.
    usage.rates |= {TRANSMISSION} & model.network.rates.keys()
    usage.parameters |= usage.rates
    return usage


def _trace(
    model: Model, n_days: int, usage: Usage, constants: Named, drawn: Named | None, day: Scalar
) -> None:
    """Call the model's functions in the order of a fit, and record what they read in `usage`.

    `day` is a tracer. Adding `0 * day` to a plain number makes it one too, as it is in a fit.
    """
    network = model.network
    params = _trace_parameters(model, n_days, usage, constants, drawn, day)
    _trace_observations(model, usage, params, day)
    initial = _trace_initial(model, usage, params)
    if network.jumps:
        jumps = _call("`jumps`", network.jumps, Watched(params, usage.parameters))
        jnp.asarray(jumps) + day  # fails unless they are numbers
    state = {name: value + 0 * day for name, value in network.state(initial).items()}

    p = Watched(params, usage.parameters)
    params |= {
        name: rate(day, p) for name, rate in network.rates.items() if isinstance(rate, Given)
    }
    rates = params | _trace_rates(model, n_days, usage, params, state, day)

    for flow in network.flows:
        subject = f"The flow {flow.name!r}"
        x = Watched(state, usage.compartments[flow.name])
        flux = _call(subject, flow.flux, x, Watched(rates, usage.rates))
        _require_shape(subject, flux, network.shape)

    if model.evidence and not drawn:  # only a fit needs it
        moved = {flow.name: jnp.zeros(network.shape) for flow in network.flows}
        one_day = Path(state, moved, {name: rates[name] for name in network.rates})
        path = jax.tree.map(
            lambda value: jnp.broadcast_to(value, (n_days, *jnp.shape(value))), one_day
        )
        _call("`evidence`", model.evidence, path, Watched(params, usage.parameters))


def _trace_parameters(
    model: Model, n_days: int, usage: Usage, constants: Named, drawn: Named | None, day: Scalar
) -> Named:
    """Return the constants, one draw of the parameters, and the values derived from those."""
    params = dict(constants)
    if drawn:
        params |= drawn
    else:
        with handlers.seed(rng_seed=0):
            params |= {name: value + 0 * day for name, value in sample_priors(model).items()}
            for sample in latent_samplers(model):
                params |= sample(Watched(params, usage.parameters))
            params = with_reporting_vectors(model, n_days, params)
    return params | _dict_from("`derived`", model.derived, Watched(params, usage.parameters))


def _trace_observations(model: Model, usage: Usage, params: Named, day: Scalar) -> None:
    """Call those functions of the observed series that are a user's."""
    p = Watched(params, usage.parameters)
    for observed in model.observed:
        if observed.factor:
            _call(f"The `factor` of {observed.series}", observed.factor, p)
        if callable(observed.noise):
            group_shape = model.network.shape if observed.by_group else ()
            means = jnp.ones((*group_shape, _SOME_PERIODS)) + day
            _trace_noise(f"The `noise` of {observed.series}", observed.noise, means, p)


def _trace_noise(subject: str, noise: NoiseFunction, means: Array, p: Values) -> None:
    """Require a distribution with one independent report for each mean."""
    reports = _call(subject, noise, means, p)
    if not isinstance(reports, dist.Distribution):
        raise InputError(
            f"{subject} gives a {type(reports).__name__}. Return a NumPyro distribution, as in "
            "`lambda mean, p: dist.Poisson(mean)`."
        )
    if (reports.batch_shape, reports.event_shape) != (means.shape, ()):
        raise InputError(
            f"{subject} must give one report for each element of `mean`. Build the distribution "
            "from `mean`, and leave out `to_event`."
        )
    _call(subject, reports.log_prob, means)


def _trace_initial(model: Model, usage: Usage, params: Named) -> Named:
    """Return the compartments on day 0, after checking their names and shapes."""
    network = model.network
    initial = _dict_from("`initial`", model.initial, Watched(params, usage.parameters))
    if unknown := sorted(set(initial) - set(network.compartments), key=str):
        raise InputError(
            f"`initial` sets {unknown[0]!r}, which no flow touches. "
            f"Choose from {', '.join(network.compartments)}."
        )
    for name, value in initial.items():
        _require_shape(f"`initial`, for {name!r},", value, network.shape)
        is_literal_zero = isinstance(value, int | float) and value == 0
        if not is_literal_zero:
            usage.filled.add(name)
    return initial


def _trace_rates(
    model: Model, n_days: int, usage: Usage, params: Named, state: Named, day: Scalar
) -> Named:
    """Return the rates that are learnt or are functions of time."""
    p = Watched(params, usage.parameters)
    rates = {}
    for name, rate in model.network.rates.items():
        subject = f"The rate {name!r}"
        if isinstance(rate, LearntRate):
            shift = rate.shift(day + jnp.zeros(n_days), p)[0]
            rates[name] = _call(subject, rate.value, Values(state), p, shift)
            usage.parameters.update(rate.reads_later)
        elif not isinstance(rate, Given):
            rates[name] = _call(subject, rate, day, p)
            _require_shape(subject, rates[name], model.network.shape, may_be_matrix=True)
    return rates


def _call(subject: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, and turn any failure into an error that begins with `subject`."""
    try:
        return function(*arguments)
    except InputError as error:
        error.args = (f"{subject} fails. {error}",)
        raise
    except Exception as error:
        for error_type, remedy in _REMEDIES.items():
            if isinstance(error, error_type):
                raise InputError(f"{subject} {remedy}") from error
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{subject} fails with {type(error).__name__}: {cause}. A flow is a function of "
            "(x, p), a rate of (day, p), and `initial` of (p). They read names as attributes, "
            "such as x.S and p.beta. A series' `noise` is a function of (mean, p)."
        ) from error


def _dict_from(subject: str, function: Callable[[Values], Named], p: Values) -> Named:
    returned = _call(subject, function, p)
    if not isinstance(returned, Mapping):
        raise InputError(
            f"{subject} gives a {type(returned).__name__}. Return a dict of numbers by name."
        )
    return dict(returned)


def _require_shape(
    subject: str, value: Any, group_shape: tuple[int, ...], may_be_matrix: bool = False
) -> None:
    """Require one number, one for each group or, if allowed, one for each pair of groups."""
    wanted = "one number"
    if group_shape:
        wanted += f", or one for each of the {group_shape[0]} groups"
    shape = _numeric_shape(value)
    if shape is None:
        raise InputError(f"{subject} gives a {type(value).__name__}. Return {wanted}.")
    allowed = [(), group_shape]
    if may_be_matrix:
        allowed.append((*group_shape, *group_shape))
    if shape not in allowed:
        hint = "" if group_shape else " Add up with .sum(), or give the Network `groups`."
        raise InputError(f"{subject} gives an array of shape {shape}. Return {wanted}.{hint}")


def _numeric_shape(value: Any) -> tuple[int, ...] | None:
    """Return the shape of a number or an array, and None for anything else."""
    if value is None:
        return None
    try:
        return jnp.asarray(value, float).shape
    except (TypeError, ValueError):
        return None
