"""A model and its data, for NumPyro's own tools."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Unpack

from bayes_reopen._api.fitting import Given, prepare
from bayes_reopen._arguments import checked_types
from bayes_reopen._priors import Prior
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.modelling.model import Model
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
    return kind_of(found).program(found, selected, Settings(solver=solver).solver)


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
    return kind_of(found).program_data(found, selected)
