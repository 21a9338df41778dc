"""The work of an unfinished audit, kept so that it can go on after any interruption.

It is one SQLite file in the output folder: a chunk is in it whole or not at all, and its lock
keeps a second audit out and ends with the process that holds it.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from tqml.errors import RefusedError, UnavailableError
from tqml.workflows.audit.chunks import Chunk

LEDGER_FILE = ".audit-in-progress"
_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA page_size = 32768;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;  -- a power cut may cost the last chunks, which are then done again
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS judges (joint TEXT PRIMARY KEY, stamp TEXT);
CREATE TABLE IF NOT EXISTS parts (
    number INTEGER, start INTEGER, stamp BLOB, inputs INTEGER, curves INTEGER,
    findings BLOB, rejected BLOB, rows BLOB, PRIMARY KEY (number, start)
);
COMMIT;
"""


class Part(NamedTuple):
    """The outcome of a chunk, or of a piece of one, in the form in which it is stored."""

    curves: int
    findings: bytes
    rejected: bytes  # JSON pairs of source and reason
    rows: bytes


class Ledger:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.spent = False  # set when nothing in it is needed any more

    def judges(self) -> dict[str, str]:
        """Return, by joint, the stamp of the model and specification that have judged so far."""
        return dict(self._database.execute("SELECT joint, stamp FROM judges"))

    def note_judge(self, joint: str, stamp: str) -> None:
        self._database.execute("REPLACE INTO judges VALUES (?, ?)", [joint, stamp])

    def save(self, chunk: Chunk, part: Part) -> None:
        row = [chunk.number, chunk.start, chunk.stamp, len(chunk.items), *part]
        self._database.execute("INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def recall(self, chunk: Chunk) -> list[tuple[int, bytes]]:
        """Return curves and findings of the chunk's parts if it is done, else make room for it."""
        query = "SELECT stamp, inputs, curves, findings FROM parts WHERE number = ? ORDER BY start"
        parts = self._database.execute(query, [chunk.number]).fetchall()
        if not parts:
            return []
        if parts[0][0] != chunk.stamp:
            # Later parts hold only those curves to draw that were worse than this one's.
            self.forget_from(chunk.number)
        elif sum(part[1] for part in parts) < len(chunk.items):
            self._database.execute("DELETE FROM parts WHERE number = ?", [chunk.number])
        else:
            return [part[2:] for part in parts]
        return []

    def forget_from(self, number: int) -> None:
        self._database.execute("DELETE FROM parts WHERE number >= ?", [number])

    def read(self, field: str) -> Iterator[bytes]:
        """Yield one field of every `Part`, in the order of the input."""
        query = f"SELECT {field} FROM parts ORDER BY number, start"
        return (value for (value,) in self._database.execute(query))

    def curves(self) -> int:
        return self._database.execute("SELECT coalesce(sum(curves), 0) FROM parts").fetchone()[0]

    def is_empty(self) -> bool:
        return self._database.execute("SELECT 1 FROM parts").fetchone() is None


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """Hold the folder's ledger, and delete it afterwards unless it has work to go on from."""
    path = folder / LEDGER_FILE
    try:
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            database.executescript(_SCHEMA)
            ledger = Ledger(database)
            try:
                yield ledger
            finally:
                if ledger.spent or ledger.is_empty():
                    database.close()
                    path.unlink(missing_ok=True)
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise RefusedError(f"another audit is writing to {folder}") from None
        damaged = code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
        advice = "; delete it to start again" if damaged else ""
        raise UnavailableError(
            f"the audit cannot keep its work in {path}: {error}{advice}"
        ) from None
