"""Reads a study file, and checks the whole of it before anything runs."""

import datetime as dt
import difflib
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_reopen._files import slug
from bayes_reopen.catalogue.lookup import find_model, is_built_in
from bayes_reopen.data.regions import counties_of
from bayes_reopen.dynamics.interventions import Follow
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.bootstrap import require_bootstrap
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import request_of
from bayes_reopen.results.migrations.compartmental import current_priors
from bayes_reopen.scenarios.changes import allow

FORMAT_VERSION = 1

# Each table below gives the keys of one part of a study file, with the types that they may have.
_NUMBER = (int, float)
_DATE = (dt.date, str)
_NAMES = (str, list)
WINDOW_KEYS: dict[str, Any] = {
    "population": _NUMBER,
    "density": _NUMBER,
    "reopen": _DATE,
    "start": _DATE,
    "end": _DATE,
    "lockdown": _DATE,
    "reporting_delay": _NUMBER,
    "use_tests": bool,
    "weekday": bool,
    "policies": str,
    "policy": _NAMES,
    "disease": str,
    "series": _NAMES,
    "policy_columns": dict,
    "covariate": _NAMES,
    "cluster": str,
}
READING_KEYS = {
    "source": str,
    "date_order": str,
    "counts": str,
    "decimal": str,
    "encoding": str,
    "week_system": str,
    "week_dates": str,
    "columns": dict,
    "year": int,
    "where": dict,
    "sum_over": _NAMES,
    "repairs": bool,
    "as_of": _DATE,
    "keep_last_reports": bool,
}
SETTING_KEYS = {
    "method": str,
    "seed": int,
    "chains": int,
    "draws": int,
    "budget": _NUMBER,
    "solver": str,
    "date_error": int,
    "interval": _NUMBER,
}
# These may be in a [[fit]] block, or at the top of the file as defaults for every block.
_SHARED: dict[str, Any] = {
    "model": str,
    "regions": list,
    "counties_of": _NAMES,
    "data": str,
    "priors": dict,
    "scenarios": list,
    "report": bool,
    "fallback": bool,
    "pool": (bool, str),
    **WINDOW_KEYS,
    **READING_KEYS,
    **SETTING_KEYS,
}
_TOP = {"format_version": int, "title": str, "fit": list} | _SHARED
_FIT = {"name": str} | _SHARED
_REGION = {"name": str} | WINDOW_KEYS
_SCENARIO = {
    "name": str,
    "rate": str,
    "start": _DATE,
    "until": _DATE,
    "two_phase_rule": bool,
    "paper_convention": bool,
    "relax": dict,
    "follow": dict,
    "drop": _NAMES,
    "move": dict,
    "resize": dict,
    "region": _NAMES,
    "delay": _NUMBER,
    "share": _NUMBER,
    "scale": _NUMBER,
    "shift": _NUMBER,
    "slower": _NUMBER,
}
# These bring parameters of their own, whose priors can only be checked with the data.
_KEYS_THAT_ADD_PARAMETERS = {"policies", "reporting_delay", "use_tests", "series"}
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    bool: "true or false",
    dict: "a table",
    list: "a list",
    dt.date: "a date",
}


@dataclass(frozen=True)
class Entry:
    """One region in one [[fit]] block, which `group` names, with every option that applies."""

    group: str
    region: str | None
    options: dict[str, Any]

    @property
    def folder(self) -> Path:
        """Where the fit is saved, within the study's folder."""
        return Path(slug(self.group), slug(self.region or "data"))

    def options_among(self, keys: Collection[str]) -> dict[str, Any]:
        """Return the options that have one of these keys."""
        return _among(self.options, keys)


def _among(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}


def scenario_of(table: dict[str, Any]) -> Scenario:
    """Return the scenario that a table in `scenarios` describes."""
    # A switch that is false is left unset, since a model refuses any option that it does not have.
    options = {
        key: value
        for key, value in table.items()
        if key not in ("name", "until") and value is not False
    }
    if "relax" in options:
        options["relax"] = list(options["relax"].items())
    return Scenario(**options)


def read_study(path: Path) -> tuple[str, list[Entry]]:
    """Return a study's title and its entries. Paths in the file are relative to the file."""
    study = _read_toml(path)
    _check_table(study, _TOP, str(path))
    if not study.get("fit"):
        raise InputError(f"{path} fits nothing. Add a [[fit]] block with a model and regions.")
    defaults = _among(study, _SHARED)
    entries = []
    for number, block in enumerate(study["fit"], 1):
        where = f"{path}, [[fit]] {number}"
        _check_table(block, _FIT, where)
        try:
            entries += _entries_of(defaults | block, path.parent)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    _require_distinct_folders(entries, path)
    return study.get("title", path.stem), entries


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        study = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}. Correct it.") from None
    version = study.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade "
            "bayes-reopen."
        )
    return study


def _require_distinct_folders(entries: list[Entry], path: Path) -> None:
    folders: set[Path] = set()
    for entry in entries:
        if entry.folder in folders:
            raise InputError(
                f"{path} fits {entry.region} twice as {entry.group!r}. Remove one, or give the "
                "blocks different names."
            )
        folders.add(entry.folder)


