"""Which model judges, whatever becomes of MLflow and the workspace. The curves are simulated."""

import shutil
import subprocess
import sys

import pytest

import tqml
from tests.servers import free_port
from tests.trained import JOINT, curves, hurry, objects, write
from tqml.errors import ModelError, NotFoundError
from tqml.registry.client import connect
from tqml.registry.versions import find_version
from tqml.workflows.verdicts.judges import Judges

[CURVE] = curves(1, seed=40)


def set_alias(workspace, version):
    with connect(workspace) as client:
        client.set_registered_model_alias(JOINT, "champion", version)


def test_an_alias_set_in_mlflow_is_followed(trained):
    judges = Judges(trained)
    assert judges.judge(CURVE).model == tqml.judge(CURVE).model == (JOINT, "1")

    set_alias(trained, "2")
    judges.refresh()

    assert judges.judge(CURVE).model == tqml.judge(CURVE).model == (JOINT, "2")
    assert judges.get("other")(CURVE).model.name == "general"


def test_a_named_version_is_that_version_or_an_error(trained):
    assert Judges(trained).get(JOINT, "3")(CURVE).model == (JOINT, "3")
    assert Judges(trained).get(JOINT, "general")(CURVE).model.name == "general"
    with pytest.raises(NotFoundError, match="'7'"):
        Judges(trained).get(JOINT, "7")


def test_one_changed_digit_refuses_a_model_and_the_last_good_one_stays(trained):
    run_id = find_version(trained, JOINT, "2").run_id
    [file] = trained.home.glob(f"artifacts/*/{run_id}/**/baseline.json")
    file.write_bytes(file.read_bytes().replace(b"7", b"8", 1))
    set_alias(trained, "2")

    judges = Judges(trained)

    assert judges.judge(CURVE).model == (JOINT, "1")
    assert "damaged" in judges.problems[f"model {JOINT}"]
    with pytest.raises(ModelError, match="version 2"):
        judges.get(JOINT, "2")


@pytest.mark.parametrize("scheme", ["http", "postgresql+psycopg"])
def test_with_mlflow_down_curves_are_judged_and_training_says_why_not(
    scheme, trained, run, tmp_path, monkeypatch
):
    path = write(tmp_path / "curve.json", [CURVE])
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"{scheme}://me:hidden@127.0.0.1:{free_port()}")

    assert objects(run("judge", path, "--json"))[0]["model"] == {"name": JOINT, "version": "1"}
    result = run("train", path, "--joint", JOINT)
    assert result.exit_code == 1 and "MLflow" in result.stderr and "hidden" not in result.stderr


def test_a_moved_workspace_works_and_a_copy_leaves_the_original_alone(
    trained, run, tmp_path, monkeypatch
):
    def files(home):
        return {path: path.read_bytes() for path in home.rglob("*") if path.is_file()}

    hurry(monkeypatch)
    path = write(tmp_path / "curves.jsonl", curves(30, seed=41))
    assert Judges(trained).judge(CURVE).model == (JOINT, "1")
    before, copy, moved = files(trained.home), tmp_path / "a copy", tmp_path / "100% môved?"
    shutil.copytree(trained.home, copy)

    objects(run("train", path, "--joint", JOINT, "--home", copy, "--json"))
    copy.rename(moved)
    forced = "--force", "--reason", "moved"
    objects(run("models", "promote", "--joint", JOINT, *forced, "--home", moved, "--json"))

    assert tqml.judge(CURVE, home=moved).model == (JOINT, "4")
    assert files(trained.home) == before and not copy.exists()


def test_judging_with_a_champion_does_not_import_mlflow(trained, tmp_path):
    path = write(tmp_path / "curve.json", [CURVE])
    command = [sys.executable, "-X", "importtime", "-m", "tqml", "judge", path, "--json"]

    done = subprocess.run(command, capture_output=True, text=True, check=True)

    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert '"lamp"' in done.stdout and "tqml.registry.champions" in imported
    assert not imported & {"mlflow", "xgboost", "pandas", "sklearn"}
