"""A fit's folder: which of its files are ours, and how they are replaced."""

from pathlib import Path

from bayes_reopen._files import (
    owned_among,
    refuse_foreign,
    refuse_unowned,
    require_folder,
    write_all,
    write_owned,
)
from bayes_reopen.results import storage

REPORT = "report.html"
DIAGNOSTICS = "diagnostics.html"
EXPLORER = "explore.html"
CONTENTS = "contents.html"
PAGE_MARK = b'<meta name="generator" content="bayes-reopen">'

# These files carry a mark that says that they are ours. For the others, the folder has a ledger: a
# list of the hashes of the files that we wrote.
_MARKED = (REPORT, DIAGNOSTICS, EXPLORER, storage.POSTERIOR, storage.SUMMARY, "placebo.json")
_IN_THE_LEDGER = ("*.html", "*.csv", "*.json", "tables/*.csv", "figures/*.pdf", "figures/*.svg")
_OF_THE_REPORT = ("tables/report-*.csv", "figures/report-*.pdf", "figures/report-*.svg")


def check_destination(folder: Path) -> None:
    """Raise an error unless a fit can be saved in this folder without replacing a user's files."""
    require_folder(folder)
    storage.refuse_foreign_fit(folder)
    for name in (REPORT, DIAGNOSTICS, CONTENTS):
        refuse_foreign(folder / name, PAGE_MARK)
    refuse_unowned(folder, _matching(folder, _OF_THE_REPORT))


def check_page(path: Path) -> None:
    """Raise an error unless a page can be written here. Rendering is slow, so this comes first."""
    require_folder(path.parent)
    refuse_foreign(path, PAGE_MARK)
    refuse_foreign(path.parent / CONTENTS, PAGE_MARK)


def write_fit(folder: Path, files: dict[str, bytes]) -> None:
    """Write a fit's files, and delete those of the report on the fit that they replace."""
    earlier = [REPORT, DIAGNOSTICS, *owned_among(folder, _matching(folder, _OF_THE_REPORT))]
    _write(folder, files)
    for name in set(earlier) - files.keys():
        (folder / name).unlink(missing_ok=True)
    if REPORT in files or (folder / CONTENTS).exists():
        _update_contents(folder)


def write_results(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Write pages and tables beside a fit, and return their paths."""
    refuse_foreign(folder / CONTENTS, PAGE_MARK)
    _write(folder, files)
    _update_contents(folder)
    return [folder / name for name in files]


def _write(folder: Path, files: dict[str, bytes]) -> None:
    marked = {folder / name: content for name, content in files.items() if name in _MARKED}
    unmarked = {name: content for name, content in files.items() if name not in _MARKED}
    if unmarked:
        write_owned(folder, unmarked, together_with=marked)
    else:
        write_all(marked)


def _update_contents(folder: Path) -> None:
    from bayes_reopen.report.contents import contents_page

    marked = [name for name in _MARKED if (folder / name).is_file()]
    unmarked = owned_among(folder, _matching(folder, _IN_THE_LEDGER))
    write_all({folder / CONTENTS: contents_page({*marked, *unmarked}).encode()})


def _matching(folder: Path, patterns: tuple[str, ...]) -> list[str]:
    paths = [path for pattern in patterns for path in folder.glob(pattern)]
    return [path.relative_to(folder).as_posix() for path in paths]
