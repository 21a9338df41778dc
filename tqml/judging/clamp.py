"""Clamp force, friction and nut factor of one tightening.

All three follow from one unknown, the torque that each newton of clamp force takes. Each thing
known about the joint gives a reading of it; readings are combined as logarithms, by their
variances. The curve's own force channel is never read.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tqml import mechanics
from tqml.analysis import Analysis
from tqml.joint import ESTIMATES, Joint
from tqml.learning.calibration.force import Force, calibrated_force, clamps, prevailing_of, rise_of
from tqml.mechanics.parts import Fastener, Parts, resolve
from tqml.verdict import Estimate

_NORMAL_90 = 1.6449
# Relative standard deviations of what the specification does not state.
_GRADIENT_ERROR = 0.02
_BEND_ERROR = 0.3  # for each factor of e between the rise's upper and lower slope
_PREVAILING_ERROR = 0.04
_STRENGTH_SCATTER = 0.06
# Screws are made stronger than their class's minimum.
_STRENGTH_OVER_MINIMUM = 1.07
# A bend this many deviations from where the screw should yield is something else giving way.
_IMPLAUSIBLE = 3.0
# Readings further apart than this many deviations widen the interval, earn a note, mean nothing.
_DISAGREEMENT_TO_WIDEN, _DISAGREEMENT_TO_TELL, _CONTRADICTION = 2.0, 3.3, 8.0
_COLLAPSED = 0.3
_LONGEST_KNEE = 0.5  # the log bend of a rise that is all knee

_NO_SEATING = "No clamp force: the curve shows no seating."
_UNCHECKED = (
    "The clamp force assumes that the head is seated: the record shows neither the seating nor "
    "enough angle to check it."
)
_REVERSED = "The clamp force is that at shut-off. The tool reversed afterwards, which may lower it."
_NEEDS_KNOWLEDGE = (
    "No clamp force: it needs the screw in a specification (tqml joint set) "
    "or runs with measured force (tqml calibrate)."
)


class _Clue(NamedTuple):
    log_nm_per_n: float
    sd: float
    source: str


class _Known(NamedTuple):
    """What the specification says, worked out once a joint."""

    parts: Parts
    friction: _Clue | None
    stretch_nm_per_n: float  # torque per force is this, plus the next times total friction
    friction_nm_per_n: float


def estimate_clamp(
    analysis: Analysis, joint: Joint, intact: bool
) -> tuple[dict[str, Estimate | None], list[str]]:
    """Return the three estimates, each ``None`` if it cannot be known, and notes on why."""
    estimates: dict[str, Estimate | None] = dict.fromkeys(ESTIMATES)
    known = _known(joint) if joint.spec else None
    specified = known and (known.friction or known.parts.force_n_per_deg)
    if not (specified or joint.calibration):
        return estimates, [_NEEDS_KNOWLEDGE]
    if not intact or (analysis["collapse_ratio"] > _COLLAPSED and joint.intent != "break_off"):
        return estimates, ["No clamp force: the joint is not intact."]
    if not clamps(analysis, joint.calibration):
        return estimates, [_NO_SEATING]

    seated, top_nm = analysis.marks.seated > 0, analysis["tightening_torque_nm"]
    notes: list[str] = []
    force = None
    if joint.calibration:
        prevailing_nm = prevailing_of(analysis, joint.calibration)
        force = calibrated_force(analysis, prevailing_nm, joint.calibration, notes)
        if force and not seated and joint.calibration.shows_seating and not _agrees(force):
            return estimates, [_NO_SEATING]
    if force is None and known and specified:
        prevailing_nm = analysis["prevailing_torque_nm"] if seated else _usual_prevailing_nm(joint)
        if top_nm <= prevailing_nm or not analysis.marks.rising >= 0:
            return estimates, notes or [_NO_SEATING]
        force = _specified_force(analysis, prevailing_nm, known, notes)
        if force and not seated and not _agrees(force):
            return estimates, [_NO_SEATING]
    if force is None:
        return estimates, notes
    if not seated and force.disagreement is None:
        notes.append(_UNCHECKED)
    shut_off = analysis.index_of(analysis.marks.top)
    if any(s.name == "reverse" and s.start_index > shut_off for s in analysis.strokes):
        notes.append(_REVERSED)
    disagreement = force.disagreement or 0.0
    if disagreement > _CONTRADICTION:
        cause = "this joint is not as it was specified or calibrated"
        return estimates, [f"No clamp force: torque and angle contradict each other; {cause}."]
    if disagreement > _DISAGREEMENT_TO_TELL:
        notes.append(
            "Torque and angle disagree about the clamp force, so its interval is widened: "
            "this joint is not as it was specified or calibrated."
        )
    # At this rate the interval comes to span both readings, either of which may be the wrong one.
    widening = 1 + 0.8 * max(disagreement - _DISAGREEMENT_TO_WIDEN, 0.0)
    spread = math.exp(force.half_width * widening)
    low_n, high_n = force.value_n / spread, force.value_n * spread
    estimates["clamp_force_n"] = Estimate(force.value_n, low_n, high_n, force.method)

    if not (known and known.parts.fastener):
        notes.append("No friction or nut factor: they need the screw in the specification.")
    elif not force.tells_friction:
        notes.append(
            "No friction or nut factor: torque alone cannot tell them. They need a curve with "
            "angle and the joint's stiffness, or a calibration."
        )
    else:
        levers = [(top_nm - prevailing_nm) / force_n for force_n in (force.value_n, high_n, low_n)]
        diameter_m = known.parts.fastener.thread.diameter_mm / 1000
        value, low, high = (lever / diameter_m for lever in levers)
        estimates["nut_factor"] = Estimate(value, low, high, force.method)
        value, low, high = (_total_friction(known, lever) for lever in levers)
        if value > 0:
            estimates["friction_coefficient"] = Estimate(value, low, high, force.method)
    return estimates, notes


def _agrees(force: Force) -> bool:
    """Without a seating, only the angle tells a late record from a jammed or tight screw."""
    return force.disagreement is not None and force.disagreement <= _DISAGREEMENT_TO_TELL


def _usual_prevailing_nm(joint: Joint) -> float:
    if joint.calibration and joint.calibration.prevailing_nm:
        return joint.calibration.prevailing_nm
    return joint.spec.target.prevailing_torque_nm if joint.spec else 0.0


@lru_cache(maxsize=1024)
def _known(joint: Joint) -> _Known:
    assert joint.spec is not None
    parts = resolve(joint.spec)
    if (screw := parts.fastener) is None:
        return _Known(parts, None, 0.0, 0.0)
    low, high = math.log(screw.nm_per_n(0)), math.log(screw.nm_per_n(1))
    source = "torque" if screw.friction_stated else "torque (friction assumed)"
    unit = mechanics.torque_split(
        screw.thread, preload_n=1, mu_thread=0.5, mu_bearing=0.5, radius_mm=screw.radius_mm
    )
    return _Known(
        parts,
        _Clue((low + high) / 2, (high - low) / (2 * _NORMAL_90), source),
        unit.stretch_nm,
        2 * (unit.thread_friction_nm + unit.bearing_nm),
    )


def _total_friction(known: _Known, nm_per_n: float) -> float:
    return max(nm_per_n - known.stretch_nm_per_n, 0.0) / known.friction_nm_per_n


def _specified_force(
    analysis: Analysis, prevailing_nm: float, known: _Known, notes: list[str]
) -> Force | None:
    parts, screw = known.parts, known.parts.fastener
    readings = [known.friction] if known.friction else []
    torque_nm = analysis["tightening_torque_nm"] - prevailing_nm
    if parts.force_n_per_deg and analysis["clamping_gradient_nm_per_deg"] > 0:
        gradient, error = _elastic_gradient(analysis, prevailing_nm)
        sd = math.hypot(parts.stiffness_scatter, error)
        readings.append(_Clue(math.log(gradient / parts.force_n_per_deg), sd, "angle"))
    if not readings:
        notes.append("No clamp force: without angle it needs the screw in the specification.")
        return None

    yield_nm = analysis["yield_torque_nm"] - prevailing_nm
    if screw and screw.yield_mpa and not screw.forms_thread and yield_nm > 0:
        mean, sd, _ = _combine(readings)
        reading = _yield_reading(known, screw, screw.yield_mpa, yield_nm, mean)
        if abs(reading.log_nm_per_n - mean) < _IMPLAUSIBLE * math.hypot(sd, reading.sd):
            readings.append(reading)
        else:
            notes.append(
                "The curve bends far from where this screw should yield, "
                "so the clamp force does not use the yield point."
            )

    mean, sd, disagreement = _combine(readings)
    sd = math.hypot(sd, _PREVAILING_ERROR * prevailing_nm / torque_nm)
    *others, last = (reading.source for reading in readings)
    return Force(
        value_n=torque_nm / math.exp(mean),
        half_width=_NORMAL_90 * sd,
        disagreement=disagreement if others else None,
        method=(f"{', '.join(others)} and " if others else "") + f"{last}, from the specification",
        tells_friction=readings != [known.friction],
    )


def _elastic_gradient(analysis: Analysis, prevailing_nm: float) -> tuple[float, float]:
    """Return the gradient at the joint's full stiffness, and its relative deviation."""
    gradient, rise = analysis["clamping_gradient_nm_per_deg"], rise_of(analysis, prevailing_nm)
    if analysis.marks.yielded > 0 or rise is None or rise.angle_deg is None:
        return gradient, _GRADIENT_ERROR
    torque_nm, end = rise.torque_nm, len(rise.torque_nm) - 1
    low, middle = np.interp(torque_nm[-1] * np.array([0.15, 0.45]), torque_nm, np.arange(end + 1))
    log_bend = math.log(0.55 / 0.3 * max(middle - low, 0.01) / max(end - middle, 0.01))
    # A dip where the tool slows down flattens the middle of the rise, but not the chord to its end.
    gradient = max(gradient, float(0.75 * torque_nm[-1] / max(rise.angle_deg[-1], 0.01)))
    # A rise that still steepens is in its seating knee. If stiffness grows evenly with angle
    # there, the gradient lacks about this much.
    lacking = 1.4 * min(max(log_bend, 0.0), _LONGEST_KNEE) ** 2
    return gradient * math.exp(lacking), math.hypot(_GRADIENT_ERROR, _BEND_ERROR * log_bend)


