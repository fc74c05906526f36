"""Print the figures of docs/data.md on learnt completeness, and on the checks of a series' end.

Run it as `python -m scripts.revisions`, with BAYES_REOPEN_DATA naming a folder whose `derived/`
has FluSight's admissions as they stood at each round. It fits nothing.
"""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.data.endings import without_doubtful_ends

_LEAST_FINAL_COUNT = 30
_UNSETTLED_RELEASES = 4


def print_completeness(season: int) -> None:
    """Compare each newest week with its final value, before and after the learnt correction."""
    file = Path(os.environ["BAYES_REOPEN_DATA"], "derived", f"flusight_{season}_asof.csv.gz")
    latest = br.load_set(data=file)
    final = {counts.region: counts.reported["admissions"].diff() for counts in latest.regions}
    releases = sorted(set(pd.read_csv(file, parse_dates=["as_of"])["as_of"].dt.date))
    rows = []
    for release in releases[:-_UNSETTLED_RELEASES]:
        for counts in latest.as_it_stood(release).regions:
            learnt = counts.completeness.get("admissions")
            early = counts.reported["admissions"].diff().iloc[-1]
            settled = final[counts.region][counts.reported.index[-1]]
            if (
                learnt
                and early > 0
                and settled >= _LEAST_FINAL_COUNT
                and not counts.incomplete_from
            ):
                rows.append((np.log(early / settled), learnt.log_mean[-1], learnt.log_sd[-1]))
    log_share, mean, sd = np.transpose(rows)
    coverage = np.mean(np.abs(log_share - mean) < 1.645 * sd)
    print(
        f"{season}: the mean log share is {log_share.mean():.3f}, and "
        f"{np.mean(log_share - mean):.3f} after correction. The 90% intervals cover "
        f"{coverage:.0%} of {len(rows)} weeks."
    )


def print_false_alarms(
    name: str, regions: Sequence[br.Counts], ends: pd.DatetimeIndex, every: int
) -> None:
    """Count the ends of final data that are flagged: together, and for some regions alone."""
    together = []
    alone = []
    for end in ends:
        known = [counts.until(end.date()) for counts in regions]
        together += without_doubtful_ends(known)
        alone += [without_doubtful_ends([counts])[0] for counts in known[::every]]
    for way, checked in (("together", together), ("alone", alone)):
        n_flagged = sum(bool(counts.incomplete_from) for counts in checked)
        print(f"{name}, {way}: {n_flagged} of {len(checked):,} are flagged.")


def main() -> None:
    """Print all the figures."""
    warnings.filterwarnings("ignore", "From .* the reports of")
    for season in (2023, 2024):
        print_completeness(season)
    weekly = br.load_set("us-states", disease="influenza", keep_last_reports=True).regions
    print_false_alarms("FluSight", weekly, weekly[0].reported.index[15::3], every=6)
    daily = [
        dataclasses.replace(counts, reported=counts.reported[["cases"]])
        for counts in br.load_set("us-states").regions
    ]
    print_false_alarms("JHU", daily, pd.date_range("2020-05-01", "2020-10-27", freq="9D"), every=3)


if __name__ == "__main__":
    main()
