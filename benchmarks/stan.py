"""Samples SIR-SD-L in Stan, with starts and a dense metric from our posterior.

The Stan program samples z, where our unconstrained position is centre + root @ z.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from bayes_reopen._priors import resolve
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from benchmarks.problems import CHAINS, Run, Task, diagnosed, plain_positions, spaced_starts

_PROGRAM = Path(__file__).with_name("sirsdl.stan")
_WARM_UP_DRAWS = 150
_FIRST_DRAWS = 1000
# The two log densities may differ by a constant, and by this much more for the solvers' errors.
_DENSITY_TOLERANCE = 0.2
# The coordinates of the Stan program, in order. It is given the priors of the first group.
_SITES_WITH_GIVEN_PRIORS = (
    "transmission_rate",
    "susceptible_share",
    "fear_threshold",
    "admission_rate",
    "isolation_rate",
    "death_rate",
    "hsr",
    "release_days",
    "admission_multiplier",
    "death_multiplier",
    "initial_ratio",
    "cases_dispersion",
    "deaths_dispersion",
    "cases_ramp_up_days",
    "home_recovery_rate",
    "hospitalized_dispersion",
)
_SITES = (*_SITES_WITH_GIVEN_PRIORS, "discharge_rate", "cases_ramp_up", "cases_drift_steps")


def _data_of(task: Task, target: Target) -> dict[str, Any]:
    """Return the program's constants, priors and reports."""
    priors = [resolve(task.model.priors[name]) for name in _SITES_WITH_GIVEN_PRIORS]
    data: dict[str, Any] = {
        "n_days": task.window.last_day,
        "loc": [float(prior.loc) for prior in priors],
        "scale": [float(prior.scale) for prior in priors],
    }
    for name in ("population", "first_cases", "reopen_day"):
        data[name] = float(target.inputs.constants[name])
    for series in ("cases", "deaths"):
        periods = target.inputs.reports[series].real()
        data[f"n_{series}"] = len(periods.end)
        data[series] = periods.count.astype(int)
        data[f"{series}_edges"] = [periods.start[0], *periods.end]
    return data


def _require_same_density(theirs: list[float], ours: list[float]) -> None:
    if np.ptp(np.subtract(theirs, ours)) > _DENSITY_TOLERANCE:
        raise SystemExit(
            f"sirsdl.stan is another model: its log densities are {theirs}, not {ours}."
        )


def _run_of(fit: Any, target: Target, to_our_order: Int[np.ndarray, " coordinate"]) -> Run:
    def by_chain(name: str) -> Float[np.ndarray, "chain draw value"]:
        """Undo PyStan's interleaving of the chains."""
        values = fit[name]
        return values.reshape(len(values), -1, CHAINS).T

    # `u` is the Stan program's name for the unconstrained position.
    positions = by_chain("u").reshape(-1, len(to_our_order))[:, to_our_order]
    return Run(
        params=target.parameters(positions),
        n_steps=by_chain("n_leapfrog__")[..., 0],
        diverging=by_chain("divergent__")[..., 0] > 0,
    )


def stan(task: Task) -> Run:
    """Run Stan's NUTS. Only its compiling and its last run are timed.

    PyStan cannot continue a chain, so a run that falls short is repeated at twice the length.
    """
    import stan as pystan

    began = time.perf_counter()
    target = Target(task.model, inputs_for(task.model, task.window, whiten=False))
    coordinates_of = target.density.unflatten(np.arange(target.density.size))
    to_stans_order = np.hstack([coordinates_of[name] for name in _SITES])
    to_our_order = np.argsort(to_stans_order)
    positions = plain_positions(target, task.our_draws)[:, to_stans_order]
    centre = positions.mean(axis=0)
    root = np.linalg.cholesky(np.cov(positions.T))
    starts = np.linalg.solve(root, (spaced_starts(positions) - centre).T).T
    data = _data_of(task, target) | {"K": len(centre), "centre": centre, "root": root}

    compiling_began = time.perf_counter()
    posterior = pystan.build(_PROGRAM.read_text(), data, random_seed=1)
    compiling_seconds = time.perf_counter() - compiling_began
    _require_same_density(
        [posterior.log_prob(start.tolist()) for start in starts],
        [-target.evaluate((centre + root @ start)[to_our_order])[0] for start in starts],
    )

    n_draws = _FIRST_DRAWS
    while True:
        sampling_began = time.perf_counter()
        fit = posterior.sample(
            init=[{"z": start.tolist()} for start in starts],
            num_chains=CHAINS,
            num_warmup=_WARM_UP_DRAWS,
            num_samples=n_draws,
            delta=0.9,
        )
        sampling_seconds = time.perf_counter() - sampling_began
        run = _run_of(fit, target, to_our_order)
        _, diagnosis = diagnosed(task.model, task.window, run)
        # This run and the next, which is twice as long, would together take three times as long.
        if not diagnosis.problems or 3 * sampling_seconds > task.limit_seconds:
            untimed = time.perf_counter() - began - compiling_seconds - sampling_seconds
            return run._replace(untimed_seconds=untimed)
        n_draws *= 2
