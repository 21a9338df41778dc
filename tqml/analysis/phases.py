"""Where a cleaned curve seats, yields and collapses."""

import math
from typing import NamedTuple

from tqml.analysis.clean import SMOOTH, TORQUE
from tqml.analysis.signal import argmax, crossing, fit_line, mean
from tqml.compiled import compiled
from tqml.curve import Floats

# Yield is where the gradient has fallen to this share of the elastic one.
_YIELD_GRADIENT = 0.3
# Torque has collapsed when the tool turns on at under this share of the top.
_COLLAPSED = 0.7


class Landmarks(NamedTuple):
    """Positions in cells and torques as shares of the peak; NaN where there is no such thing."""

    engaged: float  # engagement ends
    seated: float
    rising: float  # the foot of the rise, whether or not a rundown leads to it
    straight: float  # the seating knee ends
    yielded: float
    top: float  # the highest torque that is no spike
    falling: float  # the collapse begins
    fallen: float
    line_foot: float  # where the clamping line meets the prevailing torque
    prevailing: float
    gradient: float


@compiled
def _knee(y: Floats, start: int, top: int) -> int:
    """Return the point furthest below the chord from ``start`` to ``top``."""
    slope = (y[top] - mean(y[start : start + 1 + (top - start) // 4])) / max(top - start, 1)
    best = start
    for i in range(start, top):
        if slope * i - y[i] >= slope * best - y[best]:
            best = i
    return best


@compiled
def _foot(y: Floats, top: int, cell_deg: float) -> tuple[float, float]:
    """Return the foot of the rise to ``top`` and the torque there.

    The foot is where the line through the rise's lower part meets the rundown's. Lines and
    level crossings hardly move with noise or sample rate, as a threshold on slope would.
    """
    # Ever shorter chords pass over shoulders in the rundown. They end below any plateau.
    knee, upper = _knee(y, 0, top), top
    for _ in range(3):
        upper = knee + math.ceil(crossing(y[knee : top + 1], 0.25 * y[knee] + 0.75 * y[top]))
        middle = knee + crossing(y[knee : top + 1], 0.65 * y[knee] + 0.35 * y[top])
        knee = _knee(y, max(0, int(upper - max(6 * (upper - middle), 60 / cell_deg))), upper)
    foot, level, span = float(knee), y[knee], max(upper - knee, 30 / cell_deg)
    for _ in range(2):
        start, stop = max(int(foot - 1.4 * span), 0), max(int(foot - 0.2 * span), 1)
        # Only a steady climb is the rundown's own; a dip or shoulder must not tilt the line.
        slope = max(min(fit_line(y[start:stop])[1], fit_line(y[:stop])[1]), 0.0)
        level = mean(y[start:stop]) + slope * (foot - (start + stop - 1) / 2)
        rise = y[top] - level
        high = stop - 1 + crossing(y[stop - 1 : top + 1], level + 0.5 * rise)
        below = int(high)
        while below > 0 and y[below] > level + 0.2 * rise:
            below -= 1
        low = below + crossing(y[below : top + 1], level + 0.2 * rise)
        foot = min(max(low - (high - low) * 0.2 / 0.3, 0.0), float(top))
        span = max(1.5 * (high - foot), 30 / cell_deg)
    return foot, level


@compiled
def _is_seating(y: Floats, foot: float, level: float, top: int, cell_deg: float) -> bool:
    """Tell a head that meets its seat from a ramp, a ripple or one hump among others."""
    rise, cell = y[top] - level, int(foot)
    # A rise that soon gives way, with hardly any rundown before it, is a breakaway.
    least_deg = 20 if mean(y[top:]) > _COLLAPSED * y[top] else 180
    if cell * cell_deg < least_deg or not 3 <= cell < top or rise < max(0.15 * y[top], 0.1):
        return False
    half_way = crossing(y[cell : top + 1], level + rise / 2)
    _, slope, scatter = fit_line(y[:cell])
    if rise < 4 * scatter or rise / 2 < 2.5 * slope * half_way or cell < 0.3 * half_way:
        return False
    trough = y[top]
    for i in range(top, len(y)):
        trough = min(trough, y[i])
        if y[i] - trough > 0.7 * rise and y[-1] < 0.85 * y[top]:
            return False
    return True


@compiled
def _seating(y: Floats, top: int, cell_deg: float) -> tuple[float, float, bool]:
    """Return the foot of the rise, the torque there, and whether the head seats."""
    foot, level = _foot(y, top, cell_deg)
    # A crack splits the rise in two, and the head seats at the foot of the first.
    since = max(0, int(foot - 540 / cell_deg))
    broke = since + argmax(y[since : int(foot) + 1])
    if y[broke] > max(y[int(foot)] + 0.08 * y[top], 0.45 * y[top]):
        foot_1, level_1 = _foot(y, broke, cell_deg)
        steep = (y[broke] - level_1) * (top - foot) > 0.5 * (y[top] - level) * (broke - foot_1)
        if steep and _is_seating(y[: broke + 1], foot_1, level_1, broke, cell_deg):
            foot, level = foot_1, level_1
    return foot, level, _is_seating(y, foot, level, top, cell_deg)


@compiled
def _collapse(y: Floats, top: int, cell_deg: float) -> tuple[float, float]:
    """Return where a lasting fall from ``top`` begins and ends."""
    after = y[top:]
    rest = mean(after[len(after) // 2 :])
    rest = min(rest, max(y[-1], rest - 0.3 * y[top]))
    if rest > _COLLAPSED * y[top] or len(after) * cell_deg < 10:
        return math.nan, math.nan
    fallen = top
    while fallen < len(y) - 1 and y[fallen] > rest + 0.25 * (y[top] - rest):
        fallen += 1
    # The fall begins at the corner, which after necking lies well below the top.
    slope, falling = (y[top] - y[fallen]) / max(fallen - top, 1), top
    for i in range(top, fallen):
        if y[i] + 0.7 * slope * i > y[falling] + 0.7 * slope * falling:
            falling = i
    return float(falling), float(fallen)


@compiled
def _engagement(y: Floats, cell_deg: float) -> float:
    """Return where torque joins the rundown's line, if it starts off that line."""
    limit = min(int(720 / cell_deg), len(y) * 2 // 5)
    if limit < 5:
        return math.nan
    first, slope, scatter = fit_line(y[limit // 2 :])
    margin = max(3 * scatter, 0.1 * abs(first + slope * len(y) / 2), 0.005)
    for i in range(limit, int(10 / cell_deg), -1):
        if abs(y[i] - first - slope * (i - limit // 2)) > margin:
            return float(i)
    return math.nan


@compiled
def _clamping(
    y: Floats, foot: float, level: float, top: int, stop: int, cell_deg: float
) -> tuple[float, float, float, float]:
    """Return the rise's gradient, its line's foot, the end of its knee, and its yield point."""
    cell, rise = int(foot), y[top] - level
    low = cell + crossing(y[cell : top + 1], level + 0.25 * rise)
    high = cell + crossing(y[cell : top + 1], level + 0.75 * rise)
    gradient = 0.5 * rise / max(high - low, 0.5)
    line_foot = low - 0.25 * rise / gradient
    straight = cell + 1
    while straight < low and y[straight] > level + gradient * (straight - line_foot) + 0.02 * rise:
        straight += 1
    bend = int(high)
    for i in range(bend, stop + 1):
        if y[i] - y[bend] > _YIELD_GRADIENT * gradient * (i - bend):
            bend = i
    yields = stop - bend > max(20 / cell_deg, 0.2 * (bend - foot))
    return gradient, line_foot, float(straight), float(bend) if yields else math.nan


@compiled
def find_landmarks(profile: Floats, cell_deg: float) -> tuple[float, ...]:
    """Return the fields of `Landmarks`."""
    y, torque = profile[SMOOTH], profile[TORQUE]
    end, top, spike = len(y) - 1, argmax(y), argmax(torque)
    engaged = rising = straight = yielded = gradient = line_foot = math.nan

    foot, level, seats = _seating(y, top, cell_deg)
    if not seats and spike * cell_deg < 360 and mean(y[spike:]) < 0.2 * torque[spike]:
        y, top = torque, spike  # a breakaway is as narrow as a spike
        foot, level = _foot(y, top, cell_deg)
    falling, fallen = _collapse(y, top, cell_deg)
    after = mean(y[top:]) / y[top]
    if not seats and after > 0.5:  # one hump among others
        falling = fallen = math.nan
    # Torque may also rise from the start: the trace begins late, or the screw was tight already.
    loaded = foot * cell_deg < 180 and (after < 0.2 or (after > 0.85 and y[0] < 0.7 * y[top]))
    if seats or (loaded and foot < top and level < y[top]):
        rising, stop = foot, end if math.isnan(falling) else int(falling)
        gradient, line_foot, straight, yielded = _clamping(y, foot, level, top, stop, cell_deg)
    if seats or math.isnan(rising):
        stop = int(foot) if seats else end if math.isnan(falling) else int(falling)
        engaged = _engagement(y[:stop], cell_deg)
    seated = foot if seats else math.nan
    cells = engaged, seated, rising, straight, yielded, float(top), falling, fallen, line_foot
    return (*cells, level, gradient)
