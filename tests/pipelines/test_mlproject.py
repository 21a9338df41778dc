"""The entry points through `mlflow run`, from a folder whose name a shell would trip over."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.trained import JOINT, curves, objects, send, write
from tqml.learning.defects.model import DefectModel

PROJECT = Path(__file__).parents[2] / "pipelines"

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "Ann's line 4").mkdir()
    return path


@pytest.fixture
def mlflow_run(folder):
    def start(entry_point, status=0, **parameters):
        command = [sys.executable, "-m", "mlflow", "run", PROJECT, "-e", entry_point]
        command += ["--env-manager", "local", *(f"-P{k}={v}" for k, v in parameters.items())]
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done

    return start


def test_train_puts_the_model_where_the_command_would(mlflow_run, folder, run, monkeypatch):
    monkeypatch.delenv("TQML_HOME")
    path = write(folder / "week #12.jsonl", curves(30, seed=1))
    mlflow_run("train", curves=path.name, joint="left lamp", false_alarm_rate=0.05)
    verdicts = objects(
        run("judge", path, "--joint=left lamp", "--json", "--home", folder / ".tqml")
    )
    assert verdicts[0]["model"]["name"] == "left lamp"


def test_retrain_adds_a_version_to_the_store_that_the_user_named(
    mlflow_run, trained, run, monkeypatch
):
    send(trained, curves(70, seed=8))
    store = trained.home.joinpath("mlflow.db").rename(trained.home / "plant.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{store}")
    mlflow_run("retrain", joint=JOINT, since="2000-01-01")
    assert len(objects(run("models", "list", "--joint", JOINT, "--json"))) == 4


def test_calibrate_takes_a_relative_workspace(mlflow_run, folder, run):
    run("simulate", "--kind=soft", "--count=6", "--with-force", "--out", folder / "test rig")
    mlflow_run("calibrate", curves="test rig/curves.jsonl", joint="j", home="my home")
    assert run("joint", "show", "j", "--home", folder / "my home").exit_code == 0


def test_audit_writes_its_report_and_a_rejected_file_fails_the_run(mlflow_run, folder):
    (shift := folder / "night shift").mkdir()
    write(shift / "good.jsonl", curves(3, seed=1))
    (shift / "cut.json").write_text("{")
    done = mlflow_run("audit", status=1, curves=shift, out="the audit", workers=1, learn="true")
    assert "Judged 3 curves" in done.stdout and "could not be learned" in done.stdout
    assert (folder / "the audit" / "report.html").is_file()


def test_general_model_is_written_where_asked(mlflow_run, folder):
    mlflow_run("general_model", designs=6, out="new models/small.json.gz")
    packed = (folder / "new models" / "small.json.gz").read_bytes()
    assert "stripped_thread" in json.dumps(
        DefectModel.from_dict(json.loads(gzip.decompress(packed))).to_dict()
    )