def _entries_of(block: dict[str, Any], base: Path) -> list[Entry]:
    """Check a [[fit]] block, and return an entry for each fit that it asks for."""
    if "model" not in block:
        raise InputError('There is no model. Add one, such as model = "qsir".')
    options = _among(block, _SHARED) | _resolved_paths(block, base)
    if not is_built_in(block["model"]) and ".py:" in block["model"]:
        options["model"] = str(base / block["model"])
    model = find_model(options["model"])
    settings = Settings(**_among(block, SETTING_KEYS))
    _check_priors(block, model)
    require_bootstrap(model, settings.method)
    if block.get("fallback") and settings.method in OPTIMISED:
        raise InputError('fallback refits by NUTS where SVI fails. Use it with method = "svi".')
    _check_scenarios(block, model)

    regions = _regions_of(block)
    if not regions and "data" not in block and not model.paper.region:
        raise InputError('There are no regions. Add regions = ["Arizona"], counties_of or data.')
    if model.many_regions:
        # All the regions go into one fit.
        options["regions"] = [region["name"] for region in regions]
        regions = [{"name": regions[0]["name"] if len(regions) == 1 else "all"}]
    elif not regions:
        regions = [{"name": None if "data" in block else model.paper.region}]

    if block.get("pool"):
        _check_pooling(len(regions), settings.method)

    default_group = model.name if settings.method == "nuts" else f"{model.name}-{settings.method}"
    entries = []
    for region in regions:
        region_options = options | _among(region, WINDOW_KEYS) | _resolved_paths(region, base)
        request_of(_among(region_options, WINDOW_KEYS))  # raises if a date or a number is invalid
        entries.append(Entry(block.get("name", default_group), region["name"], region_options))
    return entries


def _check_priors(block: dict[str, Any], model: Model) -> None:
    priors = current_priors(model, block.get("priors"))
    if model.many_regions or block.keys() & _KEYS_THAT_ADD_PARAMETERS:
        priors = _among(priors, model.priors)
    model.with_priors(**priors)  # raises if one is unknown or invalid


def _check_scenarios(block: dict[str, Any], model: Model) -> None:
    tables = block.get("scenarios", [])
    for table in tables:
        _check_table(table, _SCENARIO, "A scenario", required="name")
        if not all(isinstance(share, _NUMBER) for share in table.get("relax", {}).values()):
            raise InputError("relax must map dates to shares, such as { 2020-06-01 = 0.5 }.")
        if "follow" in table:
            Follow(table.get("rate", "the lever"), table["follow"])  # raises if it is invalid
        has_policies = bool(model.many_regions or "policies" in block)
        allow(model, scenario_of(table), has_policies)  # raises if the model lacks an option
    if len({slug(table["name"]) for table in tables}) < len(tables):
        raise InputError("Two scenarios have the same name. Give each its own.")


def _check_pooling(n_fits: int, method: str) -> None:
    if method in OPTIMISED:
        raise InputError(f"A {method} fit has no posterior to pool. Set pool = false for it.")
    if n_fits < 2:
        raise InputError(
            "pool combines the separate fits of two or more regions, and this block makes one "
            "fit. Add regions, or set pool = false for it."
        )


def _regions_of(block: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a table for each region of a block, with its name and any options of its own."""
    regions = [
        {"name": region} if isinstance(region, str) else region
        for region in block.get("regions", [])
    ]
    states = block.get("counties_of", [])
    if isinstance(states, str):
        states = [states]
    for state in states:
        regions += [{"name": county.name} for county in counties_of(str(state))]
    for region in regions:
        _check_table(region, _REGION, "A region", required="name")
    return regions


def _resolved_paths(table: dict[str, Any], base: Path) -> dict[str, str]:
    """Return the options that are paths, with each made relative to the study file's folder."""
    paths = _among(table, ("data", "policies", "disease"))
    if "disease" in paths and not Path(paths["disease"]).suffix:
        del paths["disease"]  # it is the name of a preset
    return {key: str(base / Path(path).expanduser()) for key, path in paths.items()}


def _check_table(table: Any, types: dict[str, Any], where: str, required: str = "") -> None:
    """Refuse a table with an unknown key, a value of the wrong type, or no `required` key."""
    if not isinstance(table, dict) or (required and required not in table):
        expected = f"a table with a {required}" if required else "a table"
        raise InputError(f"{where} must be {expected}, not {table!r}. Put names in quotes.")
    for key, value in table.items():
        if key not in types:
            close = difflib.get_close_matches(key, types, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(types)}."
            raise InputError(f"{where} has an unknown key {key!r}. {hint}")
        allowed = types[key] if isinstance(types[key], tuple) else (types[key],)
        is_stray_bool = isinstance(value, bool) and bool not in allowed  # Python's bool is an int
        if is_stray_bool or not isinstance(value, allowed):
            expected = _TYPE_NAMES[float if float in allowed else allowed[0]]
            raise InputError(f"{where}: {key} is {value!r}. Give {expected}.")
