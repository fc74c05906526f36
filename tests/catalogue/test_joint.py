"""The joint model on panels from a renewal process, where a common wave hides the policy."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from bayes_reopen.results.migrations.joint_ode.reparam.build_up import conditioned
from bayes_reopen.results.migrations.joint_ode.reparam.gaussian import field
from bayes_reopen.results.migrations.joint_ode.reparam.hyperparameters import constrained
from bayes_reopen.results.migrations.joint_ode.reparam.marginal import unflattened
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.checks.panel import event_study
from bayes_reopen.data.sources import cusp
from bayes_reopen.dynamics.values import Values
from bayes_reopen.fitting.steps import laplace_draws
from bayes_reopen.modelling.model import NOISE_SITE
from bayes_reopen.modelling.program import inputs_for, sample_parameters
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.target import Target
from bayes_reopen.results.fit import draws_in
from bayes_reopen.results.migrations.joint_ode import ascertainment, growth
from bayes_reopen.results.migrations.joint_ode.constants import patterns
from bayes_reopen.scenarios.changes import experiment_of
from bayes_reopen.scenarios.forward import paired
from bayes_reopen.studies.jobs import make_job
from bayes_reopen.studies.studyfile import read_study
from scripts.renewal import panel
from tests.conftest import ROOT
from tests.scenarios.test_one_future import assert_one_future

EFFECT, NAME = 0.03, "growth_effect[reopening]"
ODD = "<b>Nord/Süd</b> $1$"


def placed(counts):
    number = counts["region"].str[-1].astype(int)
    return counts.assign(latitude=40 + number % 3, longitude=5 + number).replace("Region 8", ODD)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One region reports weekly, one starts late, and only some report deaths."""
    counts, policies = panel(0, EFFECT, n_regions=8, n_days=105)
    day, number = counts.groupby("region").cumcount(), counts["region"].str[-1].astype(int)
    counts["deaths"] = (counts.groupby("region")["cases"].shift(13).fillna(0) // 40).where(
        number > 2
    )
    counts = placed(counts)[~((number == 1) & (day % 7 > 0)) & ~((number == 2) & (day < 20))]
    folder = tmp_path_factory.mktemp("panel")
    for name, table in (("counts", counts), ("policies", policies)):
        table.replace("Region 8", ODD).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def joint(files):
    fit = br.fit(
        "joint", br.load_set(data=files / "counts.csv"), policies=files / "policies.csv", draws=160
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
    starts = pd.to_datetime(pd.read_csv(files / "policies.csv")["start"])
    assert f"compare with for {(starts.max() - starts.min()).days / 7:.0f} weeks." in joint.answer
    assert ODD not in (files / "fit" / "report.html").read_text()


@pytest.mark.slow
def test_each_series_has_its_own_loo_pit(joint, tmp_path):
    page = br.diagnose(joint, tmp_path).read_text()
    assert "LOO-PIT: cases" in page and "LOO-PIT: deaths" in page
    assert "cannot draw" not in page


@pytest.mark.slow
def test_a_change_in_one_region_stays_there(joint):
    result = br.counterfactual(joint, drop="reopening", region="region 3", engine="ode")
    averted = result.paths["cases"].isel(date=-1).diff("arm").mean(("arm", "path")).to_series()
    assert not averted.drop("Region 3").any()
    assert -averted["Region 3"] == pytest.approx(
        joint.summary["regions"]["Region 3"]["cases_averted"]["mean"], rel=0.1
    )


@pytest.mark.parametrize(
    "series",
    [
        pytest.param("cases", marks=pytest.mark.study),
        pytest.param("cases,deaths", marks=pytest.mark.slow),
    ],
)
def test_whitening_keeps_the_prior(files, series):
    """Its factor, less the map's Jacobian, is the prior's density up to a constant."""
    regions = br.load_set([f"Region {k}" for k in (3, 4, 5)], files / "counts.csv")
    options = {"reopen": "2020-04-20", "end": "2020-05-05", "series": series}
    model, window = prepare("joint", regions, {"reopening_build_up": 0.5}, options)
    inputs = inputs_for(model, window)
    laplace, density = inputs.preconditioner["laplace"], Target(model, inputs).density

    shared_root = inputs.preconditioner["shared_root"]
    is_real = (inputs.constants["linked"][:, 0] > 0) | (
        np.arange(len(inputs.constants["linked"])) == 0
    )

    def values(position):
        sites = density.unflatten(position)
        hyper = laplace.mode + laplace.root @ jnp.append(sites["hyper_whitened"], sites[NOISE_SITE])
        p = Values(inputs.constants | handlers.substitute(sample_parameters, sites)(model, inputs))
        own = p.knots - growth.mean_knots(p, p.region_offsets, p.shared.T)
        moved = laplace.shift @ (hyper - laplace.mode) + shared_root @ sites["shared_whitened"]
        # The offsets are saved less their mean, so they are drawn again with it.
        offsets = whitened_offsets(p, laplace, moved)
        names, logs = tuple(series.split(",")), p.log_ascertainment
        seeds = p.log_seeds + (len(names) == 1) * logs[0, 0]
        steps = jnp.diff(logs - ascertainment.common_walks(names, vars(p), p), axis=0, prepend=0)
        found = {
            "steps": steps / ascertainment.step_sds(names, p)[..., None],
            "shared": growth.shared_process(p).innovations(p.linked, p.shared.T)[1],
            "own": growth.own_process(p).innovations(p.linked, own)[1],
            "seeds": (seeds - growth.prior_seeds("cases", p)) / p.seed_sd,
            "regional": jnp.vstack([offsets / p.level_scale, p.effect_deviations]),
            "variances": jnp.exp(-0.37 + 0.66 / 0.21 * jnp.expm1(0.21 * sites["variances"])),
        }
        factor = log_density(sample_parameters, (model, inputs), {}, sites)[0]
        gap = constrained(model, window.policy_names, hyper, {})[1].sum() - factor
        return jax.flatten_util.ravel_pytree((hyper, found))[0], (found, gap)

    def whitened_offsets(p, laplace, moved):
        normals = unflattened(laplace.approximation, moved)
        args = laplace.approximation, vars(p), normals, (0.0, 0 * p.knots, 0 * p.log_ascertainment)
        return field(model, window.policy_names, *args).standard.regional[0] * p.level_scale

    gaps, slopes = [], jax.jit(jax.jacfwd(values, has_aux=True))
    for position in np.random.default_rng(0).standard_normal((3, density.size)):
        jacobian, (found, gap) = slopes(position)
        gap += stats.t(5, scale=np.sqrt(3 / 5)).logpdf(found["shared"][is_real]).sum()
        gap += stats.norm.logpdf(found["shared"][~is_real]).sum()
        gap += stats.norm.logpdf(found["own"], scale=np.sqrt(found["variances"])).sum()
        gap += stats.invgamma(2.5, scale=1.5).logpdf(found["variances"]).sum()
        gap += stats.norm.logpdf(np.vstack([found["seeds"], found["regional"]])).sum()
        gap += stats.norm.logpdf(found["steps"]).sum()
        gaps.append(gap + np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(gaps, gaps[0], atol=2e-3)


def test_conditioning_on_a_build_up_has_the_right_jacobian():
    """To all but the products, and the components across the constraint, from the normals."""
    rng = np.random.default_rng(0)
    root, mode = rng.normal(size=(6, 6)), rng.normal(size=6)
    parts, gaps = np.c_[mode, root][:4].reshape(2, 2, 7), []
    for build_ups, normals in zip(rng.normal(size=(3, 2)), rng.normal(size=(3, 6)), strict=True):
        moved, log_factor = conditioned(parts, build_ups, normals)
        values = mode + root @ moved
        np.testing.assert_allclose(values[2:4], build_ups * values[:2])
        across = np.linalg.qr((root[2:4] - build_ups[:, None] * root[:2]).T)[0].T
        slopes = root @ np.asarray(jax.jacfwd(conditioned, 2)(parts, build_ups, normals)[0])
        exact = np.linalg.slogdet(np.vstack([slopes[[0, 1, 4, 5]], across]))[1]
        gaps.append(exact + stats.norm.logpdf(across @ normals).sum() - log_factor)
    np.testing.assert_allclose(gaps, gaps[0])


@pytest.mark.study
def test_an_effect_that_builds_up_or_fades_is_seen_to():
    for course, sign in (("builds up", 1), ("fades", -1)):
        counts, policies = panel(0, 0.06, n_regions=8, n_days=105, course=course)
        regions, options = (
            br.load_set(data=placed(counts)),
            {"policies": policies.replace("Region 8", ODD)},
        )
        draws = laplace_draws(*prepare("joint", regions, None, options), 0)
        changes = draws.params["reopening_build_up"] * draws.params["reopening_effect"]
        assert sign * changes.mean() > 0


@pytest.mark.study
def test_its_forecast_counterfactual_and_plan_share_one_future(joint):
    assert_one_future(joint)


@pytest.mark.slow
def test_feedback_reads_a_scenarios_own_reports(joint):
    """As incidence falls people respond, which undoes a part of a cut in growth."""
    draws, changed = draws_in(joint).take(25), {}
    last, changes = draws.window.last_day, experiment_of(draws, Scenario()).changes
    for feedback in (0.0, 0.03):
        params = draws.params | {"feedback": np.full(25, feedback)}
        some = dataclasses.replace(draws, params=params)
        arms = paired(some, changes, last, "ode", 0)
        np.testing.assert_allclose(arms.factual["cases"], some.curves["cases"], rtol=2e-3, atol=0.1)
        changed[feedback] = np.log(
            np.divide(*(np.diff(arm["cases"][:, -2:], axis=1) for arm in arms))
        )
    assert 0 < changed[0.03].mean() < 0.85 * changed[0.0].mean()
    nothing = br.counterfactual(joint, share=1, until="2020-08-01", paths=50)
    assert not nothing.estimates.loc["cases_averted"].any()


@pytest.mark.study
def test_a_fit_by_release_0_2_still_forecasts_and_reports(tmp_path):
    fit = br.open_fit(ROOT / "tests" / "fixtures" / "format-1" / "joint")
    ahead = br.counterfactual(fit, until="2020-07-11", paths=40).paths["cases"].sum("region")
    week = ahead.sel(arm="factual").isel(date=[-8, -1]).diff("date").median()
    assert br.forecast(fit).quantiles.xs("cases")[0.5].iloc[0] == pytest.approx(
        float(week), rel=0.2
    )
    assert "By weeks since" in (br.save(fit, tmp_path) / "report.html").read_text()
    today = prepare("joint", br.load_set(data=panel(3, 0.03, 5)[0]), None, {"reopen": "2020-05-20"})
    assert today[0].priors.keys() >= fit.summary["priors"].keys()


@pytest.fixture(scope="module")
def small(files):
    regions, policies = br.load_set(data=files / "counts.csv"), files / "policies.csv"
    return br.fit("joint", regions, policies=policies, series="cases", method="laplace")


def fitted_to_eight_regions(effect):
    counts, policies = panel(0, effect, n_regions=8, n_days=105)
    fit = br.fit("joint", br.load_set(data=counts), policies=policies, method="laplace")
    assert fit.converged
    return fit.summary["estimates"][NAME], event_study(draws_in(fit), "reopening")


def test_a_small_fit_and_its_event_study_cover_the_effect():
    found, weeks = fitted_to_eight_regions(EFFECT)
    assert found["q05"] < EFFECT < found["q95"]
    truth, errors = EFFECT * (weeks.index >= 0), (weeks["q95"] - weeks["q05"]) / 3.29
    assert (abs(weeks["q50"] - truth) < 2.5 * errors).all()
    assert errors[0] < EFFECT


def test_a_small_fit_tells_a_large_effect_from_none():
    """Eight regions leave a standard error of about half of EFFECT, too much to tell that."""
    found, weeks = fitted_to_eight_regions(3 * EFFECT)
    assert 0 < found["q05"] < 3 * EFFECT < found["q95"]
    assert weeks.loc[-2, "q95"] < weeks.loc[0, "q05"]
    truth, errors = 3 * EFFECT * (weeks.index >= 0), (weeks["q95"] - weeks["q05"]) / 3.29
    assert (abs(weeks["q50"] - truth) < 2.5 * errors).all()


@pytest.mark.study
def test_placebos_resume(small, files, command):
    first = br.placebo(small, 2, out=br.save(small, files / "placebo", report=False))
    assert set(first.table["kind"]) == {
        "dates dealt at random",
        "starts when incidence is high",
        "starts when incidence is low",
        "before the policy",
    }
    saved = json.loads((files / "placebo" / "placebo.json").read_text())
    saved["placebos"][0]["estimates"]["growth_effect"]["q50"] = 0.777
    (files / "placebo" / "placebo.json").write_text(json.dumps(saved, indent=2))
    status, output, errors = command("placebo", files / "placebo", "--count", 3)
    assert (status, "Of 3 placebos, " in output) == (0, True), errors
    page = (files / "placebo" / "placebo.html").read_text()
    assert "0.777" in page and "permutation 3" in page


@pytest.mark.study
def test_one_date_for_all_cannot_be_separated(files):
    regions = br.load_set(data=files / "counts.csv")
    fit = br.fit("joint", regions, reopen="2020-05-20", method="laplace")
    assert "cannot separate reopening from the common trend" in fit.summary["notes"][-1]
    assert fit.summary["verdict"]["beyond_chance"]["passed"] is False


@pytest.mark.study
def test_one_region_and_no_policy(files, command, tmp_path):
    arguments = ("Region 3", "--data", files / "counts.csv", "--method", "svi", "--out", tmp_path)
    _, output, errors = command("fit", "joint", *arguments, "--series", "cases")
    assert "The mean reproduction number in Region 3" in output, errors
    assert br.open_fit(tmp_path).summary["fit_error"]["mape_pct"] < 5


def test_neighbours_by_distance_by_group_or_not_at_all():
    places = pd.DataFrame(
        {"latitude": [0, 0, 0, 0], "longitude": [179.5, -179.5, 170, 160], "group": ""}
    )
    apart = ((patterns(places) - patterns(places)[0]) ** 2).sum(1)
    assert apart[1] < 0.2 < apart[2] < apart[3]
    grouped = patterns(places.assign(group=list("abab")))
    np.testing.assert_allclose(grouped @ grouped.T, np.tile(np.eye(2), (2, 2)) - 0.5, atol=1e-12)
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


@pytest.mark.study
def test_a_plan_moves_the_policy_everywhere(joint):
    ahead = br.counterfactual(joint, share=0.5, until="2020-08-20").paths["cases"].sum("region")
    cap = float(ahead.sel(arm="factual").diff("date").max("date").median())
    plan = br.plan(joint, {"new_cases": cap}, until="2020-08-20", risk=0.3)
    assert "reopening in force, everywhere" in plan.limits[0]
    assert plan.trade_off["q50"].iloc[2] < plan.trade_off["q50"].iloc[-1]
