"""Paths to inputs: small references that any process can read by itself."""

import io
import os
import re
import stat
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from tqml.errors import InputError
from tqml.readers import archives, limits
from tqml.readers.archives import DAMAGE, Member, damage_error
from tqml.readers.json_curves import is_json_lines, line_too_long
from tqml.readers.junk import Sieve, is_system_file
from tqml.readers.options import Notify, unheard
from tqml.readers.text import printable

StrPath = str | os.PathLike[str]

PART_BYTES = 256_000  # of a JSON Lines file to one input: some tens of curves
_WORKSPACE_FILES = ("tqml.db", "mlflow.db")
_COMPRESSED = re.compile(r"\.(?:gz|bz2|xz)$", re.IGNORECASE)
# Looking into every file would double the system calls for a folder of small ones.
_SMALL_BYTES = 1_000_000
_PLAIN_SUFFIXES = (".json", ".csv", ".tsv", ".txt")


class Input(NamedTuple):
    """A file, a member of an archive, or a run of lines of a JSON Lines file.

    ``source`` is how messages name it, and differs between the runs of one file only by the
    line numbers that curves and errors add. ``size`` is in bytes, unpacked where that is known.
    """

    path: str
    source: str
    size: int = 0
    modified_ns: int = 0
    member: Member | None = None
    is_among_files: bool = False
    first_line: int | None = None
    error: InputError | None = None
    data: bytes | None = None

    @property
    def name(self) -> str:
        return file_name(self.member.name if self.member else self.path)

    def loaded(self) -> "Input":
        """Return this input with its content or its error inside, to be read on any machine."""
        try:
            return self._replace(data=self.read_bytes())
        except InputError as error:
            return self._replace(error=error)

    def read_bytes(self) -> bytes:
        """Return the content, or raise InputError."""
        if self.error:
            raise self.error
        if self.data is not None:
            return self.data
        try:
            if self.member:
                stream = _streams.get(self.path, self.modified_ns)
                return archives.read_member(stream, self.member, self.source)
            limits.check_file_size(self.size, self.source)
            with io.FileIO(self.path) as file:  # a buffer would cost more than the read
                data = file.read(self.size + 1)
                if len(data) != self.size:  # a pipe, or a file that has changed
                    data += io.BufferedReader(file).read(limits.MAX_FILE_BYTES)
                    limits.check_file_size(len(data), self.source)
                return data
        except DAMAGE as error:
            _streams.close()
            raise damage_error(error, self.source) from None


def file_name(path: str) -> str:
    """Return the name that ids and labels use: without folders, and without ``.gz``."""
    return printable(_COMPRESSED.sub("", path.replace(os.sep, "/").rpartition("/")[2]))


class _Streams(threading.local):
    """Keeps the last stream open: going on in a tar.gz is cheap, starting again is not."""

    key: tuple[object, ...] = ()
    files: tuple[IO[bytes], ...] = ()

    def get(self, path: str, modified_ns: int) -> IO[bytes]:
        # A forked process must not share its parent's position in the file.
        key = (os.getpid(), path, modified_ns)
        if key != self.key:
            self.close()
            file = io.FileIO(path)  # unbuffered, so that closing never seeks
            self.key, self.files = key, (archives.unpacking(file), file)
        return self.files[0]

    def close(self) -> None:
        for file in self.files:
            file.close()
        self.key, self.files = (), ()


_streams = _Streams()


def close_streams() -> None:
    """Close the archive that this thread has read from last."""
    _streams.close()


def find_inputs(
    paths: Iterable[StrPath], notify: Notify = unheard, exclude: Iterable[StrPath] = ()
) -> Iterator[Input]:
    """Yield the inputs in files, folders and archives, lazily and always in the same order.

    A path that cannot be read gives an input that carries the error. ``exclude`` names files and
    folders to leave out of folders, such as the labels file or an audit's own output.
    """
    excluded = {os.path.realpath(path) for path in exclude}
    for given in paths:
        source, path = printable(os.fspath(given)), os.path.abspath(given)  # noqa: PTH100
        if os.path.isdir(path):  # noqa: PTH112  # unlike Path's, it never raises
            sieve = Sieve(source, notify)
            yield from _in_folder(path, source.rstrip(f"/{os.sep}"), sieve, excluded, set())
            try:
                sieve.finish()
            except InputError as error:
                yield _failed(path, error)
        else:
            yield from _in_file(path, source, notify)


