"""From messages on loopback to stored curves."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.servers import wait_until
from tqml.connectors.open_protocol import inbox
from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.connectors.open_protocol.replay import Fault, Replay
from tqml.errors import UnavailableError
from tqml.store import controllers as stored
from tqml.workflows.verdicts.judges import Judges

NOON = datetime(2026, 3, 2, 12)


def messages_of(curve, result_id, *faults):
    replay = Replay(curve, result_id, set(map(Fault, faults)))
    return replay.final_values(revision=3), replay.trace(1), replay.trace(2)


def assert_replays(got, curve):
    """Even steps and 16 bits move a sample a little; a wrong scale or order moves it grossly."""
    time_s = curve.time_s - curve.time_s[0]
    for name in ("torque_nm", "angle_deg"):
        values = getattr(curve, name)
        error = np.interp(time_s, got.time_s, getattr(got, name)) - values
        assert np.median(np.abs(error)) < 0.002 * values.max()
        assert getattr(got, name).max() == pytest.approx(values.max(), rel=0.001)


@pytest.mark.parametrize(
    "faults",
    [
        "",
        "split-frames short-replies",
        "joined-frames repeats",
        "repeats blank-time little-endian",
        "impossible-time divisor other-units",
        "other-ids",
    ],
)
def test_curves_arrive_whole_and_once(line, curves, workspace, faults):
    line = line(*faults.split()).connected()
    sent = [replace(curve, recorded_at=NOON) for curve in curves[:2]]
    sent[1] = replace(sent[1], controller_result="nok", recorded_at=NOON + timedelta(seconds=9))
    assert all(map(line.controller.tighten, sent))
    line.curves(2)
    line.stop()

    for number, (got, curve) in enumerate(zip(line.store.stream(), sent, strict=True), start=1):
        assert_replays(got.curve, curve)
        assert (got.curve.id, got.curve.joint) == (f"st-{number}", "wheel")
        assert got.curve.part_id == curve.part_id
        assert got.curve.recorded_at == (None if "time" in faults else curve.recorded_at)
        assert got.verdict.controller_result == curve.controller_result
        assert got.verdict.to_dict() == Judges(workspace).judge(got.curve).to_dict()
    assert got.verdict.verdict == "nok"
    clock = ["The controller's clock is wrong."] * ("impossible-time" in faults)
    assert (line.status.curves, line.status.missed, line.status.problems) == (2, 0, clock)
    assert any("0000-00-00:25:61:00" in note for note in got.verdict.notes) == bool(clock)
    assert line.controller.requests[-1].mid == Mid.STOP


def test_messages_of_two_tightenings_may_mix(line, curves):
    line = line().connected()
    one, two = messages_of(curves[0], 7), messages_of(curves[1], 8)
    line.controller.push(two[2], one[1], two[0], one[2], two[1], one[0])

    got = {curve.id: curve for curve in line.curves(2)}
    assert (got["st-7"].part_id, got["st-8"].part_id) == ("P1", "P2")
    assert_replays(got["st-7"], curves[0])
    assert_replays(got["st-8"], curves[1])


def test_a_reset_counter_brings_new_curves_under_old_ids(line, curves):
    line = line().connected()
    for days, curve in enumerate(curves[:2]):
        line.controller.push(*messages_of(replace(curve, recorded_at=NOON + timedelta(days)), 1))

    assert [(curve.id, curve.part_id) for curve in line.curves(2)] == [
        ("st-1", "P1"),
        ("st-1", "P2"),
    ]


def test_acknowledged_messages_outlast_a_restart_and_repeats_add_no_row(line, curves):
    line = line().connected()
    whole, half = messages_of(curves[0], 1), messages_of(curves[1], 2)
    assert line.controller.push(*whole, *half[:2])
    line.curves(1)
    line.stop()
    assert line.start().connected().controller.push(*whole, half[2])
    line.curves(2)
    line.stop()

    assert [curve.part_id for curve in line.curves(2)] == ["P1", "P2"]
    assert_replays(line.curves(2)[1], curves[1])
    assert len(stored.messages(line.store, "st")) == 6
    assert line.missed(0) == []


def test_a_curve_waits_for_the_database(line, curves, monkeypatch):
    def away(curve):
        raise UnavailableError("the database is away")

    line = line().connected()
    with monkeypatch.context() as patch:
        patch.setattr(line.ingest, "accept_all", away)
        line.controller.tighten(curves[0])
        line.problem("the database is away")

    assert len(line.curves(1)) == 1
    wait_until(lambda: not line.status.problems)


def test_old_messages_are_forgotten(line, curves, monkeypatch):
    monkeypatch.setattr(inbox, "_SPARE", 2)
    line = line(fetch_missed=1).connected()
    assert all(map(line.controller.tighten, curves[:8]))
    line.curves(8)
    line.stop()

    assert len(stored.messages(line.store, "st")) == 3 * 3


def test_a_result_without_a_trace_is_shown_until_the_trace_comes(line, curves):
    line = line(pair_wait_s=0.2).connected()
    final, angle, torque = messages_of(curves[0], 4)
    line.controller.push(final, angle)

    assert line.missed(1)[0][:4] == ("st", 4, "its torque trace never came", "wheel")
    assert "licence" in line.problem("without their torque trace")
    line.controller.push(torque)
    assert line.curves(1)[0].part_id == "P1"
    wait_until(lambda: not line.missed(0) and not line.status.missed)


@pytest.mark.parametrize(("result", "results"), [("ok", [None, "ok"]), ("nok", [None, "nok"])])
def test_late_final_values_bring_a_second_verdict(line, curves, result, results):
    line = line(pair_wait_s=0.2).connected()
    final, _, torque = messages_of(replace(curves[0], controller_result=result), 4)
    line.controller.push(torque)
    assert line.curves(1)[0].angle_deg is None
    line.problem("against time alone")
    line.controller.push(final)
    line.curves(len(results))
    line.stop()

    assert [curve.controller_result for curve in line.curves(1)] == results
    assert line.missed(0) == []


def test_traces_alone_are_judged(line, curves):
    line = line("no-results", "start-hang-up").connected()
    line.controller.tighten(curves[0])

    assert (line.curves(1)[0].joint, line.curves(1)[0].controller_result) == ("st-1", None)
    assert "OK or NOK is not known" in line.problem("refuses to send final values")


def test_joints_come_from_the_settings_and_loosenings_and_events_are_kept_apart(line, curves):
    line = line(joint="any", joints={1: "first"}).connected()
    final, *traces = messages_of(curves[0], 1)
    line.controller.push(final, *traces)
    final, *traces = messages_of(curves[1], 2)
    loosening = final.data.replace(b"06001", b"06002", 1)[:-2] + b"02"
    line.controller.push(final._replace(data=loosening), *traces)
    final, *_ = messages_of(curves[2], 3)
    line.controller.push(final._replace(data=final.data[:-2] + b"03"))
    wait_until(lambda: all(settled for *_, settled in stored.messages(line.store, "st")))

    assert [curve.joint for curve in line.curves(2)] == ["first", "any-loosening"]
    assert line.missed(0) == []


def test_zero_values_are_explained_and_the_curve_is_judged(line, curves, caplog):
    line = line("zero-values").connected()
    line.controller.tighten(curves[0])

    assert line.problem("as zero") in caplog.text
    assert "licence" in line.problem("as zero")
    assert len(line.curves(1)) == 1
    line.controller.faults.clear()
    line.controller.tighten(curves[1])
    assert line.status.problems == []


def test_a_trace_of_zeros_gets_no_verdict(line, curves, caplog):
    line = line("zero-traces").connected()
    line.controller.tighten(curves[0])

    assert "licence" in line.problem("all zeros")
    assert "all zeros" in line.missed(1)[0].cause
    assert "all zeros" in caplog.text
    assert (line.curves(0), len(line.store.unreadable())) == ([], 1)


def test_an_unreadable_message_is_kept_and_acknowledged(line, curves):
    line = line().connected()
    short = Message(Mid.TRACE, messages_of(curves[0], 1)[2].data[:-10])

    assert line.controller.push(short)
    [kept] = line.store.unreadable()
    assert "MID 0900 ends within" in kept.cause
    assert line.store.unreadable_body(kept.key) == short.encode()
    assert line.controller.tighten(curves[1])
    assert len(line.curves(1)) == 1


def test_a_curve_replayed_on_another_day_is_neither_new_nor_missed(line, curves):
    line = line().connected()
    for days in range(2):
        line.controller.push(
            *messages_of(replace(curves[0], recorded_at=NOON + timedelta(days)), 1)
        )
    wait_until(lambda: all(settled for *_, settled in stored.messages(line.store, "st")))

    assert (len(line.curves(1)), line.missed(0)) == (1, [])


def test_the_published_torque_trace_is_judged(line, datasets):
    line = line(pair_wait_s=0.1).connected()
    line.controller.send((datasets / "open-protocol" / "mid0900_rev1_torque.bin").read_bytes())

    [curve] = line.curves(1)
    assert (curve.id, curve.part_id, len(curve)) == ("st-151846", "PART001", 114)


def test_a_tightening_whose_judging_fails_keeps_its_nok_and_is_never_ok(line, curves, monkeypatch):
    line = line().connected()
    monkeypatch.setattr(line.ingest.judges, "judge", lambda curve: 1 / 0)

    for curve, result in zip(curves, ("nok", "ok"), strict=False):
        assert line.controller.tighten(replace(curve, controller_result=result))

    assert [verdict.verdict for verdict in line.verdicts(2)] == ["nok", "suspect"]
