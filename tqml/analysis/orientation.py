"""Where a record's own samples begin, and which way its torque and its angle count."""

import numpy as np

from tqml.analysis.signal import sign_of
from tqml.compiled import compiled
from tqml.curve import Floats

# A counter that is reset or glitches moves this many times as far as in the samples beside it.
_ISOLATED = 2.5
# Less than this is a coarse sample, unless the counter lands near zero.
_LEAST_JUMP_DEG = 20.0
_LEAST_RESET_DEG = 2.0
# A counter lands near zero, and stale torque lets go, below this share of the value before.
_NEAR_ZERO = 0.25
# The tool has stood still so far if it has made less than this share of the record's path.
_STANDING = 0.01
# Torque above this share of the largest is a load that the run before may have left.
_LEFT_OVER = 0.3
# Fewer equal samples, or fewer steps that the next one undoes exactly, are chance.
_LEAST_HELD_SAMPLES, _LEAST_FLICKERS = 3, 10
# Torque of the other sign may be the tightening if it reaches this share of the largest.
_RIVAL = 0.3
# Gaussian noise passes this many deviations once in 30,000 samples.
NOISE_DEVIATIONS = 4.0


@compiled
def noise_of(torque: Floats) -> float:
    """Return the standard deviation from sample to sample. Slopes and corners do not count."""
    limit, size = np.inf, 0.0
    for _ in range(2):
        total, count = 0.0, 0
        for i in range(2, len(torque)):
            bend = abs(torque[i] - 2 * torque[i - 1] + torque[i - 2])
            total += bend if bend <= limit else 0.0
            count += bend <= limit
        size = total / max(count, 1)
        limit = 3.5 * size
    # A coarse sensor flickers between two counts, and is no finer than that.
    count_nm, flickers, before = np.inf, 0, 0.0
    for i in range(1, len(torque)):
        step = torque[i] - torque[i - 1]
        if step != 0:
            if abs(step + before) < 1e-9 * abs(step):
                count_nm, flickers = min(count_nm, abs(step)), flickers + 1
            before = step
    coarse = count_nm if flickers >= _LEAST_FLICKERS else 0.0
    return max(size / 1.92, coarse)  # 1.92 is the mean left of a Gaussian's second differences


@compiled
def find_jumps(position: Floats, has_angle: bool) -> tuple[np.ndarray, float]:
    """Mark the samples at which the counter, not the tool, has moved. Also return the path."""
    n = len(position)
    path, moves = 0.0, 0
    for i in range(1, n):
        path += abs(position[i] - position[i - 1])
        moves += position[i] != position[i - 1]
    far = max(_LEAST_JUMP_DEG if has_angle else 0.0, min(5 * path / max(moves, 1), path / 4))
    jumps = np.zeros(n, np.bool_)
    for i in range(1, n):
        step = position[i] - position[i - 1]
        size = abs(step)
        to_zero = abs(position[i]) < _NEAR_ZERO * abs(position[i - 1])
        if size > far or (to_zero and size > (_LEAST_RESET_DEG if has_angle else 0.0)):
            before = position[i - 1] - position[i - 2] if i > 1 else 0.0
            after = position[i + 1] - position[i] if i + 1 < n else 0.0
            undone = min(abs(before + step), abs(after + step)) < size / _ISOLATED and size > far
            jumps[i] = undone or size > _ISOLATED * max(abs(before), abs(after))
    return jumps, path


@compiled
def first_fresh(
    torque: Floats, position: Floats, jumps: np.ndarray, path: float, has_angle: bool
) -> int:
    """Return the first sample that is not left over from the run before."""
    n, first, moved, load = len(torque), 0, 0.0, 0.0
    for value in torque:
        load = max(load, _LEFT_OVER * abs(value))
    for i in range(1, n - _LEAST_HELD_SAMPLES):
        step = abs(position[i] - position[i - 1])
        if not jumps[i]:
            moved += step
            continue
        let_go = i < n // 2 and min(abs(torque[first]), abs(torque[i - 1] - torque[i])) > load
        if let_go or (moved < _STANDING * path and step > path / 5):
            first, moved = i, 0.0
    # A logger may hold the old torque for longer than the old angle.
    start = first if abs(torque[first]) > load and torque[first] == torque[first - 1] else 0
    while start > 0 and torque[start - 1] == torque[start]:
        start -= 1
    old, same = torque[start], start + 1
    while same < n - _LEAST_HELD_SAMPLES and torque[same] == old:
        same += 1
    leap = abs(torque[same] - old)
    is_still = not has_angle or abs(position[same - 1] - position[start]) < _STANDING * path
    lets_go = abs(old) > load and leap > abs(old) * (_NEAR_ZERO if is_still else 1 - _NEAR_ZERO)
    is_stale = same - start >= _LEAST_HELD_SAMPLES and (lets_go or first > 0)
    return max(first, same) if is_stale and old != 0 else first


@compiled
def _climb(torque: Floats, position: Floats, jumps: np.ndarray, sign: float, rest: float) -> float:
    """Return the height of one sign's torque, times the way that the middle of its climb takes.

    A tightening takes far longer than a breakaway or the jolt of a brake.
    """
    height = 0.0
    for value in torque:
        height = max(height, sign * value - rest)
    way = 0.0
    for i in range(1, len(torque)):
        if sign * torque[i - 1] - rest < height / 4:
            way = 0.0
        elif not jumps[i]:
            way += abs(position[i] - position[i - 1])
        if sign * torque[i] - rest >= 0.75 * height:
            break
    return height * (way + 1e-9)


@compiled
def torque_sign(torque: Floats, position: Floats, jumps: np.ndarray, noise: float) -> float:
    """Return the sign of the torque that tightens, whatever the offset and the reversals."""
    up = down = level = 0.0
    for i in range(1, len(torque)):
        pair = (torque[i] + torque[i - 1]) / 2  # halves a spike
        up, down, level = max(up, pair), max(down, -pair), level + pair / len(torque)
    if min(up, down) < _RIVAL * max(up, down):
        return 1.0 if up > down else -1.0
    # A sensor's offset shows in the mean, and noise on it must not count as a climb.
    margin = NOISE_DEVIATIONS * noise
    rising = _climb(torque, position, jumps, 1.0, min(max(level, 0.0), _RIVAL * up) + margin)
    falling = _climb(torque, position, jumps, -1.0, min(max(-level, 0.0), _RIVAL * down) + margin)
    return sign_of(torque) if rising == falling else 1.0 if rising > falling else -1.0


@compiled
def travel_of(torque: Floats, position: Floats, jumps: np.ndarray, peak: int) -> Floats:
    """Return travel from the first sample, positive the way that the load was built up."""
    n = len(torque)
    work = work_to_peak = way = way_to_peak = 0.0
    for i in range(1, n):
        step = 0.0 if jumps[i] else position[i] - position[i - 1]
        work, way = work + step * max(torque[i], 0.0) ** 2, way + abs(step)
        if i == peak:
            work_to_peak, way_to_peak = work, way
    # The shaft may spring back further than it was wound up, so what follows the peak has no say.
    sign = -1.0 if (work_to_peak if way_to_peak > _STANDING * way else work) < 0 else 1.0
    travel = np.zeros(n)
    for i in range(1, n):
        step = sign * (position[i] - position[i - 1])
        if jumps[i] and (step < 0 or jumps[i - 1] or jumps[min(i + 1, n - 1)] or step > way):
            step = 0.0  # any other jump ahead is a gap in the record
        travel[i] = travel[i - 1] + step
    return travel
