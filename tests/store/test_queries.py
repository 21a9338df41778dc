from datetime import UTC, datetime, timedelta, timezone
from itertools import combinations

import pytest

from tests.store.rows import ids, judged
from tqml.controller_report import ControllerReport, ControllerStep
from tqml.errors import NotFoundError
from tqml.store import summaries
from tqml.store.records import Query
from tqml.store.upkeep import prune

MARCH = datetime(2022, 3, 1)


def test_tags_and_the_report_come_back_with_the_curve(store):
    report = ControllerReport(reasons=("Torque low",), steps=(ControllerStep("1A", "nok", 0, 9),))
    curve, verdict = judged(tags={"lot": "'%_", "Schicht": "früh"}, controller_report=report)
    [receipt] = store.add([(curve, verdict)])

    assert store.curve(receipt.key).to_dict() == curve.to_dict()
    assert store.curve(receipt.key).controller_report == report


def test_every_pair_of_filters_finds_what_a_plain_search_finds(store):
    def row(n):
        return judged(
            str(n),
            joint="ab"[n % 2],
            part_id=f"P{n // 4}",
            tags={"lot": str(n % 3), "shift": "early" if n < 20 else "late"},
            recorded_at=MARCH + timedelta(hours=n * 7 % 20),  # out of order, and some equal
            verdict="nok" if n % 5 < 2 else "ok",
            controller_result="nok" if n % 5 == 0 else "ok",
            defect="bit_slip" if n % 5 == 1 else None,
            findings=["limit", "limit", "drop"] if n % 10 == 1 else [],
        )

    keys = [receipt.key for receipt in store.add([row(n) for n in range(30)])]
    for n in (1, 2, 11):
        store.label(keys[n], "worn" if n % 2 else "ok", "me")
    filters = [
        ({"joint": "b"}, lambda n: n % 2),
        ({"part_id": "P0"}, lambda n: n < 4),
        ({"verdict": "ok"}, lambda n: n % 5 >= 2),
        ({"defect": "bit_slip"}, lambda n: n % 5 == 1),
        ({"finding": "limit"}, lambda n: n % 10 == 1),
        ({"controller_result": "nok"}, lambda n: n % 5 == 0),
        ({"tags": (("lot", "1"), ("shift", "early"))}, lambda n: n % 3 == 1 and n < 20),
        ({"label": "worn"}, lambda n: n in (1, 11)),
        ({"recorded_since": MARCH + timedelta(hours=7)}, lambda n: n * 7 % 20 >= 7),
        ({"recorded_until": MARCH + timedelta(hours=17)}, lambda n: n * 7 % 20 < 17),
        ({}, lambda n: True),
    ]
    for (one, is_one), (two, is_two) in combinations(filters, 2):
        query, right = Query(**one, **two), [n for n in range(30) if is_one(n) and is_two(n)]
        in_time = sorted(right, key=lambda n: n * 7 % 20)
        assert ids(store.find(query)) == [str(n) for n in reversed(right)], query
        assert ids(store.find_by_time(query)) == [str(n) for n in reversed(in_time)], query
        assert list(store.keys(query)) == [keys[n] for n in in_time], query
        assert [packed.key for packed in store.stream_packed(query)] == [keys[n] for n in right]
        assert store.count(query)["nok"] == sum(n % 5 < 2 for n in right), query


def test_pages_by_time_miss_and_repeat_nothing(store):
    store.add([judged(str(n), recorded_at=MARCH - timedelta(days=n // 3)) for n in range(8)])
    seen, before = [], None
    while page := store.find_by_time(Query(recorded_until=MARCH, before=before), limit=2):
        seen, before = seen + ids(page), page[-1].key

    assert seen == list("54376")
    with pytest.raises(NotFoundError, match="first page"):
        store.find_by_time(Query(before=99))


def test_the_last_day_goes_by_the_time_of_tightening(store):
    now = datetime.now(UTC)
    times = {
        "uploaded": MARCH,
        "undated": None,
        "in Tokyo, without a zone": (now + timedelta(hours=9)).replace(tzinfo=None),
        "25 hours ago": (now - timedelta(hours=25)).astimezone(timezone(timedelta(hours=9))),
        "unset clock": datetime.max.replace(tzinfo=timezone.min),
    }
    store.add([judged(name, recorded_at=time) for name, time in times.items()])

    assert ids(store.find(summaries.last_day())) == ["in Tokyo, without a zone", "undated"]


def test_known_tags_and_findings_go_with_their_curves(store):
    store.add([judged(str(n), tags={"lot": "BA"[n > 0]}, findings=["drop"]) for n in range(3)])
    store.add([judged(joint="other", tags={"shift": "1"})])

    assert summaries.tag_keys(store) == ["lot", "shift"]
    assert summaries.tag_values(store, "lot") == ["A", "B"]
    assert summaries.finding_kinds(store) == ["drop"]
    assert summaries.tag_counts(store, "lot") == {"A": 2, "B": 1}
    assert summaries.tag_counts(store, "lot", Query(tags=(("lot", "B"),))) == {"B": 1}
    prune(store, datetime.now(UTC) + timedelta(days=1))
    assert summaries.tag_keys(store) == summaries.finding_kinds(store) == []


def nok(*, curve, seconds=0, result="nok", **facts):
    time = MARCH + timedelta(seconds=seconds)
    made = judged(verdict="nok", controller_result=result, recorded_at=time, **facts)
    return made if curve else (None, made[1])


def test_a_tightening_without_a_curve_is_kept_and_found(store):
    first, retry, later = store.add(
        [nok(curve=False), nok(curve=False), nok(curve=False, seconds=99)]
    )

    assert (first.is_new, retry.is_new, later.is_new) == (True, False, True)
    assert len(store.find(Query(has_curve=False))) == 2
    assert list(store.stream()) == []
    with pytest.raises(NotFoundError, match="without a curve"):
        store.curve(first.key)


def test_a_late_curve_takes_the_place_of_its_result(store):
    [result] = store.add([nok(curve=False)])
    store.label(result.key, "worn", "me")
    [curve] = store.add([nok(curve=True, seconds=2)])
    [again] = store.add([nok(curve=False)])

    assert [(s.key, s.label, s.has_curve) for s in store.find()] == [(curve.key, "worn", True)]
    assert (again.key, again.is_new) == (curve.key, False)


@pytest.mark.parametrize(
    "change", [{"result": "ok"}, {"result": None}, {"seconds": 600}, {"part_id": "B"}]
)
def test_another_curve_under_the_same_id_leaves_the_nok(store, change):
    store.add([nok(curve=False)])
    store.add([nok(curve=True, **change)])

    assert [stored.has_curve for stored in store.find()] == [True, False]
