"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayes_reopen.errors import InputError

if TYPE_CHECKING:
    from bayes_reopen.data.counts import Counts

_READING, _WINDOW, _SAMPLING = "Reading a file", "Region and dates", "Fitting"


def _option(text: str, panel: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help=(
            "qsir, sirsdl, new-york, sir, sir-sd, qsir-feedback, qsir-leaky-relu, or "
            "path/to/file.py:name."
        ),
    ),
]
RegionName = Annotated[
    str | None,
    Argument(metavar="[REGION]", help="Such as Arizona, az, AZ-Maricopa, 04013 or Italy."),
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

Data = Annotated[
    Path | None,
    _option(
        "Your own counts: CSV, TSV, xlsx, Parquet, or a folder of JHU files.", _READING, "FILE"
    ),
]
Source = Annotated[
    str | None, _option("Which public files to use.", _READING, "paper|jhu|tracking")
]
Column = Annotated[
    list[str] | None,
    _option("Map a column, such as cases=Infections. Repeatable.", _READING, "ROLE=NAME"),
]
DateOrder = Annotated[str | None, _option("For dates such as 01/02/2020.", _READING, "dmy|mdy|ymd")]
CountKind = Annotated[
    str | None, _option("Whether counts are running totals.", _READING, "cumulative|daily")
]
Decimal = Annotated[str | None, _option("The decimal mark.", _READING, ".|,")]
Encoding = Annotated[str | None, _option("Such as cp1250.", _READING, "NAME")]

Population = Annotated[float | None, _option("People in the region.", _WINDOW, "N")]
Reopen = Annotated[str | None, _option("The reopening date, as YYYY-MM-DD.", _WINDOW, "DATE")]
Start = Annotated[str | None, _option("The first day to fit.", _WINDOW, "DATE")]
End = Annotated[str | None, _option("The last day to fit.", _WINDOW, "DATE")]
Lockdown = Annotated[
    str | None, _option("The lockdown date, for models that have one.", _WINDOW, "DATE")
]
Density = Annotated[
    float | None,
    _option("Thousands of people a square mile, for models that use it.", _WINDOW, "X"),
]

Method = Annotated[
    str, _option("nuts (the default), svi, or the paper's point fit.", _SAMPLING, "nuts|svi|point")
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
Chains = Annotated[int, _option("4 by default.", _SAMPLING, "N")]
Draws = Annotated[
    int | None, _option("Stop each chain after this many draws, converged or not.", _SAMPLING, "N")
]
Budget = Annotated[float, _option("Multiply the work after which NUTS gives up.", _SAMPLING, "X")]


def pairs(items: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"{option} got {item!r}. Write it as NAME=VALUE, each name once.")
        found[name] = value
    return found


def read_counts(region: str | None, given: dict[str, Any]) -> "Counts":
    """`given` is a command's parameters."""
    from bayes_reopen.data.load import load

    reading = {
        name: given[name] for name in ("source", "date_order", "counts", "decimal", "encoding")
    }
    return load(region, given["data"], columns=pairs(given["column"], "--column"), **reading)


def counts_or_name(region: str | None, given: dict[str, Any]) -> "Counts | str | None":
    """A bare name is left for the model to look up, since it knows which source suits it."""
    names = ("data", "source", "column", "date_order", "counts", "decimal", "encoding")
    return read_counts(region, given) if any(given[name] for name in names) else region


def window_options(given: dict[str, Any]) -> Any:
    names = ("population", "reopen", "start", "end", "lockdown", "density")
    return {name: given[name] for name in names if name in given}
