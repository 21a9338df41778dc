"""What a tightening's messages come to: a joint's curve, or a record that there is none."""

from collections import deque
from typing import Any

from tqml.connectors.open_protocol.messages import RESULT_UNITS, FinalValues, factor_of
from tqml.connectors.open_protocol.pairing import Part, Tightening
from tqml.connectors.open_protocol.settings import ControllerSettings
from tqml.connectors.open_protocol.traces import channels
from tqml.curve import Curve
from tqml.errors import InputError
from tqml.store.controllers import MissedResult


class Interpreter:
    """Remembers what only some messages tell: the names of programs and the unit of torque."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        self._program_names: dict[int, str] = {}
        self._unit = 1
        self._zeros: deque[bool] = deque(maxlen=3)
        self.zeros_problem: str | None = None

    def learn(self, part: Part) -> None:
        if part.program_name and part.program is not None:
            self._program_names[part.program] = part.program_name
        if not isinstance(part, FinalValues) or part.was_fetched or part.kind == "event":
            return
        self._unit = part.unit or self._unit
        self._zeros.append(part.torque == 0 and not part.angle_deg)
        # One NOK may truly have turned nothing.
        is_sure = self._zeros[-1] and (part.result == "ok" or sum(self._zeros) == 3)
        self.zeros_problem = (
            "The controller reports torque and angle as zero. The likely cause is a licence level"
            " that does not include result values."
            if is_sure
            else None
        )

    def curve(self, tightening: Tightening) -> Curve:
        """Return the curve of a tightening that has its torque trace."""
        torque, angle = tightening.parts["torque"], tightening.parts.get("angle")
        if cause := torque.unusable or (angle and angle.unusable):
            raise InputError(cause)
        samples: dict[str, Any] = channels(torque, angle)
        return Curve(
            **samples,
            id=f"{self._settings.name}-{tightening.told('result_id')}",
            joint=self._joint(tightening),
            part_id=tightening.told("part_id"),
            recorded_at=tightening.told("recorded_at"),
            controller_result=tightening.final.result if tightening.final else None,
        )

    def missed(self, tightening: Tightening, cause: str) -> MissedResult:
        stamp, final = tightening.told("recorded_at"), tightening.final
        missed = MissedResult(
            self._settings.name,
            tightening.told("result_id"),
            cause,
            joint=self._joint(tightening),
            part_id=tightening.told("part_id"),
            recorded_at=stamp and stamp.isoformat(),
        )
        if not final:
            return missed
        nm = factor_of(RESULT_UNITS.get(final.unit or self._unit), "torque")
        if nm and final.torque is not None:
            missed = missed._replace(torque_nm=round(final.torque * nm, 6))
        return missed._replace(controller_result=final.result, angle_deg=final.angle_deg)

    def _joint(self, tightening: Tightening) -> str:
        settings, program = self._settings, tightening.told("program")
        name = (
            settings.joints.get(program)
            or settings.joint
            or tightening.told("program_name")
            or self._program_names.get(program)
            or (settings.name if program is None else f"{settings.name}-{program}")
        )
        # Loosenings would spoil the joint's statistics, and its baseline.
        is_loosening = tightening.final and tightening.final.kind == "loosening"
        return f"{name}-loosening" if is_loosening else name
