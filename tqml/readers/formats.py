"""From bytes to curves. The format is told by the content, since names often lie."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from tqml.errors import InputError, TooLargeError
from tqml.readers import archives, limits
from tqml.readers.archives import DAMAGE, damage_error
from tqml.readers.inputs import file_name, member_source
from tqml.readers.json_curves import check_upload, json_records, listed_records
from tqml.readers.junk import Sieve
from tqml.readers.options import Notify, ReadOptions
from tqml.readers.record import Record
from tqml.readers.tables.runs import table_records
from tqml.readers.tables.sheets import is_parquet, parquet_curves, read_sheets
from tqml.readers.text import decode

_JSON_START = re.compile(r"[\s\x00]*(?:\{|\[\s*(?:[{\[\]]|$))")
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


def unpacked(data: bytes, source: str) -> bytes:
    """Return the content of a gzip, bzip2 or xz file, and any other file as it is."""
    if archives.is_compressed(data):
        try:
            data = archives.unpacking(io.BytesIO(data)).read(limits.MAX_FILE_BYTES + 1)
        except DAMAGE as error:
            raise damage_error(error, source) from None
        limits.check_file_size(len(data), source)
    return data


def _is_json(data: bytes, name: str) -> bool:
    if data.startswith(b"{"):
        return True
    if archives.is_zip(data) or is_parquet(data):
        return False
    try:
        head = decode(data[:400], name)
    except InputError:
        return False
    return bool(_JSON_START.match(head)) or name.lower().endswith(_JSON_SUFFIXES)


@dataclass(slots=True)
class Parser:
    """Reads one input, and counts what is unpacked from it in memory."""

    options: ReadOptions
    notify: Notify
    is_among_files: bool = False  # met in a folder or an archive, not named by the user
    quickly: bool = False  # see `rexroth_quick`
    is_upload: bool = False
    unpacked_bytes: int = 0

    def parse(
        self, data: bytes, name: str, source: str, depth: int = 0
    ) -> Iterator[Record | InputError]:
        options, notify = self.options, self.notify
        try:
            limits.check_file_size(len(data), source)
            if not data or data.isspace():
                raise InputError("the file is empty", source)
            if members := self._unpack(data, name, source, depth):
                yield from members
            elif _is_json(data, name):
                if self.is_upload:
                    check_upload(data, source)
                yield from json_records(data, name, source, options, notify, self.quickly)
            elif is_parquet(data) and (records := parquet_curves(data, source)):
                yield from listed_records(records, name, source, notify)
            else:
                sheets = read_sheets(data, source, options, notify)
                yield from table_records(sheets, name, options, notify, self.is_among_files)
        except InputError as error:
            yield error

    def _unpack(
        self, data: bytes, name: str, source: str, depth: int
    ) -> Iterator[Record | InputError] | None:
        """Return the curves of an archive, or None if the data is something else."""
        is_zip, is_compressed = archives.is_zip(data), archives.is_compressed(data)
        if not (is_zip or is_compressed or archives.is_tar(data)):
            return None
        if depth >= limits.MAX_ARCHIVE_DEPTH:
            raise TooLargeError(f"archives are nested more than {depth} deep", source)
        members: Iterable[archives.Member] | None
        try:
            file = archives.unpacking(io.BytesIO(data))
            if is_zip:
                members = archives.zip_members(file, source)
            elif archives.is_tar(file.read(archives.HEAD_BYTES)):
                file.seek(0)
                members = archives.tar_members(file, len(data), source)
            else:
                content = unpacked(data, source)
                self._count(len(content), source)
                return self.parse(content, name, source, depth + 1)
        except DAMAGE as error:
            raise damage_error(error, source) from None
        return None if members is None else self._members(file, members, source, depth)

    def _members(
        self, file: Any, members: Iterable[archives.Member], source: str, depth: int
    ) -> Iterator[Record | InputError]:
        sieve, self.is_among_files = Sieve(source, self.notify), True
        remaining = iter(members)
        while True:
            try:
                member = next(remaining, None)
            except DAMAGE as error:
                raise damage_error(error, source) from None
            if member is None:
                break
            if not sieve.passes(member.name):
                continue
            place = member_source(source, member)
            self._count(min(member.size, limits.MAX_FILE_BYTES), source)
            try:
                content = archives.read_member(file, member, place)
            except DAMAGE as error:
                yield damage_error(error, place)
            else:
                yield from self.parse(content, file_name(member.name), place, depth + 1)
        sieve.finish()

    def _count(self, size: int, source: str) -> None:
        self.unpacked_bytes += size
        if self.unpacked_bytes > limits.MAX_NESTED_BYTES:
            limit_mb = limits.MAX_NESTED_BYTES // 10**6
            raise TooLargeError(f"it unpacks to more than the limit of {limit_mb:,} MB", source)
