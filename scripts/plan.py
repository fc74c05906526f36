"""results/new-york.md: the best schedule under a hospital cap, against the best single step."""

import time

import pandas as pd

import bayes_reopen as br
from scripts.publish import publish, save_figure, table

CAP, RISK, START, UNTIL = 9000, 0.1, "2020-06-01", "2021-02-28"


def risk_of(fit: br.Fit, levels: list, paths: int) -> float:
    """By `counterfactual`, which shares nothing with the search."""
    found = br.counterfactual(fit, relax=levels, until=UNTIL, paths=paths, seed=99).paths
    wards = found["hospitalized"].sel(arm="counterfactual", date=slice(START, None))
    return float((wards.max("date") > CAP).mean())


def best_step(fit: br.Fit) -> tuple[float, pd.Timestamp, float]:
    """Open days, date and level. A date that cannot beat the best so far is passed over."""
    best = (0.0, pd.Timestamp(START), 0.0)
    for date in pd.date_range(START, UNTIL, freq="14D"):
        days = (pd.Timestamp(UNTIL) - date).days + 1
        low, high = best[0] / days, 0.99
        if low < high and risk_of(fit, [(date, low)], 400) <= RISK:
            while high - low > 0.005:
                level = (low + high) / 2
                low, high = (
                    (level, high) if risk_of(fit, [(date, level)], 400) <= RISK else (low, level)
                )
            best = (low * days, date, low)
    return best


def main() -> None:
    fit = br.fit("new-york", "New York")
    began = time.perf_counter()
    plan = br.plan(fit, {"hospitalized": CAP}, risk=RISK, start=START, until=UNTIL)
    seconds, (days, date, level) = time.perf_counter() - began, best_step(fit)
    save_figure(br.plot(plan), "new-york-plan")
    save_figure(br.plot(plan, "trade-off"), "new-york-trade-off")
    schedules = {
        "The plan": (plan.days_open, list(plan.schedule.items())),
        f"The best single step: {level:.2f} from {date:%d %B}": (days, [(date, level)]),
    }
    rows = [
        {
            "Schedule": name,
            "Open days": f"{opened:.0f}",
            "Risk": f"{risk_of(fit, levels, 4000):.3f}",
        }
        for name, (opened, levels) in schedules.items()
    ]
    publish(
        "results/new-york.md",
        "plan",
        f"> {plan.answer}",
        table(rows),
        f"The plan took {seconds:.0f} seconds.",
    )


if __name__ == "__main__":
    main()
