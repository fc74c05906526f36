"""The event study, the permutation test and the moved dates, on panels with a known effect."""

import numpy as np
import pandas as pd
import pytest

from bayes_reopen.checks.event_study import event_study
from bayes_reopen.checks.panel import moved_dates, placebo_p_values
from scripts import renewal
from tests.joint.panels import laplace_draws


def fitted(effect_by_days_since):
    """Growth is that effect and a wave common to all. The counts are large, with Poisson noise."""
    rng = np.random.default_rng(0)
    days = np.arange(-renewal.BURN_IN, 180)
    dates = pd.date_range(renewal.FIRST_DATE, periods=180)
    counts = []
    policies = []
    for index, start in enumerate(rng.permutation(np.linspace(40, 150, 12).astype(int))):
        growth = effect_by_days_since(days - start) + 0.02 * np.sin(days / 20) - 0.01
        new = renewal.infections(renewal.r_for(growth), 2e4, np.inf, 0 * days)
        cases = rng.poisson(0.25 * renewal.delayed(new, renewal.TO_REPORT))[renewal.BURN_IN :]
        name = f"Region {index}"
        counts.append(pd.DataFrame({"date": dates, "region": name, "new_cases": cases}))
        policies.append({"region": name, "policy": "reopening", "start": dates[start]})
    return laplace_draws(pd.concat(counts), policies=pd.DataFrame(policies))


def test_the_event_study_finds_an_effect_in_the_weeks_that_have_it():
    draws = fitted(lambda since: 0.01 * (since > -14) + 0.02 * (since > 28))
    found = event_study(draws, "reopening")["q50"]
    expected = {-4: 0, -2: 0.01, 0: 0.01, 2: 0.01, 4: 0.03, 6: 0.03, 8: 0.03, 12: 0.03}
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=2e-3)


def test_an_effect_at_the_real_dates_has_the_least_p_values():
    draws = fitted(lambda since: 0.02 * (since > 0))
    assert list(placebo_p_values(draws).values()) == [1 / 40, 1 / 21]
    moved = moved_dates(draws, (-7, 0, 7))["q50"]
    assert moved[0] == pytest.approx(0.02, abs=1e-3)
    assert min(abs(moved[[-7, 7]] / moved[0] - 1)) > 0.1


def test_with_no_effect_the_p_values_are_large():
    assert min(placebo_p_values(fitted(lambda since: 0.0 * since)).values()) > 0.1
