"""Which parameters move the outcome: Sobol indices, and sweeps over pairs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations

import jax
import numpy as np
import xarray as xr

from bayes_reopen._arguments import checked_types
from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._words import spoken
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling import program
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation.reporting import mean_reports, process_of
from bayes_reopen.results.fit import Fit, one_region

_SWEPT, _SWEEP_POINTS = 4, 15
_RUNS_A_CALL = 1024
_ROUNDING = 1e-9


def sobol_indices(
    function: Callable[[np.ndarray], np.ndarray],
    ranges: Mapping[str, Sequence[float]],
    samples: int,
    seed: int,
) -> xr.Dataset:
    """First-order and total indices with 90% bootstrap intervals. `function` takes a row a run."""
    from SALib.analyze import sobol as estimator
    from SALib.sample import sobol as design

    problem = {
        "num_vars": len(ranges),
        "names": list(ranges),
        "bounds": [list(r) for r in ranges.values()],
    }
    outcomes = function(design.sample(problem, samples, calc_second_order=False, seed=seed))
    if not np.isfinite(outcomes).all():
        raise InputError(
            f"The model cannot be solved over the whole range. Use a smaller {flag.spread}."
        )
    found = estimator.analyze(
        problem, outcomes, calc_second_order=False, conf_level=0.9, seed=seed + 1
    )
    indices = {
        name: (("bound", "parameter"), found[key] + np.outer([-1, 0, 1], found[f"{key}_conf"]))
        for name, key in (("first_order", "S1"), ("total", "ST"))
    }
    return xr.Dataset(indices, {"bound": ["low", "estimate", "high"], "parameter": list(ranges)})


@checked_types
def sensitivity(
    fit: Fit,
    parameters: Sequence[str] | None = None,
    *,
    spread: float = 0.2,
    samples: int = 1024,
    seed: int = 0,
) -> xr.Dataset:
    """Vary parameters, fixed ones too, uniformly by ±`spread` around a central posterior draw.

    The outcome is the ODE's total at the model's horizon, with no intervention. The result has
    `first_order` and `total` indices, and a `sweep` over each pair of the four strongest.
    """
    if not 0 < spread < 1 or samples.bit_count() != 1 or not 64 <= samples <= 2**16 or seed < 0:
        raise InputError(
            f"Give {flag.spread} between 0 and 1, {flag.samples} a power of two from 64 to "
            f"65,536, and {flag.seed} 0 or more."
        )
    draws = one_region(fit, "Sensitivity")
    model, horizon = draws.model, draws.model.questions.horizon(draws.window)
    centre, last_day = _central_draw(draws), draws.window.day(horizon)
    scalars = [
        name
        for name, value in centre.items()
        if value.ndim == 0 and value and name not in model.network_weights
    ]
    if unknown := sorted(set(parameters or ()) - set(scalars)):
        raise InputError(f"{unknown[0]!r} cannot be varied. Choose from {', '.join(scalars)}.")
    solve = partial(_totals, model, padded(last_day + 1), draws.constants | centre, last_day)

    def outcome(names: Sequence[str], factors: np.ndarray) -> np.ndarray:
        rows = {name: np.full(len(factors), centre[name]) for name in scalars}
        rows |= {name: centre[name] * column for name, column in zip(names, factors.T, strict=True)}
        return draws.window.filled(model.outcome)[0] + in_batches(solve, rows, _RUNS_A_CALL)

    moved = outcome(scalars, np.vstack([1 + spread * np.eye(len(scalars)), np.ones(len(scalars))]))
    names = list(
        parameters
        or (
            n
            for n, y in zip(scalars, moved, strict=False)
            if not abs(y / moved[-1] - 1) < _ROUNDING
        )
    )
    if len(set(names)) < max(len(names), 2):
        raise InputError(
            f"Sensitivity needs two or more different parameters. Choose from {', '.join(scalars)}."
        )
    result = sobol_indices(
        partial(outcome, names), dict.fromkeys(names, (1 - spread, 1 + spread)), samples, seed
    )
    result = result.sortby(result["total"].sel(bound="estimate", drop=True), ascending=False)

    pairs = list(combinations(result["parameter"].to_numpy()[:_SWEPT].tolist(), 2))
    factors = np.linspace(1 - spread, 1 + spread, _SWEEP_POINTS)
    grid = np.stack(np.meshgrid(factors, factors, indexing="ij"), -1)
    sweeps = [outcome(pair, grid.reshape(-1, 2)).reshape(grid.shape[:2]) for pair in pairs]
    firsts, seconds = zip(*pairs, strict=True)
    result["sweep"] = xr.DataArray(
        sweeps,
        {
            "first": ("pair", list(firsts)),
            "second": ("pair", list(seconds)),
            "first_factor": factors,
            "second_factor": factors,
        },
        ("pair", "first_factor", "second_factor"),
    )
    result["centre"] = ("parameter", [centre[name] for name in result["parameter"].to_numpy()])
    return result.assign_attrs(
        kind="sensitivity",
        outcome=f"{model.outcome.capitalize()} by {spoken(horizon)}",
        spread=spread,
    )


def _central_draw(draws: Draws) -> Named:
    """A real draw, since the medians of correlated parameters need not fit the data together."""
    table = np.column_stack([values for values in draws.params.values() if values.ndim == 1])
    ranks = table.argsort(0).argsort(0) / len(table)
    index = (((ranks - 0.5) * (np.ptp(table, axis=0) > 0)) ** 2).sum(1).argmin()
    return {name: values[index] for name, values in draws.params.items()}


@cached_jit(2)
def _totals(model: Model, n_days: int, shared: Named, last_day: Number, rows: Named) -> Number:
    def total(row: Named) -> Number:
        params = model.complete(shared | row)
        path = program.solve(model, params, n_days, until=last_day)
        if model.outcome not in (item.series for item in model.observed):
            return model.network.infections(path.flows).sum()
        item = model.observation(model.outcome)
        source = item.source(path.state, path.flows)
        daily = mean_reports(item, process_of(item, source, Values(params)), source)
        return (daily.T * (np.arange(n_days) <= last_day)).sum()

    return jax.vmap(total)(rows)
