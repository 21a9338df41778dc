"""A curve's torque in stretches counted back from shut-off, and the band in which good ones run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tqml.analysis import Analysis
from tqml.analysis.clean import RAW
from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.baseline.usual import LEAST_OF_PEAK, LEAST_OF_VALUE, percentiles

# Stretches are shortest at shut-off, where torque changes fastest.
_STRETCHES = 48
_EDGES: Floats = np.asarray(np.polyval([0.6, 0.4, 0], np.linspace(0, 1, _STRETCHES + 1)))
# For pictures.
_FINE_EDGES: Floats = np.asarray(np.polyval([0.9, 0.1, 0], np.linspace(0, 1, 3 * _STRETCHES + 1)))
# A departure lasts while torque is this many deviations off, and counts from the next number.
_OFF, _FAR_OFF = 1.5, 2.5


class Departure(NamedTuple):
    """Where a curve leaves the band. Torques are means over that stretch."""

    cells: tuple[float, float]
    deviations: float  # negative under the band
    torque_nm: float
    low_nm: float
    median_nm: float
    high_nm: float


def length_of(analysis: Analysis) -> float:
    """Return the way from the start to shut-off, in degrees or else in seconds."""
    return analysis["total_angle_deg" if analysis.has_angle else "duration_s"]


def course_of(
    analysis: Analysis, length: float, skipped: float = 0.0, is_fine: bool = False
) -> Floats:
    """Return mean torque in the stretches of a usual ``length``; NaN where the curve is not.

    They count back from shut-off, or from the way ``skipped`` before it.
    """
    per_way = (analysis.profile.shape[1] - 1) / max(length_of(analysis), 1e-12)
    peak_nm, edges = analysis["peak_torque_nm"], _FINE_EDGES if is_fine else _EDGES
    return _means(analysis.profile[RAW], peak_nm, edges, length * per_way, skipped * per_way)


def courses_of(analyses: Sequence[Analysis], is_fine: bool = False) -> tuple[float, Floats]:
    """Return the usual length, and a row for each curve."""
    length = float(np.median([length_of(analysis) for analysis in analyses]))
    return length, np.array([course_of(analysis, length, 0, is_fine) for analysis in analyses])


def middles(length: float, is_fine: bool = False) -> Floats:
    """Return how far before shut-off each stretch lies."""
    edges = _FINE_EDGES if is_fine else _EDGES
    return length * (edges[1:] + edges[:-1]) / 2


@dataclass(frozen=True, slots=True, eq=False)
class Course:
    """``band`` has the rows of a `Usual`, and a column for each stretch."""

    length: float
    band: Floats

    @classmethod
    def fit(cls, length: float, rows: Floats, caution: float) -> Self:
        """``caution`` multiplies the least scatter."""
        low, lower, median, upper, high = percentiles(rows, (1, 16, 50, 84, 99))
        least = np.fmax(LEAST_OF_PEAK * np.nanmax(np.abs(median)), LEAST_OF_VALUE * np.abs(median))
        sd = np.fmax((upper - lower) / 2, caution * least)
        # With few curves one stretch alone may come out far too narrow.
        beside = np.pad(sd, 1, "edge")
        sd = np.fmax(sd, np.minimum(beside[2:], beside[:-2]))
        known = np.flatnonzero(median == median)
        band = [
            np.interp(np.arange(_STRETCHES), known, row[known]) for row in (median, sd, low, high)
        ]
        return cls(length, np.maximum(band, [[-np.inf], [1e-12], [-np.inf], [-np.inf]]))

    def distance(self, course: Floats) -> tuple[float, float]:
        """Return by how many deviations a course is off the median, and under it, on average."""
        return _mean_off(course, self.band)

    def departure(self, analysis: Analysis, clamping: float) -> Departure | None:
        """Return the largest departure, with the curve laid where it fits best.

        That is at shut-off, at the start, or at seating; ``clamping`` is how much longer than
        usual the final rise takes.
        """
        shifts = [0.0, length_of(analysis) - self.length, *[clamping] * (clamping == clamping)]
        courses = [course_of(analysis, self.length, shift) for shift in shifts]
        best = min(range(len(shifts)), key=lambda i: self.distance(courses[i])[0])
        course, (median, sd, low, high) = courses[best], self.band
        z = np.nan_to_num((course - median) / sd)
        gain, first, last = max(_strongest_run(side * z - _OFF) for side in (1, -1))
        if gain <= 0:
            return None
        widths = np.diff(_EDGES)[first:last]
        off, *nm = np.array([z, course, low, median, high])[:, first:last] @ widths / widths.sum()
        if abs(off) < _FAR_OFF or nm[1] <= nm[0] <= nm[3]:
            return None
        end = analysis.profile.shape[1] - 1
        back = (self.length * _EDGES[[last, first]] + shifts[best]) / length_of(analysis)
        start, stop = (end * (1 - back)).clip(0, end).tolist()
        return Departure((start, stop), float(off), *(float(f"{value:.6g}") for value in nm))

    def to_dict(self) -> dict[str, Any]:
        return {"length": self.length, "band": self.band.tolist()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        self = cls(float(data["length"]), np.array(data["band"], np.float64))
        if self.band.shape != (4, _STRETCHES):
            raise ModelError("its band and its stretches do not agree")
        return self


def _strongest_run(gains: Floats) -> tuple[float, int, int]:
    """Return the largest sum of neighbouring gains, and its slice."""
    sums = np.concatenate(([0.0], gains.cumsum()))
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: last + 1]))
    return float(sums[last] - sums[first]), first, last


@compiled
def _means(torque: Floats, peak_nm: float, edges: Floats, cells: float, skipped: float) -> Floats:
    means, end = np.full(len(edges) - 1, np.nan), len(torque) - 1
    for k in range(len(means)):
        start, stop = end - skipped - cells * edges[k + 1], end - skipped - cells * edges[k]
        if not 0 <= (start + stop) / 2 <= end:
            continue
        start, stop, total, weight = max(start, 0.0), min(stop, end), 0.0, 0.0
        for i in range(int(start + 0.5), int(stop + 0.5) + 1):
            part = min(stop, i + 0.5) - max(start, i - 0.5) + 1e-9
            total, weight = total + part * torque[i], weight + part
        means[k] = peak_nm * total / weight
    return means


@compiled
def _mean_off(course: Floats, band: Floats) -> tuple[float, float]:
    off, under, count = 0.0, 0.0, 0
    for k in range(len(course)):
        if course[k] == course[k]:
            z = (course[k] - band[0, k]) / band[1, k]
            off, under, count = off + abs(z), under - z, count + 1
    return (min(off / count, 1e4), under / count) if count else (1e4, 0.0)
