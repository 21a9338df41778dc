"""One stored curve with all that the Curve and Review pages show of it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from tqml.curve import Curve
from tqml.learning.baseline.model import Baseline
from tqml.plots import PHASE_COLOURS
from tqml.service.dependencies import Service
from tqml.service.workbench.common import SERIES_COLOURS, judge_of
from tqml.service.workbench.wording import measured, span
from tqml.store.records import Labelling
from tqml.verdict import ModelId, Verdict

_MAIN_FEATURES = (
    "peak_torque_nm",
    "final_torque_nm",
    "prevailing_torque_nm",
    "seating_torque_nm",
    "seating_angle_deg",
    "clamping_angle_deg",
    "clamping_gradient_nm_per_deg",
    "yield_angle_deg",
    "total_angle_deg",
    "duration_s",
)
_SEATING = {"angle_deg": "seating_angle_deg", "time_s": "seating_time_s"}
# How far a marker may stand outside the usual range, in widths of that range.
_OVERHANG = 0.7


class Measurement(NamedTuple):
    """A feature's value. ``position`` is 0 at the low end of ``usual`` and 1 at the high end."""

    name: str
    value: float
    usual: tuple[float, float] | None
    position: float | None
    side: Literal["low", "high"] | None


@dataclass(frozen=True, slots=True, kw_only=True)
class CurveDetails:
    """``baseline`` and ``limits`` are the joint's of today; ``reference`` is that model.

    There is no ``curve`` if the controller sent only its result.
    """

    key: int
    received_at: datetime
    tightened_at: datetime
    curve: Curve | None
    verdict: Verdict
    label: str | None
    history: list[Labelling]
    reference: ModelId | None
    baseline: Baseline | None
    limits: dict[str, tuple[float | None, float | None]]
    is_set_up: bool

    @classmethod
    def load(cls, service: Service, key: int) -> Self:
        store = service.ingest.store
        stored = store.get(key)
        verdict = stored.verdict
        judge = judge_of(service, verdict.joint)
        return cls(
            key=key,
            received_at=stored.received_at,
            tightened_at=stored.tightened_at,
            curve=store.curve(key) if stored.has_curve else None,
            verdict=verdict,
            label=stored.label,
            history=store.label_history(key),
            reference=judge.model.id if judge.model else None,
            baseline=judge.model.baseline if judge.model else None,
            limits=judge.joint.limits,
            is_set_up=bool(judge.joint.calibration or judge.joint.spec),
        )

    def chart(self, others: Sequence[tuple[Curve, Verdict]] = ()) -> dict[str, Any] | None:
        """Return what curve-chart.js draws."""
        if self.curve is None:
            return None
        report = self.verdict.controller_report
        steps = [s for s in report.steps if s.start_index is not None] if report else []
        colours = itertools.cycle(SERIES_COLOURS)
        return {
            "curve": _drawn(self.curve, self.verdict),
            "others": [_drawn(*other) | {"colour": next(colours)} for other in others],
            "band": self._band(self.curve),
            "strokes": [stroke._asdict() for stroke in self.verdict.strokes],
            "steps": [step._asdict() for step in steps],
            "findings": [finding._asdict() for finding in self.verdict.findings],
            "phase_colours": PHASE_COLOURS,
        }

    def place(self, start_index: int | None, end_index: int | None, axis: str = "") -> str:
        """Write where some samples lie, by default in degrees if the curve has them."""
        if self.curve is None or start_index is None or end_index is None:
            return ""
        axis = axis or ("time_s" if self.curve.angle_deg is None else "angle_deg")
        if (values := getattr(self.curve, axis)) is None:
            return ""
        start, end = values.item(start_index), values.item(end_index)
        is_point = measured(start, axis) == measured(end, axis)
        return measured(start, axis) if is_point else span((start, end), axis)

    def _band(self, curve: Curve) -> dict[str, Any] | None:
        """Lay the band from the curve's start. Moved by ``shift``, it meets the curve's seating."""
        if self.baseline is None:
            return None
        band, features = self.baseline.band, self.verdict.features
        name = _SEATING[band.axis]
        if (laid := band.over(curve, features | {name: None})) is None:
            return None
        x, low, median, high = map(np.ascontiguousarray, laid)
        drawn = {"axis": band.axis, "x": x, "low": low, "median": median, "high": high}
        if (seating := features[name]) is None or band.x[0] >= 0:
            return drawn | {"shift": None}
        forward = 1 if x[-1] > x[0] else -1
        shift = float(seating - (x[0] - forward * band.x[0]))
        side = "later" if forward * shift > 0 else "earlier"
        shortest, usual, longest = band.lead
        return drawn | {
            "shift": shift,
            "seats": f"{measured(abs(shift), band.axis)} {side}",
            "seats_as_usual": bool(shortest <= usual + forward * shift <= longest),
        }

    def measurements(self) -> tuple[list[Measurement], list[Measurement]]:
        """Return the main features with those that have limits, and all the others."""
        features = self.verdict.features.items()
        rows = {name: self._measure(name, v) for name, v in features if v is not None}
        main = [rows.pop(name) for name in (*_MAIN_FEATURES, *self.limits) if name in rows]
        return main, list(rows.values())

    def _measure(self, name: str, value: float) -> Measurement:
        usual = self.baseline.usual.get(name) if self.baseline else None
        ranges = [self.limits.get(name, (None, None))]
        ends = position = None
        if usual:
            ranges.append(ends := (usual.low, usual.high))
            if usual.high > usual.low:
                position = (value - usual.low) / (usual.high - usual.low)
                position = min(max(position, -_OVERHANG), 1 + _OVERHANG)
        if any(low is not None and value < low for low, _ in ranges):
            return Measurement(name, value, ends, position, "low")
        is_high = any(high is not None and value > high for _, high in ranges)
        return Measurement(name, value, ends, position, "high" if is_high else None)


def _drawn(curve: Curve, verdict: Verdict) -> dict[str, Any]:
    seated = (p.start_index for p in verdict.phases if p.name in ("seating", "clamping"))
    return {
        "name": verdict.id,
        "verdict": verdict.verdict,
        "torque_nm": curve.torque_nm,
        "angle_deg": curve.angle_deg,
        "time_s": curve.time_s,
        "seating_index": next(seated, None),
        "seating": {axis: verdict.features.get(name) for axis, name in _SEATING.items()},
        "phases": [phase._asdict() for phase in verdict.phases],
        "places": [place._asdict() for place in verdict.places],
    }
