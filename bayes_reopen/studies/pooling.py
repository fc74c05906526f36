"""Pools the regions of a study's blocks, from their saved fits, wherever those were computed.

A group is the fits of one [[fit]] block. A region's shrunken estimate is its own after pooling.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_reopen._api.pooling import pool_regions
from bayes_reopen.errors import InputError
from bayes_reopen.pooling.first_stage import draws_of_region
from bayes_reopen.pooling.pooled import Pooled
from bayes_reopen.results.storage import open_fit
from bayes_reopen.studies.studyfile import Entry

_COLUMNS = ["fit", "estimate", "quantity", "region", "mean", "q05", "q50", "q95", "message"]


class PooledGroup(NamedTuple):
    """The pooled result of a group of fits, or the reason why there is none."""

    group: str
    pooled: Pooled | None
    messages: tuple[str, ...]


def pool_groups(
    entries: Sequence[Entry], finished: Sequence[Entry], out: Path
) -> list[PooledGroup]:
    """Pool the finished fits of each group that asks for it, and warn of any problem."""
    by_group: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.options.get("pool"):
            by_group[entry.group].append(entry)
    folders = {entry.folder for entry in finished}
    groups = []
    for group, members in by_group.items():
        saved = [entry for entry in members if entry.folder in folders]
        groups.append(_pool_group(group, saved, len(members) - len(saved), out))
        for message in groups[-1].messages:
            warnings.warn(f"{group}: {message}", stacklevel=2)
    return groups


def _pool_group(group: str, entries: Sequence[Entry], n_failed: int, out: Path) -> PooledGroup:
    try:
        # Each fit is dropped as soon as it is read, since a study may have thousands.
        regions = [
            draws_of_region(open_fit(out / entry.folder), _estimate_of(entry)) for entry in entries
        ]
        pooled = pool_regions(regions)
    except InputError as error:
        return PooledGroup(group, None, (f"The regions were not pooled. {error}",))
    messages = pooled.warnings
    if n_failed:
        total = len(entries) + n_failed
        messages += (f"The pooled result leaves out {n_failed} of {total} fits, which failed.",)
    return PooledGroup(group, pooled, messages)


def _estimate_of(entry: Entry) -> str | None:
    """Return the estimate that `pool` names, or None if it is simply true."""
    choice = entry.options["pool"]
    return choice if isinstance(choice, str) else None


def table_with_other_quantiles(rows: Sequence[dict], columns: Sequence[str]) -> pd.DataFrame:
    """Return these columns of the rows, and then the ends of any interval that is not of 90%."""
    table = pd.DataFrame(rows)
    quantiles = table.filter(regex=r"^q[\d.]+$").columns
    return table.reindex(columns=list(dict.fromkeys([*columns, *quantiles])))


def pooled_table(groups: Sequence[PooledGroup]) -> pd.DataFrame:
    """Return rows for each group's mean, spread and new region, and for each shrunken estimate."""
    rows = []
    for group, pooled, messages in groups:
        about_group = {"fit": group, "message": " ".join(messages)}
        if pooled is None:
            rows.append(about_group)
            continue
        about_group["estimate"] = pooled.estimate
        for quantity, statistics in pooled.estimates.to_dict("index").items():
            rows.append(about_group | {"quantity": quantity} | statistics)
        for region, statistics in pooled.regions.to_dict("index").items():
            about_region = {"quantity": "shrunken", "region": region}
            rows.append(
                about_group | about_region | statistics | {"message": statistics["problem"]}
            )
    return table_with_other_quantiles(rows, _COLUMNS)
