"""The joint model on panels from a renewal process, where a common wave hides the policy."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.stats import multivariate_normal

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.catalogue.joint import growth
from bayes_reopen.catalogue.joint.constants import patterns
from bayes_reopen.catalogue.joint.outer import constrained
from bayes_reopen.data import cusp
from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.program import inputs_for, sample_parameters
from bayes_reopen.sampling.target import Target
from bayes_reopen.studies.jobs import make_job
from bayes_reopen.studies.studyfile import read_study
from benchmarks.centring import centred, uncentred
from scripts.renewal import panel
from tests.conftest import ROOT

EFFECT, NAME = 0.03, "growth_effect[reopening]"
ODD = "<b>Nord/Süd</b> $1$"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One region reports weekly, one starts late, and only some report deaths."""
    counts, policies = panel(0, EFFECT, n_regions=8, n_days=105)
    day, number = counts.groupby("region").cumcount(), counts["region"].str[-1].astype(int)
    counts["deaths"] = (counts.groupby("region")["cases"].shift(13).fillna(0) // 40).where(
        number > 2
    )
    counts["latitude"], counts["longitude"] = 40 + number % 3, 5 + number
    counts = counts[~((number == 1) & (day % 7 > 0)) & ~((number == 2) & (day < 20))]
    folder = tmp_path_factory.mktemp("panel")
    for name, table in (("counts", counts), ("policies", policies)):
        table.replace("Region 8", ODD).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def joint(files):
    fit = br.fit(
        "joint", br.load_set(data=files / "counts.csv"), policies=files / "policies.csv", draws=120
    )
    return br.open_fit(br.save(fit, files / "fit"))


@pytest.mark.slow
def test_it_finds_the_effect_under_the_wave(joint, files):
    summary = joint.summary
    assert summary["diagnostics"]["max_rhat"] < 1.1
    assert summary["diagnostics"]["divergences"] <= 2
    assert summary["derived"][0] == NAME
    assert (
        summary["estimates"][NAME]["q05"] < EFFECT < summary["estimates"][NAME]["q95"] < 2 * EFFECT
    )
    assert summary["estimates"]["r_change_pct[reopening]"]["q50"] == pytest.approx(
        100 * np.expm1(4.83 * summary["estimates"][NAME]["q50"]), rel=0.08
    )
    assert "deaths_averted" in summary["regions"][ODD]
    assert "deaths_averted" not in summary["regions"]["Region 1"]
    assert summary["verdict"]["follows_data"]["passed"]
    assert ODD not in (files / "fit" / "report.html").read_text()


@pytest.mark.slow
def test_a_change_in_one_region_stays_there(joint):
    result = br.counterfactual(joint, drop="reopening", region="region 3", engine="ode")
    daily = result.paths["infections"].diff("date")[:, :, -2:]
    faster = np.log(daily[0] / daily[1]).diff("date").mean(("path", "date")).to_series()
    assert not faster.drop("Region 3").any()
    assert faster["Region 3"] == pytest.approx(
        joint.summary["regions"]["Region 3"][NAME]["mean"], rel=0.15
    )


@pytest.mark.parametrize("exact_work", [0, 1e6])
@pytest.mark.slow
def test_whitening_keeps_the_prior(files, monkeypatch, exact_work):
    """Its factor, less the map's Jacobian, is the prior's density up to a constant."""
    monkeypatch.setattr("bayes_reopen.catalogue.joint.guide._EXACT_WORK", exact_work)
    regions = br.load_set([f"Region {k}" for k in (3, 4, 5)], files / "counts.csv")
    model, window = prepare("joint", regions, None, {"reopen": "2020-04-20", "end": "2020-05-05"})
    inputs = inputs_for(model, window)
    trace = handlers.trace(handlers.seed(sample_parameters, 0)).get_trace(model, inputs)
    sites = {
        k: v["value"] for k, v in trace.items() if v["type"] == "sample" and not v["is_observed"]
    }
    start, unravel = jax.flatten_util.ravel_pytree(sites)

    def values(position):
        outer = inputs.guide["outer"] + inputs.guide["outer_root"] @ unravel(position)["outer"]
        params = handlers.substitute(sample_parameters, unravel(position))(model, inputs)
        moving = [
            outer,
            *(params[k] for k in ("log_seeds", "knots", "shared", "effect_deviations")),
        ]
        factor = log_density(sample_parameters, (model, inputs), {}, unravel(position))[0]
        return jax.flatten_util.ravel_pytree(moving)[0], (
            params,
            constrained(model, outer)[1] - factor,
        )

    gaps, slopes = [], jax.jit(jax.jacfwd(values, has_aux=True))
    for position in np.random.default_rng(0).standard_normal((3, len(start))):
        jacobian, (params, gap) = slopes(position)
        p = Values(inputs.setting | params)
        mean, covariance = growth.own_prior(p)
        own = np.c_[p.log_seeds, p.knots.T] - growth.with_shared(mean, p.shared, p.loadings)
        gap += (
            multivariate_normal(cov=covariance).logpdf(own).sum()
            - (p.effect_deviations**2).sum() / 2
        )
        for (scale, correlation), rows in zip(
            growth.shared_terms(p), np.split(p.shared, [1]), strict=True
        ):
            gap += np.sum(multivariate_normal(cov=scale**2 * correlation).logpdf(rows))
        gaps.append(gap + np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-5)


