"""Gather the messages of each run of the tool, which come in any order, twice, late or never."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from tqml.connectors.open_protocol.bolts import Bolt, bolts_of
from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.connectors.open_protocol.operations import decode_details, decode_operation
from tqml.connectors.open_protocol.results import (
    FinalValues,
    decode_final_values,
    decode_spindles,
)
from tqml.connectors.open_protocol.traces import Trace, decode_trace
from tqml.connectors.settings import ByteOrder

Part = FinalValues | Trace
# Counters get reset, so an id means the same run only within this time.
_SAME_RUN_S = 60.0
# Messages of one run follow each other this closely, so after it more are unlikely.
_QUIET_S = 1.0
# Stamps this far apart, beside the length of the trace, agree: one may mark the end.
_STAMP_SLACK_S = 3.0
_VIN_CHARS = 25  # MID 0061 cuts longer part ids
_RECENT_RUNS = 10


def decode(message: Message, byte_order: ByteOrder) -> Sequence[Part]:
    """Return a part for each bolt, and none for a message that has no place in a curve."""
    match message.mid:
        case Mid.TRACE:
            return [trace] if (trace := decode_trace(message, byte_order)) else []
        case Mid.RESULT | Mid.OLD_RESULT:
            return [decode_final_values(message)]
        case Mid.SPINDLES:
            return decode_spindles(message)
        case Mid.OPERATION:
            return decode_operation(message)
        case Mid.OPERATION_DETAILS:
            return [decode_details(message)]
    return []


@dataclass(eq=False)
class Run:
    """One start of the tool, which tightens one bolt or several."""

    finals: list[FinalValues] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    messages: dict[int, Message] = field(default_factory=dict)  # by their keys in the store
    stored: dict[int, Bolt] = field(default_factory=dict)  # as each bolt was when it was stored
    heard_s: float = 0.0
    is_settled: bool = False
    why_missed: str = ""  # what happened to the link, if that explains a lacking trace

    @property
    def parts(self) -> list[Part]:
        return [*self.finals, *self.traces]

    @property
    def has_spindles(self) -> bool:
        return any(final.mid == Mid.SPINDLES for final in self.finals)

    def bolts(self) -> list[Bolt]:
        return bolts_of(self.finals, self.traces)


class Pairing:
    """The runs that are open, and the latest settled ones, by which repeats are known."""

    def __init__(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self._quiet_s = min(_QUIET_S, wait_s / 2)
        self.runs: list[Run] = []

    def open(self) -> list[Run]:
        return [run for run in self.runs if not run.is_settled]

    def place(self, parts: Sequence[Part]) -> Run | None:
        """Return the run that a message's parts belong to, perhaps a new one; None for a repeat."""
        first = parts[0]
        alike = [
            run
            for run in reversed(self.runs)
            if any(known.result_id == first.result_id for known in run.parts)
            and _apart_s(parts, run.parts, unknown=0) <= _SAME_RUN_S
        ]
        for run in alike:
            if all(any(_repeats(part, known) for known in run.parts) for part in parts):
                return None
        return next((run for run in alike if _has_room(run, first)), Run())

    def add(self, run: Run, parts: Sequence[Part], key: int, message: Message) -> None:
        if not run.messages:
            self.runs.append(run)
        run.finals += [part for part in parts if isinstance(part, FinalValues)]
        run.traces += [part for part in parts if isinstance(part, Trace)]
        run.messages[key] = message

    def next_due(self, expected: Collection[str], has_spindles: bool, now_s: float) -> Run | None:
        """Return an open run that is complete, or has waited long enough."""
        for run in self.open():
            if not run.traces:
                self._join_by_time(run, now_s)

        def is_due(run: Run) -> bool:
            quiet_s, bolts = now_s - run.heard_s, run.bolts()
            # An OK that names no bolt may be another bolt's, whose own result is still to come.
            if any(bolt.shares_result and bolt.result != "nok" for bolt in bolts) and (
                quiet_s <= (self._wait_s if has_spindles or len(bolts) > 1 else self._quiet_s)
            ):
                return False
            return quiet_s > self._wait_s or not any(bolt.lacks(expected) for bolt in bolts)

        due = filter(is_due, self.open())
        return min(due, key=lambda run: run.parts[0].result_id, default=None)

    def _join_by_time(self, lone: Run, now_s: float) -> None:
        """No document promises that traces carry the id of their final values."""
        candidates = [run for run in self.open() if not run.finals]
        if lone.has_spindles:  # it may come beside MID 0061, and has an id of its own
            recent = self.runs[-_RECENT_RUNS:]
            candidates += [run for run in recent if run.finals and not run.has_spindles]
        candidates.sort(key=lambda run: _apart_s(lone.parts, run.parts))
        for run in candidates:
            apart_s, programs = _apart_s(lone.parts, run.parts), _programs(lone) | _programs(run)
            is_quiet = now_s - max(lone.heard_s, run.heard_s) > self._quiet_s
            is_overdue = now_s - min(lone.heard_s, run.heard_s) > self._wait_s
            if run.finals:
                is_same = apart_s == 0
            elif lone.parts[0].result_id == run.parts[0].result_id:
                is_same = is_overdue and apart_s <= _SAME_RUN_S
            else:
                may_differ = lone.has_spindles or not self._pairs_by_id()
                is_same = (
                    may_differ
                    and len(programs) < 2
                    and ((is_quiet and apart_s == 0) or (is_overdue and apart_s <= _STAMP_SLACK_S))
                )
            if is_same and not self._has_better(run, lone):
                run.finals += lone.finals
                run.messages |= lone.messages
                run.stored = lone.stored | run.stored
                run.is_settled = False
                self.runs.remove(lone)
                return

    def _pairs_by_id(self) -> bool:
        """Where ids have just paired messages, those with other ids are of other runs."""
        return any(
            {trace.result_id for trace in run.traces} & {final.result_id for final in run.finals}
            for run in self.runs[-_RECENT_RUNS:]
        )

    def _has_better(self, run: Run, lone: Run) -> bool:
        """Tell whether other final values are nearer in time, or as near and say otherwise."""
        apart_s, results = _apart_s(lone.parts, run.parts), {f.result for f in lone.finals}
        return not run.finals and any(
            (gap_s := _apart_s(other.parts, run.parts)) < apart_s
            or (gap_s == apart_s and {final.result for final in other.finals} != results)
            for other in self.open()
            if other is not lone and not other.traces
        )


