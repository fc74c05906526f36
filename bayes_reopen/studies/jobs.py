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

from bayes_reopen._api.fitting import fit_window
from bayes_reopen._api.preparing import Given, prepare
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

_RECORDED_KEYS = ("model", "region", "method", "converged", "problems", "derived", "estimates")


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs in order to fit one region.

    Attributes:
        model: The name of a built-in model, or the name of the model within `code`.
        code: The text of a user's own model file.
        priors: Each parameter's prior, as text.
        window: The data to fit.
        settings: The method of fitting, and its settings.
        scenarios: The study file's tables of counterfactuals to run.
        report: Whether to write the HTML pages.
        fallback: Whether to refit by NUTS if SVI fails its check.
        file: The path of the user's model file, so that it can read the files beside it.
        computes: The fingerprint of the user's model, which covers what it read from those files.
    """

    model: str
    code: str | None
    priors: dict[str, str]
    window: Window
    settings: Settings
    scenarios: list[dict[str, Any]]
    report: bool
    fallback: bool = False
    file: str = ""
    computes: str = ""

    @property
    def fingerprint(self) -> str:
        """A hash that changes when anything that the result depends on does."""
        # Tables are hashed as CSV, since their usual text leaves rows out.
        window = vars(self.window) | {"by_group": None}
        for name, value in vars(self.window).items():
            if isinstance(value, pd.DataFrame):
                window[name] = value.to_csv()
        for series, table in self.window.by_group.items():
            window[f"{series} by group"] = table.to_csv()
        # The model file's path is left out, so that moving a study does not refit it.
        parts = vars(self) | {"file": None, "window": window, "settings": asdict(self.settings)}
        text = json.dumps([parts, version(MAKER)], default=str, sort_keys=True)
        return digest(text.encode())


class Done(NamedTuple):
    """The outcome of a job.

    Attributes:
        record: What the study's table needs. It has the key `error` if the job failed.
        fit_files: The contents of the saved fit, by file name.
        other_files: The contents of the counterfactuals' pages and tables, by file name.
    """

    record: dict[str, Any]
    fit_files: dict[str, bytes]
    other_files: dict[str, bytes]


def failed(error: BaseException) -> Done:
    """Return the outcome of a job that raised this error."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Done({"error": text}, {}, {})


def make_job(entry: Entry) -> Job:
    """Read an entry's data and model, and return the job of fitting them."""
    options = entry.options
    file, _, name = options["model"].rpartition(":")  # a built-in model has no file
    code = Path(file).read_text("utf-8") if file else None
    model = find_model(options["model"])
    settings = Settings(**entry.options_among(SETTING_KEYS))
    data = _data_of(entry, many_regions=bool(model.many_regions))
    model, window = prepare(
        model, data, options.get("priors"), entry.options_among(WINDOW_KEYS), settings.method
    )
    return Job(
        model=name,
        code=code,
        priors={parameter: describe(prior) for parameter, prior in model.priors.items()},
        window=window,
        settings=settings,
        scenarios=options.get("scenarios", []),
        report=options.get("report", True),
        fallback=options.get("fallback", False),
        file=str(Path(file).resolve()) if file else "",
        computes=fingerprint(model, constants_of(model, window)) if file else "",
    )


def _data_of(entry: Entry, many_regions: bool) -> Given:
    """Return the entry's counts, or only its region's name if the model is to choose the source."""
    file = entry.options.get("data")
    disease = entry.options.get("disease")
    reading = entry.options_among(READING_KEYS)
    if many_regions:
        return load_set(entry.options["regions"], file, disease=disease, **reading)
    if reading or file:
        return load(entry.region, file, disease=disease, **reading)
    return entry.region


@lru_cache(maxsize=16)
def _model(name: str, code: str | None, file: str, _fingerprint: str) -> Model:
    """Return a job's model. The fingerprint is only a part of the cache's key."""
    if code is None:
        return find_model(name)
    if Path(file).is_file() and Path(file).read_text("utf-8") == code:
        return find_model(f"{file}:{name}")
    # A worker on another machine has the code, but not the file.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.py")
        copy.write_text(code, "utf-8")
        return find_model(f"{copy}:{name}")


def run_job(job: Job) -> Done:
    """Fit a job's region and run its scenarios. An error is returned, and not raised."""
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
    record = {key: summary[key] for key in _RECORDED_KEYS}
    record |= {"report": job.report, "scenarios": {}, "scenario_errors": []}
    scenario_files: dict[str, bytes] = {}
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

            scenario_files |= counterfactual_files(result, table["name"])
    fit_files = files_of(fit, job.report)
    return Done(record, fit_files, scenario_files)
