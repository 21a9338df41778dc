"""Where a joint's good curves run, for drawing behind one curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tqml.analysis import Analysis
from tqml.analysis.clean import SMOOTH, TIME
from tqml.analysis.signal import sign_of
from tqml.curve import Curve, Floats

_POINTS = 120  # before seating, and as many after
_MOST_CURVES = 400


@dataclass(frozen=True, slots=True, eq=False)
class Band:
    """The median and the middle 98 % of smoothed torque, with curves laid together at seating.

    ``x`` counts from seating, and ``lead`` holds the low, median and high way from the start to
    there. A joint that does not seat counts from the start.
    """

    axis: str  # "angle_deg" or "time_s"
    lead: Floats
    x: Floats
    torque_nm: Floats  # rows: low, median, high

    @classmethod
    def fit(cls, analyses: Sequence[Analysis]) -> Self:
        by_angle = analyses[0].has_angle
        seated = [analysis for analysis in analyses if analysis.marks.seated > 0]
        seats = 2 * len(seated) > len(analyses)
        chosen = seated if seats else analyses
        lines = []
        for analysis in chosen[:: 1 + len(chosen) // _MOST_CURVES]:
            cells = np.arange(analysis.profile.shape[1])
            x = cells * analysis.cell_deg if by_angle else analysis.profile[TIME]
            x = x - np.interp(analysis.marks.seated if seats else 0, cells, x)
            lines.append((x, analysis.profile[SMOOTH] * analysis["peak_torque_nm"]))
        lead = np.percentile([-x[0] for x, _ in lines], (1, 50, 99))
        grid = np.linspace(0, np.percentile([x[-1] for x, _ in lines], 90), _POINTS)
        if seats:
            grid = np.concatenate((np.linspace(-lead[1], 0, _POINTS, endpoint=False), grid))
        torques = np.percentile([np.interp(grid, x, y) for x, y in lines], (1, 50, 99), axis=0)
        return cls("angle_deg" if by_angle else "time_s", lead, grid, torques)

    def over(
        self, curve: Curve, features: Mapping[str, float | None]
    ) -> tuple[Floats, Floats, Floats, Floats] | None:
        """Return x, low, median and high on the curve's own axis, or None if it lacks that axis.

        The band follows the curve's seating point as far as that is usual.
        """
        by_angle, axis = self.axis == "angle_deg", getattr(curve, self.axis)
        if axis is None or (by_angle and features["total_angle_deg"] is None):
            return None
        forward = -1.0 if np.sign(np.diff(axis)).sum() < 0 else 1.0
        seating = features["seating_angle_deg" if by_angle else "seating_time_s"]
        lead = features["rundown_angle_deg" if by_angle else "rundown_duration_s"]
        if seating is not None and lead is not None:
            origin = seating + forward * (np.clip(lead, self.lead[0], self.lead[2]) - lead)
        elif by_angle:
            total_deg = features["total_angle_deg"] or 0.0
            origin = (features["final_angle_deg"] or 0.0) + forward * (self.lead[1] - total_deg)
        else:
            origin = axis[0] + self.lead[1]
        negative = sign_of(curve.torque_nm) < 0
        low, median, high = -self.torque_nm[::-1] if negative else self.torque_nm
        return origin + forward * self.x, low, median, high

    def to_dict(self) -> dict[str, Any]:
        arrays = {"lead": self.lead, "x": self.x, "torque_nm": self.torque_nm}
        return {"axis": self.axis} | {name: array.tolist() for name, array in arrays.items()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(data["axis"], *(np.array(data[name]) for name in ("lead", "x", "torque_nm")))
