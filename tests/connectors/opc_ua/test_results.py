"""From events on loopback to verdicts, with tqml's own small server."""

import copy
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from tests.servers import wait_until
from tqml.connectors.open_protocol.replay import Fault
from tqml.controller_report import ControllerLimit, ControllerStep
from tqml.errors import UnavailableError

ua = pytest.importorskip("asyncua").ua


def nok(curve):
    return replace(curve, controller_result="nok")


def meta(result):
    return result["ResultMetaData"]


def content(result):
    return result["ResultContent"][0]


def without_trace(result):
    result = copy.deepcopy(result)
    del content(result)["Trace"]
    return result


def group(server, kind, children, evaluation=1, **more):
    server.next_id += 1
    told = {"_type": "JoiningResultMetaDataType", "ResultId": f"group {server.next_id}"}
    told |= {"SequenceNumber": server.next_id - 1, "Classification": kind}
    told |= {"ResultEvaluation": evaluation, **more}
    return {"_type": "ResultDataType", "ResultMetaData": told, "ResultContent": children}


def by_part(line, count):
    line.verdicts(count)
    line.stop()
    return sorted((v.part_id, v.controller_result) for v in line.verdicts(count))


@pytest.mark.parametrize("faults", [[], ["other-units", "repeats"]])
def test_curves_arrive_whole_and_once(connect, server, curves, faults):
    server.faults |= set(map(Fault, faults))
    line = connect(server, tags={"line": "L2"}).connected()
    noon = datetime(2026, 3, 2, 12, tzinfo=UTC)
    sent = [replace(curves[0], recorded_at=noon), replace(nok(curves[1]), recorded_at=noon)]
    assert all(map(server.tighten, sent))

    assert by_part(line, 2) == [("P1", "ok"), ("P2", "nok")]
    for got, curve in zip(line.curves(2), sent, strict=True):
        for name in ("torque_nm", "angle_deg", "time_s"):
            assert getattr(got, name) == pytest.approx(getattr(curve, name), abs=1e-8)
        assert (got.joint, got.recorded_at) == ("wheel", noon)
        assert got.tags == {"line": "L2", "station": "st", "simulated": "yes"}
    status = line.status
    assert (status.curves, status.missed, status.problems) == (2, 0, [])
    assert status.identity.startswith("tqml simulator")


@pytest.mark.parametrize("restarts", [False, True])
def test_steps_are_joined_in_their_order_with_limits_and_reasons(connect, server, curves, restarts):
    line = connect(server, joint_pattern="{program}-{position}").connected()
    curve, cut = curves[0], len(curves[0]) // 2
    result = server.record(nok(curve))
    meta(result)["AssociatedEntities"].append({"EntityId": "J\udce9", "EntityType": 23})

    def step(name, part, offset_ms):
        angle_deg = curve.angle_deg[part] - curve.angle_deg[cut - 1] * (restarts and name == "b")
        degrees = {"UnitId": -1, "DisplayName": "\udcb0"}
        channels = [
            {"Values": [1.0] * len(angle_deg), "PhysicalQuantity": 11},
            {"Values": angle_deg.tolist(), "PhysicalQuantity": 3, "EngineeringUnits": degrees},
            {"Values": curve.torque_nm[part].tolist(), "PhysicalQuantity": 2},
        ]
        ids = {"StepTraceId": name, "StepResultId": name, "NumberOfTracePoints": len(angle_deg)}
        return ids | {
            "SamplingInterval": 2.0,
            "StartTimeOffset": offset_ms,
            "StepTraceContent": channels,
        }

    torque = {"Name": "Final torque", "MeasuredValue": 900.0, "LowLimit": 1000.0, "ValueTag": 1}
    torque |= {"PhysicalQuantity": 2, "ResultEvaluation": 2}
    torque |= {"EngineeringUnits": {"UnitId": int.from_bytes(b"J72")}}
    content(result)["Trace"]["StepTraces"] = [
        step("b", slice(cut, None), 9e4),
        step("a", slice(cut), 0.0),
    ]
    content(result)["Errors"] = [{"ErrorType": 1, "ErrorMessage": "Trigger lost."}]
    content(result)["StepResults"] = [
        {"StepResultId": "a", "ResultEvaluation": 1},
        {"StepResultId": "b", "ResultEvaluation": 2, "StepResultValues": [torque]},
    ]
    server.push(result)

    [got] = line.curves(1)
    report = got.controller_report
    assert got.joint == "wheel-Jé"
    assert got.angle_deg == pytest.approx(curve.angle_deg)
    assert got.time_s[[1, cut]].tolist() == [0.002, 90]
    assert report.steps[1] == ControllerStep("b", "nok", cut, len(curve) - 1)
    assert report.limits == (ControllerLimit("torque_nm", 10, None, None, 9, "b"),)
    assert report.reasons == ("Trigger lost", "Final torque too low", "step b failed")
    assert report.warnings == ("The torque trace names no unit, so N·m is assumed.",)


