"""results/validation.md: the joint model's Laplace approximation beside NUTS, on eleven panels.

The two large panels' chains are those of `python -m benchmarks.panels commands`.
"""

import dataclasses

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._arguments import silent
from bayes_reopen._files import slug
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.joint.policy_effects import growth_effect
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.results.fit import draws_in
from bayes_reopen.sampling.convergence import measure
from scripts.publish import KEPT, publish, table
from scripts.renewal import panel
from scripts.trials import in_processes

_SAVED = ("US states, NUTS", "30 simulated regions, NUTS")
_STATES = ("Texas", "Ohio", "Florida", "California", "Georgia", "Illinois")
_COURSES = ("level", "builds up", "fades")
_CHAINS = 2
_DRAWS = 400
_LAPLACE_DRAWS = 1000


def _panel(name: str) -> tuple[RegionSet, dict]:
    """Return ten simulated regions, or a state's twelve largest counties with invented dates."""
    if name in _COURSES:
        counts, policies = panel(0, 0.03, n_regions=10, n_days=120, course=name)
        return br.load_set(data=counts), {"policies": policies}
    counties = br.load_set(f"{name} counties")
    largest = sorted(counties.regions, key=lambda counts: -(counts.population or 0))[:12]
    treated = [counts.region for counts in largest[::2]]
    starts = pd.date_range("2020-06-01", periods=len(treated), freq="10D")
    policies = pd.DataFrame({"region": treated, "policy": "invented", "start": starts})
    regions = dataclasses.replace(counties, regions=tuple(largest), policies=(), usual=())
    return regions, {"policies": policies, "series": "cases", "start": "2020-04-15"}


def _compared(label: str, draws: JointDraws, chains: int) -> list[dict]:
    exact = growth_effect(draws.data, draws.params, draws.model.policies)
    approximate = draws.estimator.growth_effect(count=_LAPLACE_DRAWS)
    rhat, ess, _ = np.ravel(measure(exact.reshape(1, chains, -1)))
    widths = [np.ptp(np.quantile(values, [0.05, 0.95])) for values in (approximate, exact)]
    return [
        {
            "Panel": label,
            "NUTS": f"{exact.mean():+.4f} ± {exact.std():.4f}",
            "Laplace": f"{approximate.mean():+.4f} ± {approximate.std():.4f}",
            "Shift, sds": f"{(approximate.mean() - exact.mean()) / exact.std():+.2f}",
            "Width ratio": f"{widths[0] / widths[1]:.2f}",
            "R-hat, ESS of the effect": f"{rhat:.3f}, {ess:,.0f}",
        }
    ]


def small_panel(name: str) -> list[dict]:
    """Run short chains on one of the small panels."""
    regions, options = _panel(name)
    model, window = prepare("joint", regions, None, options)
    outcome = kind_of(model).infer(model, window, Settings(chains=_CHAINS, draws=_DRAWS), silent)
    label = f"Simulated: {name}" if name in _COURSES else f"{name}, 12 counties"
    return _compared(label, outcome.quantities.draws, _CHAINS)


def saved_panel(label: str) -> list[dict]:
    """Read the chains of one of the large panels."""
    fit = br.open_fit(KEPT / "panels" / slug(label) / "fit")
    return _compared(label.removesuffix(", NUTS"), draws_in(fit), fit.summary["settings"]["chains"])


if __name__ == "__main__":
    small = in_processes("laplace-and-nuts", small_panel, [*_STATES, *_COURSES])
    large = in_processes("laplace-and-nuts-large", saved_panel, _SAVED)
    publish("results/validation.md", "nuts", table(pd.concat([large, small])))
