"""SVI on 100 large counties, with short NUTS runs to check it. `scripts.svi` reads them."""

import json
import tomllib
from pathlib import Path

import numpy as np

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from scripts.publish import ROOT

COUNTIES, REOPEN = 100, "2020-06-01"
_CHECKED = 25  # the list is in random order


def write_study(path: Path) -> int:
    """The largest counties whose windows share one array shape. Returns how many counties exist."""
    counties = br.regions("county").query("kind == 'county' and code != 'NYC'")
    names = []
    for name in counties.sort_values("population", ascending=False)["region"]:
        if (
            len(names) < COUNTIES
            and 128 < len(prepare("sirsdl", name, None, {"reopen": REOPEN})[1].table) <= 192
        ):
            names.append(name)
    np.random.default_rng(0).shuffle(names)
    path.write_text(
        f'[[fit]]\nmodel = "sirsdl"\nmethod = "svi"\nreport = false\nreopen = {REOPEN}\nregions = '
        f"{json.dumps(names)}\n"
    )
    return len(counties)


def main() -> None:
    (out := ROOT / "out" / "counties").mkdir(parents=True, exist_ok=True)
    write_study(study := out / "study.toml")
    block = tomllib.loads(study.read_text())["fit"][0]
    check = f'model = "sirsdl"\nreport = false\nreopen = {REOPEN}\nchains = 2\ndraws = 150'
    with study.open("a") as file:
        file.write(f"[[fit]]\n{check}\nregions = {json.dumps(block['regions'][:_CHECKED])}\n")
    br.run_study(study, out)


if __name__ == "__main__":
    main()
