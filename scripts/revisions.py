"""Print the figures of docs/data.md on learnt completeness, and on the checks of a series' end.

Completeness is the share of its final count that a recent week has so far. The package learns it
from how earlier weeks were revised, and leaves out last reports that look far too low.

Run it as `python -m scripts.revisions`, with BAYES_REOPEN_DATA naming a folder whose `derived/`
has FluSight's admissions as they stood at each weekly release. It fits nothing.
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

_LEAST_FINAL_COUNT = 30  # the log of a smaller week's share is mostly noise
_UNSETTLED_RELEASES = 4  # the latest ones, whose final values are not yet known
_SDS_TO_90_PCT = 1.645  # half the width of a normal's 90% interval
# FluSight's series are cut off every third week, once they have some history.
_WEEKS_OF_HISTORY = 15
_WEEKS_BETWEEN_ENDS = 3
# JHU's are cut off every ninth day, which comes round to every weekday.
_DAILY_ENDS = pd.date_range("2020-05-01", "2020-10-27", freq="9D")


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
            if counts.incomplete_from:  # a fit leaves such a week out, and does not correct it
                continue
            if learnt and early > 0 and settled >= _LEAST_FINAL_COUNT:
                rows.append((np.log(early / settled), learnt.log_mean[-1], learnt.log_sd[-1]))
    log_share, mean, sd = np.transpose(rows)
    coverage = np.mean(np.abs(log_share - mean) < _SDS_TO_90_PCT * sd)
    print(
        f"{season}: the mean log share is {log_share.mean():.3f}, and "
        f"{np.mean(log_share - mean):.3f} after correction. The 90% intervals cover "
        f"{coverage:.0%} of {len(rows)} weeks."
    )


def print_false_alarms(
    name: str, regions: Sequence[br.Counts], ends: pd.DatetimeIndex, region_stride: int
) -> None:
    """Cut final data off at each of `ends`, and count those that are flagged as incomplete.

    The regions are checked together, and then one in each `region_stride` of them alone.
    """
    together = []
    alone = []
    for end in ends:
        known = [counts.until(end.date()) for counts in regions]
        together += without_doubtful_ends(known)
        alone += [without_doubtful_ends([counts])[0] for counts in known[::region_stride]]
    for way, checked in (("together", together), ("alone", alone)):
        n_flagged = sum(bool(counts.incomplete_from) for counts in checked)
        print(f"{name}, {way}: {n_flagged} of {len(checked):,} are flagged.")


def main() -> None:
    """Print all the figures."""
    warnings.filterwarnings("ignore", "From .* the reports of")
    for season in (2023, 2024):
        print_completeness(season)
    weekly = br.load_set("us-states", disease="influenza", keep_last_reports=True).regions
    weekly_ends = weekly[0].reported.index[_WEEKS_OF_HISTORY::_WEEKS_BETWEEN_ENDS]
    print_false_alarms("FluSight", weekly, weekly_ends, region_stride=6)
    daily = [
        dataclasses.replace(counts, reported=counts.reported[["cases"]])
        for counts in br.load_set("us-states").regions
    ]
    print_false_alarms("JHU", daily, _DAILY_ENDS, region_stride=3)


if __name__ == "__main__":
    main()
