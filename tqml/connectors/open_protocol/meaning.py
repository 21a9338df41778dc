"""What a bolt's messages come to, in the terms that all controllers share."""

from collections import deque
from dataclasses import replace

from tqml.connectors.open_protocol.bolts import Bolt
from tqml.connectors.open_protocol.fields import RESULT_UNITS, factor_of
from tqml.connectors.open_protocol.framing import Mid
from tqml.connectors.open_protocol.pairing import Part
from tqml.connectors.open_protocol.results import FinalValues
from tqml.connectors.open_protocol.traces import channels
from tqml.connectors.tightening import Tightening, clock_warnings
from tqml.controller_report import ControllerLimit, ControllerReport

_NO_RESULTS = "This controller does not send its own OK or NOK."
_SHARED = "The controller did not say to which of the run's bolts its result belongs."


class Interpreter:
    """Remembers what only some messages tell: the names of programs and the unit of torque."""

    def __init__(self) -> None:
        self._program_names: dict[int, str] = {}
        self._unit = 1
        self._zeros: deque[bool] = deque(maxlen=3)
        self.zeros_problem: str | None = None

    def learn(self, part: Part) -> None:
        if part.program_name and part.program is not None:
            self._program_names[part.program] = part.program_name
        if not isinstance(part, FinalValues) or part.was_fetched or part.kind == "event":
            return
        if part.mid == Mid.RESULT:
            self._unit = part.unit or self._unit
        if part.torque is None:
            return
        self._zeros.append(part.torque == 0 and not part.angle_deg)
        # One NOK may truly have turned nothing.
        is_sure = self._zeros[-1] and (part.result == "ok" or sum(self._zeros) == 3)
        self.zeros_problem = (
            "The controller reports torque and angle as zero. The likely cause is a licence level"
            " that does not include result values."
            if is_sure
            else None
        )

    def tightening(self, bolt: Bolt, expects_result: bool) -> Tightening:
        result_id, program = bolt.told("result_id"), bolt.told("program")
        tags = {key: text for part in reversed(bolt.parts) for key, text in part.tags.items()}
        if spindle := bolt.number if bolt.is_named else bolt.told("bolt"):
            tags["spindle"] = str(spindle)
        report = self._report(bolt, expects_result)
        values = {limit.quantity: limit.value for limit in report.limits}
        tightening = Tightening(
            id=f"{result_id}-{bolt.number}" if bolt.number > 1 else str(result_id),
            number=result_id,
            bolt=bolt.number if bolt.number > 1 else None,
            program=program,
            program_name=bolt.told("program_name") or self._program_names.get(program),
            part_id=bolt.told("part_id"),
            recorded_at=bolt.told("recorded_at"),
            result=bolt.result,
            is_loosening=bolt.told("kind") == "loosening",
            torque_nm=values.get("torque_nm"),
            angle_deg=values.get("angle_deg"),
            report=report,
            tags=tags,
        )
        if not bolt.torque:
            return tightening
        if fault := bolt.torque.unusable or (bolt.angle and bolt.angle.unusable):
            return replace(tightening, why_no_curve=fault)
        return replace(tightening, channels=channels(bolt.torque, bolt.angle))

    def _report(self, bolt: Bolt, expects_result: bool) -> ControllerReport:
        is_shared = bolt.shares_result and bolt.is_one_of_several
        is_unknown = bolt.result is None
        stamp = next((part.stamp for part in bolt.parts if part.stamp), "")
        reasons = (why for final in bolt.finals if final.result != "ok" for why in final.reasons)
        measured = next((final for final in bolt.finals if final.limits and not is_shared), None)
        return ControllerReport(
            reasons=tuple(dict.fromkeys(reasons)) if bolt.result == "nok" else (),
            warnings=(
                *clock_warnings(bolt.told("recorded_at"), stamp),
                *[_SHARED] * is_shared,
                *[_NO_RESULTS] * (is_unknown and not expects_result),
            ),
            steps=next((final.steps for final in bolt.finals if final.steps), ()),
            limits=self._limits(measured) if measured else (),
            result_missing=is_unknown and expects_result,
        )

    def _limits(self, final: FinalValues) -> tuple[ControllerLimit, ...]:
        """Convert torque to N·m; in per cent or an unknown unit it is left out."""
        nm = factor_of(RESULT_UNITS.get(final.unit or self._unit), "torque")
        limits = []
        for limit in final.limits:
            if limit.quantity != "torque_nm":
                limits.append(limit)
            elif nm:
                low, high, target, value = (n and round(n * nm, 6) for n in limit[1:5])
                limits.append(limit._replace(low=low, high=high, target=target, value=value))
        return tuple(limits)
