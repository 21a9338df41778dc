"""Keeps the service connected to one server, and says how that is going."""

import asyncio
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from tqml.connectors.opc_ua.catching_up import CatchingUp
from tqml.connectors.opc_ua.inbox import Inbox
from tqml.connectors.opc_ua.results import Result, flatten
from tqml.connectors.opc_ua.session import LINK_ERRORS, Event, Session, opened, words
from tqml.connectors.recorder import Recorder
from tqml.connectors.settings import ControllerSettings
from tqml.connectors.status import FIRST_PAUSE_S, LONGEST_PAUSE_S, ControllerStatus, Problems, log
from tqml.errors import InputError
from tqml.workflows.verdicts.ingest import Ingest

_TICK_S = 0.05
_STORE_AGAIN_S = 1.0
_MOST_EVENTS = 20  # between two writes to the database


class OpcUaConnection:
    """One thread runs the session. It lends judging to another, so that the session stays alive."""

    def __init__(self, settings: ControllerSettings, ingest: Ingest) -> None:
        self._settings = settings
        self._store = ingest.store
        self._problems = Problems(settings.name)
        self._recorder = Recorder(settings, ingest, self._problems)
        self._inbox = Inbox(settings, self._recorder, self._problems)
        self._catching_up = CatchingUp(settings, None)
        self._state_name = f"controller {settings.name} by OPC UA"
        self._state: dict[str, Any] | None = None  # as it is on disk
        self._unreadable: list[tuple[bytes, str]] = []
        self._is_loaded = self._is_connected = self._is_stuck = False
        self._identity = ""
        self._last_result_at: datetime | None = None
        self._pause_s = FIRST_PAUSE_S
        self._stopping = threading.Event()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._run()), name=f"controller {settings.name}", daemon=True
        )

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def status(self) -> ControllerStatus:
        return ControllerStatus(
            name=self._settings.name,
            address=self._settings.address,
            connected=self._is_connected,
            state="connected" if self._is_connected else "not connected",
            identity=self._identity,
            problems=self._problems.current(),
            last_result_at=self._last_result_at,
            curves=self._recorder.curves,
            missed=self._recorder.missed,
        )

    async def _run(self) -> None:
        while not self._stopping.is_set():
            await self._settle()
            if self._is_loaded:
                await self._attend_until_stopped()
            resume_s = time.monotonic() + self._pause_s
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
            while time.monotonic() < resume_s and not self._stopping.is_set():
                await self._settle()
                await asyncio.sleep(_TICK_S)
        await self._settle(everything=True)

    async def _attend_until_stopped(self) -> None:
        attending = asyncio.create_task(self._attend())
        while not attending.done():
            await asyncio.wait([attending], timeout=_TICK_S)
            if self._stopping.is_set() and not self._is_connected:  # it may wait for an answer
                attending.cancel()
        self._is_connected = False
        if attending.cancelled() or not isinstance(error := attending.exception(), Exception):
            return
        if isinstance(error, LINK_ERRORS):
            problem = f"No connection to {self._settings.address}: {words(error)}."
            self._problems.report("link", problem)
        else:
            self._problems.report_failure("link", error)

    async def _attend(self) -> None:
        async with opened(self._settings) as session:
            try:
                for result in await self._catching_up.connected(session):
                    self._take(result, is_fresh=False)
                await self._settle()
                self._identity, self._is_connected = session.identity, True
                self._problems.report("link", None)
                self._problems.report("password", session.risk)
                log.info(
                    "controller %s: connected to %s (%s), %s",
                    *(self._settings.name, self._settings.address),
                    *(session.identity or "no name", session.security),
                )
                while not self._stopping.is_set():
                    await self._listen(session)
                    self._pause_s = FIRST_PAUSE_S
            finally:
                with suppress(*LINK_ERRORS):
                    while session.events:
                        await self._read(session, session.events.popleft())

    async def _listen(self, session: Session) -> None:
        await asyncio.sleep(0 if session.events and not self._is_stuck else _TICK_S)
        if not self._is_stuck:  # else events wait as they came, which bounds the memory
            for _ in range(min(len(session.events), _MOST_EVENTS)):
                await self._read(session, session.events.popleft())
        await session.keep_alive()
        await self._catching_up.step(session)
        while not session.events and (result_id := self._inbox.next_to_fetch()):
            if fetched := await session.by_id(result_id):
                for result in flatten(fetched):
                    self._inbox.take(result)
        await self._settle(only_whole=bool(session.events))

    async def _read(self, session: Session, event: Event) -> None:
        self._last_result_at = datetime.now(UTC)
        try:
            results = list(flatten(await session.read(event.result)))
        except InputError as error:
            body = getattr(event.result, "Body", None) or ascii(event.result).encode()
            self._unreadable.append((bytes(body), error.cause))
            self._problems.report("results", f"The latest result cannot be read: {error.cause}.")
            return
        self._problems.report("results", None)
        for result in results:
            self._take(result, is_fresh=not event.is_replay)

    def _take(self, result: Result, *, is_fresh: bool) -> None:
        self._catching_up.saw(result, is_fresh=is_fresh and not self._inbox.knows(result))
        self._inbox.take(result)

    async def _settle(self, *, everything: bool = False, only_whole: bool = False) -> None:
        """Write what is due. Outlast a database that is away."""
        due = self._inbox.due(everything=everything, only_whole=only_whole)
        is_idle = not (due or self._unreadable or self._catching_up.gaps) and self._is_loaded
        if is_idle and self._catching_up.state(self._inbox.numbers()) == self._state:
            return
        try:
            await asyncio.to_thread(self._write, due)
        except Exception as error:
            self._is_stuck = True
            self._problems.report_failure("judging", error)
            await asyncio.to_thread(self._stopping.wait, _STORE_AGAIN_S)
        else:
            self._is_stuck = False
            self._problems.report("judging", None)

    def _write(self, due: list[Result]) -> None:
        if not self._is_loaded:
            self._catching_up = CatchingUp(self._settings, self._store.state(self._state_name))
            self._is_loaded = True
        for result in due:
            self._inbox.settle(result)
        while self._unreadable:
            self._recorder.keep_unreadable(*self._unreadable[0])
            del self._unreadable[0]
        while gaps := self._catching_up.gaps:
            self._recorder.note_gap(*gaps[0])
            gaps.popleft()
        if (state := self._catching_up.state(self._inbox.numbers())) != self._state:
            self._store.set_state(self._state_name, state)
            self._state = state
