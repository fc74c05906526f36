"""Puts measured figures into the marked blocks of a Markdown page, so that none is typed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayes_reopen._cache import source_digest
from bayes_reopen._files import write_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent
# Finished parts of long studies. Each state of the package's code has its own, so none is stale.
KEPT = ROOT / "out" / "kept" / source_digest()[:12]
OVERLAP = "overlap"


def table(rows: Sequence[dict[str, object]] | pd.DataFrame) -> str:
    """Return the rows as a Markdown table."""
    frame = pd.DataFrame(rows).fillna("").replace("\n", " ", regex=True)
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, name: str, *parts: str) -> None:
    """Replace the block of this name in a page, and print it."""
    path = ROOT / page
    text = "\n\n".join(parts)
    print(text, flush=True)
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)

    def between_marks(match: re.Match[str]) -> str:
        opening, closing = match.groups()
        return f"{opening}{text}\n{closing}"

    content, n_blocks = block.subn(between_marks, path.read_text())
    if n_blocks != 1:
        raise SystemExit(f"{page} needs one block between <!-- {name} --> and <!-- /{name} -->.")
    write_all({path: content.encode()})


def save_figure(figure: "Figure", name: str) -> None:
    """Write the figure to results/figures under this name."""
    from bayes_reopen.report.rendering import png

    write_all({ROOT / "results" / "figures" / f"{name}.png": png(figure)})


def interval(estimate: "dict[str, float] | pd.Series", form: str = ".0f") -> str:
    """Format a median with its 90% interval, each in the number format `form`."""
    low, median, high = (f"{estimate[key]:z{form}}" for key in ("q05", "q50", "q95"))
    return f"{median} ({low} to {high})"


def overlaps(estimate: "dict[str, float]", low: float, high: float) -> str:
    """Say whether our 90% interval meets a published one, which is all that the word claims."""
    return OVERLAP if estimate["q05"] <= high and low <= estimate["q95"] else "no overlap"


def covers(estimate: "dict[str, float]", value: float) -> str:
    """Say whether our 90% interval holds a published value that has no interval of its own."""
    return "yes" if estimate["q05"] <= value <= estimate["q95"] else "no"
