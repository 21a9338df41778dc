from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from tests.store.conftest import store  # noqa: F401
from tests.store.rows import judged
from tqml.errors import InputError, NotFoundError, RefusedError
from tqml.store.controllers import MissedResult, add_missed
from tqml.store.plans import Plan, save_plan
from tqml.store.records import Query
from tqml.store.upkeep import prune
from tqml.workflows.monitoring.alarms import Alarm
from tqml.workflows.parts import record
from tqml.workflows.parts.actions import acknowledge, act_on_curve, act_on_part, open_items
from tqml.workflows.parts.record import Missing, part_record

MARCH = datetime(2022, 3, 1)


@pytest.fixture
def tighten(store):  # noqa: F811
    numbers = count()

    def tighten(verdict="ok", position=None, *, part="A", joint="lamp", tags=None, **facts):
        n = next(numbers)
        facts = {"controller_result": "ok", "recorded_at": MARCH + timedelta(minutes=n)} | facts
        tags = {"position": position} | (tags or {})
        made = judged(str(n), verdict=verdict, part_id=part, joint=joint, tags=tags, **facts)
        return store.add([made])[0].key

    tighten.store = store
    tighten.gate = lambda part="A": ((found := part_record(store, part)).verdict, found.hold)
    return tighten


def test_the_last_attempt_at_each_position_counts(tighten):
    tighten("ok", 10)
    tighten("ok", 2, recorded_at=MARCH + timedelta(hours=1))  # the repeat arrives first
    tighten("nok", 2, controller_result="nok", controller_report={"reasons": ["Torque low"]})

    part = part_record(tighten.store, "A")

    assert (part.verdict, part.hold, part.reasons) == ("ok", False, [])
    assert [(t.position, t.attempt, t.counts, t.controller_reasons) for t in part.tightenings] == [
        ("2", 1, False, ["Torque low"]),
        ("2", 2, True, []),
        ("10", 1, True, []),
    ]


def test_a_reset_clock_does_not_put_a_nok_before_its_ok(tighten):
    tighten("ok", 1)
    tighten("nok", 1, recorded_at=datetime(2000, 1, 1))

    assert tighten.gate() == ("nok", True)


def test_only_a_repeat_of_the_same_screw_clears_a_nok(tighten):
    later = {
        "other position": {"position": 2},
        "no position": {},
        "other joint": {"position": 1, "joint": "cover"},
        "other station": {"position": 1, "tags": {"station": "B"}},
        "other spindle": {"position": 1, "tags": {"spindle": "2"}},
        "no result": {"position": 1, "controller_result": None},
        "earlier": {"position": 1, "recorded_at": MARCH - timedelta(days=1)},
    }
    for part, changes in later.items():
        tighten("nok", 1, part=part, controller_result="nok")
        tighten("ok", part=part, **changes)
        assert tighten.gate(part) == ("nok", True), part
    tighten("nok")
    tighten("ok")
    assert tighten.gate() == ("nok", True)
    save_plan(tighten.store, Plan(name="one screw", joints={"lamp": 1}))
    assert tighten.gate() == ("ok", False)


def test_a_skipped_screw_makes_a_part_incomplete(tighten):
    save_plan(tighten.store, Plan(name="lamp", joints={"lamp": 2, "cover": 1}))
    save_plan(tighten.store, Plan(name="big", joints={"hinge": 1}, part_pattern="[B]*"))
    tighten("ok", 1)
    tighten("ok", 1)
    tighten(part="[B]1", joint="other")
    tighten(part="B1", joint="other")

    assert part_record(tighten.store, "A").missing == [
        Missing("lamp", 2, 1),
        Missing("cover", 1, 0),
    ]
    assert [tighten.gate(part)[0] for part in ("A", "[B]1", "B1")] == ["incomplete"] * 2 + ["ok"]
    assert part_record(tighten.store, "B1", plan="lamp").verdict == "incomplete"
    assert [p.part_id for p in open_items(tighten.store).incomplete_parts] == ["[B]1", "A"]
    tighten("ok", 2)
    tighten(joint="cover")
    tighten(part="on its way", recorded_at=datetime.now(UTC))
    assert tighten.gate() == ("ok", False)
    assert [p.part_id for p in open_items(tighten.store).incomplete_parts] == ["[B]1"]


