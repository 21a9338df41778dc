"""Starting, keeping and ending the connection, over loopback."""

import socket
import threading
import time
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import pytest

from tests.connectors.line import Line
from tests.connectors.open_protocol.conftest import Watched
from tests.servers import wait_until
from tqml.connectors.open_protocol import connection
from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.connectors.open_protocol.replay import Fault, Replay
from tqml.connectors.open_protocol.simulator import SimulatedController, refusal
from tqml.errors import UnavailableError
from tqml.store import controllers as stored


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(connection, "FIRST_PAUSE_S", 0.01)


def test_what_is_sent_is_what_the_specification_prints(workspace, curves):
    def wire(text):
        return text.replace("_", " ").encode() + b"\0"

    replay = Replay(curves[0], 8)
    talk = [
        (b"", "002000010050________", wire("002600020050________010001")),
        (b"", "002000600030________", wire("002400050010________0060")),
        (b"", "002001000010________", wire("002600040010________010099")),
        (
            b"",
            "006700080010________09000013800000000000000000000000000000002001002",
            wire("002400050010________0008"),
        ),
        (b"", "003000640010________0000000000", wire("002600040010________006415")),
        (replay.final_values().encode(), "002000620010________", b""),
        (replay.trace(2).encode(), "002400050010________0900", b""),
        (wire("00520901001_________" + "0" * 32), "002400050010________0901", b""),
        (b"", "002099990010________", wire("00209999____________")),
    ]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        line = Line(workspace, SimpleNamespace(port=listener.getsockname()[1]), keep_alive_s=2)
        line.start()
        peer, _ = listener.accept()
        peer.settimeout(60)
        with peer, peer.makefile("rb") as stream:
            for push, expected, reply in talk:
                peer.sendall(push)
                assert stream.read(len(expected) + 1) == wire(expected)
                peer.sendall(reply)
            line.stop()
            assert stream.read() == wire("002000030010________")


@pytest.mark.parametrize(
    ("fault", "revisions"),
    [
        ("start-97", [5, 4, 3, 2]),
        ("start-79", [5, 4, 3, 2]),
        ("start-hang-up", [5, 4, 3, 2]),
        ("start-6-only", [5, 4, 3, 2, 1, 6]),
    ],
)
def test_a_refused_start_is_tried_lower_and_the_revision_remembered(line, curves, fault, revisions):
    line = line(fault).connected()
    controller = line.controller
    assert controller.tighten(curves[0])
    controller.hang_up()
    line.connected()

    assert [start.revision for start in controller.sent(Mid.START)] == [*revisions, revisions[-1]]
    assert not any("second client" in news for news in controller.news)
    assert (line.status.problems, line.status.identity) == ([], "tqml simulator")
    assert len(line.curves(1)) == 1


def test_a_taken_controller_is_asked_ever_less_often_at_the_same_revision(line, monkeypatch):
    pauses, wait = [], threading.Event.wait

    def noting(event, timeout=None):
        if threading.current_thread().name == "controller st":
            pauses.append(timeout)
        return wait(event, timeout)

    monkeypatch.setattr(threading.Event, "wait", noting)
    monkeypatch.setattr(connection, "LONGEST_PAUSE_S", 0.08)
    line = line(rules={Mid.START: lambda request: refusal(request, 96)})
    wait_until(lambda: len(pauses) > 4)

    assert pauses[:5] == [0.01, 0.02, 0.04, 0.08, 0.08]
    assert {start.revision for start in line.controller.sent(Mid.START)} == {5}
    assert "another program" in line.problem("error 96")


def test_refusal_at_every_revision_is_explained(line):
    line = line(rules={Mid.START: lambda request: refusal(request, 97)})

    assert "switched off or unlicensed" in line.problem("every revision")
    assert line.status.state == "not connected"


