"""Read a tightening's clamp force from its joint's calibration.

Torque and angle each give a force. Friction spoils the first and stiffness the second, so their
weighted mean is better than either.
"""

import math
from typing import NamedTuple

import numpy as np

from tqml.analysis import Analysis
from tqml.analysis.clean import SMOOTH
from tqml.curve import Floats
from tqml.joint import Calibration

# Angle counts from this share of the clamping torque. Friction does not move that point, and it
# lies above most of the seating knee, which differs from part to part.
_ANGLE_FROM = 0.25
# Outside the calibrated range: added deviation for each factor of e, and where estimates end.
_EXTRAPOLATION_ERROR = 0.15
_FURTHEST_BELOW, _FURTHEST_ABOVE = 3.0, 2.0
# A shorter flat stretch may be a washer's shelf or a gasket's slow start, which carry force.
_SURE_RUNDOWN_DEG = 540.0
# Such a stretch counts as rundown up to this share of the final torque above the usual level.
_LIKE_RUNDOWN = 0.08
# A record that begins under load has its line drawn back, if it begins below this share of the
# clamping torque. The rise may be bent there: this deviation is added for each whole rise drawn.
_LATEST_START, _DRAWN_BACK_ERROR = 0.75, 0.1
# A climb with no foot, as by hand against time, clamps if it gains this share of the torque that
# the calibration ends at. A screw that does not seat stays lower.
_LIKE_CLAMPING = 0.7


class Force(NamedTuple):
    value_n: float
    half_width: float  # of the 90 % interval of its logarithm
    disagreement: float | None  # between the readings, in deviations; None for a single one
    method: str
    tells_friction: bool


class Rise(NamedTuple):
    """What the curve would have shown had the tool stopped at each cell of the clamping."""

    torque_nm: Floats
    angle_deg: Floats | None


def runs_down(analysis: Analysis) -> bool:
    """Whether the record shows so long a rundown that its torque surely clamps nothing."""
    return analysis.marks.seated > 0 and analysis["rundown_angle_deg"] >= _SURE_RUNDOWN_DEG


def clamps(analysis: Analysis, calibration: Calibration | None) -> bool:
    """Whether the curve has a final rise, or ends as high as calibrated runs that had none."""
    if analysis.marks.rising >= 0 or calibration is None or calibration.shows_seating:
        return analysis.marks.rising >= 0
    gained_nm = analysis["final_torque_nm"] - calibration.prevailing_nm
    return gained_nm > _LIKE_CLAMPING * calibration.torque_nm[-1]


def prevailing_of(analysis: Analysis, calibration: Calibration) -> float:
    """Return the torque to subtract: the curve's own rundown if it shows one, else the usual."""
    own_nm, usual_nm = analysis["prevailing_torque_nm"], calibration.prevailing_nm
    if not usual_nm:  # no run showed a rundown, so the whole torque was calibrated
        return 0.0
    is_usual = own_nm - usual_nm < _LIKE_RUNDOWN * analysis["tightening_torque_nm"]
    return own_nm if is_usual or runs_down(analysis) else usual_nm


def rise_of(analysis: Analysis, prevailing_nm: float) -> Rise | None:
    """Return the rise above a prevailing torque, or ``None`` if there is none."""
    marks = analysis.marks
    stop = int(marks.falling) + 1 if marks.falling >= 0 else None
    # A wide knee carries torque before the foot of the rise.
    start = max(int(2 * marks.rising - marks.straight) - 2, 0) if marks.rising >= 0 else 0
    clamping_nm = analysis.profile[SMOOTH, :stop] * analysis["peak_torque_nm"] - prevailing_nm
    if clamping_nm[start] > _ANGLE_FROM * clamping_nm[start:].max() and not runs_down(analysis):
        start = 0  # the foot that was found lies on the rise
    torque_nm = np.maximum.accumulate(clamping_nm[start:])
    if len(torque_nm) < 2 or torque_nm[-1] <= 0:
        return None
    if not analysis.has_angle or torque_nm[0] > _LATEST_START * torque_nm[-1]:
        return Rise(torque_nm, None)
    cells = np.arange(len(torque_nm))
    half_nm = (torque_nm[-1] - torque_nm[0]) / 2
    cells_per_nm = np.interp(torque_nm[0] + half_nm, torque_nm, cells) / half_nm
    unseen_nm = np.maximum(torque_nm[0] - _ANGLE_FROM * torque_nm, 0)
    since = np.interp(_ANGLE_FROM * torque_nm, torque_nm, cells) - unseen_nm * cells_per_nm
    return Rise(torque_nm, (cells - since) * analysis.cell_deg)


