"""What the tool did: where it stopped, struck, sprang back and reversed.

Torque is a share of the peak, and travel is positive towards tightening. A stop has a row of three
samples: the last that moved, the one from which the tool moves on, and the furthest back.
"""

import numpy as np

from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.signal import highest
from tqml.compiled import compiled
from tqml.curve import Floats

STROKE_NAMES = ("forward", "held", "idle", "pause", "reverse", "spring_back", "pulsing")
FORWARD, HELD, IDLE, PAUSE, REVERSE, SPRING_BACK, PULSING = range(7)

# An angle sensor at rest wanders by less than this.
JITTER_DEG = 0.5
# The tool has stopped when one such step takes this many times as long as those beside it.
DWELL = 3.0
# Bit, shaft and gears wind up and spring back by less than this. More is the screw turning.
WIND_UP_DEG = 45.0
# Torque below this share says little about the joint, and above it is a load.
LOADED = 0.15
# Opposite torque of this share loosens; brakes and rebounds give less. As much again retightens.
REVERSED = 0.25
# No transducer's zero is further off than this.
MOST_OFFSET = 0.35
# Torque that swings to the other sign more often than this is ringing, or a slipping bit.
_MOST_REVERSALS = 4
# A stop that costs less torque than this leaves no mark on the curve. Without wind-back, a loss up
# to the next share of the load is the dip of a change of speed, which the smoothing bridges.
LEAST_LOSS, DIP = 0.05, 0.35
# No program of steps or grips lets go of its load more often than this; pulse tools do.
MOST_STEPS = 8
# Their last blow is this many times the first ones, and each turns less than this. The jumps of a
# slipping bit do not grow.
_BLOWS_GROW, _BLOW_DEG = 1.25, 28.0
# After backing off this far, a lower torque is the new one and no mere check of the old.
BACKED_OFF_DEG = 10.0
# Without angle, torque under this share is a tool at rest.
AT_REST = 0.03
# It lets go within this share of the record; from a low load far sooner, or it is a wave.
_LET_GO = 0.05


@compiled
def find_reversals(torque: Floats, noise: float) -> np.ndarray:
    """Return the first and the last sample of each stretch of opposite torque."""
    zero = max(min(max(torque[0], torque[1]), 0.0), -MOST_OFFSET)
    level = zero - REVERSED * (1 - zero) - NOISE_DEVIATIONS * noise
    found, count, i = np.empty((_MOST_REVERSALS, 2), np.int64), 0, 1
    while i < len(torque):
        if max(torque[i - 1], torque[i]) < level:
            if count == _MOST_REVERSALS:
                return found[:0]
            found[count, 0] = i - 1
            while i + 1 < len(torque) and torque[i + 1] < zero - AT_REST - noise:
                i += 1
            found[count, 1] = i
            count += 1
        i += 1
    return found[:count]


@compiled
def _stops_by_angle(travel: Floats, clock: Floats, jumps: np.ndarray) -> np.ndarray:
    """Return where the tool stood still, went back, or had its counter reset."""
    n = len(travel)
    jitter = min(JITTER_DEG, highest(travel) / 20)
    moves, turns, count = np.zeros(n, np.int64), np.zeros(n, np.int64), 1
    lowest = 0
    for i in range(1, n):
        if travel[i] <= travel[lowest]:
            lowest = i
        elif travel[i] > travel[lowest] + jitter:
            moves[count], turns[count], lowest = i, lowest, i
            count += 1
    stops, found = np.empty((count, 3), np.int64), 0
    for k in range(2, count):
        a, b, turn = moves[k - 1], moves[k], turns[k]
        early, late = moves[max(k - 3, 0)], moves[min(k + 2, count - 1)]
        beside = max(a - early, late - b, 2) / 2
        stopped = travel[a] - travel[turn] > jitter or jumps[turn] or b - a > DWELL * beside
        if not stopped and clock[b] > clock[a]:  # a tool that samples by angle records no pause
            usual_s = max(clock[a] - clock[early], clock[late] - clock[b])
            stopped = clock[b] - clock[a] > DWELL * usual_s > 0
        if stopped:
            stops[found, 0], stops[found, 1], stops[found, 2] = a, b - 1, turn
            found += 1
    return stops[:found]


