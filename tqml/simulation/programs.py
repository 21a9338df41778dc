"""What programs and tools do beyond driving straight to the stop.

Each effect draws from ``style`` before it looks at the part, so that a design keeps its habits.
A program that fails does not go on to its later steps.
"""

import math

import numpy as np

from tqml.curve import Floats
from tqml.simulation.recording import Effect, Recording, Scene, fractions
from tqml.simulation.response import log_uniform, wander

_MAX_PULSES = 250
_MAX_GRIPS = 12


def _let_go(
    rec: Recording,
    at: int,
    *,
    kept: float,
    wind_deg: float,
    counts: tuple[int, int, int],
    winds_back: bool = True,
    swing_deg: float = 0.0,
) -> Recording:
    """Unload to a share of the torque, wait and wind up again, in so many samples each."""
    fall, wait, rise = counts
    unloaded = np.r_[fractions(fall), np.ones(wait), 1 - fractions(rise + 1)[:-1]]
    turned_deg = -wind_deg * (1 - kept) * unloaded
    if not winds_back:
        turned_deg[: fall + wait] = 0.0
        turned_deg[fall + wait :] += wind_deg * (1 - kept)
    turned_deg[fall : fall + wait] -= swing_deg * fractions(wait)
    turned_deg[fall + wait :] -= swing_deg
    torque_nm = rec.torque_nm[at - 1] * (1 - (1 - kept) * unloaded)
    return rec.insert(
        at,
        np.r_[turned_deg, turned_deg[-1] + wind_deg * (1 - kept) / (rise + 1)],
        np.r_[torque_nm, rec.torque_nm[at - 1]],
        new_step=True,
    )


def _wind_back(rec: Recording, scene: Scene) -> Recording:
    style = scene.style
    shares = np.sort(style.uniform(0.05, 0.85, style.integers(1, 4)))
    kept = 0.0 if style.random() < 0.5 else style.uniform(0.3, 0.8)
    wind_deg, winds_back = log_uniform(0.7, 12, style), style.random() < 0.7
    fall, wait, rise = (int(log_uniform(1, most, style)) for most in (12, 60, 15))
    if style.random() < 0.35:  # nothing is recorded between the steps
        fall, wait = 1, 0
    restart = style.uniform(-0.1, 0.08)  # the joint has relaxed, or sticks
    for share in shares:
        at = rec.passing(scene.level_deg(share))
        if at is not None and at < rec.stop:
            since = np.abs(rec.angle_deg[at:] - rec.angle_deg[at]) / scene.design.elastic_deg
            rec.torque_nm[at:] *= 1 + restart * np.exp(-25 * since)
            rec = _let_go(
                rec,
                at,
                kept=kept,
                wind_deg=wind_deg * share**0.5,
                counts=(fall, wait, rise),
                winds_back=winds_back,
            )
    return rec


def _reverse(
    rec: Recording, before: int, back_deg: Floats, torque_nm: Floats, scene: Scene
) -> Recording:
    """Add a stroke backwards. Some tools count its angle upwards, so only the torque tells."""
    sign = 1 if "unsigned_angle" in scene.design.families else -1
    return rec.insert(before, sign * back_deg, -torque_nm, new_step=True)


def _find_thread(rec: Recording, scene: Scene) -> Recording:
    style, design = scene.style, scene.design
    back_deg = log_uniform(60, 720, style) * fractions(int(log_uniform(6, 80, style)))
    drag_nm = design.program.target_nm * log_uniform(0.005, 0.1, style)
    click = (back_deg / 360 + scene.rng.random()) % 1  # the thread's start lifts and drops
    return _reverse(rec, 0, back_deg, drag_nm * (0.6 + click**4), scene)


def _undo(rec: Recording, span_deg: float, count: int, scene: Scene) -> Recording:
    """Loosen from the end of a recording: the joint unloads as it was loaded, at less torque."""
    ease, turn = scene.style.uniform(0.6, 0.95), int(scene.style.integers(0, 6))
    back_deg = span_deg * fractions(count) ** 1.5
    driven = rec.take(np.isfinite(rec.place_deg))
    axis = np.maximum.accumulate(driven.place_deg)
    torque_nm, force_n = (
        np.interp(axis[-1] - back_deg, axis, channel)
        for channel in (driven.torque_nm, driven.force_n)
    )
    through_zero = (ease * torque_nm[0] + rec.torque_nm[-1]) * fractions(turn + 1)[:-1]
    torque_nm = np.r_[through_zero - rec.torque_nm[-1], ease * torque_nm]
    rec = _reverse(rec, rec.size, np.r_[np.zeros(turn), back_deg], torque_nm, scene)
    rec.force_n[-count:] = force_n
    return rec


