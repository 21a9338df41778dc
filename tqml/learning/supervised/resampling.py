"""A curve resampled to fixed lengths, so that curves of one joint line up point by point.

Stored models depend on every number here; a change needs a new format of model.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import Analysis
from tqml.analysis.clean import RAW
from tqml.analysis.signal import onward
from tqml.compiled import compiled
from tqml.curve import Curve, Floats

Counts = NDArray[np.int32]
Analysed = tuple[Curve, Analysis]

# END and START are finest at shut-off and at the start; the LOG views bring out low torques.
# CLOCK holds the samples as recorded, pauses and release included, lined up at the peak.
_END, _LOG_END, _LOG_START, EVEN, _CLOCK = range(5)
POINTS = np.array([256, 256, 256, 384, 768])
MARGIN = 384  # room on both sides of a view for the widest filter
_LOG_KNEE = 0.035  # share of the usual peak below which the LOG views are linear
# Views are whole numbers, whose sums vectorise and are the same on every processor. These are
# the counts for the usual peak, and the multiple of it past which a sum could overflow.
UNIT, _MOST = 2**14, 16.0
_BINS = 32
# Edges, in points of the CLOCK view, of finer bins on both sides of the peak and at the very end.
_NEAR = np.array([0.0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])
LEVEL_COUNT = 3 * _BINS + 3 * (len(_NEAR) - 1) + 4


def fit_frame(cases: Sequence[Analysed], timed: bool) -> Floats:
    """Return the usual peak torque, the longest travel, and the longest time before and after
    the peak. Unless ``timed``, samples are counted in place of time.
    """
    extents = []
    for curve, analysis in cases:
        clock, peak = _clock(curve, timed), _upright(curve, analysis).argmax()
        travel = analysis.cell_deg * (analysis.profile.shape[1] - 1)
        extents.append([analysis["peak_torque_nm"], travel, clock[peak], clock[-1] - clock[peak]])
    frame = np.quantile(extents, 0.98, axis=0)
    frame[0] = np.median([extent[0] for extent in extents])
    frame[2:] = np.maximum(frame[2:], 0.01 * frame[2:].sum() or 1.0)
    return frame


def look(curve: Curve, analysis: Analysis, frame: Floats, timed: bool) -> tuple[Counts, Floats]:
    """Return a row for each view, and `LEVEL_COUNT` plain levels that trees can split on."""
    torque_nm, clock = _upright(curve, analysis), _clock(curve, timed)
    angle_deg = np.zeros(len(curve)) if curve.angle_deg is None else curve.angle_deg
    profile_nm, peak = analysis.profile[RAW] * analysis["peak_torque_nm"], int(torque_nm.argmax())
    views = _views(profile_nm, analysis.cell_deg, torque_nm, clock, peak, frame)
    return views, _levels(views, _stop(torque_nm, angle_deg, clock, peak, frame))


def _upright(curve: Curve, analysis: Analysis) -> Floats:
    return -curve.torque_nm if analysis.is_negative else curve.torque_nm


def _clock(curve: Curve, timed: bool) -> Floats:
    if timed and curve.time_s is not None:
        return onward(curve.time_s, 0.0)
    return np.arange(len(curve), dtype=np.float64)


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
    profile_nm: Floats, cell_deg: float, torque_nm: Floats, clock: Floats, peak: int, frame: Floats
) -> Counts:
    usual_nm, span, before, after = frame[0], frame[1], frame[2], frame[3]
    views = np.zeros((len(POINTS), POINTS[_CLOCK] + 2 * MARGIN), np.int32)
    travel = np.empty(len(profile_nm))
    for i in range(len(profile_nm)):
        travel[i] = i * cell_deg
    for view in range(len(POINTS)):
        points = POINTS[view]
        edges = np.empty(points + 1)
        for k in range(points + 1):
            share = k / points
            if view == _CLOCK:
                edges[k] = clock[peak] - before + share * (before + after)
            elif view == _LOG_START:
                edges[k] = span * share**2
            else:
                edges[k] = travel[-1] - span * (1 - share if view == EVEN else (1 - share) ** 2)
        x, y = (clock, torque_nm) if view == _CLOCK else (travel, profile_nm)
        means, row, is_log = _means(x, y, edges), views[view], view in (_LOG_END, _LOG_START)
        for i in range(points):
            level = means[i] / usual_nm
            level = math.log(max(level, 0.0) + _LOG_KNEE) if is_log else level
            row[MARGIN + i] = math.floor(UNIT * min(max(level, -_MOST), _MOST) + 0.5)
        if is_log:
            for i in range(MARGIN):
                row[i], row[MARGIN + points + i] = row[MARGIN], row[MARGIN + points - 1]
    return views


@compiled
def _stop(torque_nm: Floats, angle_deg: Floats, clock: Floats, peak: int, frame: Floats) -> Floats:
    """Describe how the tool stopped, which the cleaned profile leaves out."""
    bins, point = len(_NEAR) - 1, (frame[2] + frame[3]) / POINTS[_CLOCK]
    stop, edges = np.zeros(3 * bins + 4), np.empty(bins + 1)
    for side, anchor in enumerate((clock[peak], clock[peak], clock[-1])):
        for k in range(bins + 1):
            edges[k] = anchor + point * (_NEAR[k] if side == 1 else -_NEAR[bins - k])
        for k, mean in enumerate(_means(clock, torque_nm, edges)):
            stop[side * bins + k] = mean
    stop[-4], stop[-3] = clock[peak], clock[-1] - clock[peak]
    stop[-2] = abs(angle_deg[-1] - angle_deg[peak])
    for i in range(peak + 1, len(angle_deg)):
        stop[-1] += abs(angle_deg[i] - angle_deg[i - 1])
    return stop


@compiled
def _levels(views: Counts, stop: Floats) -> Floats:
    levels = np.zeros(LEVEL_COUNT)
    for k in range(len(stop)):
        levels[3 * _BINS + k] = stop[k]
    for place, view in enumerate((_END, _LOG_START, _CLOCK)):
        width = POINTS[view] // _BINS
        for k in range(_BINS):
            for i in range(k * width, (k + 1) * width):
                levels[place * _BINS + k] += views[view, MARGIN + i]
    return levels