@compiled
def _stops_by_torque(torque: Floats, noise: float, left: float) -> np.ndarray:
    """Return where torque fell at once under the share ``left``, and came back as quickly."""
    n = len(torque)
    stops, found, top, i = np.empty((n // 2, 3), np.int64), 0, 0, 1
    while i < n:
        top = i if torque[i] >= torque[top] else top
        load = torque[top]
        if load > LOADED + 2 * noise and torque[i] < min(
            left * load, load - NOISE_DEVIATIONS * noise
        ):
            fell = gone = stirs = i
            while fell > top and torque[fell] < 0.8 * load:
                fell -= 1
            while i < n and torque[i] < (left + REVERSED) * load:
                stirs = i if torque[i] < left * load else stirs
                i += 1
            quick = max(3, n * (_LET_GO if load > DIP else _LET_GO / 3))
            is_quick = gone - fell <= quick and i - stirs <= max(3, quick / 4)
            if i < n and is_quick and highest(-torque[gone:i]) < REVERSED + noise:
                stops[found, 0], stops[found, 1], stops[found, 2] = fell, i - 1, gone
                found += 1
            top = min(i, n - 1)
        i += 1
    return stops[:found]


@compiled
def _blows(torque: Floats, noise: float) -> np.ndarray:
    """Return the stops between a pulse tool's blows, which follow each other closely."""
    blows = _stops_by_torque(torque, noise, 0.5)
    if len(blows) <= _MOST_REVERSALS:
        return blows[:0]
    first, usual = 0, (blows[-1, 1] - blows[len(blows) // 2, 1]) / ((len(blows) - 1) // 2)
    for k in range(len(blows) // 2):  # a hump of the rundown is no blow
        first = k + 1 if blows[k, 1] - blows[k, 0] > DWELL * usual else first
    return blows[first:]


@compiled
def find_stops(
    torque: Floats, travel: Floats, clock: Floats, jumps: np.ndarray, noise: float, has_angle: bool
) -> tuple[np.ndarray, bool]:
    """Return the stops, and whether they lie between blows, which only torque shows well."""
    if has_angle:
        stops = _stops_by_angle(travel, clock, jumps)
    else:
        stops = _stops_by_torque(torque, noise, REVERSED)
    blows = _blows(torque, noise)
    if len(blows) > _MOST_REVERSALS:
        early = highest(torque[blows[0, 0] : blows[len(blows) // 8, 0] + 1])
        grow = torque[blows[-1, 0]] > _BLOWS_GROW * early
        if has_angle:  # a bit slips from lobe to lobe, and a blow turns less far
            grow &= travel[blows[-1, 0]] - travel[blows[0, 0]] < _BLOW_DEG * len(blows)
        if grow or (has_angle and MOST_STEPS < len(blows) < 2 * len(stops)):
            return blows, True
    return stops if has_angle or len(stops) <= _MOST_REVERSALS else stops[:0], False


@compiled
def _label_stop(labels: np.ndarray, torque: Floats, travel: Floats, a: int, b: int) -> None:
    """Label the samples after ``a`` up to ``b``, during which the tool gained no ground."""
    turn = leaves = a
    for i in range(a + 1, b + 1):
        turn = i if travel[i] < travel[turn] else turn
    while leaves < turn and travel[leaves + 1] > travel[a] - JITTER_DEG / 2:
        leaves += 1
    back = travel[a] - travel[turn]
    for i in range(a + 1, b + 1):
        labels[i] = PAUSE
        if leaves < i <= turn and back > JITTER_DEG:
            labels[i] = (
                REVERSE
                if back > (WIND_UP_DEG if torque[a] > LOADED else BACKED_OFF_DEG)
                else SPRING_BACK
            )


@compiled
def name_strokes(
    torque: Floats,
    travel: Floats,
    stops: np.ndarray,
    reversals: np.ndarray,
    shut_off: int,
    has_angle: bool,
) -> np.ndarray:
    """Return a row for each stroke: its number in `STROKE_NAMES` and its first sample."""
    n = len(torque)
    labels = np.zeros(n, np.int8)
    first_loaded, last_loaded, loaded = 0, 0, 0
    for k in range(len(stops)):
        a, b = stops[k, 0], stops[k, 1]
        _label_stop(labels, torque, travel, a, b)
        if torque[a] > LOADED and b < shut_off:
            first_loaded, last_loaded, loaded = first_loaded if loaded else a, b, loaded + 1
    if loaded > MOST_STEPS:
        for i in range(first_loaded, last_loaded + 1):
            labels[i] = PULSING
    if has_angle:  # until the tool first gains ground
        lead = lowest = 0
        while lead < shut_off and travel[lead + 1] <= travel[lowest] + JITTER_DEG:
            lead += 1
            lowest = lead if travel[lead] < travel[lowest] else lowest
        _label_stop(labels, torque, travel, 0, lead - 1)
        for i in range(lead):
            labels[i] = IDLE if i == 0 or labels[i] == PAUSE else labels[i]
    _label_stop(labels, torque, travel, shut_off, n - 1)
    rest = n
    while rest - 1 > shut_off and abs(torque[rest - 1] - torque[-1]) < AT_REST:
        rest -= 1
    for i in range(shut_off + 1, n):
        if labels[i] == PAUSE and i >= rest:
            labels[i] = HELD if torque[-1] > MOST_OFFSET else IDLE
        elif labels[i] == PAUSE and torque[i] < 0.9 * torque[shut_off]:
            labels[i] = SPRING_BACK
    for k in range(len(reversals)):
        for i in range(reversals[k, 0], reversals[k, 1] + 1):
            labels[i] = REVERSE
    strokes, count = np.empty((n, 2), np.int64), 0
    for i in range(n):
        # One or two samples of standing still are the turn between two strokes.
        is_turn = labels[i] in (PAUSE, IDLE, HELD) and (i + 2 >= n or labels[i + 2] != labels[i])
        if count == 0 or (labels[i] != strokes[count - 1, 0] and not is_turn):
            strokes[count, 0], strokes[count, 1] = labels[i], i
            count += 1
    return strokes[:count]
