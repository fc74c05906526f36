"""Priors as text, such as `LogNormal(log(0.5), 0.3)`: safe to read from any file."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen._arguments import wrong_type
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError

# A number fixes the parameter.
Prior: TypeAlias = str | float | dist.Distribution


class _Family(NamedTuple):
    """The names of a distribution's arguments in NumPyro, and a test that values are valid."""

    arguments: tuple[str, ...]
    is_valid: Callable[..., bool]


_FAMILIES = {
    "Normal": _Family(("loc", "scale"), lambda _, scale: scale > 0),
    "LogNormal": _Family(("loc", "scale"), lambda _, scale: scale > 0),
    "TruncatedNormal": _Family(
        ("loc", "scale", "low", "high"),
        lambda _, scale, low, high=math.inf: scale > 0 and low < high,
    ),
    "StudentT": _Family(("df", "loc", "scale"), lambda df, _=0.0, scale=1.0: min(df, scale) > 0),
    "HalfNormal": _Family(("scale",), lambda scale: scale > 0),
    "Exponential": _Family(("rate",), lambda rate: rate > 0),
    "Gamma": _Family(("concentration", "rate"), lambda a, b: min(a, b) > 0),
    "Beta": _Family(("concentration1", "concentration0"), lambda a, b: min(a, b) > 0),
    "Uniform": _Family(("low", "high"), lambda low, high: low < high),
    "LogUniform": _Family(("low", "high"), lambda low, high: 0 < low < high),
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class Parsed(NamedTuple):
    """A prior's family and its arguments. A fixed number has no family, and is the one argument."""

    family: str | None
    arguments: list[float]


def resolve(prior: Prior) -> float | dist.Distribution:
    """Return a prior as a NumPyro distribution, or as the number that it is fixed at."""
    if isinstance(prior, dist.Distribution):
        return prior
    if not isinstance(prior, str):
        return float(prior)
    family, arguments = parse(prior)
    if family is None:
        return arguments[0]
    if family == "TruncatedNormal":
        loc, scale, low = arguments[:3]
        high = arguments[3] if len(arguments) > 3 else math.inf
        return dist.TruncatedNormal(
            loc,
            scale,
            low=low if math.isfinite(low) else None,
            high=high if math.isfinite(high) else None,
        )
    return getattr(dist, family)(*arguments)


def typical(prior: Prior) -> float:
    """Return a prior's fixed value, or else its approximate median."""
    resolved = resolve(prior)
    if isinstance(resolved, float):
        return resolved
    return float(np.median(resolved.sample(jax.random.key(0), (1001,))))


def is_fixed(prior: Prior) -> bool:
    """Return whether a prior is a single number."""
    if isinstance(prior, str):
        return parse(prior).family is None
    return not isinstance(prior, dist.Distribution)


def check_prior(name: str, prior: object) -> None:
    """Raise an InputError unless the parameter with this name has a valid prior."""
    if isinstance(prior, str):
        parse(prior)
    elif not isinstance(prior, dist.Distribution) and not _is_finite_number(prior):
        wanted = 'text such as "LogNormal(0, 1)", a NumPyro distribution, or a finite number'
        raise wrong_type("priors", name, prior, wanted)


def _is_finite_number(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


def sample_all(priors: Mapping[str, Prior], shapes: Mapping[str, tuple] | None = None) -> Named:
    """Sample each prior that is not fixed as a NumPyro site, and return all the values by name.

    A parameter that is in `shapes` is an array of independent values.
    """
    params: Named = {}
    for name, prior in priors.items():
        resolved = resolve(prior)
        shape = (shapes or {}).get(name)
        if isinstance(resolved, float):
            params[name] = jnp.full(shape, resolved) if shape else resolved
        else:
            distribution = resolved.expand(shape).to_event() if shape else resolved
            params[name] = numpyro.sample(name, distribution)
    return params


def as_text(prior: Prior) -> str:
    """Return a prior as text that `resolve` reads back. Raise an InputError if it has none."""
    text = _text_of(prior) if isinstance(prior, dist.Distribution) else str(prior)
    parse(text)
    return text


def _text_of(distribution: dist.Distribution) -> str:
    """Write a distribution as a call. One that text cannot express gets no arguments."""
    family = type(distribution).__name__
    is_scalar = not distribution.shape()
    base = getattr(distribution, "base_dist", None)
    arguments = []
    if is_scalar and "Truncated" in family and isinstance(base, dist.Normal):
        family = "TruncatedNormal"
        low = getattr(distribution, "low", -math.inf)
        high = getattr(distribution, "high", math.inf)
        arguments = [base.loc, base.scale, low, high]
    elif is_scalar and family in _FAMILIES:
        arguments = [getattr(distribution, name) for name in _FAMILIES[family].arguments]
    return f"{family}({', '.join(repr(float(argument)) for argument in arguments)})"


def describe(prior: Prior) -> str:
    """Return a prior's text or, if it has none, the name of its class."""
    try:
        return as_text(prior)
    except InputError:
        return type(prior).__name__


def parse(text: str) -> Parsed:
    """Read a prior's text. Nothing in it is executed."""
    with suppress(SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError):
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Call(ast.Name(family), positional, keywords) if family in _FAMILIES:
                arguments = _arguments(family, positional, keywords)
                # A truncated normal's bounds may be infinite.
                must_be_finite = arguments[:2] if family == "TruncatedNormal" else arguments
                are_finite = all(map(math.isfinite, must_be_finite))
                if are_finite and _FAMILIES[family].is_valid(*arguments):
                    return Parsed(family, arguments)
            case expression:
                number = _number(expression)
                if math.isfinite(number):
                    return Parsed(None, [number])
    choices = [f"{name}({', '.join(family.arguments)})" for name, family in _FAMILIES.items()]
    raise InputError(
        f"{text!r} is not a valid prior. Give a number to fix the parameter, or one of "
        f"{', '.join(choices)}, with positive scales and low below high."
    )


def _arguments(family: str, positional: list[ast.expr], keywords: list[ast.keyword]) -> list[float]:
    """Return a call's arguments in order. With keywords, a bound that is left out is infinite."""
    if not keywords:
        return [_number(argument) for argument in positional]
    names = _FAMILIES[family].arguments
    given: dict[str | None, ast.expr] = dict(zip(names, positional, strict=False))
    given |= {keyword.arg: keyword.value for keyword in keywords}
    has_surplus = len(given) < len(positional) + len(keywords)
    if has_surplus or not given.keys() <= set(names):
        raise TypeError(family)
    defaults = {"low": -math.inf, "high": math.inf}
    return [
        _number(given[name]) if name in given else defaults.get(name, math.nan) for name in names
    ]


def _number(node: ast.expr) -> float:
    """Evaluate arithmetic on numbers, with `inf` and `log()`."""
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.Name("inf"):
            return math.inf
        case ast.UnaryOp(ast.USub(), operand):
            return -_number(operand)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return float(_OPERATORS[type(op)](_number(left), _number(right)))
        case ast.Call(ast.Name("log"), [argument], []):
            return math.log(_number(argument))
    raise ValueError(node)