@pytest.mark.slow
def test_placebos_resume(joint, files, command):
    first = br.placebo(joint, 2, out=files / "fit")
    assert set(first.table["kind"]) == {"dates dealt at random", "before the policy"}
    saved = json.loads((files / "fit" / "placebo.json").read_text())
    saved["placebos"][0]["estimates"]["growth_effect"]["q50"] = 0.777
    (files / "fit" / "placebo.json").write_text(json.dumps(saved, indent=2))
    status, output, errors = command("placebo", files / "fit", "--count", 3)
    assert (status, "Of 3 placebos, " in output) == (3, True), errors
    assert "0.777" in (files / "fit" / "placebo.html").read_text()


@pytest.mark.slow
def test_one_date_for_all_cannot_be_separated(files):
    regions = br.load_set(data=files / "counts.csv")
    fit = br.fit("joint", regions, reopen="2020-05-20", chains=2, draws=80)
    assert "cannot separate reopening from the common trend" in fit.summary["notes"][-1]
    assert fit.summary["verdict"]["beyond_chance"]["passed"] is False


@pytest.mark.slow
def test_one_region_and_no_policy(files, command, tmp_path):
    arguments = ("Region 3", "--data", files / "counts.csv", "--method", "svi", "--out", tmp_path)
    _, output, errors = command("fit", "joint", *arguments)
    assert "The mean reproduction number in Region 3" in output, errors
    assert br.open_fit(tmp_path).summary["fit_error"]["mape_pct"] < 5


def test_neighbours_by_distance_by_group_or_not_at_all():
    places = pd.DataFrame(
        {"latitude": [0, 0, 0, 0], "longitude": [179.5, -179.5, 170, 160], "group": ""}
    )
    near = patterns(places) @ patterns(places).T
    assert near[0, 1] > 0.9 > near[0, 2] > near[0, 3]
    grouped = patterns(places.assign(group=list("abab")))
    np.testing.assert_allclose(grouped @ grouped.T, np.tile(np.eye(2), (2, 2)), atol=1e-12)
    assert not patterns(places.assign(latitude=np.nan)).size


def test_the_state_policies_are_the_workbooks(public_data):
    if not (file := public_data / "derived" / "state_policy_dates.csv").exists():
        pytest.skip("needs the tidied copy of the workbook")
    tidy = pd.read_csv(file, index_col="state")
    tidy["stay_home"] = tidy["stay_home_start"].fillna(tidy["stay_home_advisory_start"])
    spells = pd.DataFrame(cusp.state_policies())
    for policy in cusp.POLICIES:
        firsts = spells[spells["policy"] == policy].groupby("region")["start"].min().astype(str)
        assert firsts.to_dict() == tidy[policy].dropna().to_dict(), policy


def test_the_public_sets(public_data):
    jobs = [make_job(entry) for entry in read_study(ROOT / "inference" / "reopening.toml")[1]]
    shapes = {(len(job.window.places), len(job.window.policy_names)) for job in jobs}
    assert {(51, 1), (41, 8), (114, 19)} <= shapes
    assert len(br.load_set("counties of Delaware").regions) == 3
    assert br.load_set("az, Utah").name == "Arizona and Utah"
    assert br.load_set("Maricopa County, Arizona").regions[0].key == "county:04013"


@pytest.mark.slow
def test_a_forecast_has_every_region_and_the_series_that_it_reports(joint, tmp_path, command):
    folder = br.save(joint, tmp_path, report=False)
    command("forecast", folder)
    rows = pd.read_csv(folder / "forecast-hubverse.csv")
    assert rows.groupby("target")["location"].nunique().to_dict() == {
        "wk inc case": 8,
        "wk inc death": 6,
    }
    assert "<b>Nord" not in (folder / "forecast.html").read_text()


@pytest.mark.slow
def test_a_plan_moves_the_policy_everywhere(joint):
    ahead = br.counterfactual(joint, share=0.5, until="2020-08-20").paths["cases"].sum("region")
    cap = float(ahead.sel(arm="factual").diff("date").max("date").median())
    plan = br.plan(joint, {"new_cases": cap}, until="2020-08-20", risk=0.3)
    assert "reopening in force, everywhere" in plan.limits[0]
    assert plan.trade_off["q50"].iloc[2] < plan.trade_off["q50"].iloc[-1]


@pytest.mark.slow
def test_the_rivals_centring_is_undone_with_its_jacobian(files):
    regions = br.load_set([f"Region {k}" for k in (3, 4, 5)], files / "counts.csv")
    model, window = prepare("joint", regions, None, {"reopen": "2020-04-20", "end": "2020-05-05"})
    target = Target(model, inputs_for(model, window, whiten=False))
    plain = target.prior_positions(1, np.random.default_rng(0))
    position = centred(target, plain, target.parameters(plain))[0]
    assert not np.allclose(position, plain[0])
    back = jax.jit(lambda x: uncentred(target, x))
    found, log_jacobian = back(position)
    np.testing.assert_allclose(found, plain[0], atol=1e-6)
    slopes = jax.jacfwd(back)(position)[0]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1])
