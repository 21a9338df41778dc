"""Retention, and copying between databases. Both follow the tables' own description."""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from tqml.errors import InputError, RefusedError, UnavailableError
from tqml.progress import Progress, silent
from tqml.store import tables
from tqml.store.engine import Database
from tqml.workspace import Workspace

RESERVE_SUFFIX = "-reserve"
_DATABASE_FILE = "tqml.db"
# Room to move a whole journal into the database, and then to write the deletions.
_RESERVE_BYTES = 24 * 2**20
_ROWS = 500
# Other tables name their time in ``info["pruned_by"]``.
_PRUNED_BY = {"unreadable": "received_at", "missed_results": "noticed_at"}


def prune(store: Database, before: datetime, progress: Progress = silent) -> int:
    """Delete what arrived before a time, and count the curves.

    A row that refers to a curve keeps it, as a label does, unless the reference cascades.
    It works in short transactions, so that a line goes on being answered.
    """
    count = 0
    for table, is_due in _due(before):
        rows = _ROWS
        while True:
            started = time.monotonic()
            try:
                deleted = _delete(store, table, is_due, rows)
            except UnavailableError as error:
                if not _is_full(store):
                    raise
                if not _give_up_reserve(store):
                    if rows == 1:
                        raise UnavailableError(
                            f"{error}. Deleting needs room too: free {_RESERVE_BYTES >> 20} MB "
                            "on that disk, and prune again"
                        ) from error
                    rows = max(rows // 10, 1)
                continue
            count += deleted if table is tables.curves else 0
            progress("Deleting curves", count, None)
            if deleted < rows:
                break
            time.sleep(time.monotonic() - started)  # other writers' turn
    return count


def keep_reserve(store: Database) -> None:
    """Set room aside beside a SQLite database, since on a full disk it cannot even delete."""
    if not store.file:
        return
    path = _reserve(store.file)
    with suppress(OSError):
        held = path.stat().st_size if path.exists() else 0
        # Never more than half of what is left: the reserve must not be what fills the disk.
        wanted = min(_RESERVE_BYTES, (shutil.disk_usage(path.parent).free + held) // 2)
        with path.open("ab") as file:
            for _ in range((wanted - held) // 2**20):
                file.write(os.urandom(2**20))  # a compressing file system would not store zeros


def _due(before: datetime) -> Iterator[tuple[sa.Table, sa.ColumnElement[bool]]]:
    curves, every = tables.curves, tables.metadata.sorted_tables
    unused = [
        ~sa.exists().where(reference.parent == reference.column)
        for table in every
        for reference in table.foreign_keys
        if reference.references(curves) and reference.ondelete is None
    ]
    yield curves, sa.and_(curves.c.received_at < before, *unused)
    for table in every:
        if column := table.info.get("pruned_by", _PRUNED_BY.get(table.name)):
            yield table, table.c[column] < before


def _delete(store: Database, table: sa.Table, is_due: sa.ColumnElement[bool], rows: int) -> int:
    is_full = _is_full(store)
    if is_full:  # the journal starts again at its beginning only once it has been moved
        with store.read() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(RESTART)").close()
    chosen = sa.select(*table.primary_key).where(is_due).limit(rows)
    with store.write() as connection:
        if is_full:  # some builds would write zeros over all that is deleted, through the journal
            connection.exec_driver_sql("PRAGMA secure_delete = FAST").close()
        is_chosen = sa.tuple_(*table.primary_key).in_(chosen)
        return connection.execute(table.delete().where(is_chosen)).rowcount


def _is_full(store: Database) -> bool:
    try:
        return store.file is not None and shutil.disk_usage(store.file.parent).free < _RESERVE_BYTES
    except OSError:
        return False


def _give_up_reserve(store: Database) -> bool:
    with suppress(OSError):
        if store.file:
            _reserve(store.file).unlink()
            return True
    return False


def _reserve(file: Path) -> Path:
    return file.with_name(file.name + RESERVE_SUFFIX)


def back_up(workspace: Workspace, folder: Path, progress: Progress = silent) -> None:
    """Copy the workspace and its database into a new folder, while the service may be running."""
    folder = folder.resolve()
    if folder.is_relative_to(workspace.home):
        raise RefusedError(f"{folder} is inside the workspace; choose a folder elsewhere")
    with closing(Database(workspace.database_url)) as store:
        if store.file and not workspace.home.exists():
            raise InputError("there is no workspace here", str(workspace.home))
        with _new_folder(folder) as draft:
            if store.file:
                store.check()
                progress("Copying the database", 0, None)
                _copy_sqlite(store.file, draft / _DATABASE_FILE)
            else:
                with closing(Database(draft / _DATABASE_FILE)) as copy:
                    _copy_tables(store, copy, progress)
            _copy_files(workspace.home, draft, store)


def restore(folder: Path, workspace: Workspace, progress: Progress = silent) -> None:
    """Fill an empty database from a backup, and add the files that the workspace lacks."""
    folder = folder.resolve()
    if not (folder / _DATABASE_FILE).is_file():
        raise InputError(f"not a backup: it has no {_DATABASE_FILE}", str(folder))
    with (
        closing(Database(folder / _DATABASE_FILE)) as copy,
        closing(Database(workspace.database_url)) as store,
    ):
        _copy_tables(copy, store, progress)
        _copy_files(folder, workspace.home, copy)


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """Give the folder its name only when it is complete."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RefusedError(f"{folder} exists and is not an empty folder")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f"{folder.name}.partial-", dir=folder.parent) as parent:
        draft = Path(parent) / "backup"
        draft.mkdir()
        yield draft
        draft.replace(folder)


def _copy_tables(source: Database, target: Database, progress: Progress) -> None:
    """Copy the rows of one moment, with their keys, in one transaction."""
    with source.snapshot() as reader, target.write() as writer:
        for table in tables.metadata.sorted_tables:
            # States are positions in the rows that the copy brings, so it brings its own.
            if table is tables.states:
                writer.execute(table.delete())
            elif writer.scalar(sa.select(sa.exists().select_from(table))):
                raise RefusedError(
                    f"the database {target.name} is not empty: it holds {table.name}"
                )
            total, done = reader.scalar(sa.select(sa.func.count()).select_from(table)), 0
            everything = table.select().execution_options(yield_per=_ROWS)
            for rows in reader.execute(everything).mappings().partitions():
                writer.execute(table.insert(), list(map(dict, rows)))
                done += len(rows)
                progress(f"Copying {table.name}", done, total)
            if not target.file and "key" in table.c:
                sequence = sa.func.pg_get_serial_sequence(table.name, "key")
                writer.execute(sa.select(sa.func.setval(sequence, sa.func.max(table.c.key))))


def _copy_files(source: Path, target: Path, copied: Database) -> None:
    # MLflow's database goes first, so that every run it names has its artifacts in the copy.
    for path in sorted(source.rglob("*"), key=lambda path: path.suffix != ".db"):
        copy = target / path.relative_to(source)
        is_journal = path.name.endswith((".db-wal", ".db-shm", ".db-journal"))
        if is_journal or path == copied.file or not path.is_file() or copy.exists():
            continue
        copy.parent.mkdir(parents=True, exist_ok=True)
        (_copy_sqlite if path.suffix == ".db" else shutil.copy2)(path, copy)


def _copy_sqlite(path: Path, copy: Path) -> None:
    """Copy one moment of a database that others may be writing."""
    try:
        with closing(sqlite3.connect(path)) as live, closing(sqlite3.connect(copy)) as still:
            live.backup(still)
    except sqlite3.Error as error:
        raise UnavailableError(f"{path} cannot be copied: {error}") from error
