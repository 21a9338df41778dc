"""Where a cleaned curve engages, seats, yields and collapses."""

import math
from typing import NamedTuple

from tqml.analysis.clean import SMOOTH, TORQUE
from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.ripple import drawdown
from tqml.analysis.seating import COLLAPSED, HALF_TURN_DEG, HOLDS, final_rise, foot_of
from tqml.analysis.signal import argmax, crossing, fit_line, highest, mean
from tqml.analysis.strokes import WIND_UP_DEG
from tqml.compiled import compiled
from tqml.curve import Floats

# The softest joints clamp over two turns (ISO 5393). A longer climb is a thread being formed.
LONGEST_CLAMPING_DEG = 900.0
# A last step gains at least this share of its torque. One that starts above the next share is
# shorter than a turn; a rundown may drift as much.
_LEAST_GAIN, _NEARLY_TIGHT = 0.03, 0.7
# A few degrees at a steady load are a last step too, and so is half a turn in which it creeps up.
# An idle tool is noisier than this share.
_STEADY_NOISE = 0.1
# A screw runs freely under this share of the top. Above the next, the top was one of its humps.
_FREE, _ONE_HUMP = 0.2, 0.5
# Yield is where the gradient has fallen to this share of the elastic one, if the tool turns on
# for this angle and this share of the rise.
_YIELD_GRADIENT, _LEAST_PLATEAU_DEG, _LEAST_PLATEAU_SHARE = 0.3, 20.0, 0.2
# The knee ends where torque is within this share of the rise from the clamping line.
_ON_LINE = 0.02
# A shorter fall is the tool letting go.
_LEAST_COLLAPSE_DEG = 10.0
# Engagement lies within two turns and this share of the rundown, and lasts at least this angle.
_ENGAGEMENT_DEG, _ENGAGEMENT_SHARE, _LEAST_ENGAGEMENT_DEG = 720.0, 0.4, 10.0


class Landmarks(NamedTuple):
    """Positions in cells and torques as shares of the peak; NaN where there is no such thing."""

    engaged: float  # engagement ends
    seated: float
    rising: float  # the foot of the rise, whether or not a rundown leads to it
    straight: float  # the seating knee ends
    yielded: float
    top: float  # of the final rise; without one, the highest torque that is no spike
    falling: float  # the collapse begins
    fallen: float
    line_foot: float  # where the clamping line meets the prevailing torque
    prevailing: float
    gradient: float


