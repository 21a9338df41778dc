import sqlite3
from contextlib import closing
from datetime import UTC, datetime

from tests.store.rows import ids, judged
from tqml.store.database import Store
from tqml.store.tokens import all_tokens, digest_of
from tqml.store.upkeep import prune
from tqml.workspace import Workspace


def test_retention_keeps_recent_and_labelled_curves(store):
    old = store.add([judged(str(n)) for n in range(600)])
    store.label(old[7].key, "worn", "quality")
    store.add_unreadable(b"{", "a push", "cut off")
    cut = datetime.now(UTC)
    store.add([judged("recent")])

    assert prune(store, cut) == 599
    assert ids(store.find()) == ["recent", "7"]
    assert store.unreadable() == []


def test_keys_are_not_used_again_after_pruning(store, run):
    [old] = store.add([judged()])

    assert "Deleted 0 curves" in run("store", "prune", "--keep-days", 1).output
    assert "Deleted 1 curve" in run("store", "prune", "--keep-days", 0).output
    assert store.add([judged()])[0].key > old.key


def test_a_backup_restores_into_either_database(
    store, workspace, run, postgres, tmp_path, monkeypatch
):
    receipts = store.add([judged(str(n), seed=n) for n in range(3)])
    store.label(receipts[1].key, "worn", "quality")
    store.set_state("sums", {"n": 3})
    secret = run("tokens", "create", "station", "--role", "line").stdout.strip()
    (workspace.home / "joints").mkdir(parents=True)
    (workspace.home / "joints" / "lamp.json").write_text("{}")
    with closing(sqlite3.connect(workspace.home / "mlflow.db")) as live:
        live.executescript("PRAGMA journal_mode = WAL; CREATE TABLE runs AS SELECT 7 AS n")
        assert run("store", "backup", tmp_path / "backup").exit_code == 0

    monkeypatch.setenv("TQML_DATABASE_URL", postgres.new_database() if store.file else "")
    assert run("store", "restore", tmp_path / "backup", "--home", tmp_path / "new").exit_code == 0

    with closing(Store(Workspace.at(tmp_path / "new"))) as restored:
        assert list(restored.stream_packed()) == list(store.stream_packed())
        assert restored.state("sums") == {"n": 3}
        assert digest_of(secret) in all_tokens(restored)
        retry, new = restored.add([judged("0"), judged("3")])
    assert not retry.is_new and new.key > receipts[-1].key
    assert (tmp_path / "new" / "joints" / "lamp.json").read_text() == "{}"
    with closing(sqlite3.connect(tmp_path / "new" / "mlflow.db")) as copy:
        assert copy.execute("SELECT n FROM runs").fetchall() == [(7,)]


def test_backup_and_restore_overwrite_nothing(store, workspace, run, tmp_path):
    store.add([judged()])
    run("store", "backup", tmp_path / "backup")

    for words, cause in [
        (("backup", tmp_path / "backup"), "is not an empty folder"),
        (("backup", workspace.home / "inside"), "inside the workspace"),
        (("restore", tmp_path / "backup"), "is not empty"),
        (("restore", tmp_path), "not a backup"),
    ]:
        result = run("store", *words)
        assert result.exit_code == 1 and cause in result.stderr
    assert len(store.find()) == 1


def test_status_counts_each_joints_verdicts(store, run):
    store.add([judged("1", joint="[red]"), judged("2", joint="[red]", verdict="nok")])

    shown = run("store", "status").stdout

    assert shown.splitlines()[2].split()[:4] == ["[red]", "1", "0", "1"]
    assert "not-to-be-shown" not in shown
