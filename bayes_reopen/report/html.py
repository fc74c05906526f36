"""One page layout for every report. All text is escaped, and images are embedded."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from bayes_reopen._files import csv_text, slug
from bayes_reopen.report.cells import cell_text
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.layout import figure_of
from bayes_reopen.report.rendering import png, set_margins, vector_image

_PHONE_INCHES = 3.5
_PHONE_DPI = 200

Files = dict[str, bytes]  # by path within a fit's folder


class Link(NamedTuple):
    """A link to another file, by its relative path."""

    text: str
    target: str


@dataclass(eq=False)
class Block:
    """A section: a heading, a line on how to read it, and then any figure, table and list."""

    title: str = ""
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    items: Sequence[str] = ()
    full_table: pd.DataFrame | None = None  # for the CSV file, if the page shows only a digest
    chart: Chart | None = None  # from which the figure is drawn, if it is not given
    name: str = ""  # in the names of its files; by default, from its title
    is_arviz: bool = False  # whose figures lay themselves out
    folded: bool = False  # whether the table is hidden until it is asked for
    downloads: list[Link] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Draw the chart, if there is one, and set the figure's margins."""
        if self.chart:
            self.figure = figure_of(self.chart)
        if self.figure and not self.is_arviz:
            set_margins(self.figure)


@dataclass(frozen=True)
class Page:
    """A page. An `alarm` comes before everything else, and the blocks in `more` are folded away."""

    title: str
    answer: str
    blocks: Sequence[Block]
    alarm: str = ""
    verdict: Sequence[Mapping[str, Any]] = ()
    notes: Sequence[str] = ()
    footer: str = ""
    more: Sequence[Block] = ()
    links: Sequence[Link] = ()

    @property
    def sentences(self) -> list[str]:
        """The answer's sentences. The "St." of a name does not end one."""
        # Split at a space between a full stop and a capital, unless a two-letter name precedes it.
        return re.split(r"(?<=[\w)%]\.)(?<!\b[A-Z][a-z]\.) (?=[A-Z])", self.answer)

    def render(self) -> str:
        """Return the page's HTML."""
        images = {block: png(block.figure) for block in (*self.blocks, *self.more) if block.figure}
        # Figures are drawn again for a phone. To save time, folded and dense ones only shrink.
        narrow_images = {
            block: png(figure_of(block.chart, _PHONE_INCHES), _PHONE_DPI)
            for block in self.blocks
            if block.chart and not block.chart.is_dense
        }
        return template("page.html").render(page=self, images=images, narrow_images=narrow_images)

    def attach_tables(self, prefix: str) -> Files:
        """Return every table as a CSV file, and give its section a link to that file."""
        files = {}
        for name, block in self._named_blocks().items():
            if block.table is not None:
                path = f"tables/{prefix}-{name}.csv"
                table = block.table if block.full_table is None else block.full_table
                table = table.rename_axis(table.index.name or "Name").reset_index()
                files[path] = csv_text(table).encode()
                block.downloads.append(Link("Table as CSV", path))
        return files

    def attach_figures(self, prefix: str, file_format: str) -> Files:
        """Return every figure as a PDF or SVG file, and give its section a link to that file."""
        files = {}
        for name, block in self._named_blocks().items():
            if block.figure:
                path = f"figures/{prefix}-{name}.{file_format}"
                files[path] = vector_image(block.figure, file_format)
                block.downloads.append(Link(f"Figure as {file_format.upper()}", path))
        return files

    def _named_blocks(self) -> dict[str, Block]:
        """Return the blocks under distinct names that are safe in a file's name."""
        named = {}
        for position, block in enumerate((*self.blocks, *self.more), 1):
            name = slug((block.name or block.title or "main").replace("_", " "))
            named[f"{name}-{position}" if name in named else name] = block
        return named


def _with_code(text: str) -> Markup:
    """Escape text, and set whatever is between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _text_columns(table: pd.DataFrame) -> list[bool]:
    """Return whether each column has words, and so is set to the left."""
    return [any(map(str.isalpha, "".join(map(cell_text, cells)))) for _, cells in table.items()]


@cache
def template(name: str) -> jinja2.Template:
    """Return one of the templates in this folder."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda image: base64.b64encode(image).decode(),
        "cell": cell_text,
        "code": _with_code,
        "text_columns": _text_columns,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.tests["link"] = lambda value: isinstance(value, Link)
    return environment.get_template(name)