def _yield_reading(
    known: _Known, screw: Fastener, yield_mpa: float, torque_nm: float, guess: float
) -> _Clue:
    """Read torque per force from the torque at yield.

    Friction twists the screw and lowers its yield force, so the two are solved together, by a
    Newton step from the other readings; their logarithms are nearly in line.
    """
    thread_share = sum(screw.friction.thread) / sum(screw.friction.thread + screw.friction.bearing)

    def log_yield_torque(log_nm_per_n: float) -> float:
        mu_thread = 2 * thread_share * _total_friction(known, math.exp(log_nm_per_n))
        force_n = mechanics.assembly_preload_n(
            screw.thread,
            yield_mpa=yield_mpa,
            mu_thread=min(mu_thread, 0.3),  # beyond, yield torque hardly depends on friction
            utilisation=_STRENGTH_OVER_MINIMUM,
        )
        return math.log(force_n) + log_nm_per_n

    here = log_yield_torque(guess)
    slope = (log_yield_torque(guess + 0.1) - here) / 0.1
    return _Clue(
        guess + (math.log(torque_nm) - here) / slope, _STRENGTH_SCATTER / slope, "yield point"
    )


def _combine(readings: list[_Clue]) -> tuple[float, float, float]:
    """Return the weighted mean, its deviation, and by how many deviations the readings differ."""
    weight = sum(r.sd**-2 for r in readings)
    mean = sum(r.log_nm_per_n / r.sd**2 for r in readings) / weight
    misfit = sum(((r.log_nm_per_n - mean) / r.sd) ** 2 for r in readings)
    return mean, weight**-0.5, math.sqrt(misfit / max(len(readings) - 1, 1))
