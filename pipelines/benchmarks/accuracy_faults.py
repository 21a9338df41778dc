"""Cracks and misalignment laid into real curves, to test models that were trained on other faults.

Written from the descriptions of the two defects alone. It shares nothing with the faults that
training injects, nor with tqml's analysis, and its ranges were fixed before any result was seen:
do not adjust them to a result. ``severity`` runs from 0 to 1 across each range.
"""

from typing import NamedTuple

import numpy as np

from tqml.curve import Curve, Floats

_RUNDOWN_DROP = (0.25, 0.60)  # of the torque at the crack
_CLAMPING_DROP = (0.15, 0.45)
_SOFTENING = (1.2, 2.0)  # the old clamping gradient over the new
_WAVE = (0.20, 0.60)  # amplitude, of the rundown's median torque
_RAISE = (0.10, 0.40)  # of the same; in two cases of three
_KNEE_DEG, _KNEE_RISE = (60.0, 180.0), (0.10, 0.25)  # of the clamping torque; in half the cases


class _Landmarks(NamedTuple):
    foot: int
    peak: int
    level_nm: float  # the rundown's median


def crack_in_rundown(curve: Curve, severity: float, rng: np.random.Generator) -> Curve:
    """The boss splits and loses its grip: a sudden drop, then a lower level up to seating."""
    samples, (foot, peak, _) = _samples(curve), _landmarks(curve)
    torque, angle, _ = samples
    turned = np.maximum.accumulate(angle)
    at_deg, over_deg = rng.uniform(0.4, 0.9) * turned[foot], rng.uniform(2, 10)
    opened = np.clip((turned - at_deg) / over_deg, 0, 1)
    torque *= 1 - _within(_RUNDOWN_DROP, severity) * opened * _fading(torque, foot, peak)
    return _curve(samples)


def crack_in_clamping(curve: Curve, severity: float, rng: np.random.Generator) -> Curve:
    """The boss splits under load: a sudden drop, then a softer climb to the same shut-off."""
    samples, (foot, peak, _) = _samples(curve), _landmarks(curve)
    torque, angle, time = samples
    rise_nm = torque[peak] - torque[foot]
    reached = torque[foot:] >= torque[foot] + rng.uniform(0.35, 0.8) * rise_nm
    crack = min(foot + int(reached.argmax()), peak - 1)
    drop_nm = _within(_CLAMPING_DROP, severity) * torque[crack]
    softening = _within(_SOFTENING, severity)
    gradient = rise_nm / max(angle[peak] - angle[foot], 1.0) / softening

    # The tool turns on at its present speed until it has made up the loss.
    step_deg = max((angle[crack] - angle[crack - 3]) / 3, 0.1)
    step_s = np.median(np.diff(time))
    falling = int(rng.integers(1, 4))
    steps = np.arange(1.0, falling + max(round(drop_nm / gradient / step_deg), 2) + 1)
    lost_nm = np.interp(steps, [0, falling, steps[-1]], [0, drop_nm, 0])
    noise_nm = np.median(np.abs(np.diff(torque[foot:peak], 2))) / 1.65 if peak > foot + 2 else 0.0
    lost_nm += rng.normal(0, min(noise_nm, 0.005 * torque[peak]), len(steps))
    recovery = samples[:, [crack]] + [-lost_nm, steps * step_deg, steps * step_s]

    # The rest of the climb takes more samples at the same speed; the release is as it was.
    count = round((peak - crack) * softening)
    places = np.linspace(crack, peak, count + 1)[1:]
    rest = np.array([np.interp(places, np.arange(len(torque)), row) for row in samples])
    rest[1:] = recovery[1:, [-1]] + (rest[1:] - samples[1:, [crack]]) * count / (peak - crack)
    release = samples[:, peak + 1 :].copy()
    release[1:] += rest[1:, [-1]] - samples[1:, [peak]]
    return _curve(np.hstack([samples[:, : crack + 1], recovery, rest, release]))


def misalign(curve: Curve, severity: float, rng: np.random.Generator) -> Curve:
    """The screw runs askew: a wave once per turn, often more drag and a head that seats on edge."""
    samples, (foot, peak, level_nm) = _samples(curve), _landmarks(curve)
    torque, angle, _ = samples
    turned = np.maximum.accumulate(angle)
    phase = np.radians(turned) + rng.uniform(0, 2 * np.pi)
    share = _within(_WAVE, severity) * (np.sin(phase) + rng.uniform(0, 0.2) * np.sin(2 * phase))
    if rng.random() < 2 / 3:
        share += _within(_RAISE, severity)
    added_nm = level_nm * share * np.clip(turned / 180, 0, 1)  # as the thread takes hold
    if rng.random() < 1 / 2:
        touching = np.clip(1 + (turned - turned[foot]) / _within(_KNEE_DEG, severity), 0, 1)
        added_nm += _within(_KNEE_RISE, severity) * (torque[peak] - torque[foot]) * touching**2
    torque += np.maximum(added_nm * _fading(torque, foot, peak), -0.9 * np.abs(torque))
    return _curve(samples)


FAULTS = {
    "crack in the rundown": (crack_in_rundown, "cracked_boss"),
    "crack in clamping": (crack_in_clamping, "cracked_boss"),
    "misalignment": (misalign, "misalignment"),
}


def _within(ends: tuple[float, float], severity: float) -> float:
    return ends[0] + severity * (ends[1] - ends[0])


def _samples(curve: Curve) -> Floats:
    return np.array([curve.torque_nm, curve.angle_deg, curve.time_s])


def _curve(samples: Floats) -> Curve:
    torque_nm, angle_deg, time_s = samples.round(4)
    return Curve(torque_nm=torque_nm, angle_deg=angle_deg, time_s=time_s)


def _landmarks(curve: Curve) -> _Landmarks:
    """The foot is where torque last lies within a tenth of the rise above the late rundown."""
    torque, angle, _ = _samples(curve)
    peak = int(torque.argmax())
    left_deg = angle[peak] - angle[:peak]
    late_nm = np.median(torque[:peak][(left_deg > 90) & (left_deg < 270)])
    foot = int(np.flatnonzero(torque[:peak] <= late_nm + 0.1 * (torque[peak] - late_nm))[-1])
    by_angle = np.interp(np.linspace(0, angle[foot], 200), angle[:foot], torque[:foot])
    return _Landmarks(foot, peak, float(np.median(by_angle)))


def _fading(torque: Floats, foot: int, peak: int) -> Floats:
    """Go from 1 at the foot to 0 at the peak, since the tool still shuts off at its target."""
    weight = np.ones(len(torque))
    climbed = np.maximum.accumulate(torque[foot:]) - torque[foot]
    weight[foot:] = 1 - climbed / (torque[peak] - torque[foot])
    return weight
