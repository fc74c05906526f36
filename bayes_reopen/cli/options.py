"""Arguments and options that several commands share."""

import dataclasses
import functools
import inspect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayes_reopen.cli.printing import progress_bar
from bayes_reopen.errors import InputError

OUT = Path("out")
_READING, _WINDOW, _SAMPLING = "Reading a file", "Region and dates", "Fitting"
_REPORTING, _POLICIES = "The disease and its reports", "Policies"
ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help=(
            "qsir, joint, sirsdl, new-york, sir, sir-sd, qsir-feedback, qsir-leaky-relu, or "
            "path/to/file.py:name."
        ),
    ),
]
RegionName = Annotated[
    str | None,
    Argument(metavar="[REGION]", help="Such as Arizona, az, AZ-Maricopa, 04013 or Italy."),
]
RegionNames = Annotated[
    list[str] | None,
    Argument(
        metavar="[REGION]...",
        help=(
            "Such as Arizona, az, AZ-Maricopa, 04013 or Italy. For joint, several; or us-states, "
            'brauner, sharma or "Texas counties".'
        ),
    ),
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The folder of a saved fit.")]
OwnModel = Annotated[
    str | None,
    Option("--model", metavar="FILE.py:NAME", help="Your own model, if the fit is of one."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where to write. By default, a folder under out/.")
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]


def flattened(command: Callable[..., None], without: tuple[str, ...] = ()) -> Callable[..., None]:
    """Each dataclass parameter of `command` is replaced by its fields, less those `without`."""
    groups: dict[str, tuple[type, list[str]]] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(kind := parameter.annotation, type) and dataclasses.is_dataclass(kind):
            fields = [
                f for f in inspect.signature(kind).parameters.values() if f.name not in without
            ]
            groups[parameter.name] = (kind, [field.name for field in fields])
            parameters += fields
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        made = {
            name: kind(**{field: given.pop(field) for field in fields})
            for name, (kind, fields) in groups.items()
        }
        command(**given, **made)

    keywords = [item.replace(kind=inspect.Parameter.KEYWORD_ONLY) for item in parameters]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat.__annotations__ = {item.name: item.annotation for item in parameters}
    return flat


if TYPE_CHECKING:
    from bayes_reopen.data.counts import Counts
    from bayes_reopen.data.policies import RegionSet


def _option(text: str, panel: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


Data = Annotated[
    Path | None,
    _option(
        "Your own counts: CSV, a spreadsheet, Parquet, or a folder of JHU files.", _READING, "FILE"
    ),
]
Method = Annotated[
    str,
    _option(
        "nuts (the default), svi, the paper's point fit or its bootstrap, or for joint its Laplace "
        "approximation.",
        _SAMPLING,
        "nuts|svi|point|bootstrap|laplace",
    ),
]
Priors = Annotated[
    list[str] | None,
    _option(
        'Such as "contact_rate=LogNormal(log(0.3), 0.2)", or a number to fix it. Repeatable.',
        _SAMPLING,
        "NAME=PRIOR",
        "--prior",
    ),
]
Solver = Annotated[
    str,
    _option(
        "auto, the default, checks the error and chooses.", _SAMPLING, "auto|rk4|tsit5|kvaerno"
    ),
]
Draws = Annotated[
    int | None,
    _option(
        "Stop each chain after this many draws, converged or not; or the bootstrap's refits.",
        _SAMPLING,
        "N",
    ),
]


@dataclass(frozen=True)
class ReadOptions:
    data: Data = None
    source: Annotated[
        str | None, _option("Which public files to use.", _READING, "paper|jhu|tracking|hub")
    ] = None
    column: Annotated[
        list[str] | None,
        _option(
            "Map a column, such as cases=Infections, or level=Status in the policies. Repeatable.",
            _READING,
            "ROLE=NAME",
        ),
    ] = None
    date_order: Annotated[
        str | None, _option("For dates such as 01/02/2020.", _READING, "dmy|mdy|ymd")
    ] = None
    counts: Annotated[
        str | None, _option("Whether counts are running totals.", _READING, "cumulative|daily")
    ] = None
    decimal: Annotated[str | None, _option("The decimal mark.", _READING, ".|,")] = None
    encoding: Annotated[str | None, _option("Such as cp1250.", _READING, "NAME")] = None
    year: Annotated[
        int | None, _option("Of the first date, if dates have none.", _READING, "YYYY")
    ] = None
    week_system: Annotated[str | None, _option("For numbered weeks.", _READING, "iso|mmwr")] = None
    where: Annotated[
        list[str] | None, _option("Keep only these rows. Repeatable.", _READING, "COLUMN=VALUE")
    ] = None
    sum_over: Annotated[
        list[str] | None,
        _option("Add up rows that differ in this column. Repeatable.", _READING, "COLUMN"),
    ] = None
    week_dates: Annotated[
        str | None, _option("Whether a date starts or ends its week.", _READING, "start|end")
    ] = None
    no_repairs: Annotated[
        bool, _option("Take running totals as they are.", _READING, "", "--no-repairs")
    ] = False
    as_of: Annotated[
        str | None, _option("Take data with versions as they stood on this date.", _READING, "DATE")
    ] = None
    keep_last_reports: Annotated[
        bool,
        _option("Keep last reports that look incomplete.", _READING, "", "--keep-last-reports"),
    ] = False

    def columns_of(self, *, policies: bool) -> dict[str, str]:
        """Return what `--column` says of the file of policies, or else of the file of counts."""
        from bayes_reopen.data.files.policy_table import POLICY_ROLES

        columns = pairs(self.column, "--column")
        return {role: name for role, name in columns.items() if (role in POLICY_ROLES) == policies}

    def window_options(self, place: "Place") -> dict[str, Any]:
        """Return the arguments of `fit` that describe the window."""
        return vars(place) | {"policy_columns": self.columns_of(policies=True)}

    def load(self, region: str | None, disease: str | None = None) -> "Counts":
        from bayes_reopen.data.load import load

        return load(region, disease=disease, **self._options())

    def counts_or_name(
        self, words: list[str], many: bool, disease: str | None
    ) -> "Counts | RegionSet | str | None":
        """A bare name is left for the model to look up, since it knows which source suits it."""
        from bayes_reopen.data.load import load_set

        if many:
            with progress_bar() as progress:
                return load_set(words, disease=disease, progress=progress, **self._options())
        region = " ".join(words) or None
        return self.load(region, disease) if self._options() != ReadOptions()._options() else region

    def versions(self, words: list[str], disease: str | None) -> Any:
        """Many regions, as they stood on any date."""
        from bayes_reopen.data.load import load_versions

        return load_versions(words, disease=disease, **self._options())

    def _options(self) -> dict[str, Any]:
        options, where = asdict(self), defaultdict(list)
        for name, value in (
            k for item in self.where or () for k in pairs([item], "--where").items()
        ):
            where[name].append(value)
        options |= {"where": dict(where) or None, "repairs": not options.pop("no_repairs")}
        del options["column"]
        return {"columns": self.columns_of(policies=False)} | options


@dataclass(frozen=True)
class Place:
    disease: Annotated[
        str | None,
        _option(
            "covid-19 (the default), influenza, rsv, measles, ebola, mpox, or FILE.toml.",
            _REPORTING,
            "NAME",
        ),
    ] = None
    series: Annotated[
        list[str] | None,
        _option("Fit only this series, such as deaths. Repeatable.", _REPORTING, "NAME"),
    ] = None
    population: Annotated[float | None, _option("People in the region.", _WINDOW, "N")] = None
    reopen: Annotated[
        str | None, _option("The reopening date, as YYYY-MM-DD.", _WINDOW, "DATE")
    ] = None
    start: Annotated[str | None, _option("The first day to fit.", _WINDOW, "DATE")] = None
    end: Annotated[str | None, _option("The last day to fit.", _WINDOW, "DATE")] = None
    lockdown: Annotated[
        str | None, _option("The lockdown date, for models that have one.", _WINDOW, "DATE")
    ] = None
    density: Annotated[
        float | None,
        _option("Thousands of people a square mile, for models that use it.", _WINDOW, "X"),
    ] = None
    reporting_delay: Annotated[
        float | None,
        _option("Mean days from infection to the main series' reports.", _REPORTING, "DAYS"),
    ] = None
    use_tests: Annotated[
        bool | None,
        _option(
            "Let ascertainment follow the tests column.", _REPORTING, "", "--use-tests/--no-tests"
        ),
    ] = None
    weekday: Annotated[
        bool | None,
        _option(
            "A weekday pattern. By default, where it predicts better.",
            _REPORTING,
            "",
            "--weekday/--no-weekday",
        ),
    ] = None
    policies: Annotated[
        Path | None, _option("Rows of region,policy,start[,end,value].", _POLICIES, "FILE")
    ] = None
    policy: Annotated[
        list[str] | None, _option("Fit only this policy. Repeatable.", _POLICIES, "NAME")
    ] = None


@dataclass(frozen=True)
class Sampling:
    method: Method = "nuts"
    seed: Seed = 0
    chains: Annotated[int, _option("4 by default.", _SAMPLING, "N")] = 4
    draws: Draws = None
    budget: Annotated[
        float, _option("Multiply the work after which NUTS gives up.", _SAMPLING, "X")
    ] = 1.0
    solver: Solver = "auto"
    date_error: Annotated[
        int, _option("How far off the policy's date might be; 3 by default.", _SAMPLING, "DAYS")
    ] = 3


def pairs(items: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"{option} got {item!r}. Write it as NAME=VALUE, each name once.")
        found[name] = value
    return found


def numbers(items: list[str] | None, option: str, example: str) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in pairs(items, option).items()}
    except ValueError:
        raise InputError(f"{option} takes {example}, each once.") from None
