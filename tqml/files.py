"""Work with files in ways that also hold on Windows."""

import time
from pathlib import Path, PurePath
from urllib.parse import quote

_PATIENCE_S = 2.0  # a reader or a virus scanner holds a file for milliseconds
_IN_USE = (5, 32)  # Windows's "access is denied" and "sharing violation"


def replace_file(draft: Path, path: Path) -> None:
    """Move ``draft`` over ``path`` in one step. Windows refuses while either is open."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if time.monotonic() > deadline:
                cause = "it is read-only, or open in another program"
                raise PermissionError(error.errno, cause, str(path)) from None
            time.sleep(0.02)


def sqlite_uri(path: PurePath, mode: str) -> str:
    """Return an absolute path as SQLite's address. It refuses the one of `as_uri` for a share."""
    text = quote(path.as_posix(), safe="/:", errors="surrogateescape")
    return f"file://{'' if text.startswith('/') else '/'}{text}?mode={mode}"
