"""Which traces and final values of a run belong to which of its bolts."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from tqml.connectors.open_protocol.framing import Mid
from tqml.connectors.open_protocol.results import FINAL, FinalValues, Result
from tqml.connectors.open_protocol.traces import Trace

_FIRST = 1  # what a message that names no bolt means
# The richest message first; of these, only MID 0101 has no tightening id.
_RANKS = (Mid.OPERATION_DETAILS, Mid.RESULT, Mid.OPERATION, Mid.OLD_RESULT, Mid.SPINDLES)


class Bolt(NamedTuple):
    number: int
    is_named: bool  # some message gives its number
    finals: Sequence[FinalValues]
    torque: Trace | None
    angle: Trace | None
    shares_result: bool  # the traces name this bolt, and the final values name none
    is_one_of_several: bool

    @property
    def result(self) -> Result | None:
        """Where messages disagree, NOK counts."""
        return "nok" if any(f.result == "nok" for f in self.finals) else self.told("result")

    @property
    def parts(self) -> list[FinalValues | Trace]:
        return [*self.finals, *filter(None, (self.torque, self.angle))]

    def told(self, name: str) -> Any:
        """Return a detail from the final values, or failing that from a trace."""
        values = (getattr(part, name, None) for part in self.parts)
        return next((value for value in values if value is not None), None)

    def lacks(self, expected: Collection[str]) -> set[str]:
        if self.told("kind") == "event":
            return set()
        mids = {final.mid for final in self.finals}
        has_details = any(final.has_details for final in self.finals)
        is_half = has_details != (Mid.OPERATION_DETAILS in mids)
        return set(expected) - {part.slot for part in self.parts} | ({FINAL} if is_half else set())

    def outdates(self, stored: "Bolt | None") -> bool:
        """Tell whether what came late is worth another verdict."""
        return not stored or (bool(self.torque), self.result) != (
            bool(stored.torque),
            stored.result,
        )


def bolts_of(finals: Sequence[FinalValues], traces: Sequence[Trace]) -> list[Bolt]:
    finals = sorted(_numbered(finals, traces), key=lambda final: _RANKS.index(Mid(final.mid)))
    own = {final.bolt for final in finals if final.bolt}
    named = {trace.bolt for trace in traces if trace.bolt}
    # A lone bolt is the first, whichever number only its final values give it.
    is_lone = len(own) == 1 and not named and any(final.is_only_bolt for final in finals)
    if is_lone:
        own = set()
    numbers = own | {trace.bolt or _FIRST for trace in traces} or {_FIRST}
    common = [final for final in finals if is_lone or not final.bolt]
    if own and len(numbers) > 1:  # the run's result adds only a NOK that no bolt owns
        is_owned = any(final.bolt and final.result == "nok" for final in finals)
        common = [final for final in common if final.result == "nok" and not is_owned]

    def bolt(number: int) -> Bolt:
        slots = {trace.slot: trace for trace in traces if (trace.bolt or _FIRST) == number}
        return Bolt(
            number,
            is_named=number in own | named,
            finals=[f for f in finals if f in common or (own and f.bolt == number)],
            torque=slots.get("torque"),
            angle=slots.get("angle"),
            shares_result=bool(common) and number in named - own,
            is_one_of_several=len(numbers) > 1,
        )

    return [bolt(number) for number in sorted(numbers)]


def _numbered(finals: Sequence[FinalValues], traces: Sequence[Trace]) -> list[FinalValues]:
    """Number the final values as the traces are, where they tell bolts apart in another way."""
    listed = {final.bolt for final in finals if final.mid == Mid.OPERATION}
    finals = [  # details of what is no bolt, such as a measurement
        f for f in finals if f.mid != Mid.OPERATION_DETAILS or not listed or f.bolt in listed
    ]
    named = {trace.bolt for trace in traces if trace.bolt}
    singles = [final for final in finals if final.mid == Mid.RESULT]
    spindles = [final for final in finals if final.mid == Mid.SPINDLES]
    if any(final.bolt for final in singles):
        return [f._replace(bolt=f.bolt or _FIRST) if f in singles else f for f in finals]
    by_channel = singles if len({final.channel for final in singles}) > 1 else []
    if named.isdisjoint(f.bolt for f in spindles) and named & {f.channel for f in spindles}:
        by_channel += spindles
    return [
        final._replace(bolt=final.channel) if final in by_channel else final for final in finals
    ]
