"""Finds gaps in a server's sequence numbers, and asks it to send those results again."""

import time
from collections import deque
from datetime import MAXYEAR, datetime, timedelta
from typing import Any

from tqml.connectors.opc_ua.results import Result, flatten
from tqml.connectors.opc_ua.session import Session
from tqml.connectors.recorder import ranges
from tqml.connectors.settings import ControllerSettings

_LINK_DOWN, _NOT_SENT = "the link was down", "its result never came"
_OVERTAKEN_S = 0.5  # a result may come this long after the next one
_JUST_AFTER = timedelta(milliseconds=1)
_TRIES = 2  # a server may be busy with another client's request
_REMEMBERED_GROUPS = 1000


class CatchingUp:
    """``gaps`` collects the first and last number of what cannot be had, with the cause."""

    def __init__(self, settings: ControllerSettings, state: dict[str, Any] | None) -> None:
        state = state or {}
        self._bound = settings.fetch_missed
        self._timeout_s = settings.timeout_s
        self._last: int | None = state.get("last_number")
        self._last_id: str | None = state.get("last_result")
        self._since = datetime.fromisoformat(state["since"]) if state.get("since") else None
        self._groups: deque[int] = deque(maxlen=_REMEMBERED_GROUPS)  # they use up numbers too
        self._wanted: dict[int, str] = {}  # with why each did not come
        self._asked = range(0)
        self._tries = 0
        self._quiet_until_s = self._patience_s = 0.0
        self._is_counting = True
        self.gaps: deque[tuple[int, int, str]] = deque()

    def state(self, unstored: list[int]) -> dict[str, Any]:
        """Return what a new start needs to ask for everything that is not on disk."""
        lacking = [*unstored, *self._wanted, *(gap[0] for gap in self.gaps)]
        last = self._last and min([self._last, *(number - 1 for number in lacking)])
        since = self._since and self._since.isoformat()
        return {"format": 1, "last_number": last, "last_result": self._last_id, "since": since}

    async def connected(self, session: Session) -> list[Result]:
        """Ask for what happened meanwhile, and return the latest result if it may be new."""
        self._is_counting = session.systems < 2  # each has a counter of its own
        self._asked, self._tries = range(0), 0
        latest = await session.latest()
        results = list(flatten(latest)) if latest else []
        newest = max((r for r in results if not r.is_group), key=_number, default=None)
        if self._since is None:  # what came before the first connection was not missed
            made_at = results[-1].meta.get("CreationTime") if results else None
            is_set = made_at and made_at.year < MAXYEAR
            self._since = (
                made_at + _JUST_AFTER if made_at and is_set else await session.server_time()
            )
            if results and self._is_counting:
                self._last, self._last_id = (newest or results[-1]).number, results[-1].id
            return []
        is_single = newest is not None and not newest.is_nested and self._is_counting
        if results and results[-1].id == self._last_id and _number(results[-1]) == self._last:
            return []
        if self._last is None or not self._is_counting:
            await self._ask(session, since=self._since)
        elif newest and is_single and _number(newest) > self._last:
            self._move_to(newest, _LINK_DOWN)
        elif newest and is_single and newest.number:  # the counter has begun again
            self._last = newest.number
            await self._ask(session, max(newest.number - self._bound, 1), newest.number - 1)
        else:
            await self._ask(session, self._last + 1, self._last + self._bound)
        return results

    def saw(self, result: Result, *, is_fresh: bool) -> None:
        """``is_fresh`` says that it was sent unasked, and for the first time."""
        created_at = result.meta.get("CreationTime")
        if created_at and self._since and (is_fresh or created_at > self._since):
            self._since = created_at
        if (number := result.number) is None or not self._is_counting:
            return
        if self._wanted.pop(number, None):
            self._quiet_until_s = time.monotonic() + self._patience_s
        elif result.is_group:
            self._groups.append(number)
        elif self._last is None or number > self._last:
            self._move_to(result, _NOT_SENT)
        elif is_fresh and not result.is_nested:  # the counter has wrapped, or was reset
            self._last, self._last_id = number, result.id
        while self._last is not None and self._last + 1 in self._groups:
            self._groups.remove(self._last + 1)
            self._last += 1

    async def step(self, session: Session) -> None:
        """Ask for one gap at a time, and give it up once the server has gone quiet."""
        lacking = [number for number in self._asked if number in self._wanted]
        is_waiting = bool(lacking or not self._asked) and time.monotonic() < self._quiet_until_s
        if not self._wanted or session.events or is_waiting:
            return
        can_ask = session.offers("RequestResults")
        if lacking and (self._tries >= _TRIES or not can_ask):
            why = "lacks it" if can_ask else "does not give old results"
            for first, last in ranges(lacking):
                self.gaps.append((first, last, f"{self._wanted[first]}; the controller {why}"))
            self._wanted = {n: why for n, why in self._wanted.items() if n not in self._asked}
            return
        first, last = ranges(lacking or self._wanted)[0]
        if not lacking:
            self._asked, self._tries = range(first, last + 1), 0
        self._tries += 1
        if can_ask:
            self._patience_s = self._timeout_s + await self._ask(session, first, self._asked[-1])
            self._quiet_until_s = time.monotonic() + self._patience_s

    async def _ask(
        self, session: Session, first: int = 0, last: int = 0, since: datetime | None = None
    ) -> float:
        return await session.replay(first, last, since) if self._bound and first <= last else 0

    def _move_to(self, result: Result, why: str) -> None:
        number = _number(result)
        if self._last is not None:
            first = max(self._last + 1, number - self._bound)
            if first > self._last + 1:
                cause = f"{why}; not fetched, as fetch_missed allows no more than {self._bound}"
                self.gaps.append((self._last + 1, first - 1, cause))
            if not self._wanted:
                self._asked, self._quiet_until_s = range(0), time.monotonic() + _OVERTAKEN_S
            self._wanted |= {n: why for n in range(first, number) if n not in self._groups}
        self._last, self._last_id = number, result.id


def _number(result: Result) -> int:
    return result.number or 0
