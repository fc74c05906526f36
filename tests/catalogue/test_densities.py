"""Frozen log densities, at fixed points of the plain coordinates."""

import json

import numpy as np
import pytest
from numpyro.distributions import biject_to

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._priors import resolve
from bayes_reopen.modelling.adapting import adapted, with_steady_share
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.results.migrations.joint_ode.model import JOINT_ODE
from scripts.renewal import panel
from tests.conftest import ROOT

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "log-density.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_the_papers_models_keep_their_log_density(public_data, name):
    released = RELEASED[name]
    model, window = prepare(name, released["region"], None, {"weekday": False})
    model = with_steady_share(model)
    target = Target(model, inputs_for(model, window, whiten=False))
    assert [site for site, _ in target.density.layout] == released["sites"]
    found = -target.evaluate_all(np.array(released["points"]))[0]
    np.testing.assert_allclose(found, released["log_density"], rtol=1e-8)


def joint_log_densities():
    counts, policies = panel(0, 0.03, n_regions=3, n_days=105)
    counts["deaths"] = counts.groupby("region")["cases"].shift(13).fillna(0) // 10
    options = {"policies": policies, "series": "cases,deaths"}
    _, window = prepare("joint", br.load_set(data=counts), None, options)
    model = adapted(JOINT_ODE, window)
    target = Target(model, inputs_for(model, window, whiten=False))
    priors = {name: resolve(model.priors[name]) for name in model.free}
    centres = {k: biject_to(v.support).inv(v.mean) for k, v in priors.items()}
    centre = [
        np.full(shape, centres.get(name, 0.0)).ravel() for name, shape in target.density.layout
    ]
    moves = 0.05 * np.sin(np.outer([1, 2, 3], np.arange(target.density.size)))
    return -target.evaluate_all(np.hstack(centre) + moves)[0]


@pytest.mark.slow
def test_the_joint_model_of_format_1_keeps_its_log_density():
    frozen = json.loads((ROOT / "tests" / "fixtures" / "joint-log-density.json").read_text())
    np.testing.assert_allclose(joint_log_densities(), frozen, rtol=1e-8)