def _failed(path: str, error: InputError) -> Input:
    return Input(path, error.source, error=error)


def _in_folder(
    folder: str, source: str, sieve: Sieve, excluded: set[str], seen: set[str]
) -> Iterator[Input]:
    real = os.path.realpath(folder)
    if real in seen:  # a link back
        return
    seen.add(real)
    try:
        with os.scandir(folder) as entries:
            names = sorted(entry.name for entry in entries)
    except OSError as error:
        yield _failed(folder, damage_error(error, source))
        return
    for name in names:
        if f"{real}{os.sep}{name}" in excluded:
            continue
        path, place = f"{folder}{os.sep}{name}", f"{source}/{printable(name)}"
        status = _status(path)
        if is_system_file(name):
            sieve.leave_out(name)
        elif status and stat.S_ISREG(status.st_mode):
            if sieve.passes(name):
                yield from _in_file(path, place, sieve.notify, status)
        elif not (status and stat.S_ISDIR(status.st_mode)):
            yield _failed(path, InputError("it is a broken link or a special file", place))
        elif any(_status(f"{path}{os.sep}{mark}") for mark in _WORKSPACE_FILES):
            sieve.leave_out(name)
        else:
            yield from _in_folder(path, place, sieve, excluded, seen)


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)  # noqa: PTH116  # a Path costs more than the call
    except OSError:
        return None


def _in_file(
    path: str, source: str, notify: Notify, status: os.stat_result | None = None
) -> Iterator[Input]:
    try:
        is_in_folder, status = status is not None, status or Path(path).stat()
        size = status.st_size
        whole = Input(path, source, size, status.st_mtime_ns, None, is_in_folder)
        if not size or (size < _SMALL_BYTES and path.lower().endswith(_PLAIN_SUFFIXES)):
            yield whole
            return
        with Path(path).open("rb") as file, archives.unpacking(file) as stream:
            head = stream.read(archives.HEAD_BYTES)
            stream.seek(0)
            if archives.is_tar(head):
                yield from _in_archive(whole, archives.tar_members(stream, size, source), notify)
            elif stream is file and archives.is_zip(head):
                members = archives.zip_members(file, source)
                yield from [whole] if members is None else _in_archive(whole, members, notify)
            elif _is_worth_splitting(stream):
                yield from _runs_of_lines(whole, stream)
            else:
                yield whole
    except DAMAGE as error:
        yield _failed(path, damage_error(error, source))


def _in_archive(archive: Input, members: Iterable[Member], notify: Notify) -> Iterator[Input]:
    sieve = Sieve(archive.source, notify)
    for member in members:
        if sieve.passes(member.name):
            source = member_source(archive.source, member)
            yield Input(archive.path, source, member.size, archive.modified_ns, member, True)
    sieve.finish()


def member_source(source: str, member: Member) -> str:
    return f"{source}/{printable(member.name.removeprefix('./'))}"


def _is_worth_splitting(stream: IO[bytes]) -> bool:
    head = stream.read(PART_BYTES).removeprefix(b"\xef\xbb\xbf")
    if not head.lstrip().startswith(b"{") or b"\x00" in head[:4]:
        return False
    head += stream.readline(limits.MAX_LINE_BYTES)
    has_more = bool(stream.read(100).strip())
    stream.seek(0)
    return has_more and is_json_lines(head)


def _runs_of_lines(whole: Input, stream: IO[bytes]) -> Iterator[Input]:
    path, source, packed = whole.path, whole.source, whole.size
    offset, line = 0, 1
    while part := stream.read(PART_BYTES):
        part += (tail := stream.readline(limits.MAX_LINE_BYTES))
        too_long = len(tail) == limits.MAX_LINE_BYTES and not tail.endswith(b"\n")
        if too_long:
            part = part[: part.rfind(b"\n") + 1]
        if part.strip():
            member = Member(path, offset, len(part))
            yield whole._replace(size=len(part), member=member, first_line=line)
        line += part.count(b"\n")
        if too_long:
            yield _failed(path, line_too_long(f"{source}, line {line}"))
            while tail and not tail.endswith(b"\n"):
                tail = stream.readline(PART_BYTES)
                limits.check_unpacked_size(stream.tell(), packed, source)
            line += 1
        offset = stream.tell()
        limits.check_unpacked_size(offset, packed, source)
