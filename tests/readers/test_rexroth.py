import base64
import json
import pickle
from datetime import datetime

import numpy as np
import pytest

from tests.readers.samples import ANGLE, TORQUE, assert_known, curves, read, refusal, rexroth
from tqml.controller_report import ControllerLimit, ControllerStep
from tqml.curve import Curve
from tqml.errors import InputError, TooLargeError
from tqml.readers import Input, NoCurveError, curve_from_json, read_input, rexroth_quick, scan
from tqml.service.api import bodies

STEPS = "tightening steps"
FAILED_STEP = {
    "name": "Final",
    "result": "NOK",
    "quality code": "   18",
    "tightening functions": [
        {"name": "TF Torque", "nom": 140, "act": 91},
        {"name": "MF TorqueMin", "nom": 120, "act": 95},
        {"name": "MFs TorqueMax", "nom": 160, "act": 95},
        {"name": "MFs AngleMax", "nom": 90, "act": 90},
    ],
}


def in_base64(result):
    for step in result[STEPS]:
        graph = step.pop("graph")
        step["graph_b64"] = packed = {"points": len(graph["torque values"])}
        for name, scale in (("torque", 100_000), ("angle", 100), ("time", 10_000)):
            counts = np.round(np.array(graph[f"{name} values"]) * scale).astype(">i4")
            packed[f"{name} values"] = base64.b64encode(counts.tobytes()).decode()
            packed[f"{name} scale"] = scale
    return result


def application(*spindles, result="NOK"):
    shared = {"appl nr": 3, "appl name": "lid", "id code": "A17", "result": result}
    return shared | {"channels": list(spindles)}


def test_base64_graphs_give_the_same_curve_also_with_negative_values():
    result = rexroth()
    result[STEPS][1]["graph"]["torque values"][-1] = -0.25
    plain = curve_from_json(result)
    assert curve_from_json(in_base64(result)).digest() == plain.digest()


@pytest.mark.parametrize("lacking", ["", None, "missing"])
def test_a_step_without_time_leaves_a_curve_over_angle(lacking):
    result = in_base64(rexroth())
    graph = result[STEPS][0]["graph_b64"]
    graph["time values"] = lacking
    if lacking:
        del graph["time values"], graph["time scale"]
    curve = curve_from_json(result)
    assert (curve.time_s, curve.angle_deg.tolist()) == (None, ANGLE.tolist())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"torque scale": 0}, "no usable 'torque scale'"),
        ({"torque values": "AAAAA"}, "no base64"),
        ({"points": 50}, "100 bytes, not 50 points"),
        ({"angle values": 7}, "a number, not a list or base64"),
    ],
)
def test_a_damaged_base64_graph_is_refused(change, cause):
    result = in_base64(rexroth(result="OK"))
    result[STEPS][0]["graph_b64"] |= change
    assert cause in refusal(json.dumps(result), "a.json")


def test_base64_graphs_keep_to_the_limit_of_samples():
    text = base64.b64encode(bytes(4 * 60_000)).decode()
    graph = {"torque values": text, "torque scale": 1, "angle values": text, "angle scale": 1}
    with pytest.raises(TooLargeError, match="120,000 samples"):
        curve_from_json(rexroth(result="OK", **{STEPS: [{"graph_b64": graph}] * 2}))


def test_a_log_with_a_result_on_each_line():
    results = [in_base64(rexroth(cycle=1)), application(rexroth(cycle=2), rexroth(cycle=2))]
    found = curves("\r\n".join(map(json.dumps, results)), "station.txt")
    assert [curve.id for curve in found] == ["1", "2#1", "2#2"]


def test_each_spindle_has_its_own_result_and_one_fault_spoils_no_other():
    good = rexroth(nr=4, result="OK", **{"id code": " "})
    body = application(good, rexroth(nr=7, **{STEPS: []}), 5)
    curve, without, fault = bodies.pushed_curves(json.dumps(body).encode(), None)
    assert_known(curve)
    assert (curve.id, curve.part_id, curve.controller_result) == ("17#1", "A17", "ok")
    assert (without.id, without.tags, without.controller_result) == (
        "17#2",
        {"spindle": "2"},
        "nok",
    )
    assert str(fault) == "spindle 3: it is a number, not an object"


