"""Retention, and copying between databases. Both follow the tables' own description."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from tqml.errors import RefusedError, UnavailableError
from tqml.progress import Progress, silent
from tqml.store import tables
from tqml.store.engine import Database

RESERVE_SUFFIX = "-reserve"
_SEQUENCES = sa.table("sqlite_sequence", sa.column("name"), sa.column("seq"))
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


def check_empty(store: Database) -> None:
    with store.read() as connection:
        _check_empty(connection, store)


def copy_tables(source: Database, target: Database, progress: Progress = silent) -> None:
    """Copy the rows of one moment into an empty database, with their keys, in one transaction."""
    with source.snapshot() as reader, target.write() as writer:
        _check_empty(writer, target)
        # States are positions in the rows that the copy brings, so it brings its own.
        writer.execute(tables.states.delete())
        for table in tables.metadata.sorted_tables:
            total, done = reader.scalar(sa.select(sa.func.count()).select_from(table)), 0
            everything = table.select().order_by(*table.primary_key)
            for rows in reader.execute(everything.execution_options(yield_per=_ROWS)).partitions():
                writer.execute(table.insert(), [row._asdict() for row in rows])
                done += len(rows)
                progress(f"Copying {table.name}", done, total)
            if table.dialect_options["sqlite"]["autoincrement"]:
                continue_keys_after(writer, table, _last_key(reader, table))


def continue_keys_after(connection: sa.Connection, table: sa.Table, key: int) -> None:
    """Never give out a key up to this one again, although its row may have been pruned."""
    if not (key := max(key, _last_key(connection, table))):
        return
    if connection.dialect.name == "sqlite":
        connection.execute(_SEQUENCES.delete().where(_SEQUENCES.c.name == table.name))
        connection.execute(_SEQUENCES.insert().values(name=table.name, seq=key))
    else:
        connection.execute(sa.select(sa.func.setval(_sequence(table), key)))


def _last_key(connection: sa.Connection, table: sa.Table) -> int:
    if connection.dialect.name == "sqlite":
        given = sa.select(_SEQUENCES.c.seq).where(_SEQUENCES.c.name == table.name)
    else:
        given = sa.select(sa.func.pg_sequence_last_value(_sequence(table)))
    held = sa.select(sa.func.max(*table.primary_key))
    return max(connection.scalar(given) or 0, connection.scalar(held) or 0)


def _sequence(table: sa.Table) -> sa.ColumnElement[str]:
    [key] = table.primary_key
    return sa.func.pg_get_serial_sequence(table.name, key.name)


def _check_empty(connection: sa.Connection, store: Database) -> None:
    for table in tables.metadata.sorted_tables:
        if table is not tables.states and connection.scalar(
            sa.select(sa.exists().select_from(table))
        ):
            raise RefusedError(f"the database {store.name} is not empty: it holds {table.name}")
