"""What each defect does to a joint. Severity runs from 0, slight, to 1, gross."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from tqml.curve import Floats
from tqml.simulation.design import Design
from tqml.simulation.response import Response, humps, log_uniform, ramp, respond, wander
from tqml.verdict import DEFECTS


def why_not(design: Design, defect: str) -> str | None:
    """Say why a defect cannot occur in a design, or return None if it can."""
    if design.intent == "loosening" and defect != "bit_slip":
        return "it does not occur in loosening"
    if design.intent == "angle" and defect in ("stripped_thread", "cracked_boss", "yielded"):
        return "this joint is not meant to clamp"
    if defect == "cross_threading" and {"wood", "sheet_metal"} & set(design.families):
        return "this screw makes its own thread"
    if defect == "misalignment" and "turn_ripple" in design.families:
        return "good joints of this design wave once per turn too"
    if defect in ("cracked_boss", "reused_thread") and not design.plastic:
        return "it needs a thread formed in plastic"
    if defect == "yielded" and design.into_yield:
        return "this joint is meant to yield"
    if defect == "misalignment" and design.rundown.angle_deg < 720:
        return "a once-per-turn wave needs two turns of rundown to show"
    return None


def defects_of(design: Design) -> tuple[str, ...]:
    return tuple(defect for defect in DEFECTS if why_not(design, defect) is None)


def _between(slight: float, gross: float, severity: float) -> float:
    return slight + (gross - slight) * severity


def _clamping_point(part: Design, response: Response, share: float) -> tuple[float, float]:
    """Return the angle at a share of the clamping torque, and how far the tool turns from there."""
    program = part.program
    if program.drive_deg < math.inf:
        at_deg = share * (20 if part.intent == "loosening" else 0.9 * program.drive_deg)
        return at_deg, program.drive_deg - at_deg
    seated_nm = response.torque_at(part.rundown.angle_deg)
    stop_deg = min(response.stop_deg(program), program.max_angle_deg)
    torque_nm = seated_nm + share * (response.torque_at(stop_deg) - seated_nm)
    at_deg = min(max(response.angle_at(torque_nm), part.rundown.angle_deg + 1), stop_deg)
    if program.turn_deg is None or torque_nm < 0.9 * program.snug_nm:
        return at_deg, program.max_angle_deg - at_deg
    # Angle control stops whatever the torque does, so leave room for the failure to show.
    at_deg = min(at_deg, stop_deg - 0.45 * program.turn_deg)
    return at_deg, stop_deg - at_deg


def _hand_over(response: Response, at_deg: float, width_deg: float, after_nm: Floats) -> None:
    """Let the joint give way: its load stops growing and fades into another torque."""
    x = response.angle_deg
    gone = ramp(x, at_deg, width_deg)
    response.shows_deg = (at_deg, at_deg + width_deg / 2)
    load_n = float(np.interp(at_deg, x, response.force_n))
    held = np.where(x > at_deg, np.minimum(1, load_n / np.maximum(response.force_n, 1e-9)), 1)
    response.scale_load((1 - gone) * held)
    response.prevailing_nm += gone * (after_nm - response.prevailing_nm)
    if response.yield_deg is not None and response.yield_deg > at_deg:
        response.yield_deg = None
    if response.seating_deg is not None and response.seating_deg > at_deg:
        response.seating_deg = None


def _stripped_thread(part: Design, severity: float, rng: Generator) -> Response:
    response = respond(part, rng)
    x, seating_deg = response.angle_deg, part.rundown.angle_deg
    share = _between(0.9, 0.16, severity) * rng.uniform(0.9, 1.05)
    at_deg, room_deg = _clamping_point(part, response, share)
    load_n = max(float(np.interp(at_deg, x, response.force_n)), 1e-6)
    if room_deg > 500:  # a failing thread is softer than a sound one
        softer = log_uniform(1, min(max(200 / (at_deg - seating_deg), 1.2), 5), rng)
        part = replace(part, stiffness_n_per_mm=part.stiffness_n_per_mm / softer)
        part = replace(part, knee_deg=part.knee_deg * softer)
    weak = replace(part, yield_force_n=load_n, yield_sharpness=rng.uniform(3, 10), hardening=0.0)
    response = respond(weak, rng)
    x = response.angle_deg
    rise_deg = min(response.yield_deg or math.inf, at_deg + 0.4 * room_deg) - seating_deg
    peak_deg = seating_deg + rise_deg + min(rng.uniform(0.05, 0.4) * rise_deg, 0.15 * room_deg)
    peak_nm, seated_nm = response.torque_at(peak_deg), response.torque_at(seating_deg)
    floor_nm = min(
        seated_nm * rng.uniform(0.4, 1.1) + peak_nm * rng.uniform(0, 0.15), 0.4 * peak_nm
    )
    past = np.maximum(x - peak_deg, 0)
    hump_nm = (
        (peak_nm - floor_nm) * rng.uniform(0.02, 0.35) * np.exp(-past / rng.uniform(400, 2000))
    )
    after_nm = floor_nm * (0.6 + 0.4 * np.exp(-past / 500))
    after_nm += hump_nm * humps(x, peak_deg + rng.uniform(-70, 30), rng)
    fall_deg = min(log_uniform(45, 400, rng), 0.6 * room_deg)
    _hand_over(response, peak_deg, fall_deg, after_nm)
    if rng.random() < 0.2:  # the tool notices the loss of torque and stops
        response.end_deg = peak_deg + fall_deg * rng.uniform(0.6, 2)
    response.scale_load(1 + rng.uniform(0, 0.07) * wander(x, max(rise_deg / 6, 8), rng))
    response.yield_deg = None
    return response


def _cracked_boss(part: Design, severity: float, rng: Generator) -> Response:
    target_nm, rundown = part.program.target_nm, part.rundown
    response = respond(part, rng)
    x = response.angle_deg
    at_deg = rundown.angle_deg * rng.uniform(0.35, 0.92)
    loss = _between(0.28, 0.65, severity)
    # A crack in the rundown shows only where there is torque to lose.
    if rng.random() < 0.55 and loss * response.torque_at(at_deg) > 0.06 * target_nm:
        response.prevailing_nm *= 1 - loss * ramp(x, at_deg, rng.uniform(2, 14))
        response.shows_deg = (at_deg - 20, at_deg + 20)
        response.scale_load(rng.uniform(_between(0.85, 0.5, severity), 1))
        return response
    at_deg, room_deg = _clamping_point(part, response, rng.uniform(0.3, 0.85))
    width_deg = min(max(part.elastic_deg * rng.uniform(0.01, 0.06), 1.0), 10.0, room_deg / 4)
    response.shows_deg = (at_deg - width_deg, at_deg + width_deg)
    cracked = ramp(x, at_deg, width_deg)
    kept = 1 - _between(0.18, 0.5, severity)
    load_n = float(np.interp(at_deg, x, response.force_n))
    softer = _between(0.75, 0.3, severity) * rng.uniform(0.6, 1.2)
    after_n = kept * load_n + softer * (response.force_n - load_n)
    if rng.random() < 0.25 * severity:  # split wide open, it never takes that load again
        after_n = np.minimum(after_n, load_n * (kept + (1 - kept) * rng.uniform(0, 0.5)))
    response.scale_load(1 + cracked * (after_n / np.maximum(response.force_n, 1e-9) - 1))
    response.prevailing_nm *= 1 - (1 - kept) * cracked
    return response


def _misalignment(part: Design, severity: float, rng: Generator) -> Response:
    longer_deg = severity * rng.uniform(0, 1) * min(1.5 * part.elastic_deg, 200)
    response = respond(replace(part, knee_deg=part.knee_deg + longer_deg), rng)
    seating_deg = part.rundown.angle_deg
    x = np.minimum(response.angle_deg, seating_deg)
    amplitude_nm = part.program.target_nm * _between(0.055, 0.15, severity)
    growth = rng.uniform(0, 0.6)
    envelope = ramp(x, 0, rng.uniform(60, 360)) * (1 - growth + growth * x / seating_deg)
    turn = np.radians(x) + rng.uniform(0, math.tau)
    wave = np.sin(turn) + rng.uniform(0, 0.25) * np.sin(2 * turn + rng.uniform(0, math.tau))
    # Rubbing only adds torque where there is none to take away.
    lift = np.maximum(1.1 - response.prevailing_nm / amplitude_nm, rng.uniform(0, 0.9))
    watched = response.angle_deg >= response.blind_deg
    room_nm = 0.85 * part.program.target_nm - response.prevailing_nm[watched].max()
    response.shows_deg = (min(seating_deg, part.program.drive_deg) - 600, 600)
    added_nm = amplitude_nm * envelope * (wave + lift)
    response.prevailing_nm += added_nm - max(added_nm.max() - room_nm, 0) * envelope
    return response


def _cross_threading(part: Design, severity: float, rng: Generator) -> Response:
    response = respond(part, rng)
    seating_deg, target_nm = part.rundown.angle_deg, part.program.target_nm
    x = response.angle_deg
    if part.more_faults and rng.random() < 0.4:
        return _soft_cross_threading(part, response, severity, rng)
    start_deg = min(rng.uniform(20, 400), 0.25 * seating_deg)
    rise_deg = min(_between(600, 220, severity) * rng.uniform(0.7, 1.4), 0.5 * seating_deg)
    rough = rng.uniform(0.04, 0.1) * (wander(x, rng.uniform(8, 25), rng) + wander(x, 70, rng))
    response.shows_deg = (start_deg + 0.1 * rise_deg, start_deg + 0.5 * rise_deg)
    climb = np.maximum(x - start_deg, 0) / rise_deg
    if rng.random() < _between(0.3, 1.0, severity):  # jams, and reaches the target unseated
        response.prevailing_nm += target_nm * climb ** rng.uniform(0.8, 1.4) * (1 + rough)
        response.scale_load(0.0)
        response.seating_deg = response.yield_deg = None
    else:  # cuts a second thread all the way down
        eased = 1 - rng.uniform(0, 0.35) * ramp(x, start_deg + rise_deg, 720)
        level_nm = target_nm * _between(0.5, 0.72, severity) * eased
        extra_nm = np.maximum(level_nm - response.prevailing_nm, 0.1 * target_nm)
        response.prevailing_nm += ramp(climb, 0, 1) * (
            extra_nm + level_nm * rough * (1 - ramp(x, seating_deg, 20))
        )
    return response


def _soft_cross_threading(
    part: Design, response: Response, severity: float, rng: Generator
) -> Response:
    """Run idle for some turns, then jam on a ramp that is far softer than clamping."""
    x, seating_deg = response.angle_deg, part.rundown.angle_deg
    start_deg = min(360 * rng.uniform(2, 4), seating_deg * rng.uniform(0.15, 0.3))
    rise_deg = max(_between(650, 140, severity) * rng.uniform(0.7, 1.25), 2 * part.elastic_deg)
    rise_deg = min(rise_deg, 800, max(0.5 * seating_deg, 100))
    climb = (np.maximum(x - start_deg, 0) / rise_deg) ** rng.uniform(0.8, 1.8)
    rough = rng.uniform(0.01, 0.07) * wander(x, rng.uniform(20, 120), rng)
    response.prevailing_nm += part.program.target_nm * climb * (1 + rough)
    response.scale_load(0.0)
    response.seating_deg = response.yield_deg = None
    response.shows_deg = (start_deg, start_deg + 0.5 * rise_deg)
    return response


def _bit_slip(part: Design, severity: float, rng: Generator) -> Response:
    response = respond(part, rng)
    x, target_nm = response.angle_deg, part.program.target_nm
    lobes = rng.choice((6, 4, 3, 5, 8, 12), p=(0.5, 0.26, 0.06, 0.04, 0.06, 0.08))
    period_deg = 360 / lobes
    at_deg, room_deg = _clamping_point(part, response, rng.uniform(0.1, 0.85))
    when = rng.random()
    if when < 0.35 or room_deg < 4 * period_deg:  # the bit never finds the recess
        at_deg, crest_nm = 0.0, target_nm * log_uniform(0.06, 0.45, rng)
    else:
        rundown_deg = part.rundown.angle_deg * rng.uniform(0.3, 1)
        if when < 0.5 and response.torque_at(rundown_deg) > 0.12 * target_nm:
            at_deg = rundown_deg
        crest_nm = response.torque_at(at_deg) * log_uniform(0.18, 0.9, rng)
    if part.program.turn_deg is not None and at_deg == 0:
        crest_nm = min(crest_nm, 0.5 * part.program.snug_nm)
    past = np.maximum(x - at_deg, 0)
    phase = (past / period_deg + 0.05 * wander(x, 150, rng) + 0.5) % 1
    skew = rng.uniform(0.45, 0.85)  # a lobe loads slowly and lets go at once
    tooth = np.minimum(phase / skew, (1 - phase) / (1 - skew)) ** rng.uniform(0.7, 2.2)
    tooth *= 1 + rng.uniform(0.03, 0.25) * wander(x, period_deg, rng)
    tooth *= 1 + rng.uniform(0, 0.25) * np.sin(np.radians(x) + rng.uniform(0, math.tau))
    depth = _between(0.35, 0.95, severity) * rng.uniform(0.85, 1.05)
    worn = 1 - rng.uniform(0, 0.5) * (1 - np.exp(-past / rng.uniform(200, 1200)))
    ragged = rng.uniform(0.02, 0.2) * depth * wander(x, rng.uniform(8, 20), rng)
    after_nm = crest_nm * worn * np.maximum(1 - depth + depth * tooth + ragged, 0.02)
    after_nm = np.minimum(after_nm, 0.88 * target_nm)
    catches = at_deg > 0 and rng.random() < _between(0.35, 0.0, severity)
    slip_deg = period_deg * int(rng.integers(3, 8)) if catches else math.inf
    _stall(response, at_deg, slip_deg)
    response.shows_deg = (at_deg + slip_deg - 2 * period_deg, at_deg + 2 * period_deg)
    slipping = ramp(x, at_deg, log_uniform(6, 60, rng)) - ramp(x, at_deg + slip_deg - 15, 15)
    response.prevailing_nm += slipping * (after_nm - response.prevailing_nm)
    response.clamping_nm *= 1 - slipping
    return response


def _stall(response: Response, at_deg: float, slip_deg: float) -> None:
    """Keep the screw where it is while the tool turns on."""
    x = response.angle_deg
    screw_deg = x - np.clip(x - at_deg, 0, slip_deg)
    response.prevailing_nm = np.interp(screw_deg, x, response.prevailing_nm)
    response.clamping_nm = np.interp(screw_deg, x, response.clamping_nm)
    response.force_n = np.interp(screw_deg, x, response.force_n)
    response.friction = np.interp(screw_deg, x, response.friction)
    if response.seating_deg is not None and response.seating_deg > at_deg:
        response.seating_deg += slip_deg
    if response.yield_deg is not None and response.yield_deg > at_deg:
        response.yield_deg += slip_deg


def _no_seating(part: Design, severity: float, rng: Generator) -> Response:
    program, rundown = part.program, part.rundown
    variant = rng.random() if part.intent != "angle" else rng.uniform(0.3, 1)
    aborts = part.more_faults and rng.random() < 0.2  # started in the air, and let go
    if aborts:
        variant = 0.5
    if variant < 0.3:  # the screw is too long for the program, or the run is cut short
        response = respond(replace(part, rundown=replace(rundown, shoulder_nm=0.0)), rng)
        x = response.angle_deg
        if rng.random() < 0.5:
            response.end_deg = rundown.angle_deg * rng.uniform(0.6, 0.98)
        unrest = rundown.wave * np.sin(np.radians(x)) + rundown.wander * wander(x, 200, rng)
        response.prevailing_nm *= 1 + unrest * ramp(x, rundown.angle_deg, 90)
    else:
        response = respond(part, rng)
        x = response.angle_deg
        if variant < 0.55:  # no screw or no thread: only the tool's own drag
            level_nm = program.target_nm * log_uniform(0.004, 0.05, rng)
            shape = 1 + rng.uniform(0, 0.8) * np.sin(np.radians(x) + rng.uniform(0, math.tau))
            shape += rng.uniform(0.02, 0.2) * wander(x, 60, rng)
        else:  # a hole stripped before
            level_nm = program.target_nm * _between(0.15, 0.05, severity) * rng.uniform(0.7, 1.3)
            shape = 1 + log_uniform(0.3, 1.6, rng) * humps(x, rng.uniform(0, 360), rng)
            shape *= 1 - rng.uniform(0, 0.45) * ramp(x, rng.uniform(0.2, 0.6) * x[-1], 500)
            shape *= 0.5 + 0.5 * ramp(x, 0, rng.uniform(30, 300))
            shape *= 1 + 0.08 * wander(x, 300, rng)
        response.prevailing_nm = level_nm * shape
        if aborts:
            response.prevailing_nm *= rng.uniform(0, 0.3)
            response.end_deg = min(log_uniform(30, 900, rng), 0.8 * rundown.angle_deg)
    response.scale_load(0.0)
    response.seating_deg = response.yield_deg = None
    return response


def _early_seating(part: Design, severity: float, rng: Generator) -> Response:
    rundown = part.rundown
    share = _between(0.85, 0.4, severity)
    climbed_nm = (rundown.end_nm - rundown.start_nm) * share**rundown.exponent
    rundown = replace(
        rundown, angle_deg=rundown.angle_deg * share, end_nm=rundown.start_nm + climbed_nm
    )
    shows_deg = (0.2 * rundown.angle_deg, rundown.angle_deg)
    if rng.random() < 0.5:  # something lies under the head
        return replace(respond(replace(part, rundown=rundown), rng), shows_deg=shows_deg)
    stiffness = part.stiffness_n_per_mm * rng.uniform(1, 2)
    rundown = replace(rundown, shoulder_nm=0.0)
    response = respond(replace(part, rundown=rundown, stiffness_n_per_mm=stiffness), rng)
    response.force_n = np.zeros_like(response.force_n)  # the tip bottoms in its hole
    return replace(response, shows_deg=shows_deg)


def _already_tightened(part: Design, severity: float, rng: Generator) -> Response:
    """Take up the bit's play, wind up the tool, and turn the screw little or not at all."""
    program = part.program
    play_deg, wind_up_deg = log_uniform(1, 45, rng), log_uniform(3, 20, rng)
    x = np.concatenate(
        (np.linspace(0, 70, 280, endpoint=False), np.arange(70, program.max_angle_deg + 2, 2.0))
    )
    wound_nm = program.target_nm * (np.maximum(x - play_deg, 0) / wind_up_deg) ** 1.3
    holds_nm = program.target_nm * _between(0.8, 1.2, severity)
    further = np.maximum(x - play_deg - wind_up_deg, 0) / part.elastic_deg
    clamping_nm = np.minimum(wound_nm, holds_nm + program.target_nm * further)
    return Response(
        angle_deg=x,
        prevailing_nm=np.full(len(x), 0.005 * program.target_nm),
        clamping_nm=clamping_nm,
        force_n=part.preload_n * (min(holds_nm / program.target_nm, 1) + further),
        friction=np.full(len(x), part.friction),
        stiffness_n_per_mm=part.stiffness_n_per_mm,
        seating_deg=None,
        yield_deg=None,
        shows_deg=(play_deg, 0.0),
    )