def test_nested_results_keep_their_own_evaluation_and_inherit_the_part(connect, server, curves):
    line = connect(server).connected()
    good, bad = (server.record(replace(c, part_id=None)) for c in (curves[0], nok(curves[1])))
    batch = group(server, 3, [good, bad], evaluation=2)
    own_part = server.record(curves[2])
    vin = [{"EntityId": "VIN1", "EntityType": 20}]
    server.push(group(server, 4, [batch, own_part], evaluation=2, AssociatedEntities=vin))
    server.tighten(curves[3])

    assert by_part(line, 4) == [("P3", "ok"), ("P4", "ok"), ("VIN1", "nok"), ("VIN1", "ok")]
    assert line.missed(0) == []


def test_references_add_no_row_and_unknown_ones_are_fetched(connect, server, curves):
    line = connect(server, pair_wait_s=1).connected()
    sent, unsent = server.record(curves[0]), server.record(nok(curves[1]))
    server.push(sent)
    line.curves(1)
    line.stop()
    server.history.popleft()
    line.start().connected()
    bare = [
        {"_type": "ResultMetaDataType", "ResultId": meta(r)["ResultId"]} for r in (sent, unsent)
    ]
    references = [{"_type": "ResultDataType", "ResultMetaData": told} for told in bare]
    server.push(group(server, 3, references))
    server.tighten(curves[2])

    assert by_part(line, 3) == [("P1", "ok"), ("P2", "nok"), ("P3", "ok")]
    assert line.missed(0) == []


def test_a_runs_nok_that_no_spindle_owns_holds_the_part(connect, server, curves):
    line = connect(server, pair_wait_s=0.2).connected()
    server.push(group(server, 2, [server.record(curves[0])], evaluation=2, PartId="P1"))

    assert by_part(line, 2) == [("P1", "nok"), ("P1", "ok")]


@pytest.mark.parametrize("way", ["apart", "fetched", "in parts"])
def test_a_trace_may_come_later(connect, server, curves, way):
    line = connect(server).connected()
    result = server.record(nok(curves[0]))
    first = without_trace(result)
    if way != "fetched":
        server.history.clear()
    if way == "in parts":
        meta(first).update(IsPartial=True, ResultEvaluation=1)
    server.push(first)
    if way == "apart":
        trace = content(result)["Trace"] | {"_type": "JoiningTraceDataType"}
        server.push(group(server, None, [trace]))
    elif way == "in parts":
        server.push(result)

    assert len(line.curves(1)[0]) == len(curves[0])
    assert by_part(line, 1) == [("P1", "nok")]


@pytest.mark.parametrize("cause", ["without a trace", "unknown unit", "too short"])
def test_a_nok_without_a_usable_trace_is_a_nok(connect, server, curves, cause):
    line = connect(server, pair_wait_s=0.2).connected()
    result = server.record(nok(curves[0]))
    channels = content(result)["Trace"]["StepTraces"][0]["StepTraceContent"]
    if cause == "unknown unit":
        channels[0]["EngineeringUnits"] = {"UnitId": 4279632, "DisplayName": "A"}
    elif cause == "too short":
        for channel in channels:
            del channel["Values"][3:]
    else:
        del content(result)["Trace"]
    server.push(result)

    assert line.verdicts(1)[0].verdict == "nok"
    assert cause in line.missed(1)[0].cause