def _retighten(rec: Recording, scene: Scene) -> Recording:
    """Put a first tightening and a loosening before the stroke that makes the joint."""
    style, design = scene.style, scene.design
    ratio = style.uniform(0.4, 1.0) if style.random() < 0.55 else style.uniform(1.0, 1.5)
    clear_deg = design.elastic_deg * style.uniform(-0.4, 0.3)
    clear_deg = log_uniform(20, 720, style) if style.random() < 0.7 else clear_deg
    count = int(log_uniform(12, 200, style))
    seated = rec.passing(scene.response.seating_deg or math.inf)
    if seated is None or (not scene.finished and scene.rng.random() < 0.5):
        return rec
    if not scene.finished or design.intent != "torque":
        ratio = min(ratio, 0.7)
    clamping_nm = np.maximum.accumulate(rec.torque_nm[seated:])
    rise_nm = clamping_nm - clamping_nm[0]
    first = rec.take(slice(seated + 1 + int(np.argmax(rise_nm >= min(ratio, 1) * rise_nm[-1]))))
    first.torque_nm[seated:] = clamping_nm[: first.size - seated]
    for channel in (first.angle_deg, first.torque_nm, first.force_n, first.place_deg):
        channel[seated:] += (max(ratio, 1) - 1) * (channel[seated:] - channel[seated])
    from_deg = min(rec.place_deg[seated] - clear_deg, first.place_deg[-1] - 3)
    second = rec.take(slice(min(rec.passing(from_deg) or 1, rec.size - 2), None))
    first = _undo(first, max(first.place_deg[-1] - second.place_deg[0], 1), count, scene)
    np.minimum(first.place_deg, rec.place_deg[-1], out=first.place_deg)  # it was only stretched
    for channel, before in zip(second[:2], first[:2], strict=True):
        channel += before[-1] - channel[0]
    second.step[:] += first.step[-1] + 1 - second.step[0]
    return first.then(second)


def _back_off(rec: Recording, scene: Scene) -> Recording:
    span_deg = scene.design.elastic_deg * log_uniform(0.1, 3, scene.style)
    count = int(log_uniform(6, 120, scene.style))
    return _undo(rec, span_deg, count, scene) if scene.finished else rec


def _pulse(rec: Recording, scene: Scene) -> Recording:
    """Under load the tool strikes: each blow turns the screw a little, with no torque between."""
    style, rng = scene.style, scene.rng
    from_share, blow_deg = (
        style.uniform(0.05, 0.25),
        scene.design.elastic_deg / style.uniform(6, 40),
    )
    period = 1 if style.random() < 0.2 else int(style.integers(3, 14))  # 1: only the peaks
    floor, uneven = style.uniform(-0.08, 0.3), style.uniform(0.005, 0.05)
    at = rec.passing(scene.level_deg(from_share))
    if at is None:
        return rec
    travel_deg = rec.place_deg[-1] - rec.place_deg[at - 1]
    blows = int(np.clip(travel_deg / blow_deg, 3, _MAX_PULSES))
    phase = np.tile(fractions(period), blows)
    blow = np.repeat(np.arange(blows), period)
    struck = np.clip((phase - 0.5) * 2, 0, 1)
    reached = ((blow + struck) / blows) ** (0.75 if scene.finished else 1)  # ever shorter blows
    places = rec.place_deg[at - 1] + travel_deg * reached
    pulses = rec.resample(np.interp(places, rec.place_deg, np.arange(rec.size)))
    pulses.time_s[:] = rec.time_s[at - 1] + (blow + phase) / style.uniform(15, 50)
    height = (floor + (1 - floor) * struck**2) * (1 + uneven * rng.standard_normal(blows)[blow])
    loaded = pulses.torque_nm > 0.5 * rec.torque_nm[at - 1]
    pulses.torque_nm[loaded] *= height[loaded]
    return rec.take(slice(at)).then(pulses)


def _wind_up(rec: Recording, span_deg: float, count: int) -> Recording:
    """Begin at no torque."""
    share = fractions(count) - 1 / count
    return rec.insert(0, span_deg * fractions(count), rec.torque_nm[0] * share)