def _weakened(part: Design, share: float, rng: Generator) -> Design:
    """Return the part with a screw that yields at a share of the load it should reach."""
    sound = respond(part, rng)
    load_n = float(np.interp(sound.stop_deg(part.program), sound.angle_deg, sound.force_n))
    load_n = max(load_n, 0.1 * part.preload_n)  # a stiff rundown can stop the tool before any load
    return replace(part, yield_force_n=share * load_n, yield_sharpness=rng.uniform(6, 20))


def _yielded(part: Design, severity: float, rng: Generator) -> Response:
    by_angle = part.program.turn_deg is not None
    share = _between(0.72, 0.5, severity) if by_angle else _between(0.93, 0.72, severity)
    weak = replace(_weakened(part, share, rng), hardening=rng.uniform(0.03, 0.2))
    response = respond(weak, rng)
    yield_deg = response.yield_deg or math.inf
    return replace(response, shows_deg=(yield_deg, yield_deg))


def _screw_fracture(part: Design, severity: float, rng: Generator) -> Response:
    share = _between(0.92, 0.45, severity)
    by_torque = part.program.turn_deg is None and part.intent != "angle"
    if by_torque and rng.random() < 0.6:  # ductile: it stretches first
        response = respond(replace(_weakened(part, share, rng), hardening=0.01), rng)
        stretch_deg = min(part.elastic_deg * rng.uniform(0.3, 2), 360)
        yield_deg = min(response.yield_deg or math.inf, part.program.max_angle_deg - 200)
        at_deg = min(yield_deg + stretch_deg, part.program.max_angle_deg - 100)
        at_deg = min(at_deg, response.angle_at(0.96 * part.program.target_nm))
        necking = ramp(response.angle_deg, at_deg - stretch_deg / 2, stretch_deg)
        response.scale_load(1 - rng.uniform(0, 0.25) * necking)
    else:
        response = respond(part, rng)
        at_deg, _ = _clamping_point(part, response, share)
    x = response.angle_deg
    drag_nm = part.program.target_nm * log_uniform(0.002, 0.025, rng)
    _hand_over(response, at_deg, rng.uniform(0.5, 5), drag_nm * (1 + 0.3 * wander(x, 40, rng)))
    if rng.random() < 0.4:  # the tool notices the loss of torque and stops
        response.end_deg = at_deg + log_uniform(30, 360, rng)
    return response


