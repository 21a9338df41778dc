"""One request's body and answer: how much of them is held, and for how long."""

import asyncio
from collections import deque
from contextlib import suppress
from time import monotonic

from fastapi import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope, Send

from tqml.service.http import limits
from tqml.service.http.rooms import Room

_HEADERS = ((b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY"))
_PIECE_BYTES = 256 * 2**10


class Exchange:
    """Stands between the server and the routes, which get only a body that `read` has taken."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.headers = headers = dict(scope["headers"])
        self.status = 0
        self.size = 0
        # None if the body is chunked.
        self.stated_size = (
            None if b"transfer-encoding" in headers else int(headers.get(b"content-length", 0))
        )
        self.refusal: HTTPException | None = None  # for a route that asks for an unread body
        self.pieces: deque[bytes] = deque()
        self._receive, self._send = receive, send
        self._is_unread = self.stated_size != 0
        self._is_last = (
            scope["http_version"] == "1.0" or b"close" in headers.get(b"connection", b"").lower()
        )
        self._is_end_withheld = False
        self._shares: list[tuple[Room, int]] = []

    async def take(self, room: Room, share: int = 1) -> None:
        """Hold a share of a room until the request ends."""
        await room.take(share)
        self._shares.append((room, share))

    def give_back(self) -> None:
        while self._shares:
            room, share = self._shares.pop()
            room.give_back(share)

    async def read(self, limit: int, room: Room, large_room: Room | None = None) -> None:
        """Take room for the body, then read it. A body that is not small takes ``large_room``."""
        if not self._is_unread:
            return
        if (self.stated_size or 0) > limit:
            raise _too_large(limit)
        if large_room and (self.stated_size or 0) <= limits.SMALL_BODY_BYTES:
            share = self.stated_size or limits.SMALL_BODY_BYTES
            await self.take(room, max(share, limits.LEAST_BODY_BYTES))
            await self._read_up_to(limits.SMALL_BODY_BYTES)
        if self._is_unread:
            self.give_back()  # a chunked body has turned out large
            share = self.stated_size or limit
            await self.take(large_room or room, max(share, limits.LEAST_BODY_BYTES))
            await self._read_up_to(limit)
        if self.size > limit:
            raise _too_large(limit)

    async def receive(self) -> Message:
        if self.pieces:
            piece = self.pieces.popleft()
            return {"type": "http.request", "body": piece, "more_body": bool(self.pieces)}
        if self._is_unread:
            raise self.refusal or HTTPException(400, "this request takes no body")
        return await self._receive()

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message.get("headers", ()), *_HEADERS]
            return await self._send(message)
        if self._is_unread and self._is_last and not message.get("more_body"):
            self._is_end_withheld = message["more_body"] = True
        body = message.get("body", b"")
        if len(body) <= _PIECE_BYTES and not message.get("more_body"):
            return await self._send(message)
        # In pieces, so that an answer that nobody reads counts as work in hand, and then ends.
        for start in range(0, len(body), _PIECE_BYTES):
            more = start + _PIECE_BYTES < len(body) or message.get("more_body", False)
            piece = {"body": body[start : start + _PIECE_BYTES], "more_body": more}
            try:
                async with asyncio.timeout(limits.SILENCE_S):
                    await self._send({**message, **piece})
            except TimeoutError:
                raise ClientDisconnect from None

    async def finish(self) -> None:
        """Let a refused client finish sending: closing at once would destroy its answer."""
        if self._is_end_withheld:
            self.pieces = deque(maxlen=0)
            with suppress(HTTPException, ClientDisconnect):
                await self._read_up_to(2 * limits.MAX_UPLOAD_BYTES)
            await self._send({"type": "http.response.body"})

    async def _read_up_to(self, size: int) -> None:
        due = monotonic() + limits.SILENCE_S
        while self._is_unread and self.size <= size:
            try:
                async with asyncio.timeout(due - monotonic()):
                    message = await self._receive()
            except TimeoutError:
                slowest = f"{limits.SLOWEST_BYTES_PER_S >> 10} KiB a second"
                raise HTTPException(408, f"the body stopped, or came under {slowest}") from None
            if message["type"] != "http.request":
                raise ClientDisconnect
            self.pieces.append(piece := message.get("body", b""))
            self.size += len(piece)
            self._is_unread = message.get("more_body", False)
            due = min(due + len(piece) / limits.SLOWEST_BYTES_PER_S, monotonic() + limits.SILENCE_S)


def _too_large(limit: int) -> HTTPException:
    shown = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
    return HTTPException(413, f"the body is larger than the limit of {shown}")
