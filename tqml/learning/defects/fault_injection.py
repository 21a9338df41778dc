"""Faults worked into a joint's own good curves, to learn what each would look like on it.

Each is drawn from a wide range of forms and sizes, since the plant's will be none of ours.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from tqml.curve import Floats
from tqml.learning.defects.editable_curve import EditableCurve
from tqml.simulation.response import humps, log_uniform, ramp, wander

Fault = Callable[[EditableCurve, Generator], EditableCurve]


def _past(length_deg: float) -> Floats:
    return np.arange(0, length_deg + 2, 2, dtype=np.float64)


def _sine(x: Floats, period: float, rng: Generator) -> Floats:
    return np.sin(math.tau * (x / period + rng.random()))


def _turn_deg(curve: EditableCurve, rng: Generator) -> float:
    """Return one turn; without angle, a guess at it."""
    return 360.0 if curve.has_angle else log_uniform(120, 600, rng)


def _rundown_only(curve: EditableCurve) -> Floats:
    """Return a weight of 1 in the rundown that fades to 0 at the peak."""
    return 1 - np.where(curve.x > curve.foot, (curve.y - curve.level) / (1 - curve.level), 0).clip(
        0, 1
    )


def _part_way_up(curve: EditableCurve, least: float, rng: Generator) -> EditableCurve:
    """Stop the clamping short of its target, as a weaker joint would."""
    share = min(rng.uniform(least, 1.15), 1.0)
    if rng.random() < 0.5:
        curve = curve.until(curve.reaching(share))
    else:
        curve = curve.with_torque(
            curve.y - (1 - share) * (1 - curve.level) * (1 - _rundown_only(curve))
        )
    return curve.stretched(curve.foot, curve.end, log_uniform(0.9, 2.5, rng))


def _maybe_by_angle(
    failed: EditableCurve, usual_deg: float, at: float, rng: Generator
) -> EditableCurve:
    """Now and then, stop soon after a failure, as angle control does whatever the torque."""
    if rng.random() < 0.25:
        return failed.until(max(usual_deg, at + log_uniform(20, 120, rng)))
    return failed


def unchanged(curve: EditableCurve, rng: Generator) -> EditableCurve:
    """Vary a good curve by less than matters, so that a few curves stand for many."""
    varied = 1 + 0.03 * rng.standard_normal() + 0.015 * wander(curve.x, 300, rng)
    curve = curve.with_torque(curve.y * (1 + (varied - 1) * _rundown_only(curve)))
    curve = curve.stretched(curve.foot, curve.end, math.exp(0.04 * rng.standard_normal()))
    return curve.stretched(0, curve.foot, math.exp(0.01 * rng.standard_normal()))


def stripped_thread(curve: EditableCurve, rng: Generator) -> EditableCurve:
    usual_deg, curve = curve.end, _part_way_up(curve, 0.15, rng)
    top, past = curve.y[-3:].max(), _past(log_uniform(250, 1800, rng))
    crest_deg, fall_deg = log_uniform(4, 80, rng), min(log_uniform(40, 450, rng), 0.8 * past[-1])
    floor = top * rng.uniform(0.06, 0.45)
    after = floor * (0.6 + 0.4 * np.exp(-past / 500))
    fading = (top - floor) * rng.uniform(0, 0.4) * np.exp(-past / rng.uniform(300, 2000))
    after += fading * humps(past * 360 / _turn_deg(curve, rng), rng.uniform(-70, 60), rng)
    held = top * (1 + rng.uniform(0, 0.08) * ramp(past, -crest_deg, 2 * crest_deg))
    gone = ramp(past, crest_deg, fall_deg)
    if rng.random() < 0.4:
        gone = 1 - np.exp(-2.5 * np.maximum(past - crest_deg, 0) / fall_deg)
    stripped = curve.run_on(past, held + gone * (after - held), rng)
    return _maybe_by_angle(stripped, usual_deg, curve.end + crest_deg + fall_deg / 3, rng)


def screw_fracture(curve: EditableCurve, rng: Generator) -> EditableCurve:
    curve = _part_way_up(curve, 0.4, rng)
    top, past = curve.y[-3:].max(), _past(log_uniform(40, 1500, rng))
    if rng.random() < 0.5:  # it stretches and necks first
        stretch = _past(log_uniform(20, 360, rng))
        share = stretch / stretch[-1]
        necking = 1 + rng.uniform(0, 0.3) * share - rng.uniform(0, 0.4) * share**2
        curve = curve.run_on(stretch, top * necking, rng)
    drag = log_uniform(0.001, 0.04, rng)
    left = drag + (curve.y[-1] - drag) * (1 - ramp(past, 0, rng.uniform(1, 8)))
    return replace(curve, noise=curve.noise * 0.4).run_on(past, left, rng)


def yielded(curve: EditableCurve, rng: Generator) -> EditableCurve:
    gradient = 0.5 * (1 - curve.level) / max(curve.reaching(0.75) - curve.reaching(0.25), 1)
    usual_deg, curve = curve.end, curve.until(curve.reaching(rng.uniform(0.45, 1)))
    past = _past(max(log_uniform(0.4, 4, rng) * (1 - curve.level) / gradient, 40))
    bend_deg = rng.uniform(0.02, 0.15) / gradient
    rise = gradient * (bend_deg * np.tanh(past / bend_deg) + rng.uniform(-0.01, 0.15) * past)
    rise = np.minimum(rise, rise[-1] + 0.1)
    stretched = curve.run_on(past, curve.y[-3:].max() + rise, rng)
    return _maybe_by_angle(stretched, usual_deg, curve.end, rng)


def cracked_boss(curve: EditableCurve, rng: Generator) -> EditableCurve:
    x, y = curve.x, curve.y
    at = rng.uniform(0.25, 0.97) * curve.foot
    loss = rng.uniform(0.15, 0.65)
    if rng.random() < 0.45 and at > 60 and loss * curve.at(at) > 0.025:
        width, before = log_uniform(1, 30, rng), curve.at(at)
        cracked = ramp(x, at, width)
        if rng.random() < 0.25:  # the thread bites again, in part
            cracked *= 1 - rng.uniform(0, 0.6) * ramp(x, at + width, rng.uniform(60, 500))
        lost = loss * (y if rng.random() < 0.6 else np.minimum(before, y))
        if rng.random() < 0.55:  # the tool turns on to its target
            lost = lost * _rundown_only(curve)
        curve = curve.with_torque(y - cracked * lost)
        return curve.stretched(curve.foot, curve.end, max(log_uniform(0.6, 2.5, rng), 1))
    at = curve.reaching(rng.uniform(0.15, 0.9))
    before, softer = curve.at(at), rng.uniform(0.25, 1)
    after = before * (1 - rng.uniform(0.1, 0.55))
    if rng.random() < 0.3:  # the head loses its seat
        after = min(after, max(curve.level * rng.uniform(0.85, 1.1), 0.3 * before))
    width = min(log_uniform(1, 14, rng), (curve.end - at) / 2 + 0.5)
    if rng.random() < 0.35:  # stopped by angle, wherever torque is by then
        return curve.with_torque(y + ramp(x, at, width) * (after + softer * (y - before) - y))
    gradient = (
        softer * 0.5 * (1 - curve.level) / max(curve.reaching(0.75) - curve.reaching(0.25), 1)
    )
    goal = 1.0 if rng.random() < 0.7 else rng.uniform(after, 1)
    length = max((goal - after) / gradient, 10) * (1 if goal == 1 else rng.uniform(1, 4))
    past, torque = [0, width, width + length], [before, after, goal]
    if rng.random() < 0.25:  # what is left of the boss creeps
        past, torque = [*past, past[-1] + log_uniform(30, 700, rng)], [*torque, goal]
        torque[2] -= rng.uniform(0.1, 0.4) * (goal - after)
    return curve.until(at).run_on(np.array(past), np.array(torque), rng)


def misalignment(curve: EditableCurve, rng: Generator) -> EditableCurve:
    x, turn_deg = curve.x, _turn_deg(curve, rng)
    wave = _sine(x, turn_deg * rng.uniform(0.97, 1.03), rng)
    wave += max(rng.uniform(-0.3, 0.3), 0) * _sine(x, turn_deg / 2, rng)
    growth = max(rng.uniform(-0.6, 0.9), 0)
    envelope = ramp(x, 0, rng.uniform(10, 360)) * (1 - growth + growth * x / curve.foot)
    usual = np.interp(
        x, (0, curve.foot), (curve.y[: 1 + np.sum(x < curve.foot / 3)].mean(), curve.level)
    )
    amplitude = log_uniform(0.03, 0.2, rng)
    if rng.random() < 0.3 and curve.level > 0.12:  # in proportion to the load on the thread
        envelope = envelope * usual / usual.mean()
    lift = np.maximum(1 - usual / amplitude, max(rng.uniform(-0.6, 1.6), 0))
    added = amplitude * envelope * (wave + lift)
    added *= min(1, (0.92 - curve.level) / added.max())
    curve = curve.with_torque(curve.y + added * _rundown_only(curve))
    if rng.random() < 0.5:  # one side of the head touches first
        knee_deg = min(rng.uniform(30, 220), curve.foot / 3)
        early = ((x - curve.foot) / knee_deg + 1).clip(0, 1) ** 2 * _rundown_only(curve)
        curve = curve.with_torque(curve.y + rng.uniform(0, 0.25) * (1 - curve.level) * early)
    return curve.stretched(curve.foot, curve.reaching(0.4), max(log_uniform(0.5, 2.5, rng), 1))


def cross_threading(curve: EditableCurve, rng: Generator) -> EditableCurve:
    x = curve.x
    if rng.random() < 0.35:  # runs freely for some turns, then binds ever harder
        start = min(rng.uniform(360, 1500), rng.uniform(0.1, 0.35) * curve.foot)
        past = _past(max(log_uniform(100, 800, rng), 2 * (curve.end - curve.foot)))
        curve = curve.until(start)
        free, top = curve.y[-10:].mean(), min(rng.uniform(0.6, 2), 1)
        ramped = (past / past[-1]) ** log_uniform(0.7, 2, rng)
        ramped *= 1 + rng.uniform(0, 0.08) * wander(past, 70, rng)
        return curve.run_on(past, free + (top - free) * ramped, rng)
    start = min(rng.uniform(0, 400), 0.25 * curve.foot)
    climb = np.maximum(x - start, 0) / min(log_uniform(100, 800, rng), 0.5 * curve.foot)
    rough = rng.uniform(0.02, 0.12) * (wander(x, rng.uniform(5, 25), rng) + wander(x, 70, rng))
    if rng.random() < 0.55:  # jams, and reaches the target unseated
        jammed = curve.y + climb ** rng.uniform(0.7, 1.6) * (1 + rough)
        return curve.with_torque(jammed).until_peak()
    level = rng.uniform(0.4, 0.8) * (1 - rng.uniform(0, 0.6) * ramp(climb, 1, 2))
    extra = np.maximum(level - np.minimum(curve.y, curve.level), 0.1) + level * rough
    return curve.with_torque(
        curve.y + ramp(climb, 0, 1) * extra * _rundown_only(curve)
    ).until_peak()


def bit_slip(curve: EditableCurve, rng: Generator) -> EditableCurve:
    usual_deg, when = curve.end, rng.random()
    if when < 0.35:  # the bit never finds the recess
        curve, crest = curve.until(min(20, usual_deg / 10)), log_uniform(0.06, 0.45, rng)
    else:
        at = curve.reaching(rng.uniform(0, 0.9)) if when > 0.6 else rng.uniform(0.3, 1) * curve.foot
        curve = curve.until(at)
        crest = max(curve.y[-3:].max() * log_uniform(0.18, 1, rng), 0.06)
    past = _past(max(usual_deg * rng.uniform(0.9, 1.6) - curve.end, rng.uniform(400, 1400)))
    period = _turn_deg(curve, rng) / rng.choice((6, 4, 3, 5, 8, 12), p=(0.55, 0.25, *[0.05] * 4))
    phase, skew = (past / period + 0.05 * wander(past, 150, rng)) % 1, rng.uniform(0.4, 0.9)
    tooth = np.minimum(phase / skew, (1 - phase) / (1 - skew)) ** rng.uniform(0.7, 2.2)
    tooth *= 1 + rng.uniform(0, 0.25) * (wander(past, period, rng) + _sine(past, 360, rng))
    depth = rng.uniform(0.3, 1)
    worn = 1 - rng.uniform(0, 0.5) * (1 - np.exp(-past / rng.uniform(200, 1200)))
    slipping = crest * worn * (1 - depth + depth * tooth)
    held = 1 - ramp(past, 0, log_uniform(5, 80, rng))
    return curve.run_on(past, slipping + held * (curve.y[-1] - slipping), rng)


def no_seating(curve: EditableCurve, rng: Generator) -> EditableCurve:
    variant, past = rng.random(), _past(curve.end * rng.uniform(0.8, 1.7))
    if variant < 0.2:  # cut short
        return curve.until(curve.foot * rng.uniform(0.4, 0.97))
    if variant < 0.45:  # the screw is too long for the program
        curve, past = (
            curve.until(curve.foot * rng.uniform(0.8, 0.97)),
            past * rng.uniform(0.05, 0.6),
        )
        unrest = 1 + 0.05 * wander(past, 200, rng) + rng.uniform(-0.2, 0.2) * past / past[-1]
        return curve.run_on(past, curve.y[-10:].mean() * unrest, rng)
    if variant < 0.65:  # no screw
        shape = log_uniform(0.004, 0.06, rng) * (1 + rng.uniform(0, 0.6) * _sine(past, 360, rng))
        curve = replace(curve, y=curve.y * shape[0], noise=curve.noise * rng.uniform(0.1, 1))
    else:  # a hole stripped before
        shape = 1 + log_uniform(0.3, 1.6, rng) * humps(past, rng.uniform(0, 360), rng)
        shape *= rng.uniform(0.04, 0.18) * (
            1 - rng.uniform(0, 0.45) * ramp(past, past[-1] / 3, 500)
        )
    return curve.until(curve.foot / 20).run_on(past, shape, rng)


def early_seating(curve: EditableCurve, rng: Generator) -> EditableCurve:
    start = curve.foot * rng.uniform(0.25, 0.9)
    stop = max(start, curve.foot - max(rng.uniform(-100, 150), 0))
    if stop - start < 0.08 * curve.foot:
        start = stop - 0.08 * curve.foot
    before = np.linspace(-curve.foot / 15, 0, 16)
    levels = [np.interp(edge + before, curve.x, curve.y).mean() for edge in (start, stop)]
    step = (levels[0] - levels[1]) * (curve.x > stop) * _rundown_only(curve)
    curve = curve.with_torque(curve.y + step).without(start, stop)
    return curve.stretched(curve.foot, curve.end, min(log_uniform(0.4, 2, rng), 1))


def already_tightened(curve: EditableCurve, rng: Generator) -> EditableCurve:
    play, wind_up = log_uniform(2, 60, rng), log_uniform(3, 30, rng)
    x = np.linspace(0, play + wind_up, int(rng.integers(30, 200)))
    y = (np.maximum(x - play, 0) / wind_up) ** rng.uniform(0.8, 1.5) * rng.uniform(0.98, 1.15)
    y += rng.choice(curve.noise, len(x)) + rng.uniform(0, 0.04)
    return replace(
        curve, x=x, y=y, time_s=None if curve.time_s is None else x / rng.uniform(50, 900)
    )


def _friction(curve: EditableCurve, factor: float, rng: Generator) -> EditableCurve:
    level = min(factor ** rng.uniform(0.4, 1), 0.85 / max(curve.level, 0.01))
    if curve.yields or rng.random() < 0.35:  # tightened by angle, so torque follows friction
        return curve.with_torque(curve.y * (factor + (level - factor) * _rundown_only(curve)))
    curve = curve.with_torque(
        curve.y + (level - 1) * np.minimum(curve.y, curve.level) * _rundown_only(curve)
    )
    rise = (1 - level * curve.level) / (1 - curve.level)
    return curve.stretched(curve.foot, curve.end, rise / factor)


def high_friction(curve: EditableCurve, rng: Generator) -> EditableCurve:
    return _friction(curve, log_uniform(1.25, 2.3, rng), rng)


def low_friction(curve: EditableCurve, rng: Generator) -> EditableCurve:
    return _friction(curve, log_uniform(0.4, 0.78, rng), rng)


def reused_thread(curve: EditableCurve, rng: Generator) -> EditableCurve:
    left = rng.uniform(0.15, 0.78)
    # The last of the thread is worn least, and torque may return there.
    back = rng.uniform(0, 1) * ramp(curve.x, curve.foot * rng.uniform(0.6, 0.95), 0.4 * curve.foot)
    kept = left * (1 + rng.uniform(0, 0.4) * (1 - ramp(curve.x, 0, curve.foot / 2)))
    kept = np.minimum(kept * (1 + rng.uniform(0, 0.12) * wander(curve.x, 200, rng)), 1)
    lost = (1 - kept) * (1 - back) * np.minimum(curve.y, curve.level) * _rundown_only(curve)
    rise = 1 + float(np.interp(curve.foot, curve.x, lost)) / (1 - curve.level)
    # A screw drops further into a thread that is there already.
    curve = curve.with_torque(curve.y - lost).stretched(0, curve.foot, rng.uniform(0.85, 1.04))
    return curve.stretched(curve.foot, curve.end, rise * log_uniform(0.75, 1.3, rng))


def late_seating(curve: EditableCurve, rng: Generator) -> EditableCurve:
    """A longer screw or a missing washer: no defect by name, but too common to leave to chance."""
    return curve.stretched(0, curve.foot, log_uniform(1.1, 1.8, rng))


def oddity(curve: EditableCurve, rng: Generator) -> EditableCurve:
    """Something that is none of the defects, so that the unknown has a class to fall into."""
    x, kind = curve.x, rng.integers(1, 6)
    at, width = rng.uniform(0.1, 0.9) * curve.foot, log_uniform(8, 120, rng)
    size = log_uniform(0.06, 0.45, rng)
    if kind == 1:
        added = size * np.exp(-(((x - at) / width) ** 2))
    elif kind == 2:
        added = -np.minimum(size, 0.8 * curve.y) * np.exp(-(((x - at) / min(width, 50)) ** 2))
    elif kind == 3:
        added = size / 2 * ramp(x, at, width / 4)
    else:
        period = log_uniform(5, 220, rng)
        added = size / 3 * (_sine(x, period, rng) if kind == 4 else wander(x, period / 8, rng))
        added *= np.exp(-(((x - at) / (width * rng.uniform(2, 30))) ** 4))
    return curve.with_torque(curve.y + added * _rundown_only(curve))
