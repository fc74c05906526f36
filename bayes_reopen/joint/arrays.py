"""Types for the functions that run in NumPy for the approximation, and in JAX for the sampler."""

from collections.abc import Mapping
from typing import Any, TypeAlias

# An array of either library. Such a function takes the library itself as its argument `xp`.
Array: TypeAlias = Any
# The value of each of the program's sample sites and fixed parameters, by name.
SiteValues: TypeAlias = Mapping[str, Array]
