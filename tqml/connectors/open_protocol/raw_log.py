"""Every message to and from a controller, one a line, for finding faults."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

_MAX_BYTES = 20_000_000


def raw_line(direction: str, frame: bytes) -> str:
    """Escape as Python does, so that the bytes can be had back."""
    now = datetime.now().astimezone().isoformat(timespec="milliseconds")
    return f"{now} {direction} {frame.decode('latin-1').encode('unicode_escape').decode()}"


def raw_log(
    path: Path | None, report: Callable[[str | None], None]
) -> Callable[[str, bytes], None]:
    """Return a writer that keeps one older file, and reports its trouble instead of raising it."""

    def write(direction: str, frame: bytes) -> None:
        if path is None:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a", encoding="ascii") as file:
                is_full = path.is_file() and file.tell() > _MAX_BYTES
                file.write(raw_line(direction, frame) + "\n")
            if is_full:
                path.replace(f"{path}.1")
        except OSError as error:
            report(f"The raw log {path} cannot be written: {error.strerror}.")
        else:
            report(None)

    return write
