"""The columns of a user's file that a panel adjusts for: covariates, and the regions' clusters.

A panel is a window of several regions. A cluster is a set of regions that were assigned the policy
together, such as a state's counties.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import Account
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.observation.diseases import SERIES, TESTS, missing_name

MOST_CLUSTERS = 60  # their trends are solved for together, at a cost that is cubic in their number
_LONGEST_GAP_DAYS = 35
_OUTCOMES = (*SERIES, TESTS, *map(missing_name, SERIES))


def with_adjustments(window: Window, data: Counts | RegionSet, request: Request) -> Window:
    """Return the window with the covariates and the clusters that the request names."""
    if not (request.covariate or request.cluster):
        return window
    if not window.is_panel:
        raise InputError(
            f"{option('covariate')} and {option('cluster')} are for comparing several regions. "
            "Leave them out, or fit the joint model."
        )
    given = data.regions if isinstance(data, RegionSet) else [data]
    regions = [counts for counts in given if counts.region in window.regions]
    covariates = {}
    roles = {}
    for header in request.covariate or ():
        covariates[identifier(header)] = _covariate(window, regions, header)
        roles[identifier(header)] = "covariate"
    places = window.places
    if request.cluster is not None:
        assert places is not None
        places = places.assign(cluster=pd.Series(_clusters(regions, request.cluster)))
        roles[identifier(request.cluster)] = "cluster"
    account = window.account and _with_roles(window.account, roles)
    return dataclasses.replace(window, covariates=covariates, places=places, account=account)


def _covariate(window: Window, regions: Sequence[Counts], header: str) -> pd.DataFrame:
    """Return a column by day and region. A value holds for the days since the one before it."""
    name = identifier(header)
    columns = dict.fromkeys(str(column) for counts in regions for column in counts.reported)
    usable = [key for key in columns if key not in (*_OUTCOMES, *window.reporting.series)]
    if name not in usable:
        # If the reader dropped that column, its note says why, and replaces the general remedy.
        causes = (note.what for counts in regions for note in counts.notes if note.series == name)
        remedy = f"Choose from: {listed(usable)}." if usable else "Add the covariate to the counts."
        if name in columns:
            obstacle = "which is a reported series and cannot also be a covariate"
        else:
            obstacle = "but the data have no such column of numbers"
        finding = f"{option('covariate')} names {header!r}, {obstacle}."
        raise InputError(f"{finding} {next(causes, remedy)}")

    by_region = {}
    for counts in regions:
        values = counts.reported.get(name, pd.Series(index=pd.DatetimeIndex([]), dtype=float))
        values = values.dropna()
        _require_coverage(values, window.by_group[window.main][counts.region], header)
        by_region[counts.region] = values.reindex(window.table.index, method="bfill").fillna(
            values.iloc[-1]
        )
    table = pd.DataFrame(by_region)[list(window.regions)]
    if table.stack().nunique() == 1:
        raise InputError(f"The covariate {header!r} never varies in the window. Leave it out.")
    return table


def _require_coverage(values: pd.Series, reports: pd.Series, header: str) -> None:
    """Refuse a covariate that is missing for weeks on end while a region has reports."""
    dates = reports.dropna().index
    nearby = values.reindex(dates, method="nearest", tolerance=pd.Timedelta(days=_LONGEST_GAP_DAYS))
    if nearby.isna().any():
        raise InputError(
            f"{reports.name} has no value of {header!r} within {_LONGEST_GAP_DAYS} days of "
            f"{nearby.isna().idxmax():%Y-%m-%d}. Fill it in, leave that region out, or narrow the "
            f"window with {option('start')} and {option('end')}."
        )


def _clusters(regions: Sequence[Counts], header: str) -> dict[str, str]:
    """Return each region's cluster."""
    clusters = {}
    for counts in regions:
        labels = {identifier(key): label for key, label in counts.labels.items()}
        if identifier(header) not in labels:
            others = f" These have one: {listed(list(counts.labels))}." if counts.labels else ""
            raise InputError(
                f"{option('cluster')} needs a column of your file with one value for each region, "
                f"and {header!r} is missing, empty or varies in {counts.region}.{others}"
            )
        clusters[counts.region] = labels[identifier(header)]
    n_clusters = len(set(clusters.values()))
    if n_clusters == 1:
        raise InputError(
            f"All regions are in one {header!r}, so there are no clusters to compare. Leave out "
            f"{option('cluster')}, or add regions from other clusters."
        )
    # If every region is its own cluster, there are no clusters' trends, and so no limit.
    if MOST_CLUSTERS < n_clusters < len(clusters):
        raise InputError(
            f"{header!r} has {n_clusters} clusters, and the limit is {MOST_CLUSTERS}. Fit each "
            f"cluster as one region, with {option('columns', {'region': header})}."
        )
    return clusters


def _with_roles(account: Account, roles: Mapping[str, str]) -> Account:
    columns = {key: roles.get(identifier(key), role) for key, role in account.columns.items()}
    return account._replace(columns=columns)