def _hand_wrench(rec: Recording, scene: Scene) -> Recording:
    style, rng, design = scene.style, scene.rng, scene.design
    lead_deg = 0.0 if style.random() < 0.65 else log_uniform(20, 360, style)
    snug_share, count = style.uniform(0.02, 0.2), int(log_uniform(80, 700, style))
    reach_deg = style.uniform(50, 180) if style.random() < 0.7 else math.inf
    swings, dips = style.random() < 0.4, style.random() < 0.6
    jitter_deg, tremor = log_uniform(0.02, 0.6, style), log_uniform(0.003, 0.025, style)
    start = min(rec.passing(scene.level_deg(snug_share) - lead_deg) or 0, rec.size - 3)
    numbers = np.arange(count, dtype=float)
    pace = np.cumsum(np.exp(0.6 * wander(numbers, count / rng.uniform(4, 20), rng)))
    duration_s = rng.uniform(2, 10)
    rec = rec.resample(np.interp(pace, pace[[0, -1]], (start, rec.size - 1)))
    rec.time_s[:] = duration_s * numbers / count
    rec.angle_deg[:] -= rec.angle_deg[0]
    rec.torque_nm[:] *= 1 + tremor * wander(numbers, rng.uniform(2, 8), rng)
    for _ in range(rng.integers(1, 4) if dips else 0):  # the hand eases without stopping
        off = (numbers / count - rng.uniform(0.1, 0.88)) / rng.uniform(0.006, 0.025)
        rec.torque_nm[:] *= 1 - rng.uniform(0.04, 0.3) * np.exp(-(off**2))
    for grip_deg in rec.place_deg[0] + np.cumsum(reach_deg * rng.uniform(0.7, 1.2, _MAX_GRIPS)):
        at = rec.passing(grip_deg)
        if at is None or at >= rec.stop:
            break
        fall, wait, rise = (2 + int(count * rng.uniform(0, most)) for most in (0.03, 0.12, 0.04))
        rec = _let_go(
            rec,
            at,
            kept=0.0 if swings or rng.random() < 0.6 else rng.uniform(0.2, 0.7),
            wind_deg=rng.uniform(0.5, 5),
            counts=(fall, wait, rise),
            swing_deg=reach_deg * rng.uniform(0.7, 1.1) if swings else 0.0,
        )
    rec = _wind_up(rec, min(rng.uniform(0.5, 5), 0.1 * design.elastic_deg), 2 + count // 40)
    rec.angle_deg[:] += jitter_deg * rng.standard_normal(rec.size)
    rec.step[:] = 0
    return rec


def _last_step(rec: Recording, scene: Scene) -> Recording:
    """Keep the step that the program ended in. One that failed earlier is kept whole."""
    style, design = scene.style, scene.design
    share = min(style.uniform(0.05, 0.9), 1 - 7 / design.elastic_deg)
    count = log_uniform(8, 45, style) if style.random() < 0.7 else log_uniform(45, 400, style)
    from_zero, wind_deg = style.random() < 0.3, log_uniform(1, 10, style)
    dip, dip_at = style.uniform(0.02, 0.2) * (style.random() < 0.55), style.uniform(0.05, 0.7)
    from_start, slowing = style.random() < 0.4, style.uniform(0.55, 1.1)
    if design.program.turn_deg is not None:  # the step begins at the snug torque at the latest
        start_deg = min(scene.level_deg(share), scene.response.angle_at(design.program.snug_nm))
    else:
        start_deg = scene.level_deg(share)
    if rec.passing(start_deg) is None:
        return rec
    travel_deg = rec.place_deg[-1] - start_deg
    usual_deg = design.program.turn_deg or design.elastic_deg * (1 - share)
    count = int(np.clip(count * travel_deg / usual_deg, 8, 1500))
    places = start_deg + travel_deg * np.linspace(0, 1, count) ** (slowing if count < 80 else 1)
    step = rec.resample(np.interp(places, rec.place_deg, np.arange(rec.size)))
    step.time_s[:] = np.linspace(0, np.ptp(step.time_s), count)
    off = (places - start_deg - dip_at * min(usual_deg, travel_deg)) / min(usual_deg, travel_deg)
    step.torque_nm[:-1] *= 1 - dip * np.exp(-((off[:-1] / 0.06) ** 2))
    step.step[:] = 0
    if from_zero:
        step = _wind_up(step, wind_deg, int(np.clip(count * wind_deg / usual_deg, 2, 20)))
    step.angle_deg[:] -= from_start * step.angle_deg[0]
    return step


def _last_degrees(rec: Recording, scene: Scene) -> Recording:
    design = scene.design
    span_deg = (design.program.turn_deg or design.elastic_deg) * log_uniform(0.4, 8, scene.style)
    end_deg = min(rec.place_deg[rec.stop], scene.response.break_deg)
    start = rec.passing(end_deg - max(span_deg, 8)) or 0
    return rec.take(slice(max(min(start, rec.stop - 10), 0), None))


# In the order in which they apply.
PROGRAMS: dict[str, Effect] = {
    "last_step": _last_step,
    "pulse": _pulse,
    "hand_wrench": _hand_wrench,
    "retighten": _retighten,
    "wind_back": _wind_back,
    "find_thread": _find_thread,
    "last_degrees": _last_degrees,
    "back_off": _back_off,
}
