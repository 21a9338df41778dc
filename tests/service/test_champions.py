"""Models as the running service meets them. The curves are simulated."""

import itertools
import json
import shutil
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.servers import Service, free_port, wait_until
from tests.service.line import body, client_of, open_client
from tqml.registry import champions
from tqml.registry.versions import find_version, set_champion
from tqml.service import dependencies
from tqml.simulation import simulate
from tqml.workflows.training.train import train
from tqml.workspace import Workspace, file_key

pytestmark = pytest.mark.slow  # it trains two models first
_ids = map(str, itertools.count())


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A workspace whose joint has the champion 1 and a version 2."""
    home = tmp_path_factory.mktemp("trained")
    workspace = Workspace(home, f"sqlite:///{home}/tqml.db", f"sqlite:///{home}/mlflow.db")
    for seed in (2, 3):
        train(workspace, "lamp", [made.curve for made in simulate("plastic", 30, seed=seed)])
    return home


@pytest.fixture(autouse=True)
def _copy(trained, workspace):
    shutil.copytree(trained, workspace.home)


def version(http):
    answer = http.post("/v1/verdicts", json=body(next(_ids)))
    assert answer.status_code == 200, answer.text
    assert answer.json()["model"]["name"] == "lamp"
    return answer.json()["model"]["version"]


def test_a_promotion_is_picked_up_under_load_without_a_failed_request(workspace, run, tmp_path):
    def station():
        seen = [version(service.http)]
        started.wait()
        wait_until(lambda: seen.append(version(service.http)) or seen[-1] == "2")
        return [*seen, version(service.http)]

    started = threading.Barrier(5, timeout=180)
    (tmp_path / "curve.json").write_text(json.dumps(body("new")))
    with Service(workspace.home) as service, ThreadPoolExecutor(4) as pool:
        before = service.http.post("/v1/verdicts", json=body("old")).json()
        stations = [pool.submit(station) for _ in range(4)]
        started.wait()
        result = run("models", "promote", "--joint", "lamp", "--force", "--reason", "a trial")
        assert result.exit_code == 0, result.output

        for seen in (future.result() for future in stations):
            assert seen == sorted(seen) and set(seen) == {"1", "2"}
        assert service.http.post("/v1/verdicts", json=body("old")).json() == before
        answer = service.http.post("/v1/verdicts", json=body("new")).json()
    assert answer == json.loads(run("judge", tmp_path / "curve.json", "--json").stdout)


def test_a_broken_champion_is_refused_and_the_old_one_stays_across_a_restart(workspace):
    with open_client(workspace) as http:
        assert version(http) == "1"
        source = find_version(workspace, "lamp", "2").source.removeprefix("file://")
        for file in workspace.home.joinpath(source).rglob("*.json"):
            file.write_bytes(file.read_bytes()[:20])
        set_champion(workspace, "lamp", "2")

        assert "lamp" in wait_until(lambda: http.get("/readyz").json()["warnings"])[0]
        assert version(http) == "1"
    with open_client(workspace) as http:
        assert version(http) == "1"


def test_with_mlflows_file_damaged_the_last_good_model_judges(workspace):
    (workspace.home / "mlflow.db").write_bytes(b"damaged" * 1000)
    shutil.rmtree(workspace.home / "artifacts")

    with open_client(workspace) as http:
        assert version(http) == "1"
        assert "MLflow" in http.get("/readyz").json()["warnings"][0]


def test_with_mlflows_server_down_the_service_starts_on_the_last_good_model(workspace):
    env = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{free_port()}"}

    with Service(workspace.home, env=env) as service:
        assert version(service.http) == "1"
        assert "MLflow" in service.http.get("/readyz").json()["warnings"][0]


def test_ready_means_loaded_and_a_lost_model_shows_without_a_token(workspace):
    service = dependencies.Service.build(workspace)
    with client_of(service) as http:
        assert http.get("/readyz").json() == {"status": "ok", "warnings": []}
        assert "lamp" in service.ingest.judges._ready
    (workspace.home / "mlflow.db").unlink()
    shutil.rmtree(workspace.home / "champions")

    with open_client(workspace, require_tokens=True) as http:
        assert http.get("/readyz").json() == {"status": "degraded", "warnings": []}
    with open_client(workspace) as http:
        assert "lamp" in " ".join(http.get("/readyz").json()["warnings"])
        assert "tqml_models_missing 1.0" in http.get("/metrics").text


def test_with_300_joints_the_first_batch_waits_for_no_model(workspace, monkeypatch):
    # Training or registering so many would take minutes, so all are copies of one champion.
    lamp, folder = champions.kept(workspace, "lamp"), workspace.home / champions.KEPT
    every = {f"j{n}": lamp._replace(joint=f"j{n}") for n in range(300)}
    for name, address in every.items():
        copy = shutil.copy(folder / f"{file_key('lamp')}.zip", folder / f"{file_key(name)}.zip")
        with zipfile.ZipFile(copy, "a") as archive:
            archive.comment = json.dumps(address).encode()
    monkeypatch.setattr(champions, "find_champions", lambda workspace: every)

    with open_client(workspace) as http:
        assert http.get("/readyz").json() == {"status": "ok", "warnings": []}
        monkeypatch.setattr(champions, "unpacked", None)  # no model can be loaded from here on
        answer = http.post("/v1/batches", json=[body(joint=name) for name in every])

    assert [item["verdict"]["model"]["name"] for item in answer.json()["items"]] == [*every]
