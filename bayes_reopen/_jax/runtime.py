"""Configures JAX for many small ODE solves, before its first computation."""

import os
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bayes_reopen import _cache

FLAGS = {
    # Compiles a whole solver loop as one function, instead of dispatching each small operation.
    # Packing its scalars into vectors would take a sixth of the compile time, and gain nothing.
    "xla_backend_extra_options": (
        "xla_cpu_small_while_loop_byte_threshold=100000000,xla_cpu_disable_slp_vectorizer=1"
    ),
    # A chain has its own core; spreading its small operations over threads only adds waiting.
    "xla_cpu_multi_thread_eigen": "false",
    # Library calls cannot join that one function, and the older emitter is faster on small loops.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": "false",
    # Few parts, since every one must be linked each time that a program is loaded.
    "xla_cpu_parallel_codegen_split_count": "4",
}
_READ_FLAGS = """
try: from jaxlib.xla_client import CompileOptions as read
except ImportError: from jax import devices as read
read()
"""


def known_flags(flags: dict[str, str]) -> list[str]:
    """XLA aborts on a flag that it does not know, so another process tries them, once."""

    def accepted(some: list[str]) -> bool:
        environment = os.environ | {"XLA_FLAGS": " ".join(some)}
        with suppress(OSError, subprocess.SubprocessError):
            command = [sys.executable, "-P", "-c", _READ_FLAGS]
            run = subprocess.run(command, env=environment, capture_output=True, timeout=120)
            return run.returncode == 0
        return False

    written = [f"--{name}={value}" for name, value in flags.items()]

    def tried() -> list[str] | None:
        """None if no process could be started, which is not worth remembering."""
        return written if accepted(written) else [k for k in written if accepted([k])] or None

    return _cache.remembered(f"flags {version('jaxlib')} {written}", tried) or []


@cache
def xla_flags() -> str:
    """The user's own, which stand, and then ours."""
    given = os.environ.get("XLA_FLAGS", "").strip()
    if given and not given.startswith("-"):  # the name of a file of flags
        try:
            given = Path(given).read_text()
        except OSError:
            warnings.warn(f"XLA_FLAGS names {given}, which cannot be read.", stacklevel=2)
            given = ""
    ours = [item for item in known_flags(FLAGS) if item.partition("=")[0] not in given]
    return " ".join([given, *ours]).strip()


@cache
def configure() -> None:
    import jax

    if getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None):
        warnings.warn(
            "JAX was already running, so bayes-reopen could not tune it and fits may be several "
            "times slower. Import jax and then bayes_reopen before the first JAX computation.",
            stacklevel=2,
        )
    jax.config.update("jax_enable_x64", True)
    # Chains run in Python threads, so each must compute in its own thread and not in a queue.
    with suppress(AttributeError):
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    # XLA reads its flags once, so they are in the environment only for that moment.
    before, os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS"), xla_flags()
    try:
        from jaxlib import xla_client

        xla_client.CompileOptions()
    except (ImportError, AttributeError):
        jax.devices()  # which reads them too, but also fixes the number of devices
    finally:
        del os.environ["XLA_FLAGS"]
        os.environ.update({} if before is None else {"XLA_FLAGS": before})
