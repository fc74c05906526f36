"""Configures JAX for many small ODE solves. Imported before anything else touches JAX."""

import os
import sys
import warnings
from functools import cache
from importlib.metadata import version

from bayes_reopen._files import cache_folder

_FLAGS = {
    # Compiles a whole solver loop as one function, instead of dispatching each small operation.
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=100000000",
    # A chain has its own core; spreading its small operations over threads only adds waiting.
    "xla_cpu_multi_thread_eigen": "false",
}
# XLA aborts on a flag that it does not know, so these apply to the releases that were tried.
_FLAGS_BY_RELEASE = {
    # Library calls cannot join that one function, and the older emitter is faster on small loops.
    "0.10": {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": "false"},
    "0.12": {"xla_cpu_experimental_ynn_fusion_type": ""},
}


def set_xla_flags() -> None:
    """Needs no JAX, and must come before its first computation. The user's own flags stand."""
    given = os.environ.get("XLA_FLAGS", "")
    if given.strip() and not given.lstrip().startswith("-"):
        return  # the name of a file of flags, to which XLA lets nothing be added
    flags = _FLAGS | _FLAGS_BY_RELEASE.get(".".join(version("jaxlib").split(".")[:2]), {})
    missing = [f"--{name}={value}" for name, value in flags.items() if name not in given]
    os.environ["XLA_FLAGS"] = " ".join([given, *missing]).strip()
    bridge = sys.modules.get("jax._src.xla_bridge")
    if missing and getattr(bridge, "_backends", None):
        warnings.warn(
            "JAX was already running, so bayes-reopen could not tune it and fits may be several "
            "times slower. Import bayes_reopen before the first JAX computation.",
            stacklevel=2,
        )


@cache
def configure() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    # Chains run in Python threads, so each must compute in its own thread and not in a queue.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if not jax.config.values["jax_compilation_cache_dir"]:
        folder = cache_folder() / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home only costs compile time.
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
