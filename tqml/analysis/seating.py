"""Find the final rise of a smoothed profile, and whether it is a head that meets its seat.

Positions are cells, and torques are shares of the peak.
"""

import math

from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.signal import argmax, crossing, fit_line, highest, mean
from tqml.analysis.strokes import WIND_UP_DEG
from tqml.compiled import compiled
from tqml.curve import Floats

# Torque has collapsed when the tool turns on at under this share of the top.
COLLAPSED = 0.7
# The tool stopped on a rise if it ends above this share of the rise's top.
HOLDS = 0.85
# A smaller rise is within what a rundown does: a share of its own top, and one of the peak.
_LEAST_RISE, _LEAST_RISE_OF_PEAK = 0.15, 0.1
# A seating stands this many deviations above the rundown's waves, and is this much steeper.
_CLEAR, _STEEPER = 4.0, 2.5
# The shortest rundown: in degrees, and as a share of the way to half of the rise.
_LEAST_RUNDOWN_DEG, _LEAST_RUNDOWN_SHARE = 20.0, 0.3
# A rise that gives way within this angle of the start is a breakaway. Forming ends earlier than
# this before the head seats.
HALF_TURN_DEG = 180.0
# A later climb of this share of the rise makes it one hump among others.
_LIKE_HUMP = 0.7
# Drilling and forming leave two humps. More are a ruined thread or a slipping bit.
_MOST_HUMPS = 2
# A final rise under an earlier, higher hump has this share of its height and of its steepness, or
# the last share of its height. The humps of a stripped thread are lower and softer.
_UNDER_HUMP_RISE, _UNDER_HUMP_SLOPE, _UNDER_HUMP_SOFT_RISE = 0.3, 0.5, 0.5
# The foot is found from the line between these shares of the rise: above the knee, below yield.
_LINE_FROM, _LINE_TO = 0.2, 0.5
# Lines and chords span at least this, so that noise does not tilt them.
_LEAST_LINE_DEG, _LEAST_CHORD_DEG = 30.0, 60.0
# A crack costs this share of the top, from a load of at least this share, within this angle of
# the next rise. Half of it is lost within the last angle; a forming hump fades more slowly.
_CRACK_LOSS, _CRACK_LOAD, _CRACK_REACH_DEG, _CRACK_SUDDEN_DEG = 0.08, 0.45, 540.0, 60.0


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
def foot_of(y: Floats, top: int, cell_deg: float) -> tuple[float, float]:
    """Return the foot of the rise to ``top`` and the torque there.

    The foot is where the line through the rise's lower part meets the rundown's. Lines and
    level crossings hardly move with noise or sample rate, as a threshold on slope would.
    """
    # Ever shorter chords pass over shoulders in the rundown. They end below any plateau.
    knee, upper = _knee(y, 0, top), top
    for _ in range(3):
        upper = knee + math.ceil(crossing(y[knee : top + 1], 0.25 * y[knee] + 0.75 * y[top]))
        middle = knee + crossing(y[knee : top + 1], 0.65 * y[knee] + 0.35 * y[top])
        chord = max(6 * (upper - middle), _LEAST_CHORD_DEG / cell_deg)
        knee = _knee(y, max(0, int(upper - chord)), upper)
    foot, level, span = float(knee), y[knee], max(upper - knee, _LEAST_LINE_DEG / cell_deg)
    for _ in range(2):
        # The rundown's line is as long as the rise, and ends short of the knee.
        start, stop = max(int(foot - 1.4 * span), 0), max(int(foot - 0.2 * span), 1)
        # Only a steady climb is the rundown's own; a dip or shoulder must not tilt the line.
        slope = max(min(fit_line(y[start:stop])[1], fit_line(y[:stop])[1]), 0.0)
        level = mean(y[start:stop]) + slope * (foot - (start + stop - 1) / 2)
        rise = y[top] - level
        high = stop - 1 + crossing(y[stop - 1 : top + 1], level + _LINE_TO * rise)
        below = int(high)
        while below > 0 and y[below] > level + _LINE_FROM * rise:
            below -= 1
        low = below + crossing(y[below : top + 1], level + _LINE_FROM * rise)
        foot = min(max(low - (high - low) * _LINE_FROM / (_LINE_TO - _LINE_FROM), 0.0), float(top))
        span = max(1.5 * (high - foot), _LEAST_LINE_DEG / cell_deg)
    return foot, level


@compiled
def _is_seating(
    y: Floats, foot: float, level: float, top: int, cell_deg: float, noise: float
) -> bool:
    """Tell a head that meets its seat from noise, a ramp, a ripple or one hump among others."""
    rise, cell = y[top] - level, int(foot)
    least_deg = _LEAST_RUNDOWN_DEG if mean(y[top:]) > COLLAPSED * y[top] else HALF_TURN_DEG
    least_rise = max(_LEAST_RISE * y[top], _LEAST_RISE_OF_PEAK, NOISE_DEVIATIONS * noise)
    if cell * cell_deg < least_deg or not 3 <= cell < top or rise < least_rise:
        return False
    half_way = crossing(y[cell : top + 1], level + rise / 2)
    _, slope, scatter = fit_line(y[:cell])
    if rise < _CLEAR * scatter or rise / 2 < _STEEPER * slope * half_way:
        return False
    trough = y[top]
    for i in range(top, len(y)):
        trough = min(trough, y[i])
        if y[i] - trough > _LIKE_HUMP * rise and y[-1] < HOLDS * y[top]:
            return False
    return cell >= _LEAST_RUNDOWN_SHARE * half_way


