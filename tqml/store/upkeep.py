"""Retention, backup and restore."""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from tqml.errors import InputError, RefusedError, UnavailableError
from tqml.progress import Progress, silent
from tqml.store import tables
from tqml.store.engine import Database
from tqml.workspace import Workspace

_DATABASE_FILE = "tqml.db"
_ROWS = 500


def prune(store: Database, before: datetime, progress: Progress = silent) -> int:
    """Delete what arrived before a time, except curves that were ever labelled; count the curves.

    It works in short transactions, so that a line goes on being answered.
    """
    curves, labels = tables.curves, tables.labels
    unlabelled = ~sa.exists().where(labels.c.curve_key == curves.c.key)
    count = 0
    for table, is_due in (
        (curves, (curves.c.received_at < before) & unlabelled),
        (tables.unreadable, tables.unreadable.c.received_at < before),
        (tables.missed_results, tables.missed_results.c.noticed_at < before),
    ):
        due = table.delete().where(
            table.c.key.in_(sa.select(table.c.key).where(is_due).limit(_ROWS))
        )
        while True:
            started = time.monotonic()
            with store.write() as connection:
                deleted = connection.execute(due).rowcount
            count += deleted if table is curves else 0
            progress("Deleting curves", count, None)
            if deleted < _ROWS:
                break
            time.sleep(time.monotonic() - started)  # other writers' turn
    return count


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