def test_a_controller_that_is_off_is_found_when_it_comes_on(workspace, curves, caplog):
    with socket.socket() as held:  # bound but not listening, so connections are refused
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        line = Line(workspace, SimpleNamespace(port=port)).start()
        assert "check the address" in line.problem("connection refused")
        time.sleep(0.1)
    with Watched(port=port) as line.controller:
        assert line.connected().controller.tighten(curves[0])
        line.stop()

    assert len(line.curves(1)) == 1
    assert caplog.text.count("connection refused") == 1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n", "is this the right port"),
        (b"03850061002   ", "stopped in the middle of a message"),
    ],
)
def test_a_broken_stream_is_given_up_for_a_new_one(line, curves, caplog, data, cause):
    line = line(timeout_s=1).accounted_for(0)
    line.controller.send(data)
    wait_until(lambda: cause in caplog.text and len(line.controller.sent(Mid.START)) > 1)

    assert line.connected().controller.tighten(curves[0])


def test_an_unanswered_keep_alive_ends_the_connection(line, caplog):
    line = line(rules={Mid.KEEP_ALIVE: lambda request: None}, keep_alive_s=0.1, timeout_s=0.5)
    wait_until(lambda: "no answer to MID 9999" in caplog.text)
    wait_until(lambda: len(line.controller.sent(Mid.START)) > 1)

    assert (Mid.KEEP_ALIVE,) * 2 not in pairwise(r.mid for r in line.controller.requests)


def test_nothing_is_sent_until_a_result_is_stored(line, curves, monkeypatch):
    line = line(keep_alive_s=0.05).accounted_for(0)
    controller = line.controller

    def full(*_, **__):
        raise UnavailableError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(stored, "add_message", full)
        tightening = threading.Thread(target=controller.tighten, args=[curves[0]])
        tightening.start()
        assert "not acknowledged" in line.problem("the disk is full")
        time.sleep(0.2)  # a keep-alive may have crossed the result
        count = len(controller.requests)
        time.sleep(0.4)
        assert len(controller.requests) == count
        assert not controller.sent(Mid.RESULT_TAKEN)
    tightening.join()

    assert controller.requests[count].mid == Mid.RESULT_TAKEN
    assert len(line.curves(1)) == 1
    assert line.status.problems == []


def test_slow_judging_delays_no_acknowledgement(line, curves, monkeypatch):
    line = line().connected()
    go, accept = threading.Event(), line.ingest.accept_all
    monkeypatch.setattr(line.ingest, "accept_all", lambda curve: go.wait(60) and accept(curve))

    assert all(map(line.controller.tighten, curves[:3]))
    assert not line.store.find()
    go.set()
    assert len(line.curves(3)) == 3


def test_final_values_are_asked_for_at_lower_revisions(line, curves):
    def only_first(request):
        return refusal(request, 97) if request.revision > 1 else Message(Mid.ACCEPTED, b"0060")

    line = line(rules={Mid.SUBSCRIBE_RESULTS: only_first}).connected()
    replay = line.controller.record(curves[0])
    line.controller.push(replay.final_values(revision=1), replay.trace(1), replay.trace(2))

    assert [r.revision for r in line.controller.sent(Mid.SUBSCRIBE_RESULTS)] == [3, 2, 1]
    assert line.curves(1)[0].joint == "st-1"  # revision 1 has no program name


def test_a_refusal_of_something_else_is_not_taken_for_the_answer(line):
    both = Message(Mid.REFUSED, b"000599").encode() + Message(Mid.ACCEPTED, b"0060").encode()
    line = line(rules={Mid.SUBSCRIBE_RESULTS: lambda _: SimpleNamespace(encode=lambda: both)})

    assert len(line.connected().controller.sent(Mid.SUBSCRIBE_RESULTS)) == 1


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("no-trace-firmware", "firmware is probably"), ("no-trace-licence", "lacks")],
)
def test_refused_traces_are_explained_and_asked_for_again(
    line, curves, caplog, monkeypatch, fault, cause
):
    line = line(fault).connected()
    line.controller.tighten(curves[0])

    assert cause in line.problem("refuses to send traces")
    assert cause in caplog.text
    assert line.status.state == "connected, without traces"
    assert line.missed(1)[0].cause == "the controller refuses to send traces"

    line.controller.faults.remove(Fault(fault))
    monkeypatch.setattr(connection, "SUBSCRIBE_AGAIN_S", 0)
    wait_until(lambda: not line.status.problems)
    line.controller.tighten(curves[1])
    assert [curve.id for curve in line.curves(1)] == ["st-2"]


