"""What the tool did, and which of its samples tell of the joint.

Torque is a share of the peak, and travel is positive towards tightening. A stop has a row of three
samples: the last that moved, the one from which the tool moves on, and the furthest back.
"""

import numpy as np

from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.ripple import drawdown
from tqml.analysis.signal import argmax, highest
from tqml.compiled import compiled
from tqml.curve import Floats

STROKE_NAMES = ("forward", "held", "idle", "pause", "reverse", "spring_back", "pulsing")
FORWARD, HELD, IDLE, PAUSE, REVERSE, SPRING_BACK, PULSING = range(7)

# An angle sensor at rest wanders by less than this.
JITTER_DEG = 0.5
# The tool has stopped when one such step takes this many times as long as those beside it.
_DWELL = 3.0
# Bit, shaft and gears wind up and spring back by less than this. More is the screw turning.
WIND_UP_DEG = 45.0
# A tool that shuts off turns on this far while torque falls; without angle, this share of the time.
_COAST_DEG, _COAST_SHARE = 20.0, 0.12
# Torque below this share says little about the joint, and above it is a load.
LOADED = 0.15
# Opposite torque of this share loosens; brakes and rebounds give less. As much again retightens.
_REVERSED = 0.25
# No transducer's zero is further off than this.
_MOST_OFFSET = 0.35
# Torque that swings to the other sign more often than this is ringing, or a slipping bit.
_MOST_REVERSALS = 4
# A stop that costs less torque than this leaves no mark on the curve. Without wind-back, a loss up
# to the next share of the load is the dip of a change of speed, which the smoothing bridges.
_LEAST_LOSS, _DIP = 0.05, 0.35
# No program of steps or grips lets go of its load more often than this; pulse tools do.
_MOST_STEPS = 8
# Their last blow is this many times the first ones, and each turns less than this. The jumps of a
# slipping bit do not grow.
_BLOWS_GROW, _BLOW_DEG = 1.25, 28.0
# After backing off this far, a lower torque is the new one and no mere check of the old.
_BACKED_OFF_DEG = 10.0
# Without angle, torque under this share is a tool at rest.
_AT_REST = 0.03
# It lets go within this share of the record; from a low load far sooner, or it is a wave.
_LET_GO = 0.05
# In a record of fewer samples, the release may take most of them, however quick it is.
FEW_SAMPLES = 100


@compiled
def find_reversals(torque: Floats, noise: float) -> np.ndarray:
    """Return the first and the last sample of each stretch of opposite torque."""
    zero = max(min(max(torque[0], torque[1]), 0.0), -_MOST_OFFSET)
    level = zero - _REVERSED * (1 - zero) - NOISE_DEVIATIONS * noise
    found, count, i = np.empty((_MOST_REVERSALS, 2), np.int64), 0, 1
    while i < len(torque):
        if max(torque[i - 1], torque[i]) < level:
            if count == _MOST_REVERSALS:
                return found[:0]
            found[count, 0] = i - 1
            while i + 1 < len(torque) and torque[i + 1] < zero - _AT_REST - noise:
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
        stopped = travel[a] - travel[turn] > jitter or jumps[turn] or b - a > _DWELL * beside
        if not stopped and clock[b] > clock[a]:  # a tool that samples by angle records no pause
            usual_s = max(clock[a] - clock[early], clock[late] - clock[b])
            stopped = clock[b] - clock[a] > _DWELL * usual_s > 0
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
            while i < n and torque[i] < (left + _REVERSED) * load:
                stirs = i if torque[i] < left * load else stirs
                i += 1
            quick = max(3, n * (_LET_GO if load > _DIP else _LET_GO / 3))
            is_quick = gone - fell <= quick and i - stirs <= max(3, quick / 4)
            if i < n and is_quick and highest(-torque[gone:i]) < _REVERSED + noise:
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
        first = k + 1 if blows[k, 1] - blows[k, 0] > _DWELL * usual else first
    return blows[first:]