@compiled
def count_humps(y: Floats, height: float) -> int:
    """Count the times that torque climbs by ``height`` and falls by half as much."""
    count, low, high = 0, y[0], -math.inf
    for value in y:
        if high < low:
            low = min(low, value)
            high = value if value > low + height else high
        elif value < high - height / 2:
            count, low, high = count + 1, value, -math.inf
        else:
            high = max(high, value)
    return count


@compiled
def _steepness(y: Floats, top: int, level: float) -> float:
    """Return the slope of the upper half of the climb from ``level`` to ``top``."""
    half, i = (y[top] + level) / 2, top
    while i > 0 and y[i] > half:
        i -= 1
    return (y[top] - half) / max(crossing(y[i : top + 1], 0.1 * half + 0.9 * y[top]), 0.5)


@compiled
def _from_the_end(
    y: Floats, torque: Floats, cell_deg: float, noise: float
) -> tuple[int, float, float, bool]:
    """Return the rise that the tool stopped on, judged against the stretch just before it."""
    top = low = start = len(y) - 1
    while start > 0:
        rise = y[top] - y[low]
        if rise > _LEAST_RISE_OF_PEAK and y[start - 1] > y[low] + rise / 2:
            break  # the flank of an earlier hump
        start -= 1
        if y[start] >= y[top]:
            top = low = start
        elif y[start] < y[low]:
            low = start
    if y[-1] < HOLDS * y[top] or top - start < 3:
        return top, math.nan, math.nan, False
    if start > 0:
        start += int(crossing(-y[start : low + 1], -y[low] - (y[top] - y[low]) / _CLEAR**2))
    foot, level = foot_of(y[start:], top - start, cell_deg)
    foot, rise = start + foot, y[top] - level
    since = max(start, int(foot - max(2 * HALF_TURN_DEG / cell_deg, 3 * (top - foot))))
    seats = _is_seating(y[since:], foot - since, level, top - since, cell_deg, noise)
    seats &= count_humps(y[: int(foot) + 1], _LIKE_HUMP * rise) <= _MOST_HUMPS
    # The smoothing spares the last tooth of a ripple, and not those before it.
    seats &= highest(torque[since : int(foot) + 1]) < y[top] - rise / _CLEAR
    if seats and start > 0:
        hump = argmax(y[: start + 1])
        seats = (foot - hump) * cell_deg > HALF_TURN_DEG or y[hump] < HOLDS * y[top]
        if y[hump] > y[top]:
            seats &= rise > _UNDER_HUMP_RISE * y[hump]
            is_steep = _steepness(y, top, level) > _UNDER_HUMP_SLOPE * _steepness(y, hump, level)
            seats &= is_steep or rise > _UNDER_HUMP_SOFT_RISE * y[hump]
    return top, foot, level, seats


@compiled
def _from_the_top(y: Floats, top: int, cell_deg: float, noise: float) -> tuple[float, float, bool]:
    """Return the rise to ``top``, judged against the whole rundown."""
    foot, level = foot_of(y, top, cell_deg)
    # A crack splits the rise in two, and the head seats at the foot of the first.
    since = max(0, int(foot - _CRACK_REACH_DEG / cell_deg))
    broke = since + argmax(y[since : int(foot) + 1])
    soon = -highest(-y[broke : broke + int(_CRACK_SUDDEN_DEG / cell_deg) + 2])
    is_crack = y[broke] > max(y[int(foot)] + _CRACK_LOSS * y[top], _CRACK_LOAD * y[top])
    if is_crack and soon < (y[broke] + y[int(foot)]) / 2:
        foot_1, level_1 = foot_of(y, broke, cell_deg)
        steep = (y[broke] - level_1) * (top - foot) > 0.5 * (y[top] - level) * (broke - foot_1)
        if steep and _is_seating(y[: broke + 1], foot_1, level_1, broke, cell_deg, noise):
            foot, level = foot_1, level_1
    return foot, level, _is_seating(y, foot, level, top, cell_deg, noise)


@compiled
def final_rise(
    y: Floats, torque: Floats, cell_deg: float, noise: float
) -> tuple[int, float, float, bool]:
    """Return the top, the foot, the torque there, and whether the head seats.

    The rise that the tool stopped on counts if it is a seating. Else the highest one does, as
    in a joint that gave way. ``torque`` is ``y`` before smoothing.
    """
    last = _from_the_end(y, torque, cell_deg, noise)
    top = argmax(y)
    if last[3] and last[0] != top:
        return last
    foot, level, seats = _from_the_top(y, top, cell_deg, noise)
    if last[3] and not seats:
        return last
    wound = int(WIND_UP_DEG / cell_deg)
    if not seats and foot < wound and top * cell_deg > 2 * HALF_TURN_DEG:
        # The tool wound up from rest to a prevailing torque, and that hides a smaller final rise.
        top_1, foot_1, level_1, seats = _from_the_end(y[wound:], torque[wound:], cell_deg, noise)
        if seats:
            return wound + top_1, wound + foot_1, level_1, True
    return top, foot, level, seats
