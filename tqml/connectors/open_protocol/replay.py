"""A curve as the messages that a controller would send, with the faults that real ones have."""

from collections.abc import Collection
from datetime import datetime
from enum import StrEnum

import numpy as np

from tqml.connectors.open_protocol import traces
from tqml.connectors.open_protocol.fields import (
    PID_PROGRAM,
    RESULT_UNITS,
    STAMP_FORMAT,
    TRACE_UNITS,
    factor_of,
)
from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.connectors.open_protocol.results import result_layout
from tqml.curve import Curve, Floats

_FULL_SCALE = 32_000
_MOST_SAMPLES = 30_000  # such a trace still fits the nine parts that a message may have
_DEFAULT_STEP_S = 0.001


class Fault(StrEnum):
    SPLIT_FRAMES = "split-frames"
    JOINED_FRAMES = "joined-frames"
    SHORT_REPLIES = "short-replies"
    BLANK_TIME = "blank-time"
    IMPOSSIBLE_TIME = "impossible-time"
    LITTLE_ENDIAN = "little-endian"
    DIVISOR = "divisor"
    OTHER_UNITS = "other-units"
    OTHER_IDS = "other-ids"
    START_97 = "start-97"
    START_79 = "start-79"
    START_HANG_UP = "start-hang-up"
    START_6_ONLY = "start-6-only"
    REPEATS = "repeats"
    LOST_LINK = "lost-link"
    NO_OLD_RESULTS = "no-old-results"
    NO_RESULTS = "no-results"
    NO_TRACE_FIRMWARE = "no-trace-firmware"
    NO_TRACE_LICENCE = "no-trace-licence"
    ZERO_VALUES = "zero-values"
    ZERO_TRACES = "zero-traces"


class Replay:
    """One tightening. Its time stamp is the curve's own, else the present."""

    def __init__(self, curve: Curve, result_id: int, faults: Collection[Fault] = ()) -> None:
        self._curve = curve
        self._faults = faults
        self.result_id = result_id
        self._stamp = (curve.recorded_at or datetime.now()).strftime(STAMP_FORMAT)
        if Fault.BLANK_TIME in faults:
            self._stamp = " " * 19
        elif Fault.IMPOSSIBLE_TIME in faults:
            self._stamp = "0000-00-00:25:61:00"

    def final_values(self, mid: Mid = Mid.RESULT, revision: int = 1) -> Message:
        curve, faults = self._curve, self._faults
        unit = 3 if Fault.OTHER_UNITS in faults else 1
        torque = np.abs(curve.torque_nm).max() / (factor_of(RESULT_UNITS[unit], "torque") or 1)
        angle_deg = 0 if curve.angle_deg is None else np.ptp(curve.angle_deg)
        is_told = Fault.ZERO_VALUES not in faults
        data = result_layout(mid, revision).write(
            id=self.result_id,
            part=curve.part_id or "",
            program=1,
            program_name=curve.joint or "",
            ok=int(curve.controller_result != "nok"),
            torque=min(round(100 * torque), 999_999) * is_told,
            angle=min(round(angle_deg), 99_999) * is_told,
            torque_status=1,
            angle_status=1,
            time=self._stamp,
            unit=unit,
            type=1,
        )
        return Message(mid, data, revision)

    def trace(self, kind: int) -> Message | None:
        """Return the trace at even steps of time, or None if the curve lacks that quantity."""
        curve, faults = self._curve, self._faults
        values = curve.torque_nm if kind == traces.TORQUE else curve.angle_deg
        if values is None:
            return None
        values, step_s = self._evenly(values)
        is_other = Fault.OTHER_UNITS in faults
        unit = (6 if is_other else 1) if kind == traces.TORQUE else (51 if is_other else 50)
        values = values / (factor_of(TRACE_UNITS[unit], traces.QUANTITIES[kind]) or 1)
        size = float(f"{np.abs(values).max() / _FULL_SCALE or 1:.4g}")
        samples = np.rint(values / size) * (Fault.ZERO_TRACES not in faults)
        pid, coefficient = traces.PID_FACTOR, f"{size:.10f}"
        if Fault.DIVISOR in faults:
            pid, coefficient = traces.PID_DIVISOR, f"{1 / size:016.7e}"
        time_unit, step = (200, f"{step_s:.9f}") if is_other else (202, f"{step_s * 1000:.6f}")
        result_id = self.result_id + 500_000 * (Fault.OTHER_IDS in faults)
        head = (
            f"{result_id:010}{self._stamp}000{kind:02}01{unit:03}"
            f"002{PID_PROGRAM:05}001010000000{1}"
            f"{pid:05}{len(coefficient):03}030000000{coefficient}"
            f"00100000{len(samples) - 1:05}{len(step):03}03{time_unit}{step}{len(samples):05}\0"
        )
        order = "<i2" if Fault.LITTLE_ENDIAN in faults else ">i2"
        return Message(Mid.TRACE, head.encode() + samples.astype(order).tobytes())

    def _evenly(self, values: Floats) -> tuple[Floats, float]:
        time_s = self._curve.time_s
        if time_s is None or time_s.max() == time_s[0]:
            time_s = np.arange(len(values)) * _DEFAULT_STEP_S
        time_s = np.maximum.accumulate(time_s)
        steps = np.diff(time_s)
        # Slow steps are often sampled sparsely; their mean rate would blur the fast ones.
        count = round((time_s[-1] - time_s[0]) / float(np.median(steps[steps > 0]))) + 1
        count = min(max(count, len(values)), _MOST_SAMPLES)
        even_s, step_s = np.linspace(time_s[0], time_s[-1], count, retstep=True)
        even, peak = np.interp(even_s, time_s, values), np.abs(values).argmax()
        even[np.abs(even_s - time_s[peak]).argmin()] = values[peak]  # limits are judged on it
        return even, float(step_s)
