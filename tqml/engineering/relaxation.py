"""Preload lost over time, from a record of force after a tightening."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from tqml.curve import Floats
from tqml.errors import InputError
from tqml.learning.calibration.force_channel import upright

# Loss against time over the time constant. Surfaces that settle level off; creep does not.
_LAWS: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda x: -np.expm1(-x),
    "logarithmic": np.log1p,
}
_TIMES_S = (1, 10, 60, 600, 3600, 6 * 3600, 86_400, 7 * 86_400, 30 * 86_400)
_LEAST_SAMPLES = 5
_MOST_FITTED = 2000
_CLIPPED_SAMPLES = 50  # a noisy channel that repeats its highest value this often is clipped


class Loss(NamedTuple):
    after_s: float
    force_n: float
    loss_n: float
    loss_share: float


class Course(NamedTuple):
    """``force = start_n - scale_n * law(time / time_constant_s)``"""

    law: str
    start_n: float
    scale_n: float
    time_constant_s: float
    residual_sd_n: float

    def force_n(self, time_s: Floats) -> Floats:
        return self.start_n - self.scale_n * _LAWS[self.law](time_s / self.time_constant_s)


@dataclass(frozen=True, slots=True, kw_only=True)
class Relaxation:
    id: str
    initial_force_n: float
    final_force_n: float
    duration_s: float
    loss_n: float
    loss_share: float
    losses: list[Loss]
    course: Course | None  # None if the loss is lost in the noise
    settled_force_n: float | None  # only if the record shows it level off
    embedding_mm: float | None
    notes: list[str]
    time_s: Floats = field(repr=False)
    force_n: Floats = field(repr=False)


def fit_relaxation(
    channels: Mapping[str, Floats], series_n_per_mm: float | None, id: str, source: str
) -> Relaxation:
    """Measure the loss from the highest force on; the record may include the tightening."""
    for role, name in (("force", "force_n"), ("time", "time_s")):
        if name not in channels:
            raise InputError(f"no {role}; name its column with --column {role}=NAME", source)
    time_s, force_n = channels["time_s"], upright(channels["force_n"])
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        raise InputError(f"time runs backwards at sample {back[0] + 2}", source)
    noise_n = _noise(force_n)
    smooth = median_filter(force_n, 5 if len(force_n) > 50 else 1, mode="nearest")
    start = int(np.argmax(smooth >= smooth.max() - 4 * noise_n))
    # Smoothing blunts the peak between a quick rise and a quick first loss.
    peak = max(start - 2, 0) + int(force_n[max(start - 2, 0) : start + 3].argmax())
    if force_n[peak] > smooth[start] + 4 * noise_n:
        start, smooth[peak] = peak, force_n[peak]
    top = force_n[force_n.argmax() :][:_CLIPPED_SAMPLES]
    if noise_n > 1e-4 * top[0] and len(top) == _CLIPPED_SAMPLES and not np.ptp(top):
        raise InputError(f"the force saturates at {top[0]:,.0f} N, which hides the loss", source)
    stop, notes = _before_loosening(smooth, start), []
    if stop < len(force_n):
        notes.append(
            f"the screw is loosened or breaks after {time_s[stop - 1]:g} s; that is left out"
        )
    time_s, force_n = time_s[start:stop] - time_s[start], force_n[start:stop]
    if len(np.unique(time_s)) < _LEAST_SAMPLES or smooth[start] <= 0:
        cause = f"fewer than {_LEAST_SAMPLES} readings follow the highest force"
        raise InputError(f"no relaxation: {cause}", source)

    fitted = min((_fit(law, time_s, force_n) for law in _LAWS), key=lambda c: c.residual_sd_n)
    # The fit knows the start better than one noisy sample does, unless it misses a quick drop.
    fits_start = abs(fitted.start_n - smooth[start]) < 4 * noise_n
    initial_n = fitted.start_n if fits_start else float(smooth[start])
    duration_s, first_s = float(time_s[-1]), time_s[time_s > 0][0]
    times_s = [after_s for after_s in _TIMES_S if first_s <= after_s < 0.98 * duration_s]
    losses = []
    for after_s in (*times_s, duration_s):
        left_n = _force_at(after_s, time_s, force_n)
        losses.append(Loss(after_s, left_n, initial_n - left_n, 1 - left_n / initial_n))
    end = losses[-1]
    course = fitted if end.loss_n > max(2 * noise_n, 1e-6 * initial_n) else None
    levels_off = fitted.law == "exponential" and 3 * fitted.time_constant_s < duration_s
    if course is None:
        notes.append("no loss stands out from the noise")
    elif not levels_off:
        notes.append("the force has not levelled off by the end of the record")
    return Relaxation(
        id=id,
        initial_force_n=initial_n,
        final_force_n=end.force_n,
        duration_s=duration_s,
        loss_n=end.loss_n,
        loss_share=end.loss_share,
        losses=losses,
        course=course,
        settled_force_n=course.start_n - course.scale_n if course and levels_off else None,
        embedding_mm=end.loss_n / series_n_per_mm if course and series_n_per_mm else None,
        notes=notes,
        time_s=time_s,
        force_n=force_n,
    )


def _noise(force_n: Floats) -> float:
    """Estimate the sensor's noise from second differences; in a short table those are signal."""
    if len(force_n) <= 50:
        return 0.0
    return float(np.median(np.abs(np.diff(force_n, 2)))) / (0.6745 * 6**0.5)


def _before_loosening(force_n: Floats, start: int) -> int:
    """Return where to stop if the record ends with the force falling away abruptly."""
    if force_n[-1] > 0.1 * force_n[start]:
        return len(force_n)
    gone = start + int(np.argmax(force_n[start:] <= 0.1 * force_n[start]))
    recent = max(gone - max((gone - start) // 10, 1), start)
    if force_n[recent] < 0.25 * force_n[start]:  # it crept there
        return len(force_n)
    held = np.flatnonzero(force_n[recent : gone + 1] >= 0.99 * force_n[recent])
    return recent + int(held[-1:].sum()) + 1


def _force_at(after_s: float, time_s: Floats, force_n: Floats) -> float:
    near = np.abs(time_s - after_s) <= 0.1 * after_s
    if len(np.unique(time_s[near])) < _LEAST_SAMPLES:
        return float(np.interp(after_s, time_s, force_n))
    return float(np.polyfit(time_s[near] - after_s, force_n[near], 1)[1])


def _fit(law: str, time_s: Floats, force_n: Floats) -> Course:
    """Search the time constant; for each, the other two parameters are a straight-line fit."""
    if len(time_s) > _MOST_FITTED:  # keep the early samples, where the force moves
        kept = np.unique(np.linspace(0, (len(time_s) - 1) ** 0.5, _MOST_FITTED) ** 2 // 1)
        time_s, force_n = time_s[kept.astype(int)], force_n[kept.astype(int)]

    def course(log_s: float) -> Course:
        terms = np.column_stack([np.ones(len(time_s)), -_LAWS[law](time_s / np.exp(log_s))])
        found = np.linalg.lstsq(terms, force_n)[0]
        residual_n = float((force_n - terms @ found).std(ddof=3))
        return Course(law, float(found[0]), float(found[1]), float(np.exp(log_s)), residual_n)

    shortest, longest = np.log([time_s[time_s > 0][0] / 100, 10 * time_s[-1]])
    grid, step = np.linspace(shortest, longest, 40, retstep=True)
    best = min(grid, key=lambda log_s: course(log_s).residual_sd_n)
    bounds = (best - step, best + step)
    return course(minimize_scalar(lambda log_s: course(log_s).residual_sd_n, bounds=bounds).x)
