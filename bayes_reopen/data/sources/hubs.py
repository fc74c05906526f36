"""This week's hospital admissions in the US, from the CDC's forecast hubs.

A hub collects many teams' forecasts of one disease. Its target data are the counts that they are
scored against.
"""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.download import current_file
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.userfile import CountsFile
from bayes_reopen.data.names import choose
from bayes_reopen.data.notices import collected_warnings, warn
from bayes_reopen.data.states import state_aliases
from bayes_reopen.observation.diseases import COVID

_ADDRESS = "https://raw.githubusercontent.com/{repository}/main/target-data/{file}"


class Hub(NamedTuple):
    """A hub's name, the address of its target data, and what that file is called here."""

    name: str
    url: str
    file_name: str


def _hub(name: str, repository: str, file: str, prefix: str = "") -> Hub:
    return Hub(name, _ADDRESS.format(repository=repository, file=file), prefix + file)


HUBS = {
    "influenza": _hub("FluSight", "cdcepi/FluSight-forecast-hub", "target-hospital-admissions.csv"),
    "rsv": _hub("RSV Forecast Hub", "CDCgov/rsv-forecast-hub", "time-series.parquet", "rsv-"),
    COVID: _hub(
        "COVID-19 Forecast Hub", "CDCgov/covid19-forecast-hub", "time-series.parquet", "covid19-"
    ),
}


class HubFile:
    """The current target data of one disease's hub."""

    def __init__(self, disease: str) -> None:
        """Download the file if it has changed, and read it."""
        self._disease = disease
        self._hub = Hub(*HUBS[disease])
        with collected_warnings() as self._warnings:
            path, self._provenance = current_file(self._hub.url, self._hub.file_name)
            if disease == COVID:
                warn(
                    "The COVID-19 preset has the share of infections that were admitted in 2020, "
                    "about ten times that of December 2022. Numbers of infections from the hub's "
                    "admissions are therefore too low. A disease file can set `shares.admissions`."
                )
        self._file = CountsFile(path, ReadOptions())
        self.has_dated_versions = self._file.has_dated_versions

    def states(self, names: Sequence[str], as_of: dt.date) -> list[Counts]:
        """Return the admissions of the states in `names`, or else of all states and territories."""
        by_name = {counts.region: counts for counts in self._file.regions([], as_of)}
        last = max(counts.reported.index[-1] for counts in by_name.values())
        source = f"US CDC, {self._hub.name}: admissions to {last:%Y-%m-%d}, {self._provenance}"
        aliases = [{name: state_aliases(name) for name in by_name}]
        chosen = [choose(text, aliases, f"at the {self._hub.name}") for text in names]
        return [
            dataclasses.replace(
                by_name[name],
                reported=by_name[name].reported.filter(like="admissions"),
                source=source,
                disease=self._disease,
                cases_are=None,
                warnings=(*self._warnings, *by_name[name].warnings),
            )
            for name in chosen or by_name
        ]
