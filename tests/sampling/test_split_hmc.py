"""Split HMC against closed forms and quadrature."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from bayes_reopen.sampling.adaptation import Metric
from bayes_reopen.sampling.split_hmc import SplitHMC


def chain(potential, gradient, metric, step_size, count):
    kernel = SplitHMC(lambda x: SimpleNamespace(potential=potential(x)), gradient, metric)
    rng, position, draws, statistics = np.random.default_rng(0), metric.centre, [], []
    for _ in range(count):
        state, found = kernel.transition(position, step_size, rng)
        draws.append(position := state.position)
        statistics.append(found)
    return np.array(draws), {k: np.array([row[k] for row in statistics]) for k in found}


def test_the_metrics_normal_is_followed_exactly():
    centre, sds = np.arange(500.0), np.geomspace(0.01, 100, 500)

    def potential(x):
        return (((x - centre) / sds) ** 2).sum() / 2

    metric = Metric.diagonal(sds, centre)
    draws, found = chain(potential, lambda x: (x - centre) / sds**2, metric, 1.0, 50)
    assert found["acceptance_rate"] == pytest.approx(1)
    assert stats.kstest((draws[-1] - centre) / sds, "norm").pvalue > 0.01


def well(x):
    """A normal's potential, and above 0.5 a narrow well with over a third of the mass."""
    return (x**2 / 2 + 60 * np.maximum(x - 0.5, 0) ** 2 - 22 * np.maximum(x - 0.5, 0)).sum()


def well_gradient(x):
    return x + (x > 0.5) * (120 * (x - 0.5) - 22)


UNIT = Metric.diagonal(np.ones(1), np.zeros(1))


def test_every_move_can_be_reversed():
    """Detailed balance needs that of a retried move too."""
    kernel = SplitHMC(lambda x: SimpleNamespace(potential=well(x)), well_gradient, UNIT)

    def move(position, momentum):
        rng = SimpleNamespace(
            uniform=lambda *_: 1.8,
            random=lambda: 0.5,
            exponential=lambda: 50.0,
            standard_normal=lambda _: momentum,
        )
        return kernel.transition(position, 0.5, rng)

    retried = 0
    for position, momentum in np.random.default_rng(0).uniform(-1, 1, (300, 2, 1)):
        end, found = move(position, momentum)
        if end.position != position:
            retried += found["n_steps"] > 10
            assert move(end.position, -end.momentum)[0].position == pytest.approx(position)
    assert retried > 10


def test_a_place_too_stiff_for_the_step_gets_its_share():
    draws, found = chain(well, well_gradient, UNIT, 0.5, 12_000)
    grid = np.linspace(-6, 3, 9001)
    masses = softmax([-well(x) for x in grid])
    assert (found["n_steps"] > 10).mean() > 0.2 and not found["diverging"].any()
    assert stats.kstest(np.interp(draws[:, 0], grid, masses.cumsum()), "uniform").statistic < 0.05


def test_a_wall_that_finer_steps_cannot_take_is_a_divergence():
    def potential(x):
        return np.where(x < 1, x**2 / 2, np.nan).sum()

    draws, found = chain(potential, lambda x: x, UNIT, 0.5, 300)
    assert draws.max() < 1 and found["diverging"].mean() == pytest.approx(
        stats.norm.sf(1), abs=0.07
    )
