"""One page layout for every report. All text is escaped, and images are embedded."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from bayes_reopen.report.cells import cell_text
from bayes_reopen.report.rendering import png, set_margins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARK = b'<meta name="generator" content="bayes-reopen">'


class Link(NamedTuple):
    text: str
    target: str


@dataclass(frozen=True)
class Block:
    """A heading, a line on how to read what follows, then any figure, table and list."""

    title: str = ""
    text: str = ""
    figure: "Figure | None" = None
    table: pd.DataFrame | None = None
    items: Sequence[str] = ()
    is_arviz: bool = False  # whose figures lay themselves out
    folded: bool = False  # the table, until it is asked for

    def __post_init__(self) -> None:
        if self.figure and not self.is_arviz:
            set_margins(self.figure)


@dataclass(frozen=True)
class Page:
    """An `alarm` comes before everything else. Blocks in `more` are folded away."""

    title: str
    answer: str
    blocks: Sequence[Block]
    alarm: str = ""
    verdict: Sequence[Mapping[str, Any]] = ()
    notes: Sequence[str] = field(default_factory=tuple)
    footer: str = ""
    more: Sequence[Block] = ()

    @property
    def sentences(self) -> list[str]:
        """The answer's sentences. The St. of a name does not end one."""
        return re.split(r"(?<=[\w)%]\.)(?<!\b[A-Z][a-z]\.) (?=[A-Z])", self.answer)

    def render(self) -> str:
        images = {k.figure: png(k.figure) for k in (*self.blocks, *self.more) if k.figure}
        return template("page.html").render(page=self, images=images)


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell_text, "base64": lambda b: base64.b64encode(b).decode()}
    environment.filters["wordy"] = lambda table: (table.map(cell_text).map(len).max() > 26).tolist()
    environment.filters["code"] = _with_code
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.tests["link"] = lambda value: isinstance(value, Link)
    return environment.get_template(name)
