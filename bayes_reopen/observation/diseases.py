"""The kinds of report, and a disease: its generation interval, delays and ascertainment."""

import dataclasses
import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from bayes_reopen._words import identifier
from bayes_reopen.errors import InputError, flag

EVENTS = ("cases", "admissions", "deaths")  # that follow infections, the earliest first
CUMULATIVE = ("cases", "deaths", "recovered", "admissions")
SERIES = (*CUMULATIVE, "hospitalized")
SIGNALS = ("visit_share", "incidence_rate", "wastewater")  # which are not counts
TESTS = "tests"
COVID = "covid-19"
PRESETS = (COVID, "influenza", "rsv", "measles", "ebola", "mpox")
_ALIASES = {"covid": COVID, "covid19": COVID, "sars-cov-2": COVID, "flu": "influenza"}
_GENERATION_DAYS, _DELAY_DAYS = (1, 60), (0.5, 90)
_LEAD_SDS = 1.7  # a gamma's 93rd to 94th percentile


def missing_name(series: str) -> str:
    """The column that is 1 where a period with no count ends, which the total then leaves out."""
    return f"{series}_missing"


@dataclass(frozen=True)
class Disease:
    """`generation` and the `delays` from infection to each series are gamma: (mean, sd) in days.

    `shares` are lognormal priors, (median, sd of the log), for the reports that an infection gives;
    for `hospitalized`, days in hospital. `sources` say where the numbers are from. `like` names a
    preset, which gives whatever is left out.
    """

    name: str
    generation: Sequence[float] = ()
    delays: Mapping[str, Sequence[float]] = field(default_factory=dict)
    shares: Mapping[str, Sequence[float]] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)
    like: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip()):
            raise InputError('A disease needs a `name`, such as "pertussis".')
        base = self.like and _preset(str(self.like))
        generation = self.generation if self.generation != () or not base else base.generation
        found: dict[str, Any] = {
            "generation": _duration("generation", generation, _GENERATION_DAYS)
        }
        for part in ("delays", "shares", "sources"):
            if not isinstance(given := getattr(self, part), Mapping):
                raise InputError(f"`{part}` is {given!r}. Give a table with an entry a series.")
            own = {identifier(str(name)): value for name, value in given.items()}
            found[part] = (getattr(base, part) if base and part != "sources" else {}) | own
        found["delays"] = {
            k: _duration(f"delays.{k}", v, _DELAY_DAYS) for k, v in found["delays"].items()
        }
        found["shares"] = {k: _share(k, v) for k, v in found["shares"].items()}
        found["sources"] = {k: str(v) for k, v in found["sources"].items()}
        if not found["delays"] or (stray := found["shares"].keys() - found["delays"].keys()):
            series = min(stray) if found["delays"] else "cases"
            raise InputError(
                f"There is no delay for {series}. Under `delays`, give its mean and standard "
                f"deviation in days from infection: {series} = [10, 5]."
            )
        for part, value in found.items():
            object.__setattr__(self, part, value)

    def __hash__(self) -> int:
        return hash(json.dumps(dataclasses.asdict(self), sort_keys=True))


def pace(disease: Disease) -> float:
    """Priors of growth a day are stated for COVID-19. Times this, they say the same of R."""
    return _preset(COVID).generation[0] / disease.generation[0]


def delay_of(disease: Disease, series: str) -> Sequence[float]:
    if series not in disease.delays:
        raise InputError(
            f"{disease.name} has no delay from infection to {series}, only to "
            f"{', '.join(disease.delays)}. Give {flag.disease} a file with `{series} = [mean, "
            "sd]` under [delays]; see docs/diseases.md."
        )
    return disease.delays[series]


def lead_days(mean: float, sd: float) -> int:
    """How long before a report nearly all of its infections fall."""
    return round(mean + _LEAD_SDS * sd)


def find_disease(disease: "Disease | str | PathLike[str]" = COVID) -> Disease:
    """A preset by name, or a TOML file with the fields of `Disease`."""
    if isinstance(disease, Disease):
        return disease
    if not isinstance(disease, str | PathLike):
        raise InputError(f"`disease` is {disease!r}. Give a name, a TOML file or a Disease.")
    path = Path(disease).expanduser()
    if isinstance(disease, str) and not path.suffix:
        return _preset(disease)
    try:
        return _from_table({"name": path.stem} | tomllib.loads(path.read_text("utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}. Correct it.") from None


def preset_name(name: str) -> str:
    return _ALIASES.get(key := name.strip().lower(), key)


@cache
def _preset(name: str) -> Disease:
    if (key := preset_name(name)) not in PRESETS:
        raise InputError(
            f"There is no disease {name!r}. Choose from {', '.join(PRESETS)}, or describe your own "
            "in a .toml file; see docs/diseases.md."
        )
    text = files(__package__).joinpath("presets", f"{key}.toml").read_text("utf-8")
    return _from_table(tomllib.loads(text))


def _from_table(table: dict[str, Any]) -> Disease:
    known = [item.name for item in dataclasses.fields(Disease)]
    if unknown := sorted(table.keys() - set(known)):
        raise InputError(f"There is no key {unknown[0]!r}. Choose from {', '.join(known)}.")
    return Disease(**table)


def _pair(value: Any) -> tuple[float, float]:
    """NaN, unless it is two numbers."""
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if is_pair and all(isinstance(x, Real) and not isinstance(x, bool) for x in value):
        return float(value[0]), float(value[1])
    return math.nan, math.nan


def _duration(name: str, value: Any, limits: tuple[float, float]) -> tuple[float, float]:
    mean, sd = _pair(value)
    if not (limits[0] <= mean <= limits[1] and 0 < sd <= 1.5 * mean):
        raise InputError(
            f"`{name}` is {'missing' if value == () else repr(value)}. Give [mean, sd] in days: a "
            f"mean from {limits[0]:g} to {limits[1]:g}, and an sd above 0 and up to 1.5 times that."
        )
    return mean, sd


def _share(series: str, value: Any) -> tuple[float, float]:
    median, log_sd = _pair(value)
    most = _DELAY_DAYS[1] if series == "hospitalized" else 1
    if not (0 < median <= most and 0 <= log_sd <= 3):
        raise InputError(
            f"`shares.{series}` is {value!r}. Give [median, sd of the log]: a median above 0 and "
            f"up to {most:g}, not in per cent, and an sd from 0 (known) to 3."
        )
    return median, log_sd
