"""Each feature's usual value and scatter on good curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tqml.analysis import COLUMN
from tqml.analysis.catalogue import FEATURES
from tqml.curve import Floats

# Less scatter is of no consequence in a joint: a share of the value, of the peak for torques, and
# of the whole rotation for angles, up to the width of the analysis's cells.
LEAST_OF_VALUE, LEAST_OF_PEAK = 0.02, 0.004
_LEAST_OF_ROTATION, _CELL_DEG = 0.03, 2.0
_UNITS = np.array([feature.unit for feature in FEATURES.values()])
# Noise alone makes these now and then, though most curves have none.
_ARE_JUMPS = np.array([name.endswith(("_drop_nm", "_dip_nm", "_break_nm")) for name in FEATURES])


class Usual(NamedTuple):
    """A feature on good curves. 98 % of them lie from ``low`` to ``high``."""

    median: float
    sd: float
    low: float
    high: float


def percentiles(rows: Floats, which: Sequence[float]) -> Floats:
    """Return what ``np.nanpercentile(rows, which, axis=0)`` does, some fifty times as fast."""
    ordered, last = np.sort(rows, axis=0), np.maximum((rows == rows).sum(axis=0) - 1, 0)
    places = np.multiply.outer(np.divide(which, 100), last)
    below = places.astype(np.intp)
    low = np.take_along_axis(ordered, below, 0)
    high = np.take_along_axis(ordered, np.minimum(below + 1, last), 0)
    return np.asarray(low + (high - low) * (places - below))


def are_common(rows: Floats) -> np.ndarray:
    """Mark the columns that at least half of the rows have."""
    return np.asarray(2 * (rows == rows).sum(axis=0) >= len(rows))


def least_deviations(medians: Floats) -> Floats:
    """Return the smallest scatter to reckon with, for a row of all features."""
    least_deg = np.fmin(_CELL_DEG, _LEAST_OF_ROTATION * medians[COLUMN["total_angle_deg"]])
    least_nm = LEAST_OF_PEAK * medians[COLUMN["peak_torque_nm"]]
    by_unit = np.select(
        [_UNITS == "N·m", _UNITS == "°", _UNITS == ""], [least_nm, least_deg, LEAST_OF_VALUE], 1e-9
    )
    by_unit = np.fmax(by_unit, _ARE_JUMPS * medians[COLUMN["noise_nm"]])
    return np.asarray(np.fmax(by_unit, LEAST_OF_VALUE * np.abs(medians)))


def usual_of(values: Floats) -> dict[str, Usual]:
    """Describe the features that most of these rows have."""
    low, lower, median, upper, high = percentiles(values, (1, 16, 50, 84, 99))
    sd = np.fmax((upper - lower) / 2, least_deviations(median))
    rows = zip(FEATURES, np.array([median, sd, low, high]).T.tolist(), strict=True)
    return {n: Usual(*row) for (n, row), has in zip(rows, are_common(values), strict=True) if has}
