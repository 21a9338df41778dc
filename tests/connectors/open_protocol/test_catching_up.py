"""What is known of the tightenings made while the link was down."""

from dataclasses import replace
from datetime import datetime

import pytest

from tests.servers import wait_until
from tqml.connectors.open_protocol.framing import Mid
from tqml.connectors.open_protocol.replay import Replay
from tqml.connectors.open_protocol.simulator import refusal


def asked(controller):
    return [int(request.data) for request in controller.sent(Mid.ASK_OLD_RESULT)]


def away(line, curves, first, *missed):
    """Send one tightening, then make others with the given ids while tqml is stopped."""
    controller = line.controller
    controller.next_id = first
    assert line.accounted_for(0).controller.tighten(curves[0])
    line.accounted_for(first).curves(1)
    line.stop()
    for result_id in missed:
        controller.next_id = result_id
        controller.record(
            replace(curves[1], controller_result="nok", recorded_at=datetime(2026, 3, 2))
        )
    controller.requests.clear()
    # Fetched values wait for traces like any others.
    line.settings = line.settings.model_copy(update={"pair_wait_s": 0.3})
    return line.start()


def test_final_values_are_fetched_in_the_controllers_unit(line, curves, caplog, database_url):
    line = away(line("other-units"), curves, 10, 11, 12)

    first, second = line.missed(2)
    assert asked(line.controller) == [0, 11]
    assert (first.result_id, second.result_id) == (11, 12)
    assert (first.joint, first.part_id, first.controller_result) == ("wheel", "P2", "nok")
    assert first.torque_nm == pytest.approx(curves[1].torque_nm.max(), abs=0.01)
    assert first.recorded_at == "2026-03-02T00:00:00"
    wait_until(lambda: "no curve for tightening 11, NOK: the link was down" in caplog.text)

    line.controller.hang_up()
    wait_until(lambda: len(asked(line.controller)) == 3)
    line.stop()
    assert (len(line.missed(2)), len(line.curves(1))) == (2, 1)


def test_a_lost_link_is_found_again(line, curves):
    line = line("lost-link", pair_wait_s=1, fetch_missed=5)
    line.accounted_for(0).controller.next_id = 5

    assert not line.controller.tighten(curves[0])
    assert [missed.result_id for missed in line.missed(1)] == [5]
    assert line.connected().controller.tighten(curves[1])
    assert line.curves(1)[-1].id == "st-6"


def test_fetching_is_bounded_and_the_rest_is_named(line, curves):
    line = away(line(fetch_missed=3), curves, 10, *range(11, 1011))

    rest, *fetched = line.missed(4)
    assert asked(line.controller) == [0, 1009, 1008]
    assert [missed.result_id for missed in fetched] == [1008, 1009, 1010]
    assert rest.cause.startswith("997 tightenings, 11 to 1007")
    wait_until(lambda: line.status.missed == 1000)


def test_an_id_that_the_controller_lacks_is_named(line, curves):
    line = away(line(), curves, 10, 11, 13)

    assert [missed.torque_nm is None for missed in line.missed(3)] == [False, True, False]


def test_a_controller_with_gaps_in_its_ids_is_followed_by_its_replies(line, curves):
    def at_or_before(request):
        wanted = int(request.data) or 999
        found = [old for old in line.controller.history if old.result_id <= wanted]
        return found[-1].final_values(Mid.OLD_RESULT)

    line = line().accounted_for(0)
    line.controller.rules[Mid.ASK_OLD_RESULT] = at_or_before
    away(line, curves, 10, 20, 50).accounted_for(50)

    assert [missed.result_id for missed in line.missed(2)] == [20, 50]
    assert asked(line.controller) == [0, 49, 19]


def test_a_reset_counter_is_no_gap(line, curves):
    line = away(line(), curves, 5000, 1, 2).accounted_for(2)

    assert [missed.result_id for missed in line.missed(2)] == [1, 2]


@pytest.mark.parametrize("is_silent", [False, True])
def test_without_old_results_the_next_id_shows_the_gap(line, curves, is_silent):
    line = line(timeout_s=1).accounted_for(0)
    line.controller.rules[Mid.ASK_OLD_RESULT] = lambda ask: None if is_silent else refusal(ask, 99)
    away(line, curves, 10, 11, 12)
    wait_until(lambda: len(line.controller.sent(Mid.SUBSCRIBE)) > is_silent)
    line.connected().controller.tighten(curves[2])

    [gap] = line.accounted_for(13).missed(1)
    assert gap.cause.startswith("2 tightenings, 11 to 12")
    assert "does not give old results" in gap.cause


def test_a_link_lost_while_fetching_leaves_no_hole(line, curves):
    def once(request):
        if (wanted := int(request.data) or 14) != 12:
            return line.controller.history[wanted - 10].final_values(Mid.OLD_RESULT)
        line.controller.rules.clear()
        return line.controller.hang_up()

    line = line().accounted_for(0)
    line.controller.rules[Mid.ASK_OLD_RESULT] = once
    away(line, curves, 10, 11, 12, 13, 14).accounted_for(14)

    assert [missed.result_id for missed in line.missed(4)] == [11, 12, 13, 14]


def test_traces_get_their_final_values_after_a_lost_link(line, curves):
    line = line().accounted_for(0)
    replay = line.controller.record(replace(curves[0], controller_result="nok"))
    line.controller.push(replay.trace(1), replay.trace(2))
    line.controller.hang_up()

    assert [curve.controller_result for curve in line.curves(1)] == ["nok"]
    assert line.connected().controller.push(replay.final_values(revision=3))
    line.stop()
    assert (len(line.curves(1)), line.missed(0)) == (1, [])


def test_what_came_before_the_first_connection_is_not_fetched(line, curves):
    newest = Replay(curves[0], 700).final_values(Mid.OLD_RESULT)
    line = line(rules={Mid.ASK_OLD_RESULT: lambda request: newest}).accounted_for(700)
    line.stop()

    assert (asked(line.controller), line.status.last_result_at) == ([0], None)
