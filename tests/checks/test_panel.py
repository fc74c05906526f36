"""The event study and the permutation test, with ordinary least squares as the regression."""

import numpy as np
import pytest

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.checks import panel as checks
from bayes_reopen.modelling.draws import Draws
from scripts.renewal import panel


@pytest.fixture(scope="module")
def draws():
    counts, policies = panel(0, 0.0, n_regions=12)
    model, window = prepare("joint", br.load_set(data=counts), None, {"policies": policies})
    return Draws(model, window, {}, {})


def with_growth(monkeypatch, draws, effect_by_days_since):
    """Growth is that effect, a wave common to all, and a little noise."""
    levels, n_days = checks._levels(draws), len(draws.window.table)
    since = np.arange(n_days)[:, None] - levels[:, 0].argmax(0)
    noise = np.random.default_rng(0).normal(0, 1e-4, since.shape)
    growth = effect_by_days_since(since) + np.sin(np.arange(n_days) / 20)[:, None] + noise

    def least_squares(design):
        columns = design[:n_days] - design[:n_days].mean(2, keepdims=True)
        x = columns.swapaxes(1, 2).reshape(growth.size, -1)
        covariance = np.linalg.inv(x.T @ x / 1e-8 + np.eye(x.shape[1]))
        return covariance @ x.T @ growth.ravel() / 1e-8, covariance

    monkeypatch.setattr(checks, "_regression", lambda _: lambda each: [*map(least_squares, each)])


def test_the_event_study_finds_an_effect_in_the_weeks_that_have_it(draws, monkeypatch):
    with_growth(monkeypatch, draws, lambda since: 0.01 * (since >= -14) + 0.02 * (since >= 28))
    found = checks.event_study(draws, "reopening")["q50"]
    expected = {-4: 0, -2: 0.01, 0: 0.01, 2: 0.01, 4: 0.03, 6: 0.03, 8: 0.03, 12: 0.03}
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)


def test_an_effect_at_the_real_dates_has_the_least_p_values(draws, monkeypatch):
    with_growth(monkeypatch, draws, lambda since: 0.02 * (since >= 0))
    assert list(checks.placebo_p_values(draws).values()) == [1 / 100, 1 / 21]
    moved = checks.moved_dates(draws, (-7, 0, 7))["q50"]
    assert moved[0] == pytest.approx(0.02, abs=1e-4)
    assert max(moved[-7], moved[7]) < 0.9 * moved[0]


def test_with_no_effect_the_p_values_are_large(draws, monkeypatch):
    with_growth(monkeypatch, draws, lambda since: 0.0 * since)
    assert min(checks.placebo_p_values(draws).values()) > 0.1