@compiled
def _collapse(y: Floats, top: int, cell_deg: float) -> tuple[float, float]:
    """Return where a lasting fall from ``top`` begins, and where three quarters of it are over."""
    after = y[top:]
    rest = mean(after[len(after) // 2 :])
    rest = min(rest, max(y[-1], rest - (1 - COLLAPSED) * y[top]))
    if rest > COLLAPSED * y[top] or len(after) * cell_deg < _LEAST_COLLAPSE_DEG:
        return math.nan, math.nan
    fallen = top
    while fallen < len(y) - 1 and y[fallen] > rest + (y[top] - rest) / 4:
        fallen += 1
    # The fall begins at the corner, which after necking lies well below the top.
    slope, falling = COLLAPSED * (y[top] - y[fallen]) / max(fallen - top, 1), top
    for i in range(top, fallen):
        if y[i] + slope * i > y[falling] + slope * falling:
            falling = i
    return float(falling), float(fallen)


@compiled
def _engagement(y: Floats, cell_deg: float) -> float:
    """Return where torque joins the rundown's line, if it starts off that line."""
    limit = min(int(_ENGAGEMENT_DEG / cell_deg), int(len(y) * _ENGAGEMENT_SHARE + 1e-9))
    if limit < 5:
        return math.nan
    first, slope, scatter = fit_line(y[limit // 2 :])
    # Off the line by three deviations, a tenth of the level, and half a percent of the peak.
    margin = max(3 * scatter, 0.1 * abs(first + slope * len(y) / 2), 0.005)
    for i in range(limit, int(_LEAST_ENGAGEMENT_DEG / cell_deg), -1):
        if abs(y[i] - first - slope * (i - limit // 2)) > margin:
            return float(i)
    return math.nan


@compiled
def _clamping(
    y: Floats, foot: float, level: float, top: int, stop: int, cell_deg: float
) -> tuple[float, float, float, float]:
    """Return the gradient of the rise's middle half, its line's foot, the knee's end and yield."""
    cell, rise = int(foot), y[top] - level
    low = cell + crossing(y[cell : top + 1], level + 0.25 * rise)
    high = cell + crossing(y[cell : top + 1], level + 0.75 * rise)
    gradient = 0.5 * rise / max(high - low, 0.5)
    line_foot = low - 0.25 * rise / gradient
    straight = cell + 1
    while (
        straight < low and y[straight] > level + gradient * (straight - line_foot) + _ON_LINE * rise
    ):
        straight += 1
    bend = int(high)
    for i in range(bend, stop + 1):
        if y[i] - y[bend] > _YIELD_GRADIENT * gradient * (i - bend):
            bend = i
    yields = stop - bend > max(_LEAST_PLATEAU_DEG / cell_deg, _LEAST_PLATEAU_SHARE * (bend - foot))
    return gradient, line_foot, float(straight), float(bend) if yields else math.nan


@compiled
def _without_rundown(
    y: Floats, top: int, foot: float, level: float, cell_deg: float, noise: float, has_angle: bool
) -> tuple[float, float]:
    """Return the foot and its torque if the record begins on its rise, else NaN and ``level``.

    Such a record holds only the last step, or the screw was tight already.
    """
    after, gain, length_deg = mean(y[top:]) / y[top], y[top] - y[0], top * cell_deg
    at_once = foot * cell_deg < HALF_TURN_DEG and foot < top and level < y[top]
    if at_once and after < _FREE:
        return foot, level
    breaks = y[-1] < _FREE * y[top] and 2 * crossing(-y[top:], -_FREE * y[top]) < top
    climbs = gain > max((1 - HOLDS) * y[top], 2 * NOISE_DEVIATIONS * noise)
    if has_angle and climbs and breaks and length_deg <= LONGEST_CLAMPING_DEG:
        return 0.0, y[0]
    _, slope, scatter = fit_line(y)
    creeps = slope * len(y) > max(_LEAST_GAIN * y[top], 2 * scatter)
    is_brief = len(y) * cell_deg <= (HALF_TURN_DEG if creeps else WIND_UP_DEG)
    if (
        is_brief
        and noise < _STEADY_NOISE
        and y[0] > _NEARLY_TIGHT * y[top]
        and y[-1] > HOLDS * y[top]
    ):
        return 0.0, y[0]
    if after <= HOLDS or gain < max(_LEAST_GAIN * y[top], NOISE_DEVIATIONS * noise):
        return math.nan, level
    is_level = highest(y[: top // 2 + 1]) > _NEARLY_TIGHT * y[top]
    if is_level and drawdown(y[: top + 1])[0] > _ONE_HUMP * y[top]:  # waves, and no rise
        return math.nan, level
    if y[0] < _NEARLY_TIGHT * y[top]:
        if at_once and (level - y[0] < gain / 4 or length_deg > LONGEST_CLAMPING_DEG):
            return foot, level
        is_short = length_deg <= LONGEST_CLAMPING_DEG
    else:
        is_short = len(y) * cell_deg <= 2 * HALF_TURN_DEG
    return (0.0, y[0]) if is_short or not has_angle else (math.nan, level)


@compiled
def find_landmarks(
    profile: Floats, cell_deg: float, noise: float, has_angle: bool
) -> tuple[float, ...]:
    """Return the fields of `Landmarks`."""
    y, torque = profile[SMOOTH], profile[TORQUE]
    end, spike = len(y) - 1, argmax(torque)
    engaged = straight = yielded = gradient = line_foot = math.nan

    top, foot, level, seats = final_rise(y, torque, cell_deg, noise)
    is_early = spike * cell_deg < 2 * HALF_TURN_DEG
    if not seats and is_early and mean(y[spike:]) < _FREE * torque[spike]:
        y, top = torque, spike  # a breakaway is as narrow as a spike
        foot, level = foot_of(y, top, cell_deg)
    falling, fallen = _collapse(y, top, cell_deg)
    rising = foot
    if not seats:
        rising, level = _without_rundown(y, top, foot, level, cell_deg, noise, has_angle)
        if mean(y[top:]) > _ONE_HUMP * y[top] and not (rising >= 0 and y[-1] < _FREE * y[top]):
            falling = fallen = math.nan
    stop = end if math.isnan(falling) else int(falling)
    if rising >= 0:
        gradient, line_foot, straight, yielded = _clamping(y, rising, level, top, stop, cell_deg)
    if seats or math.isnan(rising):
        engaged = _engagement(y[: int(foot) if seats else stop], cell_deg)
    seated = foot if seats else math.nan
    cells = engaged, seated, rising, straight, yielded, float(top), falling, fallen, line_foot
    return (*cells, level, gradient)
