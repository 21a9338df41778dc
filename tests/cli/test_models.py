"""``tqml models``. The curves are simulated."""

import shutil
import subprocess
import sys
from contextlib import suppress

import httpx
import psutil
import pytest

from tests.servers import free_port, wait_until
from tests.trained import JOINT, NEW_LOT, curves, hurry, objects, send, trained_on, write
from tqml.workflows.verdicts.judges import Judges

pytestmark = pytest.mark.usefixtures("trained")


@pytest.fixture
def models(run):
    return lambda command, *words: run("models", command, "--joint", JOINT, *words)


def champion(workspace):
    return Judges(workspace).get(JOINT).model.id.version


def test_the_list_marks_the_champion_and_links_each_run(run, models):
    versions = objects(models("list", "--json"))

    assert [(v["version"], v["is_champion"]) for v in versions] == [
        ("3", False),
        ("2", False),
        ("1", True),
    ]
    assert all(v["run_url"].endswith(v["run_id"]) for v in versions)
    assert versions[0]["run_url"] in run("models", "list").stdout
    assert objects(run("models", "list", "--joint", "other", "--json")) == []


def test_curves_that_either_version_was_trained_on_do_not_count(workspace, models):
    send(workspace, trained_on(1)[:40] + trained_on(2)[:40] + curves(10, seed=11))

    [found] = objects(models("compare", "--version", "2", "--json"))

    assert (found["curves"], found["left_out"]) == (10, 80)
    assert (found["needed"], found["on_training"]["curves"]) == (20, 80)
    assert "20 more good curves" in found["next_steps"][0] and "retrain" in found["next_steps"][1]
    assert "no fair test" in models("compare", "--version", "2").stdout
    refused = models("promote", "--version", "2")
    assert refused.exit_code == 1 and "too little" in refused.stderr and "--force" in refused.stderr
    assert champion(workspace) == "1"


def test_a_worse_challenger_is_refused_and_its_errors_are_shown(workspace, models):
    send(workspace, curves(40, seed=11), label="ok")
    send(workspace, curves(20, seed=12, design=NEW_LOT), label="high_friction")

    [found] = objects(models("compare", "--json"))

    assert (found["good"], found["defects"], found["labelled"]) == (40, 20, 60)
    for errors in ("missed_defects", "false_alarms"):
        assert found["challenger"][errors] > found["champion"][errors]
    assert found["differences"][0]["id"] in models("compare").stdout
    refused = models("promote")
    assert refused.exit_code == 1 and "misses" in refused.stderr and "false alarm" in refused.stderr
    assert champion(workspace) == "1"


def test_a_better_challenger_is_promoted_on_labelled_files(workspace, models, tmp_path):
    lot = curves(40, seed=12, design=NEW_LOT)
    (tmp_path / "labels.csv").write_text("id,label\n" + "".join(f"{c.id},ok\n" for c in lot))
    files = write(tmp_path / "lot.jsonl", lot), "--labels", tmp_path / "labels.csv"

    [change] = objects(models("promote", *files, "--json"))

    assert (change["version"], change["former_version"], change["objections"]) == ("3", "1", [])
    assert champion(workspace) == "3"


def test_forcing_is_recorded_and_each_rollback_goes_one_step_back(workspace, models):
    models("promote", "--version", "2", "--force", "--reason", "audit [b]17", "--who", "shift B")
    [change] = objects(models("promote", "--force", "--reason", "new lot", "--json"))

    assert "too little" in change["objections"][0]
    assert "shift B: Promoted lamp from version 1 to version 2. Forced: audit [b]17" in (
        models("list").stdout
    )
    for version in "21":
        assert models("rollback").exit_code == 0
        assert champion(workspace) == version
    refused = models("rollback")
    assert refused.exit_code == 1 and "no champion before" in refused.stderr


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["--force"], 2, "--reason"),
        (["--force", "--reason", " "], 1, "needs a reason"),
        (["--model-version", "9"], 1, "only 1, 2, 3"),
        (["--version", "1"], 1, "already"),
        (["--labels", "labels.csv"], 2, "PATH"),
        (["--joint", "other"], 1, "no trained model"),
    ],
)
def test_a_promotion_that_makes_no_sense_changes_nothing(words, status, cause, workspace, models):
    result = models("promote", *words)

    assert result.exit_code == status and cause in result.stderr
    assert champion(workspace) == "1"


def test_no_reason_promotes_a_broken_model(workspace, models):
    run_id = objects(models("list", "--json"))[0]["run_id"]
    shutil.rmtree(next(workspace.home.glob(f"artifacts/*/{run_id}")))

    result = models("promote", "--force", "--reason", "try it")

    assert result.exit_code == 1 and "cannot be loaded" in result.stderr
    assert champion(workspace) == "1"


@pytest.mark.slow
def test_the_ui_is_a_full_mlflow_server_and_leaves_no_process_behind(
    run, models, tmp_path, monkeypatch
):
    run_id, port = objects(models("list", "--json"))[0]["run_id"], free_port()
    ui = subprocess.Popen([sys.executable, "-m", "tqml", "models", "ui", "--port", str(port)])

    def logged():
        assert ui.poll() is None
        with suppress(httpx.TransportError):
            address = f"http://127.0.0.1:{port}/api/2.0/mlflow/runs/get?run_id={run_id}"
            return httpx.get(address, trust_env=False, timeout=60).json()

    try:
        assert wait_until(logged)["run"]["info"]["run_name"] == "train"
        hurry(monkeypatch)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        words = write(tmp_path / "new.jsonl", curves(30, seed=13)), "--joint", "far", "--json"
        objects(run("train", *words, "--home", tmp_path / "one"))
        verdict = objects(run("judge", *words, "--home", tmp_path / "another"))[0]
        assert verdict["model"] == {"name": "far", "version": "1"}
        children = psutil.Process(ui.pid).children(recursive=True)
    finally:
        ui.terminate()
        ui.wait(60)
    assert psutil.wait_procs(children, timeout=60)[1] == []