def _has_room(run: Run, part: Part) -> bool:
    if isinstance(part, Trace):
        if any((known.bolt, known.slot) == (part.bolt, part.slot) for known in run.traces):
            return False
        traces, finals = [part], run.finals
    else:
        twins = [known for known in run.finals if (known.mid, known.bolt) == (part.mid, part.bolt)]
        if twins and _apart_s([part], twins) > 0:  # only an equal stamp shows one run
            return False
        traces, finals = run.traces, [part]
    length_s = max((trace.duration_s for trace in traces), default=0)
    return _apart_s(traces, finals, unknown=0) <= _STAMP_SLACK_S + length_s


def _apart_s(ones: Sequence[Part], others: Sequence[Part], unknown: float = math.inf) -> float:
    """Return the least time between the stamps; it is endless if the part ids differ."""
    if len({part.part_id[:_VIN_CHARS].strip() for part in (*ones, *others) if part.part_id}) > 1:
        return math.inf
    these, those = ([at for p in parts if (at := p.recorded_at)] for parts in (ones, others))
    return min((abs((a - b).total_seconds()) for a in these for b in those), default=unknown)


def _programs(run: Run) -> set[int]:
    return {part.program for part in run.parts if part.program is not None}


def _repeats(part: Part, known: Part) -> bool:
    if (part.result_id, part.slot) != (known.result_id, known.slot):
        return False
    if isinstance(part, Trace) and isinstance(known, Trace):
        is_alike = (part.bolt, part.fault) == (known.bolt, known.fault)
        return is_alike and np.array_equal(part.values, known.values)
    assert isinstance(part, FinalValues) and isinstance(known, FinalValues)
    if part.was_fetched:
        return part.result in (None, known.result)
    in_every_revision = ("mid", "bolt", "channel", "result", "torque", "angle_deg")
    return all(getattr(part, name) == getattr(known, name) for name in in_every_revision)
