"""Real servers for tests, on loopback: ``tqml serve`` and a throw-away PostgreSQL."""

import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import httpx
import pytest

PATIENCE_S = 180  # a first start compiles, and CI's cores are shared


def wait_until(condition, patience_s=PATIENCE_S):
    """Return the condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {patience_s} s in vain"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def make_certificate(folder):
    """Write own.pem and key.pem for 127.0.0.1, and return a context that trusts them."""
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=tqml"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(make.split(), cwd=folder, check=True, capture_output=True)
    return ssl.create_default_context(cafile=folder / "own.pem")


class Service:
    """``tqml serve`` in a process of its own. It can be started again after it has ended."""

    def __init__(self, home, *flags, env=None):
        self.home = Path(home)
        self._command = [sys.executable, "-m", "tqml", "serve", "--home", home, "--port", 0, *flags]
        outside = ("TQML_DATABASE_URL", "MLFLOW_TRACKING_URI")
        self._env = {k: v for k, v in os.environ.items() if k not in outside} | (env or {})
        self._log = None

    def launch(self):
        """Start the process without waiting for it."""
        self._log = tempfile.NamedTemporaryFile("ab", suffix=".log")  # noqa: SIM115
        command = list(map(str, self._command))
        self.process = subprocess.Popen(command, env=self._env, stderr=self._log)
        return self

    def wait(self):
        def address():
            assert self.process.poll() is None, self.log()
            return re.search(r"serving at (\S+);", self.log())

        try:
            self.url = wait_until(address)[1]
        except BaseException:
            self.process.kill()
            raise
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE_S, trust_env=False)
        return self

    def start(self):
        return self.launch().wait()

    def log(self):
        return Path(self._log.name).read_text()

    def stop(self):
        """Send SIGTERM and return the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.http.close()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Postgres:
    """A cluster in a temporary folder. PostgreSQL refuses root, so root runs it as postgres."""

    def __init__(self, binaries):
        self._binaries = binaries
        self._user = "postgres" if os.geteuid() == 0 else None
        self.folder = Path(tempfile.mkdtemp(prefix="tqml-postgres-"))
        if self._user:
            shutil.chown(self.folder, self._user)
        self.port = free_port()
        # SQL_ASCII is what Debian's package makes on a machine without a locale.
        self._run("initdb", "-D.", "-Utqml", "-Atrust", "--no-locale", "-ESQL_ASCII", "--no-sync")

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k ''"
        self._run("pg_ctl", "start", "-D.", "-w", "-t", PATIENCE_S, "-l", "log", "-o", options)

    def stop(self, mode="immediate"):
        """Stop the server, by default as a crash would."""
        self._run("pg_ctl", "stop", "-D.", "-w", "-m", mode)

    def new_database(self):
        """Return the URL of an empty database."""
        name = f"test_{uuid.uuid4().hex}"
        self._run("createdb", "-h127.0.0.1", f"-p{self.port}", "-Utqml", name)
        return f"postgresql://tqml:not-to-be-shown@127.0.0.1:{self.port}/{name}"

    def _run(self, program, *words):
        command = [self._binaries / program, *map(str, words)]
        done = subprocess.run(command, cwd=self.folder, user=self._user, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()


@pytest.fixture(scope="module")
def postgres():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        cause = "PostgreSQL's server is not in /usr/lib/postgresql: apt-get install postgresql"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(cause)
    cluster = Postgres(found[-1].parent)
    cluster.start()
    yield cluster
    cluster.stop()
    shutil.rmtree(cluster.folder)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database_url(request, tmp_path, monkeypatch):
    """Name an empty database of each kind, also in TQML_DATABASE_URL."""
    if request.param == "sqlite":
        url = f"sqlite:///{tmp_path / 'home' / 'tqml.db'}"
    else:
        url = request.getfixturevalue("postgres").new_database()
    monkeypatch.setenv("TQML_DATABASE_URL", url)
    return url
