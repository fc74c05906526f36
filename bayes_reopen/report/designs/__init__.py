"""The two study designs. Only `design_of` asks which of them a fit has."""

from bayes_reopen.modelling.window import Window
from bayes_reopen.report.designs.before_after import BEFORE_AFTER
from bayes_reopen.report.designs.design import Design
from bayes_reopen.report.designs.panel import PANEL


def design_of(window: Window) -> Design:
    return PANEL if window.is_panel else BEFORE_AFTER
