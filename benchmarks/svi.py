"""Times our SVI against NumPyro's with a full-rank normal guide. Both are compiled first."""

import time
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from numpyro.infer import SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.optim import ClippedAdam

import bayes_reopen as br
from bayes_reopen._arguments import silent
from bayes_reopen.fitting.checking import checked
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.sampling.svi import approximate
from benchmarks.problems import REGIONS, problem
from scripts.publish import publish, table

ADAM_STEPS = 10_000
N_DRAWS = 1000  # that our SVI takes from its fitted guide


class Optimum(NamedTuple):
    """The ELBO that an optimiser reached, and how long it took."""

    elbo: float
    seconds: float


def by_ours(name: str) -> Optimum:
    """Run our optimiser twice, and time the second run.

    The time includes the search for modes, and the importance weights that correct the draws.
    """
    model, window = problem(name)
    model = checked(model, window, solver_choice="auto").model
    target = Target(model, inputs_for(model, window))
    approximate(target, seed=0, count=N_DRAWS, progress=silent)
    began = time.perf_counter()
    approximation = approximate(target, seed=0, count=N_DRAWS, progress=silent)
    return Optimum(approximation.elbo, time.perf_counter() - began)


def by_adam(name: str) -> Optimum:
    """Run NumPyro's SVI. Its ELBO is the mean over the last tenth of the steps."""
    program = br.numpyro_program(name, REGIONS[name])
    guide = AutoMultivariateNormal(program, init_loc_fn=init_to_median)
    # The step size decays from 0.02 to 0.001.
    optimiser = ClippedAdam(lambda step: 0.02 * 0.05 ** (step / ADAM_STEPS))
    svi = SVI(program, guide, optimiser, Trace_ELBO())

    def losses_from(start: Any) -> Float[Array, " step"]:
        _, losses = jax.lax.scan(
            lambda state, _: svi.stable_update(state), start, length=ADAM_STEPS
        )
        return losses

    start = svi.init(jax.random.key(0))
    compiled = jax.jit(losses_from).lower(start).compile()
    began = time.perf_counter()
    losses = np.asarray(compiled(start))
    return Optimum(-np.nanmean(losses[-ADAM_STEPS // 10 :]), time.perf_counter() - began)


def main() -> None:
    """Run both optimisers on each paper's model, and publish the table."""
    rows = []
    for name, region in REGIONS.items():
        ours = by_ours(name)
        adam = by_adam(name)
        rows.append(
            {
                "Model": name,
                "Region": region,
                "Ours, with the mode search and weights, s": f"{ours.seconds:.1f}",
                "Adam, s": f"{adam.seconds:.1f}",
                "Adam's ELBO less ours": f"{adam.elbo - ours.elbo:+.1f}",
            }
        )
    publish("results/speed.md", "svi", table(rows))


if __name__ == "__main__":
    main()
