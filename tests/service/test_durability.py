"""Real processes, and what happens to them in a plant."""

import itertools
import json
import multiprocessing
import random
import resource
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import httpx
import pytest

from tests.servers import PATIENCE_S, Service, free_port, make_certificate, wait_until
from tests.service.line import CURVES, body, client_of, detail, open_client, stored_ids
from tqml.service import dependencies, healthcheck
from tqml.service.api import examples, intake
from tqml.service.server import serve
from tqml.service.settings import Settings
from tqml.store.database import Store

linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's limits and mounts")


class Station:
    """Posts curves until the service goes, and first of all the one that got no answer."""

    def __init__(self, name):
        self._ids = (f"{name}-{n}" for n in itertools.count())
        self.pending = next(self._ids)
        self.answers = {}

    def post(self, http, count=10_000):
        for _ in range(count):
            try:
                answer = http.post("/v1/verdicts", json=body(self.pending))
            except httpx.TransportError:
                return False
            assert answer.status_code == 200, answer.text
            self.answers[self.pending] = answer.text
            self.pending = next(self._ids)
        return True


@pytest.mark.slow
def test_twenty_kills_under_load_lose_no_answered_curve_and_double_none(workspace):
    # Each server is forked from a process that has done the imports, which saves a minute.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tqml.service.server"])
    port, chance = free_port(), random.Random(0)
    http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE_S, trust_env=False)
    stations = [Station(name) for name in "abcdef"]

    @contextmanager
    def serving_until_killed():
        server = context.Process(target=serve, args=(workspace, Settings(port=port)))
        server.start()
        try:
            wait_until(lambda: stations[0].post(http, 1))
            yield
        finally:
            server.kill()
            server.join()
        assert server.exitcode == -signal.SIGKILL

    with ThreadPoolExecutor(len(stations)) as pool, http:
        for _ in range(20):
            with serving_until_killed():
                due = len(stations[0].answers) + chance.randint(2, 12)
                posting = [pool.submit(station.post, http) for station in stations]
                wait_until(lambda due=due: len(stations[0].answers) >= due)
                time.sleep(chance.random() / 100)
            assert not any(future.result() for future in posting)  # all were cut off
        with serving_until_killed():
            assert all(station.post(http, 1) for station in stations)

    answered = {id: text for station in stations for id, text in station.answers.items()}
    with closing(Store(workspace)) as store:
        rows = [(row.curve(), row.verdict_json) for row in store.stream_packed()]
        with store.read() as connection:
            assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
    assert sorted((curve.id, text) for curve, text in rows) == sorted(answered.items())
    assert all(curve.torque_nm.tolist() == CURVES[0]["torque_nm"] for curve, _ in rows)


@pytest.mark.slow
def test_two_replicas_share_postgresql_through_its_restart(postgres, tmp_path):
    env = {"TQML_DATABASE_URL": postgres.new_database()}
    with ExitStack() as stack:
        replicas = [Service(tmp_path / name, env=env).launch() for name in "ab"]
        for replica in replicas:
            stack.callback(replica.process.kill)
        a, b = (replica.wait().http for replica in replicas)
        with ThreadPoolExecutor(4) as pool:  # the same curves, at once, to both
            stations = [Station("x") for _ in range(4)]
            list(pool.map(Station.post, stations, [a, b, a, b], [25] * 4))
        assert all(station.answers == stations[0].answers for station in stations)

        postgres.stop()
        try:
            for http in (a, b):
                refusal = http.post("/v1/verdicts", json=body("during"))
                assert "not-to-be-shown" not in detail(refusal, 503)
                assert refusal.headers["retry-after"] == "1"
                assert detail(http.post("/v1/rexroth", content=b"{"), 503)
                assert detail(http.get("/v1/verdicts"), 503)
                wait_until(lambda http=http: http.get("/readyz").status_code == 503)
                assert http.get("/healthz").status_code == 200
            replicas[1].stop()
            b = replicas[1].start().http  # it starts without its database, too
            stack.callback(replicas[1].kill)
        finally:
            postgres.start()

        for http, id in ((a, "during"), (b, "after")):
            wait_until(lambda http=http: http.get("/readyz").status_code == 200)
            assert http.post("/v1/verdicts", json=body(id)).status_code == 200
        expected = Counter([*stations[0].answers, "during", "after"])
        assert Counter(stored_ids(a)) == Counter(stored_ids(b)) == expected
        assert "not-to-be-shown" not in replicas[0].log()


def test_a_database_that_hangs_gives_503_while_probes_are_answered(workspace, monkeypatch):
    service = dependencies.Service.build(workspace)
    with client_of(service) as http:
        with service.ingest.store.write(), monkeypatch.context() as patch:
            patch.setattr(intake, "PATIENCE_S", 0.2)
            assert "took more than" in detail(http.post("/v1/verdicts", json=body()), 503)
            assert http.get("/healthz").status_code == 200

        assert http.post("/v1/verdicts", json=body()).status_code == 200
        assert stored_ids(http) == ["1"]


