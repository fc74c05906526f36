"""Checks the draws of a user's own sampler, and diagnoses them as it would those of a fit."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool

from bayes_reopen._priors import Prior, describe, is_fixed, resolve
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.sampling.convergence import Diagnosis, diagnose, varies

# The shape of one draw of each variable, by its name.
Shapes = Mapping[str, tuple[int, ...]]

_LEAST_DRAWS = 20  # in a chain
_MOST_LISTED = 8
_DIVERGING = "diverging"


@dataclass(frozen=True)
class ExternalDraws:
    """What a user's sampler gave: its variables, and its statistics by chain and draw."""

    variables: Mapping[str, Any]
    statistics: Mapping[str, Any]

    @classmethod
    def of(cls, draws: Mapping[str, Any]) -> "ExternalDraws":
        """Read a DataTree with ArviZ's groups, a Dataset, or a dict of arrays."""
        if not isinstance(draws, xr.DataTree | xr.Dataset):
            variables = dict(draws)
            statistics = {_DIVERGING: variables.pop(_DIVERGING)} if _DIVERGING in draws else {}
            return cls(variables, statistics)
        if isinstance(draws, xr.Dataset) or draws.data_vars:
            return cls(_chains_first(draws), {})
        if "posterior" not in draws.children:
            raise InputError(
                "The DataTree has no group `posterior`. Give the result of ArviZ's `from_numpyro` "
                "or `from_dict`."
            )
        has_statistics = "sample_stats" in draws.children
        statistics = _chains_first(draws["sample_stats"]) if has_statistics else {}
        return cls(_chains_first(draws["posterior"]), statistics)

    def matching(self, alternatives: Sequence[Shapes]) -> Shapes:
        """Return the first of these sets of variables that the draws have in full."""
        for shapes in alternatives:
            if shapes.keys() <= self.variables.keys():
                return shapes

        # The error is about the set of which most is there or, among equals, the smallest.
        def likeness(shapes: Shapes) -> tuple[int, int]:
            return len(shapes.keys() & self.variables.keys()), -len(shapes)

        nearest = max(alternatives, key=likeness)
        missing = [name for name in nearest if name not in self.variables]
        raise InputError(
            f"The draws lack {_listed(missing)}. Give every sample site and deterministic site of "
            "the program, and the same model, data, priors and options as it had."
        )

    def selected(self, shapes: Shapes) -> "Selection":
        """Return these variables, after checking that they have their shapes and are finite."""
        arrays = {name: _numbers(name, self.variables[name]) for name in shapes}
        n_chains, n_draws = leading = _chains_and_draws(arrays, shapes)
        has_chain_axis = n_chains > 0
        n_chains = max(n_chains, 1)
        rows = {}
        for name, shape in shapes.items():
            array = arrays[name]
            _require_shape(name, array.shape, leading if has_chain_axis else (n_draws,), shape)
            rows[name] = array.reshape(n_chains * n_draws, *shape)
            is_finite = np.isfinite(rows[name]).reshape(len(rows[name]), -1).all(1)
            if not is_finite.all():
                raise InputError(
                    f"{name} is NaN or infinite in {_how_many(~is_finite)}. Check the sampler, and "
                    "leave out any chain that failed."
                )
        if n_draws < _LEAST_DRAWS:
            raise InputError(
                f"The draws are {n_chains:,} by {n_draws}, as chains by draws. Give at least "
                f"{_LEAST_DRAWS} draws in each chain, with the axis of the chains first."
            )
        return Selection(self, rows, n_chains, n_draws)


def _chains_first(group: Any) -> dict[str, np.ndarray]:
    if "draw" not in group.dims:
        raise InputError("The draws have no dimension `draw`. Give them by `chain` and `draw`.")
    return {
        str(name): values.transpose("chain", "draw", ..., missing_dims="ignore").to_numpy()
        for name, values in group.data_vars.items()
    }


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(
            f"The draws of {name} are not an array of numbers. Give one by chain and draw."
        ) from None


def _chains_and_draws(arrays: Arrays, shapes: Shapes) -> tuple[int, int]:
    """Return the numbers that most of the arrays have. With no axis of chains, the first is 0."""
    votes: Counter[tuple[int, int]] = Counter()
    for name, array in arrays.items():
        match array.ndim - len(shapes[name]):
            case 1:
                votes[0, array.shape[0]] += 1
            case 2:
                votes[array.shape[0], array.shape[1]] += 1
    if not votes:
        name, array = next(iter(arrays.items()))
        raise _misshapen(name, array.shape, ("chain", "draw", *shapes[name]))
    [(commonest, _)] = votes.most_common(1)
    return commonest


