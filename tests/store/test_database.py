import pickle
from datetime import UTC, datetime, timedelta, timezone

import pytest
import sqlalchemy as sa

from tests.store.rows import ids, judged
from tqml.errors import InputError, NotFoundError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.states import swap_state
from tqml.store.tables import curves
from tqml.workspace import Workspace


def test_a_curve_comes_back_as_it_went_in(store):
    recorded_at = datetime(2026, 3, 2, 6, 14, tzinfo=timezone(timedelta(hours=1)))
    curve, verdict = judged(
        "'; DROP TABLE curves --",
        joint="Leuchte/ä%_",
        part_id="零件",
        recorded_at=recorded_at,
        controller_result="nok",
    )
    [receipt] = store.add([(curve, verdict)])

    assert store.get(receipt.key).verdict == verdict
    assert store.curve(receipt.key).to_dict() == curve.to_dict()
    assert abs(store.get(receipt.key).received_at - datetime.now(UTC)) < timedelta(minutes=10)
    [packed] = store.stream_packed(Query(joint="Leuchte/ä%_"))
    assert pickle.loads(pickle.dumps(packed)).curve().to_dict() == curve.to_dict()


def test_a_retry_gets_the_first_verdict_and_adds_no_row(store):
    first, twin = store.add([judged(), judged()])
    [retry] = store.add([judged(verdict="nok", version="2", recorded_at=datetime.now(UTC))])

    assert [receipt.is_new for receipt in (first, twin, retry)] == [True, False, False]
    assert retry[:3] == twin[:3] == first[:3]
    assert store.count() == {"ok": 1, "suspect": 0, "nok": 0}


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"joint": "other"}, {"part_id": "B"}, {"controller_result": "nok"}]
)
def test_another_tightening_under_a_used_id_is_kept(store, change):
    store.add([judged()])
    [receipt] = store.add([judged(verdict="nok", **change)])

    assert receipt.is_new
    assert [stored.verdict.verdict for stored in store.find(Query(id="1"))] == ["nok", "ok"]


def test_queries_and_pages(store):
    def row(n):
        verdict = "nok" if n % 3 == 0 else "ok"
        return judged(str(n), joint="ab"[n % 2], part_id=f"P{n // 4}", verdict=verdict)

    store.add([row(n) for n in range(6)])
    middle = datetime.now(timezone(timedelta(hours=-5)))
    keys = [receipt.key for receipt in store.add([row(n) for n in range(6, 10)])]

    def found(**fields):
        return "".join(ids(store.find(Query(**fields))))

    assert found(joint="a") == "86420"
    assert found(verdict="nok") == "9630"
    assert found(part_id="P1", joint="b", verdict="ok") == "75"
    assert found(since=middle) == "9876"
    assert found(until=middle, joint="b") == "531"
    assert found(since=middle, before=keys[2]) == "76"
    assert found(since=middle, until=middle) == found(joint="%") == found(after=10**30) == ""
    assert len(found(since=datetime.min.replace(tzinfo=timezone.max), before=10**30)) == 10
    assert ids(store.find(Query(after=keys[0]), limit=2, oldest_first=True)) == ["7", "8"]
    assert store.count(Query(joint="a")) == {"ok": 3, "suspect": 0, "nok": 2}
    assert [joint[:2] for joint in store.joints()] == [("a", keys[2]), ("b", keys[3])]
    with pytest.raises(InputError, match="control character"):
        found(part_id="\0")


@pytest.mark.parametrize(
    ("query", "index"),
    [
        (Query(id="1", joint="lamp"), "curves_once"),
        (Query(part_id="A", joint="lamp", verdict="ok"), "curves_by_part"),
        (Query(joint="lamp", before=9), "curves_by_joint "),
        (Query(joint="lamp", verdict="nok"), "curves_by_joint_verdict"),
        (Query(verdict="nok"), "curves_by_verdict"),
        (Query(joint="lamp", since=datetime(2020, 1, 1)), "curves_by_joint "),
        (Query(since=datetime(2020, 1, 1), until=datetime(2999, 1, 1)), "INTEGER PRIMARY KEY"),
        (Query(joint="lamp", labelled=True), "INTEGER PRIMARY KEY"),
    ],
)
def test_sqlite_takes_the_narrowest_index(query, index):
    store, asked = Store(Workspace.at()), []
    store.add([judged()])
    with store.read() as connection:
        sa.event.listen(connection.engine, "before_cursor_execute", lambda *a: asked.append(a[2:4]))
        store.find(query)
        statement, values = asked[-1]
        plan = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}", values).all()

    assert plan[0].detail.startswith("SEARCH curves") and index in plan[0].detail


def test_a_stream_crosses_pages_in_order(store):
    store.add([judged(str(n)) for n in range(450)])

    for query in (Query(), Query(since=datetime(2020, 1, 1))):
        assert [stored.curve.id for stored in store.stream(query)] == [str(n) for n in range(450)]


def test_a_period_is_exact_after_the_clock_was_set_back(store):
    receipts = store.add([judged(str(n)) for n in range(5)])
    with store.write() as connection:
        for receipt, day in zip(receipts, (2, 3, 1, 2, 4), strict=True):
            row = curves.update().where(curves.c.key == receipt.key)
            connection.execute(row.values(received_at=datetime(2026, 3, day)))

    second = Query(since=datetime(2026, 3, 2), until=datetime(2026, 3, 3))
    assert ids(store.find(second)) == ["3", "0"]


def test_the_newest_label_counts_and_earlier_ones_stay(store):
    one, two = store.add([judged("1"), judged("2")])
    store.label(one.key, "worn", "first shift")
    store.label(one.key, "ok", "second shift")
    store.label(two.key, "worn", "first shift")
    store.label(two.key, None, "first shift")

    assert [(s.key, s.label) for s in store.find(Query(labelled=True))] == [(one.key, "ok")]
    assert ids(store.find(Query(labelled=False))) == ["2"]
    assert [entry.label for entry in store.label_history(one.key)] == ["ok", "worn"]
    with pytest.raises(NotFoundError):
        store.label(10**30, "ok", "first shift")


def test_an_unreadable_body_is_kept_once_byte_for_byte(store):
    key = store.add_unreadable(b"\0\xff{", "file \udcff", "near \0")

    assert store.add_unreadable(b"\0\xff{", "again", "again") == key
    assert store.unreadable_body(key) == b"\0\xff{"
    assert [body[2:] for body in store.unreadable()] == [("file \\udcff", "near \\0", 3)]


def test_of_two_changes_to_one_state_only_the_first_happens(store):
    store.set_state("sums", {"n": 1})

    assert swap_state(store, "sums", {"n": 1}, {"n": 2}, [("lamp", "alarm", {"by": "first"})])
    assert not swap_state(store, "sums", {"n": 1}, {"n": 3}, [("lamp", "alarm", {"by": "second"})])
    assert store.state("sums") == {"n": 2}
    assert [event.details for event in store.events("alarm", joint="lamp")] == [{"by": "first"}]
