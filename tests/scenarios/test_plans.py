"""Plans on an SIR model with known parameters, against a search by SciPy alone."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

import bayes_reopen as br

PEOPLE, CLOSED, OPEN, RECOVERY, CAP = 1e9, 0.09, 0.25, 0.1, 4e7
FIRST, PERIODS, EVERY = 21, 6, 21
DATES = {"start": "2020-03-22", "until": "2020-07-25", "every": EVERY}


def contact(day, p):
    return CLOSED + (OPEN - CLOSED) * br.ramp(day, p.reopen_day)


@pytest.fixture(scope="module")
def known():
    flows = [
        br.Flow("infection", "S", "I", lambda x, p: p.contact * x.S * x.I / PEOPLE, infects=True),
        br.Flow("recovery", "I", "R", "recovery_rate"),
    ]
    model = br.Model(
        "known",
        br.Network(flows, ["I"], {"contact": contact}),
        {"recovery_rate": RECOVERY},
        lambda p: {"S": PEOPLE - 1e7, "I": 1e7},
        [br.Observed("cases", "infection")],
        "contact",
    )
    table = pd.DataFrame(
        {"date": pd.date_range("2020-03-01", periods=FIRST), "cases": 1e3 + 8e5 * np.arange(FIRST)}
    )
    return br.fit(
        model, br.load(data=table), population=PEOPLE, reopen="2020-03-12", method="point"
    )


def peaks(levels):
    """By the midpoint rule. A schedule is a column, and a level is phased in the day before."""
    s, i = np.full(levels.shape[1], PEOPLE - 1e7), np.full(levels.shape[1], 1e7)
    daily, peak = np.vstack([np.ones((FIRST, len(s))), levels.repeat(EVERY, 0)]), 0 * s
    for day in range(len(daily) - 1):
        for part in (0.25, 0.75):
            level = daily[day] + part * (daily[day + 1] - daily[day])
            rate = CLOSED + (OPEN - CLOSED) * level * np.clip(day + part - 11, 0, 1)
            new = rate * s * i / PEOPLE
            half = i + (new - RECOVERY * i) / 4
            new = rate * (s - new / 4) * half / PEOPLE
            s, i = s - new / 2, i + (new - RECOVERY * half) / 2
        peak = np.maximum(peak, i * (day + 1 >= FIRST))
    return peak


@pytest.mark.slow
def test_within_three_per_cent_of_an_independent_search(known):
    plan = br.plan(known, {"I": CAP}, **DATES)
    best = differential_evolution(
        lambda levels: 20 * np.maximum(peaks(levels) / CAP - 1, 0) - levels.mean(0),
        [(0, 1)] * PERIODS,
        rng=0,
        popsize=40,
        tol=1e-3,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    assert plan.met
    assert plan.schedule.mean() == pytest.approx(-best.fun, rel=0.03)
    assert peaks(plan.schedule.to_numpy()[:, None]) < 1.002 * CAP
    assert plan.days_open > 1.1 * plan.trade_off.loc["One step", "days_open"]
    assert plan.risk < 0.12


def test_limits_on_change_hold(known):
    plan = br.plan(known, {"I": 3 * CAP}, max_change=0.6, tightening=False, **DATES)
    assert plan.met
    assert plan.schedule.is_monotonic_increasing
    assert plan.schedule.iloc[0] >= 0.4 - 1e-4
    assert plan.schedule.diff().max() <= 0.6 + 1e-4


def test_a_cap_that_cannot_be_met_is_said_with_the_least_risk(known):
    plan = br.plan(known, {"I": 1e6}, **DATES)
    assert (plan.met, plan.risk) == (False, 1)
    assert plan.answer.startswith("No schedule")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cap": {"beds": 1}}, "no series 'beds'.*new_cases"),
        ({"cap": {"I": -1}}, "above 0"),
        ({"risk": 0.9}, "`risk` is 0.9"),
        ({"until": "2020-01-01"}, "Set `until`"),
        ({"every": 1}, "`every` is 1"),
        ({"max_change": 0}, "`max_change` is 0"),
    ],
)
def test_bad_wishes_are_refused(known, options, message):
    with pytest.raises(br.InputError, match=message):
        br.plan(known, **{"cap": {"I": CAP}} | options)


@pytest.mark.slow
def test_the_command_caps_a_series_that_only_follows_infections(outbreak, tmp_path, command):
    table = outbreak.counts.table.assign(hospitalized=lambda t: t["cases"].diff(10).shift(3) // 10)
    fit = br.fit("qsir", br.load(data=table), population=8e6, reopen=outbreak.reopen, method="svi")
    # Staying closed passes half of the peak about one time in ten, which would leave no room.
    cap = round(0.8 * table["hospitalized"].max())
    options = ["--cap", f"hospitalized={cap}", "--from", "2020-05-16", "--until", "2020-07-14"]
    command("plan", br.save(fit, tmp_path, report=False), *options)
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert plan["schedule"][0]["date"] == "2020-05-16"
    assert plan["met"]
    assert 0 < plan["days_open"] < 60
    assert plan["risk"] == pytest.approx(0.1, abs=0.05)
    assert "What goes beyond the data" in (tmp_path / "plan.html").read_text()
