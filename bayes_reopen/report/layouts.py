"""What the pages show for each study design."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from bayes_reopen.modelling.window import Window
from bayes_reopen.report import fit_figures, panel_sections, region_figures, region_sections
from bayes_reopen.report.html import Block
from bayes_reopen.results.fit import Fit


class Layout(NamedTuple):
    """The figures and sections of a report, and the stops and paths of `explore`."""

    fit_figure: Callable[[Fit], Figure]
    rates_figure: Callable[[Fit], Figure]
    blocks: Callable[[Fit], tuple[list[Block], list[Block]]]
    stops: tuple[tuple[int, ...], tuple[float, ...]]
    paths: Callable[[Any], int | None]


_ONE_REGION = Layout(
    fit_figures.predictive,
    fit_figures.rates,
    region_sections.sections,
    ((-14, -7, 0, 7, 14, 21, 28), (0, 0.25, 0.5, 0.75, 1)),
    lambda draws: None if len(draws) <= 2400 else 1000,
)
_PANEL = Layout(
    region_figures.regions_against_data,
    region_figures.reproduction_numbers,
    panel_sections.sections,
    ((-14, 0, 14), (0, 0.5, 1)),
    lambda _: 100,
)


def layout_of(window: Window) -> Layout:
    """Return the layout for a window's study design."""
    return _PANEL if window.is_panel else _ONE_REGION
