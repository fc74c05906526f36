"""Format 1 of a study file: read and checked whole before anything runs."""

import datetime as dt
import difflib
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_reopen._files import slug
from bayes_reopen.catalogue.lookup import find_model, is_built_in
from bayes_reopen.data.regions import counties_of
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.bootstrap import require_bootstrap
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import request_of
from bayes_reopen.scenarios.changes import allow

FORMAT_VERSION = 1
_NUMBER, _DATE = (int, float), (dt.date, str)
WINDOW_KEYS: dict[str, tuple] = {"population": _NUMBER, "density": _NUMBER} | dict.fromkeys(
    ("reopen", "start", "end", "lockdown"), _DATE
)
WINDOW_KEYS |= {
    "reporting_delay": _NUMBER,
    "use_tests": (bool,),
    "weekday": (bool,),
    "policies": (str,),
    "policy": (str, list),
    "disease": (str,),
    "series": (str, list),
    "policy_columns": (dict,),
}
READING_KEYS: dict[str, Any] = dict.fromkeys(
    ("source", "date_order", "counts", "decimal", "encoding", "week_system", "week_dates"), str
)
READING_KEYS |= {
    "columns": dict,
    "year": int,
    "where": dict,
    "sum_over": (str, list),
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
}
_SHARED = (
    {
        "model": str,
        "regions": list,
        "counties_of": (str, list),
        "data": str,
        "priors": dict,
        "scenarios": list,
        "report": bool,
        "fallback": bool,
    }
    | WINDOW_KEYS
    | READING_KEYS
    | SETTING_KEYS
)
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
    "drop": (str, list),
    "move": dict,
    "resize": dict,
    "region": (str, list),
} | dict.fromkeys(("delay", "share", "scale", "shift", "slower"), _NUMBER)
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
    """One region in one [[fit]] block, with every option that applies to it."""

    group: str
    region: str | None
    options: dict[str, Any]

    @property
    def folder(self) -> Path:
        return Path(slug(self.group), slug(self.region or "data"))

    def some(self, keys: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in self.options.items() if key in keys}


def scenario_of(table: dict[str, Any]) -> Scenario:
    options = {
        key: value
        for key, value in table.items()
        if key not in ("name", "until") and value is not False
    }
    if "relax" in options:
        options["relax"] = list(options["relax"].items())
    return Scenario(**options)


def read_study(path: Path) -> tuple[str, list[Entry]]:
    """The title and the entries. Paths in the file are relative to it."""
    try:
        top = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}. Correct it.") from None
    version = top.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade "
            "bayes-reopen."
        )
    _check(top, _TOP, str(path))
    if not top.get("fit"):
        raise InputError(f"{path} fits nothing. Add a [[fit]] block with a model and regions.")
    entries = []
    for number, block in enumerate(top["fit"], 1):
        where = f"{path}, [[fit]] {number}"
        _check(block, _FIT, where)
        try:
            entries += _entries({k: v for k, v in top.items() if k in _SHARED} | block, path.parent)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    folders: set[Path] = set()
    for entry in entries:
        if entry.folder in folders:
            raise InputError(
                f"{path} fits {entry.region} twice as {entry.group!r}. Remove one, or give the "
                "blocks different names."
            )
        folders.add(entry.folder)
    return top.get("title", path.stem), entries


def _entries(block: dict[str, Any], base: Path) -> list[Entry]:
    if "model" not in block:
        raise InputError('There is no model. Add one, such as model = "qsir".')
    options = {key: value for key, value in block.items() if key in _SHARED}
    if not is_built_in(block["model"]) and ".py:" in block["model"]:
        options["model"] = str(base / block["model"])
    options |= _paths(block, base)
    model = find_model(options["model"])
    # Policies and reporting bring parameters of their own, which are checked with the data.
    grows = model.many_regions or block.keys() & {
        "policies",
        "reporting_delay",
        "use_tests",
        "series",
    }
    priors = block.get("priors", {})
    model.with_priors(**{k: v for k, v in priors.items() if k in model.priors or not grows})
    settings = Settings(**{key: block[key] for key in SETTING_KEYS if key in block})
    require_bootstrap(model, settings.method)
    if block.get("fallback") and settings.method in OPTIMISED:
        raise InputError('fallback refits by NUTS where SVI fails. Use it with method = "svi".')
    for table in block.get("scenarios", []):
        _check(table, _SCENARIO, "A scenario", required="name")
        if not all(isinstance(share, _NUMBER) for share in table.get("relax", {}).values()):
            raise InputError("relax must map dates to shares, such as { 2020-06-01 = 0.5 }.")
        allow(model, scenario_of(table), bool(model.many_regions or "policies" in block))
    if len({slug(table["name"]) for table in block.get("scenarios", [])}) < len(
        block.get("scenarios", [])
    ):
        raise InputError("Two scenarios have the same name. Give each its own.")

    regions = [
        {"name": item} if isinstance(item, str) else item for item in block.get("regions", [])
    ]
    states = block.get("counties_of", [])
    for state in [states] if isinstance(states, str) else states:
        regions += [{"name": county.name} for county in counties_of(str(state))]
    for region in regions:
        _check(region, _REGION, "A region", required="name")
    if not regions and "data" not in block and not model.paper.region:
        raise InputError('There are no regions. Add regions = ["Arizona"], counties_of or data.')
    group = block.get(
        "name", model.name if settings.method == "nuts" else f"{model.name}-{settings.method}"
    )
    default = {"name": None if "data" in block else model.paper.region}
    if model.many_regions:  # one fit, of them all
        options["regions"] = [region["name"] for region in regions]
        regions = [{"name": regions[0]["name"] if len(regions) == 1 else "all"}]
    entries = [
        Entry(
            group, r["name"], options | {k: r[k] for k in WINDOW_KEYS if k in r} | _paths(r, base)
        )
        for r in regions or [default]
    ]
    for entry in entries:
        request_of(entry.some(WINDOW_KEYS))
    return entries


def _paths(table: dict[str, Any], base: Path) -> dict[str, str]:
    return {
        key: str(base / Path(table[key]).expanduser())
        for key in ("data", "policies", "disease")
        if key in table and (key != "disease" or Path(table[key]).suffix)
    }


def _check(table: Any, kinds: dict[str, Any], where: str, required: str | None = None) -> None:
    if not isinstance(table, dict) or (required and required not in table):
        raise InputError(
            f"{where} must be a table{f' with a {required}' if required else ''}, not {table!r}. "
            "Put names in quotes."
        )
    for key, value in table.items():
        if key not in kinds:
            close = difflib.get_close_matches(key, kinds, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(kinds)}."
            raise InputError(f"{where} has an unknown key {key!r}. {hint}")
        wanted = kinds[key] if isinstance(kinds[key], tuple) else (kinds[key],)
        if not isinstance(value, wanted) or (isinstance(value, bool) and bool not in wanted):
            raise InputError(
                f"{where}: {key} is {value!r}. Give "
                f"{_TYPE_NAMES[float if float in wanted else wanted[0]]}."
            )
