"""From a tool's samples to torque on an even grid of forward rotation."""

import math
from typing import NamedTuple

import numpy as np

from tqml.analysis import last_stroke, orientation, strokes
from tqml.analysis.signal import argmax, onward, running_median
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
# One side of a cell takes this many times as long as the other where the speed changes.
_SPEED_CHANGE = 1.5
# Torque that rises while the angle falls back by less than this is still the tightening's.
_SETTLING_DEG = 3.0


class Cleaned(NamedTuple):
    """What `clean` tells of a record beside its profile. Indexes count the input's samples."""

    cell_deg: float  # nominal for a curve without angle
    peak_nm: float  # with its sign
    peak: int
    noise: float  # as a share of the peak
    fresh: int  # samples before it are held from the run before
    restarts: bool  # the joint was under load, and was loosened, before the profile begins
    settled: int  # the tool has stood at its last angle until here
    reloads: int


@compiled
def clean(
    torque_nm: Floats, position: Floats, time_s: Floats, has_angle: bool
) -> tuple[Floats, np.ndarray, tuple[float, float, int, float, int, bool, int, int]]:
    """Return the last tightening's profile, the strokes, and the fields of `Cleaned`.

    ``time_s`` is empty for a curve without time. The profile is empty if nothing advances.
    """
    nothing = np.empty((6, 0)), np.empty((0, 2), np.int64), (0.0, 0.0, 0, 0.0, 0, False, 0, 0)
    jumps, whole = orientation.find_jumps(position, has_angle)
    fresh = orientation.first_fresh(torque_nm, position, jumps, whole, has_angle)
    torque_nm, position, jumps = torque_nm[fresh:], position[fresh:], jumps[fresh:]
    n, noise_nm = len(torque_nm), orientation.noise_of(torque_nm)
    sign, peak = orientation.torque_sign(torque_nm, position, jumps, noise_nm), 0
    for i in range(n):
        if sign * torque_nm[i] > sign * torque_nm[peak]:
            peak = i
    if torque_nm[peak] == 0:
        return nothing
    torque, peak_nm = np.empty(n), torque_nm[peak]
    for i in range(n):  # rounded, so that a change of unit cannot tip a comparison
        torque[i] = np.floor(torque_nm[i] / peak_nm * 2.0**24 + 0.5) * 2.0**-24
    noise = np.floor(noise_nm / abs(peak_nm) * 2.0**24 + 0.5) * 2.0**-24
    clock = onward(time_s[fresh:], time_s[fresh]) if len(time_s) else np.full(n, math.nan)
    travel = orientation.travel_of(torque, position, jumps, peak)

    reversals = strokes.find_reversals(torque, noise)
    stops, pulses = strokes.find_stops(torque, travel, clock, jumps, noise, has_angle)
    begin, end = last_stroke.last_pass(torque, travel, reversals, has_angle)
    bridges, begin, end = (
        last_stroke.bridge_blows(torque, stops, begin, end)
        if pulses
        else last_stroke.find_bridges(torque, travel, stops, begin, end, noise, has_angle)
    )
    path, skipped = last_stroke.close_gaps(travel, bridges)
    kept = last_stroke.advancing(torque, path, skipped, begin, end, noise, has_angle)
    if len(kept) < 3:
        return nothing
    if n < last_stroke.FEW_SAMPLES:  # the corners of stops and of the release would pass for noise
        noise = min(noise, orientation.noise_of(torque[kept]))
    named = strokes.name_strokes(torque, travel, stops, reversals, kept[-1], has_angle)
    settled = kept[-1]
    while settled + 1 < end and travel[settled + 1] > travel[kept[-1]] - _SETTLING_DEG:
        settled += 1
    restarts = begin > 0 and torque[argmax(torque[:begin])] > strokes.LOADED

    span_deg = path[kept[-1]] - path[kept[0]] if has_angle else NOMINAL_DEG
    cells = int(min(max(span_deg / CELL_DEG, _MIN_CELLS), _MAX_CELLS))
    profile, cell_deg = _resample(path, kept, torque, position, clock, cells), span_deg / cells
    _smooth(profile, cell_deg)
    for i in range(cells + 1):
        profile[INDEX, i] += fresh
    peak, settled = fresh + peak, fresh + settled
    return profile, named, (cell_deg, peak_nm, peak, noise, fresh, restarts, settled, len(bridges))


@compiled
def _smooth(profile: Floats, cell_deg: float) -> None:
    cells = profile.shape[1] - 1
    half = max(1, min(int(ARTEFACT_DEG / cell_deg + 0.5), cells // 16))
    smooth, clock, bridged = running_median(profile[RAW], half), profile[TIME], -1
    for i in range(cells + 1):
        profile[SMOOTH, i], profile[TORQUE, i] = smooth[i], profile[RAW, i]
    for i in range(cells + 1):
        reach = min(half, i, cells - i)
        before, after = clock[i] - clock[i - reach], clock[i + reach] - clock[i]
        if reach > 1 and max(before, after) > _SPEED_CHANGE * min(before, after) > 0:
            for j in range(max(bridged + 1, i - half // 2), min(i + half // 2, cells) + 1):
                profile[TORQUE, j], bridged = smooth[j], j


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