def survives_a_full_disk(service, fill, free):
    answered = []

    def is_refused():
        answer = service.http.post("/v1/verdicts", json=body(str(len(answered))))
        if answer.status_code != 200:
            return detail(answer, 503)
        answered.append(answer.json()["id"])

    assert not is_refused()
    fill()
    assert "tqml.db" in wait_until(is_refused)
    assert detail(service.http.post("/v1/rexroth", json=examples.REXROTH), 503)
    wait_until(lambda: service.http.get("/readyz").status_code == 503)
    assert "tqml.db" in healthcheck.fault(httpx.URL(service.url).port)
    assert stored_ids(service.http, after=0) == answered
    free()
    wait_until(lambda: service.http.get("/readyz").status_code == 200)
    assert not is_refused()
    assert stored_ids(service.http, after=0) == answered


@linux
@pytest.mark.slow
def test_a_full_disk_gives_503_until_there_is_room(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user may not mount a small file system")
    try:
        ballast = tmp_path / "ballast"
        ballast.write_bytes(bytes(2**20))
        with Service(tmp_path / "home") as service:
            survives_a_full_disk(service, fill=lambda: None, free=ballast.unlink)
    finally:
        subprocess.run(["umount", tmp_path], check=True)


@linux
@pytest.mark.slow
def test_so_does_a_quota_which_stops_the_log_too(workspace):
    def allow(size):
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Service(workspace.home) as service:
        survives_a_full_disk(service, lambda: allow(1), lambda: allow(resource.RLIM_INFINITY))


@pytest.mark.slow
def test_sigterm_finishes_the_request_under_way_and_the_log_holds_no_token(workspace, run):
    secret = run("tokens", "create", "station", "--role", "line").stdout.strip()
    (workspace.home / "tqml.toml").write_text("require_tokens = true")
    content = json.dumps(examples.REXROTH).encode()
    head = f"POST /v1/rexroth/{secret} HTTP/1.1\r\nHost: a\r\nContent-Length: {len(content)}\r\n"
    with Service(workspace.home) as service:
        for path in (f"/v1/rexroth/{secret}/x", f"/v1/rexrot/{secret}", f"/v1/rexroth/{secret}0"):
            assert service.http.post(path, content=content).is_client_error
        service.http.post(f"/v1/rexroth/{secret}", content=b"{")
        with socket.create_connection(("127.0.0.1", httpx.URL(service.url).port)) as link:
            link.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
            assert link.recv(100).startswith(b"HTTP/1.1 100")
            service.process.send_signal(signal.SIGTERM)
            time.sleep(0.5)
            link.sendall(content)
            assert link.recv(100).startswith(b"HTTP/1.1 200")
        assert service.process.wait(PATIENCE_S) == 0

    lines = [json.loads(line) for line in service.log().splitlines()]
    assert lines[-2].items() >= {"caller": "station", "id": "4712", "status": 200}.items()
    assert lines[-1]["message"] == "stopped"
    assert secret[5:] not in service.log()
    assert secret[5:].encode() not in (workspace.home / "tqml.db").read_bytes()


@pytest.mark.slow
def test_a_log_that_nobody_reads_does_not_stop_the_line(workspace):
    port = free_port()
    command = [sys.executable, "-m", "tqml", "serve", "--port", str(port)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            next(line for line in process.stderr if b"serving at" in line)
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
                # Each refusal logs its cause, and together they are more than a pipe holds.
                for _ in range(300):
                    assert http.get(f"/v1/verdicts/{'x' * 255}", timeout=60).status_code == 404
            process.terminate()
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()


@pytest.mark.slow
def test_it_serves_https_and_the_containers_health_check_follows(workspace):
    workspace.home.mkdir()
    trust = make_certificate(workspace.home)
    (workspace.home / "tqml.toml").write_text('tls_certificate = "own.pem"\ntls_key = "key.pem"')

    with Service(workspace.home) as service:
        answer = httpx.post(
            f"{service.url}/v1/verdicts", json=body(), verify=trust, trust_env=False
        )
        assert healthcheck.fault(answer.url.port) is None

    assert "no answer" in healthcheck.fault(answer.url.port)
    assert answer.url.scheme == "https" and answer.status_code == 200


def test_the_service_applies_retention_by_itself(workspace):
    with open_client(workspace) as http:
        http.post("/v1/verdicts", json=body())
    with open_client(workspace, retention_days=1e-9) as http:
        assert wait_until(lambda: stored_ids(http) == [])
