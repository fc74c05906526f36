"""A model and its data, for NumPyro's own tools."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Unpack

from bayes_reopen._api.fitting import Given, prepare
from bayes_reopen._arguments import checked_types
from bayes_reopen._jax.handlers import substituted
from bayes_reopen._priors import Prior, resolve
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.steps import checked
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for, program
from bayes_reopen.modelling.target import site_names
from bayes_reopen.modelling.window import WindowOptions


@checked_types
def numpyro_program(
    model: Model | str,
    data: Given = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    solver: str = "auto",
    **window: Unpack[WindowOptions],
) -> Callable[..., None]:
    """The model and its data as a NumPyro program. `Predictive` takes a fit's saved parameters.

    It takes `condition=False` to leave the reports unobserved, and `whiten=False` for the plain
    parameterisation, which prior predictive draws need.
    """
    found, selected = prepare(model, data, priors, window)
    found = checked(found, selected, Settings(solver=solver).solver).model
    whitened = inputs_for(found, selected)
    inputs = {True: whitened, False: whitened._replace(preconditioner={})}
    names = {whiten: site_names(found, each) for whiten, each in inputs.items()}

    def bound(condition: bool = True, whiten: bool = True) -> None:
        program(found, inputs[whiten], condition, _saved_draw(found, *names[whiten]))

    return bound


def _saved_draw(model: Model, sites: set[str], parameters: set[str]) -> Named | None:
    """The parameters that NumPyro's handlers hold, if they come without the sites behind them.

    A fit saves such as a network's weights, and not the standard normals that they were made from.
    """
    fixed = {k: resolve(v) for k, v in model.priors.items() if k not in model.free}
    if not substituted(parameters - sites - fixed.keys()) or substituted(sites - parameters):
        return None
    draw = fixed | substituted(parameters)
    if missing := sorted(parameters - draw.keys()):
        raise InputError(f"The draws lack {', '.join(missing)}. Give all of the fit's posterior.")
    return draw


@checked_types
def model_data(
    model: Model | str, data: Given = None, **window: Unpack[WindowOptions]
) -> SimpleNamespace:
    """The data that `fit` gives this model, for a program of your own, such as those in inference/.

    It has the model's constants, such as `population`, `reopen_day` and `last_day`. `reports` has,
    for each series, the `count` in each period of days (`start`, `end`]. `weekday` lists the series
    that have a weekly pattern. Daily arrays are padded beyond `last_day`, to `n_days`.
    """
    found, selected = prepare(model, data, None, window)
    inputs = inputs_for(found, selected, whiten=False)
    reports = {name: each.real() for name, each in inputs.reports.items() if each.used.any()}
    more = {"n_days": len(inputs.days), "reports": reports, "weekday": selected.reporting.weekday}
    return SimpleNamespace(**inputs.constants, **more)
