"""Messages to and from a TCP stream. Bytes are never decoded as text here: samples are binary."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from tqml.errors import UnavailableError

HEADER_BYTES = 20
_PART_BYTES = 9999 - HEADER_BYTES


class Mid(IntEnum):
    START = 1
    STARTED = 2
    STOP = 3
    REFUSED = 4
    ACCEPTED = 5
    ASK = 6
    SUBSCRIBE = 8
    UNSUBSCRIBE = 9
    SUBSCRIBE_RESULTS = 60
    RESULT = 61
    RESULT_TAKEN = 62
    UNSUBSCRIBE_RESULTS = 63
    ASK_OLD_RESULT = 64
    OLD_RESULT = 65
    SUBSCRIBE_SPINDLES = 100
    SPINDLES = 101
    SPINDLES_TAKEN = 102
    TRACE = 900
    TRACE_PLOT = 901
    OPERATION = 1201
    OPERATION_DETAILS = 1202
    KEEP_ALIVE = 9999


class LinkError(UnavailableError):
    """The connection cannot be used further; the message says why, in the user's words."""


class Message(NamedTuple):
    mid: int
    data: bytes = b""
    revision: int = 1
    bolt: int | None = None  # the header's spindle; the first is the same as none

    def encode(self) -> bytes:
        """Return the bytes to send, in several parts if the data need that."""
        starts = range(0, len(self.data) or 1, _PART_BYTES)
        end = b"" if self.mid == Mid.TRACE else b"\0"
        spindle = b"%02d" % self.bolt if self.bolt else b"  "
        frames = []
        for number, start in enumerate(starts, start=1):
            part = self.data[start : start + _PART_BYTES]
            parts = b"%d%d" % (len(starts), number) if len(starts) > 1 else b"  "
            header = b"%04d%04d%03d0  " % (HEADER_BYTES + len(part), self.mid, self.revision)
            frames.append(header + spindle + b"  " + parts + part + end)
        return b"".join(frames)


class Framer:
    """Cuts by the length field alone, because traces hold zero bytes and end without one."""

    def __init__(self, on_frame: Callable[[bytes], None] = lambda frame: None) -> None:
        self._on_frame = on_frame
        self._buffer = b""
        self._parts: dict[tuple[int, int], list[bytes]] = {}

    @property
    def mid_message(self) -> bool:
        return bool(self._buffer or self._parts)

    def feed(self, received: bytes) -> Iterator[Message]:
        self._buffer += received
        while True:
            self._buffer = buffer = self._buffer.lstrip(b"\0")
            if len(buffer) < 8:
                return
            if not buffer[:8].isdigit() or (length := int(buffer[:4])) < HEADER_BYTES:
                self._on_frame(buffer)
                raise LinkError(
                    f"it sent {buffer[:20]!r}, which starts no Open Protocol message;"
                    " is this the right port?"
                )
            if len(buffer) < length:
                return
            self._buffer = buffer[length:]
            self._on_frame(buffer[:length])
            if message := self._join(buffer[:HEADER_BYTES], buffer[HEADER_BYTES:length]):
                yield message

    def _join(self, header: bytes, data: bytes) -> Message | None:
        mid = int(header[4:8])
        revision, spindle, count, number = (
            max(int(text), 1) if text.strip().isdigit() else 1
            for text in (header[8:11], header[14:16], header[18:19], header[19:20])
        )
        if count > 1:
            earlier = self._parts.pop((mid, spindle), [])[: number - 1]  # a repeat starts over
            if len(earlier) < number - 1:
                raise LinkError(f"part {number} of MID {mid:04d} came without those before it")
            if number < count:
                self._parts[mid, spindle] = [*earlier, data]
                return None
            data = b"".join([*earlier, data])
        return Message(mid, data, revision, spindle if spindle > 1 else None)
