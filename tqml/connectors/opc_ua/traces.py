"""The traces of a result's steps, as one curve in tqml's units."""

from typing import Any, NamedTuple

import numpy as np

from tqml.curve import Floats
from tqml.errors import InputError
from tqml.units import parse_unit

TIME, TORQUE, ANGLE = 1, 2, 3
_QUANTITIES = {TIME: "time", TORQUE: "torque", ANGLE: "angle"}
# A unit's id is its UN/CEFACT code, read as a big-endian number.
_UNITS = {
    int.from_bytes(code.encode()): symbol
    for code, symbol in {
        **{"NU": "N·m", "DN": "dN·m", "J72": "N·cm", "D83": "mN·m", "B48": "kN·m", "B38": "kgf·m"},
        **{"F21": "lbf·in", "M92": "lbf·ft", "85": "lbf·ft", "L41": "ozf·in"},
        **{"DD": "°", "C81": "rad", "M44": "turns"},
        **{"SEC": "s", "C26": "ms", "B98": "µs", "MIN": "min"},
    }.items()
}
# A step whose angle starts this much nearer to zero than the last one ended counts from its start.
_RESTART_RATIO, _RESTART_DEG = 10, 5.0


class Joined(NamedTuple):
    channels: dict[str, Floats | None]
    spans: dict[str, tuple[int, int]]  # first and last index, by the id of the step's result
    warnings: list[str]


def factor_of(value: dict[str, Any]) -> float | None:
    """Return the size of a value's unit in tqml's own: 1 if it names none, None if unknown."""
    units = value.get("EngineeringUnits") or {}
    name = (units.get("DisplayName") or "").replace("\udcb0", "°").replace("\udcb7", "·")
    if not _has_unit(value):
        return 1.0
    unit = parse_unit(_UNITS.get(units.get("UnitId", -1), name))
    quantity = _QUANTITIES.get(value.get("PhysicalQuantity", 0))
    return unit.factor if unit and unit.quantity == quantity else None


def has_torque(step_trace: dict[str, Any]) -> bool:
    return _channel(step_trace, TORQUE) is not None


def join(step_traces: list[dict[str, Any]], offsets_ms: dict[str, float]) -> Joined:
    """Take the traces that have torque. ``offsets_ms`` tell when the steps' results start."""

    def offset_ms(step: dict[str, Any]) -> float | None:
        return step.get("StartTimeOffset", offsets_ms.get(step.get("StepResultId", "")))

    steps = list(filter(has_torque, step_traces))
    if None not in map(offset_ms, steps):
        steps.sort(key=lambda step: offset_ms(step) or 0)
    torques: list[Floats] = []
    angles: list[Floats] = []
    times: list[Floats] = []
    spans, count = {}, 0
    for step in steps:
        torque, angle, time_s = (_values(step, quantity) for quantity in (TORQUE, ANGLE, TIME))
        torques.append(torque)
        if len(angle) == len(torque):
            end = angles[-1][-1] if angles else 0
            restarts = abs(end) > max(_RESTART_RATIO * abs(angle[0]), _RESTART_DEG)
            angles.append(angle + end * restarts)
        interval_s = (step.get("SamplingInterval") or 0) / 1000
        if len(time_s) != len(torque) and interval_s > 0:
            time_s = np.arange(len(torque)) * interval_s
        if len(time_s) == len(torque):
            end_s = times[-1][-1] if times else 0
            if time_s[0] < end_s or not time_s[0]:  # counted from the step's start
                start_s = (offset_ms(step) or 0) / 1000
                time_s = time_s + (start_s if start_s >= end_s else end_s + interval_s)
            times.append(time_s.round(9))
        spans[step.get("StepResultId", "")] = (count, count + len(torque) - 1)
        count += len(torque)
    channels = {
        name: np.concatenate(pieces) if len(pieces) == len(steps) else None
        for name, pieces in (("torque_nm", torques), ("angle_deg", angles), ("time_s", times))
    }
    if (angle_deg := channels["angle_deg"]) is not None and not angle_deg.any():
        channels["angle_deg"] = None
    warnings = [
        f"The {name} trace names no unit, so {unit} is assumed."
        for quantity, name, unit in ((TORQUE, "torque", "N·m"), (ANGLE, "angle", "°"))
        if any((found := _channel(step, quantity)) and not _has_unit(found) for step in steps)
    ]
    return Joined(channels, spans, warnings)


def _has_unit(value: dict[str, Any]) -> bool:
    units = value.get("EngineeringUnits") or {}
    return units.get("UnitId", 0) > 0 or bool(units.get("DisplayName"))


def _channel(step: dict[str, Any], quantity: int) -> dict[str, Any] | None:
    """Of several sensors for one quantity, the first counts."""
    channels = step.get("StepTraceContent") or []
    fitting = (c for c in channels if c.get("PhysicalQuantity") == quantity and c.get("Values"))
    return next(fitting, None)


def _values(step: dict[str, Any], quantity: int) -> Floats:
    if (channel := _channel(step, quantity)) is None:
        return np.empty(0)
    if (factor := factor_of(channel)) is None:
        units = channel["EngineeringUnits"]
        raise InputError(
            f"its {_QUANTITIES[quantity]} trace has the unknown unit"
            f" {units.get('DisplayName', '')[:20]!a} (id {units.get('UnitId')})"
        )
    return np.asarray(channel["Values"], np.float64) * factor
