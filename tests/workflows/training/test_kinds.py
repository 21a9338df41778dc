"""Kinds among stored curves, and users' choices about them. The curves are simulated."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from tests.audits import shift
from tests.trained import JOINT, USUAL, curves, hurry, send
from tqml.errors import NotFoundError, RefusedError, UsageError
from tqml.simulation import simulate
from tqml.store import tables
from tqml.store.database import Store
from tqml.store.joints import joint_names, rename_files
from tqml.store.records import Query
from tqml.workflows.training.advice import training_advice
from tqml.workflows.training.kinds import decision, forget_choices, load_choices, training_record
from tqml.workflows.training.preview import choose_kind, find_preview, preview_kinds
from tqml.workflows.training.retrain import retrain
from tqml.workflows.training.train import train
from tqml.workflows.verdicts.judges import Judges

ALL = Query(joint=JOINT)


@pytest.fixture
def store(workspace, request, monkeypatch):
    if "trained" in request.fixturenames:  # it is copied into an empty place
        request.getfixturevalue("trained")
    hurry(monkeypatch)
    with closing(Store(workspace)) as store:
        yield store


def of_lot(lot, year, some):
    return [
        replace(c, tags={"lot": lot}, recorded_at=datetime(year, 5, 1, tzinfo=UTC)) for c in some
    ]


def test_curves_are_chosen_by_tags_and_by_their_time_of_tightening(workspace, store):
    send(workspace, of_lot("A", 2022, curves(34, seed=40)) + of_lot("B", 2024, curves(9, seed=41)))
    until, tags = datetime(2023, 1, 1, tzinfo=UTC), (("lot", "A"),)

    assert preview_kinds(workspace, store, replace(ALL, tags=(("lot", "B"),))).curves == 9
    assert preview_kinds(workspace, store, replace(ALL, recorded_until=until)).curves == 34
    with pytest.raises(NotFoundError, match="in that period with those tags"):
        retrain(workspace, JOINT, recorded_since=until, tags=tags)
    made = retrain(workspace, JOINT, tags=tags)

    record = training_record(workspace, JOINT, made.version)
    assert made.curves == 34 == sum(kind.count for kind in record.kinds)
    assert (record.kinds, record.flagged_share) == (made.kinds, made.flagged_share)


def test_a_choice_is_kept_and_follows_a_renamed_joint(workspace, store):
    send(workspace, curves(12, seed=40))
    preview = preview_kinds(workspace, store, ALL)

    with pytest.raises(RefusedError, match="no kind would be left"):
        choose_kind(workspace, store, JOINT, preview.id, 1, who="Ann", action="leave_out")
    with pytest.raises(NotFoundError, match="no kind 9"):
        choose_kind(workspace, store, JOINT, preview.id, 9, who="Ann", action="keep")
    chosen = choose_kind(workspace, store, JOINT, preview.id, 1, who="Ann", action="keep", name="L")

    assert chosen == find_preview(store, JOINT, preview.id) and chosen.kinds[0].is_chosen
    assert store.get(chosen.kinds[0].example_keys[0]).label == "ok"
    assert preview_kinds(workspace, store, ALL).kinds[0].name == "L"
    assert joint_names(workspace) == []  # it has no specification
    rename_files(workspace, JOINT, "new")
    assert not load_choices(workspace, JOINT) and load_choices(workspace, "new")[0].name == "L"
    assert forget_choices(workspace, "new") == 1 and not load_choices(workspace, "new")


def test_a_name_alone_makes_a_class_of_bad_curves_unless_it_is_ok():
    assert decision(None, " rework ") == ("leave_out", "rework")
    assert decision(None, "OK") == ("keep", "ok")
    for wish in ((None, None), ("leave_out", "ok"), ("drop", None)):
        with pytest.raises(UsageError):
            decision(*wish)


def test_thirty_curves_are_enough_for_a_first_model(workspace, store):
    send(workspace, curves(29, seed=40))
    assert training_advice(store, JOINT, None) is None

    send(workspace, curves(3, seed=41))
    assert training_advice(store, JOINT, None).kind == "first_model"


def test_a_recurring_fault_is_told_and_not_absorbed_until_someone_keeps_it(trained, store):
    other = replace(USUAL, friction=1.7 * USUAL.friction)
    some = [replace(c, controller_result="ok") for c in curves(14, seed=42, design=other)]
    model = Judges(trained).get(JOINT).model
    send(trained, curves(80, seed=40))
    assert training_advice(store, JOINT, model) is None

    keys = send(trained, some)
    rows = list(store.get_many(keys))
    with store.write() as connection:  # whatever the model calls them, take the harder case
        for row in rows:
            assert row.verdict.verdict != "ok"
            text = json.dumps(replace(row.verdict, verdict="suspect", defect=None).to_dict())
            change = tables.curves.update().where(tables.curves.c.key == row.key)
            connection.execute(change.values(verdict="suspect", verdict_json=text))

    def flagged():
        judge = Judges(trained).get(JOINT, retrain(trained, JOINT).version)
        return sum(judge(replace(c, controller_result=None)).verdict != "ok" for c in some)

    assert training_advice(store, JOINT, model).kind == "new_kind"
    assert flagged() >= 13
    preview = preview_kinds(trained, store, ALL)
    kind = max(preview.kinds[1:], key=lambda kind: kind.count)
    choose_kind(trained, store, JOINT, preview.id, kind.number, who="Ann", action="keep")
    assert training_advice(store, JOINT, model) is None
    assert flagged() <= 2


def test_naming_labels_a_kind_and_a_change_of_mind_follows(workspace, store):
    rework = shift(10, seed=2, defect="reused_thread", defect_rate=1, severity=0.9)
    send(workspace, shift(40, defect_rate=0))
    keys = send(workspace, [replace(curve, controller_result="ok") for curve in rework])
    preview = preview_kinds(workspace, store, ALL)

    def labels(**wish):
        choose_kind(workspace, store, JOINT, preview.id, 2, who="Ann", **wish)
        return {row.label for row in store.get_many(keys)}

    assert labels(name="rework") == {"rework"}
    assert preview_kinds(workspace, store, ALL).labelled == {"rework": 10}
    assert labels(action="keep") == {"ok"}


@pytest.mark.slow
def test_retraining_keeps_the_estimates(workspace):
    made = list(simulate(USUAL, 40, seed=5, joint=JOINT))
    forces = [truth.clamp_force_n for _, truth in made]
    train(workspace, JOINT, [curve for curve, _ in made], targets={"force_n": forces})
    send(workspace, curves(40, seed=40))

    retrain(workspace, JOINT)

    old, new = (Judges(workspace).get(JOINT, v)(made[0].curve).estimates["force_n"] for v in "12")
    assert new == old is not None
