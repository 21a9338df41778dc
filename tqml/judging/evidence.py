"""A curve beside what is usual for its joint, and the findings that are measured on it."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tqml.analysis import Analysis
from tqml.analysis.catalogue import FEATURES
from tqml.analysis.clean import INDEX
from tqml.curve import Curve, Floats
from tqml.learning.baseline.model import Usual
from tqml.verdict import Anomaly, Defect, Finding

Cells = tuple[float, float]
# A drop's top and trough lie within this angle of where the analysis places it.
_AROUND_DEG = 20.0


class Shape(NamedTuple):
    """What the curve's shape says. It is sound if there are no findings."""

    defect: Defect | None = None
    findings: tuple[Finding, ...] = ()
    anomaly: Anomaly | None = None
    notes: tuple[str, ...] = ()


class Evidence:
    """``usual`` is empty for a joint without a baseline."""

    def __init__(self, curve: Curve, analysis: Analysis, usual: Mapping[str, Usual]) -> None:
        self.curve, self.analysis, self.usual, self.marks = curve, analysis, usual, analysis.marks
        self.by_angle = analysis.has_angle
        self.end = analysis.profile.shape[1] - 1
        self.seats = self.marks.seated > 0
        self.collapses = self.marks.falling >= 0
        self.stop = self.marks.falling if self.collapses else self.end
        self.rundown = (0.0, self.marks.seated if self.seats else self.stop)
        self.clamping = (self.marks.rising if self.marks.rising >= 0 else 0.0, self.stop)
        self.peak_nm = analysis["peak_torque_nm"]

    def __getitem__(self, name: str) -> float:
        return self.analysis[name]

    @cached_property
    def torque_nm(self) -> Floats:
        """The input's samples, positive where they tighten."""
        return -self.curve.torque_nm if self.analysis.is_negative else self.curve.torque_nm

    def ratio(self, name: str) -> float:
        """Return a feature over its usual value; NaN, which fails every comparison, without one."""
        usual = self.usual.get(name)
        return self[name] / usual.median if usual and usual.median > 0 else float("nan")

    def excess(self, name: str) -> float:
        """Return by how much a feature is above nearly all good curves, or above zero."""
        return self[name] - (self.usual[name].high if name in self.usual else 0.0)

    def is_high(self, name: str, deviations: float = 2.0) -> bool:
        """Tell whether a feature is above what is usual; without a baseline, whether it exists."""
        usual = self.usual.get(name)
        return self[name] > (usual.median + deviations * usual.sd if usual else 0)

    def is_low(self, name: str, deviations: float = 2.0) -> bool:
        usual = self.usual.get(name)
        return usual is not None and self[name] < usual.median - deviations * usual.sd

    def around(self, cell: float) -> Cells:
        reach = _AROUND_DEG / self.analysis.cell_deg
        return cell - reach, cell + reach

    def cell_of(self, index: int) -> int:
        """Return the cell nearest to a sample."""
        return round(np.interp(index, self.analysis.profile[INDEX], np.arange(self.end + 1)).item())

    def samples(self, cells: Cells) -> tuple[int, int]:
        """Return the first and the last sample of a stretch, which has at least two."""
        first = min(self.analysis.index_of(cells[0]), len(self.curve) - 2)
        return first, max(self.analysis.index_of(cells[1]), first + 1)

    def cells_of(self, name: str) -> Cells:
        """Return the stretch that a feature is measured on."""
        if name.startswith("rundown_q"):
            quarter = self.rundown[1] / 4
            return (int(name[9]) - 1) * quarter, int(name[9]) * quarter
        if name.startswith("rundown_drop") and self.analysis.rundown_drop_cell >= 0:
            return self.around(self.analysis.rundown_drop_cell)
        if name.startswith("rundown_break") and self.analysis.rundown_break_cell >= 0:
            return self.around(self.analysis.rundown_break_cell)
        if name.startswith(("collapse", "tail")):
            return self.marks.top, self.end
        if name.startswith(("yield", "plateau")) and self.marks.yielded > 0:
            return self.marks.yielded, self.stop
        if name.startswith(("clamping", "elastic", "seating", "peak", "final", "tightening")):
            return self.clamping
        is_whole = name.startswith(("total", "duration", "noise", "reload")) or name not in FEATURES
        return (0, self.end) if is_whole else self.rundown

    def feature(self, kind: str, name: str, cells: Cells | None = None) -> Finding:
        """Return a feature as a finding, with the range of the good curves if there are any."""
        usual = self.usual.get(name)
        low, median, high = (usual.low, usual.median, usual.high) if usual else (None, None, None)
        place = self.samples(cells or self.cells_of(name))
        return Finding(kind, name, self[name], FEATURES[name].unit, low, median, high, *place)

    def fall(self, kind: str, cells: Cells) -> Finding | None:
        """Return the largest fall from one sample to a later one, within a stretch."""
        first, last = self.samples(cells)
        torque_nm = self.torque_nm[first : last + 1]
        low = int(np.argmax(np.maximum.accumulate(torque_nm) - torque_nm))
        high = low - int(np.argmax(torque_nm[low::-1]))
        if not torque_nm[high] > max(torque_nm[low], 0):
            return None
        lost_nm = float(f"{torque_nm[high] - torque_nm[low]:.6g}")
        return Finding(
            kind, "torque_fall_nm", lost_nm, "N·m", start_index=first + high, end_index=first + low
        )
