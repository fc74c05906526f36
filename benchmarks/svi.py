"""SVI against NUTS, and against NumPyro's SVI with a full-rank Gaussian. All are compiled first."""

import time

import jax
import numpy as np
from numpyro.infer import SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.optim import ClippedAdam

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.sampling.fitting import run
from bayes_reopen.sampling.methods import Settings
from benchmarks.problems import REGIONS
from scripts.publish import publish, table

ADAM_STEPS = 10_000


def by_adam(name: str, region: str) -> tuple[float, float]:
    """Seconds, and the mean ELBO of the last tenth of the steps."""
    program = br.numpyro_program(name, region)
    guide = AutoMultivariateNormal(program, init_loc_fn=init_to_median)
    optimiser = ClippedAdam(lambda step: 0.02 * 0.05 ** (step / ADAM_STEPS))
    svi = SVI(program, guide, optimiser, Trace_ELBO())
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
        run(model, window, Settings(draws=20))
        run(model, window, Settings("svi"))
        seconds = {}
        for method in ("nuts", "svi"):
            began = time.perf_counter()
            outcome = run(model, window, Settings(method))
            outcome.quantities.scalars  # noqa: B018 (computes the answer)
            seconds[method] = time.perf_counter() - began
        adam_seconds, adam_elbo = by_adam(name, region)
        rows.append(
            {
                "Model": name,
                "Region": region,
                "NUTS, s": f"{seconds['nuts']:.1f}",
                "SVI, s": f"{seconds['svi']:.1f}",
                "Ratio": f"{seconds['nuts'] / seconds['svi']:.1f}",
                "Adam, s": f"{adam_seconds:.1f}",
                "Adam's ELBO less ours": f"{adam_elbo - outcome.diagnostics['elbo']:+.1f}",
            }
        )
    publish("docs/speed.md", "svi", table(rows))


if __name__ == "__main__":
    main()
