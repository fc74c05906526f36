"""The options that say how to read counts, and the reading of them."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from bayes_reopen.cli.options import READING, Data, Place, listed_option, pairs
from bayes_reopen.cli.printing import progress_bar

if TYPE_CHECKING:
    from bayes_reopen.data.counts import Counts
    from bayes_reopen.data.policies import RegionSet


def _option(text: str, metavar: str, *names: str) -> Any:
    return listed_option(text, READING, metavar, *names)


@dataclass(frozen=True)
class ReadOptions:
    """The options that become the arguments of `load` and `load_set`."""

    data: Data = None
    source: Annotated[
        str | None, _option("Which public files to use.", "paper|jhu|tracking|hub")
    ] = None
    column: Annotated[
        list[str] | None,
        _option(
            "Say which column has a role, such as cases=Infections, or level=Status in the file "
            "of policies. Repeatable.",
            "ROLE=NAME",
        ),
    ] = None
    date_order: Annotated[
        str | None, _option("How to read dates such as 01/02/2020.", "dmy|mdy|ymd")
    ] = None
    counts: Annotated[
        str | None, _option("Whether the counts are running totals.", "cumulative|daily")
    ] = None
    decimal: Annotated[str | None, _option("The decimal mark.", ".|,")] = None
    encoding: Annotated[str | None, _option("The text encoding, such as cp1250.", "NAME")] = None
    year: Annotated[
        int | None, _option("The year of the first date, if the dates have none.", "YYYY")
    ] = None
    week_system: Annotated[str | None, _option("How weeks are numbered.", "iso|mmwr")] = None
    where: Annotated[
        list[str] | None, _option("Keep only the rows that match. Repeatable.", "COLUMN=VALUE")
    ] = None
    sum_over: Annotated[
        list[str] | None, _option("Add up rows that differ in this column. Repeatable.", "COLUMN")
    ] = None
    week_dates: Annotated[
        str | None, _option("Whether a date starts or ends its week.", "start|end")
    ] = None
    no_repairs: Annotated[
        bool, _option("Do not correct reporting faults in running totals.", "", "--no-repairs")
    ] = False
    as_of: Annotated[
        str | None, _option("Read versioned data as they stood on this date.", "DATE")
    ] = None
    keep_last_reports: Annotated[
        bool,
        _option("Keep the latest reports even if they look incomplete.", "", "--keep-last-reports"),
    ] = False

    def columns_of(self, *, policies: bool) -> dict[str, str]:
        """Return what `--column` says of the file of policies, or else of the file of counts."""
        from bayes_reopen.data.files.policy_table import POLICY_ROLES

        columns = pairs(self.column, "--column")
        return {role: name for role, name in columns.items() if (role in POLICY_ROLES) == policies}

    def window_options(self, place: Place) -> dict[str, Any]:
        """Return the arguments of `fit` that describe the window."""
        return vars(place) | {"policy_columns": self.columns_of(policies=True)}

    def load(self, region: str | None, disease: str | None = None) -> "Counts":
        """Return one region's counts."""
        from bayes_reopen.data.load import load

        return load(region, disease=disease, **self._arguments())

    def counts_or_name(
        self, words: list[str], many_regions: bool, disease: str | None
    ) -> "Counts | RegionSet | str | None":
        """Return the data to fit.

        One region with no options is left as a name, since the model knows which source suits it.
        """
        from bayes_reopen.data.load import load_set

        if many_regions:
            with progress_bar() as progress:
                return load_set(words, disease=disease, progress=progress, **self._arguments())
        region = " ".join(words) or None
        has_no_options = self._arguments() == ReadOptions()._arguments()
        if has_no_options:
            return region
        return self.load(region, disease)

    def versions(self, words: list[str], disease: str | None) -> Any:
        """Return a function that gives many regions' counts as they stood on any date."""
        from bayes_reopen.data.load import load_versions

        return load_versions(words, disease=disease, **self._arguments())

    def _arguments(self) -> dict[str, Any]:
        """Return these options as the keyword arguments of the loaders."""
        wanted_values = defaultdict(list)
        for condition in self.where or ():  # a column may be named more than once
            for column, value in pairs([condition], "--where").items():
                wanted_values[column].append(value)

        arguments = asdict(self)
        del arguments["column"], arguments["no_repairs"]
        arguments["columns"] = self.columns_of(policies=False)
        arguments["repairs"] = not self.no_repairs
        arguments["where"] = dict(wanted_values) or None
        return arguments
