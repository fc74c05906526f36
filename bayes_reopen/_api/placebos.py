"""Runs placebo tests, and saves each result as it comes, so that a later call can resume.

A placebo is a refit with a policy that did not happen, such as one on an invented date. A `Trial`
is one that is yet to be run.
"""

import json
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reopen._arguments import Progress, checked_types, require_seed, silent
from bayes_reopen._files import digest, refuse_foreign, require_folder, write_all
from bayes_reopen._intervals import band_keys, quantiles_for, summarise
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.placebos import placebo_answer
from bayes_reopen.checks.placebos import Placebos, Trial
from bayes_reopen.errors import InputError, option
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.results.storage import JSON_MARK
from bayes_reopen.results.summary import MAKER
from bayes_reopen.scenarios.changes import has_headline, is_about_policies

FILE = "placebo.json"
_MOST_OF_A_KIND = 1000

# One placebo in placebo.json: its `kind` and `label`, and either its `estimates` or, under
# `not_run`, the reason why it could not be fitted.
_Row = dict[str, Any]


@checked_types
def placebo(
    fit: Fit,
    count: int = 20,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Placebos:
    """Refit with policies that did not happen, to see how often the method finds an effect anyway.

    docs/placebos.md describes the kinds of placebo.

    Args:
        fit: A fit with a reopening or a policy within its data.
        count: The most placebos of each kind.
        out: A folder for placebo.json. It is written after each refit, and a later call with the
            same fit and seed resumes from it.
        seed: The seed for the placebos' dates and for their refits.
        progress: A function that is called as `progress(stage, done, total)`.

    Returns:
        The `answer` in words, the `real` policy's estimate, and a `table` of the placebos'.

    Example:
        >>> print(br.placebo(fit, 10, out="out/arizona").answer)
    """
    if not 1 <= count <= _MOST_OF_A_KIND:
        raise InputError(f"{option('count')} is {count}. Give 1 to {_MOST_OF_A_KIND:,}.")
    require_seed(seed)
    _require_policy(fit)
    summary = fit.summary
    draws = draws_in(fit)
    design = design_of(draws.window)
    trials = design.placebos(draws, count, seed)
    estimand = design.estimand(summary["derived"])
    if estimand not in summary["estimates"]:
        raise InputError(f"This fit is from a release without {estimand}. Fit it again.")
    real = summary["estimates"][estimand]

    header = {
        "created_by": MAKER,
        "format_version": 1,
        "fit": digest(json.dumps([summary, seed]).encode()),  # tells whose rows may be resumed
        "estimate": estimand,  # the name of the quantity that is compared
        "real": real,
    }
    log = _Log(None if out is None else Path(out) / FILE, header)
    _run_remaining(trials, log, fit.interval, progress)

    table = _table([log.rows[trial.kind, trial.label] for trial in trials], fit.interval)
    answer = flagged(placebo_answer(estimand, real, table), fit.converged)
    log.save(finished=True, answer=answer)
    return Placebos(answer, estimand, real, table, fit)


def _require_policy(fit: Fit) -> None:
    model = draws_in(fit).model
    window = draws_in(fit).window
    estimates_an_effect = has_headline(model, window)
    # A model with levers, the rates that reopening changes, has a reopening date.
    has_movable_date = bool(model.levers) or is_about_policies(model, window)
    if not estimates_an_effect or not has_movable_date:
        raise InputError(
            f"This fit has no policy within its data to test. Fit with {option('reopen')} or "
            f"{option('policies')}."
        )


class _Log:
    """The finished placebos by kind and label, which are kept in `file` if there is one."""

    def __init__(self, file: Path | None, header: dict[str, Any]) -> None:
        self.file = file
        self.header = header
        self.rows: dict[tuple[str, str], _Row] = {}
        if file is not None:
            require_folder(file.parent)
            refuse_foreign(file, JSON_MARK)
            self.rows = self._earlier_rows(file)

    def _earlier_rows(self, file: Path) -> dict[tuple[str, str], _Row]:
        """Return the rows that were saved for this fit and seed, if the file can be read."""
        try:
            saved = json.loads(file.read_text("utf-8"))
            if saved["fit"] != self.header["fit"]:
                return {}
            return {(row["kind"], row["label"]): row for row in saved["placebos"]}
        except (OSError, ValueError, KeyError):
            return {}

    def lacking(self, trials: Sequence[Trial]) -> list[Trial]:
        """Return the trials that have not been run."""
        return [trial for trial in trials if (trial.kind, trial.label) not in self.rows]

    def save(self, **status: Any) -> None:
        """Write the header, the status of the run and the rows."""
        if self.file is not None:
            content = self.header | status | {"placebos": list(self.rows.values())}
            text = json.dumps(content, indent=2, ensure_ascii=False)
            write_all({self.file: f"{text}\n".encode()})


def _run_remaining(trials: Sequence[Trial], log: _Log, level: float, progress: Progress) -> None:
    lock = threading.Lock()

    def report_progress() -> None:
        progress("Refitting", len(trials) - len(log.lacking(trials)), len(trials))

    def run(trial: Trial) -> None:
        row: _Row = {"kind": trial.kind, "label": trial.label}
        try:
            row["estimates"] = {
                name: summarise(draws, level) for name, draws in trial.run().items()
            }
        except InputError as error:
            row["not_run"] = str(error)
        with lock:
            log.rows[trial.kind, trial.label] = row
            log.save(finished=False)
            report_progress()

    report_progress()
    remaining = log.lacking(trials)
    on_all_cores(run, remaining[:1])  # the first alone, so that the sampler is compiled once
    on_all_cores(run, remaining[1:])


def _table(rows: Sequence[_Row], level: float) -> pd.DataFrame:
    """Return each placebo's first estimate, which is the one to compare with the real policy's."""
    records = []
    for row in rows:
        record = {"kind": row["kind"], "label": row["label"], "not_run": row.get("not_run", "")}
        # `Trial.run` lists the compared estimate first. A placebo that was not run has none.
        compared: dict[str, float] = next(iter(row.get("estimates", {}).values()), {})
        records.append(record | compared)
    table = pd.DataFrame(
        records, columns=["kind", "label", "mean", *quantiles_for(level), "not_run"]
    )
    if table["q50"].isna().all():
        first_cause = f" {rows[0].get('not_run', '')}" if rows else ""
        raise InputError(
            "No placebo could be fitted. An invented date needs three weeks of data before it and "
            f"two after, away from the real date, so supply a longer series.{first_cause}"
        )
    low, _, high = band_keys(level)
    return table.assign(excludes_zero=(table[low] > 0) | (table[high] < 0))
