import numpy as np
import pytest

import bayes_reopen as br


def averted(fit, **scenario):
    return br.counterfactual(fit, **scenario).estimates.loc["cases_averted_pct", "q50"]


@pytest.mark.parametrize("engine", ["sde", "ode"])
@pytest.mark.parametrize("nothing", [{"delay": 0}, {"share": 1}, {"scale": 1}])
def test_changing_nothing_gives_exactly_zero(qsir_fit, engine, nothing):
    assert not br.counterfactual(qsir_fit, engine=engine, **nothing).estimates.to_numpy().any()


def test_the_exact_engine_pairs_its_arms_and_agrees_with_the_ode(seir_fit):
    short = {"until": "2020-06-01", "paths": 100}
    assert (
        not br.counterfactual(seir_fit, share=1, engine="exact", **short).estimates.to_numpy().any()
    )
    assert averted(seir_fit, engine="exact", **short) == pytest.approx(
        averted(seir_fit, engine="ode", **short), rel=0.1
    )


def test_the_arms_branch_on_the_reopening_day(qsir_fit, outbreak):
    paths = br.counterfactual(qsir_fit).paths
    assert paths.sizes["path"] >= 1000
    gap = paths["cases"].diff("arm")
    assert not gap.sel(date=slice(None, str(outbreak.reopen))).any()
    assert gap.isel(date=-1).all()
    held = paths["quarantine_strength"].sel(
        arm="counterfactual", date=slice(str(outbreak.reopen), None)
    )
    assert np.ptp(held.to_numpy(), axis=1).max() < 1e-12


def test_the_factual_ode_arm_is_the_fit(qsir_fit):
    factual = br.counterfactual(qsir_fit, engine="ode").paths["cases"].sel(arm="factual")
    np.testing.assert_allclose(
        factual, qsir_fit.posterior["cases"].to_numpy().reshape(factual.shape), rtol=1e-4
    )


def test_doing_more_averts_more(qsir_fit):
    whole = averted(qsir_fit)
    assert 0 < averted(qsir_fit, delay=7) < averted(qsir_fit, delay=21) < whole
    assert 0 < averted(qsir_fit, share=0.5) < whole < averted(qsir_fit, until="2020-08-10")
    assert averted(qsir_fit, delay=500) == pytest.approx(whole)
    assert averted(qsir_fit, scale=0.95, start="2020-06-01") < 0


def test_any_named_rate_can_be_changed(seir_fit):
    result = br.counterfactual(
        seir_fit, changes=[br.Scale("onset_rate", "2020-06-01", 0)], engine="ode"
    )
    assert (
        np.ptp(
            result.paths["cases"]
            .sel(arm="counterfactual", date=slice("2020-06-02", None))
            .to_numpy(),
            axis=1,
        ).max()
        == 0
    )


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"slower": 2}, "no `slower` scenario"),
        ({"share": -1}, "0 or more"),
        ({"scale": 2, "rate": "q"}, "no rate 'q'.*quarantine_strength"),
        ({"start": "2020-06-01"}, "Add `scale`"),
        ({"delay": -300}, "before the fitted window"),
        ({"until": "2020-04-01"}, "`until` to a date after the change"),
        ({"until": "2099-01-01"}, "at most"),
        ({"engine": "euler"}, "Choose from sde"),
        ({"engine": "exact", "paths": 40_000}, "events one by one"),
    ],
)
def test_bad_scenarios(qsir_fit, scenario, message):
    with pytest.raises(br.InputError, match=message):
        br.counterfactual(qsir_fit, **scenario)
