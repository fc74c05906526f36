import hashlib
import time

import pytest

import bayes_reopen as br
from bayes_reopen.data import download
from tests.conftest import CONTENT

SHA = hashlib.sha256(CONTENT).hexdigest()


def test_retries_then_uses_the_cache(server, tmp_path):
    server.script = ["error", "short"]
    for _ in range(2):
        assert download.fetch(server.url, SHA, tmp_path / "a.csv").read_bytes() == CONTENT
    assert server.requests == 3


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("error", "answered 500"),
        ("short", "cut short"),
        ("wrong", "wrong SHA-256"),
        ("slow", "timed out"),
    ],
)
def test_lasting_faults_are_named_and_leave_nothing(server, tmp_path, fault, cause):
    server.script = [fault] * 9
    with pytest.raises(br.InputError, match=cause) as error:
        download.fetch(server.url, SHA, tmp_path / "a.csv")
    assert all(part in str(error.value) for part in ("a.csv", server.url, str(tmp_path)))
    assert server.requests == download.ATTEMPTS
    assert not list(tmp_path.iterdir())


def test_a_server_that_asks_for_a_wait_gets_it(server, tmp_path):
    server.script, start = [("Retry-After", "1")], time.monotonic()
    download.fetch(server.url, SHA, tmp_path / "a.csv")
    assert time.monotonic() - start >= 1
    server.script = [("Retry-After", "Fri, 01 Jan 2100 00:00:00 GMT")]
    with pytest.raises(br.InputError, match="429, and asks for a wait"):
        download.fetch(server.url, SHA, tmp_path / "b.csv")
    assert server.requests == 3


def test_a_damaged_cache_is_replaced(server, tmp_path):
    (tmp_path / "a.csv").write_text("damaged")
    assert download.fetch(server.url, SHA, tmp_path / "a.csv").read_bytes() == CONTENT


def test_a_local_folder_is_checked_too(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_REOPEN_DATA", str(tmp_path))
    (tmp_path / "ILINet.csv").write_text("edited")
    with pytest.raises(br.InputError, match="hash differs"):
        download.public_file("ILINet.csv")