@compiled
def find_stops(
    torque: Floats, travel: Floats, clock: Floats, jumps: np.ndarray, noise: float, has_angle: bool
) -> tuple[np.ndarray, bool]:
    """Return the stops, and whether they lie between blows, which only torque shows well."""
    if has_angle:
        stops = _stops_by_angle(travel, clock, jumps)
    else:
        stops = _stops_by_torque(torque, noise, _REVERSED)
    blows = _blows(torque, noise)
    if len(blows) > _MOST_REVERSALS:
        early = highest(torque[blows[0, 0] : blows[len(blows) // 8, 0] + 1])
        grow = torque[blows[-1, 0]] > _BLOWS_GROW * early
        if has_angle:  # a bit slips from lobe to lobe, and a blow turns less far
            grow &= travel[blows[-1, 0]] - travel[blows[0, 0]] < _BLOW_DEG * len(blows)
        if grow or (has_angle and _MOST_STEPS < len(blows) < 2 * len(stops)):
            return blows, True
    return stops if has_angle or len(stops) <= _MOST_REVERSALS else stops[:0], False


@compiled
def bridge_blows(
    torque: Floats, blows: np.ndarray, begin: int, end: int
) -> tuple[np.ndarray, int, int]:
    """Return bridges from each blow's top to the next, and the range, as `find_bridges` does."""
    bridges, count = np.empty((len(blows), 2), np.int64), 0
    for k in range(len(blows)):
        since, on = blows[k - 1, 1] if k else blows[0, 0], blows[k, 1]
        until = min(blows[k + 1, 2] if k + 1 < len(blows) else end, end)
        if since >= begin and on + 1 < until:
            bridges[count, 0] = since + argmax(torque[since : blows[k, 2]])
            bridges[count, 1] = on + 1 + argmax(torque[on + 1 : until])
            count += 1
    return bridges[:count], begin, end


@compiled
def last_pass(
    torque: Floats, travel: Floats, reversals: np.ndarray, has_angle: bool
) -> tuple[int, int]:
    """Return the half-open range between loosenings in which the joint was last tightened."""
    end = len(torque)
    for k in range(len(reversals) - 1, -1, -1):
        first, after = reversals[k, 0], reversals[k, 1] + 1
        if end - after > 2:
            turn = after + argmax(-travel[after:end])
            back, on = travel[first] - travel[turn], travel[end - 1] - travel[turn]
            runs_on = has_angle and back > WIND_UP_DEG and on > back + 2 * WIND_UP_DEG
            if runs_on or highest(torque[after:end]) > _REVERSED:
                return (turn if highest(torque[turn:end]) > _REVERSED or runs_on else after), end
        end = first
    return (0, end) if end > 2 else (0, len(torque))


@compiled
def find_bridges(
    torque: Floats,
    travel: Floats,
    stops: np.ndarray,
    begin: int,
    end: int,
    noise: float,
    has_angle: bool,
) -> tuple[np.ndarray, int, int]:
    """Return the stretches in which load was let go and wound up again, and the narrowed range.

    A bridge has two samples: the last under load, and the first that has it back.
    """
    bridges, count, resumed = np.empty((len(stops), 2), np.int64), 0, begin
    wind_up = WIND_UP_DEG if has_angle else np.inf
    for k in range(len(stops)):
        moved, on, turn = stops[k, 0], stops[k, 1], stops[k, 2]
        if moved < resumed or on + 1 >= end:
            continue
        top = moved
        coast = _COAST_DEG / 2 if has_angle else 0.0
        for i in range(turn, resumed - 1, -1):
            if i < moved and travel[moved] - travel[i] > coast and torque[i] <= torque[i + 1]:
                break
            if torque[i] > torque[top] and (i <= moved or travel[i] > travel[moved] - JITTER_DEG):
                top = i
        load, back = torque[top], travel[moved] - travel[turn]
        least = _LEAST_LOSS if back > 2 * JITTER_DEG else _DIP * load
        lost = load + highest(-torque[top : on + 2]) > max(least, NOISE_DEVIATIONS * noise)
        if back <= WIND_UP_DEG and not (lost and load > LOADED):
            continue
        near, i = torque[on], on
        while i + 1 < end and near < load and travel[i] - travel[turn] <= wind_up:
            i += 1
            near = max(near, torque[i])
        if near < load and i + 1 == end:  # the load never returns
            if not has_angle:
                continue  # nothing shows that the tool stood still
            if back <= _BACKED_OFF_DEG or near < _REVERSED * load:
                return bridges[:count], begin, on + 1
            begin, count, resumed = turn, 0, turn
        elif (back > WIND_UP_DEG and load <= LOADED and travel[turn] <= travel[begin]) or (
            near < load / 2 and highest(torque[i:end]) > near + _REVERSED
        ):  # it found the thread, or it starts anew
            begin, count, resumed = turn, 0, turn
        elif back > WIND_UP_DEG and near < load / 2 and travel[end - 1] < travel[moved]:
            return bridges[:count], begin, on + 1  # a back-off, and a little way in again
        else:
            resumed = on + 1
            while resumed < i and torque[resumed] < (load if near >= load else 0.95 * near):
                resumed += 1
            bridges[count, 0], bridges[count, 1] = top, resumed
            count += 1
    return bridges[:count], begin, end


@compiled
def close_gaps(travel: Floats, bridges: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return travel without the tool's own winding up, and which samples lie on a bridge."""
    path, skipped = travel.copy(), np.zeros(len(travel), np.bool_)
    shift, at = 0.0, 0
    for k in range(len(bridges)):
        top, resumed = bridges[k, 0], bridges[k, 1]
        for i in range(at, resumed):
            path[i], skipped[i] = travel[i] + shift, i > top
        step = max(travel[resumed] - travel[resumed - 1], 1e-6)
        if len(bridges) > _MOST_STEPS:  # a pulse turns the screw while it builds up
            step = max(step, travel[resumed] - travel[top])
        shift, at = path[top] + step - travel[resumed], resumed
    for i in range(at, len(travel)):
        path[i] = travel[i] + shift
    return path, skipped


@compiled
def _until_rest(torque: Floats, first: int, last: int, noise: float) -> int:
    """Return the last sample before the tool rests. A clock runs on, and a logger holds values."""
    while last > first + 2 and torque[last] == torque[last - 1] == torque[last - 2] > LOADED:
        last -= 1
    # With an offset, rest is the level that the record starts and ends at.
    zero = max(min(torque[first], torque[first + 1], torque[last], _MOST_OFFSET), 0.0)
    if zero < 2 * _AT_REST or abs(torque[last] - zero) > _AT_REST + 2 * noise:
        zero = 0.0
    rest, load = zero + max(_AT_REST, 2 * noise), zero + max(0.1, (NOISE_DEVIATIONS + 1) * noise)
    for i in range(last, first + 1, -1):
        if torque[i] > load:
            break
        if torque[i] < rest:
            last = i - 1
    return last


@compiled
def advancing(
    torque: Floats,
    path: Floats,
    skipped: np.ndarray,
    first: int,
    end: int,
    noise: float,
    has_angle: bool,
) -> np.ndarray:
    """Return the samples that reach new ground, up to shut-off."""
    last = end - 1
    if has_angle:
        furthest = first + argmax(path[first:end])
        for i in range(first, furthest):  # the tool may stand, or back up to find the thread
            if path[i] <= path[first] and not skipped[i]:
                first = i
    else:
        last = _until_rest(torque, first, last, noise)
    kept, count = np.empty(len(path), np.int64), 0
    for i in range(first, last + 1):
        if count == 0 or (path[i] > path[kept[count - 1]] and not skipped[i]):
            kept[count] = i
            count += 1
    rests = 0 < end - 1 - last < 1.5 * (last - first)  # any longer, and the joint gave
    return kept[: _shut_off(torque, path, kept[:count], noise, has_angle, rests)]


@compiled
def _shut_off(
    torque: Floats, path: Floats, kept: np.ndarray, noise: float, has_angle: bool, rests: bool
) -> int:
    """Return how many of the samples came before the tool let go and coasted."""
    count = len(kept)
    if not has_angle and count < FEW_SAMPLES:
        peak = argmax(torque[kept])
        after = torque[kept[peak:]]
        if peak >= 2 and after[-1] < LOADED and drawdown(-after)[0] < _LEAST_LOSS + 2 * noise:
            return peak + 1
    end = path[kept[-1]]
    span = end - path[kept[0]]
    coast = min(_COAST_DEG, span / 2) if has_angle else _COAST_SHARE * span
    j, top = count - 1, torque[kept[-1]]
    while j > 1 and (end - path[kept[j - 1]] <= coast or j == count - 1):
        j -= 1
        top = max(top, torque[kept[j]])
    if rests:  # without angle, one steady fall that ends at rest is the release, however slow
        stride = count // 50 + 1
        gain = (top - torque[kept[-1]]) * stride / (count - 1 - j)
        while j > stride and torque[kept[j - stride]] - top > max(gain / 3, _AT_REST / 2):
            j -= stride
            gain, top = max(gain, torque[kept[j]] - top), torque[kept[j]]
    free = count - 1
    while free > j and torque[kept[free - 1]] < _REVERSED * top:
        free -= 1
    if has_angle and end - path[kept[free]] > max(_BACKED_OFF_DEG / 2, span / 5):
        return count  # in so short a record, that is too far to coast: the joint gave
    trough = count - 1
    while trough > j and torque[kept[trough - 1]] < top:
        trough -= 1
    lowest = top
    for i in range(trough, count):
        lowest = min(lowest, torque[kept[i]])
    regained = max(lowest + max(_LEAST_LOSS, NOISE_DEVIATIONS * noise), _REVERSED * top)
    if has_angle and torque[kept[-1]] > regained:
        return count  # torque fell and was climbing again: the joint gave, not the tool
    while count - 1 > j and torque[kept[count - 1]] < top - 0.04 * abs(top):
        count -= 1
    while count - 1 > j and torque[kept[count - 1]] < torque[kept[count - 2]]:
        count -= 1
    # While the tool holds, a wandering angle finds new ground where torque has relaxed.
    best = k = count - 1
    while has_angle and k > j and path[kept[count - 1]] - path[kept[k - 1]] <= JITTER_DEG:
        k -= 1
        best = k if torque[kept[k]] > torque[kept[best]] else best
    return best + 1 if kept[count - 1] - kept[best] > _DWELL * (count - best) else count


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
                if back > (WIND_UP_DEG if torque[a] > LOADED else _BACKED_OFF_DEG)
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
    if loaded > _MOST_STEPS:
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
    while rest - 1 > shut_off and abs(torque[rest - 1] - torque[-1]) < _AT_REST:
        rest -= 1
    for i in range(shut_off + 1, n):
        if labels[i] == PAUSE and i >= rest:
            labels[i] = HELD if torque[-1] > _MOST_OFFSET else IDLE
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
