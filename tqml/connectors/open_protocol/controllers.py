"""Keeps the service connected to its controllers, and says how each is doing."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from tqml.connectors.open_protocol.catching_up import CatchingUp
from tqml.connectors.open_protocol.framing import LinkError, Message
from tqml.connectors.open_protocol.inbox import Inbox
from tqml.connectors.open_protocol.link import TICK_S, Link
from tqml.connectors.open_protocol.messages import FINAL
from tqml.connectors.open_protocol.raw_log import raw_log
from tqml.connectors.open_protocol.session import RevisionError, Session
from tqml.connectors.open_protocol.settings import ControllerSettings
from tqml.errors import UnavailableError
from tqml.workflows.verdicts.ingest import Ingest

log = logging.getLogger("tqml.controllers")

FIRST_PAUSE_S = 0.25
# Curves made while the link is down are gone, so the pause stays short.
LONGEST_PAUSE_S = 10.0
SUBSCRIBE_AGAIN_S = 60.0
_STEP_AGAIN_S = 2.0
_STOP_S = 10.0


@dataclass(frozen=True, slots=True, kw_only=True)
class ControllerStatus:
    """``identity`` is what the controller calls itself; the counts are since the service began."""

    name: str
    address: str
    connected: bool
    state: str
    identity: str
    problems: list[str]
    last_result_at: datetime | None
    curves: int
    missed: int


class Controllers:
    def __init__(self, settings: Sequence[ControllerSettings], ingest: Ingest) -> None:
        self._controllers = [_Controller(each, ingest) for each in settings]

    def start(self) -> None:
        for controller in self._controllers:
            for thread in controller.threads:
                thread.start()

    def stop(self) -> None:
        """End each session in order. Incomplete tightenings stay on disk for the next start."""
        for controller in self._controllers:
            controller.link.stopping.set()
        deadline = time.monotonic() + _STOP_S
        for controller in self._controllers:
            for thread in filter(threading.Thread.is_alive, controller.threads):
                thread.join(max(deadline - time.monotonic(), 0))

    def statuses(self) -> list[ControllerStatus]:
        return [controller.status() for controller in self._controllers]


class _Controller:
    """One thread talks and stores messages; the other turns them into verdicts."""

    def __init__(self, settings: ControllerSettings, ingest: Ingest) -> None:
        self._settings = settings
        self._problems: dict[str, str] = {}
        self._is_loaded = self._is_connected = False
        self._pause_s = FIRST_PAUSE_S
        self._inbox = Inbox(settings, ingest, self._report)
        log_raw = raw_log(settings.raw_log, lambda problem: self._report("raw log", problem))
        self.link = Link(
            settings, lambda push: self._try_storing("pushes", lambda: self._take(push)), log_raw
        )
        self._session = Session(self.link)
        self._catching_up = CatchingUp(settings, ingest.store, self.link, self._inbox)
        self.threads = [
            threading.Thread(target=work, name=f"controller {settings.name}", daemon=True)
            for work in (self._stay_connected, self._settle)
        ]

    def status(self) -> ControllerStatus:
        state = "connected" if self._session.quantities else "connected, without traces"
        return ControllerStatus(
            name=self._settings.name,
            address=self._settings.address,
            connected=self._is_connected,
            state=state if self._is_connected else "not connected",
            identity=self._session.identity,
            problems=list(dict.fromkeys(self._problems.copy().values())),
            last_result_at=self._inbox.last_result_at,
            curves=self._inbox.curves,
            missed=self._inbox.missed,
        )

    def _stay_connected(self) -> None:
        was_revision = False
        while not self.link.stopping.is_set():
            try:
                self._attend()
            except LinkError as error:
                self._report("link", f"No connection to {self._settings.address}: {error}.")
                if isinstance(error, RevisionError) and not was_revision:
                    self._pause_s = FIRST_PAUSE_S  # it has only just become reachable
                was_revision = isinstance(error, RevisionError)
            except Exception as error:
                self._report_failure("link", error)
            self._is_connected = False
            self.link.close()
            self._inbox.cut()
            self.link.stopping.wait(self._pause_s)
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
        with suppress(Exception):
            self.link.take_pending()

    def _attend(self) -> None:
        self._is_loaded = self._is_loaded or self._try_storing("loading", self._load)
        if not (self._is_loaded and self.link.take_pending()):
            return
        self._catching_up.disconnected()
        self._session.open()
        self._catching_up.connected(has_final_values=bool(self._session.result_revision))
        self._note_subscriptions()
        self._report("link", None)
        self._is_connected = True
        log.info(
            "controller %s: connected to %s (%s) at revision %d",
            *(self._settings.name, self._settings.address),
            *(self._session.identity or "no name", self._session.revision),
        )
        subscribed_s = step_s = time.monotonic()
        while not self.link.stopping.is_set():
            if time.monotonic() >= step_s and not self._try_storing("ids", self._catching_up.step):
                step_s = time.monotonic() + _STEP_AGAIN_S
            self.link.listen()
            if time.monotonic() - subscribed_s > SUBSCRIBE_AGAIN_S:
                self._session.subscribe()
                self._note_subscriptions()
                subscribed_s, self._pause_s = time.monotonic(), FIRST_PAUSE_S
        self.link.stop()

    def _note_subscriptions(self) -> None:
        self._inbox.expected = self._session.granted
        for topic in ("results", "traces"):
            self._report(topic, self._session.refusals.get(topic))

    def _load(self) -> None:
        self._catching_up.load()
        self._inbox.load()

    def _take(self, message: Message) -> None:
        if part := self._inbox.take(message):
            self._pause_s = FIRST_PAUSE_S
            if part.slot == FINAL or FINAL not in self._inbox.expected:
                self._catching_up.pushed(part.result_id)

    def _try_storing(self, topic: str, work: Callable[[], None]) -> bool:
        """Outlast a database that is away. Nothing is acknowledged meanwhile."""
        try:
            work()
        except LinkError:
            raise
        except UnavailableError as error:
            self._inbox.prolong()
            self._report(topic, f"Results cannot be stored, and are not acknowledged: {error}.")
            return False
        self._report(topic, None)
        return True

    def _settle(self) -> None:
        while True:
            is_last_round = not self.threads[0].is_alive()
            try:
                while self._is_loaded and self._inbox.settle_next():
                    self._report("judging", None)
            except Exception as error:
                self._report_failure("judging", error)
                self.link.stopping.wait(FIRST_PAUSE_S)
            if is_last_round:
                return
            time.sleep(TICK_S)

    def _report_failure(self, topic: str, error: Exception) -> None:
        problem = f"Results wait to be dealt with: {error}."
        if not isinstance(error, UnavailableError) and self._problems.get(topic) != problem:
            log.exception("controller %s failed", self._settings.name)
        self._report(topic, problem)

    def _report(self, topic: str, problem: str | None) -> None:
        """Log a problem when it appears or changes, not each time that it is met."""
        if problem is None:
            self._problems.pop(topic, None)
        elif self._problems.get(topic) != problem:
            self._problems[topic] = problem
            log.warning("controller %s: %s", self._settings.name, problem)
