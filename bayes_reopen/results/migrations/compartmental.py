"""What earlier releases' priors and saved fits of the papers' models mean today."""

import dataclasses
import warnings
from collections.abc import Mapping, Set
from typing import TypeVar

from bayes_reopen._priors import Prior
from bayes_reopen.catalogue.lookup import is_built_in
from bayes_reopen.catalogue.sirsdl import questions as sirsdl_questions
from bayes_reopen.dynamics.rates import FUTURE_CHANGE
from bayes_reopen.fitting.kinds import AnyModel
from bayes_reopen.modelling.adapting import with_steady_share
from bayes_reopen.modelling.model import Model

# Up to release 0.2, these two constants set QSIR's growth after the data. These were the defaults.
_FORMER_FUTURE = {"future_fade": "0.2", "future_drift": "0.05"}

_Prior = TypeVar("_Prior", bound=Prior)


def current_priors(model: AnyModel, priors: Mapping[str, _Prior] | None) -> dict[str, _Prior | str]:
    """Return a user's or a saved fit's priors under today's names.

    Setting both of QSIR's former constants to 0 held growth constant, as `FUTURE_CHANGE` now does.
    """
    current: dict[str, _Prior | str] = dict(priors or {})
    if FUTURE_CHANGE not in model.priors or _FORMER_FUTURE.keys() & model.priors.keys():
        return current
    former = {name: str(current.pop(name, default)) for name, default in _FORMER_FUTURE.items()}
    if set(former.values()) <= {"0", "0.0"}:
        current[FUTURE_CHANGE] = "0"
    elif former != _FORMER_FUTURE:
        warnings.warn(
            "future_fade and future_drift are ignored, since the future is now learnt from the "
            f"counts. To hold growth as it was on the last day, give {FUTURE_CHANGE}=0.",
            stacklevel=2,
        )
    return current


def as_saved(model: Model, priors: Set[str], constants: Set[str]) -> Model:
    """Return the model as it was for a fit that saved priors and constants with these names."""
    model = model.as_saved(model, priors | constants)

    # Up to release 0.3, SIR-SD-L's default scenario (its headline) followed its paper's convention.
    is_sirsdl = model.questions.headline is sirsdl_questions.QUESTIONS.headline
    if is_sirsdl and sirsdl_questions.FOLLOWS_CALENDAR not in constants:
        questions = dataclasses.replace(
            model.questions, headline=sirsdl_questions.papers_question, shares_factual_arm=False
        )
        model = dataclasses.replace(model, questions=questions)

    # A point fit has no ramp or drift in its ascertainment, and neither had the earliest fits.
    if is_built_in(model.name) and not priors >= model.main.priors.keys():
        model = with_steady_share(model)
    return model
