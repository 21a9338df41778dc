"""Over loopback: a controller's NOK reaches the verdict of its own part and bolt, and no other."""

import json
from dataclasses import replace

import pytest

from tests.connectors.open_protocol import wire
from tests.connectors.open_protocol.wire import pid
from tests.servers import wait_until
from tqml.connectors.open_protocol.framing import Framer, Message, Mid
from tqml.connectors.open_protocol.simulator import refusal
from tqml.controller_report import ControllerLimit

GRANT = {Mid.SUBSCRIBE_SPINDLES: lambda request: Message(Mid.ACCEPTED, b"0100")}


def send(line, *messages):
    line.controller.send(b"".join(message.encode() for message in messages))


def results(line, count):
    return {v.id: (v.controller_result, v.part_id) for v in line.verdicts(count)}


def mt_focus(line, stored=(), **settings):
    """Start a controller that has no MID 0060, and gives the messages in ``stored`` on request."""

    def subscribe(request):
        made.controller.ready.set()
        return Message(Mid.ACCEPTED, b"0008")

    def fetch(request):
        mid, extra = int(request.data[:4]), request.data[9:]
        wanted = int(extra[1:] if mid == 1201 else extra[:10]) or max(stored, default=0)
        if wanted not in stored:
            return refusal(request, 15)
        *finals, angle, torque = stored[wanted]
        return send(made, *(finals if mid == 1201 else [angle if extra[12:13] == b"1" else torque]))

    rules = {Mid.SUBSCRIBE: subscribe, Mid.ASK: fetch}
    made = line("no-results", "start-6-only", rules=rules, **settings)
    return made.connected()


def mt_focus_run(curve, result_id, is_ok):
    time = f"2026-03-02:12:{result_id:02}:00"
    pids = [pid(30202, 1 if is_ok else 3), pid(30216, 7), pid(30217, "2.40 Nm"), pid(30214, "B01")]
    pids += [pid(30205, 1 if is_ok else 5), pid(30204, 0 if is_ok else 2), pid(30254, "003")]
    pids += [pid(30244, "VIN"), pid(30245, f"P{result_id}"), pid(30246, "lot"), pid(30247, "L9")]
    pids += [pid(30237, "0001.800e+03", 90), pid(30255, "0002.500e+00", 1), pid(30302, 1, 1, 2)]
    return [
        *wire.operation(result_id, {0: (is_ok, pids)}, time),
        *wire.traces(curve, result_id, time=time, milli=True),
    ]


def test_mt_focus_gives_its_result_program_and_unit(line, curves):
    line = mt_focus(line)
    first, details, angle, torque = mt_focus_run(curves[0], 5, is_ok=False)
    assert all(map(line.controller.push, (angle, torque, first, details)))

    [verdict], [curve] = line.verdicts(1), line.curves(1)
    assert (verdict.id, verdict.joint, verdict.part_id) == ("st-5", "2.40 Nm", "P5")
    assert "The controller reported NOK: bit slip; step 2 failed." in verdict.reasons
    assert curve.torque_nm.max() == pytest.approx(curves[0].torque_nm.max(), rel=1e-3)
    assert verdict.controller_report.limits == (ControllerLimit("torque_nm", None, 2.5, None, 1.8),)
    assert verdict.tags == {
        "station": "st",
        "tool": "B01",
        "position": "3",
        "VIN": "P5",
        "lot": "L9",
    }
    subscription = line.controller.sent(Mid.SUBSCRIBE)[0].encode()
    assert subscription == b"006000080010        1201001310000000000000000000000000000001\0"


def test_mt_focus_gives_the_curves_of_a_lost_link_afterwards(line, curves):
    stored = {}
    line = mt_focus(line, stored).accounted_for(0)
    stored[1] = mt_focus_run(curves[0], 1, is_ok=True)
    send(line, *stored[1])
    line.accounted_for(1).curves(1)
    line.stop()
    stored |= {number: mt_focus_run(curves[number], number, number == 3) for number in (2, 3)}
    line.start().accounted_for(3).curves(3)

    assert results(line, 3) == {"st-1": ("ok", "P1"), "st-2": ("nok", "P2"), "st-3": ("ok", "P3")}
    assert line.missed(0) == []


@pytest.mark.parametrize("is_ok", [True, False])
@pytest.mark.parametrize(
    ("part", "time"), [("B", "2026-03-02:12:00:09"), ("B", wire.NOON), ("", "2026-03-02:13:00:00")]
)
def test_a_trace_takes_no_result_that_its_part_or_time_contradicts(line, curves, is_ok, part, time):
    line = line(pair_wait_s=0.3).connected()
    send(line, wire.result(4, is_ok, "A"), *wire.traces(curves[0], 4, pid(10, part), time=time))

    by_part = {verdict.part_id or "": verdict for verdict in line.verdicts(2)}
    assert by_part["A"].verdict == ("suspect" if is_ok else "nok")
    assert (by_part[part].verdict, by_part[part].controller_result) == ("suspect", None)
    assert "expected, and is unknown" in by_part[part].reasons[-1]


