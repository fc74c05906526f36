"""The best schedule under a cap."""

from collections.abc import Mapping
from numbers import Real

from bayes_reopen._arguments import checked_types, require_list
from bayes_reopen._dates import DateLike, optional_date
from bayes_reopen.analysis.plans.schedule import Plan, Wish, find_plan
from bayes_reopen.report.plans import in_plain_words
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.result import Fit


@checked_types
def plan(
    fit: Fit,
    cap: Mapping[str, float],
    *,
    risk: float = 0.1,
    start: DateLike | None = None,
    until: DateLike | None = None,
    every: int = 14,
    max_change: float | None = None,
    tightening: bool = True,
    seed: int = 0,
    progress: Progress = silent,
) -> Plan:
    """The schedule that opens the most, while the chance of passing any `cap` stays under `risk`.

    The level may change `every` so many days, by up to `max_change`. See docs/plans.md.
    """
    require_list("plan", "cap", list(cap.values()), Real, "a dict of numbers by series")
    dates = optional_date(start, "--from"), optional_date(until, "--until")
    caps = {name: float(value) for name, value in cap.items()}
    wish = Wish(caps, risk, *dates, every, max_change, tightening, seed)
    return in_plain_words(find_plan(fit, wish, progress))
