"""Takes curves from a folder into which controllers upload, by FTP or a share.

Nothing says when an upload is complete, so a file is read once it rests, read again if it
changes, and put away only after a long rest. Reading twice is harmless, since a retry adds no
row; that is also why a restart needs no record of what was read.
"""

import itertools
import logging
import os
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from tqml.curve import Curve
from tqml.errors import UnavailableError, UsageError
from tqml.readers import NoCurveError, ReadOptions, scan
from tqml.workflows.verdicts.ingest import Ingest

log = logging.getLogger("tqml.folders")

JUDGED, UNREADABLE = "judged", "unreadable"
# Longer than FTP servers wait for a stalled transfer, so no writer still has the file open.
PUT_AWAY_S = 600
# How long an open file is waited for. Some network file systems call every file open.
STALL_S = 120
MAX_KEPT_BYTES = 16 * 2**20
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", "~")
# What Windows and Office leave on a share, in lower case.
_CLUTTER = ("thumbs.db", "desktop.ini", "$recycle.bin", "system volume information")
_JUNCTION = 0xA0000003  # the reparse tag of a link to a folder, which Windows calls no link
_IN_USE = 32  # Windows's error for a file that another program has open
_GROUP_CURVES = 64


@dataclass(frozen=True, kw_only=True)
class FolderSettings(ReadOptions):
    path: Path
    # How long a file must rest before it is read. JSON need not: cut off, it does not parse.
    settle_s: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.settle_s <= PUT_AWAY_S:
            raise UsageError(f"settle_s must be from 0 to {PUT_AWAY_S}, not {self.settle_s:g}")


@dataclass
class _Upload:
    stamp: tuple[int, int, int]
    resting_since: float
    is_read: bool = False
    is_settled: bool = False
    faults: list[str] = field(default_factory=list)
    failed_moves: int = 0


class WatchedFolder:
    def __init__(
        self, settings: FolderSettings, ingest: Ingest, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.path = settings.path
        self._settings = settings
        self._ingest = ingest
        self._clock = clock
        self._uploads: dict[str, _Upload] = {}
        self._stopping = threading.Event()

    def stop(self) -> None:
        """Make a `poll` that works through a backlog return soon."""
        self._stopping.set()

    def poll(self) -> None:
        """Look at each file once. What fails to be stored stays for the next call."""
        now, uploads = self._clock(), {}
        for path, stamp in sorted(self._files(str(self.path)), key=lambda file: (file[1], file[0])):
            known = self._uploads.get(path)
            uploads[path] = known if known and known.stamp == stamp else _Upload(stamp, now)
        self._uploads = uploads
        for path, upload in uploads.items():
            if self._stopping.is_set():
                return
            # Measured at the listing: the file may have grown while others were being read.
            rested_s = now - upload.resting_since
            if upload.is_settled:
                # A virus scanner or a viewer may have held the file when it was last tried.
                if rested_s >= PUT_AWAY_S * 2**upload.failed_moves:
                    self._put_away(Path(path), upload)
            elif rested_s >= self._settings.settle_s and (
                rested_s >= STALL_S or not _is_being_written(path)
            ):
                if upload.faults or not upload.is_read:
                    self._read(path, upload)
                upload.is_settled = True
                for fault in upload.faults[:10]:
                    log.warning("%s", fault)
            elif not upload.is_read and path.lower().endswith(".json"):
                self._read(path, upload)

    def _files(self, folder: str) -> Iterator[tuple[str, tuple[int, int, int]]]:
        with os.scandir(folder) as listing:
            entries = list(listing)
        is_top = folder == str(self.path)
        for entry in entries:
            name = entry.name.lower()
            if name.startswith((".", "~$")) or name.endswith(_UNFINISHED) or name in _CLUTTER:
                continue
            try:
                # Not the entry's own: on Windows it lacks the file's id, and its size lags.
                status = os.lstat(entry.path)
                if stat.S_ISREG(status.st_mode):  # a link could lead anywhere
                    yield entry.path, _stamp(status)
                elif (
                    stat.S_ISDIR(status.st_mode)
                    and getattr(status, "st_reparse_tag", 0) != _JUNCTION
                    and not (is_top and self._is_shelf(entry.name))
                ):
                    yield from self._files(entry.path)
            except (FileNotFoundError, PermissionError):  # just renamed, or lost+found
                continue

    def _is_shelf(self, name: str) -> bool:
        """On a share, a folder Judged is the same as judged."""
        lower = name.lower()
        if lower not in (JUDGED, UNREADABLE):
            return False
        return name == lower or (
            (self.path / lower).exists() and lower not in (p.name for p in self.path.iterdir())
        )

    def _read(self, path: str, upload: _Upload) -> None:
        faults = []
        found = scan([path], self._settings)
        try:
            while group := list(itertools.islice(found, _GROUP_CURVES)):
                kept = [item for item in group if isinstance(item, Curve | NoCurveError)]
                faults += [str(item) for item in group if item not in kept]
                results = self._ingest.accept_all(kept)
                faults += [f"{path}: {r}" for r in results if isinstance(r, Exception)]
        except UnavailableError:
            raise
        except Exception as error:  # no file may hold up those behind it
            faults.append(f"{path}: {error}")
        upload.faults = faults
        upload.is_read = True

    def _put_away(self, path: Path, upload: _Upload) -> None:
        if upload.faults:
            self._read(str(path), upload)  # a share may have refused the file only for a moment
        try:
            if upload.faults:
                with path.open("rb") as file:
                    body = file.read(MAX_KEPT_BYTES)
                self._ingest.keep_unreadable(body, str(path), "; ".join(upload.faults[:3]))
            shelf = self.path / (UNREADABLE if upload.faults else JUDGED) / str(date.today())
            target = free = shelf / path.relative_to(self.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            numbers = itertools.count(2)
            while free.exists():  # controllers' counters restart, and names with them
                free = target.with_stem(f"{target.stem}-{next(numbers)}")
            if _stamp(path.stat()) == upload.stamp:
                path.rename(free)
        except OSError as error:
            if not upload.failed_moves:
                log.warning("%s stays where it is for now: %s", path, error.strerror)
            upload.failed_moves += 1


def _is_being_written(path: str) -> bool:
    """Tell whether a stalled upload still has the file open, where the system lets us know."""
    if sys.platform == "win32":
        try:
            Path(path).rename(path)  # changes nothing, and is refused while the file is open
        except OSError as error:
            return error.winerror == _IN_USE
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with Path(path).open("rb") as file:
            # A writer that comes during the lease sends us a signal; this one does no harm.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _stamp(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_mtime_ns, status.st_size, status.st_ino
