"""What shafts, sensors and loggers add to a recording."""

import math

import numpy as np

from tqml.simulation.recording import Effect, Recording, Scene, fractions
from tqml.simulation.response import log_uniform, wander


def _spring_back(rec: Recording, scene: Scene) -> Recording:
    """The shaft unwinds after shut-off: in a short record past its start, and in more samples."""
    style = scene.style
    share = fractions(int(log_uniform(4, 60, style)))
    back_deg = log_uniform(2, 30, style) * scene.rng.uniform(0.85, 1.15)
    left = (1 - share) ** log_uniform(0.8, 7, style)
    rings = style.uniform(0, 0.08) * np.sin(share * style.uniform(5, 14)) * (1 - share)
    turned = share if style.random() < 0.6 else 1 - left
    wound = np.clip(rec.torque_nm[-1] / scene.design.program.target_nm, -1, 1)
    return rec.insert(rec.size, -back_deg * wound * turned, rec.torque_nm[-1] * (left + rings))


def _braking(rec: Recording, scene: Scene) -> Recording:
    """The motor brakes, so the torque swings through zero."""
    style = scene.style
    share = fractions(int(log_uniform(3, 20, style)))
    under_nm = scene.design.program.target_nm * log_uniform(0.04, 0.9, style)
    ends_nm = -under_nm * style.uniform(0, 1) * (style.random() < 0.4)
    torque_nm = np.interp(share, (0, 0.35, 1), (rec.torque_nm[-1], -under_nm, ends_nm))
    return rec.insert(rec.size, style.uniform(-4, 8) * share**0.5, torque_nm)


def _idle(rec: Recording, scene: Scene) -> Recording:
    """The record runs while the tool stands."""
    head, tail = (np.zeros(1 + int(rec.size * scene.style.uniform(0, 0.7) ** 2)) for _ in "ab")
    if abs(rec.torque_nm[-1]) < 0.1 * scene.design.program.target_nm:
        rec = rec.insert(rec.size, tail, tail)
    return rec.insert(0, head, head)


def _wave(rec: Recording, scene: Scene, period_deg: float) -> Recording:
    size = log_uniform(0.02, 0.1, scene.style) * scene.rng.uniform(0.6, 1)
    swell = 1 + 0.2 * wander(np.arange(rec.size, dtype=float), rec.size / 5, scene.rng)
    phase = rec.angle_deg / period_deg + scene.rng.random()
    rec.torque_nm[:] *= 1 + size * swell * np.sin(math.tau * phase)
    return rec


def _ripple(rec: Recording, scene: Scene) -> Recording:
    return _wave(rec, scene, log_uniform(5, 180, scene.style))


def _turn_ripple(rec: Recording, scene: Scene) -> Recording:
    return _wave(rec, scene, 360)


def _load_noise(rec: Recording, scene: Scene) -> Recording:
    size, samples = log_uniform(0.008, 0.05, scene.style), log_uniform(0.5, 4, scene.style)
    rec.torque_nm[:] *= 1 + size * wander(np.arange(rec.size, dtype=float), samples, scene.rng)
    return rec


def _offset(rec: Recording, scene: Scene) -> Recording:
    share = scene.style.uniform(-0.2, 0.2) * scene.rng.uniform(0.85, 1)
    rec.torque_nm[:] += share * scene.design.program.target_nm
    return rec


def _angle_reset(rec: Recording, scene: Scene) -> Recording:
    starts = np.r_[0, np.flatnonzero(np.diff(rec.step)) + 1]
    counts = np.diff(np.r_[starts, rec.size])
    rec.angle_deg[:] -= np.repeat(rec.angle_deg[starts], counts)
    if scene.style.random() < 0.25:
        rec.time_s[:] -= np.repeat(rec.time_s[starts], counts)
    return rec


def _angle_from_threshold(rec: Recording, scene: Scene) -> Recording:
    share, waits = scene.style.uniform(0.05, 0.5), scene.style.random() < 0.6
    at = rec.passing(scene.level_deg(share))
    if at is not None and at < rec.stop - 2:
        rec.angle_deg[:] -= rec.angle_deg[at]
        if waits:
            rec.angle_deg[:at] = 0.0
    return rec


def _held_tail(rec: Recording, scene: Scene) -> Recording:
    """The logger repeats its last values, and may then be reset."""
    style = scene.style
    count = 2 + int(rec.size * log_uniform(0.02, 0.5, style))
    kept = 1.0 if style.random() < 0.4 else style.uniform(0.85, 1)
    reset = int(log_uniform(1, 40, style)) * (style.random() < 0.4)
    if style.random() < 0.8 and "back_off" not in scene.design.families:
        rec = rec.take(slice(rec.stop + 1))
    turned_deg = np.r_[np.zeros(count), np.full(reset, -rec.angle_deg[-1])]
    torque_nm = np.r_[np.full(count, kept * rec.torque_nm[-1]), np.zeros(reset)]
    return rec.insert(rec.size, turned_deg, torque_nm)


def _stale_head(rec: Recording, scene: Scene) -> Recording:
    """The first rows hold the end of the run before; the torque for longer than the angle."""
    style, rng, design = scene.style, scene.rng, scene.design
    old = 1 + int(rec.size * log_uniform(0.01, 0.7, style))
    late, zero = (int(rec.size * style.uniform(0, 0.08)) for _ in "ab")
    into_run = int(min(late, rec.stop / 20)) * (style.random() < 0.4)
    torque_nm = design.program.target_nm * rng.uniform(0.25, 1.15)
    rec = rec.insert(0, np.zeros(old + late + zero), np.zeros(old + late + zero))
    rec.torque_nm[: old + late + (zero + into_run if into_run else 0)] = torque_nm
    rec.angle_deg[:old] += np.ptp(rec.angle_deg) * rng.uniform(0.6, 1.2)
    return rec


def _negative_torque(rec: Recording, scene: Scene) -> Recording:
    return rec._replace(torque_nm=-rec.torque_nm)


def _negative_angle(rec: Recording, scene: Scene) -> Recording:
    return rec._replace(angle_deg=-rec.angle_deg)


# Each in the order in which they apply. These take the place of the tool's own release:
ENDINGS: dict[str, Effect] = {"spring_back": _spring_back, "braking": _braking}
SENSORS: dict[str, Effect] = {
    "idle": _idle,
    "ripple": _ripple,
    "turn_ripple": _turn_ripple,
    "load_noise": _load_noise,
    "offset": _offset,
}
# These come after the sensor's noise, since a held value has none:
LOGGERS: dict[str, Effect] = {
    "angle_reset": _angle_reset,
    "angle_from_threshold": _angle_from_threshold,
    "held_tail": _held_tail,
    "stale_head": _stale_head,
    "negative_torque": _negative_torque,
    "negative_angle": _negative_angle,
}
