"""Priors as text, such as `LogNormal(log(0.5), 0.3)`: safe to read from any file."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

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
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., bool]]] = {
    "Normal": (("loc", "scale"), lambda _, scale: scale > 0),
    "LogNormal": (("loc", "scale"), lambda _, scale: scale > 0),
    "TruncatedNormal": (
        ("loc", "scale", "low", "high"),
        lambda _, scale, low, high=math.inf: scale > 0 and low < high,
    ),
    "StudentT": (("df", "loc", "scale"), lambda df, _=0.0, scale=1.0: min(df, scale) > 0),
    "HalfNormal": (("scale",), lambda scale: scale > 0),
    "Exponential": (("rate",), lambda rate: rate > 0),
    "Gamma": (("concentration", "rate"), lambda a, b: min(a, b) > 0),
    "Beta": (("concentration1", "concentration0"), lambda a, b: min(a, b) > 0),
    "Uniform": (("low", "high"), lambda low, high: low < high),
    "LogUniform": (("low", "high"), lambda low, high: 0 < low < high),
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_CHOICES = ", ".join(f"{name}({', '.join(args)})" for name, (args, _) in _FAMILIES.items())


def resolve(prior: Prior) -> float | dist.Distribution:
    if not isinstance(prior, str):
        return prior if isinstance(prior, dist.Distribution) else float(prior)
    family, numbers = parse(prior)
    if family == "TruncatedNormal":
        low, high = (end if math.isfinite(end) else None for end in (*numbers, math.inf)[2:4])
        return dist.TruncatedNormal(*numbers[:2], low=low, high=high)
    return numbers[0] if family is None else getattr(dist, family)(*numbers)


def typical(prior: Prior) -> float:
    """About its median."""
    if isinstance(found := resolve(prior), float):
        return found
    return float(np.median(found.sample(jax.random.key(0), (1001,))))


def check_prior(name: str, prior: object) -> None:
    if isinstance(prior, str):
        parse(prior)
    elif not isinstance(prior, dist.Distribution) and not _is_number(prior):
        wanted = 'text such as "LogNormal(0, 1)", a NumPyro distribution, or a finite number'
        raise wrong_type("priors", name, prior, wanted)


def _is_number(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


def sample_all(priors: Mapping[str, Prior], shapes: Mapping[str, tuple] | None = None) -> Named:
    """A NumPyro site for each prior that is not a fixed number."""
    params: Named = {}
    for name, prior in priors.items():
        found, shape = resolve(prior), (shapes or {}).get(name)
        if isinstance(found, float):
            params[name] = jnp.full(shape, found) if shape else found
        else:
            params[name] = numpyro.sample(name, found.expand(shape).to_event() if shape else found)
    return params


def is_fixed(prior: Prior) -> bool:
    if isinstance(prior, str):
        return parse(prior)[0] is None
    return not isinstance(prior, dist.Distribution)


def as_text(prior: Prior) -> str:
    """The checked text of a prior, for saving."""
    if isinstance(prior, dist.Distribution):
        if isinstance(base := getattr(prior, "base_dist", None), dist.Normal) and (
            "Truncated" in type(prior).__name__ and not prior.shape()
        ):
            ends = (getattr(prior, "low", -math.inf), getattr(prior, "high", math.inf))
            return f"TruncatedNormal{tuple(map(float, (base.loc, base.scale, *ends)))}"
        family = type(prior).__name__
        arguments = _FAMILIES[family][0] if family in _FAMILIES and not prior.shape() else ()
        prior = f"{family}({', '.join(repr(float(getattr(prior, a))) for a in arguments)})"
    parse(str(prior))
    return str(prior)


def describe(prior: Prior) -> str:
    try:
        return as_text(prior)
    except InputError:
        return type(prior).__name__


def parse(text: str) -> tuple[str | None, list[float]]:
    """Return a prior's family and arguments. A fixed number has no family."""
    try:
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Call(ast.Name(family), arguments, keywords) if family in _FAMILIES:
                numbers = _arguments(family, arguments, keywords)
                finite = numbers[:2] if family == "TruncatedNormal" else numbers
                if all(map(math.isfinite, finite)) and _FAMILIES[family][1](*numbers):
                    return family, numbers
            case expression:
                if math.isfinite(number := _number(expression)):
                    return None, [number]
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError):
        pass
    raise InputError(
        f"{text!r} is not a valid prior. Give a number to fix the parameter, or one of "
        f"{_CHOICES}, with positive scales and low below high."
    )


def _arguments(family: str, given: list[ast.expr], keywords: list[ast.keyword]) -> list[float]:
    if not keywords:
        return [_number(argument) for argument in given]
    names = _FAMILIES[family][0]
    named = dict(zip(names, given, strict=False)) | {item.arg: item.value for item in keywords}
    if len(named) < len(given) + len(keywords) or not set(named) <= set(names):
        raise TypeError(family)
    unbounded = {"low": -math.inf, "high": math.inf}
    return [_number(named[k]) if k in named else unbounded.get(k, math.nan) for k in names]


def _number(node: ast.expr) -> float:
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
