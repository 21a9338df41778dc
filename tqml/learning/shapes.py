"""Shape features: small random filters run over a few views of the curve.

The filters are MiniRocket's (Dempster, Schmidt and Webb 2021): nine taps, three of them 2 and
the rest -1. Here each looks at one stretch of one view only, because the same bump means
different things in the rundown and in clamping. Stored models depend on every line of `_views`
and `_pool`; a change to either needs a new format.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import Analysis
from tqml.analysis.clean import RAW
from tqml.compiled import compiled
from tqml.curve import Curve, Floats

Singles = NDArray[np.float32]
_Counts = NDArray[np.int32]
Case = tuple[Curve, Analysis]

# END and START are finest at shut-off and at the start; the LOG views bring out low torques.
# CLOCK holds the samples as recorded, pauses and release included, lined up at the peak.
_END, _LOG_END, _LOG_START, _EVEN, _CLOCK = range(5)
_POINTS = np.array([256, 256, 256, 384, 768])
_FILTERS = (500, 500, 150, 250, 700)
_MARGIN = 384  # room on both sides of a view for the widest filter
_BLOCK = 32  # stretches are whole blocks, which vector instructions take without a remainder
_LOG_KNEE = 0.035  # share of the usual peak below which the LOG views are linear
# Views are whole numbers, whose sums vectorise and are the same on every processor. These are
# the counts for the usual peak, and the multiple of it past which a sum could overflow.
_UNIT, _MOST = 2**14, 16.0
_BINS = 32
LEVEL_COUNT = 3 * _BINS
_FITTED_ON = 1000

_FILTER = np.dtype(
    [(name, "u4") for name in ("view", "dilation", "a", "b", "c", "start", "length")]
    + [("thresholds", "i4", 3), ("means", "f4", 3), ("gains", "f4", 3)]  # three outputs each
)


@dataclass(frozen=True, slots=True, eq=False)
class Shapes:
    """Filters fitted to one joint.

    ``frame`` holds its usual peak torque, its longest travel, and the longest time (or count of
    samples, if ``timed`` is false) before and after the peak.
    """

    frame: Floats
    timed: bool
    filters: NDArray[np.void]

    def __post_init__(self) -> None:
        """Check what the compiled loops take on trust."""
        filters = self.filters
        if filters.dtype != _FILTER or filters.ndim != 1 or self.frame.shape != (4,):
            raise ValueError("the shape filters have an unknown layout")
        if (filters["view"] >= len(_POINTS)).any() or not (self.frame > 0).all():
            raise ValueError("the shape filters have no such view")
        ends = filters["start"].astype(np.int64) + filters["length"]
        taps = np.maximum.reduce([filters[tap] for tap in "abc"])
        outside = (ends > _POINTS[filters["view"]]) | (filters["dilation"] > _MARGIN // 4)
        if (outside | (taps > 8)).any():
            raise ValueError("a shape filter reaches outside its view")

    @classmethod
    def fit(cls, cases: Sequence[Case], *, timed: bool) -> Self:
        """Draw filters, and take their thresholds and scales from ``cases``. Labels play no part."""
        rng = np.random.default_rng(0)
        cases = [cases[i] for i in rng.permutation(len(cases))[:_FITTED_ON]]
        extents = np.array([_extent(*case, timed) for case in cases])
        frame = np.quantile(extents, 0.98, axis=0)
        frame[0] = np.median(extents[:, 0])
        frame[2:] = np.maximum(frame[2:], 0.01 * frame[2:].sum() or 1.0)
        shapes = cls(frame, timed, _draw_filters(rng))
        views = [shapes._views(*case) for case in cases]
        filters = shapes.filters.copy()
        filters["thresholds"] = [
            [rng.choice(_response(views[i], *f[:7])) for i in rng.integers(len(views), size=3)]
            for f in filters.tolist()
        ]
        pooled = np.array([_pool(view, filters, np.inf).reshape(-1, 3) for view in views])
        spread = pooled.std(axis=0)
        filters["means"] = pooled.mean(axis=0)
        filters["gains"] = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-3)
        return replace(shapes, filters=filters)

    @property
    def width(self) -> int:
        return 3 * len(self.filters)

    def measure(self, curve: Curve, analysis: Analysis) -> tuple[Singles, Floats]:
        """Return the filters' standardised outputs, and mean torque in `LEVEL_COUNT` bins."""
        views = self._views(curve, analysis)
        return _pool(views, self.filters, 4.0), _levels(views)

    def _views(self, curve: Curve, analysis: Analysis) -> _Counts:
        return _views(
            analysis.profile[RAW],
            analysis.cell_deg,
            analysis["peak_torque_nm"],
            -curve.torque_nm if analysis.is_negative else curve.torque_nm,
            _clock(curve, self.timed),
            self.frame,
        )


