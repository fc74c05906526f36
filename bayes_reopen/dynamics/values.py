"""The types of a model's numbers, and the namespaces in which its functions read them."""

from collections.abc import Mapping
from typing import Any

from jaxtyping import Float

from bayes_reopen.errors import InputError

# Numbers, NumPy arrays and JAX tracers all pass through the same formulas.
Number = Any
Named = dict[str, Number]
Scalar = Float[Number, ""]
# A compartment, a flow or a rate at one moment: one number, or one for each group.
PerGroup = Float[Number, "*group"]
Daily = Float[Number, "day *group"]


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

    def __init__(self, values: Mapping[str, Number]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Number:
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

    def __init__(self, values: Mapping[str, Number], seen: set[str]) -> None:
        self.__dict__.update(_values=Values(values), _seen=seen)

    def __getattr__(self, name: str) -> Number:
        self._seen.add(name)
        return getattr(self._values, name)
