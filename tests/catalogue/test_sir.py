import numpy as np
import pytest

from bayes_reopen._api.preparing import prepare
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target


def test_sampling_the_growth_rate_leaves_the_posterior_unchanged(outbreak):
    """The two densities differ by exactly the Jacobian, which is found here by differences."""
    model, window = prepare("sir", outbreak.counts, None, {"end": "2020-05-15"})
    inputs = inputs_for(model, window)
    sheared, plain = Target(model, inputs), Target(model, inputs._replace(preconditioner={}))
    names = [name for name, _ in sheared.density.layout]
    step = 1e-6 * (np.array(names) == "growth")
    for position in sheared.prior_positions(5, np.random.default_rng(0)):
        rows = position + np.outer([-1, 0, 1], step)
        below, log_rate, above = np.log(sheared.parameters(rows)["contact_rate"])
        sites = dict(zip(names, position, strict=True)) | {"contact_rate": log_rate}
        same = np.array([sites[name] for name, _ in plain.density.layout])
        assert sheared.evaluate(position)[0] == pytest.approx(
            plain.evaluate(same)[0] - np.log((above - below) / 2e-6), abs=1e-5
        )


@pytest.mark.parametrize("prior", [0.3, "Uniform(0.25, 0.35)"])
def test_a_bounded_contact_rate_keeps_its_bounds(outbreak, prior):
    model, window = prepare("sir", outbreak.counts, {"contact_rate": prior}, {})
    target = Target(model, inputs_for(model, window))
    positions = 3 * target.prior_positions(50, np.random.default_rng(0))
    np.testing.assert_allclose(target.parameters(positions)["contact_rate"], 0.3, atol=0.05)


@pytest.mark.study
def test_a_long_tail_does_not_hold_the_chains_back(outbreak):
    """A noisier outbreak that depletes nobody has 1 or 2% of the posterior."""
    prepared = prepare("sir", outbreak.counts, None, {"end": "2020-05-15"})
    for seed in range(3):
        assert not run(*prepared, Settings(seed=seed)).problems
