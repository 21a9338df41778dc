"""``tqml review`` and ``tqml label``. The curves are simulated."""

from dataclasses import replace

import pytest

from tests.trained import curves, objects, send


@pytest.fixture(autouse=True)
def _stored(workspace):
    some = curves(3, seed=1) + curves(1, seed=2, defect="stripped_thread", severity=1)
    send(workspace, [replace(curve, id=id) for curve, id in zip(some, "aabc", strict=True)])


def test_a_label_keeps_who_and_when_and_can_be_corrected_and_withdrawn(run):
    assert objects(run("review", "--json"))[0]["id"] == "c"

    run("label", "c", "Bit slip", "--who", "early shift")
    run("label", "c", "stripped_thread", "--who", "late shift")

    history = objects(run("label", "c", "--json"))
    assert [(entry["label"], entry["who"]) for entry in history] == [
        ("stripped_thread", "late shift"),
        ("bit_slip", "early shift"),
    ]
    assert history[0]["at"] > history[1]["at"]
    assert "c" not in [item["id"] for item in objects(run("review", "--json"))]
    assert "(withdrawn)" in run("label", "c", "--withdraw").stdout
    assert "c" in [item["id"] for item in objects(run("review", "--json"))]


def test_an_id_that_was_used_twice_needs_the_key(run):
    refused = run("label", "a", "ok")

    assert refused.exit_code == 1 and "key 2" in refused.stderr and "key 1" in refused.stderr
    assert objects(run("label", "--key", "2", "ok", "--json"))[0]["label"] == "ok"
    assert objects(run("label", "--key", "1", "--json")) == []


def test_a_table_labels_what_it_can_and_names_the_rest(run, tmp_path):
    table = tmp_path / "labels.csv"
    table.write_text("ID;Label\nb;OK\nc;Bit slip\nlost;ok\n")

    [first] = objects(run("label", "--labels", table, "--json"), status=1)
    [again] = objects(run("label", "--labels", table, "--json"), status=1)

    assert (first["labelled"], again["labelled"], again["unchanged"]) == (2, 0, 2)
    assert "'lost'" in first["problems"][0]
    assert [entry["label"] for entry in objects(run("label", "b", "--json"))] == ["ok"]


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ([], 2, "name a curve"),
        (["b", "ok", "--withdraw"], 2, "no label"),
        (["z", "ok"], 1, "'z'"),
        (["b", "ok", "--joint", "other"], 1, "'other'"),
        (["b", " "], 1, "empty"),
        (["b", "ok", "--key"], 1, "whole number"),
    ],
)
def test_a_label_that_cannot_be_given_is_refused(words, status, cause, run):
    result = run("label", *words)

    assert result.exit_code == status and cause in result.stderr
    assert len(objects(run("review", "--json"))) == 4


def test_a_mistyped_joint_is_not_taken_for_an_empty_queue(run):
    result = run("review", "--joint", "lmap")

    assert result.exit_code == 1 and "'lmap'" in result.stderr
