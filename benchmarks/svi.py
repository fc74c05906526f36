"""SVI against NUTS once both are compiled, in time."""

import time

from bayes_reopen._api import prepare
from bayes_reopen.sampling.fitting import run
from bayes_reopen.sampling.methods import Settings
from benchmarks.contenders import REGIONS
from scripts.publish import publish, table


def main() -> None:
    rows = []
    for name, region in REGIONS.items():
        model, window = prepare(name, region, None, {})
        run(model, window, Settings(draws=20))
        seconds = {}
        for method in ("svi", "nuts"):
            began = time.perf_counter()
            run(model, window, Settings(method)).quantities.scalars  # noqa: B018 (computes the answer)
            seconds[method] = time.perf_counter() - began
        rows.append(
            {
                "Model": name,
                "Region": region,
                "NUTS, s": f"{seconds['nuts']:.1f}",
                "SVI, s": f"{seconds['svi']:.1f}",
                "Ratio": f"{seconds['nuts'] / seconds['svi']:.1f}",
            }
        )
    publish("docs/speed.md", "svi", table(rows))


if __name__ == "__main__":
    main()
