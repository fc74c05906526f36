"""SVI's check, on autoregressive chains whose posterior is a standard normal."""

import numpy as np
import pytest

from bayes_reopen.sampling.svi_check import CHAINS, follow_chains


def share_passing(centre, width, autocorrelation, trials=200):
    rng = np.random.default_rng(0)

    def passes():
        guide = rng.normal(centre, width, 1000)
        chains = [guide[:CHAINS]]

        def extend(count):
            for _ in range(count):
                innovation = rng.normal(0, np.sqrt(1 - autocorrelation**2), CHAINS)
                chains.append(autocorrelation * chains[-1] + innovation)
            return {"x": np.transpose(chains[1:]).ravel()}

        drift = follow_chains(extend, {"x": guide}, ["x"])["x"]
        return drift.stays and not drift.changes_width

    return np.mean([passes() for _ in range(trials)])


@pytest.mark.parametrize("autocorrelation", [0, 0.8, 0.9, 0.95, 0.98, 0.995])
@pytest.mark.parametrize(("centre", "width"), [(1, 1), (0, 4), (0, 0.25)])
def test_a_shifted_wide_or_narrow_guide_fails_however_slow_the_chains(
    centre, width, autocorrelation
):
    assert share_passing(centre, width, autocorrelation) <= 0.02


@pytest.mark.parametrize("autocorrelation", [0, 0.5, 0.8])
def test_an_exact_guide_passes(autocorrelation):
    assert share_passing(0, 1, autocorrelation) >= 0.95
