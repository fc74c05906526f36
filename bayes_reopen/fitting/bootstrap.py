"""A paper's own uncertainty, from refits of its point fit to perturbed data."""

import numpy as np

from bayes_reopen._arguments import Progress
from bayes_reopen._words import in_words, number
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.fitting.point import with_fixed
from bayes_reopen.modelling.about import Resampling
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window

# A refit is unsettled if it was still improving when it stopped. A smaller share of those than
# this cannot fill one tail of a 90% interval.
_MOST_UNSETTLED_SHARE = 0.05


def require_bootstrap(model: Model, method: str) -> None:
    """Refuse the bootstrap for a model whose paper has none, before any data are read."""
    if method == "bootstrap" and not model.paper.bootstrap:
        raise InputError(
            f"The bootstrap is a paper's own method, and {model.name} has none. Use "
            f"{option('method', 'nuts')}, or one of the models qsir, sirsdl and new-york."
        )


def run_bootstrap(
    target: Target, window: Window, settings: Settings, progress: Progress
) -> Outcome:
    """Return a draw for each refit. All are kept, whether or not their optimiser settled."""
    model = target.model
    assert model.paper.bootstrap  # `require_bootstrap` has seen to it
    progress("Finding the best fit", 0, 0)  # a stage with no steps to count
    resampling = Resampling(settings.draws, settings.seed, progress)
    refits = model.paper.bootstrap(model, window, target.inputs, resampling)

    count = len(refits.settled)
    unsettled = int(np.sum(~refits.settled))
    problems = []
    if unsettled > _MOST_UNSETTLED_SHARE * count:
        problems.append(f"{unsettled} of {count:,} refits were still improving when they stopped")
    sizes = [f"{number(100 * size, 2)}% of {series}" for series, size in refits.noise.items()]
    note = (
        f"Intervals are by the paper's own method: {count:,} refits to {refits.description}, with "
        f"a standard deviation of {in_words(sizes)}. The method treats the errors of a running "
        "total as independent from day to day, so its intervals are not calibrated."
    )
    diagnostics = {
        "loss": refits.loss,
        "draws": count,
        "unsettled_refits": unsettled,
        "noise": dict(refits.noise),
    }
    draws = Draws(model, window, target.inputs.constants, with_fixed(model, refits.params))
    return Outcome(Quantities(draws, settings.seed), diagnostics, problems, [note])
