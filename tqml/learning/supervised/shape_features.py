"""Shape features: small random filters run over a few views of the curve.

The filters are MiniRocket's (Dempster, Schmidt and Webb 2021): nine taps, three of them 2 and
the rest -1. Here each looks at one stretch of one view only, because the same bump means
different things in the rundown and in clamping. Stored models depend on `_pool`; a change to
it needs a new format of model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import Analysis
from tqml.compiled import compiled
from tqml.curve import Curve, Floats
from tqml.learning.supervised.resampling import (
    EVEN,
    MARGIN,
    POINTS,
    UNIT,
    Analysed,
    Counts,
    fit_frame,
    look,
)

Singles = NDArray[np.float32]

_FILTERS = (500, 500, 150, 250, 700)  # for each view
_BLOCK = 32  # stretches are whole blocks, which vector instructions take without a remainder
_FITTED_ON = 1000

_FILTER = np.dtype(
    [(name, "u4") for name in ("view", "dilation", "a", "b", "c", "start", "length")]
    + [("thresholds", "i4", 3), ("means", "f4", 3), ("gains", "f4", 3)]  # three outputs each
)


@dataclass(frozen=True, slots=True, eq=False)
class Shapes:
    """Filters fitted to one joint, with the frame of its views."""

    frame: Floats
    timed: bool
    filters: NDArray[np.void]

    def __post_init__(self) -> None:
        """Check what the compiled loops take on trust."""
        filters = self.filters
        if filters.dtype != _FILTER or filters.ndim != 1 or self.frame.shape != (4,):
            raise ValueError("the shape filters have an unknown layout")
        if (filters["view"] >= len(POINTS)).any() or not (self.frame > 0).all():
            raise ValueError("the shape filters have no such view")
        ends = filters["start"].astype(np.int64) + filters["length"]
        taps = np.maximum.reduce([filters[tap] for tap in "abc"])
        outside = (ends > POINTS[filters["view"]]) | (filters["dilation"] > MARGIN // 4)
        if (outside | (taps > 8)).any():
            raise ValueError("a shape filter reaches outside its view")

    @classmethod
    def fit(cls, cases: Sequence[Analysed], *, timed: bool) -> Self:
        """Draw filters, with thresholds and scales from ``cases``. Labels play no part."""
        rng = np.random.default_rng(0)
        cases = [cases[i] for i in rng.permutation(len(cases))[:_FITTED_ON]]
        frame = fit_frame(cases, timed)
        shapes = cls(frame, timed, _draw_filters(rng))
        views = [look(curve, analysis, frame, timed)[0] for curve, analysis in cases]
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
        """Return the filters' standardised outputs, and the views' plain levels."""
        views, levels = look(curve, analysis, self.frame, self.timed)
        return _pool(views, self.filters, 4.0), levels


def _draw_filters(rng: np.random.Generator) -> NDArray[np.void]:
    filters = np.zeros(sum(_FILTERS), _FILTER)
    count = len(filters)
    filters["view"] = np.repeat(np.arange(len(_FILTERS)), _FILTERS)
    points = POINTS[filters["view"]]
    filters["dilation"] = (points / 8) ** (rng.integers(0, 16, count) / 15)
    filters["a"], filters["b"], filters["c"] = rng.random((9, count)).argsort(axis=0)[:3]
    blocks = points // _BLOCK
    shortest = np.where(filters["view"] >= EVEN, 1 / 4, 1 / 8)
    filters["length"] = _BLOCK * np.rint(blocks * shortest ** rng.random(count))
    # Drawn past both ends and pushed back, so that the ends are seen as often as the middle.
    start = rng.integers(0, points) - filters["length"] // 2
    filters["start"] = np.clip(start, 0, points - filters["length"])
    filters["gains"] = 1
    return np.sort(filters, order=["view", "dilation", "length"])


def _response(
    views: Counts, view: int, dilation: int, a: int, b: int, c: int, start: int, length: int
) -> Counts:
    taps = views[view, MARGIN + start + dilation * np.arange(-4, 5)[:, None] + np.arange(length)]
    return np.asarray(3 * (taps[a] + taps[b] + taps[c]) - taps.sum(axis=0))


@compiled
def _pool(views: Counts, filters: NDArray[Any], limit: float) -> Singles:
    """Return for each filter how often (even views) or how far its output passes each threshold.

    Casts keep the sums in 32 bits, and unsigned indexes spare a test of their sign.
    """
    out, nine = np.empty(3 * len(filters), np.float32), np.empty(views.shape[1], np.int32)
    view = dilation = np.int64(-1)
    for k in range(len(filters)):
        f = filters[k]
        if f["view"] != view or f.dilation != dilation:
            view, dilation = np.int64(f["view"]), np.int64(f.dilation)
            nine[:] = 0
            for tap in range(-4, 5):
                shifted = views[view, MARGIN + tap * dilation :]
                for i in range(POINTS[view]):
                    nine[i] += shifted[i]
        start, first = np.uint64(f.start), np.uint64(MARGIN + f.start - 4 * dilation)
        a, b, c = first + f.a * f.dilation, first + f.b * f.dilation, first + f.c * f.dilation
        row, one, two, three = np.uint64(view), np.int32(0), np.int32(0), np.int32(0)
        x, y, z = f.thresholds[0], f.thresholds[1], f.thresholds[2]
        counts = view >= EVEN
        for i in range(np.uint64(f.length)):
            taps = views[row, a + i] + views[row, b + i] + views[row, c + i]
            output = np.int32(3 * taps - nine[start + i])
            one = np.int32(one + (np.int32(output > x) if counts else max(output, x) - x))
            two = np.int32(two + (np.int32(output > y) if counts else max(output, y) - y))
            three = np.int32(three + (np.int32(output > z) if counts else max(output, z) - z))
        for j, total in enumerate((one, two, three)):
            value = total if counts else math.sqrt(total / UNIT)
            out[3 * k + j] = min(max((value - f.means[j]) * f.gains[j], -limit), limit)
    return out
