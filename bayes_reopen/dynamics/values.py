"""The types of a model's numbers, and the namespaces in which its functions read them."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from bayes_reopen.errors import InputError

# The same formulas run on NumPy's arrays, and on JAX's while they are traced.
Array: TypeAlias = jax.Array | np.ndarray
# For a function that returns the kind of array that it is given.
SameArray = TypeVar("SameArray", bound=Array)
Scalar: TypeAlias = Float[Array, ""] | float
# A compartment, a flow or a rate at one moment: one number, or one for each group.
PerGroup: TypeAlias = Float[Array, "*group"] | float
Daily: TypeAlias = Float[Array, " day *group"]
# The open namespace of a model's values. A name may hold a number, an array of any shape, or a
# record of arrays.
Named: TypeAlias = dict[str, Any]


class UnknownNameError(InputError, AttributeError):
    """A model read a name that it does not define.

    It is also an AttributeError, so that `getattr` may give a default.
    """

    name = ""


class Values:
    """Named numbers as attributes, so that a flow reads like its formula.

    Throughout the package, `x` holds the compartments, and `p` holds the parameters, the constant
    data and the rates at that moment.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        """Make each value an attribute."""
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Any:
        """Refuse an unknown name, and list those that are known."""
        if name.startswith("__"):
            raise AttributeError(name)
        error = UnknownNameError(
            f"The model uses {name!r}, which it does not define. Correct the name or add it to "
            f"the priors or compartments. Known here: {', '.join(sorted(self.__dict__))}."
        )
        error.name = name
        raise error


class Watched(Values):
    """Values that record, in the set `seen`, each name that is read."""

    def __init__(self, values: Mapping[str, Any], seen: set[str]) -> None:
        """Wrap the values, and record in `seen` the names that are read."""
        self.__dict__.update(_values=Values(values), _seen=seen)

    def __getattr__(self, name: str) -> Any:
        """Record the name, and return its value."""
        self._seen.add(name)
        return getattr(self._values, name)
