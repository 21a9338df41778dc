"""Ripples and falls in a stretch of evenly spaced torque."""

import math

import numpy as np

from tqml.analysis.signal import argmax, highest, running_sums, wave_amplitude
from tqml.compiled import compiled
from tqml.curve import Floats

_LOBE_COUNTS = (3, 4, 5, 6, 8, 12)


@compiled
def turn_ripple(y: Floats, turn: float) -> tuple[float, float]:
    """Return the once-per-turn amplitude over all of ``y`` and over its worst two turns."""
    if not len(y) > 1.25 * turn > 4:
        return math.nan, math.nan
    worst = whole = wave_amplitude(y, turn)
    width = int(2 * turn)
    steps = math.ceil((len(y) - width) / turn)
    for step in range(steps + 1 if steps > 0 else 0):
        start = (len(y) - width) * step // steps
        worst = max(worst, wave_amplitude(y[start : start + width], turn))
    return whole, worst


@compiled
def lobe_ripple(y: Floats, turn: float) -> tuple[float, float]:
    """Return the amplitude and rate of the strongest ripple, turn by turn as its phase drifts."""
    if not len(y) >= turn > 24:
        return math.nan, math.nan
    width = int(turn + 0.5)
    turns = len(y) // width
    cos, sin = np.empty(width), np.empty(width)
    for i in range(width):
        cos[i], sin[i] = math.cos(2 * math.pi * i / width), math.sin(2 * math.pi * i / width)
    sums = np.zeros(len(_LOBE_COUNTS))
    for k in range(turns):
        part = y[len(y) - (k + 1) * width : len(y) - k * width]
        slope = (part[-1] - part[0]) / width  # a trend would leak into every rate
        for j, lobes in enumerate(_LOBE_COUNTS):
            real = imaginary = 0.0
            phase = 0
            for i in range(width):
                real += (part[i] - slope * i) * cos[phase]
                imaginary += (part[i] - slope * i) * sin[phase]
                phase += lobes if phase + lobes < width else lobes - width
            sums[j] += 2 * math.hypot(real, imaginary) / width
    return highest(sums) / turns, float(_LOBE_COUNTS[argmax(sums)])


@compiled
def level_steps(y: Floats, cell_deg: float) -> tuple[float, int, float, float]:
    """Return the largest lasting fall, its cell, the level before it, and the largest rise."""
    n = len(y)
    gap, near, far = max(int(6 / cell_deg), 1), max(int(24 / cell_deg), 2), int(90 / cell_deg) + 2
    sums = running_sums(y)
    drop = rise = 0.0
    cell, level = -1, 1.0
    for i in range(near, n - near):
        before = (sums[i - gap] - sums[i - near]) / (near - gap)
        fall = before - (sums[i + near] - sums[i + gap]) / (near - gap)
        if fall > drop or -fall > rise:
            start, stop = max(i - far, 0), min(i + far, n)
            lasting = (sums[i - gap] - sums[start]) / (i - gap - start)
            lasting -= (sums[stop] - sums[i + gap]) / (stop - i - gap)
            rise = max(rise, min(-fall, -lasting))
            if min(fall, lasting) > drop:
                drop, cell, level = min(fall, lasting), i, before
    return drop, cell, level, rise


@compiled
def sharpest_fall(y: Floats, time: Floats, cell_deg: float) -> tuple[float, float, int]:
    """Return the sharpest lasting fall at steady speed, the largest relative one, and the cell.

    The slopes on either side are taken off, so that a wave's flank does not count.
    """
    n, gap, width = len(y), max(int(4 / cell_deg + 0.5), 1), max(int(12 / cell_deg + 0.5), 1)
    near, outer, far = gap + width, 2 * (gap + width), 2 * (gap + width) + int(48 / cell_deg)
    steady = int(50 / cell_deg) + 1
    sums = running_sums(y)
    drop, ratio, cell = 0.0, 0.0, -1
    for i in range(max(far, steady), n - max(outer, steady)):
        before = (sums[i - gap] - sums[i - near]) * (1 / width)
        after = (sums[i + near] - sums[i + gap]) * (1 / width)
        level = max(before, 0.05)
        if before - after <= min(drop, ratio * level):
            continue
        took, takes = time[i] - time[i - steady], time[i + steady] - time[i]
        if max(took, takes) > 1.25 * min(took, takes):
            continue
        earlier = sums[i - near - gap] - sums[i - outer]
        later = sums[i + outer] - sums[i + near + gap]
        trend = ((earlier - later) / width - before + after) / 2
        stop = min(i + far, n)
        lasting = (sums[i - gap] - sums[i - far]) / (far - gap)
        lasting -= (sums[stop] - sums[i + gap]) / (stop - i - gap)
        fall = min(before - after - max(trend, 0.0), lasting)
        ratio = max(ratio, fall / level)
        if fall > drop:
            drop, cell = fall, i
    return drop, ratio, cell


@compiled
def drawdown(y: Floats) -> tuple[float, int, int]:
    """Return the deepest fall from an earlier high, that high's cell, and the longest stall."""
    high, cell, stall, drop = 0, -1, 0, 0.0
    for i in range(len(y)):
        if y[i] > y[high]:
            high = i
        stall = max(stall, i - high)
        if y[high] - y[i] > drop:
            drop, cell = y[high] - y[i], high
    return drop, cell, stall
