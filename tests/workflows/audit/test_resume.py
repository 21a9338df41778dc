import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from tests.audits import contents, shift, table, write_files
from tests.servers import wait_until
from tqml import judging
from tqml.errors import RefusedError, UnavailableError
from tqml.workflows.audit import audit

forks = pytest.mark.skipif(sys.platform != "linux", reason="workers inherit the fault by forking")

_KILLED_MIDWAY = """
import os, signal, sys, psutil
from pathlib import Path
from tqml.workflows.audit import audit, chunks
from tqml.workspace import Workspace

def progress(step, done, total):
    if step.startswith("Judging") and done > 80:
        print(*(child.pid for child in psutil.Process().children()), flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

chunks.MAX_ITEMS = 10
home, line, out = map(Path, sys.argv[1:])
audit(Workspace.at(home), [line], out, workers=2, progress=progress)
"""


def interrupt(workspace, source, out, step="Judging", after=80, **settings):
    def progress(name, done, total):
        if name.startswith(step) and done > after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        audit(workspace, [source], out, workers=1, progress=progress, **settings)
    assert not list(out.glob("[!.]*"))


@pytest.fixture
def judged(monkeypatch):
    """The ids of the curves that this process judges."""
    ids, judge = [], judging.judge

    def counting(curve, *rest):
        ids.extend([curve.id] if curve.id else [])
        return judge(curve, *rest)

    monkeypatch.setattr(judging, "judge", counting)
    return ids


@pytest.mark.parametrize("step", ["Judging", "Writing"])
def test_no_curve_is_judged_twice(trained, line, expected, tmp_path, judged, step):
    interrupt(trained, line, tmp_path, step)

    audit(trained, [line], tmp_path, workers=1)

    assert contents(tmp_path) == expected
    assert len(judged) == 200


@pytest.mark.slow
def test_goes_on_after_a_kill_and_leaves_no_worker(run, trained, line, expected, tmp_path):
    command = [sys.executable, "-c", _KILLED_MIDWAY, trained.home, line, tmp_path]
    killed = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    workers = list(map(int, killed.stdout.split()))
    assert (killed.returncode, len(workers) >= 2) == (-signal.SIGKILL, True)
    wait_until(lambda: not any(map(_is_running, workers)))

    result = run("audit", line, "--out", tmp_path, "--home", trained.home)

    assert "resumed an interrupted audit" in result.stderr
    assert contents(tmp_path) == expected


def _is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda folder: write_files(folder, shift(1, seed=5)), id="rewritten"),
        pytest.param(lambda folder: (folder / "00015.json").unlink(), id="removed"),
        pytest.param(lambda folder: write_files(folder / "later", shift(3, seed=5)), id="added"),
        pytest.param(lambda folder: [f.unlink() for f in folder.glob("*[2-9]?.json")], id="shrunk"),
    ],
)
def test_input_that_changed_meanwhile_is_judged_as_it_is_now(workspace, tmp_path, change):
    folder = write_files(tmp_path / "in", shift(60))
    interrupt(workspace, folder, tmp_path / "out", after=40)
    change(folder)

    for name in ("out", "fresh"):
        audit(workspace, [folder], tmp_path / name, workers=1)

    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


def test_ctrl_c_inside_a_kernel_rejects_no_curve(run, line, tmp_path, monkeypatch):
    judge = judging.judge

    def interrupted(curve, *rest):
        if curve.part_id == "P13":
            raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
        return judge(curve, *rest)

    monkeypatch.setattr(judging, "judge", interrupted)

    result = run("audit", line, "--out", tmp_path / "out", "--workers", 1)

    assert (result.exit_code, "Interrupted" in result.stderr) == (130, True)


def test_versions_are_never_mixed(trained, line, expected, tmp_path):
    interrupt(trained, line, tmp_path, versions={"lamp": "2"})
    notes = []

    audit(trained, [line], tmp_path, workers=1, notify=notes.append)

    assert contents(tmp_path) == expected
    assert "lamp has changed; starting again" in notes[0].text


def test_a_second_audit_into_the_folder_is_refused(trained, line, expected, tmp_path):
    def intrude(step, done, total):
        with pytest.raises(RefusedError, match="another audit"):
            audit(trained, [line], tmp_path, workers=1)

    audit(trained, [line], tmp_path, workers=1, progress=intrude)

    assert contents(tmp_path) == expected


def test_output_that_cannot_be_written_costs_no_work(trained, line, expected, tmp_path, judged):
    (tmp_path / "verdicts.csv").mkdir()
    with pytest.raises(UnavailableError, match="run the same command"):
        audit(trained, [line], tmp_path, workers=1)
    shutil.rmtree(tmp_path / "verdicts.csv")

    audit(trained, [line], tmp_path, workers=1)

    assert (contents(tmp_path), len(judged)) == (expected, 200)


@forks
def test_a_killed_worker_costs_no_row(trained, line, expected, tmp_path):
    others, killed = psutil.Process().children(), []

    def progress(step, done, total):
        if step.startswith("Judging") and done > 50 and not killed:
            killed.append(next(p for p in psutil.Process().children() if p not in others))
            killed[0].kill()

    audit(trained, [line], tmp_path, workers=2, progress=progress)

    assert killed
    assert contents(tmp_path) == expected


@forks
def test_an_input_that_kills_workers_is_rejected(workspace, tmp_path, monkeypatch):
    judge = judging.judge
    monkeypatch.setattr(
        judging, "judge", lambda c, *rest: os._exit(9) if c.part_id == "P13" else judge(c, *rest)
    )

    audit(workspace, [write_files(tmp_path / "in", shift(30))], tmp_path / "out", workers=2)

    [rejected] = table(tmp_path / "out/rejected.csv")
    assert rejected["source"].endswith("00013.json")
    parts = [row["part_id"] for row in table(tmp_path / "out/verdicts.csv")]
    assert parts == [f"P{n}" for n in range(30) if n != 13]
