"""contents.html: links to every page and file of a fit. Each page links back to it."""

from collections.abc import Iterable
from pathlib import PurePosixPath

from bayes_reopen.report.html import Link, Page, template

TO_CONTENTS = Link("All pages and files in this folder", "contents.html")
_HEADINGS = {
    ".html": "Pages",
    ".csv": "Tables",
    ".pdf": "Figures",
    ".svg": "Figures",
    ".json": "For programs",
    ".nc": "For programs",
}


def contents_page(paths: Iterable[str]) -> str:
    """Return a page that links to these files, grouped by kind, with the report first."""
    groups: dict[str, list[Link]] = {heading: [] for heading in _HEADINGS.values()}
    for path in sorted(paths, key=lambda path: (path != "report.html", path)):
        groups[_HEADINGS[PurePosixPath(path).suffix]].append(Link(path, path))
    page = Page(TO_CONTENTS.text, "", [])
    return template("contents.html").render(page=page, groups=groups)
