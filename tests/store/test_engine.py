from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tests.store.rows import ids, judged
from tqml.errors import UnavailableError, UsageError
from tqml.store import tables
from tqml.store.database import Store
from tqml.store.engine import Database
from tqml.workspace import Workspace


def test_the_migrations_make_the_tables_that_the_code_expects(store):
    with store.read() as connection:
        options = {"version_table": tables.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)

        assert context.get_current_revision() == tables.REVISION
        assert compare_metadata(context, tables.metadata) == []


def test_commits_wait_for_the_disk(store):
    setting, durable = (
        ("PRAGMA synchronous", 2) if store.file else ("SHOW synchronous_commit", "on")
    )
    with store.write() as connection:
        assert connection.exec_driver_sql(setting).scalar() == durable


def test_a_reserved_journal_need_not_grow_and_holds_nothing(workspace):
    store, journal = Store(workspace), workspace.home / "tqml.db-wal"
    store.reserve_journal()
    size = journal.stat().st_size
    for n in range(200):
        store.add([judged(str(n))])

    assert journal.stat().st_size == size
    assert store.state("filling") is None and store.file.stat().st_size < size / 4


def test_a_schema_from_a_newer_release_is_left_alone(store):
    with store.write() as connection:
        connection.exec_driver_sql(f"UPDATE {tables.VERSION_TABLE} SET version_num = '9999'")

    with closing(Store(Workspace.at())) as older, pytest.raises(UnavailableError, match="upgrade"):
        older.add([judged()])


def test_replicas_that_start_together_store_each_curve_once(store):
    def replica(_):
        with closing(Store(Workspace.at())) as own:
            return [own.add([judged(str(n))])[0] for n in range(25)]

    with ThreadPoolExecutor(4) as pool:
        receipts = list(pool.map(replica, range(4)))

    for of_one_curve in zip(*receipts, strict=True):
        assert sum(receipt.is_new for receipt in of_one_curve) == 1
        assert len({receipt.key for receipt in of_one_curve}) == 1
    assert len(store.find()) == 25


def test_a_failed_transaction_stores_nothing_and_spoils_no_other(store):
    with pytest.raises(Exception, match=r"(?i)not.null"):
        store.add([judged("1"), judged(None)])
    store.add([judged("2")])

    assert ids(store.find()) == ["2"]


def test_postgresql_is_found_again_after_a_crash(postgres, monkeypatch):
    monkeypatch.setenv("TQML_DATABASE_URL", postgres.new_database())
    with closing(Store(Workspace.at())) as store:
        store.add([judged("1")])
        postgres.stop()
        try:
            with pytest.raises(UnavailableError) as caught:
                store.add([judged("2")])
        finally:
            postgres.start()
        store.add([judged("3")])
        postgres.stop()  # and this time unnoticed
        postgres.start()
        store.add([judged("4")])

        assert ids(store.find()) == ["4", "3", "1"]
    assert "not-to-be-shown" not in str(caught.value)


def test_a_file_that_is_moved_away_is_not_written_to(tmp_path, workspace):
    store = Store(workspace)
    store.add([judged("1")])
    workspace.home.rename(tmp_path / "away")
    with pytest.raises(UnavailableError, match="No such file"):
        store.add([judged("2")])
    (tmp_path / "away").rename(workspace.home)
    store.add([judged("3")])

    assert ids(store.find()) == ["3", "1"]


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "tqml.db").write_text("not a database, but long enough to be taken for one" * 9)

    with pytest.raises(UnavailableError, match=r"tqml\.db cannot be used: file is not a database"):
        Database(tmp_path / "tqml.db").check()


@pytest.mark.parametrize("url", ["mysql://localhost/tqml", "sqlite://", "tqml.db"])
def test_other_addresses_are_refused(url):
    with pytest.raises(UsageError, match="TQML_DATABASE_URL must look like"):
        Database(url)
