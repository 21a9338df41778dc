import shutil
import subprocess
import sys
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from tests.store.rows import ids, judged
from tqml.store import tables
from tqml.store.upkeep import prune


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


def test_new_tables_are_pruned_as_they_describe_themselves(store, monkeypatch):
    known = sa.MetaData()
    for table in tables.metadata.sorted_tables:
        table.to_metadata(known)

    def table(name, column, **more):
        return sa.Table(name, known, sa.Column("key", sa.Integer, primary_key=True), column, **more)

    def reference(**how):
        return sa.Column("curve", sa.BigInteger, sa.ForeignKey("curves.key", **how))

    going, keeping = table("going", reference(ondelete="CASCADE")), table("keeping", reference())
    aging = table("aging", sa.Column("at", tables.Moment), info={"pruned_by": "at"})
    monkeypatch.setattr(tables, "metadata", known)
    monkeypatch.setattr(tables, "curves", known.tables["curves"])
    first, second = store.add([judged("1"), judged("2")])
    with store.write() as connection:
        known.create_all(connection)
        connection.execute(going.insert().values(curve=first.key))
        connection.execute(keeping.insert().values(curve=second.key))
        connection.execute(aging.insert().values(at=datetime.now(UTC)))

    assert prune(store, datetime.now(UTC)) == 1

    with store.read() as connection:
        assert [len(connection.execute(t.select()).all()) for t in (going, aging)] == [0, 0]
    assert ids(store.find()) == ["2"]


_ON_A_FULL_DISK = """
import itertools, shutil, sys
from datetime import UTC, datetime
from tests.store.rows import judged
from tqml.errors import UnavailableError
from tqml.store.database import Store
from tqml.store.upkeep import keep_reserve, prune
from tqml.workspace import Workspace

store = Store(Workspace.at(sys.argv[1]))
store.reserve_journal()
keep_reserve(store)
with open(sys.argv[1] + "/others", "wb") as others:
    others.write(bytes(shutil.disk_usage(sys.argv[1]).free - 3 * 2**20))
batches = ([judged(f"{b}-{n}") for n in range(200)] for b in itertools.count())
try:
    while True:
        store.add(next(batches))
except UnavailableError:
    stored = sum(store.count().values())
if sys.argv[2] == "stopped":
    store.close()
    store = Store(Workspace.at(sys.argv[1]))
try:
    with open(sys.argv[1] + "/logs", "wb", buffering=0) as logs:
        while True:
            logs.write(bytes(4096))
except OSError:
    assert prune(store, datetime.now(UTC)) == stored
for _ in range(stored // 400):
    store.add(next(batches))
"""


@pytest.mark.slow
@pytest.mark.parametrize("service", ["running", "stopped"])
def test_pruning_makes_room_on_a_full_disk(service, tmp_path):
    mount = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=70m small "$0" && "$@"',
        tmp_path,
    ]
    if not shutil.which("unshare") or subprocess.run([*mount, "true"]).returncode:
        pytest.skip("a small file system cannot be mounted here")

    subprocess.run([*mount, sys.executable, "-c", _ON_A_FULL_DISK, tmp_path, service], check=True)


def test_status_counts_each_joints_verdicts(store, run):
    store.add([judged("1", joint="[red]"), judged("2", joint="[red]", verdict="nok")])

    shown = run("store", "status").stdout

    assert shown.splitlines()[2].split()[:4] == ["[red]", "1", "0", "1"]
    assert "not-to-be-shown" not in shown
