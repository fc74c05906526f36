"""Calls each of a model's functions once, on shapes alone, to see what it reads and gives.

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
from numpyro import handlers

from bayes_reopen._files import digest
from bayes_reopen._jax.compiled import TRACING, traced_once
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values, Watched
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import latent_samplers, sample_priors
from bayes_reopen.modelling.window import padded

_NUMPY = "uses NumPy, SciPy or `math` on a value of the model. Use jax.numpy, such as jnp.exp."
_REMEDIES = {
    jax.errors.TracerBoolConversionError: (
        "uses a Python `if`, `and`, `min` or `max` on a value of the model. Use `ramp(day, start)` "
        "for a switch, and jnp.where, jnp.minimum or jnp.maximum otherwise."
    ),
    jax.errors.TracerArrayConversionError: _NUMPY + " To index a table, make it a jnp.array.",
    jax.errors.TracerIntegerConversionError: "indexes a list by a model's value. Use jnp.interp.",
    jax.errors.ConcretizationTypeError: _NUMPY,
}


@dataclass
class Usage:
    """The names that are read anywhere, those that each flow reads, and those filled on day 0."""

    parameters: set[str] = field(default_factory=set)
    rates: set[str] = field(default_factory=set)
    compartments: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    filled: set[str] = field(default_factory=set)


def usage_of(model: Model, constants: Named, drawn: Named | None = None) -> Usage:
    """`drawn` is one draw of the parameters. Without it, they come from the priors."""
    return traced_once(_usage, (model, padded(int(constants["last_day"]) + 1)), constants, drawn)


def usage_in(draws: Draws) -> Usage:
    return usage_of(draws.model, draws.constants, {name: v[0] for name, v in draws.params.items()})


def fingerprint(model: Model, constants: Named) -> str:
    """A hash of what its functions compute now, with any globals and files that they read."""
    trace = partial(_trace, model, padded(int(constants["last_day"]) + 1), Usage())
    with TRACING:
        traced = jax.make_jaxpr(trace)(constants, None, np.zeros(()))
    text = re.sub(r" at 0x\w+", "", str(traced))
    return digest(text.encode() + b"".join(np.asarray(k).tobytes() for k in traced.consts))


def _usage(model: Model, n_days: int, constants: Named, drawn: Named | None) -> Usage:
    usage = Usage()
    jax.eval_shape(partial(_trace, model, n_days, usage), constants, drawn, np.zeros(()))
    usage.rates |= {TRANSMISSION} & model.network.rates.keys()
    usage.parameters |= usage.rates
    return usage


def _trace(
    model: Model, n_days: int, usage: Usage, constants: Named, drawn: Named | None, day: Number
) -> None:
    network, params = model.network, dict(constants)

    def p() -> Values:
        return Watched(params, usage.parameters)

    with handlers.seed(rng_seed=0):
        # Fixed numbers become traced, as they are when draws are run forward.
        params |= drawn or {k: v + 0 * day for k, v in sample_priors(model).items()}
        for sample in () if drawn else latent_samplers(model):
            params |= sample(p())
    params |= _dict_from("`derived`", model.derived, p())
    initial = _dict_from("`initial`", model.initial, p())
    if unknown := sorted(set(initial) - set(network.compartments), key=str):
        raise InputError(
            f"`initial` sets {unknown[0]!r}, which no flow touches. "
            f"Choose from {', '.join(network.compartments)}."
        )
    for name, value in initial.items():
        _require_shape(f"`initial`, for {name!r},", value, network.shape)
        if not (isinstance(value, int | float) and value == 0):
            usage.filled.add(name)
    if network.jumps:
        jnp.asarray(_call("`jumps`", network.jumps, p())) + day
    state = {name: value + 0 * day for name, value in network.state(initial).items()}
    params |= {k: v(day, p()) for k, v in network.rates.items() if isinstance(v, Given)}
    rates = {}
    for name, item in network.rates.items():
        what = f"The rate {name!r}"
        if isinstance(item, LearntRate):
            shift = item.shift(day + jnp.zeros(n_days), p())[0]
            rates[name] = _call(what, item.value, Values(state), p(), shift)
            usage.parameters.update(item.reads_later)
        elif not isinstance(item, Given):
            rates[name] = _call(what, item, day, p())
            _require_shape(what, rates[name], network.shape, matrix=True)
    for flow in network.flows:
        x, what = Watched(state, usage.compartments[flow.name]), f"The flow {flow.name!r}"
        flux = _call(what, flow.flux, x, Watched(params | rates, usage.rates))
        _require_shape(what, flux, network.shape)
    if model.evidence and not drawn:  # only a fit needs it
        moved = {flow.name: jnp.zeros(network.shape) for flow in network.flows}
        one_day = Path(state, moved, {k: (params | rates)[k] for k in network.rates})
        path = jax.tree.map(lambda v: jnp.broadcast_to(v, (n_days, *jnp.shape(v))), one_day)
        _call("`evidence`", model.evidence, path, p())


def _call(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError as error:
        error.args = (f"{what} fails. {error}",)
        raise
    except Exception as error:
        remedy = next((text for kind, text in _REMEDIES.items() if isinstance(error, kind)), None)
        cause = str(error).partition("\n")[0].rstrip(".")
        other = (
            f"fails with {type(error).__name__}: {cause}. A flow is a function (x, p), a rate "
            "(day, p) and `initial` (p), and they read names as attributes: x.S, p.beta."
        )
        raise InputError(f"{what} {remedy or other}") from error


def _dict_from(what: str, function: Callable[[Values], Named], p: Values) -> Named:
    if not isinstance(found := _call(what, function, p), Mapping):
        raise InputError(
            f"{what} gives a {type(found).__name__}. Return a dict of numbers by name."
        )
    return dict(found)


def _require_shape(what: str, value: Any, shape: tuple[int, ...], matrix: bool = False) -> None:
    wanted = f"one number, or one for each of the {shape[0]} groups" if shape else "one number"
    try:
        found = jnp.asarray(value, float).shape if value is not None else None
    except (TypeError, ValueError):
        found = None
    if found is None:
        raise InputError(f"{what} gives a {type(value).__name__}. Return {wanted}.")
    if found not in ((), shape, shape * 2 if matrix else ()):
        more = "" if shape else " Add up with .sum(), or give the Network `groups`."
        raise InputError(f"{what} gives an array of shape {found}. Return {wanted}.{more}")
