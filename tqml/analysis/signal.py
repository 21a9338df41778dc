"""Small compiled measures of evenly spaced samples. Ranges are half-open, as slices are.

They are plain loops because Numba takes seconds to compile each of NumPy's equivalents.
"""

import math

import numpy as np

from tqml.compiled import compiled
from tqml.curve import Floats


@compiled
def mean(y: Floats) -> float:
    a = b = c = d = 0.0  # four sums, so that no addition waits for the one before
    whole = len(y) & ~3
    for i in range(0, whole, 4):
        a, b, c, d = a + y[i], b + y[i + 1], c + y[i + 2], d + y[i + 3]
    for value in y[whole:]:
        a += value
    return (a + b + c + d) / len(y)


@compiled
def sign_of(values: Floats) -> float:
    """Return the sign of the largest values: left turns and compression are often negative."""
    skew = 0.0
    for value in values:
        skew += value * value * value
    return -1.0 if skew < 0 else 1.0


@compiled
def onward(time_s: Floats, start_s: float) -> Floats:
    """Return each sample's time from ``start_s`` on, on a clock that is never set back."""
    clock = np.full(len(time_s), start_s)
    for i in range(1, len(time_s)):
        clock[i] = clock[i - 1] + max(time_s[i] - time_s[i - 1], 0.0)
    return clock


@compiled
def argmax(y: Floats) -> int:
    best, top = 0, -math.inf
    for i, value in enumerate(y):
        if value > top:
            best, top = i, value
    return best


@compiled
def highest(y: Floats) -> float:
    return y[argmax(y)] if len(y) else math.nan


@compiled
def at(y: Floats, position: float) -> float:
    """Interpolate between samples."""
    position = min(max(position, 0.0), len(y) - 1.0)
    i = min(int(position), len(y) - 2)
    return y[i] + (y[i + 1] - y[i]) * (position - i)


@compiled
def crossing(y: Floats, level: float) -> float:
    """Return where ``y`` first reaches ``level``, or its end if it never does."""
    for i in range(len(y)):
        if y[i] >= level:
            return i - (y[i] - level) / (y[i] - y[i - 1]) if i else 0.0
    return len(y) - 1.0


@compiled
def fit_line(y: Floats) -> tuple[float, float, float]:
    """Return the least-squares value at the first sample, slope, and residuals' RMS."""
    n = len(y)
    centre, level = (n - 1) / 2, mean(y)
    sxy = syy = 0.0
    for i in range(n):
        sxy += (i - centre) * (y[i] - level)
        syy += (y[i] - level) ** 2
    slope = sxy / (n * (n * n - 1.0) / 12) if n > 1 else 0.0
    return level - slope * centre, slope, math.sqrt(max(syy - slope * sxy, 0.0) / n)


@compiled
def running_sums(y: Floats) -> Floats:
    """Return the sum of ``y[:i]`` for each i up to and with the length."""
    sums = np.zeros(len(y) + 1)
    for i in range(len(y)):
        sums[i + 1] = sums[i] + y[i]
    return sums


@compiled
def running_median(y: Floats, half: int) -> Floats:
    """Remove spikes and dips narrower than ``half`` samples; ramps and steps stay as they are.

    The window shrinks towards the ends, so that it stays centred.
    """
    n = len(y)
    out = np.empty(n)
    # Sorted, between two sentinels. One pass without branches takes a value out and one in.
    window, spare = np.full(2 * half + 3, np.inf), np.full(2 * half + 3, np.inf)
    window[0] = spare[0] = -np.inf
    low = high = 0  # the window holds y[low:high]
    for i in range(n):
        reach = min(half, i, n - 1 - i)
        while high <= i + reach or low < i - reach:
            gone = new = np.inf
            if low < i - reach:
                gone, low = y[low], low + 1
            if high <= i + reach:
                new, high = y[high], high + 1
            for k in range(2 * half + 1):
                a, b, c = window[k], window[k + 1], window[k + 2]
                before, here = a if a < gone else b, b if b < gone else c
                lower = here if here < new else new
                spare[k + 1] = before if before > lower else lower
            window, spare = spare, window
        out[i] = window[reach + 1]
    return out


@compiled
def rms_about_mean(y: Floats, half: int) -> float:
    """Return the RMS of ``y`` about its running mean, where the whole window fits."""
    width = 2 * half + 1
    if len(y) <= width:
        return math.nan
    window, total = mean(y[:width]), 0.0
    for i in range(half, len(y) - half - 1):
        total += (y[i] - window) ** 2
        window += (y[i + half + 1] - y[i - half]) * (1 / width)
    return math.sqrt(total / (len(y) - width))


@compiled
def wave_amplitude(y: Floats, period: float) -> float:
    """Return the amplitude of a sine fitted together with a straight line."""
    n = len(y)
    first, slope, _ = fit_line(y)
    turn_cos, turn_sin = math.cos(2 * math.pi / period), math.sin(2 * math.pi / period)
    c, s = 1.0, 0.0
    yc = ys = cc = cs = c1 = s1 = cx = sx = 0.0
    for i in range(n):
        rest, x = y[i] - first - slope * i, i - (n - 1) / 2
        yc, ys, cc, cs = yc + rest * c, ys + rest * s, cc + c * c, cs + c * s
        c1, s1, cx, sx = c1 + c, s1 + s, cx + c * x, sx + s * x
        c, s = c * turn_cos - s * turn_sin, s * turn_cos + c * turn_sin
    xx = n * (n * n - 1.0) / 12
    ss = n - cc - s1 * s1 / n - sx * sx / xx
    cc, cs = cc - c1 * c1 / n - cx * cx / xx, cs - c1 * s1 / n - cx * sx / xx
    return math.hypot(yc * ss - ys * cs, ys * cc - yc * cs) / (cc * ss - cs * cs)
