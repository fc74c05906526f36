"""The log densities of release 0.1, at fixed points of the plain coordinates."""

import json

import numpy as np
import pytest

from bayes_reopen._api.fitting import prepare
from bayes_reopen.modelling.adapting import with_steady_share
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.sampling.target import Target
from tests.conftest import ROOT

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "log-density.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_the_papers_models_keep_their_log_density(public_data, name):
    released = RELEASED[name]
    model, window = prepare(name, released["region"], None, {"weekday": False})
    model = with_steady_share(model)
    target = Target(model, inputs_for(model, window, whiten=False), briefly=True)
    assert [site for site, _ in target.density.layout] == released["sites"]
    found = -target.evaluate_all(np.array(released["points"]))[0]
    np.testing.assert_allclose(found, released["log_density"], rtol=1e-8)
