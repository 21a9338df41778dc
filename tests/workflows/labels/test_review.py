from contextlib import closing
from dataclasses import replace

import pytest

from tqml.joint import Joint
from tqml.judging import judge
from tqml.simulation import simulate
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.summaries import label_counts, recent_marks, search_keys
from tqml.verdict import DEFECTS, Label
from tqml.workflows.labels.review import label_choices, review_queue, set_label
from tqml.workspace import Workspace


@pytest.fixture
def store(workspace):
    with closing(Store(workspace)) as store:
        yield store


def add(store, count, *, seed=0, defect=None, joint="lamp", **changes):
    """Store simulated curves with changes to their verdicts, and return their keys."""
    runs = simulate("plastic", count, seed=seed, defect=defect, severity=0.8, joint=joint)
    judged = [(curve, replace(judge(curve, Joint(joint)), **changes)) for curve, _ in runs]
    return [receipt.key for receipt in store.add(judged)]


def queued(store, **options):
    return [item.key for item in review_queue(store, **options)]


def test_doubtful_curves_come_before_passed_ones(store):
    [suspect] = add(store, 1, seed=1, verdict="suspect")
    [torn] = add(store, 1, seed=2, label=Label("ok", {"ok": 0.55, "worn": 0.45}))
    add(store, 20)
    assert queued(store)[:2] == [suspect, torn]


def test_a_burst_of_one_fault_does_not_hide_a_rare_one(store):
    add(store, 30)
    [rare] = add(store, 1, seed=1, defect="stripped_thread", verdict="suspect")
    add(store, 40, seed=2, defect="reused_thread", verdict="suspect")
    assert rare in queued(store, limit=3)


def test_a_curve_like_a_labelled_one_waits(store):
    add(store, 30)
    [other] = add(store, 1, seed=1, defect="early_seating", verdict="suspect")
    twin, labelled = add(store, 2, seed=2, defect="reused_thread", verdict="suspect")
    assert queued(store)[0] != other
    set_label(store, labelled, "reused_thread", "dana")
    assert queued(store)[:2] == [other, twin]


def test_the_queue_holds_each_unlabelled_curve_of_the_joint_once(store):
    assert queued(store) == []
    labelled, *others = add(store, 5)
    elsewhere = add(store, 1, joint="hub")
    set_label(store, labelled, "ok", "dana")
    assert sorted(queued(store, joint="lamp")) == others
    assert sorted(queued(store)) == others + elsewhere


def test_classes_and_searches_in_each_database(database_url):
    with closing(Store(Workspace.at())) as store:
        keys = add(store, 4)
        for key, label in zip(keys, ["Worn bit", "typo", "worn_bit", "OK"], strict=True):
            set_label(store, key, label, "dana")
        set_label(store, keys[1], "burr", "dana")

        assert label_choices(store, "lamp") == ["ok", *DEFECTS, "Worn bit", "burr"]
        assert label_counts(store, "lamp") == {"Worn bit": 2, "burr": 1, "ok": 1}
        newest, before = recent_marks(store, "lamp", 2)
        assert [newest.key, before.key] == [keys[3], keys[2]]
        assert search_keys(store, before.id, Query(), 9) == [keys[2]]
        assert search_keys(store, "PLASTIC-0000", Query(before=keys[3]), 2) == [keys[2], keys[1]]
