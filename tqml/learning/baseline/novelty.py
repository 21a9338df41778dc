"""How far a curve lies from the nearest of a joint's good curves.

Neighbours, not one centre: a joint may have two ordinary kinds of curve, such as two screw lots.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import COLUMN
from tqml.analysis.catalogue import FEATURES
from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.defects.model import columns_of

# More than a few bad curves, so that those do not vouch for each other.
_NEIGHBOURS = 8
_MOST_POINTS = 384
# A phase that one curve has and the other lacks counts as this many deviations.
_PHASE_WEIGHT = 6.0
PHASE_FEATURES = ("prevailing_torque_nm", "clamping_share", "plateau_share", "tail_share")
# These jump about on good curves, being no amounts or measured on a few samples.
_ERRATIC = ("ripple_lobe_count", "engagement_angle_deg", "engagement_work_j", "start_torque_nm")
# These jump with where a program's step happens to end; angle says the same more steadily.
_TOOLS_OWN = ("clamping_speed_rpm", "clamping_rate_nm_per_s", "clamping_duration_s")
_Z_90 = 1.2816


def least_deviation(name: str, median: float, peak_nm: float) -> float:
    """Return the smallest scatter to reckon with: less is of no consequence in a joint."""
    by_unit = {"N·m": 0.004 * peak_nm, "°": 2.0, "": 0.02}
    return max(by_unit.get(FEATURES[name].unit, 1e-9), 0.02 * abs(median))


@dataclass(frozen=True, eq=False)
class Novelty:
    """``scales`` has a row for each feature: median, deviation below it, deviation above it."""

    names: list[str]
    scales: Floats
    points: NDArray[np.float32]  # a column for each good curve

    @cached_property
    def _columns(self) -> NDArray[np.int64]:
        return columns_of([*self.names, *PHASE_FEATURES])

    @classmethod
    def fit(cls, values: Floats) -> Self:
        """Fit to the rows of good curves, of which an even sample is kept."""
        peak_nm = float(np.median(values[:, COLUMN["peak_torque_nm"]]))
        has_angle = values[0, COLUMN["total_angle_deg"]] > 0
        names, scales, unsteady = [], [], _ERRATIC + _TOOLS_OWN if has_angle else _ERRATIC
        for name, feature in FEATURES.items():
            column = values[:, COLUMN[name]]
            column = column[~np.isnan(column)]
            if feature.is_position or name in unsteady or 2 * len(column) < len(values):
                continue
            low, median, high = np.percentile(column, (10, 50, 90))
            # With few curves one side alone may come out far too narrow.
            least = max(least_deviation(name, median, peak_nm), (high - low) / (3 * _Z_90))
            names.append(name)
            scales.append(
                (median, max((median - low) / _Z_90, least), max((high - median) / _Z_90, least))
            )
        empty = cls(names, np.array(scales), np.empty((0, 0), np.float32))
        kept = np.random.default_rng(0).permutation(len(values))[:_MOST_POINTS]
        points = np.array([empty.deviations(row) for row in values[kept]])
        return cls(names, empty.scales, np.ascontiguousarray(points.T))

    def deviations(self, values: Floats) -> NDArray[np.float32]:
        """Return deviations from the median in the order of ``names``, then the phases' marks."""
        return _deviations(values, self._columns, self.scales)

    def remoteness(self, values: Floats) -> float:
        """Return the distance as a logarithm that scatters by about 1 on good curves."""
        return 4 * math.log(_distance(self.deviations(values), self.points, _NEIGHBOURS) + 1)

    def to_dict(self) -> dict[str, Any]:
        return {"names": self.names, "scales": self.scales.tolist(), "points": self.points.tolist()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        self = cls(data["names"], np.array(data["scales"]), np.array(data["points"], np.float32))
        # The compiled loops test no index.
        if self.scales.shape != (len(self.names), 3) or len(self.points) != len(self._columns):
            raise ModelError("its features and its good curves do not agree")
        return self


@compiled
def _deviations(values: Floats, columns: NDArray[np.int64], scales: Floats) -> NDArray[np.float32]:
    z = np.zeros(len(columns), np.float32)
    for i in range(len(columns)):
        value = values[columns[i]]
        if np.isnan(value):
            continue
        if i < len(scales):
            off = value - scales[i, 0]
            z[i] = min(max(off / scales[i, 1 if off < 0 else 2], -1e4), 1e4)
        else:
            z[i] = _PHASE_WEIGHT
    return z


@compiled
def _distance(z: NDArray[np.float32], points: NDArray[np.float32], neighbour: int) -> float:
    """Return the distance to the nth nearest point.

    Fourth powers, so that one feature far off is not drowned by fifty ordinary ones.
    """
    sums = np.zeros(points.shape[1], np.float32)
    for i in range(len(z)):
        row, value = points[i], z[i]
        for j in range(len(sums)):
            square = (row[j] - value) * (row[j] - value)
            sums[j] += square * square
    nearest = np.full(min(neighbour, len(sums)), np.inf)
    for total in sums:
        k = len(nearest) - 1
        if total < nearest[k]:
            while k > 0 and nearest[k - 1] > total:
                nearest[k] = nearest[k - 1]
                k -= 1
            nearest[k] = total
    return nearest[-1] ** 0.25