def test_ids_that_are_off_by_one_give_way_to_part_and_time(line, curves):
    line = line(pair_wait_s=1).connected()
    later = "2026-03-02:12:00:20"
    send(
        line,
        *(wire.result(1, False, "A"), *wire.traces(curves[0], 2, pid(10, "A"))),
        *(wire.result(2, True, "B", time=later), *wire.traces(curves[1], 3, time=later)),
    )

    assert results(line, 2) == {"st-1": ("nok", "A"), "st-2": ("ok", "B")}
    assert line.curves(2)[0].torque_nm.max() == pytest.approx(curves[0].torque_nm.max(), rel=1e-3)


def test_where_ids_pair_messages_an_equal_time_does_not(line, curves):
    line = line("no-old-results", pair_wait_s=0.3).connected()
    send(line, wire.result(1, True, "A"), *wire.traces(curves[0], 1))
    send(line, *wire.traces(curves[1], 2), wire.result(3, False, "C"))

    assert results(line, 3) == {"st-1": ("ok", "A"), "st-2": (None, None), "st-3": ("nok", "C")}


def test_a_stamp_that_merely_lags_is_paired_in_the_end(line, curves):
    line = line(pair_wait_s=0.3).connected()
    send(line, wire.result(4, False, "A"), *wire.traces(curves[0], 4, time="2026-03-02:12:00:30"))

    assert [(c.controller_result, c.part_id) for c in line.curves(1)] == [("nok", "A")]


def test_first_revision_fields_are_read_under_a_later_header(line, curves):
    line = line().connected()
    send(line, wire.result(4, False, "A")._replace(revision=3), *wire.traces(curves[0], 4))

    [verdict] = line.verdicts(1)
    assert "The controller reported NOK: torque too low." in verdict.reasons
    assert verdict.controller_report.limits[0] == ControllerLimit("torque_nm", 34, 46, 40, 5.05)


def test_an_unreadable_result_shows_in_the_verdict_and_lowers_the_revision(line, curves):
    line = line("no-old-results", pair_wait_s=0.3).connected()
    for number in (1, 2):
        send(
            line,
            *[Message(61, b"nonsense", 3)] * (number == 1),
            *wire.traces(curves[number], number),
        )

    assert {(v.verdict, v.controller_report.result_missing) for v in line.verdicts(2)} == {
        ("suspect", True)
    }
    assert line.problem("result cannot be read")
    wait_until(lambda: [r.revision for r in line.controller.sent(Mid.SUBSCRIBE_RESULTS)] == [3, 2])
    line.controller.next_id = 3
    assert line.controller.tighten(curves[3])
    wait_until(lambda: not line.status.problems)


def test_an_unreadable_result_is_fetched_again(line, curves):
    line = line().accounted_for(0)
    replay = line.controller.record(replace(curves[0], controller_result="nok"))
    send(line, Message(61, b"nonsense", 3), replay.trace(1), replay.trace(2))

    assert results(line, 1) == {"st-1": ("nok", "P1")}


@pytest.mark.parametrize("named_by", ["pid", "object_id", "header"])
@pytest.mark.parametrize("told_by", ["0101", "0101 and 0061", "1201", "header", "channel"])
def test_two_bolts_keep_their_own_traces_and_results(line, curves, named_by, told_by):
    def traces(bolt):
        named = {} if named_by == "pid" else {named_by: bolt}
        pids = [pid(1301, f"{bolt:03}")] * (named_by == "pid")
        return wire.traces(curves[bolt], 9, *pids, **named)

    line = line(rules=dict(GRANT)).connected()
    finals = {
        "0101": [wire.spindles(9, True, False, part="A")],
        "0101 and 0061": [wire.spindles(9, True, False, part="A"), wire.result(9, False, "A")],
        "1201": wire.operation(9, {n: (n == 1, [pid(10, "A")]) for n in (1, 2)}),
        "header": [wire.result(9, n == 1, "A", header=n) for n in (1, 2)],
        "channel": [wire.result(9, n == 1, "A", channel=n) for n in (1, 2)],
    }[told_by]
    (angle_1, torque_1), (angle_2, torque_2) = traces(1), traces(2)
    send(line, angle_2, angle_1, *finals, torque_1, torque_2)

    assert results(line, 2) == {"st-9": ("ok", "A"), "st-9-2": ("nok", "A")}
    for curve in line.curves(2):
        sent = curves[int(curve.tags["spindle"])]
        assert curve.angle_deg == pytest.approx(sent.angle_deg, abs=sent.angle_deg.max() / 1e4)
        assert curve.torque_nm == pytest.approx(sent.torque_nm, abs=sent.torque_nm.max() / 1e4)


