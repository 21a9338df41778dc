"""How far a curve's features lie from those of the nearest good curves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.defects.model import columns_of

_MOST_POINTS = 384
# A phase that one curve has and the other lacks counts as this many deviations.
_PHASE_WEIGHT = 6.0
PHASE_FEATURES = ("prevailing_torque_nm", "clamping_share", "plateau_share", "tail_share")
PHASE_TITLES = {
    "prevailing_torque_nm": "seating point",
    "plateau_share": "yield plateau",
    "tail_share": "collapse of torque",
}


@dataclass(frozen=True, eq=False)
class Novelty:
    """``scales`` has a row for each feature: median, deviation below it, deviation above it."""

    names: list[str]
    scales: Floats
    points: NDArray[np.float32]  # a column for each good curve
    neighbours: int

    @cached_property
    def _columns(self) -> NDArray[np.int64]:
        return columns_of([*self.names, *PHASE_FEATURES])

    @classmethod
    def fit(cls, names: list[str], scales: Floats, values: Floats, neighbours: int) -> Self:
        """Take the rows of good curves, of which an even sample is kept."""
        columns = columns_of([*names, *PHASE_FEATURES])
        kept = values[:: 1 + len(values) // _MOST_POINTS]
        points = np.array([_deviations(row, columns, scales) for row in kept]).round(2)
        return cls(names, scales, np.ascontiguousarray(points.T), neighbours)

    def deviations(self, values: Floats) -> NDArray[np.float32]:
        """Return deviations from the median in the order of ``names``, then the phases' marks."""
        return _deviations(values, self._columns, self.scales)

    def distance(self, values: Floats) -> float:
        """Return the number of deviations to the furthest of the ``neighbours`` nearest curves."""
        return _distance(self.deviations(values), self.points, self.neighbours)

    def to_dict(self) -> dict[str, Any]:
        return {
            "names": self.names,
            "scales": self.scales.tolist(),
            "points": [[float(str(z)) for z in row] for row in self.points],
            "neighbours": self.neighbours,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        scales, points = np.array(data["scales"], np.float64), np.array(data["points"], np.float32)
        self = cls(data["names"], scales, points, int(data["neighbours"]))
        # The compiled loops test no index.
        fits = scales.shape == (len(self.names), 3) and len(points) == len(self._columns)
        if not (fits and points.ndim == 2 and min(points.size, self.neighbours) > 0):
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
