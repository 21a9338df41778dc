"""Keeps the service connected to one controller, and says how that is going."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from tqml.connectors.open_protocol.catching_up import CatchingUp
from tqml.connectors.open_protocol.framing import LinkError, Message, Mid
from tqml.connectors.open_protocol.inbox import Expected, Inbox
from tqml.connectors.open_protocol.link import TICK_S, Link
from tqml.connectors.open_protocol.raw_log import raw_log
from tqml.connectors.open_protocol.session import RevisionError, Session
from tqml.connectors.recorder import Recorder
from tqml.connectors.settings import ControllerSettings
from tqml.connectors.status import FIRST_PAUSE_S, LONGEST_PAUSE_S, ControllerStatus, Problems, log
from tqml.errors import UnavailableError
from tqml.workflows.verdicts.ingest import Ingest

SUBSCRIBE_AGAIN_S = 60.0
_STEP_AGAIN_S = 2.0


class OpenProtocolConnection:
    """One thread talks and stores messages; the other turns them into verdicts."""

    def __init__(self, settings: ControllerSettings, ingest: Ingest) -> None:
        self._settings = settings
        self._problems = Problems(settings.name)
        self._report = self._problems.report
        self._is_loaded = self._is_connected = False
        self._pause_s = FIRST_PAUSE_S
        self._recorder = Recorder(settings, ingest, self._problems)
        self._inbox = Inbox(settings, ingest.store, self._recorder, self._problems)
        log_raw = raw_log(settings.raw_log, lambda problem: self._report("raw log", problem))
        self._link = Link(
            settings, lambda push: self._try_storing("pushes", lambda: self._take(push)), log_raw
        )
        self._session = Session(self._link)
        self._catching_up = CatchingUp(
            settings, ingest.store, self._link, self._session, self._inbox
        )
        self._threads = [
            threading.Thread(target=work, name=f"controller {settings.name}", daemon=True)
            for work in (self._stay_connected, self._settle)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._link.stopping.set()

    def join(self, timeout_s: float) -> None:
        if self._threads[-1].is_alive():  # it ends last
            self._threads[-1].join(timeout_s)

    def status(self) -> ControllerStatus:
        state = "connected" if self._session.quantities else "connected, without traces"
        return ControllerStatus(
            name=self._settings.name,
            address=self._settings.address,
            connected=self._is_connected,
            state=state if self._is_connected else "not connected",
            identity=self._session.identity,
            problems=self._problems.current(),
            last_result_at=self._inbox.last_result_at,
            curves=self._recorder.curves,
            missed=self._recorder.missed,
        )

    def _stay_connected(self) -> None:
        while not self._link.stopping.is_set():
            try:
                self._attend()
            except LinkError as error:
                if not self._link.stopping.is_set():
                    self._report("link", f"No connection to {self._settings.address}: {error}.")
                if self._session.learn_from(error) or isinstance(error, RevisionError):
                    self._pause_s = FIRST_PAUSE_S  # it is reachable, and is asked otherwise now
            except Exception as error:
                self._problems.report_failure("link", error)
            self._is_connected = False
            self._link.close()
            self._inbox.cut()
            self._link.stopping.wait(self._pause_s)
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
        with suppress(Exception):
            self._link.take_pending()

    def _attend(self) -> None:
        self._is_loaded = self._is_loaded or self._try_storing("loading", self._load)
        if not (self._is_loaded and self._link.take_pending()):
            return
        self._session.open()
        self._catching_up.connected()
        self._note_subscriptions()
        self._report("link", None)
        self._is_connected = True
        log.info(
            "controller %s: connected to %s (%s) at revision %d",
            *(self._settings.name, self._settings.address),
            *(self._session.identity or "no name", self._session.revision),
        )
        subscribed_s = step_s = time.monotonic()
        while not self._link.stopping.is_set():
            if time.monotonic() >= step_s and not self._try_storing("ids", self._catching_up.step):
                step_s = time.monotonic() + _STEP_AGAIN_S
            self._link.listen()
            if self._inbox.unread_result:
                self._recover_result()
            if time.monotonic() - subscribed_s > SUBSCRIBE_AGAIN_S:
                self._session.subscribe()
                self._note_subscriptions()
                subscribed_s, self._pause_s = time.monotonic(), FIRST_PAUSE_S
        self._link.stop()

    def _recover_result(self) -> None:
        """Fetch a result that could not be read, and get the next ones in another form."""
        mid, self._inbox.unread_result = self._inbox.unread_result, None
        self._catching_up.fall_behind()
        if mid == Mid.RESULT:
            self._session.lower_result_revision()
            self._note_subscriptions()

    def _note_subscriptions(self) -> None:
        session = self._session
        self._inbox.expected = Expected(
            frozenset(session.granted), session.expects_results, session.has_spindles
        )
        for topic in ("results", "traces"):
            self._report(topic, self._session.refusals.get(topic))

    def _load(self) -> None:
        self._catching_up.load()
        self._inbox.load()

    def _take(self, message: Message) -> None:
        if parts := self._inbox.take(message):
            self._pause_s = FIRST_PAUSE_S
            self._catching_up.pushed(parts[0])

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
            is_last_round = not self._threads[0].is_alive()
            try:
                while self._is_loaded and self._inbox.settle_next():
                    self._report("judging", None)
            except Exception as error:
                self._problems.report_failure("judging", error)
                self._link.stopping.wait(FIRST_PAUSE_S)
            if is_last_round:
                return
            time.sleep(TICK_S)
