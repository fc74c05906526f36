import datetime as dt
import itertools

import jax
import numpy as np
import pytest

import bayes_reopen as br
from bayes_reopen.dynamics.interventions import Spread

DAYS = np.arange(0, 60.0, 0.25)


def falling(day):
    return 1 - np.clip(day - 10, 0, 20) / 40


@pytest.mark.parametrize(
    ("change", "at_day_20"),
    [
        (br.Hold("q", 10), 1.0),
        (br.Hold("q", 10, share=0.4), 0.9),
        (br.Delay("q", 10, 4), 0.85),
        (br.Delay("q", 10, -4), 0.65),
        (br.Scale("q", 10, 2), 1.5),
    ],
)
def test_changes_start_on_their_day(change, at_day_20):
    assert change.changed(falling, 20.0) == pytest.approx(at_day_20)
    before = DAYS[change.first_effect() >= DAYS]
    np.testing.assert_array_equal(change.changed(falling, before), falling(before))
    np.testing.assert_array_equal(change.postponed().changed(falling, DAYS), falling(DAYS))


def test_spreading_keeps_the_total():
    def pulse(day):
        return np.exp(-((day - 15) ** 2) / 2)

    assert Spread("q", 5, 3).changed(pulse, DAYS).sum() == pytest.approx(pulse(DAYS).sum())


def test_dates_become_days_and_numbers_are_checked():
    assert br.Hold("q", "2020-03-05").counted_from(dt.date(2020, 3, 1)).start == 4
    for bad in (-1, float("nan")):
        with pytest.raises(br.InputError, match="finite number, 0 or more"):
            br.Scale("q", 3, bad).counted_from(dt.date(2020, 3, 1))


def test_jax_never_takes_one_kind_of_change_for_another():
    """Its caches compare structures, so equal ones could share a traced program."""
    changes = [kind("contact_rate", 1.0, 0.02) for kind in (br.Scale, br.Shift, br.Hold, br.Delay)]
    for one, other in itertools.combinations(changes, 2):
        assert jax.tree.structure(one) != jax.tree.structure(other)
    assert jax.tree.map(lambda number: number, changes) == changes
