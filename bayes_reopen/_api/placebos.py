"""Placebo tests, run with progress and saved as they go."""

import json
import threading
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reopen._arguments import Progress, checked_types, silent
from bayes_reopen._files import digest, refuse_foreign, require_folder, write_all
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.placebos import placebo_answer
from bayes_reopen.checks.placebos import Placebos, Trial
from bayes_reopen.errors import InputError, flag
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.results.storage import JSON_MARK
from bayes_reopen.results.summary import MAKER
from bayes_reopen.scenarios.changes import has_headline, is_about_policies

FILE = "placebo.json"
_MOST = 1000


@checked_types
def placebo(
    fit: Fit,
    count: int = 20,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Placebos:
    """Refit with policies that did not happen, up to `count` of each kind. See docs/placebos.md.

    With `out`, placebo.json there is written after each refit, and a later call goes on from it.
    """
    if not 1 <= count <= _MOST or seed < 0:
        raise InputError(f"Give {flag.count} 1 to {_MOST:,}, and {flag.seed} 0 or more.")
    summary, draws = fit.summary, draws_in(fit)
    model, window, design = draws.model, draws.window, design_of(draws.window)
    if not has_headline(model, window) or not (model.levers or is_about_policies(model, window)):
        raise InputError(
            f"This fit has no policy within its data to test. Fit with {flag.reopen} or "
            f"{flag.policies}."
        )
    trials, name = design.placebos(draws, count, seed), design.estimand(summary["derived"])
    if name not in summary["estimates"]:
        raise InputError(f"This fit is from a release without {name}. Fit it again.")
    mark = digest(json.dumps([summary, seed]).encode())
    head: dict[str, Any] = {
        "created_by": MAKER,
        "format_version": 1,
        "fit": mark,
        "estimate": name,
        "real": summary["estimates"][name],
    }
    file = None if out is None else Path(out) / FILE
    done, lock = _earlier(file, mark), threading.Lock()
    left = [trial for trial in trials if trial[:2] not in done]

    def save(**more: Any) -> None:
        if file:
            text = json.dumps(
                head | more | {"placebos": list(done.values())}, indent=2, ensure_ascii=False
            )
            write_all({file: f"{text}\n".encode()})

    def one(trial: Trial) -> None:
        row: dict[str, Any] = {"kind": trial.kind, "label": trial.label}
        try:
            row["estimates"] = trial.run()
        except InputError as error:
            row["not_run"] = str(error)
        with lock:
            done[trial[:2]] = row
            save(finished=False)
            progress("Refitting", sum(item[:2] in done for item in trials), len(trials))

    progress("Refitting", len(trials) - len(left), len(trials))
    for some in (left[:1], left[1:]):  # the first alone, so that it compiles once
        on_all_cores(one, some)
    table = _table([done[trial[:2]] for trial in trials])
    answer = flagged(placebo_answer(name, head["real"], table), fit.converged)
    save(finished=True, answer=answer)
    return Placebos(answer, name, head["real"], table, fit)


def _earlier(file: Path | None, mark: str) -> dict[tuple, dict[str, Any]]:
    if file is None:
        return {}
    require_folder(file.parent)
    refuse_foreign(file, JSON_MARK)
    try:
        saved = json.loads(file.read_text("utf-8"))
        return {
            (row["kind"], row["label"]): row for row in saved["placebos"] if saved["fit"] == mark
        }
    except (OSError, ValueError, KeyError):
        return {}


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    found = [
        {"kind": row["kind"], "label": row["label"], "not_run": row.get("not_run", "")}
        | next(iter(row.get("estimates", {}).values()), {})
        for row in rows
    ]
    table = pd.DataFrame(found, columns=["kind", "label", "mean", "q05", "q50", "q95", "not_run"])
    if table["q50"].isna().all():
        causes = "".join(f" {text}" for text in table["not_run"][:1])
        raise InputError(
            "No placebo could be fitted. An invented date needs three weeks of data before it and "
            f"two after, clear of the real one, so supply a longer series.{causes}"
        )
    return table.assign(excludes_zero=(table["q05"] > 0) | (table["q95"] < 0))
