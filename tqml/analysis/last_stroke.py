"""Which samples tell of the joint: the last tightening's forward travel, up to shut-off.

Torque, travel and stops are as in `strokes`.
"""

import numpy as np

from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.ripple import drawdown
from tqml.analysis.signal import argmax, highest
from tqml.analysis.strokes import (
    AT_REST,
    BACKED_OFF_DEG,
    DIP,
    DWELL,
    JITTER_DEG,
    LEAST_LOSS,
    LOADED,
    MOST_OFFSET,
    MOST_STEPS,
    REVERSED,
    WIND_UP_DEG,
)
from tqml.compiled import compiled
from tqml.curve import Floats

# A tool that shuts off turns on this far while torque falls; without angle, this share of the time.
_COAST_DEG, _COAST_SHARE = 20.0, 0.12
# In a record of fewer samples, the release may take most of them, however quick it is.
FEW_SAMPLES = 100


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
            if runs_on or highest(torque[after:end]) > REVERSED:
                return (turn if highest(torque[turn:end]) > REVERSED or runs_on else after), end
        end = first
    return (0, end) if end > 2 else (0, len(torque))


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
        least = LEAST_LOSS if back > 2 * JITTER_DEG else DIP * load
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
            if back <= BACKED_OFF_DEG or near < REVERSED * load:
                return bridges[:count], begin, on + 1
            begin, count, resumed = turn, 0, turn
        elif (back > WIND_UP_DEG and load <= LOADED and travel[turn] <= travel[begin]) or (
            near < load / 2 and highest(torque[i:end]) > near + REVERSED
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
        if len(bridges) > MOST_STEPS:  # a pulse turns the screw while it builds up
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
    zero = max(min(torque[first], torque[first + 1], torque[last], MOST_OFFSET), 0.0)
    if zero < 2 * AT_REST or abs(torque[last] - zero) > AT_REST + 2 * noise:
        zero = 0.0
    rest, load = zero + max(AT_REST, 2 * noise), zero + max(0.1, (NOISE_DEVIATIONS + 1) * noise)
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
        if peak >= 2 and after[-1] < LOADED and drawdown(-after)[0] < LEAST_LOSS + 2 * noise:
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
        while j > stride and torque[kept[j - stride]] - top > max(gain / 3, AT_REST / 2):
            j -= stride
            gain, top = max(gain, torque[kept[j]] - top), torque[kept[j]]
    free = count - 1
    while free > j and torque[kept[free - 1]] < REVERSED * top:
        free -= 1
    if has_angle and end - path[kept[free]] > max(BACKED_OFF_DEG / 2, span / 5):
        return count  # in so short a record, that is too far to coast: the joint gave
    trough = count - 1
    while trough > j and torque[kept[trough - 1]] < top:
        trough -= 1
    lowest = top
    for i in range(trough, count):
        lowest = min(lowest, torque[kept[i]])
    regained = max(lowest + max(LEAST_LOSS, NOISE_DEVIATIONS * noise), REVERSED * top)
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
    return best + 1 if kept[count - 1] - kept[best] > DWELL * (count - best) else count
