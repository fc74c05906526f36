"""Does QSIR's 90% interval hold the true effect, on outbreaks from outside its family?"""

import numpy as np

from bayes_reopen._api.preparing import prepare
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.checks.simulated import random_outbreak, simulate_outbreak
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.steps import run
from scripts.publish import publish, table

EACH = 30
KINDS = {"step": "Step in Q", "ramp": "Ramp in Q", "none": "Nothing changed"}
VARIANTS = {
    "Default": ({}, EACH),
    "Network alone": ({"drift_scale": 0, "step_scale": 0}, EACH // 3),
}


def trial(job: tuple[dict[str, float], str, int]) -> list[float]:
    priors, kind, seed = job
    counts, reopen, truth = simulate_outbreak(
        random_outbreak(kind, np.random.default_rng(seed)), seed
    )
    outcome = run(
        *prepare("qsir", counts, priors, {"reopen": reopen}), Settings(chains=2, draws=100)
    )
    return [
        truth["cases_averted_pct"],
        *np.quantile(outcome.quantities.derived["cases_averted_pct"], [0.05, 0.5, 0.95]),
    ]


def main() -> None:
    rows = []
    for variant, (priors, count) in VARIANTS.items():
        for number, (kind, label) in enumerate(KINDS.items()):
            jobs = [(priors, kind, EACH * number + k) for k in range(count)]
            truth, low, median, high = np.array([trial(jobs[0]), *on_all_cores(trial, jobs[1:])]).T
            rows.append(
                {
                    "Model": variant,
                    "Truth": label,
                    "Covered": f"{((low <= truth) & (truth <= high)).sum()} of {count}",
                    "Mean true effect, %": f"{truth.mean():.0f}",
                    "Mean error of the median, points": f"{(median - truth).mean():+.0f}",
                    "Mean width, points": f"{(high - low).mean():.0f}",
                }
            )
    publish("results/validation.md", "coverage", table(rows))


if __name__ == "__main__":
    main()