def _clock(curve: Curve, timed: bool) -> Floats:
    if timed and curve.time_s is not None:
        return _onward(curve.time_s)
    return np.arange(float(len(curve)))


def _extent(curve: Curve, analysis: Analysis, timed: bool) -> tuple[float, ...]:
    clock = _clock(curve, timed)
    peak = clock[curve.torque_nm.argmin() if analysis.is_negative else curve.torque_nm.argmax()]
    travel = analysis.cell_deg * (analysis.profile.shape[1] - 1)
    return analysis["peak_torque_nm"], travel, peak, clock[-1] - peak


def _draw_filters(rng: np.random.Generator) -> NDArray[np.void]:
    filters = np.zeros(sum(_FILTERS), _FILTER)
    count = len(filters)
    filters["view"] = np.repeat(np.arange(len(_FILTERS)), _FILTERS)
    points = _POINTS[filters["view"]]
    filters["dilation"] = (points / 8) ** (rng.integers(0, 16, count) / 15)
    filters["a"], filters["b"], filters["c"] = rng.random((9, count)).argsort(axis=0)[:3]
    blocks = points // _BLOCK
    shortest = np.where(filters["view"] >= _EVEN, 1 / 4, 1 / 8)
    filters["length"] = _BLOCK * np.rint(blocks * shortest ** rng.random(count))
    # Drawn past both ends and pushed back, so that the ends are seen as often as the middle.
    start = rng.integers(0, points) - filters["length"] // 2
    filters["start"] = np.clip(start, 0, points - filters["length"])
    filters["gains"] = 1
    return np.sort(filters, order=["view", "dilation", "length"])


def _response(
    views: _Counts, view: int, dilation: int, a: int, b: int, c: int, start: int, length: int
) -> _Counts:
    taps = views[view, _MARGIN + start + dilation * np.arange(-4, 5)[:, None] + np.arange(length)]
    return np.asarray(3 * (taps[a] + taps[b] + taps[c]) - taps.sum(axis=0))


@compiled
def _onward(time_s: Floats) -> Floats:
    """Return time from the first sample, on a clock that is never set back."""
    clock = np.zeros(len(time_s))
    for i in range(1, len(time_s)):
        clock[i] = clock[i - 1] + max(time_s[i] - time_s[i - 1], 0.0)
    return clock


@compiled
def _means(x: Floats, y: Floats, edges: Floats) -> Floats:
    """Return the mean of the line through (x, y) between rising edges; it is zero outside x."""
    means, j, area, before = np.empty(len(edges) - 1), 0, 0.0, 0.0
    for k in range(len(edges)):
        while j < len(x) - 1 and x[j + 1] <= edges[k]:
            area += (y[j] + y[j + 1]) / 2 * (x[j + 1] - x[j])
            j += 1
        here, into = area, edges[k] - x[j]
        if j < len(x) - 1 and into > 0:
            here += (y[j] + (y[j + 1] - y[j]) * into / (x[j + 1] - x[j]) / 2) * into
        if k:
            means[k - 1] = (here - before) / (edges[k] - edges[k - 1])
        before = here
    return means


