"""Today's joint model for the data and priors of a fit that an earlier release saved."""

from functools import lru_cache

from bayes_reopen._priors import describe, is_fixed
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.joint.specification import joint_model
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.selection.panel import observing
from bayes_reopen.modelling.window import Window

_DEFAULTS_OF_0_2 = {"national_scale": "0.1"}


@lru_cache(maxsize=1)
def estimator_of(draws: Draws) -> Estimator:
    """Return today's estimator, for the placebos and other refits of a saved fit."""
    return _estimator(draws, draws.window)


def refitted(draws: Draws, seed: int) -> JointDraws:
    """Refit today's model to all of a saved fit's series. Release 0.2 forecast in that way."""
    estimator = _estimator(draws, observing(draws.window, draws.window.reporting.secondary))
    return JointDraws(estimator, estimator.draw(seed=seed))


def _estimator(draws: Draws, window: Window) -> Estimator:
    model = joint_model(window)
    saved = {name: describe(prior) for name, prior in draws.model.priors.items()}
    priors = {name: text for name, text in saved.items() if name in model.priors}
    if "feedback" not in saved:
        # Release 0.2's defaults were for a model without feedback, so only fixed values carry over.
        fixed = {name: text for name, text in priors.items() if is_fixed(text)}
        priors = {name: text for name, text in fixed.items() if text != _DEFAULTS_OF_0_2.get(name)}
    return Estimator(JointData(model.with_priors(**priors), window))
