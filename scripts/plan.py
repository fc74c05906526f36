"""Sets New York's best schedule under a hospital cap beside the best single step."""

import time
from typing import NamedTuple

import pandas as pd

import bayes_reopen as br
from scripts.publish import publish, save_figure, table

CAP = 9000  # people in hospital
RISK = 0.1
START = "2020-06-01"
UNTIL = "2021-02-28"
_SEARCH_PATHS = 400
_FINAL_PATHS = 4000
_HIGHEST_LEVEL = 0.99  # the most that `relax` takes
_LEVEL_TOLERANCE = 0.005


class Step(NamedTuple):
    """One relaxation to a level between 0 and 1, which lasts until the end."""

    date: pd.Timestamp
    level: float

    @property
    def days(self) -> int:
        """The number of days for which the step is in force."""
        return (pd.Timestamp(UNTIL) - self.date).days + 1

    @property
    def open_days(self) -> float:
        """Its days, weighted by its level."""
        return self.level * self.days


def risk_of(fit: br.Fit, schedule: list, n_paths: int) -> float:
    """Return the chance of exceeding the cap by `counterfactual`, and not by the plan's search."""
    paths = br.counterfactual(fit, relax=schedule, until=UNTIL, paths=n_paths, seed=99).paths
    in_hospital = paths["hospitalized"].sel(arm="counterfactual", date=slice(START, None))
    return float((in_hospital.max("date") > CAP).mean())


def best_step(fit: br.Fit) -> Step:
    """Return the safe step with the most open days, by bisection on every fourteenth date."""

    def is_safe(date: pd.Timestamp, level: float) -> bool:
        return risk_of(fit, [(date, level)], _SEARCH_PATHS) <= RISK

    best = Step(pd.Timestamp(START), 0.0)
    for date in pd.date_range(START, UNTIL, freq="14D"):
        low = best.open_days / Step(date, 1.0).days  # the level that would equal the best so far
        high = _HIGHEST_LEVEL
        if low >= high or not is_safe(date, low):
            continue
        while high - low > _LEVEL_TOLERANCE:
            middle = (low + high) / 2
            if is_safe(date, middle):
                low = middle
            else:
                high = middle
        best = Step(date, low)
    return best


def main() -> None:
    """Publish the plan, its figures, and its comparison with the best single step."""
    fit = br.fit("new-york", "New York")
    began = time.perf_counter()
    plan = br.plan(fit, {"hospitalized": CAP}, risk=RISK, start=START, until=UNTIL)
    seconds = time.perf_counter() - began
    save_figure(br.plot(plan), "new-york-plan")
    save_figure(br.plot(plan, "trade-off"), "new-york-trade-off")

    step = best_step(fit)
    rows = [
        {
            "Schedule": "The plan",
            "Open days": f"{plan.days_open:.0f}",
            "Risk": f"{risk_of(fit, list(plan.schedule.items()), _FINAL_PATHS):.3f}",
        },
        {
            "Schedule": f"The best single step: {step.level:.2f} from {step.date:%d %B}",
            "Open days": f"{step.open_days:.0f}",
            "Risk": f"{risk_of(fit, [(step.date, step.level)], _FINAL_PATHS):.3f}",
        },
    ]
    timing = f"The plan took {seconds:.0f} seconds."
    publish("results/new-york.md", "plan", f"> {plan.answer}", table(rows), timing)


if __name__ == "__main__":
    main()
