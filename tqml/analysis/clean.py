"""From a tool's samples to torque on an even grid of forward rotation."""

import math

import numpy as np

from tqml.analysis.signal import onward, running_median, sign_of
from tqml.compiled import compiled
from tqml.curve import Floats

# Rows of a profile. Torques are shares of the peak: RAW as resampled, SMOOTH its running median,
# TORQUE with spikes and dips bridged where the speed changes. POSITION is in the input's own
# angle, or time; INDEX counts the input's samples.
RAW, SMOOTH, TORQUE, POSITION, TIME, INDEX = range(6)

CELL_DEG = 2.0
# A curve without angle is stretched to this nominal length, so that one method serves both.
NOMINAL_DEG = 1800.0
# Inertia at a change of speed leaves spikes and dips of up to about this width.
ARTEFACT_DEG = 18.0
_MIN_CELLS, _MAX_CELLS = 128, 8192
_COAST_DEG = 20.0
_SPEED_CHANGE = 1.5


@compiled
def _unwrap(
    position: Floats, torque_nm: Floats, leap_nm: float, least_jump: float
) -> tuple[Floats, int]:
    """Return travel in the main direction without counter resets, and the first fresh sample."""
    n = len(position)
    votes, moves, path = 0, 0, 0.0
    for i in range(1, n):
        step = position[i] - position[i - 1]
        votes += (step > 0) - (step < 0)
        moves += step != 0
        path += abs(step)
    sign = 1.0 if votes > 0 or (votes == 0 and position[-1] >= position[0]) else -1.0
    jump = max(least_jump, min(5 * path / moves, path / 4))
    travel, first = np.zeros(n), 0
    for i in range(1, n):
        step = sign * (position[i] - position[i - 1])
        idle = travel[i - 1] - travel[first] < 0.01 * path
        glitch = i + 1 < n and sign * (position[i + 1] - position[i]) < -jump
        if step < -jump or (step > max(jump, path / 5) and (idle or glitch)):
            # What precedes a reset is the last run's, unless this run was under way already.
            if i < n // 2 and (idle or abs(torque_nm[i - 1] - torque_nm[i]) > leap_nm):
                first = i
            step = 0.0
        travel[i] = travel[i - 1] + step
    return travel, first


@compiled
def _advancing(travel: Floats, torque: Floats, first: int, has_angle: bool) -> np.ndarray:
    """Return the samples that reach new ground, up to shut-off.

    That leaves out repeats, pauses, backing up, and the release.
    """
    last = len(travel) - 1
    if has_angle:
        furthest = first
        for i in range(first, last + 1):
            if travel[i] > travel[furthest]:
                furthest = i
        for i in range(first, furthest):  # a program may back up first, to find the thread
            if travel[i] <= travel[first]:
                first = i
    else:  # a clock runs on while the tool stands still, and the transducer may swing back
        for i in range(last, first + 1, -1):
            if abs(torque[i]) > 0.1:
                break
            if torque[i] < 0.03:
                last = i - 1
    kept, count = np.empty(len(travel), np.int64), 0
    for i in range(first, last + 1):
        if count == 0 or travel[i] > travel[kept[count - 1]]:
            kept[count] = i
            count += 1
    end = travel[kept[count - 1]]
    span = end - travel[first]
    coast = min(_COAST_DEG, span / 2) if has_angle else 0.12 * span
    j, top = count - 1, torque[kept[count - 1]]
    while j > 1 and (end - travel[kept[j - 1]] <= coast or j == count - 1):
        j -= 1
        top = max(top, torque[kept[j]])
    trough = count - 1
    while trough > j and torque[kept[trough - 1]] < top:
        trough -= 1
    lowest = top
    for i in range(trough, count):
        lowest = min(lowest, torque[kept[i]])
    if has_angle and torque[kept[count - 1]] > lowest + 0.05:
        return kept[:count]  # torque fell and was climbing again: the joint gave, not the tool
    while count - 1 > j and torque[kept[count - 1]] < top - 0.04 * abs(top):
        count -= 1
    while count - 1 > j and torque[kept[count - 1]] < torque[kept[count - 2]]:
        count -= 1
    return kept[:count]


