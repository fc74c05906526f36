"""Names the kinds of report, and describes a disease by its delays and its ascertainment."""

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
from bayes_reopen.errors import InputError, option

EVENTS = ("cases", "admissions", "deaths")  # in the order in which they follow infection
CUMULATIVE = ("cases", "deaths", "recovered", "admissions")  # kept as running totals
SERIES = (*CUMULATIVE, "hospitalized")  # the standard counts
SIGNALS = ("visit_share", "incidence_rate", "wastewater")  # series that are not counts
TESTS = "tests"
COVID = "covid-19"
PRESETS = (COVID, "influenza", "rsv", "measles", "ebola", "mpox")
_ALIASES = {"covid": COVID, "covid19": COVID, "sars-cov-2": COVID, "flu": "influenza"}
# The lowest and highest means that are accepted.
_GENERATION_DAYS = (1, 60)
_DELAY_DAYS = (0.5, 90)
_LEAD_SDS = 1.7  # a gamma's 93rd to 94th percentile


def missing_name(series: str) -> str:
    """Name the column that marks, with a 1, the end of each period that has no count.

    The series' running total leaves such periods out.
    """
    return f"{series}_missing"


@dataclass(frozen=True)
class Disease:
    """A disease's generation interval, reporting delays and ascertainment.

    Args:
        name: What to call the disease.
        generation: The mean and standard deviation of the gamma generation interval, in days.
        delays: For each series, the mean and standard deviation of the gamma delay from infection
            to report, in days.
        shares: For each series, a lognormal prior for the reports per infection, as its median
            and the standard deviation of its log. For `hospitalized`, it is the days in hospital
            per infection.
        sources: Where the numbers come from.
        like: The name of a preset, which supplies any numbers that are left out.

    Example:
        >>> late_flu = br.Disease("influenza, reported late", delays={"cases": (9, 4)}, like="flu")
        >>> fit = br.fit("joint", br.load_set(data="cases.csv"), disease=late_flu)
    """

    name: str
    generation: Sequence[float] = ()
    delays: Mapping[str, Sequence[float]] = field(default_factory=dict)
    shares: Mapping[str, Sequence[float]] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)
    like: str | None = None

    def __post_init__(self) -> None:
        """Check the values, and take those not given from the preset `like`."""
        if not (isinstance(self.name, str) and self.name.strip()):
            raise InputError('A disease needs a `name`, such as "pertussis".')
        preset = _preset(str(self.like)) if self.like else None
        generation = preset.generation if preset and self.generation == () else self.generation
        generation = _duration("generation", generation, _GENERATION_DAYS)

        delays = _by_series("delays", self.delays)
        shares = _by_series("shares", self.shares)
        sources = _by_series("sources", self.sources)
        if preset:
            delays = {**preset.delays, **delays}
            shares = {**preset.shares, **shares}
        delays = {
            series: _duration(f"delays.{series}", delay, _DELAY_DAYS)
            for series, delay in delays.items()
        }
        shares = {series: _share(series, share) for series, share in shares.items()}

        # Each series with a share needs a delay. A disease with no delays is asked for one of
        # cases.
        without_delay = shares.keys() - delays.keys() if delays else {"cases"}
        if without_delay:
            series = min(without_delay)
            raise InputError(
                f"There is no delay for {series}. Under `delays`, give its mean and standard "
                f"deviation in days from infection: {series} = [10, 5]."
            )
        object.__setattr__(self, "generation", generation)
        object.__setattr__(self, "delays", delays)
        object.__setattr__(self, "shares", shares)
        object.__setattr__(self, "sources", {name: str(text) for name, text in sources.items()})

    def __hash__(self) -> int:
        """Hash the fields' values, some of which are dicts."""
        return hash(json.dumps(dataclasses.asdict(self), sort_keys=True))


