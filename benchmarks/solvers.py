"""The default solver against diffrax's adaptive one: the time, and whether the posterior moves."""

import time

import numpy as np
from arviz_stats.base import array_stats

from bayes_reopen._api.fitting import prepare
from bayes_reopen.sampling.fitting import run
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.solving import described
from scripts.publish import publish, table

FITS = {"qsir": "Arizona", "sirsdl": "IL-Cook", "new-york": "New York"}


def main() -> None:
    rows = []
    for name, region in FITS.items():
        outcomes, seconds = [], []
        for settings in (Settings(), Settings(solver="tsit5", draws=300, seed=1)):
            start = time.perf_counter()
            outcomes.append(run(*prepare(name, region, None, {}), settings))
            seconds.append(time.perf_counter() - start)
        gaps = []
        for key, values in outcomes[0].quantities.scalars.items():
            both = [outcome.quantities.scalars[key].reshape(4, -1) for outcome in outcomes]
            if np.ptp(values):
                gaps.append(
                    (both[0].mean() - both[1].mean()) / np.hypot(*map(array_stats.mcse, both))
                )
        rows.append(
            {
                "Fit": f"{name}, {region}",
                "Default": described(outcomes[0].quantities.draws.model.chosen_solver),
                "Seconds": f"{seconds[0]:.0f}",
                "Tsit5, 4 × 300 draws": f"{seconds[1]:.0f}",
                "Means": len(gaps),
                "Typical gap": f"{np.sqrt(np.mean(np.square(gaps))):.1f}",
                "Largest gap": f"{np.abs(gaps).max():.1f}",
            }
        )
    publish("docs/speed.md", "solvers", table(rows))


if __name__ == "__main__":
    main()
