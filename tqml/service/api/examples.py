"""Bodies that the API's documentation shows, and that work when posted."""

from typing import Any

_ANGLE_DEG = [10.0 * step for step in range(110)]
_TIME_S = [round(angle / 1200, 4) for angle in _ANGLE_DEG]
# A screw forms its thread in plastic for 950°, seats, and is tightened to 1.4 N·m.
_TORQUE_NM = [
    round(0.05 + 0.00025 * min(angle, 950) + 0.008 * max(angle - 950, 0) + 0.003 * (step % 3), 3)
    for step, angle in enumerate(_ANGLE_DEG)
]

CURVE: dict[str, Any] = {
    "id": "4711",
    "joint": "example",
    "part_id": "A17",
    "recorded_at": "2026-03-02T06:14:09+01:00",
    "controller_result": "ok",
    "torque_nm": _TORQUE_NM,
    "angle_deg": _ANGLE_DEG,
    "time_s": _TIME_S,
}
REXROTH: dict[str, Any] = {
    "result": "OK",
    "cycle": 4712,
    "prg name": "example",
    "date": "2026-03-02 06:14:21",
    "id code": "A18",
    "torque unit": "Nm",
    "tightening steps": [
        {
            "name": "Tighten",
            "graph": {
                "torque values": _TORQUE_NM,
                "angle values": _ANGLE_DEG,
                "time values": _TIME_S,
            },
        }
    ],
}
