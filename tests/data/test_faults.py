import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from bayes_reopen.data.faults import repair

NAN = np.nan


def repaired(values, cumulative=True):
    series = pd.Series(values, pd.date_range("2020-04-06", periods=len(values)), float, "cases")
    fixed, notes = repair(series, cumulative=cumulative)
    return fixed.to_numpy(), " ".join(note.what for note in notes)


STEADY = 1000 + 100.0 * np.arange(30)


def test_clean_counts_are_untouched():
    values = np.random.default_rng(0).poisson(0.5 * 1.07 ** np.arange(120)).cumsum()
    fixed, notes = repaired(values)
    np.testing.assert_array_equal(fixed, values)
    assert not notes


@pytest.mark.parametrize("slip", [-700, 5000])
def test_a_brief_slip_is_set_aside(slip):
    fixed, notes = repaired(STEADY + slip * (np.arange(30) == 15))
    np.testing.assert_array_equal(fixed, np.where(np.arange(30) == 15, NAN, STEADY))
    assert "set aside" in notes


def test_a_lasting_fall_revises_the_past_and_keeps_the_total():
    values = STEADY - 1000 * (np.arange(30) >= 20)
    fixed, notes = repaired(values)
    np.testing.assert_array_equal(fixed[20:], values[20:])
    np.testing.assert_allclose(fixed[:20], STEADY[:20] * 2 / 3, atol=1)
    assert "fell by 900" in notes


def test_a_revision_that_ends_a_pause_leaves_no_trough():
    values = STEADY - 1000 * (np.arange(30) >= 20)
    values[17:20] = values[16]
    fixed, _ = repaired(values)
    np.testing.assert_allclose(fixed[:17], STEADY[:17] * 2 / 3, atol=1)
    assert np.isnan(fixed[17:20]).all()


def test_a_backlog_is_spread_over_the_past():
    fixed, notes = repaired(STEADY + 2900 * (np.arange(30) >= 20))
    np.testing.assert_array_equal(fixed[:21], [*(2 * STEADY[:20]), 5900])
    assert "3,000 came at once" in notes


def test_the_start_of_a_surge_is_not_a_backlog():
    assert not repaired(1000 + np.repeat([10, 400], 15).cumsum())[1]


def test_weekends_become_part_of_monday():
    weekend = np.arange(30) % 7 >= 5
    fixed, _ = repaired(pd.Series(STEADY).mask(weekend).ffill().to_numpy())
    np.testing.assert_array_equal(fixed, np.where(weekend, NAN, STEADY))


@pytest.mark.parametrize("tail", [0, STEADY[19]])
def test_a_series_that_stops_or_drops_to_zero_ends(tail):
    fixed, _ = repaired([*STEADY[:20], *[tail] * 10])
    np.testing.assert_array_equal(fixed, [*STEADY[:20], *[NAN] * 10])


def test_hospital_counts_may_fall_but_not_vanish():
    np.testing.assert_array_equal(
        repaired([90, 60, 0, 50, 3, 0], False)[0], [90, 60, NAN, 50, 3, 0]
    )


@pytest.mark.parametrize("seed", range(40))
def test_any_mess_comes_out_rising_and_explained(seed):
    rng = np.random.default_rng(seed)
    steps = rng.poisson(10 ** rng.uniform(-1, 3), 60) * rng.choice(
        [1, 0, -3, 20], 60, p=[0.7, 0.2, 0.05, 0.05]
    )
    values = np.where(rng.random(60) < 0.1, NAN, np.abs(steps.cumsum()))
    fixed, notes = repaired(values)
    assert (np.diff(fixed[~np.isnan(fixed)]) >= 0).all()
    assert notes or np.array_equal(fixed, values, equal_nan=True)


@pytest.mark.parametrize(
    ("region", "series", "words"),
    [
        ("NJ-Hudson", "cases", "fell by 558"),
        ("NJ-Bergen", "deaths", "at once where about 5"),
        ("CA-Riverside", "cases", "after no change"),
        ("PA-Philadelphia", "cases", "after no change"),
    ],
)
def test_real_faults(public_data, region, series, words):
    counts = br.load(region)
    assert any(note.series == series and words in note.what for note in counts.adjustments)
    assert counts.table[series].dropna().is_monotonic_increasing
