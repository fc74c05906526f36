"""One region's work. A job carries its data and returns its files, so workers need no disk."""

import json
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_reopen._api.fitting import Given, fit_window, prepare
from bayes_reopen._api.saving import files_of
from bayes_reopen._arguments import optional_date
from bayes_reopen._files import digest
from bayes_reopen._priors import describe
from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.load import load, load_set
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.validation.tracing import fingerprint
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.summary import MAKER
from bayes_reopen.studies.studyfile import (
    READING_KEYS,
    SETTING_KEYS,
    WINDOW_KEYS,
    Entry,
    scenario_of,
)


@dataclass(frozen=True)
class Job:
    """`code` is the text of a user's own model file, and `model` then the name in it."""

    model: str
    code: str | None
    priors: dict[str, str]
    window: Window
    settings: Settings
    scenarios: list[dict[str, Any]]
    report: bool
    fallback: bool = False  # to NUTS, where SVI fails its check
    file: str = ""  # where the code is from, for the files beside it
    computes: str = ""  # its fingerprint, which covers what it has read from them

    @property
    def fingerprint(self) -> str:
        """Changes when anything that the result depends on does."""
        tables = {
            k: v.to_csv() for k, v in vars(self.window).items() if isinstance(v, pd.DataFrame)
        }
        tables |= {f"{name} by group": rows.to_csv() for name, rows in self.window.by_group.items()}
        parts = vars(self) | {
            "file": None,
            "window": vars(self.window) | {"by_group": None} | tables,
            "settings": asdict(self.settings),
        }
        text = json.dumps([parts, version(MAKER)], default=str, sort_keys=True)
        return digest(text.encode())


class Done(NamedTuple):
    """`record` is what the study's table needs. It has an `error` if the job failed."""

    record: dict[str, Any]
    fit_files: dict[str, bytes]
    other_files: dict[str, bytes]


def failed(error: BaseException) -> Done:
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Done({"error": text}, {}, {})


def make_job(entry: Entry) -> Job:
    options = entry.options
    file, _, name = options["model"].rpartition(":")
    code = Path(file).read_text("utf-8") if file else None
    file = file and str(Path(file).resolve())
    model, reading = find_model(options["model"]), entry.some(READING_KEYS)
    settings = Settings(**entry.some(SETTING_KEYS))
    data: Given = entry.region
    if model.many_regions:
        data = load_set(
            options["regions"], options.get("data"), disease=options.get("disease"), **reading
        )
    elif reading or "data" in options:
        data = load(entry.region, options.get("data"), disease=options.get("disease"), **reading)
    model, window = prepare(
        model, data, options.get("priors"), entry.some(WINDOW_KEYS), settings.method
    )
    priors = {name: describe(prior) for name, prior in model.priors.items()}
    return Job(
        name,
        code,
        priors,
        window,
        settings,
        options.get("scenarios", []),
        options.get("report", True),
        options.get("fallback", False),
        file,
        fingerprint(model, constants_of(model, window)) if file else "",
    )


@lru_cache(maxsize=16)
def _model(name: str, code: str | None, source: str, _: str) -> Model:
    """A worker on another machine has the code alone."""
    if code is None:
        return find_model(name)
    if Path(source).is_file() and Path(source).read_text("utf-8") == code:
        return find_model(f"{source}:{name}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.py")
        file.write_text(code, "utf-8")
        return find_model(f"{file}:{name}")


def run_job(job: Job) -> Done:
    try:
        return _run(job)
    except Exception as error:  # one region's failure must not stop the others
        return failed(error)


def _run(job: Job) -> Done:
    declared = _model(job.model, job.code, job.file, job.computes)
    model = kind_of(declared).rebuild(declared, job.window, job.priors)
    fit = fit_window(model, job.window, job.settings)
    if job.fallback and job.settings.method == "svi" and not fit.converged:
        fit = fit_window(model, job.window, replace(job.settings, method="nuts", draws=None))
    summary: Mapping[str, Any] = fit.summary
    others: dict[str, bytes] = {}
    record = {
        key: summary[key]
        for key in ("model", "region", "method", "converged", "problems", "derived", "estimates")
    }
    record |= {"report": job.report, "scenarios": {}, "scenario_errors": []}
    for table in job.scenarios:
        try:
            until = optional_date(table.get("until"), "until")
            result = counterfactual_of(fit, scenario_of(table), until)
        except InputError as error:
            record["scenario_errors"].append(f"{table['name']}: {error}")
            continue
        record["scenarios"][table["name"]] = result.estimates.to_dict("index")
        if job.report:
            from bayes_reopen.report.pages import counterfactual_files

            others |= counterfactual_files(result, table["name"])
    files = {path.name: content for path, content in files_of(fit, Path(), job.report).items()}
    return Done(record, files, others)
