"""One stored curve with all that the Curve and Review pages show of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from tqml.curve import Curve
from tqml.learning.baseline.model import Baseline
from tqml.plots import PHASE_COLOURS
from tqml.service.dependencies import Service
from tqml.service.workbench.common import judge_of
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
    """``baseline`` and ``limits`` are the joint's of today; ``reference`` is that model."""

    key: int
    received_at: datetime
    curve: Curve
    verdict: Verdict
    label: str | None
    history: list[Labelling]
    reference: ModelId | None
    baseline: Baseline | None
    limits: dict[str, tuple[float | None, float | None]]

    @classmethod
    def load(cls, service: Service, key: int) -> Self:
        store = service.ingest.store
        stored = store.get(key)
        verdict = stored.verdict
        judge = judge_of(service, verdict.joint)
        return cls(
            key=key,
            received_at=stored.received_at,
            curve=store.curve(key),
            verdict=verdict,
            label=stored.label,
            history=store.label_history(key),
            reference=judge.model.id if judge.model else None,
            baseline=judge.model.baseline if judge.model else None,
            limits=judge.joint.limits,
        )

    def chart(self, others: Sequence[tuple[Curve, Verdict]] = ()) -> dict[str, Any]:
        """Return what curve-chart.js draws."""
        band = None
        if self.baseline and (laid := self.baseline.band.over(self.curve, self.verdict.features)):
            lines = zip(
                ("x", "low", "median", "high"), map(np.ascontiguousarray, laid), strict=True
            )
            band = {"axis": self.baseline.band.axis, **dict(lines)}
        return {
            "curve": _drawn(self.curve, self.verdict),
            "others": [_drawn(*other) for other in others],
            "band": band,
            "phase_colours": PHASE_COLOURS,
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
        "phases": [phase._asdict() for phase in verdict.phases],
        "places": [place._asdict() for place in verdict.places],
    }
