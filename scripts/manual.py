"""The MkDocs hooks that build the manual's site. `make docs` runs them.

The site mirrors the repository, so that one relative link works in both. Notebooks, and any source
file or folder that a page links to, become pages under their own paths.
"""

import html
import inspect
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert as to_mathml
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from nbconvert import MarkdownExporter

import bayes_reopen as br

ROOT = Path(__file__).parent.parent
_PAGES = ("README.md", "CONTRIBUTING.md", "docs/*.md", "results/*.md")
_LINK = re.compile(r"\]\(([^)#:]+)[)#]")  # a Markdown link's relative path, without its anchor
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_IMAGES = (".png", ".svg")
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".stan": "stan"}
_API_MARK = "<!-- The site lists the interface here. -->"
# Functions return these, so the site does not show how to construct them.
_RESULTS = (
    "bayes_reopen.data.counts.Counts",
    "bayes_reopen.data.policies.RegionSet",
    "bayes_reopen.results.fit.Fit",
    "bayes_reopen.results.counterfactual.Counterfactual",
    "bayes_reopen.results.forecast.Forecast",
    "bayes_reopen.results.contrast.Contrast",
    "bayes_reopen.results.plan.Plan",
    "bayes_reopen.results.evaluation.Robustness",
    "bayes_reopen.results.evaluation.Power",
    "bayes_reopen.checks.placebos.Placebos",
    "bayes_reopen.checks.suite.Checks",
    "bayes_reopen.pooling.pooled.Pooled",
)


class _ConvertedPage(File):
    """A page that stands for a notebook, a source file or a folder, and has its path."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Replace the files of docs/ by the repository's pages and all that they link to."""
    for file in list(files):
        if file.src_dir == config.docs_dir:
            files.remove(file)

    pages = [path for pattern in _PAGES for path in sorted(ROOT.glob(pattern))]
    waiting = [*pages, *sorted(ROOT.glob("notebooks/*.ipynb")), ROOT / "docs" / "site.css"]
    while waiting:
        path = waiting.pop(0)
        if _uri(path) in files.src_uris:
            continue
        for file in _files_for(path, config):
            files.append(file)
            if file.is_documentation_page():
                waiting += _linked_paths(file)
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Put the public interface into the API reference."""
    return markdown.replace(_API_MARK, _api_reference()) if _API_MARK in markdown else markdown


def on_page_content(content: str, **_: Any) -> str:
    """Turn LaTeX into MathML, which browsers draw with no script and no download."""

    def as_mathml(formula: re.Match[str]) -> str:
        tag, latex = formula.groups()
        mathml = to_mathml(html.unescape(latex), display="block" if tag == "div" else "inline")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return _FORMULA.sub(as_mathml, content)


class ManualDocstrings(griffe.Extension):
    """Adapts the docstrings, which are written for `help`, to the site."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Make each example a block of code, and each mention of a page a link."""
        if obj.docstring:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = re.sub(r"docs/([\w-]+\.md)", r"[docs/\1](\1)", text)


def _uri(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


def _linked_paths(page: File) -> list[Path]:
    """Return the targets that exist. MkDocs reports the others."""
    folder = posixpath.dirname(page.src_uri)
    uris = [posixpath.join(folder, link) for link in _LINK.findall(page.content_string)]
    paths = [ROOT / posixpath.normpath(uri) for uri in uris]
    return [path for path in paths if path.exists()]


def _files_for(path: Path, config: MkDocsConfig) -> Iterator[File]:
    if path.suffix in (".md", ".css", *_IMAGES):
        yield File(_uri(path), str(ROOT), config.site_dir, use_directory_urls=False)
    elif path.suffix == ".ipynb":
        yield from _notebook_files(path, config)
    else:
        markdown = _folder_listing(path) if path.is_dir() else _source_listing(path)
        yield _converted(path, markdown, config, InclusionLevel.NOT_IN_NAV)


def _converted(path: Path, markdown: str, config: MkDocsConfig, level: InclusionLevel) -> File:
    uri = _uri(path)
    address = f"{uri}.html"  # with the suffix, since qsir.py and qsir.toml are two pages
    page = _ConvertedPage(
        uri, None, config.site_dir, use_directory_urls=False, dest_uri=address, inclusion=level
    )
    page.content_string = markdown
    return page


def _notebook_files(path: Path, config: MkDocsConfig) -> Iterator[File]:
    """Yield a notebook's page with the outputs that it has saved, and its figures."""
    resources = {"output_files_dir": f"{path.stem}-figures"}
    markdown, resources = MarkdownExporter().from_filename(str(path), resources)
    markdown = re.sub(r'<table [^>]*class="dataframe">', "<table>", markdown)  # the theme's style
    yield _converted(path, markdown, config, InclusionLevel.INCLUDED)
    for name, content in resources["outputs"].items():
        uri = f"{_uri(path.parent)}/{name}"
        figure = File(uri, None, config.site_dir, use_directory_urls=False)
        figure.content_bytes = content
        yield figure


def _folder_listing(folder: Path) -> str:
    names = sorted(path.name for path in folder.iterdir() if not path.name.startswith((".", "_")))
    links = [f"- [`{name}`]({folder.name}/{name})" for name in names]
    return "\n".join([f"# `{_uri(folder)}/`", "", *links])


def _source_listing(path: Path) -> str:
    language = _LANGUAGES.get(path.suffix, "text")
    return f"# `{_uri(path)}`\n\n````{language}\n{path.read_text('utf-8')}````\n"


def _api_reference() -> str:
    """Return a mkdocstrings directive for each public function, class and result."""
    public = [getattr(br, name) for name in br.__all__]
    functions = [_path_of(member) for member in public if not inspect.isclass(member)]
    classes = [_path_of(member) for member in public if inspect.isclass(member)]
    as_class = "\n    options: {members: [with_priors]}"  # their other methods are internal
    as_result = "\n    options: {merge_init_into_class: false, separate_signature: false}"
    parts = [
        "## Functions",
        *(f"::: {path}" for path in functions),
        "## Classes",
        *(f"::: {path}{as_class}" for path in classes if path not in _RESULTS),
        "## Results",
        *(f"::: {path}{as_result}" for path in _RESULTS),
    ]
    return "\n\n".join(parts)


def _path_of(member: Any) -> str:
    """Return where an object is defined, since `br.scenarios` also names a subpackage."""
    return f"{member.__module__}.{member.__qualname__}"
