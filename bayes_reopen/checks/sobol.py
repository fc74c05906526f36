"""Finds which parameters move the outcome, by Sobol indices and by sweeps over pairs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from bayes_reopen._arguments import checked_types, require_seed
from bayes_reopen._intervals import DEFAULT_LEVEL
from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._words import spoken
from bayes_reopen.dynamics.values import Named, Scalar, Values
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling import program
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation.reporting import mean_reports, process_of
from bayes_reopen.results.fit import Fit, one_region

_PARAMETERS_SWEPT = 4
_SWEEP_POINTS = 15
_RUNS_IN_A_BATCH = 1024
_LEAST_SAMPLES = 64
_MOST_SAMPLES = 2**16
_ROUNDING_ERROR = 1e-9

_Runs = Float[np.ndarray, "run parameter"]
_Outcomes = Float[np.ndarray, " run"]


@checked_types
def sensitivity(
    fit: Fit,
    parameters: Sequence[str] | None = None,
    *,
    spread: float = 0.2,
    samples: int = 1024,
    seed: int = 0,
) -> xr.Dataset:
    """Find which parameters move the outcome most, by varying them around a central posterior draw.

    The outcome is the ODE's total at the model's horizon, with no intervention. This describes the
    equations, and the varied values need not fit the data.

    Args:
        fit: A fit of one region.
        parameters: The scalar parameters to vary, which may be fixed ones. By default, all that
            affect the outcome.
        spread: Each is varied uniformly by this share of its value, in both directions.
        samples: The size of the Sobol sequence, a power of two from 64 to 65,536.
        seed: The seed of that sequence and of the bootstrap.

    Returns:
        The `first_order` and `total` Sobol indices with bootstrap intervals, strongest first;
        each parameter's value at the `centre`; and a `sweep` over each pair of the four strongest.

    Example:
        >>> indices = br.sensitivity(fit, samples=256)
        >>> indices["total"].sel(bound="estimate").to_pandas()
    """
    _check_design(spread, samples, seed)
    draws = one_region(fit, "Sensitivity")
    horizon = draws.model.questions.horizon(draws.window)
    surface = _Surface(draws, _central_draw(draws), draws.window.day(horizon))
    names = _chosen_parameters(surface, parameters, spread)

    ranges = dict.fromkeys(names, (1 - spread, 1 + spread))
    indices = sobol_indices(partial(surface.outcomes, names), ranges, samples, seed, fit.interval)
    indices = indices.sortby(indices["total"].sel(bound="estimate", drop=True), ascending=False)

    strongest_first = indices["parameter"].to_numpy().tolist()
    indices["sweep"] = _sweeps(surface, strongest_first[:_PARAMETERS_SWEPT], spread)
    indices["centre"] = ("parameter", [surface.centre[name] for name in strongest_first])
    outcome = f"{draws.model.outcome.capitalize()} by {spoken(horizon)}"
    return indices.assign_attrs(
        kind="sensitivity", outcome=outcome, spread=spread, interval=fit.interval
    )


def _check_design(spread: float, samples: int, seed: int) -> None:
    if not 0 < spread < 1:
        raise InputError(f"{option('spread')} is {spread:g}. Give a share between 0 and 1.")
    is_power_of_two = samples.bit_count() == 1
    if not (is_power_of_two and _LEAST_SAMPLES <= samples <= _MOST_SAMPLES):
        raise InputError(
            f"{option('samples')} is {samples}. Give a power of two from {_LEAST_SAMPLES} to "
            f"{_MOST_SAMPLES:,}."
        )
    require_seed(seed)


def sobol_indices(
    function: Callable[[_Runs], _Outcomes],
    ranges: Mapping[str, Sequence[float]],
    samples: int,
    seed: int,
    level: float = DEFAULT_LEVEL,
) -> xr.Dataset:
    """Return a function's first-order and total Sobol indices, with bootstrap intervals.

    Each of its parameters is uniform on its range.
    """
    from SALib.analyze import sobol as estimator
    from SALib.sample import sobol as design

    bounds = [list(ends) for ends in ranges.values()]
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": bounds}
    outcomes = function(design.sample(problem, samples, calc_second_order=False, seed=seed))
    if not np.isfinite(outcomes).all():
        raise InputError(
            f"The model cannot be solved over the whole range. Use a smaller {option('spread')}."
        )
    # SALib takes a seed of 0 for no seed, hence the 1.
    analysis = estimator.analyze(
        problem, outcomes, calc_second_order=False, conf_level=level, seed=seed + 1
    )
    indices = {}
    for name, key in {"first_order": "S1", "total": "ST"}.items():
        estimate = analysis[key]
        margin = analysis[f"{key}_conf"]
        indices[name] = (("bound", "parameter"), [estimate - margin, estimate, estimate + margin])
    return xr.Dataset(indices, {"bound": ["low", "estimate", "high"], "parameter": list(ranges)})


@dataclass(frozen=True)
class _Surface:
    """The outcome on `last_day`, as a function of factors on the parameters of the `centre`."""

    draws: Draws
    centre: Named
    last_day: int

    @property
    def scalars(self) -> list[str]:
        """The parameters that a factor can vary: scalars other than zeros and network weights."""
        weights = self.draws.model.network_weights
        return [
            name
            for name, value in self.centre.items()
            if value.ndim == 0 and value != 0 and name not in weights
        ]

    def outcomes(self, names: Sequence[str], factors: _Runs) -> _Outcomes:
        """Return the outcome for each row of factors on the parameters in `names`."""
        # Every run passes all of the scalars, so that one program serves any choice of them.
        rows = {name: np.full(len(factors), self.centre[name]) for name in self.scalars}
        for name, column in zip(names, factors.T, strict=True):
            rows[name] = self.centre[name] * column
        model = self.draws.model
        shared = self.draws.constants | self.centre
        solve = partial(_totals, model, padded(self.last_day + 1), shared, self.last_day)
        first_total = self.draws.window.filled(model.outcome)[0]
        return first_total + in_batches(solve, rows, _RUNS_IN_A_BATCH)


def _central_draw(draws: Draws) -> Named:
    """Return the draw whose scalars' ranks are nearest to the middle.

    It is a real draw, since the medians of correlated parameters need not fit the data together.
    """
    scalars = np.column_stack([values for values in draws.params.values() if values.ndim == 1])
    varying = scalars[:, np.ptp(scalars, axis=0) > 0]
    ranks = varying.argsort(0).argsort(0) / len(varying)  # from 0 to 1 in each column
    row = ((ranks - 0.5) ** 2).sum(1).argmin()
    return {name: values[row] for name, values in draws.params.items()}


def _chosen_parameters(surface: _Surface, wanted: Sequence[str] | None, spread: float) -> list[str]:
    """Return the parameters that the user named, or else all that affect the outcome."""
    scalars = surface.scalars
    remedy = f"Choose from {', '.join(scalars)}."
    if unknown := sorted(set(wanted or ()) - set(scalars)):
        raise InputError(f"{unknown[0]!r} cannot be varied. {remedy}")
    if wanted:
        names = list(wanted)
    else:
        each_raised = 1 + spread * np.eye(len(scalars))
        outcomes = surface.outcomes(scalars, np.vstack([each_raised, np.ones(len(scalars))]))
        at_centre = outcomes[-1]
        has_no_effect = np.abs(outcomes[:-1] / at_centre - 1) < _ROUNDING_ERROR
        names = [name for name, is_idle in zip(scalars, has_no_effect, strict=True) if not is_idle]
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError(f"Sensitivity needs two or more different parameters. {remedy}")
    return names


def _sweeps(surface: _Surface, names: Sequence[str], spread: float) -> xr.DataArray:
    """Return the outcome over a grid of factors, for each pair of these parameters."""
    pairs = list(combinations(names, 2))
    factors = np.linspace(1 - spread, 1 + spread, _SWEEP_POINTS)
    grid = np.stack(np.meshgrid(factors, factors, indexing="ij"), axis=-1).reshape(-1, 2)
    sweeps = [surface.outcomes(pair, grid).reshape(_SWEEP_POINTS, -1) for pair in pairs]
    coords = {
        "first": ("pair", [first for first, _ in pairs]),
        "second": ("pair", [second for _, second in pairs]),
        "first_factor": factors,
        "second_factor": factors,
    }
    return xr.DataArray(sweeps, coords, ("pair", "first_factor", "second_factor"))


@cached_jit(n_static=2)
def _totals(
    model: Model, n_days: int, shared: Named, last_day: Scalar, rows: Named
) -> Float[Array, " run"]:
    """Return the outcome's total from day 0 to `last_day`, for each row of parameters."""

    def total(row: Named) -> Float[Array, ""]:
        params = model.complete(shared | row)
        path = program.solve(model, params, n_days, until=last_day)
        if model.outcome not in (observed.series for observed in model.observed):
            # The outcome is then the infections themselves.
            return model.network.infections(path.flows).sum()
        observed = model.observation(model.outcome)
        source = observed.source(path.state, path.flows)
        daily = mean_reports(observed, process_of(observed, source, Values(params)), source)
        return jnp.sum(daily.T * (np.arange(n_days) <= last_day))

    return jax.vmap(total)(rows)
