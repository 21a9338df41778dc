"""MID 0900: one quantity of one tightening against time."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from tqml.connectors.open_protocol.fields import (
    PID_BOLT,
    PID_PART,
    PID_PROGRAM,
    PID_PROGRAM_NAME,
    TRACE_UNITS,
    Fields,
    Parameters,
    factor_of,
    number_of,
    real_of,
    time_of,
)
from tqml.connectors.open_protocol.framing import Message
from tqml.connectors.settings import ByteOrder
from tqml.curve import Floats

ANGLE, TORQUE = 1, 2
QUANTITIES = {ANGLE: "angle", TORQUE: "torque"}
PID_DIVISOR, PID_FACTOR = 2213, 2214
# Read in the wrong byte order, a trace is many times rougher.
_SURELY_ROUGHER = 8


class Trace(NamedTuple):
    result_id: int
    stamp: str
    recorded_at: datetime | None
    bolt: int | None
    tags: dict[str, str]
    part_id: str | None
    program: int | None
    program_name: str | None
    slot: str  # "torque" or "angle"
    values: Floats  # in N·m or degrees
    time_s: Floats | None
    byte_order: str
    fault: str | None  # why the values cannot be used

    @property
    def duration_s(self) -> float:
        return 0.0 if self.time_s is None else float(self.time_s.max(initial=0))

    @property
    def unusable(self) -> str | None:
        """Say why no curve can be made with this trace."""
        if self.fault or self.slot == "angle" or self.values.any() or not len(self.values):
            return self.fault
        return (
            "its torque trace is all zeros, probably because the controller's licence does not"
            " cover traces, or the transducer gives no signal"
        )


def decode_trace(message: Message, byte_order: ByteOrder = "auto") -> Trace | None:
    """Return a torque or angle trace; None for another quantity or a second transducer."""
    fields, parameters = Fields(message), Parameters()
    result_id, stamp = fields.number(10, "result id"), fields.text(19, "time stamp")
    object_id = number_of(fields.text(4 * (message.revision > 2), "object id"))
    fields.take(5 * (message.revision > 2), "object type")
    fields.parameters(parameters)
    kind = fields.number(2, "trace type")
    fields.take(2 * (message.revision > 2), "number of plots")
    transducer, unit = fields.number(2, "transducer"), fields.number(3, "unit")
    if kind not in QUANTITIES or transducer > 1:
        return None
    fields.take(4 * (message.revision > 1), "request")
    fields.parameters(parameters)
    intervals = _intervals(fields)
    count = fields.number(5, "number of samples")
    samples = fields.take(1 + 2 * count, f"{count} samples")[1:]

    quantity = QUANTITIES[kind]
    factor = factor_of(TRACE_UNITS.get(unit), quantity)
    divisor = real_of(parameters.text(PID_DIVISOR))
    coefficient = real_of(parameters.text(PID_FACTOR)) or (1 / divisor if divisor else 0)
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
        stamp=stamp,
        recorded_at=time_of(stamp),
        bolt=abs(parameters.number(PID_BOLT) or object_id or 0) or message.bolt,
        tags=parameters.tags(),
        part_id=parameters.text(PID_PART) or None,
        program=parameters.number(PID_PROGRAM),
        program_name=parameters.text(PID_PROGRAM_NAME) or None,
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


def _intervals(fields: Fields) -> list[tuple[int, float]]:
    """Return the seconds between samples, each with the index from which it holds."""
    found = []
    for _ in range(fields.number(3, "number of resolutions")):
        first, _ = fields.number(5, "first index"), fields.take(5, "last index")
        width, _ = fields.number(3, "resolution length"), fields.take(2, "resolution type")
        unit = fields.number(3, "unit of time")
        interval = real_of(fields.text(width, "resolution")) or 0
        found.append((first, interval * (factor_of(TRACE_UNITS.get(unit), "time") or 0)))
    return sorted(found)
