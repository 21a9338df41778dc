import json
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.audits import contents
from tests.servers import wait_until
from tqml.errors import UnavailableError
from tqml.workflows import pools
from tqml.workflows.audit import audit

distributed = pytest.importorskip("distributed")


@contextmanager
def dask(folder, *words):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", *words, *local, "--scheduler-file", "scheduler.json"]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            yield process
        finally:
            process.kill()


def address_in(folder):
    try:
        return json.loads((folder / "scheduler.json").read_text())["address"]
    except (OSError, ValueError):
        return None


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_and_then_its_scheduler(
    run, trained, line, expected, tmp_path
):
    worker = "worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path
    with (
        dask(tmp_path, "scheduler", "--port", "0") as scheduler,
        dask(tmp_path, *worker) as doomed,
        dask(tmp_path, *worker),
    ):
        address = wait_until(lambda: address_in(tmp_path))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        flags = "--home", trained.home, "--out"

        def kill_midway(process):
            return lambda step, done, _: step.startswith("Judging") and done > 60 and process.kill()

        run("audit", line, "--scheduler", address, *flags, tmp_path / "whole")
        assert contents(tmp_path / "whole") == expected

        audit(trained, [line], tmp_path / "less", scheduler=address, progress=kill_midway(doomed))
        assert doomed.wait(10) < 0
        assert contents(tmp_path / "less") == expected

        with pytest.raises(UnavailableError, match="lost the Dask scheduler"):
            out = tmp_path / "lost"
            audit(trained, [line], out, scheduler=address, progress=kill_midway(scheduler))
    assert "resumed" in run("audit", line, *flags, out).stderr
    assert contents(out) == expected


def test_remote_workers_need_no_files(trained, line, tmp_path, monkeypatch):
    folder = shutil.copytree(line, tmp_path / "in")

    class Elsewhere(pools.InlinePool):
        remote = True

        def take(self):
            folder.rename(tmp_path / "hidden")
            try:
                return super().take()
            finally:
                (tmp_path / "hidden").rename(folder)

    monkeypatch.setattr(pools, "InlinePool", Elsewhere)

    summary = audit(trained, [folder], tmp_path / "out", workers=1)

    assert (summary.curves, summary.rejected) == (200, 2)


def test_an_absent_scheduler_is_named(run, line, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"

        result = run("audit", line, "--out", tmp_path / "out", "--scheduler", address)

    assert result.exit_code == 1
    assert f"no Dask scheduler answers at {address}" in result.stderr
