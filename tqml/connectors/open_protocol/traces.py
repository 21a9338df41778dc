"""MID 0900: one quantity of one tightening against time."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tqml.connectors.open_protocol.framing import Message
from tqml.connectors.open_protocol.messages import (
    TRACE_UNITS,
    factor_of,
    number_of,
    text_of,
    time_of,
)
from tqml.connectors.open_protocol.settings import ByteOrder
from tqml.curve import Floats
from tqml.errors import InputError

ANGLE, TORQUE = 1, 2
QUANTITIES = {ANGLE: "angle", TORQUE: "torque"}
PID_PART, PID_PROGRAM, PID_PROGRAM_NAME, PID_DIVISOR, PID_FACTOR = 10, 1000, 1001, 2213, 2214
# Read in the wrong byte order, a trace is many times rougher.
_SURELY_ROUGHER = 8


class Trace(NamedTuple):
    result_id: int
    recorded_at: datetime | None
    part_id: str | None
    program: int | None
    program_name: str | None
    slot: str  # "torque" or "angle"
    values: Floats  # in N·m or degrees
    time_s: Floats | None
    byte_order: str
    fault: str | None  # why the values cannot be used

    @property
    def unusable(self) -> str | None:
        """Say why no curve can be made with this trace."""
        if self.fault or self.slot == "angle" or self.values.any() or not len(self.values):
            return self.fault
        return (
            "its torque trace is all zeros, probably because the controller's licence does not"
            " cover traces, or the transducer gives no signal"
        )


class _Fields:
    """Reads fields that follow one another."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, width: int, what: str) -> bytes:
        field = self._data[self._position : self._position + width]
        if len(field) < width:
            raise InputError(f"MID 0900 ends within its {what}")
        self._position += width
        return field

    def number(self, width: int, what: str) -> int:
        field = self.take(width, what)
        if not (digits := field.strip() or b"0").isdigit():
            raise InputError(f"MID 0900 has {field!r} for its {what}")
        return int(digits)

    def parameters(self) -> dict[int, str]:
        found = {}
        for _ in range(self.number(3, "number of parameters")):
            pid, width = self.number(5, "parameter id"), self.number(3, "parameter length")
            found[pid] = text_of(self.take(9 + width, "parameters")[9:])  # after type, unit, step
        return found

    def intervals(self) -> list[tuple[int, float]]:
        """Return the seconds between samples, each with the index from which it holds."""
        found = []
        for _ in range(self.number(3, "number of resolutions")):
            first, _ = self.number(5, "first index"), self.take(5, "last index")
            width, _ = self.number(3, "resolution length"), self.take(2, "resolution type")
            unit = self.number(3, "unit of time")
            interval = _real(text_of(self.take(width, "resolution")))
            found.append((first, interval * (factor_of(TRACE_UNITS.get(unit), "time") or 0)))
        return sorted(found)


def decode_trace(message: Message, byte_order: ByteOrder = "auto") -> Trace | None:
    """Return a torque or angle trace; None for another quantity or a second transducer."""
    fields = _Fields(message.data)
    result_id = fields.number(10, "result id")
    recorded_at = time_of(text_of(fields.take(19, "time stamp")))
    fields.take(9 * (message.revision > 2), "object ids")
    parameters = fields.parameters()
    kind = fields.number(2, "trace type")
    fields.take(2 * (message.revision > 2), "number of plots")
    transducer, unit = fields.number(2, "transducer"), fields.number(3, "unit")
    if kind not in QUANTITIES or transducer > 1:
        return None
    fields.take(4 * (message.revision > 1), "request")
    parameters |= fields.parameters()
    intervals = fields.intervals()
    count = fields.number(5, "number of samples")
    samples = fields.take(1 + 2 * count, f"{count} samples")[1:]

    quantity = QUANTITIES[kind]
    factor = factor_of(TRACE_UNITS.get(unit), quantity)
    divisor = _real(parameters.get(PID_DIVISOR, ""))
    coefficient = _real(parameters.get(PID_FACTOR, "")) or (divisor and 1 / divisor)
    readings = {
        "big": np.frombuffer(samples, ">i2").astype(np.float64),
        "little": np.frombuffer(samples, "<i2").astype(np.float64),
    }
    # Products differ, and no field says which order they use.
    roughness = {order: np.abs(np.diff(values, 2)).sum() for order, values in readings.items()}
    smoother = min(roughness, key=roughness.__getitem__)
    order = smoother if byte_order == "auto" else byte_order
    scale, fault = 1.0, None
    if factor is None:
        fault = f"has unit code {unit:03d}, which is no unit of {quantity}"
    elif roughness[order] > _SURELY_ROUGHER * roughness[smoother]:
        fault = f"is noise with byte_order {order}, and looks {smoother}-endian"
    elif 0 < abs(coefficient) < 1e9:
        scale = coefficient * factor
    elif readings[order].any():
        fault = "has no usable coefficient (PID 02213 or 02214)"
    return Trace(
        result_id=result_id,
        recorded_at=recorded_at,
        part_id=parameters.get(PID_PART, "")[:200] or None,
        program=number_of(parameters.get(PID_PROGRAM, "")),
        program_name=parameters.get(PID_PROGRAM_NAME, "")[:200] or None,
        slot=quantity,
        values=readings[order] * scale,
        time_s=_times(intervals, count),
        byte_order=order,
        fault=fault and f"its {quantity} trace {fault}",
    )


def channels(torque: Trace, angle: Trace | None) -> dict[str, Floats | None]:
    """Return a curve's channels at the torque's samples; the two may differ in number."""
    angle_deg = None
    if angle is not None and angle.values.any():
        if torque.time_s is not None and angle.time_s is not None:
            angle_deg = np.interp(torque.time_s, angle.time_s, angle.values)
        elif len(angle.values) == len(torque.values):
            angle_deg = angle.values
    return {"torque_nm": torque.values, "angle_deg": angle_deg, "time_s": torque.time_s}


def _times(intervals: list[tuple[int, float]], count: int) -> Floats | None:
    if not intervals or not all(0 < interval_s < 1e6 for _, interval_s in intervals):
        return None
    steps = np.full(count, intervals[0][1])
    for first, interval_s in intervals:
        steps[first:] = interval_s
    steps[:1] = 0
    return steps.cumsum().round(9)


def _real(text: str) -> float:
    """Return a number such as ``00001.234e+2``, or 0 if it is none."""
    try:
        return value if math.isfinite(value := float(text.replace(",", "."))) else 0.0
    except ValueError:
        return 0.0
