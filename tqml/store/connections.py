"""How a connection to SQLite or PostgreSQL is made."""

import sqlite3
import time
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from tqml.errors import UsageError

# How long a writer waits for its turn, and a client for the server.
WAIT_S = 5
# SQLite then moves its journal into the database. Under 1 % of commits wait for that.
JOURNAL_BYTES = 6 * 2**20


def create_engine(place: str | Path) -> sa.Engine:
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
        f"""
        PRAGMA synchronous = FULL;  -- an answered curve outlives a power cut
        PRAGMA foreign_keys = ON;
        PRAGMA wal_autocheckpoint = {JOURNAL_BYTES // 4096};
        PRAGMA journal_size_limit = 67108864;
        """
    )


def _prepare_postgresql(connection: Any, _: object) -> None:
    connection.execute(f"SET lock_timeout = '{WAIT_S}s'")
    # The driver reads times in this style only, and knows not every zone by the server's name.
    connection.execute("SET DateStyle = 'ISO, YMD'")
    connection.execute("SET TimeZone = 'UTC'")
    connection.execute("SET extra_float_digits = 3")  # at 0 or less, numbers come back rounded
    # A writer must see what was committed while it waited for its turn.
    connection.execute("SET default_transaction_isolation = 'read committed'")
    # A replica that freezes during its turn must not hold up the others for good.
    connection.execute(f"SET idle_in_transaction_session_timeout = '{6 * WAIT_S}s'")
    connection.commit()
