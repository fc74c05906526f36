"""One fit, from a checked window of data to its draws."""

from threadpoolctl import threadpool_limits

from bayes_reopen.dynamics.network import Named
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.methods import RUNNERS, Settings
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.outcome import Outcome
from bayes_reopen.sampling.target import Target


def run(
    model: Model,
    window: Window,
    settings: Settings,
    progress: Progress = silent,
    setting: Named | None = None,
) -> Outcome:
    progress("Compiling", 0, 0)
    # The matrices are tiny, and the chains have the cores.
    with threadpool_limits(1, "blas"):
        target = Target(model, inputs_for(model, window, setting))
        return RUNNERS[settings.method](target, window, settings, progress)
