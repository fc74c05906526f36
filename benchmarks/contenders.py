"""One way to one posterior, in a process of its own with nothing compiled. `speed` runs these."""

import os
import pickle
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from bayes_reopen._api.fitting import prepare
from bayes_reopen._threads import cores
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import is_fixed, resolve
from bayes_reopen.modelling.program import inputs_for, observe, sample_parameters
from bayes_reopen.modelling.window import Window

REGIONS = {"qsir": "Arizona", "sirsdl": "IL-Cook", "new-york": "New York"}
_RTOL = 1e-5


def ours(model: Model, window: Window, chains: int, draws: int) -> Named:
    """Default settings, whatever the others get, and with the convergence checks timed too."""
    from bayes_reopen.sampling.fitting import run
    from bayes_reopen.sampling.methods import Settings

    outcome = run(model, window, Settings())
    return {
        "params": outcome.quantities.draws.params,
        "chains": outcome.chains,
        "steps": outcome.statistics["n_steps"].mean(),
    }


def textbook(
    model: Model, window: Window, chains: int, draws: int, known: Named | None = None
) -> Named:
    """Adaptive diffrax and NumPyro's default NUTS, non-centred, with a process a chain.

    `known` posterior draws stand in for a long warm-up: they give the starts and the scales.
    """
    one_chain = partial(_textbook_chain, model.name, window, draws, known)
    # NumPyro's own parallel chains use pmap, under which diffrax cannot be differentiated.
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        runs = list(pool.map(one_chain, range(chains)))
    params = {name: np.concatenate([run[0][name] for run in runs]) for name in runs[0][0]}
    return {"params": params, "chains": chains, "steps": np.mean([run[1] for run in runs])}


def _textbook_chain(
    name: str, window: Window, draws: int, known: Named | None, seed: int
) -> tuple[Named, float]:
    os.environ["XLA_FLAGS"] = ""
    import jax
    import jax.numpy as jnp
    from numpyro.distributions import biject_to
    from numpyro.handlers import substitute
    from numpyro.infer import MCMC, NUTS, init_to_median, init_to_value

    from benchmarks.adaptive import solve_adaptive

    model = find_model(name)
    inputs, n_days = inputs_for(model, window)._replace(guide={}), len(window.table)

    def program() -> None:
        params = model.complete(inputs.setting | sample_parameters(model, inputs))
        p = Values(params)
        learnt = {name: rate.shift(inputs.days, p) for name, rate in model.network.learnt.items()}
        path = solve_adaptive(
            model.network,
            schedule_of(model.network, params, learnt),
            model.initial(p),
            n_days,
            _RTOL,
        )
        path = jax.tree.map(
            lambda values: jnp.pad(values, (0, len(inputs.days) - n_days), "edge"), path
        )
        observe(model, inputs, path, p, True)

    if known is None:
        # NumPyro's default start, uniform on (-2, 2), often gives an ODE that cannot be solved.
        kernel = NUTS(program, init_strategy=init_to_median)
    else:
        sites = sorted(model.free)
        free = [biject_to(resolve(model.priors[site]).support).inv(known[site]) for site in sites]
        index = np.random.default_rng(seed).integers(len(free[0]))
        kernel = NUTS(
            program,
            init_strategy=init_to_value(values={site: known[site][index] for site in sites}),
            inverse_mass_matrix=jnp.var(jnp.array(free), 1),
            adapt_mass_matrix=False,
        )
    mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(seed), extra_fields=("num_steps",))
    params = jax.vmap(lambda sites: substitute(sample_parameters, sites)(model, inputs))(
        mcmc.get_samples()
    )
    return jax.device_get(params), float(mcmc.get_extra_fields()["num_steps"].mean())


def stan(model: Model, window: Window, chains: int, draws: int) -> Named:
    """SIR-SD-L only: Stan's RK45 solver and its default NUTS."""
    import stan as pystan

    inputs = inputs_for(model, window)
    names = [
        name for name in model.free if name not in ("discharge_rate", "hospitalized_dispersion")
    ]
    priors = [resolve(model.priors[name]) for name in names]
    data = {name: float(value) for name, value in inputs.setting.items()}
    data |= {
        "n_days": window.last_day,
        "K": len(names),
        "loc": [p.loc for p in priors],
        "scale": [p.scale for p in priors],
    }
    for series in ("cases", "deaths"):
        periods = inputs.reports[series].real()
        data |= {
            f"n_{series}": len(periods.end),
            f"{series}_edges": [periods.start[0], *periods.end],
            series: periods.count.astype(int),
        }
    began = time.perf_counter()
    posterior = pystan.build(
        Path(__file__).with_name("sirsdl.stan").read_text(), data=data, random_seed=1
    )
    compiling = time.perf_counter() - began
    rng = np.random.default_rng(0)
    starts = [{"z": rng.normal(0, 0.3, len(names)).tolist()} for _ in range(chains)]
    fit = posterior.sample(num_chains=chains, num_warmup=draws, num_samples=draws, init=starts)

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(draws, chains).T.ravel()  # PyStan interleaves the chains

    params = {name: by_chain(row) for name, row in zip(names, fit["theta"], strict=True)}
    params["discharge_rate"] = by_chain(np.exp(fit["log_discharge"]))
    params |= {
        name: np.full(chains * draws, resolve(prior))
        for name, prior in model.priors.items()
        if is_fixed(prior)
    }
    return {
        "params": params,
        "chains": chains,
        "steps": fit["n_leapfrog__"].mean(),
        "compiling": compiling,
    }


def main() -> None:
    contender, name, chains, draws, out = sys.argv[1:]
    options = pickle.load(sys.stdin.buffer)
    model, window = prepare(name, REGIONS[name], None, {})
    function = {"ours": ours, "textbook": textbook, "stan": stan}[contender]
    began = time.perf_counter()
    result = function(model, window, int(chains), int(draws), **options)
    result |= {
        "seconds": time.perf_counter() - began,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }
    if contender == "ours":
        began = time.perf_counter()
        function(model, window, 0, 0)
        result["compiling"] = result["seconds"] - (time.perf_counter() - began)
    Path(out).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main()
