"""What a study design decides."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from bayes_reopen.checks.calibration import Calibration
from bayes_reopen.checks.placebos import Trial
from bayes_reopen.checks.robustness import MovedDates
from bayes_reopen.modelling.about import Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.report.html import Block
from bayes_reopen.results.fit import Fit

SAME_TESTING = "Testing would have been the same under the other policy."
# Yes, no or not tested, and why.
Finding = tuple[bool | None, str]


class Design(NamedTuple):
    """Its estimand, its placebos, its test of chance, and its part of the report.

    `estimand(derived)` picks the estimate that placebos and moved dates are compared on. `label`
    is its name on an axis, `noun` that in a sentence, and `form` its format. `sentences(model,
    window, estimates, name)` word the estimate to quote. `beyond_chance(draws, is_clear)` is told
    whether its interval excludes zero. `blocks` gives those shown, and those folded away. `stops`
    are the days and the sizes on the sliders of `explore`, whose scenarios have `paths(draws)`.
    """

    estimand: Callable[[list[str]], str]
    label: str
    noun: str
    form: str
    sentences: Callable[[Model, Window, Estimates, str], list[str]]
    placebos: Callable[[Any, int, int], list[Trial]]
    calibration: Calibration
    moved_dates: MovedDates
    beyond_chance: Callable[[Any, bool], Finding]
    reporting_assumptions: Callable[[Any, bool], list[str]]
    assumptions: tuple[str, ...]  # of an effect
    cautions: Callable[[Any], list[str]]
    fit_figure: Callable[[Fit], Figure]
    rates_figure: Callable[[Fit], Figure]
    blocks: Callable[[Fit], tuple[list[Block], list[Block]]]
    stops: tuple[tuple[int, ...], tuple[float, ...]]
    paths: Callable[[Any], int | None]
