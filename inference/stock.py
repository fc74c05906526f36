"""Runs one of these programs under NumPyro's own NUTS or SVI. Only the data are bayes-reopen's."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import arviz_base
import arviz_stats
import jax
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, init_to_median, init_to_value
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.infer.util import initialize_model
from numpyro.optim import ClippedAdam

import bayes_reopen as br

CHAINS = 4
MOST_RHAT = 1.05
BAD_INPUT = 2
NOT_CONVERGED = 3
SEARCHES = 8
SVI_STEPS = 4000


def main(name, program, region, *, from_mode=True, hidden=()):
    """Fit `program` to the data of the model `name`, and print a summary of all but `hidden`."""
    parser = argparse.ArgumentParser(description=f"Fit {name} by stock NumPyro.")
    parser.add_argument("region", nargs="?", default=region, help=f"{region} by default")
    parser.add_argument("--svi", action="store_true", help="use SVI, which has no R-hat, not NUTS")
    parser.add_argument("--draws", type=int, default=500, help="a chain, after as many to warm up")
    parser.add_argument("--seed", type=int, default=0)
    for option, kind in {"reopen": str, "lockdown": str, "density": float}.items():
        parser.add_argument(f"--{option}", type=kind, help="as for bayes-reopen fit")
    options = parser.parse_args()
    if options.draws < 20:
        parser.error("--draws must be at least 20")

    window = {key: getattr(options, key) for key in ("reopen", "lockdown", "density")}
    try:
        data = br.model_data(name, options.region, **window)
    except br.InputError as error:
        parser.exit(BAD_INPUT, f"{error}\n")

    start_key, key = jax.random.split(jax.random.key(options.seed))
    model = initialize_model(
        jax.random.split(start_key, SEARCHES),
        program,
        model_args=(data,),
        init_strategy=init_to_median(num_samples=5),
        validate_grad=False,
    )
    starts = jax.vmap(lambda sites: ravel_pytree(sites)[0])(model.param_info.z)
    unravel = ravel_pytree(jax.tree.map(lambda rows: rows[0], model.param_info.z))[1]

    def potential(position):
        return model.potential_fn(unravel(position))

    def parameters(position):
        return model.postprocess_fn(unravel(position))

    covariance = None
    if from_mode:
        mode, covariance = laplace(potential, starts)
        starts = np.vstack([mode, jax.random.multivariate_normal(key, mode, covariance, [CHAINS])])

    if options.svi:
        draws = run_svi(program, data, parameters(starts[0]), options.draws, key)
    else:
        positions = run_nuts(potential, starts[-CHAINS:], covariance, options.draws, key)
        draws = jax.jit(jax.vmap(lambda chain: jax.lax.map(parameters, chain)))(positions)
    shown = {site: np.asarray(values) for site, values in draws.items() if site not in hidden}
    sys.exit(report(shown, has_chains=not options.svi))


def laplace(potential, starts):
    """Return the best mode that L-BFGS finds from the starts, and the inverse Hessian there."""
    value_and_gradient = jax.jit(jax.value_and_grad(potential))

    def objective(position):
        value, gradient = jax.device_get(value_and_gradient(position))
        is_solved = np.isfinite(value) and np.isfinite(gradient).all()
        return (value, gradient) if is_solved else (1e12, np.zeros_like(position))

    ends = [
        scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", tol=1e-7)
        for start in np.asarray(starts)
    ]
    mode = min(ends, key=lambda end: end.fun).x
    step = 1e-3
    hessian = np.array(
        [objective(mode + h)[1] - objective(mode - h)[1] for h in step * np.eye(len(mode))]
    ) / (2 * step)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    # No direction is taken to be wider than a prior with a log standard deviation of 1.
    return mode, directions / np.maximum(curvatures, 1) @ directions.T


def run_nuts(potential, starts, covariance, draws, key):
    """Return positions by chain and draw. The mass matrix is dense, from any `covariance`."""
    kernel = NUTS(
        potential_fn=potential,
        dense_mass=covariance is not None,
        inverse_mass_matrix=covariance,
        step_size=0.1,
        target_accept_prob=0.85,
        max_tree_depth=(7, 10),
    )

    @jax.jit
    def chain(key, start):
        mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
        mcmc.run(key, init_params=start, extra_fields=("diverging", "num_steps"))
        return mcmc.get_extra_fields() | {"positions": mcmc.get_samples()}

    # NumPyro's parallel chains use pmap, under which diffrax's gradient fails. Threads do as well.
    print(f"Running {CHAINS} chains of NUTS, which takes a few minutes.", file=sys.stderr)
    compiled = chain.lower(key, starts[0]).compile()
    with ThreadPoolExecutor(CHAINS) as pool:
        keys = jax.random.split(key, CHAINS)
        chains = list(pool.map(lambda *start: jax.device_get(compiled(*start)), keys, starts))
    statistics = jax.tree.map(lambda *rows: np.array(rows), *chains)
    print(
        f"{statistics['diverging'].sum()} divergences, and {statistics['num_steps'].mean():.0f} "
        "leapfrog steps a draw.",
        file=sys.stderr,
    )
    return statistics["positions"]


def run_svi(program, data, start, draws, key):
    """Return draws of a full-rank normal guide, shaped as one chain."""
    guide = AutoMultivariateNormal(
        program, init_loc_fn=init_to_value(values=start), init_scale=0.01
    )
    optimiser = ClippedAdam(lambda step: 0.01 * 0.1 ** (step / SVI_STEPS))
    svi = SVI(program, guide, optimiser, Trace_ELBO())
    fitted = svi.run(key, SVI_STEPS, data, progress_bar=False, stable_update=True)
    return guide.sample_posterior(key, fitted.params, sample_shape=(1, CHAINS * draws))


def report(draws, has_chains):
    """Print ArviZ's summary, and return the exit status."""
    tree = arviz_base.from_dict({"posterior": draws})
    kind = "all" if has_chains else "stats"
    table = arviz_stats.summary(tree, kind=kind, ci_prob=0.9, round_to="none")
    print(table.to_string(float_format="{:.5g}".format))
    # Written so that an R-hat that is not a number fails too.
    if has_chains and not (table["r_hat"] <= MOST_RHAT).all():
        print(f"NOT CONVERGED: R-hat is over {MOST_RHAT}. Raise --draws.", file=sys.stderr)
        return NOT_CONVERGED
    return 0
