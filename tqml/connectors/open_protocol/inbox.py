"""From a controller's messages to stored curves, by steps that a crash may cut anywhere.

A message is on disk before it is acknowledged, and is marked settled only once its curve, or the
note that the curve is gone, is on disk too. Doing a step twice adds no row.
"""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from tqml.connectors.open_protocol.framing import Framer, Message
from tqml.connectors.open_protocol.meaning import Interpreter
from tqml.connectors.open_protocol.messages import FINAL, FinalValues
from tqml.connectors.open_protocol.pairing import Pairing, Part, Tightening, decode
from tqml.connectors.open_protocol.settings import ControllerSettings
from tqml.errors import InputError, UnavailableError
from tqml.store import controllers as stored
from tqml.workflows.verdicts.ingest import Ingest

log = logging.getLogger("tqml.controllers")

# Settled tightenings kept beyond those that a fetch could bring again.
_SPARE = 50


class Inbox:
    """One thread may `take` while another settles, so that slow judging delays no acknowledgement.

    ``report`` is told a topic with its problem, or with None when that is over.
    """

    def __init__(
        self,
        settings: ControllerSettings,
        ingest: Ingest,
        report: Callable[[str, str | None], None],
    ) -> None:
        self._settings = settings
        self._ingest = ingest
        self._report = report
        self._pairing = Pairing(settings.pair_wait_s)
        self._interpreter = Interpreter(settings)
        self._lock = threading.Lock()
        self.expected = {FINAL, "torque", "angle"}
        self.curves = self.missed = 0
        self.last_result_at: datetime | None = None

    def load(self) -> None:
        """Take up where the last run stopped."""
        rows = stored.messages(self._ingest.store, self._settings.name)
        unsettled = {key for key, _, is_settled in rows if not is_settled}
        with self._lock:
            for key, frame, _ in rows:
                [message] = Framer().feed(frame)
                if part := decode(message, self._settings.byte_order):
                    tightening = self._pairing.place(part) or Tightening()
                    self._add(tightening, part, key, message)
                    tightening.is_settled = unsettled.isdisjoint(tightening.messages)
                    tightening.was_missed = "torque" not in tightening.parts and (
                        tightening.is_settled or tightening.was_missed
                    )
        self.cut()

    def take(self, message: Message) -> Part | None:
        """Put a message on disk; it may then be acknowledged. Return what it holds, if new."""
        try:
            part = decode(message, self._settings.byte_order)
        except InputError as error:
            self._keep_unreadable(message.encode(), error.cause)
            return None
        with self._lock:
            if part is None or (tightening := self._pairing.place(part)) is None:
                return None
            # A stored curve is stored again only for a late NOK, which must not stay hidden.
            is_nok = isinstance(part, FinalValues) and part.result == "nok" and not tightening.final
            is_done = tightening.is_settled and "torque" in tightening.parts and not is_nok
            key = stored.add_message(
                self._ingest.store, self._settings.name, message.encode(), settled=is_done
            )
            self._add(tightening, part, key, message)
            tightening.is_settled = is_done
        self.last_result_at = datetime.now(UTC)
        if part.slot == FINAL:
            self._report("zeros", self._interpreter.zeros_problem)
        return part

    def prolong(self) -> None:
        """Start the wait of incomplete tightenings anew, as their rest may be held up."""
        with self._lock:
            now_s = time.monotonic()
            for tightening in self._pairing.open():
                tightening.heard_s = now_s

    def cut(self) -> None:
        """Note that the link was lost."""
        with self._lock:
            for tightening in self._pairing.open():
                tightening.was_cut = True

    def settle_next(self) -> bool:
        """Store a due tightening, or note that its curve is gone; tell whether there was one."""
        with self._lock:
            if not (due := self._pairing.next_due(self.expected, time.monotonic())):
                return False
            due.is_settled, tightening = True, due.copy()
            older = self._pairing.tightenings[: -(self._settings.fetch_missed + _SPARE)]
            surplus = [old for old in older if old.is_settled and old is not due][:_SPARE]
        try:
            cause = self._store_curve(tightening)
            missed = self._interpreter.missed(tightening, cause) if cause else None
            name = (self._settings.name, tightening.told("result_id"))
            stored.settle(
                self._ingest.store,
                list(tightening.messages),
                forget=[key for old in surplus for key in old.messages],
                missed=missed,
                withdraw=name if tightening.was_missed else None,
            )
        except UnavailableError:
            due.is_settled = False
            raise
        with self._lock:
            due.was_missed = missed is not None
            for old in surplus:
                self._pairing.tightenings.remove(old)
            if tightening.was_missed and self.missed:
                self.missed -= 1
            if missed:
                self._count(missed, 1)
        return True

    def note_gap(self, first_id: int, last_id: int, cause: str) -> None:
        """Note tightenings of which nothing but their ids is known."""
        with self._lock:
            seen = {tightening.told("result_id") for tightening in self._pairing.tightenings}
            for end in sorted({i for i in seen if first_id <= i <= last_id} | {last_id + 1}):
                count = end - first_id
                ids = f"{count:,} tightenings, {first_id} to {end - 1}: " if count > 1 else ""
                missed = stored.MissedResult(self._settings.name, first_id, ids + cause)
                if count > 0 and stored.add_missed(self._ingest.store, missed):
                    self._count(missed, count)
                first_id = end + 1

    def _add(self, tightening: Tightening, part: Part, key: int, message: Message) -> None:
        self._pairing.add(tightening, part, key, message)
        tightening.heard_s = time.monotonic()
        self._interpreter.learn(part)

    def _store_curve(self, tightening: Tightening) -> str | None:
        """Return why there is no curve, if one is lacking."""
        if "torque" not in tightening.parts:
            return self._why_no_trace(tightening)
        try:
            curve = self._interpreter.curve(tightening)
            self._ingest.accept(curve)
        except UnavailableError:
            raise
        except Exception as error:  # one curve that cannot be judged must not hold up the line
            self._keep_unreadable(
                b"".join(map(Message.encode, tightening.messages.values())), error
            )
            return str(error)
        self.curves += 1
        lacks_angle = curve.angle_deg is None and not tightening.was_cut
        self._report(
            "curves",
            "The angle trace is missing or all zeros, so curves are judged against time alone."
            " The tool may have no angle encoder, or the licence may not cover it."
            if lacks_angle
            else None,
        )
        return None

    def _why_no_trace(self, tightening: Tightening) -> str | None:
        final = tightening.final
        if tightening.is_event:
            return None
        if "torque" not in self.expected:
            return "the controller refuses to send traces"
        if final and final.was_fetched:
            return "the link was down, and only final values can be fetched afterwards"
        if tightening.was_cut:
            return "the link was lost before its torque trace came"
        self._report(
            "curves",
            "Results come without their torque trace. The licence for traces may be missing,"
            " or this program or tool may record none.",
        )
        return "its torque trace never came"

    def _keep_unreadable(self, body: bytes, cause: object) -> None:
        self._ingest.keep_unreadable(body, f"controller {self._settings.name}", str(cause))
        self._report("curves", f"The latest tightening could not be judged: {cause}.")

    def _count(self, missed: stored.MissedResult, count: int) -> None:
        self.missed += count
        result = f", {missed.controller_result.upper()}" if missed.controller_result else ""
        log.warning(
            "controller %s: no curve for tightening %d%s: %s",
            *(missed.controller, missed.result_id, result, missed.cause),
        )
