"""``tqml train`` on unsorted curves, and on an export of many joints. The curves are simulated."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.audits import shift
from tests.trained import hurry, objects, write
from tqml.registry.versions import read_artifact
from tqml.workflows.training import each_joint


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    hurry(monkeypatch)


@pytest.fixture
def mixed(tmp_path):
    rework = shift(12, seed=2, defect="reused_thread", defect_rate=1, severity=0.9)
    rework = [replace(curve, controller_result="ok") for curve in rework]
    return write(tmp_path / "mixed.jsonl", shift(48, defect_rate=0) + rework)


def test_kinds_are_shown_and_an_overruling_holds_until_it_is_forgotten(run, mixed, workspace):
    words = "train", mixed, "--joint", "<lamp>"

    shown = run(*words).stdout

    assert "Kind 2: 12 curves, like reused thread: left out" in shown and "would flag 2" in shown
    picture = Path(shown.partition("Picture: ")[2].splitlines()[0]).read_bytes()
    assert picture == read_artifact(workspace, "<lamp>", "1", "kinds.svg")
    assert "Kinds of curve: <lamp>" in ElementTree.fromstring(picture).itertext()

    def second_is_kept(*more):
        return objects(run(*words, "--show-kinds", "--json", *more))[0]["kinds"][1]["is_kept"]

    [kept] = objects(run(*words, "--keep", 2, "--json"))
    assert kept["flagged_share"] < 0.1 and second_is_kept()
    assert not second_is_kept("--forget-choices")
    assert "there is no kind 7" in run(*words, "--leave-out", 7).stderr


@pytest.mark.slow
def test_a_named_kind_becomes_a_class(run, mixed):
    [made] = objects(run("train", mixed, "--joint", "lamp", "--name", "2=rework", "--json"))

    assert [kind["name"] for kind in made["kinds"]] == [None, "rework"]
    assert objects(run("judge", mixed, "--json"))[-1]["label"]["name"] == "rework"


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_joint_is_trained_and_one_that_fails_stops_no_other(
    run, tmp_path, monkeypatch, workers
):
    sizes, learn = {"big": 32, "bug": 7, "small": 6, "tiny": 2}, each_joint.learn
    monkeypatch.setattr(each_joint, "learn", lambda g: 1 / 0 if len(g.curves) == 7 else learn(g))
    export = [c for joint, n in sizes.items() for c in shift(n, joint=joint, defect_rate=0)]

    result = run("train", write(tmp_path / "a.jsonl", export), "--each-joint", "--workers", workers)

    assert result.exit_code == 1 and "Trained 2 of 4 joints" in result.stdout
    assert "joint bug: " in result.stderr and "joint tiny: a baseline takes 5" in result.stderr
    provisional = [line.split()[0] for line in result.stdout.splitlines() if "provisional" in line]
    assert provisional == ["small"]
    versions = objects(run("models", "list", "--json"))
    assert [(v["joint"], v["is_champion"]) for v in versions] == [("big", True), ("small", True)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "--each-joint"),
        ("--each-joint --joint a", "for one joint"),
        ("--each-joint --keep 2", "for one joint"),
        ("--joint a --workers 2", "needs --each-joint"),
        ("--joint a --keep 2 --leave-out 2", "both"),
        ("--joint a --name rework", "2=rework"),
    ],
)
def test_wrong_usage_is_told(run, words, cause):
    result = run("train", "a.jsonl", *words.split())

    assert result.exit_code == 2 and cause in result.stderr
