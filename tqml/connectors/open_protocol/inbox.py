"""From a controller's messages to stored curves, by steps that a crash may cut anywhere.

A message is on disk before it is acknowledged, and is marked settled only once its tightening is
on disk too. Doing a step twice adds no row.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from tqml.connectors.open_protocol.bolts import Bolt
from tqml.connectors.open_protocol.framing import Framer, Message, Mid
from tqml.connectors.open_protocol.meaning import Interpreter
from tqml.connectors.open_protocol.pairing import Pairing, Part, Run, decode
from tqml.connectors.open_protocol.results import FINAL
from tqml.connectors.recorder import Recorder
from tqml.connectors.settings import ControllerSettings
from tqml.connectors.status import Problems
from tqml.errors import InputError, UnavailableError
from tqml.store import controllers as stored
from tqml.store.database import Store

# Settled runs kept beyond those that a fetch could bring again.
_SPARE = 50
_LOST = "the link was lost before its torque trace came"


class Expected(NamedTuple):
    """What the subscriptions promise for each tightening."""

    slots: frozenset[str] = frozenset({FINAL, "torque", "angle"})
    result: bool = True
    spindles: bool = False


class Inbox:
    """One thread may `take` while another settles, so slow judging delays no acknowledgement."""

    def __init__(
        self, settings: ControllerSettings, store: Store, recorder: Recorder, problems: Problems
    ) -> None:
        self._settings = settings
        self._store = store
        self._recorder = recorder
        self._report = problems.report
        self._pairing = Pairing(settings.pair_wait_s)
        self._interpreter = Interpreter()
        self._lock = threading.Lock()
        self.expected = Expected()
        self.unread_result: int | None = None  # its MID, until somebody has acted on it
        self.last_result_at: datetime | None = None

    def load(self) -> None:
        """Take up where the last run of the service stopped."""
        rows = stored.messages(self._store, self._settings.name)
        with self._lock:
            for key, frame, is_settled in rows:
                [message] = Framer().feed(frame)
                with suppress(InputError):
                    if parts := decode(message, self._settings.byte_order):
                        run = self._pairing.place(parts) or Run()
                        is_settled &= run.is_settled or not run.messages
                        self._add(run, parts, key, message)
                        if is_settled:
                            run.is_settled, run.stored = True, {b.number: b for b in run.bolts()}
        self.cut()

    def take(self, message: Message, why_missed: str = "") -> Sequence[Part]:
        """Put a message on disk; it may then be acknowledged. Return what it holds, if new."""
        try:
            parts = decode(message, self._settings.byte_order)
        except InputError as error:
            self._keep_unreadable(message, error.cause)
            return []
        with self._lock:
            if not parts or (run := self._pairing.place(parts)) is None:
                return []
            key = stored.add_message(self._store, self._settings.name, message.encode())
            self._add(run, parts, key, message)
        if why_missed:
            self.explain(parts[0].result_id, why_missed)
        self.last_result_at = datetime.now(UTC)
        if parts[0].slot == FINAL and message.mid != Mid.OLD_RESULT:
            self._report("zeros", self._interpreter.zeros_problem)
            self._report(f"MID {message.mid}", None)
        return parts

    def explain(self, result_id: int, why_missed: str) -> None:
        """Note why a result had to be fetched, which is also why its traces may be lacking."""
        with self._lock:
            for run in self._pairing.open():
                if run.parts[0].result_id == result_id:
                    run.why_missed = f"{why_missed}, and only its final values could be fetched"

    def prolong(self) -> None:
        """Start the wait of incomplete runs anew, as their rest may be held up."""
        with self._lock:
            now_s = time.monotonic()
            for run in self._pairing.open():
                run.heard_s = now_s

    def cut(self) -> None:
        """Note that the link was lost."""
        with self._lock:
            for run in self._pairing.open():
                run.why_missed = run.why_missed or _LOST

    def has_result(self, result_id: int) -> bool:
        with self._lock:
            return any(f.result_id == result_id for run in self._pairing.runs for f in run.finals)

    def has_trace(self, result_id: int) -> bool:
        with self._lock:
            runs = (r for r in self._pairing.runs if r.parts[0].result_id == result_id)
            return any(run.traces for run in runs)

    def settle_next(self) -> bool:
        """Store the bolts of a run that is due, and tell whether there was one."""
        with self._lock:
            expected = self.expected
            run = self._pairing.next_due(expected.slots, expected.spindles, time.monotonic())
            if run is None:
                return False
            run.is_settled, bolts, messages = True, run.bolts(), dict(run.messages)
            older = self._pairing.runs[: -(self._settings.fetch_missed + _SPARE)]
            surplus = [old for old in older if old.is_settled and old is not run][:_SPARE]
        try:
            for bolt in bolts:
                if bolt.told("kind") != "event" and bolt.outdates(run.stored.get(bolt.number)):
                    self._record(bolt, run, list(messages.values()))
                    run.stored[bolt.number] = bolt
            forget = [key for old in surplus for key in old.messages]
            stored.settle(self._store, list(messages), forget=forget)
        except UnavailableError:
            run.is_settled = False
            raise
        with self._lock:
            self._pairing.runs = [kept for kept in self._pairing.runs if kept not in surplus]
        return True

    def note_gap(self, first_id: int, last_id: int, cause: str) -> None:
        """Note the ids of a range of which nothing has come."""
        with self._lock:
            seen = {part.result_id for run in self._pairing.runs for part in run.parts}
        for end in sorted({i for i in seen if first_id <= i <= last_id} | {last_id + 1}):
            self._recorder.note_gap(first_id, end - 1, cause)
            first_id = end + 1

    def _add(self, run: Run, parts: Sequence[Part], key: int, message: Message) -> None:
        self._pairing.add(run, parts, key, message)
        run.heard_s, run.is_settled = time.monotonic(), False
        for part in parts:
            self._interpreter.learn(part)

    def _record(self, bolt: Bolt, run: Run, messages: list[Message]) -> None:
        expects_result = self.expected.result
        if (before := run.stored.get(bolt.number)) is not None:
            self._recorder.withdraw(self._interpreter.tightening(before, expects_result))
        tightening = self._interpreter.tightening(bolt, expects_result)
        if not bolt.torque:
            self._recorder.record(replace(tightening, why_no_curve=self._why_no_trace(run)))
        elif cause := self._recorder.record(tightening):
            self._recorder.keep_unreadable(b"".join(map(Message.encode, messages)), cause)
            self._report("curves", f"The latest tightening could not be judged: {cause}.")
        elif (tightening.channels or {}).get("angle_deg") is None and not run.why_missed:
            self._report(
                "curves",
                "The angle trace is missing or all zeros, so curves are judged against time alone."
                " The tool may have no angle encoder, or the licence may not cover it.",
            )
        else:
            self._report("curves", None)

    def _why_no_trace(self, run: Run) -> str:
        if "torque" not in self.expected.slots:
            return "the controller refuses to send traces"
        if run.why_missed:
            return run.why_missed
        self._report(
            "curves",
            "Results come without their torque trace. The licence for traces may be missing,"
            " or this program or tool may record none.",
        )
        return "its torque trace never came"

    def _keep_unreadable(self, message: Message, cause: str) -> None:
        self._recorder.keep_unreadable(message.encode(), cause)
        if message.mid == Mid.TRACE:
            self._report("curves", f"The latest tightening could not be judged: {cause}.")
        else:  # only a result that can be read ends this problem; a good curve does not
            self._report(f"MID {message.mid}", f"The controller's result cannot be read: {cause}.")
            self.unread_result = message.mid
