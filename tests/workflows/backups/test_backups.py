"""A backup holds the data or fails. The curves are simulated."""

import errno
import itertools
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import pytest

import tqml
from tests.servers import Service, wait_until
from tests.store.rows import judged
from tests.trained import JOINT, curves, objects, send
from tests.workflows.models.test_repair import register
from tqml.registry.versions import find_version
from tqml.store.database import Store
from tqml.store.tokens import all_tokens, digest_of
from tqml.store.upkeep import prune
from tqml.workflows.models import promotion
from tqml.workspace import Workspace

CURVES = curves(4, seed=70)


@pytest.fixture
def store_(run):
    """Run ``tqml store ...``, which must end with ``status``, and return all that it printed."""

    def command(*words, status=0):
        result = run("store", *words)
        assert result.exit_code == status, result.output
        return result.output

    return command


@pytest.fixture
def backup(trained, store_, tmp_path):
    send(trained, CURVES, label="ok")
    store_("backup", tmp_path / "backup")
    return tmp_path / "backup"


def rows(workspace):
    with closing(Store(workspace)) as store:
        return list(store.stream_packed())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def model(home, joint=JOINT):
    return tuple(tqml.judge(CURVES[0], joint=joint, home=home).model)


@pytest.mark.slow
def test_a_backup_restores_into_the_other_database_and_keys_go_on(
    database_url, run, store_, postgres, tmp_path, monkeypatch
):
    with closing(Store(Workspace.at())) as store:
        receipts = store.add([judged(str(n), seed=n) for n in range(3)])
        store.label(receipts[1].key, "worn", "quality")
        store.set_state("sums", {"n": 3})
        prune(store, datetime.now(UTC))
        before = list(store.stream_packed())
    secret = run("tokens", "create", "station", "--role", "line").stdout.strip()
    store_("backup", tmp_path / "backup")

    monkeypatch.setenv("TQML_DATABASE_URL", postgres.new_database() if store.file else "")
    store_("restore", tmp_path / "backup", "--home", tmp_path / "new")

    with closing(Store(Workspace.at(tmp_path / "new"))) as restored:
        assert list(restored.stream_packed()) == before
        assert restored.state("sums") == {"n": 3}
        assert digest_of(secret) in all_tokens(restored)
        retry, new = restored.add([judged("1", seed=1), judged("3")])
    assert not retry.is_new and new.key > receipts[-1].key


def test_keys_go_on_after_pruning_and_restoring_into_a_used_folder(workspace, store_, tmp_path):
    with closing(Store(workspace)) as store:
        store.label(store.add([judged("1"), judged("2")])[0].key, "worn", "quality")
        prune(store, datetime.now(UTC))
    store_("backup", tmp_path / "backup")
    store_("status", "--home", tmp_path / "new")

    store_("restore", tmp_path / "backup", "--home", tmp_path / "new")

    with closing(Store(Workspace.at(tmp_path / "new"))) as restored:
        assert restored.add([judged("3")])[0].key == 3


def test_keys_go_on_after_an_old_backup_that_lost_their_count(workspace, store_, tmp_path):
    with closing(Store(workspace)) as store:
        store.set_state("drift/lamp", {"last_key": 900})
    store_("restore", workspace.home, "--home", tmp_path / "new")

    with closing(Store(Workspace.at(tmp_path / "new"))) as restored:
        assert restored.add([judged()])[0].key == 901


def test_it_says_what_it_holds_and_a_changed_byte_stops_a_restore(backup, run, store_, tmp_path):
    [held] = objects(run("store", "verify", backup, "--json"))
    assert (held["rows"]["curves"], held["champions"], held["versions"]) == (4, {JOINT: "1"}, 3)
    assert "curves 4, labels 4" in store_("verify", backup)

    file = next(backup.rglob("baseline.json"))
    file.write_bytes(file.read_bytes().replace(b"7", b"8", 1))

    assert "baseline.json has changed" in store_("verify", backup, status=1)
    assert "damaged" in store_("restore", backup, "--home", tmp_path / "new", status=1)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("variable", ["TQML_DATABASE_URL", "MLFLOW_TRACKING_URI"])
