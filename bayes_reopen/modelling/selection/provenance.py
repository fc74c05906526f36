"""Carries what was learnt while reading the files over to the window, which a fit saves."""

import dataclasses
from collections.abc import Sequence

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.modelling.window import Request, Window


def with_provenance(
    window: Window, data: Counts | RegionSet, request: Request, later_warnings: Sequence[str]
) -> Window:
    """Return the window with the data's warnings, and the completeness of its last periods."""
    regions = data.regions if isinstance(data, RegionSet) else (data,)
    warnings = [text for counts in regions for text in counts.warnings]
    completeness = {
        series: record.until(window.end)
        for series, record in regions[0].completeness.items()
        if series in window.table and record.dates[0] <= window.end
    }
    return dataclasses.replace(
        window,
        warnings=tuple(dict.fromkeys([*warnings, *later_warnings])),
        completeness=completeness,
    )
