"""Many short fits, kept under out/ as they finish, so that a study can be stopped and resumed."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen._api.fitting import prepare
from bayes_reopen._files import write_all
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.fitting.steps import run
from scripts.publish import ROOT


def each(study: str, trial: Callable[[Any], list[dict]], jobs: Sequence[Any]) -> pd.DataFrame:
    def one(numbered: tuple[int, Any]) -> list[dict]:
        file = ROOT / "out" / "trials" / study / f"{numbered[0]}.json"
        if not file.exists():
            write_all({file: json.dumps(trial(numbered[1]), default=float).encode()})
        return json.loads(file.read_text())

    first, *later = enumerate(jobs)
    return pd.DataFrame([row for rows in (one(first), *on_all_cores(one, later)) for row in rows])


def short_qsir(counts: Any, **options: Any) -> Quantities:
    return run(*prepare("qsir", counts, None, options), Settings(chains=2, draws=100)).quantities


def scored(values: np.ndarray, truth: float = 0.0, **labels: Any) -> dict[str, Any]:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    found = {"truth": truth, "median": median, "width": high - low}
    return labels | found | {"covered": int(low <= truth <= high), "above": int(low > 0)}


def share(flags: pd.Series) -> str:
    return f"{int(flags.sum())} of {len(flags)}"
