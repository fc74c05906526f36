"""A chart, which is a list of panels, and the overlay of several results' charts."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal, NamedTuple, Protocol

from matplotlib.axes import Axes

from bayes_reopen.errors import InputError
from bayes_reopen.report import style


class Layer(NamedTuple):
    """One result's panel in an overlay, with the name and the colour that identify the result."""

    name: str
    colour: str
    panel: Any


class Panel(Protocol):
    """What is drawn in one pair of axes."""

    @property
    def title(self) -> str:
        """The panel's title, by which it is chosen, and matched with other results' panels."""

    def draw(self, ax: Axes) -> None:
        """Draw everything but the title and the legend."""

    def overlay(self, layers: Sequence[Layer]) -> "Panel":
        """Return one panel that shows all of these, which are of its own type."""


@dataclass(frozen=True)
class Drawing:
    """A panel that any function draws. It cannot be overlaid."""

    title: str
    draw_on: Callable[[Axes], None]
    has_named_rows: bool = False  # and so needs its full height, even when it is narrow

    def draw(self, ax: Axes) -> None:
        """Call the function."""
        self.draw_on(ax)

    def overlay(self, layers: Sequence[Layer]) -> Panel:
        """Refuse."""
        raise cannot_overlay(self.title)


@dataclass(frozen=True)
class Chart:
    """Some panels, and how to arrange them on a figure of full width."""

    panels: Sequence[Panel]
    columns: int = 2
    height: float = 3.0  # of a row, in inches
    legend: Literal["shared", "each"] = "shared"
    title_size: float = 10.5
    caption: str = ""
    shares_rows: bool = False  # the panels have the same named rows, so only the first names them
    is_dense: bool = False  # many small panels, whose margins are set and not measured

    def only(self, wanted: Sequence[int | str]) -> "Chart":
        """Return the chart with only these panels, each given by its position or its title."""
        return dataclasses.replace(self, panels=[self._panel(key) for key in wanted])

    def _panel(self, key: int | str) -> Panel:
        if isinstance(key, str):
            exact = [panel for panel in self.panels if key.casefold() == panel.title.casefold()]
            partial = [panel for panel in self.panels if key.casefold() in panel.title.casefold()]
            if exact or partial:
                return (exact or partial)[0]
        elif -len(self.panels) <= key < len(self.panels):
            return self.panels[key]
        choices = "; ".join(f"{index}: {panel.title}" for index, panel in enumerate(self.panels))
        raise InputError(f"This view has no panel {key!r}. Choose from {choices}.")


def overlaid(charts: dict[str, Chart]) -> Chart:
    """Return one chart of the panels that all of these have, with a colour for each name."""
    first = next(iter(charts.values()))
    by_title = [{panel.title: panel for panel in chart.panels} for chart in charts.values()]
    panels = []
    for panel in first.panels:
        versions = [titles.get(panel.title) for titles in by_title]
        if all(type(version) is type(panel) for version in versions):
            layers = map(Layer, charts, cycle(style.LINES), versions)
            panels.append(panel.overlay(list(layers)))
    if not panels:
        raise InputError("These results have no panel in common. Plot them one at a time.")
    return dataclasses.replace(first, panels=panels, legend="shared")


def cannot_overlay(title: str) -> InputError:
    """Return the error for a panel that can show only one result."""
    return InputError(
        f"The panel {title!r} cannot show several results. Choose another `view`, or draw each "
        "result into its own `ax`."
    )