def _with_friction(part: Design, factor: float, rng: Generator) -> Response:
    rundown = part.rundown
    level = min(factor**0.7, 1.25) if part.plastic else factor
    rundown = replace(rundown, start_nm=rundown.start_nm * level, end_nm=rundown.end_nm * level)
    # Less friction means more load. Keep the screw from yielding by it: that is another defect.
    strength = 1.0 if part.program.turn_deg else max(1 / factor, 1) ** 1.5
    return respond(
        replace(
            part,
            rundown=rundown,
            friction=part.friction * factor,
            yield_force_n=part.yield_force_n * strength,
        ),
        rng,
    )


def _high_friction(part: Design, severity: float, rng: Generator) -> Response:
    return _with_friction(part, _between(1.35, 2.2, severity), rng)


def _low_friction(part: Design, severity: float, rng: Generator) -> Response:
    return _with_friction(part, _between(0.72, 0.4, severity), rng)


def _reused_thread(part: Design, severity: float, rng: Generator) -> Response:
    """The thread is already there: no forming, and a low, flat rundown."""
    rundown = part.rundown
    left = _between(0.62, 0.2, severity)
    end_nm = rundown.end_nm * left
    rundown = replace(
        rundown,
        start_nm=min(rundown.start_nm * _between(0.8, 0.5, severity), end_nm),
        end_nm=end_nm,
        exponent=rundown.exponent * rng.uniform(1.2, 2.5),
        hump_nm=0.0,
        wave=rundown.wave * 1.4,
    )
    worn = replace(
        part,
        rundown=rundown,
        knee_deg=part.knee_deg * _between(1, 2.5, severity),
        yield_force_n=2 * part.yield_force_n,
    )
    return replace(respond(worn, rng), shows_deg=(rundown.angle_deg - 180, 0.0))


FAULTS: dict[str, Callable[[Design, float, Generator], Response]] = {
    "stripped_thread": _stripped_thread,
    "cracked_boss": _cracked_boss,
    "misalignment": _misalignment,
    "cross_threading": _cross_threading,
    "bit_slip": _bit_slip,
    "no_seating": _no_seating,
    "early_seating": _early_seating,
    "already_tightened": _already_tightened,
    "yielded": _yielded,
    "screw_fracture": _screw_fracture,
    "high_friction": _high_friction,
    "low_friction": _low_friction,
    "reused_thread": _reused_thread,
}
