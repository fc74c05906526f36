"""Our SVI against NumPyro's with a full-rank normal guide. Both are compiled first."""

import time

import jax
import numpy as np
from numpyro.infer import SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.optim import ClippedAdam

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._arguments import silent
from bayes_reopen.fitting.steps import checked
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.sampling.svi import approximate
from benchmarks.problems import REGIONS
from scripts.publish import publish, table

ADAM_STEPS = 10_000


def by_adam(name: str, region: str) -> tuple[float, float]:
    """Seconds, and the mean ELBO of the last tenth of the steps."""
    program = br.numpyro_program(name, region)
    preconditioner = AutoMultivariateNormal(program, init_loc_fn=init_to_median)
    optimiser = ClippedAdam(lambda step: 0.02 * 0.05 ** (step / ADAM_STEPS))
    svi = SVI(program, preconditioner, optimiser, Trace_ELBO())
    start = svi.init(jax.random.key(0))
    climb = jax.jit(
        lambda state: jax.lax.scan(lambda s, _: svi.stable_update(s), state, length=ADAM_STEPS)[1]
    )
    compiled = climb.lower(start).compile()
    began = time.perf_counter()
    losses = np.asarray(compiled(start))
    return time.perf_counter() - began, -np.nanmean(losses[-ADAM_STEPS // 10 :])


def main() -> None:
    rows = []
    for name, region in REGIONS.items():
        model, window = prepare(name, region, None, {})
        model = checked(model, window, "auto").model
        target = Target(model, inputs_for(model, window))
        for _ in range(2):
            began = time.perf_counter()
            found = approximate(target, 0, 1000, silent)
        seconds, (adam_seconds, adam_elbo) = time.perf_counter() - began, by_adam(name, region)
        rows.append(
            {
                "Model": name,
                "Region": region,
                "Ours, with the mode search and weights, s": f"{seconds:.1f}",
                "Adam, s": f"{adam_seconds:.1f}",
                "Adam's ELBO less ours": f"{adam_elbo - found.elbo:+.1f}",
            }
        )
    publish("results/speed.md", "svi", table(rows))


if __name__ == "__main__":
    main()
