"""Dated policies: their effects and their scenarios."""

import numpy as np
import pandas as pd
import pytest

import bayes_reopen as br
from tests.modelling.test_own_models import SIR, N, counts, solved


def totals(closing=20, strength=1.0):
    def slopes(t, y):
        closed = np.clip(t - closing, 0, 1) - np.clip(t - closing - 25, 0, 1)
        new = 0.3 * np.exp(-0.6 * strength * closed - 0.2 * np.clip(t - 60, 0, 1)) * y[0] * y[1] / N
        return [-new, new - 0.2 * y[1]]

    return N - solved(slopes, [N - 600, 600], 80)[0]


@pytest.mark.slow
def test_a_closing_can_be_dropped_moved_and_resized(tmp_path):
    rows = [("schools/bars", "2021-03-21", "2021-04-15"), ("masks", "2021-04-30", None)]
    policies = pd.DataFrame(rows, columns=["policy", "start", "end"])
    fit = br.fit(
        SIR, counts(totals()), population=N, policies=policies, priors={"seeds": "LogNormal(6, 1)"}
    )
    fit = br.open_fit(br.save(fit, tmp_path), SIR)
    assert "“schools/bars” and “masks”" in fit.answer
    found = fit.estimates.loc[["schools_bars_effect", "masks_effect"], "q50"]
    np.testing.assert_allclose(found, [-0.6, -0.2], atol=0.03)
    scenarios = [
        ({"drop": "schools"}, totals(strength=0)),
        ({"move": {"schools/bars": -10}}, totals(closing=10)),
        ({"resize": {"schools/bars": 0.5}}, totals(strength=0.5)),
    ]
    for scenario, truth in scenarios:
        paths = br.counterfactual(fit, engine="ode", paths=50, **scenario).paths
        assert float(paths["cases"][1, :, -1].median()) == pytest.approx(truth[-1], rel=0.05)
    assert "exactly as many" in br.counterfactual(fit, resize={"masks": 1}, paths=50).answer
    with pytest.raises(br.InputError, match=r"no policy 'curfew'. Choose from schools/bars, masks"):
        br.counterfactual(fit, drop="curfew")


def test_the_policy_called_reopening_is_the_lever(qsir_fit):
    named, plain = (
        br.counterfactual(qsir_fit, **k) for k in ({"move": {"reopening": 7}}, {"delay": 7})
    )
    assert named.answer == plain.answer