def pace(disease: Disease) -> float:
    """Return how much faster than COVID-19 this disease grows at the same R.

    Priors of daily growth are stated for COVID-19, and are multiplied by this.
    """
    return _preset(COVID).generation[0] / disease.generation[0]


def delay_of(disease: Disease, series: str) -> Sequence[float]:
    """Return the mean and standard deviation of the days from infection to a report."""
    if series not in disease.delays:
        raise InputError(
            f"{disease.name} has no delay from infection to {series}, only to "
            f"{', '.join(disease.delays)}. Give {option('disease')} a file with `{series} = [mean, "
            "sd]` under [delays]; see docs/diseases.md."
        )
    return disease.delays[series]


def lead_days(mean: float, sd: float) -> int:
    """Return the number of days before a report within which nearly all its infections fall."""
    return round(mean + _LEAD_SDS * sd)


def find_disease(disease: "Disease | str | PathLike[str]" = COVID) -> Disease:
    """Return the preset of this name, or read a TOML file that has the fields of `Disease`."""
    if isinstance(disease, Disease):
        return disease
    if not isinstance(disease, str | PathLike):
        raise InputError(f"`disease` is {disease!r}. Give a name, a TOML file or a Disease.")
    path = Path(disease).expanduser()
    if isinstance(disease, str) and not path.suffix:
        return _preset(disease)
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
        return _from_table({"name": path.stem} | table)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}. Correct it.") from None


def preset_name(name: str) -> str:
    """Return the standard spelling of a disease's name, such as "influenza" for "Flu"."""
    name = name.strip().lower()
    return _ALIASES.get(name, name)


@cache
def _preset(name: str) -> Disease:
    key = preset_name(name)
    if key not in PRESETS:
        raise InputError(
            f"There is no disease {name!r}. Choose from {', '.join(PRESETS)}, or describe your own "
            "in a .toml file; see docs/diseases.md."
        )
    text = files(__package__).joinpath("presets", f"{key}.toml").read_text("utf-8")
    return _from_table(tomllib.loads(text))


def _from_table(table: dict[str, Any]) -> Disease:
    known = [argument.name for argument in dataclasses.fields(Disease)]
    if unknown := sorted(table.keys() - set(known)):
        raise InputError(f"There is no key {unknown[0]!r}. Choose from {', '.join(known)}.")
    return Disease(**table)


def _by_series(argument: str, table: Any) -> dict[str, Any]:
    """Return a table with its keys spelled as series are."""
    if not isinstance(table, Mapping):
        raise InputError(f"`{argument}` is {table!r}. Give a table with one entry for each series.")
    return {identifier(str(series)): value for series, value in table.items()}


def _pair(value: Any) -> tuple[float, float]:
    """Return two numbers as floats. Anything else gives NaNs, which fail every range check."""
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if is_pair and all(isinstance(x, Real) and not isinstance(x, bool) for x in value):
        return float(value[0]), float(value[1])
    return math.nan, math.nan


def _duration(name: str, value: Any, limits: tuple[float, float]) -> tuple[float, float]:
    mean, sd = _pair(value)
    shortest, longest = limits
    if not (shortest <= mean <= longest and 0 < sd <= 1.5 * mean):
        given = "missing" if value == () else repr(value)
        raise InputError(
            f"`{name}` is {given}. Give [mean, sd] in days: a mean from {shortest:g} to "
            f"{longest:g}, and an sd above 0 and at most 1.5 times the mean."
        )
    return mean, sd


def _share(series: str, value: Any) -> tuple[float, float]:
    median, log_sd = _pair(value)
    _, longest_delay = _DELAY_DAYS
    highest = longest_delay if series == "hospitalized" else 1  # its "share" is in days
    if not (0 < median <= highest and 0 <= log_sd <= 3):
        raise InputError(
            f"`shares.{series}` is {value!r}. Give [median, sd of the log]: a median above 0 and "
            f"up to {highest:g}, not in per cent, and an sd from 0 (known) to 3."
        )
    return median, log_sd
