"""SIR-SD-L in Stan, with starts and a dense metric from our posterior."""

import time
from pathlib import Path

import numpy as np

from bayes_reopen._priors import resolve
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window
from benchmarks.problems import CHAINS, diagnosed, plain_positions

_WARM_UP, _FIRST_DRAWS = 150, 1000
_SAME_DENSITY = 0.2  # but for a constant, and the solvers' errors
# In the order of the Stan program. The rest of its vector is the drift's steps.
_SITES = (
    "transmission_rate susceptible_share fear_threshold admission_rate isolation_rate death_rate "
    "hsr release_days admission_multiplier death_multiplier initial_ratio cases_dispersion "
    "deaths_dispersion cases_ramp_up_days home_recovery_rate hospitalized_dispersion "
    "discharge_rate cases_ramp_up"
)


def stan(model: Model, window: Window, known: Named, limit: float) -> Named:
    """PyStan cannot go on with a chain, so a run that falls short is not timed, and is doubled."""
    import stan as pystan

    began, target = time.perf_counter(), Target(model, inputs_for(model, window, whiten=False))
    index = target.density.unflatten(np.arange(target.density.size))
    order = np.hstack([index[name] for name in (*_SITES.split(), "cases_drift_steps")])
    positions, priors = (
        plain_positions(target, known)[:, order],
        [resolve(model.priors[k]) for k in _SITES.split()[:-2]],
    )
    centre, root = positions.mean(0), np.linalg.cholesky(np.cov(positions.T))
    data = {
        name: float(target.inputs.constants[name])
        for name in ("population", "first_cases", "reopen_day")
    }
    data |= {"n_days": window.last_day, "K": len(order), "centre": centre, "root": root}
    data |= {"loc": [float(p.loc) for p in priors], "scale": [float(p.scale) for p in priors]}
    for series in ("cases", "deaths"):
        periods = target.inputs.reports[series].real()
        data |= {f"n_{series}": len(periods.end), series: periods.count.astype(int)}
        data[f"{series}_edges"] = [periods.start[0], *periods.end]
    starts = np.linalg.solve(root, (positions[:: len(positions) // CHAINS][:CHAINS] - centre).T).T
    unpaid, draws = time.perf_counter() - began, _FIRST_DRAWS
    posterior = pystan.build(Path(__file__).with_name("sirsdl.stan").read_text(), data, 1)
    checking = time.perf_counter()
    theirs = [posterior.log_prob(start.tolist()) for start in starts]
    ours = [-target.evaluate((centre + root @ start)[np.argsort(order)])[0] for start in starts]
    if np.ptp(np.subtract(theirs, ours)) > _SAME_DENSITY:
        raise SystemExit(
            f"sirsdl.stan is another model: its log densities are {theirs}, not {ours}."
        )
    unpaid += time.perf_counter() - checking
    while True:
        started = time.perf_counter()
        options = {"num_chains": CHAINS, "num_warmup": _WARM_UP, "num_samples": draws, "delta": 0.9}
        fit = posterior.sample(init=[{"z": start.tolist()} for start in starts], **options)
        ended = time.perf_counter()
        # PyStan interleaves the chains.
        found = {
            k: fit[k].reshape(-1, draws, CHAINS).T for k in ("u", "n_leapfrog__", "divergent__")
        }
        result = {
            "params": target.parameters(found["u"].reshape(-1, len(order))[:, np.argsort(order)]),
            "n_steps": found["n_leapfrog__"],
            "diverging": found["divergent__"][..., 0] > 0,
        }
        if not diagnosed(model, window, result)[1].problems or 3 * (ended - started) > limit:
            return result | {"unpaid": unpaid + time.perf_counter() - ended}
        unpaid, draws = unpaid + time.perf_counter() - started, 2 * draws
