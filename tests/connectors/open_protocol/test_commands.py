"""As a user commissions a controller: check it, then let the service take its curves."""

import json
import re
import subprocess
import sys
import threading
from dataclasses import replace

import pytest

from tests.connectors.open_protocol.conftest import Watched
from tests.servers import Service, wait_until
from tqml.connectors.open_protocol.framing import Mid


def check(run, controller, curve):
    tightening = threading.Thread(
        target=lambda: controller.ready.wait(60) and controller.tighten(curve)
    )
    tightening.start()
    result = run("controller", "check", "127.0.0.1", "--port", controller.port, "--wait", 60)
    tightening.join()
    return result


def test_check_shows_what_a_controller_sends(run, curves, workspace):
    with Watched("start-79", "little-endian", "other-units") as controller:
        result = check(run, controller, curves[0])

    assert result.exit_code == 0
    assert "Connected to tqml simulator at revision 2" in result.stdout
    peak_nm = float(re.search(r"little-endian, up to (\S+) N·m", result.stdout)[1])
    assert peak_nm == pytest.approx(curves[0].torque_nm.max(), abs=0.002)
    assert controller.requests[-1].mid == Mid.STOP
    assert not workspace.home.exists()


@pytest.mark.parametrize("fault", ["no-trace-licence", "zero-traces", "zero-values"])
def test_check_fails_with_the_likely_cause(run, curves, fault):
    with Watched(fault) as controller:
        result = check(run, controller, curves[0])

    assert result.exit_code == 1
    assert "licence" in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["check", "127.0.0.1:0"], "a port goes in --port"),
        (["simulate", "--port", 0, "--fault", "rust"], "unknown fault 'rust'"),
        (["simulate", "--port", 0, "--interval", "nan"], "--interval must be"),
    ],
)
def test_wrong_usage_is_explained(run, words, cause):
    result = run("controller", *words)

    assert (result.exit_code, cause in result.stderr) == (2, True)


@pytest.mark.slow
def test_the_service_takes_curves_from_controllers_and_shows_their_troubles(curves, tmp_path):
    path = tmp_path / "curves.jsonl"
    path.write_text("".join(json.dumps(curve.to_dict()) + "\n" for curve in curves[:3]))
    words = ["controller", "simulate", path, "--port", 0, "--interval", 0, "--fault", "repeats"]
    command = [sys.executable, "-m", "tqml", *map(str, words)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as replaying,
        Watched("no-trace-firmware") as old,
        Watched() as crashing,
    ):
        try:
            port = re.search(r"port (\d+)", replaying.stdout.readline())[1]
            config = tmp_path / "tqml.toml"
            config.write_text(
                "".join(
                    f'[[controllers]]\nname = "{name}"\nhost = "127.0.0.1"\nport = {port}\n'
                    "pair_wait_s = 120\n"
                    for name, port in {"a": port, "<b>": old.port, "c": crashing.port}.items()
                )
            )
            with Service(tmp_path / "home", "--config", config) as service:

                def verdict(id):
                    answer = service.http.get(f"/v1/verdicts/{id}", params={"joint": "wheel"})
                    return answer.status_code == 200 and answer.json()

                assert replaying.communicate(timeout=120)[0].count(": acknowledged") == 3
                assert replaying.returncode == 0
                assert wait_until(lambda: verdict("a-3"))["part_id"] == "P3"

                assert old.ready.wait(60) and old.tighten(curves[7])
                wait_until(lambda: service.http.get("/v1/controllers/missed").json()["items"])
                page = service.http.get("/").text
                for text in (page, service.log()):
                    assert "refuses to send traces (error 99" in text
                assert "&lt;b&gt;" in page and "P8" in page

                assert crashing.ready.wait(60)
                replay = crashing.record(replace(curves[4], controller_result="nok"))
                assert crashing.push(replay.final_values(revision=3), replay.trace(2))
                service.kill()
                wait_until(lambda: not crashing.ready.is_set())
                service.start()
                assert crashing.ready.wait(60) and crashing.push(replay.trace(1))
                assert wait_until(lambda: verdict("c-1"))["verdict"] == "nok"
                assert len(service.http.get("/v1/verdicts").json()["items"]) == 5
        finally:
            replaying.kill()

    assert crashing.requests[-1].mid == Mid.STOP