def test_a_nok_that_names_no_bolt_counts_for_all(line, curves):
    line = line().connected()
    both = [m for bolt in (1, 2) for m in wire.traces(curves[bolt], 9, pid(1301, bolt))]
    send(line, wire.result(9, False, "A"), *both)

    assert results(line, 2) == {"st-9": ("nok", "A"), "st-9-2": ("nok", "A")}


def test_spindles_find_traces_of_another_id_and_are_named_by_the_settings(line, curves):
    settings = {"tags": {"line": 2}, "joint_pattern": "L{line}-{program}-{spindle}"}
    line = line("no-results", rules=dict(GRANT), pair_wait_s=0.4, **settings).connected()
    send(line, *wire.traces(curves[0], 70_009, pid(1301, 1)), wire.spindles(9, True, False))

    first, second = line.verdicts(2)
    assert (first.joint, first.controller_result, len(line.curves(1))) == ("L2-3-1", "ok", 1)
    assert (second.joint, second.verdict) == ("L2-3-2", "nok")
    assert second.controller_report.reasons == ("torque too high",)
    assert line.missed(1)[0].cause == "bolt 2: its torque trace never came"
    assert line.controller.sent(Mid.SPINDLES_TAKEN)


def test_a_runs_nok_that_no_spindle_owns_is_not_lost(line):
    line = line(rules=dict(GRANT), pair_wait_s=0.1).connected()
    send(line, wire.spindles(9, True, True, is_ok=False))

    assert [verdict.verdict for verdict in line.verdicts(2)] == ["nok", "nok"]


def test_a_tag_that_the_pattern_lacks_costs_no_verdict(line, curves):
    line = line(joint_pattern="{program}-{position}").connected()
    line.controller.tighten(curves[0])

    [verdict] = line.verdicts(1)
    assert verdict.joint == "wheel"
    assert any("needs the tag 'position'" in note for note in verdict.notes)


@pytest.mark.parametrize("has_old", [True, False])
def test_ids_skipped_on_an_unbroken_link_are_accounted_for(line, curves, has_old):
    line = line(*["no-old-results"] * (not has_old), pair_wait_s=0.3).connected()
    for number, curve in enumerate(curves[:5], start=1):
        if number in (3, 4):
            line.controller.record(replace(curve, controller_result="nok"))
        else:
            assert line.controller.tighten(curve)

    if has_old:
        assert [(m.result_id, m.controller_result) for m in line.missed(2)] == [
            (3, "nok"),
            (4, "nok"),
        ]
        assert results(line, 5)["st-4"] == ("nok", "P4")
    else:
        assert line.missed(1)[0].cause.startswith("2 tightenings, 3 to 4: its result never came")


def test_error_bits_are_put_in_words(line, curves):
    line = line().connected()
    replay = line.controller.record(replace(curves[0], controller_result="nok"))
    final = replay.final_values(revision=3)
    bits = final._replace(data=final.data[:127] + b"0000008194" + final.data[137:])  # 148 to 157
    send(line, bits, replay.trace(1), replay.trace(2))

    reason = "The controller reported NOK: rundown angle too low; trigger lost."
    assert reason in line.verdicts(1)[0].reasons


@pytest.mark.parametrize("year", [1970, 2000, 2107])
def test_an_impossible_clock_is_flagged(line, curves, year):
    line, time = line().connected(), f"{year}-01-01:00:03:12"
    send(line, wire.result(1, True, time=time), *wire.traces(curves[0], 1, time=time))

    assert any(f"impossible time {year}" in note for note in line.verdicts(1)[0].notes)
    assert line.problem("clock")


def test_published_results_of_other_kinds_are_read(line, datasets):
    listed = json.loads((datasets / "open-protocol" / "more-messages.json").read_text())["messages"]
    line = line(pair_wait_s=0.2).connected()
    for each in listed:
        if each["mid"] in ("0101", "1201", "1202") and each["revision"] == 1:
            text = f"{len(each['message']):04}{each['message'][4:]}"  # one is cut short
            send(line, *Framer().feed(text.encode()))

    got = {verdict.id: verdict for verdict in line.verdicts(4)}
    assert {id: verdict.controller_result for id, verdict in got.items()} == {
        "st-913": "ok",
        "st-153": "nok",
        "st-9069": "ok",
        "st-1080": "ok",
    }
    assert got["st-913"].controller_report.limits[0] == ControllerLimit(
        "torque_nm", 6.8, 9.2, 8, 8.09
    )
    assert (got["st-1080"].joint, got["st-1080"].tags["tool"]) == ("2.40 Nm", "B0000001")
    assert got["st-1080"].features["final_angle_deg"] == 8888
