"""This week's hospital admissions in the US, from the CDC's forecast hubs."""

import dataclasses

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.download import current_file
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.userfile import File
from bayes_reopen.data.regions import choose, state_aliases

_ADDRESS = "https://raw.githubusercontent.com/{}/main/target-data/{}"
_FLUSIGHT, _SERIES = "target-hospital-admissions.csv", "time-series.parquet"
# By disease: the hub, its file's address, and that file's name here.
HUBS = {
    "influenza": (
        "FluSight",
        _ADDRESS.format("cdcepi/FluSight-forecast-hub", _FLUSIGHT),
        _FLUSIGHT,
    ),
    "rsv": (
        "RSV Forecast Hub",
        _ADDRESS.format("CDCgov/rsv-forecast-hub", _SERIES),
        f"rsv-{_SERIES}",
    ),
    "covid-19": (
        "COVID-19 Forecast Hub",
        _ADDRESS.format("CDCgov/covid19-forecast-hub", _SERIES),
        f"covid19-{_SERIES}",
    ),
}


def hub_states(disease: str, names: list[str]) -> list[Counts]:
    """Counts of the states in `names`, or else of all the hub's states and territories."""
    hub, url, name = HUBS[disease]
    path, provenance = current_file(url, name)
    found = {item.region: item for item in File(path, ReadOptions()).regions([])}
    last = max(item.reported.index[-1] for item in found.values())
    source = f"US CDC, {hub}: admissions to {last:%Y-%m-%d}, {provenance}"
    aliases = [{region: state_aliases(region) for region in found}]
    return [
        dataclasses.replace(
            found[region],
            reported=found[region].reported.filter(like="admissions"),
            source=source,
            disease=disease,
            cases_are=None,
        )
        for region in [choose(text, aliases, f"at the {hub}") for text in names] or found
    ]