@pytest.mark.parametrize(
    "told", [{"ResultEvaluation": None}, {"ResultEvaluation": 3}, {"IsPartial": True}]
)
def test_an_unknown_result_is_never_ok(connect, server, curves, told):
    line = connect(server, pair_wait_s=0.2).connected()
    meta(result := server.record(curves[0])).update(told)
    server.push(result)

    [verdict] = line.verdicts(1)
    assert (verdict.verdict, verdict.controller_report.result_missing) == ("suspect", True)


def test_a_result_that_cannot_be_read_is_kept_and_asked_for_again(connect, server, curves):
    line = connect(server).connected()
    server.tighten(curves[0])
    whole = server.model.wrap(server.record(nok(curves[1])))
    server.push(ua.ExtensionObject(TypeId=whole.TypeId, Body=whole.Body[:500]))
    assert line.problem("cannot be read")
    server.tighten(curves[2])

    assert by_part(line, 3) == [("P1", "ok"), ("P2", "nok"), ("P3", "ok")]
    assert line.store.unreadable_body(line.store.unreadable()[0].key) == whole.Body[:500]


@pytest.mark.parametrize("is_numbered", [True, False])
@pytest.mark.parametrize("before", [0, 1])
def test_what_a_lost_link_missed_is_fetched_with_its_curves(
    connect, server, curves, is_numbered, before
):
    def record(curve):
        result = server.record(curve)
        meta(result)["SequenceNumber"] *= is_numbered
        return result

    record(curves[9]) if before else None  # from before the first connection, so not missed
    line = connect(server).connected()
    server.hang_up()
    for curve in (nok(curves[0]), curves[1], curves[2]):
        record(curve)

    line.curves(3)
    assert by_part(line, 3) == [("P1", "nok"), ("P2", "ok"), ("P3", "ok")]


def test_after_a_restart_fetching_is_bounded_and_the_rest_is_named(connect, server, curves):
    line = connect(server, fetch_missed=3, timeout_s=1).connected()
    server.tighten(curves[0])
    line.curves(1)
    line.stop()
    made = [server.record(curve) for curve in curves[1:8]]
    server.history.remove(made[4])
    line.start()

    far, lacking = line.missed(2)
    assert far.cause.startswith("3 tightenings, 2 to 4: the link was down; not fetched")
    assert (lacking.result_id, lacking.cause) == (6, "the link was down; the controller lacks it")
    assert [part for part, _ in by_part(line, 4)] == ["P1", "P5", "P7", "P8"]


def test_a_counter_that_began_again_is_no_gap(connect, server, curves):
    server.next_id = 5000
    line = connect(server).connected()
    server.tighten(curves[0])
    line.curves(1)
    line.stop()
    server.history.clear()
    server.next_id = 1
    server.record(curves[1])
    server.record(curves[2])
    line.start().curves(3)
    server.next_id = 1
    server.tighten(curves[3])

    assert [part for part, _ in by_part(line, 4)] == ["P1", "P2", "P3", "P4"]
    assert line.missed(0) == []


def test_results_wait_for_the_database(connect, server, curves, monkeypatch):
    def away(curves):
        raise UnavailableError("the database is away")

    line = connect(server).connected()
    with monkeypatch.context() as patch:
        patch.setattr(line.ingest, "accept_all", away)
        server.tighten(nok(curves[0]))
        line.problem("the database is away")
        server.tighten(curves[1])

    line.curves(2)
    wait_until(lambda: not line.status.problems)
    assert by_part(line, 2) == [("P1", "nok"), ("P2", "ok")]


def test_a_server_that_describes_no_structures_is_read_by_the_standard(
    connect, server, curves, monkeypatch
):
    async def refuse(node):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadAttributeIdInvalid)

    monkeypatch.setattr("asyncua.Node.read_data_type_definition", refuse)
    line = connect(server).connected()
    server.tighten(nok(curves[0]))

    assert (len(line.curves(1)[0]), by_part(line, 1)) == (len(curves[0]), [("P1", "nok")])
