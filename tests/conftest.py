import os
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import jax
import pytest

import bayes_reopen as br
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.checks.simulated import Outbreak, simulate_outbreak
from bayes_reopen.cli.main import main
from bayes_reopen.data import download

ROOT = Path(__file__).parent.parent
CONTENT = b"date,cases\n" * 500
SEIR = f"{ROOT / 'examples' / 'seir.py'}:seir"


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("BAYES_REOPEN_DATA")
    if not folder or not Path(folder, "all-states-history.csv").is_file():
        pytest.skip("needs the public data: set BAYES_REOPEN_DATA to a folder that holds it")
    os.environ["BAYES_REOPEN_DATA"] = str(Path(folder).resolve())  # some tests change folder
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    """Tests may talk to loopback only."""
    import requests

    real = requests.get

    def local_only(url, *args, **kwargs):
        assert url.partition("://")[2].startswith("127.0.0.1:"), f"a test tried to download {url}"
        return real(url, *args, **kwargs)

    monkeypatch.setattr(requests, "get", local_only)


@pytest.fixture(autouse=True)
def no_figures_left():
    """ArviZ's plots stay open in pyplot, where another test would find them."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def outbreak():
    return simulate_outbreak(Outbreak(), seed=0)


@pytest.fixture(scope="session")
def outbreak_file(outbreak, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "outbreak.csv"
    outbreak.counts.table.astype(int).assign(population=8_000_000).to_csv(path)
    return path


@pytest.fixture(scope="session")
def qsir_fit(outbreak):
    return br.fit("qsir", outbreak.counts, reopen=outbreak.reopen)


@pytest.fixture(scope="session")
def seir():
    return find_model(SEIR)


@pytest.fixture(scope="session")
def seir_fit(seir, outbreak):
    return br.fit(seir, outbreak.counts, reopen=outbreak.reopen)


@pytest.fixture
def command(capsys):
    """Run the command line in this process: (exit status, output, errors)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def server(monkeypatch):
    """Answers each request with the next of `server.script`, and properly after that."""
    monkeypatch.setattr(download, "PAUSE_SECONDS", 0)
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            fault = httpd.script.pop(0) if httpd.script else None
            httpd.requests += 1
            if fault == "slow":
                time.sleep(0.6)
                return
            tag = f'"{hash(httpd.content)}"'
            if not fault and self.headers.get("If-None-Match") == tag:
                httpd.unchanged += 1
                self.send_response(304)
                self.end_headers()
                return
            if isinstance(fault, tuple):
                self.send_response(429)
                self.send_header(*fault)
            else:
                self.send_response(500 if fault == "error" else 200)
            self.send_header("ETag", tag)
            self.send_header("Content-Length", str(len(httpd.content)))
            self.end_headers()
            self.wfile.write(
                {"short": CONTENT[:99], "wrong": CONTENT[::-1]}.get(fault, httpd.content)
            )

        def log_message(self, *_):
            pass

    httpd = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    httpd.script, httpd.requests, httpd.url = [], 0, f"http://127.0.0.1:{httpd.server_port}/a.csv"
    httpd.content = CONTENT
    httpd.unchanged = 0
    threading.Thread(
        target=httpd.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True
    ).start()
    yield httpd
    httpd.shutdown()
    httpd.server_close()


@pytest.fixture
def compiles():
    """The names of the programs that JAX has lowered since the test began."""
    names = []

    def listen(event, _seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)
