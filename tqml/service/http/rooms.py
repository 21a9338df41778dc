"""Bounds on the work in hand. Each kind of request has its own, so that none starves another."""

import asyncio
from collections import deque

from tqml.errors import UnavailableError
from tqml.service.http import limits


class Room:
    """A number of places or bytes, lent in the order of asking. For the event loop only."""

    def __init__(self, size: int, holds: str) -> None:
        self._free = size
        self._holds = holds
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    async def take(self, share: int) -> None:
        """Wait a while for a share, or raise `UnavailableError`."""
        if share <= self._free and not self._waiting:
            self._free -= share
            return
        busy = UnavailableError(f"the service is busy with {self._holds}; send this again")
        if len(self._waiting) >= limits.MAX_WAITING:
            raise busy
        granted: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.append((share, granted))
        try:
            await asyncio.wait([granted], timeout=limits.ROOM_WAIT_S)
            if not granted.done():
                raise busy
        except BaseException:
            if not granted.done():
                self._waiting.remove((share, granted))
            self.give_back(share if granted.done() else 0)  # a smaller one may fit now
            raise

    def give_back(self, share: int) -> None:
        self._free += share
        while self._waiting and self._waiting[0][0] <= self._free:
            share, granted = self._waiting.popleft()
            self._free -= share
            granted.set_result(None)


class Rooms:
    def __init__(self) -> None:
        self.small_bodies = Room(limits.SMALL_BODIES_BYTES, "other curves")
        self.large_bodies = Room(limits.LARGE_BODIES_BYTES, "other large bodies")
        self.large_work = Room(1, "other large bodies")
        self.uploads = Room(limits.MAX_UPLOAD_BYTES, "other uploads")
        self.commands = Room(limits.REQUESTS_AT_ONCE * limits.MAX_COMMAND_BYTES, "other requests")
        self.work = Room(limits.REQUESTS_AT_ONCE, "other requests")
        self.long_work = Room(limits.LONG_REQUESTS_AT_ONCE, "other long requests, such as exports")
        self.sign_ins = Room(limits.MAX_WAITING * limits.LEAST_BODY_BYTES, "other sign-ins")
        self.guests = Room(limits.REQUESTS_AT_ONCE, "other requests without a token")
        self.line_queries = Room(limits.REQUESTS_AT_ONCE // 2, "other requests")
