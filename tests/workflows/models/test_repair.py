"""Models that MLflow loses, and joints that change their name. The curves are simulated."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest

from tests.trained import JOINT, NEW_LOT, curves, send
from tqml.errors import NotFoundError
from tqml.joint import Joint
from tqml.registry import champions, versions
from tqml.registry.client import connect
from tqml.registry.package import Package
from tqml.store.database import Store
from tqml.workflows.models import promotion
from tqml.workflows.models.renaming import rename_models
from tqml.workflows.monitoring.monitor import Monitor
from tqml.workflows.verdicts.judges import Judges
from tqml.workspace import Workspace


def version(workspace, joint=JOINT):
    model = Judges(workspace).get(joint).model
    return model and tuple(model.id)


def register(workspace, joint, artifacts=None):
    """Register a copy of a trained model, as quickly as a test can get one."""
    package = Package.load(next(workspace.home.glob("artifacts/**/package.json")).parent)
    address = versions.register(
        workspace, replace(package, joint=Joint(joint)), {}, {}, artifacts or {}
    )
    if joint not in champions.find_champions(workspace):
        champions.load_champion(workspace, address)
        versions.set_champion(workspace, joint, address.version)
    return address


@pytest.fixture
def store(trained):
    with closing(Store(trained)) as store:
        yield store


@pytest.fixture
def lost(trained):
    """Version 3 was the champion, then MLflow's file was lost, then another joint was trained."""
    promotion.promote(trained, JOINT, "3", who="tester", force_reason="a test")
    (trained.home / "mlflow.db").unlink()
    register(trained, "other")
    return trained


def test_a_lost_champion_judges_with_a_warning_until_it_is_repaired(lost, run):
    judges = Judges(lost)
    judges.load_all()

    assert judges.get(JOINT).model.id == (JOINT, "3")
    assert f"lost the models of {JOINT};" in " ".join(judges.problems.values())
    assert "has lost version 3" in run("models", "list").stderr

    assert "Version 3 is the champion" in run("models", "repair").stdout
    judges.refresh()
    assert judges.problems == {} and judges.get(JOINT).model.id == (JOINT, "3")
    assert [v.version for v in versions.list_versions(lost, JOINT)] == ["3"]


def test_training_the_same_joint_does_not_replace_a_lost_champion(lost):
    assert register(lost, JOINT).version == "4"
    assert version(lost) == (JOINT, "3")


def test_the_database_remembers_a_model_of_which_nothing_is_left(trained, store, run):
    judges = Judges(trained)
    judges.load_all()
    judges.check_against(store)
    (trained.home / "mlflow.db").unlink()
    shutil.rmtree(trained.home / "champions")

    for judges in (judges, Judges(trained)):  # noqa: B020
        judges.refresh()
        judges.check_against(store)
        assert judges.unserved == [JOINT] and JOINT in " ".join(judges.problems.values())

    assert run("models", "retire", "--joint", JOINT).exit_code == 0
    judges.check_against(store)
    assert judges.unserved == [] and judges.problems == {}


def test_an_alias_that_was_taken_away_in_mlflow_is_no_loss(trained, store):
    judges = Judges(trained)
    judges.load_all()
    judges.check_against(store)
    with connect(trained) as client:
        client.delete_registered_model_alias(JOINT, "champion")

    judges.refresh()
    judges.check_against(store)

    assert judges.get(JOINT).model is None and judges.problems == {}


def test_once_all_are_loaded_no_curve_waits_for_a_file(trained):
    judges = Judges(trained)
    judges.load_all()
    shutil.rmtree(trained.home)

    assert judges.get(JOINT).model.id == (JOINT, "1")


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_a_moved_workspace_takes_its_artifacts_from_an_outside_store_along(
    kind, trained, tmp_path, monkeypatch, request
):
    uri = f"sqlite:///{tmp_path}/outside.db"
    if kind == "postgresql":
        uri = request.getfixturevalue("postgres").new_database().replace(":", "+psycopg:", 1)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    shutil.rmtree(trained.home / "champions")
    register(Workspace.at(), "far")
    moved = Workspace.at(trained.home.rename(tmp_path / "moved"))

    assert register(moved, "far").source.startswith(moved.home.as_uri())
    promotion.promote(moved, "far", who="tester", force_reason="a test")
    promotion.rollback(moved, "far", who="tester")
    assert version(moved, "far") == ("far", "1") and not trained.home.exists()
    assert versions.find_version(moved, "far", "1").source.startswith(moved.home.as_uri())


def test_artifacts_are_read_back_by_name_and_nothing_else_is(trained):
    register(trained, JOINT, {"kinds/1.png": b"\x89", "notes.txt": b"a"})

    assert versions.artifact_names(trained, JOINT, "4") == ["kinds/1.png", "notes.txt"]
    assert versions.read_artifact(trained, JOINT, "4", "kinds/1.png") == b"\x89"
    with pytest.raises(NotFoundError, match="no artifact"):
        versions.read_artifact(trained, JOINT, "4", "../../../../mlflow.db")


def test_a_renamed_joint_keeps_its_versions_its_way_back_and_its_alarm(trained, store):
    new = "lamp/left"
    promotion.promote(trained, JOINT, "2", who="tester", force_reason="a test")
    send(trained, curves(20, seed=21, design=NEW_LOT))
    [alarm] = Monitor(store, Judges(trained)).poll()

    assert rename_models(trained, store, JOINT, new) == [f"Version 2 now judges {new}."]

    assert rename_models(trained, store, JOINT, new) == []
    judges = Judges(trained)
    assert (judges.get(JOINT).model, judges.problems) == (None, {})
    moved = Monitor(store, judges).report(new).alarm
    assert (moved.joint, moved.key) == (new, alarm.key)
    promotion.rollback(trained, new, who="tester")
    assert version(trained, new) == (new, "1")
    folders = [path.parent for path in trained.home.glob("artifacts/**/package.json")]
    assert {Package.load(folder).model.id.name for folder in folders} == {new}


def test_a_merge_leaves_the_champion_of_the_joint_that_stays(trained, store):
    register(trained, "lmap")

    [note] = rename_models(trained, store, "lmap", JOINT)

    assert "keeps its own models" in note
    assert (version(trained), version(trained, "lmap")) == ((JOINT, "1"), None)
    assert Judges(trained).problems == {} and versions.list_versions(trained, "lmap")