def _readings(rise: Rise, calibration: Calibration) -> tuple[float, float | None]:
    """Return the force by torque and the force by angle."""
    force_n, torque_nm = calibration.force_by_angle_n, float(rise.torque_nm[-1])
    by_torque = _look_up(torque_nm, calibration.torque_nm, calibration.force_by_torque_n)
    if rise.angle_deg is None or not calibration.angle_deg or rise.angle_deg[-1] <= 0:
        return by_torque, None
    angle_deg, last_deg = float(rise.angle_deg[-1]), calibration.angle_deg[-1]
    if angle_deg <= last_deg:
        return by_torque, _look_up(angle_deg, calibration.angle_deg, force_n)
    # Past the calibrated angle the screw may yield. From there on, force follows torque.
    left_nm = np.interp(last_deg, np.minimum.accumulate(rise.angle_deg[::-1])[::-1], rise.torque_nm)
    return by_torque, force_n[-1] * torque_nm / float(left_nm) if left_nm > 0 else None


def calibrated_force(
    analysis: Analysis, prevailing_nm: float, calibration: Calibration, notes: list[str]
) -> Force | None:
    """Return the force at shut-off, or ``None`` with a note on why there is none."""
    if (rise := rise_of(analysis, prevailing_nm)) is None:
        notes.append("No clamp force: torque does not rise above the prevailing torque.")
        return None
    by_torque, by_angle = _readings(rise, calibration)
    steps_n = calibration.force_by_torque_n
    if not steps_n[0] / _FURTHEST_BELOW < by_torque < steps_n[-1] * _FURTHEST_ABOVE:
        notes.append(
            "No clamp force from the calibration: it covers clamping torques of "
            f"{calibration.torque_nm[0]:.3g} to {calibration.torque_nm[-1]:.3g} N·m, "
            f"and this curve has {rise.torque_nm[-1]:.3g}."
        )
        return None

    near_n = math.sqrt(by_torque * (by_angle or by_torque))
    sd = float(np.interp(near_n, steps_n, calibration.torque_scatter))
    force_n, disagreement = by_torque, None
    if by_angle is not None:
        angle_sd = float(np.interp(near_n, steps_n, calibration.angle_scatter))
        shared = sd * angle_sd * float(np.interp(near_n, steps_n, calibration.correlation))
        drawn_back = max(rise.torque_nm[0] / rise.torque_nm[-1] - _ANGLE_FROM, 0.0)
        angle_sd = math.hypot(angle_sd, _DRAWN_BACK_ERROR * drawn_back)
        gap, gap_variance = math.log(by_angle / by_torque), sd**2 + angle_sd**2 - 2 * shared
        weight = min(max((sd**2 - shared) / gap_variance, 0.0), 1.0)
        force_n, disagreement = by_torque * math.exp(weight * gap), abs(gap) / gap_variance**0.5
        sd = math.sqrt(sd**2 - 2 * weight * (sd**2 - shared) + weight**2 * gap_variance)

    outside = max(math.log(steps_n[0] / force_n), math.log(force_n / steps_n[-1]), 0.0)
    if outside > math.log(1.15):
        notes.append(
            f"The clamp force is extrapolated: the calibration covers {steps_n[0]:,.0f} to "
            f"{steps_n[-1]:,.0f} N."
        )
    runs = f"{calibration.runs} run{'s' * (calibration.runs > 1)}"
    return Force(
        value_n=force_n,
        half_width=calibration.coverage_factor * math.hypot(sd, _EXTRAPOLATION_ERROR * outside),
        disagreement=disagreement,
        method=f"{'torque and angle' if by_angle else 'torque'}, calibrated on {runs}",
        tells_friction=True,
    )


def _look_up(x: float, steps: tuple[float, ...], force_n: tuple[float, ...]) -> float:
    """Interpolate; outside the steps, force is taken as proportional."""
    inside = min(max(x, steps[0]), steps[-1])
    return float(np.interp(inside, steps, force_n)) * x / inside
