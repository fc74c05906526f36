"""A `jax.jit` that keeps its programs on disk, so that a later run need not even trace them.

A built-in model's program is looked up by the package's code and the model's declaration. A user's
functions can read anything, so their program is traced each time, and looked up by its text.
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
_PACKAGE_PREFIX = f"{__name__.partition('.')[0]}."


class _ForeignError(Exception):
    """A value depends on code from outside the package, so no description identifies it."""


def _described(value: Any) -> str:
    """Return text that identifies a value across runs, given the same source of the package."""
    value_type = type(value)
    if value is None or value_type in (bool, int, float, str):
        return repr(value)
    if isinstance(value, np.generic | dt.date) or value_type.__name__ == "attrgetter":
        return repr(value)
    if isinstance(value, Mapping):
        return _described(list(value.items()))
    if isinstance(value, tuple | list | frozenset):
        parts = [_described(element) for element in value]
        if value_type is frozenset:
            parts.sort()
        return f"{value_type.__name__}({', '.join(parts)})"
    if isinstance(value, partial):
        return _described(("partial", value.func, value.args, value.keywords))

    if callable(value):
        value = inspect.unwrap(value)
    if inspect.isfunction(value) and value.__module__.startswith(_PACKAGE_PREFIX):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        location = (value.__module__, value.__qualname__, value.__code__.co_firstlineno)
        return _described((*location, closure, value.__defaults__))
    if value_type.__module__.startswith(_PACKAGE_PREFIX):
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value)]
        else:
            names = list(vars(value))
        return value_type.__qualname__ + _described({name: getattr(value, name) for name in names})
    raise _ForeignError


@cache
def _machine() -> str:
    """Describe the libraries and the processor, since a cluster may share one cache folder."""
    processor = platform.processor() if platform.system() != "Linux" else ""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    libraries = [version(name) for name in ("jax", "jaxlib", "numpyro", "flax", "diffrax", "numpy")]
    libraries += [runtime.xla_flags(), jax.default_backend()]
    return f"{libraries} {platform.machine()} {processor}"


def _signature(arguments: Any) -> tuple:
    """Return the structure, shapes and types of the arguments."""
    leaves, tree = jax.tree.flatten(arguments)
    types = [(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf) for leaf in leaves]
    return tree, *types


def _key(static: Any, signature: tuple) -> str | None:
    """Return a cache key that needs no tracing, or None if there cannot be one."""
    try:
        key = f"{_cache.source_digest()} {_machine()} {_described(static)} {signature}"
    except _ForeignError:
        return None
    return None if " at 0x" in key else key  # a memory address differs between runs


def is_ours(value: Any) -> bool:
    """Return whether a value depends on no code from outside the package."""
    return _key(value, ()) is not None


def traced_once(function: Callable[..., T], static: tuple, *arguments: Any) -> T:
    """Call a function, or take its result from the disk.

    The result must depend only on `static` and on the shapes of the other arguments.
    """
    with TRACING:
        key = _key((function, static), _signature(arguments))
        return _cache.remembered(key, lambda: function(*static, *arguments))


class _CachedJit:
    """A function with a compiled program for each set of static arguments and shapes."""

    def __init__(self, n_static: int, unoptimised: bool, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._n_static = n_static
        self._is_unoptimised = unoptimised
        self._function = function
        # Without `keep_unused`, programs that read different arguments could have the same text.
        self._jitted = jax.jit(function, static_argnums=range(n_static), keep_unused=True)
        self._programs: OrderedDict[tuple, Any] = OrderedDict()
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        return self.program(*arguments)(*arguments[self._n_static :])

    @property
    def is_compiling(self) -> bool:
        """Whether any thread is compiling or loading one of the programs."""
        return self._compiling.locked()

    def program(self, *arguments: Any) -> Callable[..., Any]:
        """Return the compiled program for these arguments. It takes all but the static ones."""
        if not jax.config.read("jax_enable_x64"):
            raise InputError(
                "jax_enable_x64 has been switched off, and the equations need 64-bit floats. "
                'Switch it on again: jax.config.update("jax_enable_x64", True).'
            )
        static = arguments[: self._n_static]
        signature = _signature(arguments[self._n_static :])
        key = (static, signature)
        program = self._programs.get(key)
        if program is None:
            with self._compiling:
                # Another thread may have loaded it while this one waited.
                program = self._programs.get(key) or self._load(arguments, static, signature)
                self._programs[key] = program
                if len(self._programs) > _MOST_IN_MEMORY:
                    self._programs.popitem(last=False)
        return program

    def _load(self, arguments: tuple, static: tuple, signature: tuple) -> Any:
        """Load the program from the disk, or else compile it and store it there."""

        def lower() -> Any:
            with TRACING:
                return self._jitted.lower(*arguments)

        lowered = None
        key = _key((self._function, self._is_unoptimised, static), signature)
        if key is None:
            lowered = lower()
            text_digest = digest(lowered.as_text().encode())
            key = str((_machine(), text_digest, lowered.out_tree, self._is_unoptimised))

        def compile_and_store() -> Any:
            options = _unoptimised() if self._is_unoptimised else None
            program = (lowered or lower()).compile(options)
            _store(key, program)
            return program

        if entry := _cache.fetch(key):
            with suppress(Exception):  # an entry that will not load is simply compiled again
                content, out_tree = entry
                in_tree = jax.tree.structure((arguments[self._n_static :], {}))
                return _Replaceable(_restored(content, in_tree, out_tree), compile_and_store)
        return compile_and_store()


class _Replaceable:
    """A program from the cache, which is compiled afresh if its first call fails."""

    def __init__(self, program: Callable[..., Any], recompile: Callable[[], Any]) -> None:
        self._program = program
        self._recompile: Callable[[], Any] | None = recompile

    def __call__(self, *arguments: Any) -> Any:
        recompile = self._recompile
        try:
            result = self._program(*arguments)
        except (TypeError, ValueError, jax.errors.JaxRuntimeError):
            if recompile is None:
                raise
            self._program = recompile()
            result = self._program(*arguments)
        self._recompile = None  # frees the first call's arrays, which it holds
        return result


def _store(key: str, program: Any) -> None:
    """Keep a program on disk, unless it calls back into Python or JAX cannot serialise it."""
    with suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        content, _, out_tree = serialize(program)
        if b"python_cpu_callback" not in content:
            _cache.store(key, (content, out_tree))


def _restored(content: bytes, in_tree: Any, out_tree: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    if b"lapack_" in content:  # JAX links LAPACK only when it traces a call to it
        with TRACING:
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(1))
    return deserialize_and_load(content, in_tree, out_tree, execution_devices=jax.devices()[:1])


@cache
def _unoptimised() -> dict[str, Any] | None:
    """Return the compiler options that switch optimisation off, if XLA accepts them."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    with suppress(jax.errors.JaxRuntimeError):  # a later XLA may not have it
        with TRACING:
            trial = jax.jit(abs).lower(0.0)
        trial.compile(options)
        return options
    return None


def cached_jit(
    n_static: int, *, unoptimised: bool = False
) -> Callable[[Callable[..., Any]], _CachedJit]:
    """Return a decorator that compiles a function whose first `n_static` arguments are not arrays.

    An `unoptimised` program compiles four times as fast, and runs a quarter as fast.
    """
    return partial(_CachedJit, n_static, unoptimised)
