"""Runs the manual's commands and snippets, and follows its links."""

import re
import shlex
import shutil

import pytest

import bayes_reopen as br
from bayes_reopen.studies.studyfile import read_study
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = re.compile("Arizona|Maricopa|regions ", re.I)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if line.startswith("bayes-reopen")
]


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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_snippets(page, desk, monkeypatch, request):
    code, names = "\n".join(blocks(page, "python")), {}
    if PUBLIC.search(code):
        request.getfixturevalue("public_data")
    monkeypatch.chdir(desk)
    exec(code, names)
    assert any(isinstance(value, br.Fit | br.Model) for value in names.values())


def test_the_example_in_the_manual_is_the_example_file():
    assert (
        blocks(ROOT / "docs" / "own-models.md", "python")[0]
        == (ROOT / "examples" / "seir.py").read_text()
    )


def test_the_example_study_is_valid(public_data, tmp_path):
    (tmp_path / "study.toml").write_text(blocks(ROOT / "docs" / "studies.md", "toml")[0])
    assert len(read_study(tmp_path / "study.toml")[1]) == 17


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
        if anchor:
            assert re.search(
                rf"^#+ {anchor.replace('-', '[ -]')}$",
                target.read_text().replace("`", ""),
                re.I | re.M,
            ), anchor
    assert not re.search(r"<!-- (\S+) -->\n<!-- /\1 -->", text)
