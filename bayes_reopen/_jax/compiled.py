"""`jax.jit`, with the programs kept between runs, so that a later run need not even trace them.

A built-in model's program is found by the package's code and the model's declaration. A user's
functions can read anything, so theirs is traced, and found by the result.
"""

import dataclasses
import datetime as dt
import inspect
import platform
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial, update_wrapper
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from bayes_reopen import _cache
from bayes_reopen._files import digest
from bayes_reopen._jax import runtime
from bayes_reopen.errors import InputError

T = TypeVar("T")
# NumPyro keeps one stack of handlers for all threads, so only one may trace a program at a time.
TRACING = threading.RLock()
_MOST_IN_MEMORY = 64
_OURS = f"{__name__.partition('.')[0]}."


class _ForeignError(Exception):
    """Not fully described by our own code."""


def _described(value: Any) -> str:
    kind = type(value)
    if value is None or kind in (bool, int, float, str) or isinstance(value, np.generic | dt.date):
        return repr(value)
    if isinstance(value, Mapping):
        return _described(list(value.items()))
    if isinstance(value, tuple | list | frozenset):
        parts = [_described(item) for item in value]
        return f"{kind.__name__}({', '.join(sorted(parts) if kind is frozenset else parts)})"
    if isinstance(value, partial):
        return _described(("partial", value.func, value.args, value.keywords))
    if kind.__name__ == "attrgetter":
        return repr(value)
    value = inspect.unwrap(value) if callable(value) else value
    if inspect.isfunction(value) and value.__module__.startswith(_OURS):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        place = (value.__module__, value.__qualname__, value.__code__.co_firstlineno)
        return _described((*place, cells, value.__defaults__))
    if kind.__module__.startswith(_OURS):
        names = (
            [item.name for item in dataclasses.fields(value)]
            if dataclasses.is_dataclass(value)
            else vars(value)
        )
        return kind.__qualname__ + _described({name: getattr(value, name) for name in names})
    raise _ForeignError


@cache
def _machine() -> str:
    """A program is for one kind of processor, and a cluster may share its home folders."""
    processor = platform.processor() if platform.system() != "Linux" else ""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    libraries = [version(name) for name in ("jax", "jaxlib", "numpyro", "flax", "diffrax", "numpy")]
    libraries += [runtime.xla_flags(), jax.default_backend()]
    return f"{libraries} {platform.machine()} {processor}"


def _signature(arguments: Any) -> tuple:
    leaves, tree = jax.tree.flatten(arguments)
    return tree, *((x.shape, x.dtype) if hasattr(x, "dtype") else type(x) for x in leaves)


def _key(static: Any, signature: tuple) -> str | None:
    try:
        key = f"{_cache.source_digest()} {_machine()} {_described(static)} {signature}"
    except _ForeignError:
        return None
    return None if " at 0x" in key else key


def is_ours(value: Any) -> bool:
    """Whether the package's own code describes it in full."""
    return _key(value, ()) is not None


def traced_once(function: Callable[..., T], static: tuple, *arguments: Any) -> T:
    """A call's result, kept on disk. It must depend only on `static` and the rest's shapes."""
    with TRACING:
        key = _key((function, static), _signature(arguments))
        return _cache.remembered(key, lambda: function(*static, *arguments))


class _CachedJit:
    def __init__(self, static: int, unoptimised: bool, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._static, self._is_unoptimised, self._function = static, unoptimised, function
        # Otherwise programs that read different arguments could have the same text.
        self._jitted = jax.jit(function, static_argnums=range(static), keep_unused=True)
        self._programs: OrderedDict[tuple, Any] = OrderedDict()
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        return self.program(*arguments)(*arguments[self._static :])

    @property
    def is_compiling(self) -> bool:
        return self._compiling.locked()

    def program(self, *arguments: Any) -> Callable[..., Any]:
        """Takes all but the static arguments, in the same shapes."""
        if not jax.config.read("jax_enable_x64"):
            raise InputError(
                "jax_enable_x64 has been switched off, and the equations need 64-bit floats. "
                'Switch it on again: jax.config.update("jax_enable_x64", True).'
            )
        key = arguments[: self._static], _signature(arguments[self._static :])
        if (found := self._programs.get(key)) is None:
            with self._compiling:
                found = self._programs[key] = self._programs.get(key) or self._load(arguments, *key)
                if len(self._programs) > _MOST_IN_MEMORY:
                    self._programs.popitem(last=False)
        return found

    def _load(self, arguments: tuple, static: tuple, signature: tuple) -> Any:
        def lowered() -> Any:
            with TRACING:
                return self._jitted.lower(*arguments)

        traced = None
        if (key := _key((self._function, self._is_unoptimised, static), signature)) is None:
            traced = lowered()
            key = str(
                (
                    _machine(),
                    digest(traced.as_text().encode()),
                    traced.out_tree,
                    self._is_unoptimised,
                )
            )

        def compiled() -> Any:
            program = (traced or lowered()).compile(
                _unoptimised() if self._is_unoptimised else None
            )
            # A program that calls back into Python cannot be kept, nor any if JAX drops this.
            with suppress(Exception):
                from jax.experimental.serialize_executable import serialize

                content, _, results = serialize(program)
                if b"python_cpu_callback" not in content:
                    _cache.store(key, (content, results))
            return program

        if entry := _cache.fetch(key):
            with suppress(Exception):
                structure = jax.tree.structure((arguments[self._static :], {}))
                return _Replaceable(_restored(entry[0], entry[1], structure), compiled)
        return compiled()


class _Replaceable:
    """A program from the cache, which is compiled afresh if its first call fails."""

    def __init__(self, program: Callable[..., Any], compiled: Callable[[], Any]) -> None:
        self._program = program
        self._compiled: Callable[[], Any] | None = compiled

    def __call__(self, *arguments: Any) -> Any:
        compiled = self._compiled
        try:
            result = self._program(*arguments)
        except (TypeError, ValueError, jax.errors.JaxRuntimeError):
            if compiled is None:
                raise
            self._program = compiled()
            result = self._program(*arguments)
        self._compiled = None  # which holds the first call's arrays
        return result


def _restored(content: bytes, results: Any, arguments: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    if b"lapack_" in content:  # which JAX links only as it traces
        with TRACING:
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(1))
    return deserialize_and_load(content, arguments, results, execution_devices=jax.devices()[:1])


@cache
def _unoptimised() -> dict[str, Any] | None:
    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    with suppress(jax.errors.JaxRuntimeError):  # a later XLA may not have it
        with TRACING:
            trial = jax.jit(abs).lower(0.0)
        trial.compile(options)
        return options
    return None


def cached_jit(
    static: int, *, unoptimised: bool = False
) -> Callable[[Callable[..., Any]], _CachedJit]:
    """Compiles a function whose first `static` arguments are not arrays.

    One that runs only `unoptimised` compiles four times as fast, and runs a quarter as fast.
    """
    return partial(_CachedJit, static, unoptimised)
