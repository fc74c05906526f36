"""The joint model and its data, for a user's own NumPyro tools."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen._jax.handlers import substituted
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.density import JointDensity
from bayes_reopen.joint.model import program
from bayes_reopen.joint.preconditioner import transform
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.modelling.constants import policy_levels


def bound_program(estimator: Estimator) -> Callable[..., None]:
    """Return the program with its data. With `whiten`, it has the sampler's own coordinates."""
    data = estimator.data
    target = JointDensity(estimator.approximation)
    density = target.density

    def bound(condition: bool = True, whiten: bool = True) -> None:
        has_saved_draws = bool(substituted(["seeds"]))
        if has_saved_draws or not (whiten and condition):
            program(data.model, data.panel, condition)
            return
        flat = dist.Normal().expand((density.size,)).to_event().mask(False)
        position = numpyro.sample("whitened", flat)
        for name, value in transform(density.space, *target.arrays, position).sites.items():
            numpyro.deterministic(name, value)
        with numpyro.handlers.block():
            potential = density.potential(position, target.arrays)
        numpyro.factor("log_posterior", -potential)

    return bound


def plain_data(data: JointData) -> SimpleNamespace:
    """Return what `model_data` documents, and the program's own `panel` and `model`."""
    window = data.window
    n_days = len(window.table)
    reports = {
        name: SimpleNamespace(
            count=periods.value.T, start=periods.start.T, end=periods.end.T, used=periods.observed.T
        )
        for name, periods in data.periods.items()
    }
    return SimpleNamespace(
        population=window.population,
        populations=data.populations,
        reopen_day=window.reopen_day,
        last_day=window.last_day,
        n_days=n_days,
        reports=reports,
        weekday=(),
        policy_levels=policy_levels(window, window.policies, n_days),
        loadings=np.column_stack([np.ones(len(data.populations)), data.panel.patterns]),
        model=data.model,
        panel=data.panel,
    )