def test_it_fails_without_the_services_settings(variable, trained, store_, tmp_path, monkeypatch):
    with monkeypatch.context() as service:
        service.setenv(variable, "postgresql://plant:hidden@127.0.0.1/tqml?password=hidden")
        Workspace.at().note_service()

    said = store_("backup", tmp_path / "backup", status=1)

    assert variable in said and b"hidden" not in b"".join(contents(trained.home).values())
    assert not (tmp_path / "backup").exists() and not (trained.home / "tqml.db").exists()


def test_it_fails_where_there_is_nothing(workspace, store_, tmp_path, monkeypatch):
    assert "no workspace" in store_("backup", tmp_path / "backup", status=1)
    store_("status")
    assert "nothing to back up" in store_("backup", tmp_path / "backup", status=1)
    monkeypatch.setenv("TQML_DATABASE_URL", f"sqlite:///{tmp_path}/mistyped.db")
    assert "no database" in store_("backup", tmp_path / "backup", status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


def test_it_follows_links_and_an_outside_mlflow_and_minds_no_junk(
    trained, store_, tmp_path, monkeypatch
):
    share, mount = (trained.home / "artifacts").rename(tmp_path / "share"), tmp_path / "mount"
    (trained.home / "artifacts").symlink_to(share)
    (share / "loop").symlink_to(trained.home)
    for name in ("Thumbs.db", "notes.db"):
        (trained.home / name).write_bytes(b"no database")
    (mount / "lost+found").mkdir(parents=True)
    inode = mount.stat().st_ino
    with monkeypatch.context() as outside:
        store = (trained.home / "mlflow.db").rename(tmp_path / "runs.sqlite")
        outside.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{store}")
        store_("backup", mount)
        shutil.rmtree(share)
        assert "which is missing" in store_("backup", tmp_path / "second", status=1)

    store_("restore", mount, "--home", tmp_path / "new")

    shutil.rmtree(tmp_path / "new" / "champions")
    assert model(tmp_path / "new") == (JOINT, "1") and mount.stat().st_ino == inode
    assert (tmp_path / "new" / "notes.db").read_bytes() == b"no database"


def test_with_a_champion_gone_the_curves_are_saved_and_the_status_is_1(trained, store_, tmp_path):
    send(trained, CURVES)
    shutil.rmtree(trained.home / "artifacts")
    assert "only as its kept copy" in store_("backup", tmp_path / "first")
    shutil.rmtree(trained.home / "champions")

    said = store_("backup", tmp_path / "second", status=1)

    assert "version 1, is missing or damaged" in said and "curves 4" in said


def test_backup_and_restore_overwrite_nothing(backup, trained, store_, tmp_path):
    for words, cause in [
        (("backup", backup), "is not an empty folder"),
        (("backup", trained.home / "inside"), "inside the workspace"),
        (("restore", backup), "is not empty"),
        (("restore", tmp_path), "not a backup"),
    ]:
        assert cause in store_(*words, status=1)
    assert len(rows(trained)) == len(CURVES)


def test_models_of_the_workspace_are_neither_lost_nor_left_in_the_way(
    backup, run, store_, tmp_path
):
    new = Workspace.at(tmp_path / "new")
    shutil.copytree(backup / "artifacts", new.home / "artifacts")
    register(new, "other")
    before = contents(new.home)

    assert "--models" in store_("restore", backup, "--home", new.home, status=1)
    assert contents(new.home) == before

    assert "former file is kept" in store_("restore", backup, "--models", "--home", new.home)
    assert "former file" not in store_("restore", backup, "--home", new.home)
    assert (model(new.home), model(new.home, "other")) == ((JOINT, "1"), ("other", "1"))
    assert "other" in run("models", "repair", "--home", new.home).stdout
    assert len(rows(new)) == len(CURVES)


@pytest.mark.parametrize("name", ["baseline.json", "mlflow.db", "tqml.db"])
def test_a_restore_that_a_full_disk_stopped_can_be_repeated(
    name, backup, trained, store_, tmp_path, monkeypatch
):
    def copy_until_full(source, target):
        copy(source, target)
        if source.name == name:
            target.write_bytes(source.read_bytes()[:100])
            raise OSError(errno.ENOSPC, "No space left on device")

    copy, before, new = shutil.copyfile, contents(backup), Workspace.at(tmp_path / "new")
    with monkeypatch.context() as full:
        full.setattr(shutil, "copyfile", copy_until_full)
        assert "No space" in store_("restore", backup, "--home", new.home, status=1)

    store_("restore", backup, "--home", new.home)

    assert rows(new) == rows(trained) and model(new.home) == (JOINT, "1")
    assert contents(backup) == before and not list(new.home.rglob("*partial*"))


@pytest.mark.slow
def test_an_old_backup_restores_from_a_read_only_mount(backup, trained, tmp_path):
    (backup / "backup.json").unlink()
    with closing(sqlite3.connect(backup / "tqml.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")  # as 0.1.0 left it
    mount = ["unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && "$@"', backup]
    if not shutil.which("unshare") or subprocess.run([*mount, "true"]).returncode:
        pytest.skip("nothing can be mounted here")
    restore = "-m", "tqml", "store", "restore", backup, "--home", tmp_path / "new"

    subprocess.run([*mount, sys.executable, *restore], check=True)

    assert rows(Workspace.at(tmp_path / "new")) == rows(trained)


@pytest.mark.slow
def test_a_backup_under_load_restores_elsewhere_to_the_same_verdicts_labels_and_champions(
    database_url, trained, run, store_, tmp_path, monkeypatch
):
    def station():
        while not stop.is_set():
            body = CURVES[(n := next(numbers)) % len(CURVES)].to_dict() | {"id": str(n)}
            answer = service.http.post("/v1/verdicts", json=body)
            assert answer.status_code == 200, answer.text
            answered[str(n)] = answer.json()

    def labeller():
        while not stop.wait(0.02):
            for row in store.find(limit=1):
                store.label(row.key, f"kind {row.key % 3}", "quality")
                labelled.add(row.key)

    workspace, stop, numbers = Workspace.at(), threading.Event(), itertools.count()
    answered, labelled = {}, set()
    promotion.promote(workspace, JOINT, "2", who="tester", force_reason="a test")
    with (
        Service(trained.home, env={"TQML_DATABASE_URL": database_url}) as service,
        closing(Store(workspace)) as store,
        ThreadPoolExecutor(5) as pool,
    ):
        work = [pool.submit(job) for job in (*[station] * 4, labeller)]
        try:
            wait_until(lambda: len(answered) >= 200 and labelled)
            answered_before, labelled_before = set(answered), set(labelled)
            store_("backup", tmp_path / "backup")
            assert len(answered) > len(answered_before)
        finally:
            stop.set()
        for job in work:
            job.result()
        original = {row.key: row for row in store.stream()}
    trained.home.rename(tmp_path / "gone")
    monkeypatch.delenv("TQML_DATABASE_URL")
    new = Workspace.at(tmp_path / "another path")

    store_("restore", tmp_path / "backup", "--home", new.home)

    with closing(Store(new)) as store:
        restored = list(store.stream())
    assert answered_before <= {row.verdict.id for row in restored}
    assert labelled_before <= {row.key for row in restored if row.label}
    for row in restored:
        assert row.verdict == original[row.key].verdict
        assert row.label in (None, original[row.key].label)
        assert tqml.judge(row.curve, home=new.home).to_dict() == answered[row.verdict.id]
    assert find_version(new, JOINT, "2").source.startswith(new.home.as_uri())
    assert promotion.rollback(new, JOINT, who="tester").version == "1"
