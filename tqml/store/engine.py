"""Transactions and migrations, alike on SQLite and PostgreSQL."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tqml.errors import UnavailableError
from tqml.store.connections import JOURNAL_BYTES, WAIT_S, create_engine
from tqml.store.tables import REVISION, VERSION_TABLE, Moment, states

_LOCK_OUT_WRITERS = f"SELECT pg_advisory_xact_lock({int.from_bytes(b'tqml')})"
_migrating = threading.Lock()  # Alembic keeps its context in module globals


class Database:
    """A database that is created or migrated on first use, and found again after a loss.

    Safe to share between threads. Whatever a retry may cure is raised as `UnavailableError`.
    """

    def __init__(self, place: str | Path) -> None:
        self._engine = create_engine(place)
        is_sqlite = self._engine.name == "sqlite"
        self.file = Path(str(self._engine.url.database)) if is_sqlite else None
        self.name = str(self.file or self._engine.url.set(query={}))  # without the password
        # An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`.
        self.insert = sqlite.insert if is_sqlite else postgresql.insert
        self._begin = "BEGIN IMMEDIATE" if is_sqlite else _LOCK_OUT_WRITERS
        self._is_open = False
        self._last_write_failed = False
        self._inode: int | None = None
        # Spares this process's writers the sleeps with which SQLite waits for a lock.
        self._writer = threading.RLock()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Lend a connection for queries."""
        try:
            self._open()
            with self._engine.connect() as connection:
                yield connection
        except Exception as error:
            self._raise_if_outage(error)
            raise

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
    def write_directly(self) -> Iterator[Any]:
        """As `write`, but lend the driver's own cursor, for statements made by `prepare`.

        This is for curves from a line: SQLAlchemy's work on each would cost as much as judging.
        """
        self._wait_for_turn()
        try:
            self._open()
            connection = self._engine.raw_connection()
            try:
                cursor = connection.cursor()
                cursor.execute(self._begin)
                yield cursor
                connection.commit()
            finally:
                connection.close()  # back to the pool, which rolls back or drops it
            self._last_write_failed = False
        except Exception as error:
            self._last_write_failed = True
            self._raise_if_outage(error)
            raise
        finally:
            self._writer.release()

    def prepare(self, statement: sa.ClauseElement) -> Callable[[Any, dict[str, Any]], Any]:
        """Return a function that runs a statement on a cursor, and gives its first row or None."""
        dialect = self._engine.dialect
        compiled: Any = statement.compile(dialect=dialect)
        text, order = str(compiled), compiled.positiontup
        moments: dict[str, Any] = {
            name: bind.type.dialect_impl(dialect).bind_processor(dialect)
            for name, bind in compiled.binds.items()
            if isinstance(bind.type, Moment)
        }

        def run(cursor: Any, values: dict[str, Any]) -> Any:
            values = values | {name: convert(values[name]) for name, convert in moments.items()}
            rows = cursor.execute(text, [values[n] for n in order] if order else values).fetchall()
            return rows[0] if rows else None

        return run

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

    def reserve_journal(self) -> None:
        """Grow SQLite's journal to its working size, by a large write that is rolled back.

        A flush into a growing file waits for the file system's journal too, and takes twice as
        long or more. Without this, so would the first hundred curves after each start.
        """
        if self.file:
            with suppress(UnavailableError), self.read() as connection, self._turn(connection):
                filling = sa.func.zeroblob(JOURNAL_BYTES + 2**22)  # the cache holds some back
                connection.execute(states.insert().values(name="filling", value=filling))
                connection.rollback()

    def close(self) -> None:
        self._engine.dispose()

    def _raise_if_outage(self, error: Exception) -> None:
        driver: Any = self._engine.dialect.dbapi
        cause = getattr(error, "orig", error)
        is_ours = isinstance(cause, driver.IntegrityError | driver.DataError)
        if isinstance(cause, driver.Error | sa.exc.TimeoutError) and not is_ours:
            self._is_open = False  # what comes back may be another database, or an empty one
            words = str(cause).strip().partition("\n")[0]
            raise UnavailableError(f"the database {self.name} cannot be used: {words}") from error

    def _wait_for_turn(self) -> None:
        if not self._writer.acquire(timeout=WAIT_S):
            raise UnavailableError(f"the database {self.name} does not answer")

    @contextmanager
    def _turn(self, connection: sa.Connection) -> Iterator[None]:
        self._wait_for_turn()
        try:
            with connection.begin():
                connection.exec_driver_sql(self._begin)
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
                with self._turn(connection), _migrating:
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
