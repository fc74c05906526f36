"""The arguments and options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from bayes_reopen.errors import InputError

OUT = Path("out")
# The headings under which --help lists options.
READING = "Reading a file"
_WINDOW = "Region and dates"
_SAMPLING = "Fitting"
_REPORTING = "The disease and its reports"
_POLICIES = "Policies"


def listed_option(text: str, heading: str, metavar: str, *names: str) -> Any:
    """Return an option that --help lists under a heading. Its text should state any default."""
    return Option(*names, help=text, rich_help_panel=heading, metavar=metavar, show_default=False)


ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help=(
            "qsir, joint, sirsdl, new-york, sir, sir-sd, qsir-feedback or qsir-leaky-relu; or your "
            "own, as path/to/file.py:name."
        ),
    ),
]
RegionName = Annotated[
    str | None,
    Argument(
        metavar="[REGION]",
        help="A region's name or code, such as Arizona, az, AZ-Maricopa, 04013 or Italy.",
    ),
]
RegionNames = Annotated[
    list[str] | None,
    Argument(
        metavar="[REGION]...",
        help=(
            "A region's name or code, such as Arizona, az, AZ-Maricopa, 04013 or Italy. The joint "
            'model takes several, or a set: us-states, brauner, sharma or "Texas counties".'
        ),
    ),
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The folder of a saved fit.")]
OwnModel = Annotated[
    str | None,
    Option("--model", metavar="FILE.py:NAME", help="Your own model, if the fit is of one."),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The folder for the results. By default, one under out/."),
]
Figures = Annotated[
    Literal["pdf", "svg"] | None,
    Option(metavar="pdf|svg", help="Also write each figure as a file, into the folder figures/."),
]
Seed = Annotated[int, Option(help="The random seed. The same seed gives the same result.")]
_INTERVAL = "The probability of the intervals in answers, tables and figures, such as 0.95."
Interval = Annotated[float, Option(metavar="LEVEL", help=_INTERVAL)]
OtherInterval = Annotated[
    float | None, Option(metavar="LEVEL", help=f"{_INTERVAL} By default, as in the fit.")
]
Data = Annotated[
    Path | None,
    listed_option(
        "Your own counts: a CSV file, a spreadsheet, a Parquet file, or a folder of JHU files.",
        READING,
        "FILE",
    ),
]
Priors = Annotated[
    list[str] | None,
    listed_option(
        'Set a prior, such as "contact_rate=LogNormal(log(0.3), 0.2)", or give a number to fix '
        "the parameter. Repeatable.",
        _SAMPLING,
        "NAME=PRIOR",
        "--prior",
    ),
]
Solver = Annotated[
    str,
    listed_option(
        "The ODE solver. The default, auto, chooses one by checking its error.",
        _SAMPLING,
        "auto|rk4|tsit5|kvaerno",
    ),
]
Draws = Annotated[
    int | None,
    listed_option(
        "Stop each chain after this many draws, converged or not. For the bootstrap, this is the "
        "number of refits.",
        _SAMPLING,
        "N",
    ),
]


@dataclass(frozen=True)
class Place:
    """The options that say what to fit: the disease, the series, the dates and the policies."""

    disease: Annotated[
        str | None,
        listed_option(
            "covid-19 (the default), influenza, rsv, measles, ebola or mpox; or your own, as "
            "FILE.toml.",
            _REPORTING,
            "NAME",
        ),
    ] = None
    series: Annotated[
        list[str] | None,
        listed_option("Fit only this series, such as deaths. Repeatable.", _REPORTING, "NAME"),
    ] = None
    population: Annotated[
        float | None, listed_option("The number of people in the region.", _WINDOW, "N")
    ] = None
    reopen: Annotated[
        str | None, listed_option("The reopening date, as YYYY-MM-DD.", _WINDOW, "DATE")
    ] = None
    start: Annotated[str | None, listed_option("The first day to fit.", _WINDOW, "DATE")] = None
    end: Annotated[str | None, listed_option("The last day to fit.", _WINDOW, "DATE")] = None
    lockdown: Annotated[
        str | None, listed_option("The lockdown date, for models that have one.", _WINDOW, "DATE")
    ] = None
    density: Annotated[
        float | None,
        listed_option("Thousands of people per square mile, for models that use it.", _WINDOW, "X"),
    ] = None
    reporting_delay: Annotated[
        float | None,
        listed_option(
            "The mean delay from infection to report, for the main series.", _REPORTING, "DAYS"
        ),
    ] = None
    use_tests: Annotated[
        bool | None,
        listed_option(
            "Let the share of infections reported vary with the number of tests.",
            _REPORTING,
            "",
            "--use-tests/--no-tests",
        ),
    ] = None
    weekday: Annotated[
        bool | None,
        listed_option(
            "Fit a day-of-week effect. By default, one is fitted where it improves prediction.",
            _REPORTING,
            "",
            "--weekday/--no-weekday",
        ),
    ] = None
    policies: Annotated[
        Path | None,
        listed_option(
            "A file with the columns region, policy and start, and optionally end and value.",
            _POLICIES,
            "FILE",
        ),
    ] = None
    policy: Annotated[
        list[str] | None, listed_option("Fit only this policy. Repeatable.", _POLICIES, "NAME")
    ] = None
    covariate: Annotated[
        list[str] | None,
        listed_option(
            "For the joint model, adjust for this column of the counts, such as the temperature. "
            "Repeatable.",
            _POLICIES,
            "COLUMN",
        ),
    ] = None
    cluster: Annotated[
        str | None,
        listed_option(
            "For the joint model, the column that names the unit that was assigned the policy, "
            "such as the state of each county.",
            _POLICIES,
            "COLUMN",
        ),
    ] = None


@dataclass(frozen=True)
class Sampling:
    """The options that say how to fit. They become a fit's `Settings`."""

    method: Annotated[
        str,
        listed_option(
            "nuts (the default) samples the posterior, and svi approximates it. point and "
            "bootstrap are the paper's own methods. laplace is the joint model's approximation.",
            _SAMPLING,
            "METHOD",
        ),
    ] = "nuts"
    seed: Seed = 0
    chains: Annotated[int, listed_option("The number of chains; 4 by default.", _SAMPLING, "N")] = 4
    draws: Draws = None
    budget: Annotated[
        float,
        listed_option("Let NUTS run this many times longer before it gives up.", _SAMPLING, "X"),
    ] = 1.0
    solver: Solver = "auto"
    date_error: Annotated[
        int,
        listed_option(
            "How far the verdict moves the policy's date to test the answer; 3 by default.",
            _SAMPLING,
            "DAYS",
        ),
    ] = 3
    interval: Interval = 0.9


def pairs(values: list[str] | None, flag: str) -> dict[str, str]:
    """Return the values of a repeated NAME=VALUE option, by name."""
    by_name = {}
    for text in values or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or name in by_name:
            raise InputError(f"{flag} got {text!r}. Write it as NAME=VALUE, with each name once.")
        by_name[name] = value
    return by_name


def numbers(values: list[str] | None, flag: str, example: str) -> dict[str, float]:
    """Return the values of a repeated NAME=NUMBER option, by name."""
    try:
        return {name: float(value) for name, value in pairs(values, flag).items()}
    except ValueError:
        raise InputError(f"{flag} takes {example}, with each name once.") from None