def test_an_action_answers_only_what_was_known_then(tighten):
    key = tighten("nok", 1)
    tighten("suspect", 2)
    act_on_curve(tighten.store, key, "reworked", "me", " new\nscrew ")
    assert tighten.gate() == ("nok", True)
    assert open_items(tighten.store).counts == {"nok": 0, "suspect": 1}

    act_on_part(tighten.store, "A", "released", "me", "checked")
    assert tighten.gate() == ("nok", False)
    assert [a.why for a in part_record(tighten.store, "A").actions] == ["checked", "new screw"]

    later = tighten("suspect", 3)
    assert tighten.gate() == ("nok", True)
    assert [t.key for t in open_items(tighten.store).tightenings] == [later]
    prune(tighten.store, datetime.now(UTC) + timedelta(days=1))
    assert len(tighten.store.find(Query(acted_on=True))) == len(tighten.store.find()) == 2


def test_only_a_release_lets_an_incomplete_part_go(tighten):
    save_plan(tighten.store, Plan(name="lamp", joints={"lamp": 2}))
    tighten("ok", 1)
    act_on_part(tighten.store, "A", "reworked", "me", "new screw")
    assert tighten.gate() == ("incomplete", True)
    act_on_part(tighten.store, "A", "released", "me", "tightened by hand")
    assert tighten.gate() == ("incomplete", False)


def test_a_scrapped_part_is_never_ok(tighten):
    key, other = tighten("suspect", 1), tighten("ok", 2)
    act_on_curve(tighten.store, key, "scrapped", "me", "cracked")
    act_on_curve(tighten.store, other, "released", "me", "fine")
    tighten("ok", 1)
    assert tighten.gate() == ("nok", True)
    act_on_part(tighten.store, "A", "released", "me", "wrong part scanned")
    assert tighten.gate() == ("ok", False)


def test_a_nok_among_the_missed_results_holds_its_part(tighten):
    tighten()
    missed = MissedResult("press", 7, "link lost", part_id="A", controller_result="nok")
    add_missed(tighten.store, missed)

    assert tighten.gate() == ("nok", True)


def test_what_cannot_be_answered_is_an_error(tighten, monkeypatch):
    key = tighten()
    tighten()
    with pytest.raises(NotFoundError, match="no tightening of the part 'B'"):
        act_on_part(tighten.store, "B", "released", "me", "why not")
    with pytest.raises(NotFoundError, match="no plan"):
        part_record(tighten.store, "A", plan="lamp")
    with pytest.raises(InputError, match="say why"):
        act_on_curve(tighten.store, key, "released", "me", " ")
    with pytest.raises(InputError, match="at least 1"):
        save_plan(tighten.store, Plan(name="lamp", joints={"lamp": 0}))
    monkeypatch.setattr(record, "MAX_PART_TIGHTENINGS", 1)
    with pytest.raises(RefusedError, match="placeholder"):
        tighten.gate()


def test_an_alarm_is_open_until_it_is_acknowledged(tighten):
    facts = {"at": None, "since_key": 1, "since": None, "moves": [], "hint": None, "message": ""}
    alarm = Alarm(joint="lamp", model_version="1", key=7, **facts)
    tighten.store.add_event("alarm", alarm.to_dict(), joint="lamp")
    assert open_items(tighten.store).alarms == [alarm]

    acknowledge(tighten.store, 7, "first", "new lot")

    assert acknowledge(tighten.store, 7, "second").who == "first"
    assert open_items(tighten.store).alarms == []
    with pytest.raises(NotFoundError):
        acknowledge(tighten.store, 8, "first")
