"""Find the part of a measured force that can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from tqml.analysis.signal import sign_of
from tqml.curve import Floats
from tqml.errors import InputError

# Amplifiers and ultrasonic gauges lose accuracy before they clip.
_TRUSTED_SHARE = 0.9
_LEAST_SAMPLES = 4


class Loading(NamedTuple):
    """The samples up to the highest torque, or to where the force stops being trusted."""

    torque_nm: Floats  # positive and free of spikes, as is the force
    force_n: Floats
    driven: np.ndarray  # indexes; without the rundown, pauses and earlier load cycles
    saturates_at_n: float | None

    @property
    def notes(self) -> list[str]:
        if self.saturates_at_n is None:
            return []
        return [
            f"the force saturates at {self.saturates_at_n:,.0f} N while torque still rises; "
            f"it is used up to {self.force_n[-1]:,.0f} N"
        ]


def upright(values: Floats) -> Floats:
    """Make the main direction positive: rigs record compression and left turns as negative."""
    return sign_of(values) * values


def loading(torque_nm: Floats, force_n: Floats, source: str) -> Loading:
    """Return the tightening's way up; refuse a force that does not rise with torque."""
    raw_nm, raw_n = upright(torque_nm), upright(force_n)
    rising = np.count_nonzero(raw_nm > 0.5 * raw_nm.max())
    width = min(2 * (rising // 40) + 3, 31)
    torque, force = (median_filter(raw, width, mode="nearest") for raw in (raw_nm, raw_n))
    stop = int(torque.argmax()) + 1
    torque, force = torque[:stop], force[:stop]
    if stop < _LEAST_SAMPLES:
        raise InputError(f"torque rises over fewer than {_LEAST_SAMPLES} samples", source)
    if not np.ptp(force):
        raise InputError("the force never changes while torque rises; check its sensor", source)

    ceiling_n = float(force.max()) if _saturates(torque, force) else None
    if ceiling_n is not None:
        stop = int(np.argmax(force > _TRUSTED_SHARE * ceiling_n))
        torque, force = torque[:stop], force[:stop]
    driven = _driven(torque, force) if stop >= _LEAST_SAMPLES else np.empty(0, int)
    pairs = np.array([torque[driven], force[driven]])
    if len(driven) < 3 or not np.ptp(pairs, axis=1).all() or np.corrcoef(pairs)[0, 1] < 0.7:
        raise InputError("the force does not rise with torque; check its column and sensor", source)
    return Loading(torque, force, driven, ceiling_n)


def _driven(torque: Floats, force: Floats) -> np.ndarray:
    """Return the samples of the last load cycle at which the tool drives rather than pauses."""
    unloaded = force[: force.argmax()] <= force.min() + 0.05 * np.ptp(force)
    start = np.flatnonzero(unloaded)[-1:].sum()
    return start + np.flatnonzero(torque[start:] >= 0.95 * np.maximum.accumulate(torque[start:]))


def _saturates(torque: Floats, force: Floats) -> bool:
    """Tell a channel at the end of its range from a screw that yields, where torque is flat too."""

    def torque_gained(since: int) -> float:
        quarter = (len(torque) - since) // 4 + 1  # medians, so that a noisy hold gains nothing
        early_nm = max(np.median(torque[since : since + quarter]), torque[: since + 1].max())
        return float((np.median(torque[-quarter:]) - early_nm) / torque[-1])

    if torque_gained(int(np.argmax(force >= force.max() - 0.015 * np.ptp(force)))) > 0.07:
        return True
    # A clipped channel repeats its highest value far more often than its resolution explains.
    _, repeats = np.unique(force[force >= force.max() - 0.5 * np.ptp(force)], return_counts=True)
    pinned = len(repeats) > 1 and repeats[-1] > 5 * np.quantile(repeats[:-1], 0.95)
    return bool(pinned) and torque_gained(int(force.argmax())) > 0.01
