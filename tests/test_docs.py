"""Runs the manual's commands and snippets, compares it with the code, and builds its site."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from urllib.parse import unquote, urlsplit

import pytest
import typer
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt

import bayes_reopen as br
from bayes_reopen.cli.main import app
from bayes_reopen.results.summary import Summary
from bayes_reopen.studies.studyfile import READING_KEYS, SETTING_KEYS, WINDOW_KEYS, read_study
from tests.conftest import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
PUBLIC = re.compile("Arizona|Maricopa|regions ", re.I)
# These set up the project and run these very tests, so no test can run them in turn.
SET_UP = {"make demo", "make test", "pip install ."}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if line.startswith("bayes-reopen")
]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def names_in(page):
    """The words that a page sets as code."""
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", page.read_text()))))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_the_tests(page):
    """The commands of `text` blocks are run by test_long_commands.py, and the rest here."""
    for token in MarkdownIt().parse(page.read_text()):
        assert token.type != "code_block", f"an indented block: {token.content}"
        if token.type != "fence":
            continue
        assert token.info in ("sh", "text", "python", "toml", "csv"), token.content
        assert token.content in blocks(page, token.info)
        lines = [line.partition("#")[0].strip() for line in token.content.splitlines()]
        others = {line for line in lines if line and not line.startswith("bayes-reopen ")}
        if token.info == "sh":
            assert others <= SET_UP
        elif token.info == "text":  # what is not a command of ours must be printed output
            assert not [k for k in others if re.match(r"(\$|python|pip|make|cd) |br\.", k)]


@pytest.fixture(scope="module")
def desk(tmp_path_factory, outbreak, qsir_fit):
    """A folder as the manual imagines it."""
    folder = tmp_path_factory.mktemp("desk")
    outbreak.counts.table.astype(int).to_csv(folder / "counts.csv")
    shutil.copytree(ROOT / "examples", folder / "examples")
    br.save(qsir_fit, folder / "out" / "demo", report=False)
    return folder


@pytest.mark.parametrize("line", COMMANDS)
@pytest.mark.slow
def test_commands(line, desk, command, monkeypatch, request):
    if PUBLIC.search(line):
        request.getfixturevalue("public_data")
    monkeypatch.chdir(desk)
    status, output, errors = command(*shlex.split(line, comments=True)[1:])
    assert (status, bool(output)) == (0, True), errors


@pytest.mark.parametrize("page", pages_with("python"))
@pytest.mark.slow
def test_snippets(page, desk, monkeypatch, request):
    code, names = "\n".join(blocks(page, "python")), {}
    if PUBLIC.search(code):
        request.getfixturevalue("public_data")
    monkeypatch.chdir(desk)
    exec(code, names)
    assert any(isinstance(value, br.Fit | br.Model | br.Counts) for value in names.values())


def test_the_example_in_the_manual_is_the_example_file():
    assert (
        blocks(ROOT / "docs" / "own-models.md", "python")[0]
        == (ROOT / "examples" / "seir.py").read_text()
    )


@pytest.mark.parametrize("page", pages_with("toml"))
def test_each_toml_block_is_a_valid_study_or_disease(page, tmp_path, request):
    for block in blocks(page, "toml"):
        content = tomllib.loads(block)
        if "fit" not in content:
            assert br.Disease(**content).name == content["name"]
            continue
        request.getfixturevalue("public_data")
        (tmp_path / "study.toml").write_text(block)
        _, entries = read_study(tmp_path / "study.toml")
        assert len(entries) >= len(content["fit"])
        if page.name == "studies.md":
            assert len(entries) == 15 + 2  # Arizona's counties, and the two other regions


@pytest.mark.parametrize("page", pages_with("csv"))
def test_each_csv_block_is_read(page, command, tmp_path):
    for block in blocks(page, "csv"):
        (tmp_path / "block.csv").write_text(block)
        option = "--policies" if "policy" in block.splitlines()[0] else "--data"
        status, output, errors = command("data", option, tmp_path / "block.csv")
        assert (status, bool(output)) == (0, True), errors


def test_the_reference_has_every_command_option_and_function():
    commands = typer.main.get_command(app).commands
    options = [option for command in commands.values() for option in command.params]
    spellings = {name for option in options for name in option.opts + option.secondary_opts}
    flags = {name for name in spellings if name.startswith("--")} | {"--help", "--version"}
    named = names_in(DOCS / "reference.md")
    assert {name for name in named if name.startswith("--")} == flags
    assert {*commands, *br.__all__} - named == set()


def test_the_reference_has_every_saved_key(qsir_fit):
    summary = qsir_fit.summary
    tree = qsir_fit.inference_data
    keys = {*Summary.__annotations__, *tree.children, *tree.attrs}
    for part in ("data", "settings", "diagnostics", "fit_error", "solver", "verdict"):
        keys |= set(summary[part])
    assert keys - names_in(DOCS / "reference.md") == set()


def test_the_page_on_studies_has_every_key():
    assert {*WINDOW_KEYS, *READING_KEYS, *SETTING_KEYS} - names_in(DOCS / "studies.md") == set()


def test_the_architecture_has_the_real_layers_and_files():
    text = (DOCS / "architecture.md").read_text()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    first_cells = re.findall(r"^\| (`\w+/`[^|]*)\|", text, re.M)
    assert [" | ".join(re.findall(r"\w+", cell)) for cell in first_cells] == layers[::-1]
    paths = re.findall(r"`(\w+/[\w/.]*)`", text)
    assert [path for path in paths if not (ROOT / "bayes_reopen" / path).exists()] == []


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def anchors_of(page):
    """The anchors that a repository's viewer gives to a page's headings."""
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [*PAGES, *(ROOT / "results").glob("*.md")],
    ids=lambda page: f"{page.parent.name}/{page.name}",
)
def test_links_lead_somewhere_and_no_table_is_missing(page):
    text = page.read_text()
    for file, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), anchor
    assert not re.search(r"<!-- (\S+) -->\n<!-- /\1 -->", text)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The finished build, and each of its pages by path."""
    folder = tmp_path_factory.mktemp("site")
    arguments = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    build = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    files = [file for file in folder.rglob("*.html") if file.name != "404.html"]
    pages = {file: BeautifulSoup(file.read_text("utf-8"), "html.parser") for file in files}
    return build, pages


@pytest.mark.slow
def test_the_site_builds_with_no_warning(site):
    build, _ = site
    assert build.returncode == 0, build.stderr


@pytest.mark.slow
def test_the_site_has_all_that_it_loads_or_links_to(site):
    _, pages = site
    assert len(pages) > len(PAGES)
    faults = set()
    for file, page in pages.items():
        for tag in page.select("[href], [src]"):
            address = urlsplit(tag.get("href") or tag.get("src"))
            if address.netloc and tag.name != "a":
                faults.add(f"{file.name} loads {address.geturl()}")
            elif not address.scheme and not (file.parent / unquote(address.path)).exists():
                faults.add(f"{file.name} lacks {address.path}")
    assert faults == set()


@pytest.mark.slow
def test_the_site_has_the_api_the_formulas_and_the_notebooks_figures(site):
    pages = {f"{file.parent.name}/{file.name}": page for file, page in site[1].items()}
    headings = {tag.text.strip("\n ¶") for tag in pages["docs/api.html"].select("h3")}
    assert set(br.__all__) <= headings
    methods = pages["docs/methods.html"].article
    assert methods.select("math")
    assert not re.search(r"[$\\]", methods.text)  # no LaTeX is left
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        assert pages[f"notebooks/{notebook.name}.html"].article.select("img"), notebook.name
