"""The two study designs: one region before and after, and a panel of regions."""

from bayes_reopen.answers.designs.before_after import BeforeAfter
from bayes_reopen.answers.designs.design import Design
from bayes_reopen.answers.designs.panel import Panel
from bayes_reopen.modelling.window import Window


def design_of(window: Window) -> Design:
    """Return the study design that a window of data supports."""
    return Panel() if window.is_panel else BeforeAfter()
