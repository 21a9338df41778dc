"""Finds the tightenings whose results did not come, and fetches what the controller has of them."""

import math
import time
from contextlib import suppress

from tqml.connectors.open_protocol.framing import LinkError, Message, Mid
from tqml.connectors.open_protocol.inbox import Inbox
from tqml.connectors.open_protocol.link import Link, NoAnswerError
from tqml.connectors.open_protocol.messages import asking_for, error_code
from tqml.connectors.open_protocol.pairing import Part, decode
from tqml.connectors.open_protocol.session import Session
from tqml.connectors.open_protocol.traces import QUANTITIES
from tqml.connectors.recorder import ranges
from tqml.connectors.settings import ControllerSettings
from tqml.errors import InputError
from tqml.store.database import Store

_NEWEST = 0
_NOT_FOUND = 15
_MOST_FAILURES = 3
_OVERTAKEN_S = 1.0  # a result may come this long after the next one
_LINK_DOWN, _NOT_SENT = "the link was down", "its result never came"
_FIRST_TOOL = 1


class CatchingUp:
    """Keeps the id up to which every tightening is accounted for, across restarts too."""

    def __init__(
        self, settings: ControllerSettings, store: Store, link: Link, session: Session, inbox: Inbox
    ) -> None:
        self._bound = settings.fetch_missed
        self._state = f"controller {settings.name}"
        self._store = store
        self._link = link
        self._session = session
        self._inbox = inbox
        self._last_id: int | None = None
        self._pushed: list[tuple[int, float]] = []  # ids that are still to be counted, and when
        self._fetching: int | None = None
        self._is_behind = self._has_asked = self._can_ask = self._can_ask_traces = False
        self._why = _LINK_DOWN
        self._failures = 0

    def load(self) -> None:
        self._last_id = (self._store.state(self._state) or {}).get("last_id")

    def pushed(self, part: Part) -> None:
        """Count the ids of one kind of message: the others may have a counter of their own."""
        session, mid = self._session, getattr(part, "mid", Mid.TRACE)
        if session.result_revision or session.has_operations:
            is_counted = mid in (Mid.RESULT, Mid.OPERATION)
        else:
            is_counted = mid == (Mid.SPINDLES if session.has_spindles else Mid.TRACE)
        is_answer = mid == Mid.OPERATION and self._fetching in (_NEWEST, part.result_id)
        if is_counted and not is_answer:
            self._pushed.append((part.result_id, time.monotonic()))

    def connected(self) -> None:
        self.fall_behind()
        self._why = _LINK_DOWN
        has_old = bool(self._session.result_revision or self._session.has_operations)
        # A controller that falls silent or hangs up when asked must still get to send curves.
        self._can_ask = has_old and self._bound > 0 and self._failures < _MOST_FAILURES
        self._can_ask_traces = self._session.has_operations

    def fall_behind(self) -> None:
        """Ask for the newest result, as it may have been lost."""
        self._is_behind, self._has_asked = True, False

    def step(self) -> None:
        # Pushes first: those of the last connection lie before whatever is newest now.
        while self._pushed:
            result_id, heard_s = self._pushed[0]
            # With no tightening before it, the first may have any id.
            is_gap = result_id > (self._last_id or math.inf) + 1
            if is_gap and time.monotonic() - heard_s < _OVERTAKEN_S:
                return
            if is_gap or self._is_behind:
                self._close_gap(result_id, self._bound)
            elif result_id != self._last_id:
                self._save(result_id)
            del self._pushed[0]
        if self._can_ask and not self._has_asked:
            self._ask_newest()
            self._has_asked = True
            self._why = self._why if self._is_behind else _NOT_SENT

    def _ask_newest(self) -> None:
        reply, newest_id = self._ask(_NEWEST)
        # MID 1201 is sent again after each subscription, known or not, but its traces are not.
        is_wanted = self._last_id not in (None, newest_id) or reply.mid == Mid.OPERATION
        is_new = newest_id is not None and is_wanted and self._take(reply, newest_id)
        if self._last_id is None:  # what came before the first connection was not missed
            if newest_id is not None or error_code(reply) == _NOT_FOUND:
                self._save(newest_id or 0)
        elif newest_id is not None:
            if self._pushed:  # they may be older than the reply, and show the same gap
                self._pushed.append((newest_id, 0.0))
                self._pushed.sort()
            elif is_new or newest_id > self._last_id:
                self._close_gap(newest_id, self._bound - 1)
            else:
                self._save(self._last_id)

    def _close_gap(self, newest_id: int, budget: int) -> None:
        """Walk back by the ids in the replies: some controllers answer with an earlier one."""
        last_id, wanted = self._last_id, newest_id - 1
        if last_id is None or last_id == newest_id:
            return self._save(newest_id)
        # After a reset of the counter, nothing tells where it began again.
        floor = last_id if last_id < newest_id else 0
        lacking: list[int] = []
        while wanted > floor and self._can_ask and budget > 0:
            if self._link.stopping.is_set():
                raise LinkError("tqml is stopping")
            if floor and self._inbox.has_result(wanted):
                wanted -= 1
                continue
            budget -= 1
            reply, found_id = self._ask(wanted)
            if found_id is None:
                if not floor or not self._can_ask:
                    break
                lacking.append(wanted)
            elif found_id > floor:
                if not self._take(reply, found_id) and not floor:
                    break
                self._inbox.prolong()
            wanted = min(wanted, wanted if found_id is None else found_id) - 1
        for first, last in ranges(lacking):
            self._inbox.note_gap(first, last, f"{self._why}; the controller lacks it")
        if floor:
            why = (
                "the controller does not give old results"
                if self._bound and not self._can_ask
                else f"fetch_missed allows no more than {self._bound}"
            )
            self._inbox.note_gap(floor + 1, wanted, f"{self._why}; not fetched, as {why}")
        return self._save(newest_id)

    def _ask(self, result_id: int) -> tuple[Message, int | None]:
        """Return the reply, and the id of the tightening that it holds."""
        index = b"%010d" % result_id
        question, answer = Message(Mid.ASK_OLD_RESULT, index), Mid.OLD_RESULT
        if self._session.has_operations:
            question, answer = asking_for(Mid.ASK, Mid.OPERATION, b"1" + index), Mid.OPERATION
        self._fetching = result_id
        try:
            reply = self._link.request(question, answer)
        except LinkError as error:
            self._failures += _MOST_FAILURES if isinstance(error, NoAnswerError) else 1
            raise
        finally:
            self._fetching = None
        self._failures = 0
        if (code := error_code(reply)) is not None:
            self._can_ask = code in (0, _NOT_FOUND) or result_id == _NEWEST
            return reply, None
        try:
            return reply, decode(reply, "auto")[0].result_id
        except InputError:
            return reply, None

    def _take(self, reply: Message, result_id: int) -> bool:
        """Tell whether a fetched result is new. MID 1201 was taken on arrival, like a push."""
        if reply.mid == Mid.OLD_RESULT:
            return bool(self._inbox.take(reply, why_missed=self._why))
        self._inbox.explain(result_id, self._why)
        if self._inbox.has_trace(result_id):
            return False
        for kind, quantity in QUANTITIES.items():
            if self._can_ask_traces and quantity in self._session.quantities:
                self._can_ask_traces = False
                wanted = b"%010d%03d%04d" % (result_id, kind, _FIRST_TOOL)
                with suppress(NoAnswerError):
                    self._link.request(asking_for(Mid.ASK, Mid.TRACE, wanted), Mid.TRACE)
                    self._can_ask_traces = True
        return True

    def _save(self, last_id: int) -> None:
        self._store.set_state(self._state, {"format": 1, "last_id": last_id})
        self._last_id, self._is_behind = last_id, False
        if self._has_asked or not self._can_ask:
            self._why = _NOT_SENT
        if self._pushed:  # the link has proved itself, so asking is worth another try
            self._failures = min(self._failures, _MOST_FAILURES - 1)
