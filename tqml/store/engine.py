"""Connections and transactions, alike on SQLite and PostgreSQL."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tqml.errors import UnavailableError, UsageError
from tqml.store.tables import REVISION, VERSION_TABLE, states

# How long a writer waits for its turn, and a client for the server.
WAIT_S = 5
_WRITERS_LOCK = int.from_bytes(b"tqml")
_migrating = threading.Lock()  # Alembic keeps its context in module globals


class Database:
    """A database that is created or migrated on first use, and found again after a loss.

    Safe to share between threads. Whatever a retry may cure is raised as `UnavailableError`.
    """

    def __init__(self, place: str | Path) -> None:
        self._engine = _create_engine(place)
        is_sqlite = self._engine.name == "sqlite"
        self.file = Path(str(self._engine.url.database)) if is_sqlite else None
        self.name = str(self.file or self._engine.url.set(query={}))  # without the password
        # An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`.
        self.insert = sqlite.insert if is_sqlite else postgresql.insert
        self._is_open = False
        self._last_write_failed = False
        self._inode: int | None = None
        # Spares this process's writers the sleeps with which SQLite waits for a lock.
        self._writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Lend a connection for queries."""
        try:
            self._open()
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.IntegrityError, sa.exc.DataError):
            raise
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            self._is_open = False  # what comes back may be another database, or an empty one
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise UnavailableError(f"the database {self.name} cannot be used: {cause}") from error

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """Run one transaction, which is on disk when the block ends.

        Writers take turns, across replicas too, so keys rise in the order of commits.
        """
        try:
            with self.read() as connection, self._turn(connection):
                yield connection
        except UnavailableError:
            self._last_write_failed = True
            raise
        self._last_write_failed = False

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Lend a connection whose queries all see the same moment, while writers go on."""
        with self.read() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    def check(self) -> None:
        """Raise `UnavailableError` unless the database answers and takes writes."""
        is_probe = states.c.name == "probe"
        with self.read() as connection:
            connection.execute(sa.select(states.c.name).where(is_probe)).all()
        if self._last_write_failed:
            # A full disk still reads, and no curve comes to a replica that is not ready.
            filling = {"name": "probe", "value": os.urandom(32_000).hex()}
            with self.write() as connection:
                connection.execute(states.delete().where(is_probe))
                connection.execute(states.insert().values(filling))

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _turn(self, connection: sa.Connection) -> Iterator[None]:
        if not self._writer.acquire(timeout=WAIT_S):
            raise UnavailableError(f"the database {self.name} does not answer")
        try:
            with connection.begin():
                connection.exec_driver_sql(
                    "BEGIN IMMEDIATE"
                    if self.file
                    else f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})"
                )
                yield
        finally:
            self._writer.release()

    def _open(self) -> None:
        if self.file:
            self._check_file(self.file)
        if self._is_open:
            return
        with self._engine.connect() as connection:
            if _revision(connection) != REVISION:
                connection.rollback()
                with _migrating, self._turn(connection):
                    self._migrate(connection)
        self._is_open = True

    def _check_file(self, file: Path) -> None:
        """Notice a deleted or replaced file, into which SQLite would go on writing."""
        try:
            if self._inode is None and not file.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                self._engine.connect().close()
            inode = file.stat().st_ino
        except OSError as error:
            raise UnavailableError(
                f"the database {file} cannot be used: {error.strerror}"
            ) from error
        if self._inode not in (None, inode):
            self._engine.dispose()
            self._is_open = False
        self._inode = inode

    def _migrate(self, connection: sa.Connection) -> None:
        from alembic import command, config, script

        setup = config.Config(attributes={"connection": connection})
        folder = Path(__file__).with_name("migrations")
        setup.set_main_option("script_location", str(folder).replace("%", "%%"))
        known = {s.revision for s in script.ScriptDirectory.from_config(setup).walk_revisions()}
        if (found := _revision(connection)) and found not in known:
            raise UnavailableError(
                f"the database {self.name} has schema {found}, from a newer tqml; upgrade tqml"
            )
        command.upgrade(setup, REVISION)


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.scalar(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))


def _create_engine(place: str | Path) -> sa.Engine:
    try:
        is_file = isinstance(place, Path)
        url = sa.URL.create("sqlite", database=str(place)) if is_file else sa.make_url(str(place))
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    backend = url.get_backend_name()
    if backend == "sqlite" and url.database not in (None, "", ":memory:"):
        engine = sa.create_engine(
            url, connect_args={"timeout": WAIT_S, "isolation_level": None}, max_overflow=-1
        )
        sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    if backend not in ("postgresql", "postgres"):
        raise UsageError(
            "TQML_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/DATABASE "
            "or sqlite:///FILE"
        )
    defaults = {
        "client_encoding": "utf8",  # a cluster made under LANG=C would answer in bytes
        # The system's own limits would leave a call to a vanished server hanging for minutes.
        "connect_timeout": str(WAIT_S),
        "tcp_user_timeout": str(2000 * WAIT_S),
        "keepalives_idle": str(WAIT_S),
        "keepalives_interval": "1",
    }
    try:
        engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg", query={**defaults, **url.query}),
            pool_pre_ping=True,
            pool_timeout=WAIT_S,
        )
    except ImportError:
        raise UsageError("PostgreSQL needs its driver: pip install 'tqml[postgres]'") from None
    sa.event.listen(engine, "connect", _prepare_postgresql)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    # Changing the journal of a new file fails at once, without waiting, if another process
    # is doing the same.
    deadline = time.monotonic() + WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").close()
            break
        except sqlite3.OperationalError as error:
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    connection.executescript(
        """
        PRAGMA synchronous = FULL;  -- an answered curve outlives a power cut
        PRAGMA foreign_keys = ON;
        PRAGMA wal_autocheckpoint = 4000;
        PRAGMA journal_size_limit = 67108864;
        """
    )


def _prepare_postgresql(connection: Any, _: object) -> None:
    connection.execute(f"SET lock_timeout = '{WAIT_S}s'")
    # A replica that freezes during its turn must not hold up the others for good.
    connection.execute(f"SET idle_in_transaction_session_timeout = '{6 * WAIT_S}s'")
    connection.commit()
