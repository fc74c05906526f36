"""The only place that asks which kind a model is."""

from typing import TypeAlias

from bayes_reopen.fitting.compartmental import CompartmentalKind
from bayes_reopen.fitting.joint import JointKind
from bayes_reopen.fitting.protocol import ModelKind
from bayes_reopen.joint.specification import JointModel
from bayes_reopen.modelling.model import Model

AnyModel: TypeAlias = Model | JointModel


def kind_of(model: AnyModel) -> ModelKind:
    """Return the object that knows how to fit this model and simulate from it."""
    return JointKind() if isinstance(model, JointModel) else CompartmentalKind()
