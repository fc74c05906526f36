"""Carries what was learnt while reading the files over to the window, which a fit saves."""

import dataclasses
from collections.abc import Sequence

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.notices import OF_THE_FILE, Adjustment
from bayes_reopen.data.policies import PolicyFile, RegionSet
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.observation.diseases import find_disease

_MPOX_CAUTION = (
    "The mpox preset describes clade IIb, as in the outbreak of 2022. For another clade, give a "
    "disease file with its own generation interval and fatality."
)


def with_provenance(
    window: Window, data: Counts | RegionSet, request: Request, later_warnings: Sequence[str]
) -> Window:
    """Return the window with the warnings, and with what else the readers found.

    That is the account of how the policy file was read, and each series' completeness: the share
    of its latest reports that is in yet.
    """
    regions = data.regions if isinstance(data, RegionSet) else (data,)
    warnings = [text for counts in regions for text in counts.warnings]
    if window.disease.name == "mpox" and window.disease == find_disease("mpox"):
        warnings.append(_MPOX_CAUTION)
    policy_file = request.policy_file or PolicyFile(spells=())
    completeness = {
        series: record.until(window.end)
        for series, record in regions[0].completeness.items()
        if series in window.table and record.dates[0] <= window.end
    }
    return dataclasses.replace(
        window,
        adjustments=(*_lost_file_notes(window, regions), *window.adjustments),
        warnings=tuple(dict.fromkeys([*warnings, *policy_file.warnings, *later_warnings])),
        policy_account=policy_file.account,
        completeness=completeness,
    )


def _lost_file_notes(window: Window, regions: Sequence[Counts]) -> list[Adjustment]:
    """Return each note on the file itself, once. A window of several regions has dropped those."""
    if not window.is_panel:
        return []
    notes = {
        note.what: note for counts in regions for note in counts.notes if note.series == OF_THE_FILE
    }
    return list(notes.values())
