"""Members of zip and tar archives, and compressed streams. Nothing is unpacked to disk."""

import bz2
import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from tqml.errors import InputError
from tqml.readers import limits

# What the standard library raises on a damaged archive or a failing disk.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    NotImplementedError,
    struct.error,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
HEAD_BYTES = 512
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_STREAM_MARKS = tuple(_STREAMS)
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_ENTRY = struct.Struct("<4s4xHH4xLLLHHH8xL")
_IN_EXTRA = 0xFFFF_FFFF
_XLSX = b"xl/workbook.xml"
_WORKBOOKS = (_XLSX, b"xl/workbook.bin", b"META-INF/manifest.xml")
_LOCKED = "it is locked with a password; unpack it first"


class Member(NamedTuple):
    """Where a file lies in an archive. That is all a process needs to read it."""

    name: str
    offset: int
    size: int
    packed_size: int | None = None  # None in a tar, as are method and checksum
    method: int | None = None
    checksum: int | None = None
    refusal: str | None = None


def is_zip(head: bytes) -> bool:
    return head.startswith(_ZIP_MARKS)


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\x00", b"ustar ")


def is_compressed(head: bytes) -> bool:
    return head.startswith(_STREAM_MARKS)


def unpacking(file: IO[bytes]) -> IO[bytes]:
    """Return the content of a gzip, bzip2 or xz file as a stream, and any other file as it is."""
    head = file.read(8)
    file.seek(0)
    return next((kind.open(file) for mark, kind in _STREAMS.items() if head.startswith(mark)), file)


def damage_error(error: Exception, source: str) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, FileNotFoundError):
        return InputError("no such file or folder", source)
    if isinstance(error, OSError) and error.errno:
        return InputError(f"cannot be read: {error.strerror}", source)
    return InputError(f"the archive is damaged or cut off: {error}", source)


def zip_members(file: IO[bytes], source: str) -> Iterator[Member] | None:
    """Return a zip's files in their stored order, or None if it is a workbook."""
    total, whole, is_workbook = 0, 0, False
    for name, _, unpacked_size, *_ in _zip_directory(file):
        # A member past the limit is refused alone.
        total += unpacked_size if unpacked_size <= limits.MAX_FILE_BYTES else 0
        whole += unpacked_size
        is_workbook = is_workbook or name in _WORKBOOKS
    limits.check_unpacked_size(total, file.seek(0, 2), source)
    if is_workbook:
        limits.check_file_size(whole, source)
        return None
    return (
        Member(
            _zip_name(name), offset, size, packed, method, checksum, _LOCKED if flags & 1 else None
        )
        for name, offset, size, packed, method, checksum, flags in _zip_directory(file)
        if not name.endswith((b"/", b"\\"))
    )


def is_xlsx(file: IO[bytes]) -> bool:
    return any(entry[0] == _XLSX for entry in _zip_directory(file))


def _zip_directory(file: IO[bytes]) -> Iterator[tuple[Any, ...]]:
    """Yield each entry's name, the fields of a `Member` and its flags (APPNOTE.TXT, 4.3.12-16).

    ``zipfile`` would hold all entries at once, some 50 MB for 100,000 curves.
    """
    file.seek(max(file.seek(0, 2) - 66_000, 0))
    tail = file.read()
    if (end := tail.rfind(b"PK\x05\x06")) < 0:
        raise EOFError("its list of files is missing")
    length, position = struct.unpack_from("<12xLL", tail, end)
    if tail[max(end - 20, 0) :].startswith(b"PK\x06\x07"):
        file.seek(struct.unpack_from("<8xQ", tail, end - 20)[0])
        length, position = struct.unpack("<40xQQ", file.read(56))
    end = position + length
    while position < end:
        file.seek(position)  # the caller may have read a member meanwhile
        mark, flags, method, checksum, packed, size, *lengths, offset = _ENTRY.unpack(file.read(46))
        if mark != b"PK\x01\x02":
            raise zipfile.BadZipFile("its list of files is unreadable")
        name = file.read(lengths[0])
        if _IN_EXTRA in (size, packed, offset):
            size, packed, offset = _large_values(file.read(lengths[1]), size, packed, offset)
        position += _ENTRY.size + sum(lengths)
        yield name, offset, size, packed, method, checksum, flags


def _large_values(extra: bytes, *values: int) -> list[int]:
    while (field := struct.unpack_from("<HH", extra))[0] != 1:
        extra = extra[4 + field[1] :]
    large = list(struct.unpack_from(f"<{values.count(_IN_EXTRA)}Q", extra, 4))
    return [large.pop(0) if value == _IN_EXTRA else value for value in values]


def _zip_name(name: bytes) -> str:
    try:
        return name.decode().replace("\\", "/")
    except UnicodeDecodeError:  # Windows writes its DOS code page; this one has German's too
        return name.decode("cp852").replace("\\", "/")


def tar_members(stream: IO[bytes], packed_size: int, source: str) -> Iterator[Member]:
    """Yield a tar's files in one pass, each while the stream stands at its start."""
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        while entry := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # it would keep every entry
            limits.check_unpacked_size(entry.offset_data + entry.size, packed_size, source)
            if not entry.isdir():
                is_plain = entry.isreg() and not entry.issparse()
                refusal = None if is_plain else "it is a link or a special file, not followed"
                yield Member(entry.name, entry.offset_data, entry.size, refusal=refusal)
        # tarfile takes a cut or damaged header for the end of the archive.
        if stream.tell() != archive.offset + tarfile.BLOCKSIZE or stream.read(1 << 20).strip(b"\0"):
            raise EOFError("its end mark is missing")


def read_member(file: IO[bytes], member: Member, source: str) -> bytes:
    """Return a member's content, from a zip file or from the unpacked stream of a tar."""
    if member.refusal:
        raise InputError(member.refusal, source)
    limits.check_file_size(max(member.size, member.packed_size or 0), source)
    file.seek(member.offset)
    if member.packed_size is None:
        data = file.read(member.size)
    else:
        mark, name_bytes, extra_bytes = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        if not is_zip(mark):
            raise zipfile.BadZipFile("this member has no header")
        file.seek(name_bytes + extra_bytes, 1)
        data = file.read(member.packed_size)
        # Never more than the stated size, whatever the packed bytes would give.
        if member.method == zipfile.ZIP_DEFLATED:
            data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, member.size + 1)
        elif member.method == zipfile.ZIP_BZIP2:
            data = bz2.BZ2Decompressor().decompress(data, member.size + 1)
        elif member.method != zipfile.ZIP_STORED:
            method = zipfile.compressor_names.get(member.method, member.method)  # type: ignore[attr-defined]
            raise InputError(f"zip method {method} is not supported; pack with deflate", source)
        if zlib.crc32(data) != member.checksum:
            raise zipfile.BadZipFile("this member's checksum is wrong")
    if len(data) != member.size:
        raise EOFError("this member is incomplete")
    return data
