"""Configures JAX for many small ODE solves, before its first computation."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bayes_reopen import _cache

_BACKEND_OPTIONS = (
    # Compiles a whole solver loop as one function, instead of dispatching each small operation.
    "xla_cpu_small_while_loop_byte_threshold=100000000",
    # Packing its scalars into vectors would take a sixth of the compile time, and gain nothing.
    "xla_cpu_disable_slp_vectorizer=1",
    # Nor do large tiles speed up its small matrix products, and they would take another fifth.
    "xla_llvm_ir_gemm_tile_size=4:2:1*vectwidth",
)
FLAGS = {
    "xla_backend_extra_options": ",".join(_BACKEND_OPTIONS),
    # A chain has its own core; spreading its small operations over threads only adds waiting.
    "xla_cpu_multi_thread_eigen": "false",
    # Library calls cannot join that one function, and the older emitter is faster on small loops.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": "false",
    # Few parts, since every one must be linked each time that a program is loaded.
    "xla_cpu_parallel_codegen_split_count": "4",
}
# A script that makes XLA parse XLA_FLAGS, and so fail if one is unknown.
_READ_FLAGS = """
try: from jaxlib.xla_client import CompileOptions as read
except ImportError: from jax import devices as read
read()
"""


def known_flags(flags: dict[str, str]) -> list[str]:
    """Return those of the flags that XLA accepts, as they are written in XLA_FLAGS.

    XLA aborts on a flag that it does not know, so another process tries them. The answer is cached.
    """
    written = [f"--{name}={value}" for name, value in flags.items()]

    def try_flags() -> list[str] | None:
        if _xla_accepts(written):
            return written
        accepted = [setting for setting in written if _xla_accepts([setting])]
        # If none works, probably no process could be started. None is not remembered.
        return accepted or None

    return _cache.remembered(f"flags {version('jaxlib')} {written}", try_flags) or []


def _xla_accepts(flags: list[str]) -> bool:
    environment = os.environ | {"XLA_FLAGS": " ".join(flags)}
    command = [sys.executable, "-P", "-c", _READ_FLAGS]
    with suppress(OSError, subprocess.SubprocessError):
        run = subprocess.run(command, env=environment, capture_output=True, timeout=120)
        return run.returncode == 0
    return False


@cache
def xla_flags() -> str:
    """Return the user's XLA_FLAGS, followed by those of ours that the user has not set."""
    users_flags = os.environ.get("XLA_FLAGS", "").strip()
    if users_flags and not users_flags.startswith("-"):  # the name of a file of flags
        try:
            users_flags = Path(users_flags).read_text()
        except OSError:
            warnings.warn(f"XLA_FLAGS names {users_flags}, which cannot be read.", stacklevel=2)
            users_flags = ""
    our_flags = [
        setting for setting in known_flags(FLAGS) if setting.partition("=")[0] not in users_flags
    ]
    return " ".join([users_flags, *our_flags]).strip()


@cache
def configure() -> None:
    """Switch JAX to 64-bit floats and synchronous dispatch, and give XLA our flags."""
    # On a first run another process tries the flags, which takes as long as importing JAX.
    with ThreadPoolExecutor(1) as pool:
        flags = pool.submit(xla_flags)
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
    original = os.environ.get("XLA_FLAGS")
    os.environ["XLA_FLAGS"] = flags.result()
    try:
        from jaxlib import xla_client

        xla_client.CompileOptions()
    except (ImportError, AttributeError):
        jax.devices()  # this reads them too, but also fixes the number of devices
    finally:
        if original is None:
            del os.environ["XLA_FLAGS"]
        else:
            os.environ["XLA_FLAGS"] = original
