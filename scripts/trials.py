"""Many short fits, kept under out/ as they finish, so that a study can be stopped and resumed."""

import json
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen._api.preparing import prepare
from bayes_reopen._files import write_all
from bayes_reopen._jax.threads import cores, on_all_cores, stay_on_this_thread
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.fitting.steps import run
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.joint.refits import LAPLACE_DRAWS, Estimator
from scripts.publish import KEPT

# A trial does one job of a study, and returns some rows of its results.
Trial = Callable[[Any], list[dict]]


def _file_of(study: str, index: int) -> Path:
    return KEPT / study / f"{index}.json"


def _rows_of(study: str, trial: Trial, numbered_job: tuple[int, Any]) -> list[dict]:
    """Return a job's saved rows, after running it if there are none."""
    index, job = numbered_job
    file = _file_of(study, index)
    if not file.exists():
        write_all({file: json.dumps(trial(job), default=float).encode()})
    return json.loads(file.read_text())


def each(study: str, trial: Trial, jobs: Sequence[Any]) -> pd.DataFrame:
    """Run jobs in threads, which share the compiled JAX code. The first job compiles it."""
    rows_of = partial(_rows_of, study, trial)
    first, *later = enumerate(jobs)
    results = [rows_of(first), *on_all_cores(rows_of, later)]
    return pd.DataFrame([row for rows in results for row in rows])


def in_processes(study: str, trial: Trial, jobs: Sequence[Any]) -> pd.DataFrame:
    """Run jobs in one process for each core. That suits NumPy code, which holds the GIL."""
    rows_of = partial(_rows_of, study, trial)
    waiting = [
        (index, job) for index, job in enumerate(jobs) if not _file_of(study, index).exists()
    ]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(cores(), context, initializer=stay_on_this_thread) as pool:
        list(pool.map(rows_of, waiting))
    return pd.DataFrame([row for numbered_job in enumerate(jobs) for row in rows_of(numbered_job)])


def short_fit(
    model: Any, counts: Any, priors: dict | None = None, draws: int = 100, **options: Any
) -> Quantities:
    """Fit a model with two short chains, and without the verdict."""
    specified, window = prepare(model, counts, priors, options)
    return run(specified, window, Settings(chains=2, draws=draws)).quantities


def short_qsir(counts: Any, **options: Any) -> Quantities:
    """Fit QSIR with two chains of 100 draws."""
    return short_fit("qsir", counts, **options)


def joint_estimator(regions: Any, priors: dict | None = None, **options: Any) -> Estimator:
    """Return the estimator that `fit joint --method laplace` would use."""
    return Estimator(JointData(*prepare("joint", regions, priors, options)))


def joint_draws(estimator: Estimator, count: int = LAPLACE_DRAWS) -> JointDraws:
    """Return draws from the Laplace approximation."""
    return JointDraws(estimator, estimator.draw(count))


def has_failed(estimator: Estimator) -> bool:
    """Return whether the search did not converge. Studies count such fits, and still score them."""
    return bool(estimator.approximation.problems)


def scored(values: np.ndarray, truth: float = 0.0, **labels: Any) -> dict[str, Any]:
    """Return a row that compares the draws' median and 90% interval with the truth.

    `covered` is 1 if the interval holds the truth, and `above` if it lies wholly above zero.
    """
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    return labels | {
        "truth": truth,
        "median": median,
        "width": high - low,
        "covered": int(low <= truth <= high),
        "above": int(low > 0),
    }


def share(flags: pd.Series) -> str:
    """Return a count such as "3 of 20"."""
    return f"{int(flags.sum())} of {len(flags)}"