def _require_shape(name: str, given: tuple, leading: tuple, shape: tuple) -> None:
    """Require the leading axes and then one draw's, of which a first of length 1 may be missing."""
    allowed = [(*leading, *shape)]
    if shape[:1] == (1,):
        allowed.append((*leading, *shape[1:]))
    if given not in allowed:
        raise _misshapen(name, given, allowed[0])


def _misshapen(name: str, given: tuple, wanted: tuple) -> InputError:
    return InputError(
        f"The draws of {name} have the shape {given}, and ({', '.join(map(str, wanted))}) is "
        "needed. Give every variable by chain and draw, and the same model, data and options as "
        "the program had."
    )


def _listed(names: Sequence[str]) -> str:
    surplus = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {surplus} more" if surplus > 0 else "")


def _how_many(is_faulty: Bool[np.ndarray, " draw"]) -> str:
    return f"{is_faulty.sum():,} of the {len(is_faulty):,} draws"


@dataclass(frozen=True)
class Selection:
    """The variables that a model needs, with a row for each draw, chain after chain."""

    source: ExternalDraws
    rows: Arrays
    n_chains: int
    n_draws: int

    def require_support(
        self, is_supported: Mapping[str, Bool[np.ndarray, " draw"]], priors: Mapping[str, Prior]
    ) -> None:
        """Refuse draws that the priors rule out, and other values of a fixed parameter."""
        for name, is_inside in is_supported.items():
            if not is_inside.all():
                prior = f", {describe(priors[name])}," if name in priors else ""
                raise InputError(
                    f"{name} is outside the support of its prior{prior} in "
                    f"{_how_many(~is_inside)}. If they are unconstrained, as BlackJAX's are, pass "
                    "them through the `postprocess_fn` of NumPyro's `initialize_model`. If the "
                    "program had other priors, give those as `priors`."
                )
        for name, declared in priors.items():
            if is_fixed(declared) and name in self.source.variables:
                value = resolve(declared)
                if not np.allclose(_numbers(name, self.source.variables[name]), value):
                    raise InputError(
                        f"The model fixes {name} at {value:g}, and the draws have other values. "
                        "Give the program's prior for it in `priors`."
                    )

    def outcome(self, quantities: Quantities, sites: Collection[str]) -> Outcome:
        """Diagnose all that is reported about the draws. `sites` are the program's names."""
        statistics = self._statistics()
        diverging = statistics.get(_DIVERGING, np.zeros((self.n_chains, self.n_draws), bool))
        diagnosis = _diagnosed(quantities.monitored, diverging)
        diagnostics = diagnosis._asdict()
        if _DIVERGING not in statistics:
            diagnostics["divergences"] = None

        draws = quantities.draws
        problems = diagnosis.labelled(draws.model.about.label).problems
        # R-hat passes over whatever is constant.
        if stuck := [name for name in draws.model.free if not varies(draws.params[name]).all()]:
            problems.insert(0, f"every draw has the same value of {_listed(stuck)}")

        notes = []
        if self.n_chains == 1:
            notes.append(
                "The draws were taken as one chain. To have chains compared, give them by chain "
                "and draw, as NumPyro's `get_samples(group_by_chain=True)` does."
            )
        known = {*sites, *draws.params, *quantities.monitored}
        if unused := [str(name) for name in self.source.variables if name not in known]:
            notes.append(f"The model has no use for these of the draws: {_listed(unused)}.")
        return Outcome(quantities, diagnostics, problems, notes, self.n_chains, statistics)

    def _statistics(self) -> Arrays:
        """Return those of the sampler's statistics that are one number for each draw."""
        shape = (self.n_chains, self.n_draws)
        statistics = {}
        for name, given in self.source.statistics.items():
            values = np.asarray(given)
            has_shape = values.shape in (shape, (self.n_chains * self.n_draws,))
            if has_shape and values.dtype.kind in "biuf":  # booleans, integers or floats
                statistics[name] = values.reshape(shape).astype(
                    bool if name == _DIVERGING else float
                )
            elif name == _DIVERGING:
                raise _misshapen(name, values.shape, shape)
        return statistics


def _diagnosed(monitored: Arrays, diverging: Bool[np.ndarray, "chain draw"]) -> Diagnosis:
    """Diagnose the chains. R-hat needs two, so a single chain's halves are compared."""
    if len(diverging) > 1:
        return diagnose(monitored, diverging)
    n_even = diverging.size // 2 * 2
    halves = {name: values[:n_even] for name, values in monitored.items()}
    diagnosis = diagnose(halves, diverging[0, :n_even].reshape(2, -1))
    return diagnosis._replace(chains=1, draws=diverging.size, divergences=int(diverging.sum()))