def test_a_nok_of_the_application_alone_is_not_lost():
    body = application(rexroth(nr=4, result="OK"), rexroth(nr=7, result="OK"))
    found = curves(json.dumps(body), "a.json")
    assert [(c.id, c.controller_result) for c in found] == [
        ("a.json#4", "nok"),
        ("a.json#7", "nok"),
    ]
    with pytest.raises(InputError, match="2 curves where one is expected"):
        bodies.one_curve(json.dumps(body).encode(), None)


def test_steps_limits_reasons_and_tags():
    place = {"nr": 2, "tool serial": 955, "location name": ["Hall 3", "", "OP10"]}
    result = rexroth(**place, **{"torque unit": "Ncm"})
    result[STEPS][1] |= FAILED_STEP
    curve = curve_from_json(result)
    report = curve.controller_report
    assert curve.tags == {"station": "Hall 3/OP10", "tool": "955", "spindle": "2"}
    assert report.steps == (
        ControllerStep("1", None, 0, 24),
        ControllerStep("Final", "nok", 25, 59),
    )
    assert report.limits[0] == pytest.approx(
        ControllerLimit("torque_nm", 1.2, 1.6, 1.4, 0.95, "Final")
    )
    assert report.reasons == (
        "angle too high in step 'Final'",
        "torque too low in step 'Final' (0.95 N·m, limit 1.2 N·m)",
    )
    again = curve_from_json(json.loads(json.dumps(curve.to_dict())))
    assert (again.tags, again.controller_report) == (curve.tags, report)


@pytest.mark.parametrize(
    "graph",
    [{}, {"graph": {"torque values": [1, 2], "angle values": [0, 1]}}, {"graph": "broken"}],
    ids=["no graph", "too short", "damaged"],
)
def test_a_nok_without_a_usable_graph_is_a_tightening_with_no_curve(graph):
    (found,), _ = read(json.dumps(rexroth(**{STEPS: [FAILED_STEP | graph]})), "", tags={"lot": "7"})
    found = pickle.loads(pickle.dumps(found))
    assert isinstance(found, NoCurveError)
    assert (found.id, found.joint, found.part_id, found.tags) == ("17", "lamp", "A17", {"lot": "7"})
    assert (found.controller_result, found.recorded_at) == ("nok", datetime(2026, 3, 2, 6, 14, 9))
    assert (found.final_torque_nm, found.final_angle_deg) == (95, 90)
    assert "reported NOK: angle too high" in str(found)


def test_a_pattern_names_the_joint_and_never_loses_a_nok():
    good, bad = (json.dumps(rexroth(nr=2, result=result)) for result in ("OK", "NOK"))
    options = {"joint_pattern": "{station}-{program}-{spindle}"}
    assert curves(good, tags={"station": "OP10"}, **options)[0].joint == "OP10-lamp-2"
    assert curves(good, joint="mine", **options)[0].joint == "mine"
    assert "needs the tag 'station'" in refusal(good, **options)
    (kept,) = curves(bad, **options)
    assert kept.joint == "lamp"
    assert "needs the tag 'station'" in kept.controller_report.warnings[0]


def test_only_audits_use_the_compiled_parser(monkeypatch, tmp_path):
    calls, plain_result = [], rexroth_quick.plain_result
    monkeypatch.setattr(rexroth_quick, "plain_result", lambda d: calls.append(1) or plain_result(d))
    (path := tmp_path / "a.json").write_text(json.dumps(rexroth(**{"quality code": "8"})))
    (uploaded,), (watched,) = curves(path.read_bytes(), "a.json"), scan([path])
    assert not calls
    (audited,) = read_input(Input(str(path), "a.json", path.stat().st_size))
    assert calls
    assert isinstance(audited, Curve)
    assert uploaded.to_dict() == watched.to_dict()
    assert audited.controller_report.reasons == uploaded.controller_report.reasons != ()
    unreported = {"controller_report": None}
    assert audited.to_dict() | unreported == uploaded.to_dict() | unreported
    assert audited.torque_nm.tolist() == TORQUE.tolist()


def test_the_compiled_parser_cannot_read_past_its_text():
    with pytest.raises(IndexError):
        rexroth_quick._lift(np.frombuffer(b'{"torque values": [1, 22', np.uint8))