@compiled
def _views(
    shares: Floats, cell_deg: float, peak_nm: float, torque_nm: Floats, clock: Floats, frame: Floats
) -> _Counts:
    usual_nm, span, before, after = frame[0], frame[1], frame[2], frame[3]
    views = np.zeros((len(_POINTS), _POINTS[_CLOCK] + 2 * _MARGIN), np.int32)
    travel = np.empty(len(shares))
    for i in range(len(shares)):
        travel[i] = i * cell_deg
    peak = 0
    for i in range(len(torque_nm)):
        if torque_nm[i] > torque_nm[peak]:
            peak = i
    for view in range(len(_POINTS)):
        points = _POINTS[view]
        edges = np.empty(points + 1)
        for k in range(points + 1):
            share = k / points
            if view == _CLOCK:
                edges[k] = clock[peak] - before + share * (before + after)
            elif view == _LOG_START:
                edges[k] = span * share**2
            else:
                edges[k] = travel[-1] - span * (1 - share if view == _EVEN else (1 - share) ** 2)
        if view == _CLOCK:
            means, gain = _means(clock, torque_nm, edges), 1 / usual_nm
        else:
            means, gain = _means(travel, shares, edges), peak_nm / usual_nm
        row, is_log = views[view], view == _LOG_END or view == _LOG_START
        for i in range(points):
            level = math.log(max(gain * means[i], 0.0) + _LOG_KNEE) if is_log else gain * means[i]
            row[_MARGIN + i] = math.floor(_UNIT * min(max(level, -_MOST), _MOST) + 0.5)
        if is_log:
            for i in range(_MARGIN):
                row[i], row[_MARGIN + points + i] = row[_MARGIN], row[_MARGIN + points - 1]
    return views


@compiled
def _levels(views: _Counts) -> Floats:
    levels = np.zeros(LEVEL_COUNT)
    for place, view in enumerate((_END, _LOG_START, _CLOCK)):
        width = _POINTS[view] // _BINS
        for k in range(_BINS):
            for i in range(k * width, (k + 1) * width):
                levels[place * _BINS + k] += views[view, _MARGIN + i]
    return levels


@compiled
def _pool(views: _Counts, filters: NDArray[Any], limit: float) -> Singles:
    """Return for each filter how often (even views) or how far its output passes each threshold.

    Casts keep the sums in 32 bits, and unsigned indexes spare a test of their sign.
    """
    out, nine = np.empty(3 * len(filters), np.float32), np.empty(views.shape[1], np.int32)
    view = dilation = -1
    for k in range(len(filters)):
        f = filters[k]
        if f["view"] != view or f.dilation != dilation:
            view, dilation = np.int64(f["view"]), np.int64(f.dilation)
            nine[:] = 0
            for tap in range(-4, 5):
                shifted = views[view, _MARGIN + tap * dilation :]
                for i in range(_POINTS[view]):
                    nine[i] += shifted[i]
        start, first = np.uint64(f.start), np.uint64(_MARGIN + f.start - 4 * dilation)
        a, b, c = first + f.a * f.dilation, first + f.b * f.dilation, first + f.c * f.dilation
        row, one, two, three = np.uint64(view), np.int32(0), np.int32(0), np.int32(0)
        x, y, z = f.thresholds[0], f.thresholds[1], f.thresholds[2]
        counts = view >= _EVEN
        for i in range(np.uint64(f.length)):
            taps = views[row, a + i] + views[row, b + i] + views[row, c + i]
            output = np.int32(3 * taps - nine[start + i])
            one = np.int32(one + (np.int32(output > x) if counts else max(output, x) - x))
            two = np.int32(two + (np.int32(output > y) if counts else max(output, y) - y))
            three = np.int32(three + (np.int32(output > z) if counts else max(output, z) - z))
        for j, total in enumerate((one, two, three)):
            value = total if counts else math.sqrt(total / _UNIT)
            out[3 * k + j] = min(max((value - f.means[j]) * f.gains[j], -limit), limit)
    return out
