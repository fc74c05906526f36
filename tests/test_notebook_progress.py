"""A fit shows its progress in a notebook, and nowhere else."""

from types import SimpleNamespace

import pytest

import bayes_reopen as br
from bayes_reopen._arguments import silent
from bayes_reopen._progress import shown_by_default


@pytest.fixture
def shown(monkeypatch):
    """The HTML that is sent to a notebook."""
    ipython = pytest.importorskip("IPython")
    from IPython.display import DisplayHandle

    sent = []

    def send(_handle, content, raw):
        sent.append(content["text/html"])

    monkeypatch.setattr(ipython, "get_ipython", lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setattr(DisplayHandle, "display", send)
    monkeypatch.setattr(DisplayHandle, "update", send)
    return sent


def test_a_script_shows_nothing():
    with shown_by_default(None) as progress:
        assert progress is silent


def test_a_notebook_shows_a_bar_and_then_removes_it(shown, seir, seir_fit, outbreak):
    br.fit(seir, outbreak.counts, reopen=outbreak.reopen, draws=20)
    assert any("<progress value=" in content for content in shown)
    assert shown[-1] == ""


def test_an_error_removes_the_bar(shown, outbreak):
    with pytest.raises(br.InputError):
        br.fit("no-such-model", outbreak.counts)
    assert "<progress" in shown[0]
    assert shown[-1] == ""


def test_a_users_own_function_replaces_the_bar(shown):
    with shown_by_default(print) as progress:
        assert progress is print
    assert not shown
