"""The papers' results pages: a complete index, and comparisons that claim only what they show."""

import json
import re

import pytest

import bayes_reopen as br
from scripts.publish import covers, overlaps
from scripts.studies import fresh_fit
from tests.conftest import ROOT

# The numbered figures and tables of each paper, with those of its supplement.
IN_THE_PAPERS = {
    "qsir": {"Figure": "1 2 3 S1 S2 S3 S4 S5 S6 S7 S8", "Table": "1 2 3 S1 S2"},
    "sirsdl": {"Figure": "1 2 3 4 5 6 7 8", "Table": "1 2 3 4 5"},
    "new-york": {"Figure": "1 2 3 4 S1 S2 S3 S4 S5 S6 S7 S8 S9", "Table": "S1 S2"},
}


def page(name):
    return (ROOT / "results" / f"{name}.md").read_text()


def numbers_in(index, kind):
    numbers = set()
    for listed in re.findall(rf"{kind}s? ((?:S?\d[ab]?(?: and | to )?)+)", index):
        numbers |= set(re.findall(r"S?\d", listed))
        for prefix, first, last in re.findall(r"(S?)(\d) to S?(\d)", listed):
            numbers |= {f"{prefix}{k}" for k in range(int(first), int(last) + 1)}
    return numbers


@pytest.mark.parametrize("name", IN_THE_PAPERS)
def test_the_index_has_every_figure_and_table(name):
    rows = page(name).partition("| In the paper |")[2].partition("\n\n")[0].splitlines()[2:]
    index = "; ".join(row.split("|")[1] for row in rows)
    for kind, numbers in IN_THE_PAPERS[name].items():
        assert numbers_in(index, kind) == set(numbers.split())


def test_the_scripts_refuse_a_fit_by_other_code(qsir_fit, tmp_path):
    br.save(qsir_fit, tmp_path, report=False)
    assert fresh_fit(tmp_path).answer == qsir_fit.answer
    (tmp_path / "summary.json").write_text(json.dumps(qsir_fit.summary | {"code_hash": "0"}))
    with pytest.raises(SystemExit, match="fitted by other code"):
        fresh_fit(tmp_path)


def test_an_overlap_is_called_one_and_both_intervals_are_printed():
    ours = {"q05": 0.6, "q50": 1.9, "q95": 4.8}
    assert overlaps(ours, 2.774, 46.959) == "overlap"
    assert overlaps(ours, 5.0, 46.959) == "no overlap"
    assert covers(ours, 43.6) == "no"
    assert "| NC-Mecklenburg | 43.6 (2.8 to 47.0)<br>" in page("sirsdl")
    assert not any("agrees" in page(name) for name in IN_THE_PAPERS)