@compiled
def clean(
    torque_nm: Floats, position: Floats, time_s: Floats, has_angle: bool
) -> tuple[Floats, float, float, int]:
    """Return the profile, its cell width in degrees, the peak's signed torque and its sample.

    ``time_s`` is empty for a curve without time. The profile is empty if nothing advances.
    """
    n = len(torque_nm)
    scale = 0.0
    for value in torque_nm:
        scale = max(scale, abs(value))
    travel, first = _unwrap(position, torque_nm, 0.3 * scale, 20.0 if has_angle else 0.0)
    sign = sign_of(torque_nm[first:])
    peak = first
    for i in range(first, n):
        if sign * torque_nm[i] > sign * torque_nm[peak]:
            peak = i
    if torque_nm[peak] == 0:
        return np.empty((6, 0)), 0.0, 0.0, 0
    torque, peak_nm = np.empty(n), torque_nm[peak]
    for i in range(n):  # rounded, so that a change of unit cannot tip a comparison
        torque[i] = np.floor(torque_nm[i] / peak_nm * 2.0**24 + 0.5) * 2.0**-24
    kept = _advancing(travel, torque, first, has_angle)
    if len(kept) < 3:
        return np.empty((6, 0)), 0.0, 0.0, 0

    clock = np.full(n, math.nan)
    if len(time_s):
        for i, now in enumerate(onward(time_s[first:], time_s[first])):
            clock[first + i] = now
    span = travel[kept[-1]] - travel[kept[0]]
    span_deg = span if has_angle else NOMINAL_DEG
    cells = int(min(max(span_deg / CELL_DEG, _MIN_CELLS), _MAX_CELLS))
    profile = _resample(travel, kept, torque, position, clock, cells)
    cell_deg = span_deg / cells
    half = max(1, min(int(ARTEFACT_DEG / cell_deg + 0.5), cells // 16))
    smooth = running_median(profile[RAW], half)
    clock = profile[TIME]
    bridged = -1
    for i in range(cells + 1):
        profile[SMOOTH, i], profile[TORQUE, i] = smooth[i], profile[RAW, i]
    for i in range(cells + 1):
        reach = min(half, i, cells - i)
        before, after = clock[i] - clock[i - reach], clock[i + reach] - clock[i]
        if reach > 1 and max(before, after) > _SPEED_CHANGE * min(before, after) > 0:
            for j in range(max(bridged + 1, i - half // 2), min(i + half // 2, cells) + 1):
                profile[TORQUE, j], bridged = smooth[j], j
    return profile, cell_deg, torque_nm[peak], peak


@compiled
def _resample(
    travel: Floats, kept: np.ndarray, torque: Floats, position: Floats, clock: Floats, cells: int
) -> Floats:
    """Interpolate at even steps of travel; torque is each cell's mean, so noise does not alias."""
    profile = np.empty((6, cells + 1))
    start = travel[kept[0]]
    half_cell = (travel[kept[-1]] - start) / cells / 2
    k, area, edge_area, per_cell = 0, 0.0, 0.0, 0.5 / half_cell
    for j in range(len(kept) - 1):
        a, b = kept[j], kept[j + 1]
        width, rise = travel[b] - travel[a], torque[b] - torque[a]
        per_width, is_last = 1 / width, j == len(kept) - 2
        # Even k are grid points, odd k the edges between them.
        while k <= 2 * cells and (is_last or start + k * half_cell <= travel[b]):
            way = start + k * half_cell - travel[a]
            share, cell = min(way * per_width, 1.0), k >> 1
            if k & 1:
                here = area + (torque[a] + rise * share / 2) * way
                profile[RAW, cell], edge_area = (here - edge_area) * per_cell, here
            else:
                profile[POSITION, cell] = position[a] + (position[b] - position[a]) * share
                profile[INDEX, cell] = a + (b - a) * share
                profile[TIME, cell] = clock[a] + (clock[b] - clock[a]) * share
            k += 1
        area += (torque[a] + rise / 2) * width
    profile[RAW, 0], profile[RAW, cells] = torque[kept[0]], torque[kept[-1]]
    return profile
