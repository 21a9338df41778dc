"""Put a tightening together from its messages, which come in any order, twice, late or never."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.connectors.open_protocol.messages import FINAL, FinalValues, decode_final_values
from tqml.connectors.open_protocol.settings import ByteOrder
from tqml.connectors.open_protocol.traces import Trace, decode_trace

Part = FinalValues | Trace
# Counters get reset, so an id means the same tightening only within this time.
_SAME_RUN_S = 60.0
# Traces wait this long for final values of their own id before an equal time stamp decides.
_ID_GRACE_S = 1.0
# At the end of the wait, stamps this far apart will do: one may mark the start, one the end.
_STAMP_SLACK_S = 3.0
_IN_EVERY_REVISION = ("part_id", "result", "torque", "angle_deg")


def decode(message: Message, byte_order: ByteOrder) -> Part | None:
    """Return None for a message that has no place in a curve."""
    if message.mid == Mid.TRACE:
        return decode_trace(message, byte_order)
    return None if message.mid == Mid.TRACE_PLOT else decode_final_values(message)


@dataclass(eq=False)
class Tightening:
    parts: dict[str, Any] = field(default_factory=dict)  # by slot
    messages: dict[int, Message] = field(default_factory=dict)  # by their keys in the store
    heard_s: float = 0.0
    is_settled: bool = False
    was_cut: bool = False  # the link was lost while it was incomplete
    was_missed: bool = False  # it is on record as having no curve

    @property
    def final(self) -> FinalValues | None:
        return self.parts.get(FINAL)

    @property
    def is_event(self) -> bool:
        return self.final is not None and self.final.kind == "event"

    def told(self, name: str) -> Any:
        """Return a detail from the final values, or failing that from a trace."""
        parts = (self.parts[slot] for slot in (FINAL, "torque", "angle") if slot in self.parts)
        return next((v for part in parts if (v := getattr(part, name)) is not None), None)

    def copy(self) -> Self:
        return replace(self, parts=dict(self.parts), messages=dict(self.messages))


class Pairing:
    """The tightenings that are open, and the latest settled ones, by which repeats are known."""

    def __init__(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self.tightenings: list[Tightening] = []

    def open(self) -> list[Tightening]:
        return [tightening for tightening in self.tightenings if not tightening.is_settled]

    def place(self, part: Part) -> Tightening | None:
        """Return the tightening that a part belongs to, perhaps a new one; None for a repeat."""
        slot = part.slot
        alike = [
            tightening
            for tightening in reversed(self.tightenings)
            if any(other.result_id == part.result_id for other in tightening.parts.values())
        ]
        if any(slot in other.parts and _repeats(part, other.parts[slot]) for other in alike):
            return None
        for tightening in alike:
            is_near = _is_near(tightening.told("recorded_at"), part.recorded_at)
            # Fetched values give way to pushed ones, which say more.
            if slot == FINAL and tightening.final and tightening.final.was_fetched and is_near:
                return tightening
            if slot not in tightening.parts and (is_near or not tightening.is_settled):
                return tightening
        return Tightening()

    def add(self, tightening: Tightening, part: Part, key: int, message: Message) -> None:
        if not tightening.parts:
            self.tightenings.append(tightening)
        tightening.parts[part.slot], tightening.messages[key] = part, message

    def next_due(self, expected: set[str], now_s: float) -> Tightening | None:
        """Return an open tightening that is complete, or has waited long enough."""
        for tightening in self.open():
            if not tightening.final:
                self._join_by_time(tightening, now_s)
        due = (
            tightening
            for tightening in self.open()
            if expected <= tightening.parts.keys()
            or tightening.is_event
            or now_s - tightening.heard_s > self._wait_s
        )
        return min(due, key=lambda tightening: tightening.told("result_id"), default=None)

    def _join_by_time(self, traces: Tightening, now_s: float) -> None:
        """No document promises that traces carry the id of their final values."""

        def apart_s(other: Tightening) -> float:
            one, two = traces.told("recorded_at"), other.told("recorded_at")
            contradict = any(
                len({traces.told(name), other.told(name)} - {None}) > 1
                for name in ("part_id", "program")
            )
            return abs((one - two).total_seconds()) if one and two and not contradict else math.inf

        lone = (other for other in self.open() if other.parts.keys() == {FINAL})
        if (other := min(lone, key=apart_s, default=None)) is None:
            return
        is_quiet = now_s - max(traces.heard_s, other.heard_s) > min(_ID_GRACE_S, self._wait_s / 2)
        is_overdue = now_s - min(traces.heard_s, other.heard_s) > self._wait_s
        if (is_quiet and apart_s(other) == 0) or (is_overdue and apart_s(other) <= _STAMP_SLACK_S):
            traces.parts |= other.parts
            traces.messages |= other.messages
            self.tightenings.remove(other)


def _repeats(part: Part, known: Any) -> bool:
    if part.result_id != known.result_id or not _is_near(part.recorded_at, known.recorded_at):
        return False
    if isinstance(part, Trace):
        return part.fault == known.fault and np.array_equal(part.values, known.values)
    if part.was_fetched or known.was_fetched:
        return part.was_fetched
    return all(getattr(part, name) == getattr(known, name) for name in _IN_EVERY_REVISION)


def _is_near(one: datetime | None, other: datetime | None) -> bool:
    return one is None or other is None or abs((one - other).total_seconds()) <= _SAME_RUN_S
