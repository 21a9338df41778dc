"""Find and copy a workspace's files, so that a copy is whole or absent."""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from tqml.errors import InputError, UnavailableError
from tqml.files import replace_file, sqlite_uri
from tqml.store.upkeep import RESERVE_SUFFIX
from tqml.workspace import SERVICE_NOTE

DATABASE = "tqml.db"
MLFLOW = "mlflow.db"
MANIFEST = "backup.json"
SCRATCH = ".tqml-partial"
JOURNALS = ("-wal", "-shm", "-journal")
# What operating systems leave in any folder, and drafts that are about to be renamed.
_JUNK = ("Thumbs.db", "desktop.ini", ".DS_Store", "lost+found", "System Volume Information")
_DRAFTS = (f"*{SCRATCH}", ".new-*", "champions/tmp*/", "joints/*.tmp")
_SQLITE_START = b"SQLite format 3\0"


def is_junk(name: str) -> bool:
    return name in (*_JUNK, "$RECYCLE.BIN", SCRATCH)


def walk(top: Path, inside: str = "", above: tuple[Path, ...] = ()) -> Iterator[tuple[str, Path]]:
    """Yield the name and path of each file that is worth keeping, through links too."""
    folder = top / inside
    if (real := folder.resolve()) in above:  # a link back up
        return
    for path in sorted(folder.iterdir()):
        name = inside + path.name + ("/" if path.is_dir() else "")
        is_draft = any(fnmatchcase(name.rstrip("/"), p) or fnmatchcase(name, p) for p in _DRAFTS)
        if is_junk(path.name) or is_draft or name in (MANIFEST, SERVICE_NOTE) or _is_journal(path):
            continue
        if path.is_dir():
            yield from walk(top, name, (*above, real))
        elif path.is_file():
            yield name, path
        elif path.is_symlink() and not path.exists():
            raise InputError(f"it links to {path.readlink()}, which is missing", str(path))


def _is_journal(path: Path) -> bool:
    return any(
        path.name.endswith(end) and path.with_name(path.name.removesuffix(end) or ".db").exists()
        for end in (*JOURNALS, RESERVE_SUFFIX)
    )


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_sqlite(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_START)) == _SQLITE_START


class Copier:
    """Copies files. The wheel that every model carries is stored once, where links are possible."""

    def __init__(self) -> None:
        self._wheels: dict[str, Path] = {}

    def copy(self, source: Path, target: Path) -> None:
        first = (
            self._wheels.setdefault(digest(source), target) if source.suffix == ".whl" else target
        )
        with drafted(target) as draft:
            with suppress(OSError):
                if first != target:
                    os.link(first, draft)
            if not draft.exists():
                shutil.copyfile(source, draft)  # not its mode: a backup may be read-only


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the target's name once it is on disk."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(target.name + SCRATCH)
    try:
        draft.unlink(missing_ok=True)
        yield draft
        flush(draft)
        replace_file(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, error.filename or str(target)) from None
    finally:
        draft.unlink(missing_ok=True)


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def copy_sqlite(source: Path, target: Path) -> None:
    """Copy one moment of a database that others may be writing, as one file without a journal."""
    try:
        with (
            drafted(target) as draft,
            closing(sqlite3.connect(sqlite_uri(source, "rw"), uri=True)) as live,
            closing(sqlite3.connect(draft)) as still,
        ):
            live.backup(still)
            still.execute("PRAGMA journal_mode = DELETE").close()
    except sqlite3.Error as error:
        raise UnavailableError(f"{source} cannot be copied to {target}: {error}") from error


def open_still(path: Path) -> closing[sqlite3.Connection]:
    """Open a database that nobody writes, without touching it or its folder."""
    return closing(sqlite3.connect(sqlite_uri(path, "ro") + "&immutable=1", uri=True))


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield an empty folder inside another. What a killed process left there is cleared."""
    scratch = folder / SCRATCH
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