def test_the_raw_log_gives_the_bytes_back(line, curves, tmp_path):
    path = tmp_path / "logs" / "raw.log"
    line = line(raw_log=path).connected()
    line.controller.tighten(curves[0])
    line.stop()

    rows = [row.split(" ", 2) for row in path.read_text().splitlines()]
    frames = [
        (way, text.encode().decode("unicode_escape").encode("latin-1")) for _, way, text in rows
    ]
    assert frames[0] == (">", b"002000010050        \0")
    assert ("<", line.controller.history[0].trace(2).encode()) in frames


def test_a_raw_log_that_cannot_be_written_stops_nothing(line, curves, tmp_path):
    line = line(raw_log=tmp_path).connected()

    assert line.controller.tighten(curves[0])
    assert "cannot be written" in line.problem("raw log")


def test_silence_after_a_subscription_does_not_cost_the_results(line, curves):
    line = line(rules={Mid.SUBSCRIBE: lambda request: None}, timeout_s=0.5)
    assert "no answer to MID 0008" in line.problem("refuses to send traces")
    line.controller.hang_up()
    wait_until(lambda: len(line.controller.sent(Mid.ASK_OLD_RESULT)) == 2)
    assert line.controller.tighten(replace(curves[0], controller_result="nok"))

    assert line.verdicts(1)[0].verdict == "nok"
    assert len(line.controller.sent(Mid.SUBSCRIBE)) == 2  # with angle and without, once each


@pytest.mark.parametrize("granted", [1, None])
@pytest.mark.parametrize("code", [97, None])
def test_a_request_that_ends_in_a_hang_up_is_not_repeated_for_ever(line, curves, granted, code):
    def subscribe(request):
        controller = wait_until(lambda: made)[0].controller
        if request.revision == granted:
            return SimulatedController.answer(controller, request)
        controller.send(refusal(request, code).encode() if code else b"")
        return controller.hang_up()

    made = []
    made.append(line := line(rules={Mid.SUBSCRIBE_RESULTS: subscribe}))
    assert line.connected().controller.tighten(curves[0])

    [verdict] = line.verdicts(1)
    assert verdict.controller_result == ("ok" if granted else None)
    assert verdict.controller_report.result_missing == (not granted and not code)
    assert len(line.controller.sent(Mid.SUBSCRIBE_RESULTS)) <= (3 if code else 6)


@pytest.mark.parametrize("faults", [[], ["short-replies"]])
@pytest.mark.parametrize("delay_s", [0, 0.6])
def test_a_stray_empty_grant_is_not_taken_for_the_answer(line, faults, delay_s):
    def subscribe(request):
        wait_until(lambda: made)[0].controller.send(Message(Mid.ACCEPTED).encode())
        time.sleep(delay_s)
        return refusal(request, 78)

    made = []
    made.append(line := line(*faults, rules={Mid.SUBSCRIBE: subscribe}))

    assert "error 78" in line.problem("refuses to send traces")
    assert line.status.state != "connected"


def test_invalid_data_is_asked_otherwise_and_not_blamed_on_the_licence(line):
    line = line(rules={Mid.SUBSCRIBE: lambda request: refusal(request, 1)})

    assert "licence" not in line.problem("invalid data")
    assert line.controller.sent(Mid.SUBSCRIBE)[1].data[9:39] == b"0" + b" " * 29


def test_the_simulator_serves_a_client_that_wants_only_results(curves):
    def ask(mid):
        peer.sendall(Message(mid).encode())
        return read()

    def read():
        length = stream.read(4)
        return (length + stream.read(int(length) - 3))[4:].decode().rstrip("\0").split()

    with (
        Watched() as controller,
        socket.create_connection(("127.0.0.1", controller.port), 60) as peer,
    ):
        stream = peer.makefile("rb")
        assert ask(Mid.START)[0].startswith("0002")
        assert ask(Mid.SUBSCRIBE_RESULTS) == ["00050010", "0060"]
        controller.wait_for_client()
        threading.Thread(target=controller.tighten, args=[curves[0]], daemon=True).start()
        assert read()[0] == "00610010"
        peer.sendall(Message(Mid.RESULT_TAKEN).encode())
        assert ask(Mid.UNSUBSCRIBE_RESULTS) == ["00050010", "0063"]
        assert ask(Mid.UNSUBSCRIBE_RESULTS) == ["00040010", "006310"]
        assert not controller.tighten(curves[1])
