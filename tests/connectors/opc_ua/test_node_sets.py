"""The working group's sample results, from a server that is made of its node sets."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.servers import wait_until
from tqml.controller_report import ControllerLimit

ua = pytest.importorskip("asyncua").ua


@pytest.mark.slow
def test_the_published_results_are_read(connect, datasets, monkeypatch):
    async def refuse(node):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadAttributeIdInvalid)

    def tell(words):
        print(words, file=server.stdin, flush=True)
        assert server.stdout.readline() == "done\n"

    folder = datasets / "opc-ua-ijt"
    command = [sys.executable, Path(__file__).with_name("node_set_server.py"), folder]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            line = connect(
                SimpleNamespace(url=f"opc.tcp://127.0.0.1:{int(server.stdout.readline())}")
            )
            wait_until(lambda: line.status.connected)
            tell("send 0")
            tell("send 1")
            line.curves(2)
            line.stop()
            # From here on, tqml's own copy of the definitions is held against the node sets.
            monkeypatch.setattr("asyncua.Node.read_data_type_definition", refuse)
            tell("record 2")  # version 1.00 has no RequestResults, but gives its latest result
            curves = line.start().curves(3)
            line.stop()
        finally:
            server.kill()

    samples = json.loads((folder / "results.json").read_text())
    assert [c.id for c in curves] == [f"st-{s['ResultMetaData']['ResultId']}" for s in samples]
    assert [(len(c), round(c.torque_nm.max(), 3), c.controller_result) for c in curves] == [
        (1887, 3.614, "ok"),
        (2546, 7.194, "ok"),
        (1976, 3.347, "nok"),
    ]
    _, four_steps, failed = curves
    assert (four_steps.joint, four_steps.part_id) == ("Program_4_Steps", "4Y1SL65848Z411439")
    assert four_steps.tags["position"] == "Joint_1"
    assert four_steps.time_s[-1] == pytest.approx((1086.75 + 372 * 0.5) / 1000)
    assert four_steps.angle_deg[-1] == pytest.approx(1379.11019)
    assert [step.start_index for step in four_steps.controller_report.steps] == [0, 89, 1976, 2173]
    assert ControllerLimit("torque_nm", 5, 8, 6, 6.20136) in four_steps.controller_report.limits
    assert failed.controller_report.reasons == (
        "STEP LIMIT FAILURE",
        "step TightenToAngle_2 failed",
    )
    assert line.missed(0) == []
