"""Finds the tightenings that happened while the link was down, and fetches their final values."""

from tqml.connectors.open_protocol.framing import LinkError, Message, Mid
from tqml.connectors.open_protocol.inbox import Inbox
from tqml.connectors.open_protocol.link import Link, NoAnswerError
from tqml.connectors.open_protocol.messages import decode_final_values, error_code
from tqml.connectors.open_protocol.settings import ControllerSettings
from tqml.errors import InputError
from tqml.store.database import Store

_NEWEST = 0
_NOT_FOUND = 15
_MOST_FAILURES = 3


class CatchingUp:
    """Keeps the id up to which every tightening is accounted for, across restarts too."""

    def __init__(
        self, settings: ControllerSettings, store: Store, link: Link, inbox: Inbox
    ) -> None:
        self._bound = settings.fetch_missed
        self._state = f"controller {settings.name}"
        self._store = store
        self._link = link
        self._inbox = inbox
        self._last_id: int | None = None
        self._pushed_ids: list[int] = []  # since the last step
        self._is_behind = self._has_asked = self._can_ask = False
        self._failures = 0

    def load(self) -> None:
        self._last_id = (self._store.state(self._state) or {}).get("last_id")

    def pushed(self, result_id: int) -> None:
        self._pushed_ids.append(result_id)

    def connected(self, *, has_final_values: bool) -> None:
        self._is_behind, self._has_asked = True, False
        # A controller that falls silent or hangs up when asked must still get to send curves.
        self._can_ask = has_final_values and self._bound > 0 and self._failures < _MOST_FAILURES

    def disconnected(self) -> None:
        if self._pushed_ids and not self._is_behind:
            self._last_id = self._pushed_ids[-1]
        self._pushed_ids.clear()
        self._is_behind = True

    def step(self) -> None:
        if self._is_behind and self._can_ask and not self._has_asked:
            self._ask_newest()
            self._has_asked = True
        if self._is_behind and self._pushed_ids:  # the first push shows the gap too
            self._close_gap(self._pushed_ids[0], self._bound)
        if self._pushed_ids and not self._is_behind:
            self._save(self._pushed_ids[-1])
            self._pushed_ids.clear()

    def _ask_newest(self) -> None:
        reply, newest_id = self._ask(_NEWEST)
        if self._last_id is None:  # what came before the first connection was not missed
            if newest_id is not None or error_code(reply) == _NOT_FOUND:
                self._save(newest_id or 0)
        elif newest_id is not None:
            is_new = newest_id != self._last_id and self._inbox.take(reply)
            if is_new or newest_id > self._last_id:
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
        while wanted > floor and self._can_ask and budget > 0:
            if self._link.stopping.is_set():
                return None
            budget -= 1
            reply, found_id = self._ask(wanted)
            if found_id is None:
                if not floor or not self._can_ask:
                    break
                self._inbox.note_gap(wanted, wanted, "the link was down; the controller lacks it")
            elif found_id > floor:
                if not self._inbox.take(reply) and not floor:
                    break
                self._inbox.prolong()
            wanted = min(wanted, wanted if found_id is None else found_id) - 1
        if floor:
            why = (
                "the controller does not give old results"
                if self._bound and not self._can_ask
                else f"fetch_missed allows no more than {self._bound}"
            )
            self._inbox.note_gap(floor + 1, wanted, f"the link was down; not fetched, as {why}")
        return self._save(newest_id)

    def _ask(self, result_id: int) -> tuple[Message, int | None]:
        """Return the reply, and the id of the tightening that it holds."""
        try:
            question = Message(Mid.ASK_OLD_RESULT, b"%010d" % result_id)
            reply = self._link.request(question, Mid.OLD_RESULT)
        except LinkError as error:
            self._failures += _MOST_FAILURES if isinstance(error, NoAnswerError) else 1
            raise
        self._failures = 0
        if (code := error_code(reply)) is not None:
            self._can_ask = code in (0, _NOT_FOUND) or result_id == _NEWEST
            return reply, None
        try:
            return reply, decode_final_values(reply).result_id
        except InputError:
            return reply, None

    def _save(self, last_id: int) -> None:
        self._store.set_state(self._state, {"format": 1, "last_id": last_id})
        self._last_id, self._is_behind = last_id, False
        if self._pushed_ids:  # the link has proved itself, so asking is worth another try
            self._failures = min(self._failures, _MOST_FAILURES - 1)
