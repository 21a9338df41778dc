"""The signs of defects that stand clear of one curve's own noise, ripple and program."""

from collections.abc import Callable

import numpy as np

from tqml.analysis.clean import INDEX, SMOOTH, TIME, TORQUE
from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.ripple import drawdown
from tqml.analysis.seating import HALF_TURN_DEG, count_humps
from tqml.analysis.signal import fit_line
from tqml.analysis.strokes import LOADED
from tqml.curve import Floats
from tqml.judging.evidence import Evidence
from tqml.judging.signs import SIGNS, Signs
from tqml.verdict import Finding

# A drop counts from this share of the tightening torque. In a record without a rundown the
# program's own change of step is the likelier cause, so it must be deeper.
_PLAIN_DROP, _PLAIN_DROP_IN_LAST_STEP = 0.07, 0.3
# It is this many times any other fall within two turns of it.
_OVER_RIPPLE, _RIPPLE_REACH_DEG = 1.6, 720.0
# The speed is steady if this angle takes less than this many times as long on one side.
_STEADY_DEG, _STEADY = 15.0, 1.5
# A motor's speed changes by less than this share from one part of the record to the next, in
# most of them, and its program pauses under load no more often than this.
_EVEN, _SPEED_PARTS, _MOST_PAUSES = 0.06, 12, 2
# A bit that jumps lets go of this share of the torque around it; a ruined thread rubs less.
_PLAIN_RIPPLE = 0.1
# A once-per-turn wave counts from this share of the tightening torque.
_PLAIN_WAVE = 0.035
# More new grips than this make waves of their own.
_MOST_WAVE_STOPS = 4
# In a rundown as long as a wood screw's, the grain makes waves of up to this share of the torque.
_WOOD_DEG, _GRAIN = 2500.0, 0.25
# Drilling and forming stand this share of the tightening torque above the rest of the rundown.
_HUMP = 0.5
# A tool that is put on a tight screw first turns through some play. Without it, the record is a
# last step if it is longer than the next angle, or its gradient falls under this share.
_PLAY_DEG, _TIGHT_DEG, _TURNS_BEND = 2.5, 90.0, 0.4
# A record that starts above this share of its torque has missed the beginning.
UNDER_LOAD = 0.05
# A hand that pulls a wrench from rest takes longer than this.
_BY_HAND_S = 1.0
# A counter past this angle has run the screw down.
_RAN_DOWN_DEG = 180.0
# Last steps are often meant to yield, but seldom for longer than this.
_MEANT_PLATEAU_DEG = 270.0
# Where the rundown takes this share of the torque, as in wood, its waves or a head that sinks in
# flatten the rise for up to this angle.
_FORMING, _SINKING_DEG = 0.5, 60.0


def slips(e: Evidence) -> bool:
    """Tell a ripple that follows the angle from noise, which does not."""
    return e["ripple_lobe_nm"] > e["noise_nm"] or e["roughness_nm"] > 2 * e["noise_nm"]


def falls_clearly(e: Evidence) -> bool:
    top_nm = e.peak_nm * e.analysis.profile.item(SMOOTH, int(e.marks.top))
    return e["collapse_ratio"] * top_nm > NOISE_DEVIATIONS * e["noise_nm"]


def _is_plain_fall(e: Evidence, fall: Finding) -> bool:
    """Tell whether a fall is deep, alone of its size, and at a steady speed."""
    if fall.kind == "collapse" and e.collapses:
        return falls_clearly(e)
    if not _is_motor_driven(e):
        return False
    profile, per_deg = e.analysis.profile, 1 / e.analysis.cell_deg
    first, last = e.cell_of(fall.start_index or 0), e.cell_of(fall.end_index or 0)
    torque, reach, near = profile[TORQUE], int(_RIPPLE_REACH_DEG * per_deg), int(4 * per_deg) + 1
    depth = drawdown(torque[max(first - near, 0) : last + near])[0]
    sides = torque[max(first - reach, 0) : first + 1], torque[last : last + reach]
    least = _PLAIN_DROP if e.seats else _PLAIN_DROP_IN_LAST_STEP
    least_nm = max(least * e["tightening_torque_nm"], NOISE_DEVIATIONS * e["noise_nm"])
    if depth < max(least_nm / e.peak_nm, *(_OVER_RIPPLE * drawdown(side)[0] for side in sides)):
        return False
    steady = max(min(int(_STEADY_DEG * per_deg), first, e.end - first), 1)
    took, takes = np.diff(_clock(e)[np.clip([first - steady, first, first + steady], 0, e.end)])
    return fall.kind == "collapse" or max(took, takes) < _STEADY * min(took, takes)


def _is_plain_ripple(e: Evidence, ripple: Finding) -> bool:
    size_nm, level_nm = ripple.value or 0, e.torque_nm[ripple.start_index : ripple.end_index].mean()
    if e.seats and not e.collapses and size_nm < _PLAIN_DROP * e["tightening_torque_nm"]:
        return False
    return size_nm > _PLAIN_RIPPLE * level_nm and (size_nm > e["noise_nm"] or slips(e))


def _is_hump(e: Evidence, drop: Finding) -> bool:
    """Tell whether a fall is a screw breaking through sheet, and running free until it seats."""
    free_deg = (e.marks.seated - e.cell_of(drop.end_index or 0)) * e.analysis.cell_deg
    is_high = e.torque_nm.item(drop.start_index or 0) > _HUMP * e["tightening_torque_nm"]
    return is_high and free_deg > HALF_TURN_DEG


def _is_plain_wave(e: Evidence, wave: Finding) -> bool:
    least_nm = max(_PLAIN_WAVE * e["tightening_torque_nm"], e["noise_nm"])
    if e["rundown_angle_deg"] > _WOOD_DEG:
        least_nm = max(least_nm, _GRAIN * e["prevailing_torque_nm"])
    rundown = e.analysis.profile[SMOOTH, : int(e.marks.seated)]
    level = rundown - fit_line(rundown)[1] * np.arange(len(rundown))
    repeats = count_humps(level, (wave.value or 0) / e.peak_nm) > 1
    is_drilled = np.ptp(level) * e.peak_nm > _HUMP * e["tightening_torque_nm"]
    return (
        (wave.value or 0) > least_nm
        and repeats
        and not is_drilled
        and e["reload_count"] <= _MOST_WAVE_STOPS
    )


def _is_plain_plateau(e: Evidence) -> bool:
    if not e.seats:
        return e["plateau_angle_deg"] > _MEANT_PLATEAU_DEG
    is_free = e["prevailing_torque_nm"] < _FORMING * e["tightening_torque_nm"]
    return is_free or e["plateau_angle_deg"] > _SINKING_DEG


def _clock(e: Evidence) -> Floats:
    """Return each cell's time. Most tools sample by time, so without it samples are counted."""
    return e.analysis.profile[TIME if e["duration_s"] > 0 else INDEX]


def _is_motor_driven(e: Evidence) -> bool:
    """Tell a tool that holds its speeds from a hand or a pulse tool, whose torque is rough."""
    cells = np.linspace(0, e.end, _SPEED_PARTS + 1)
    took = np.maximum(np.diff(np.interp(cells, np.arange(e.end + 1), _clock(e))), 1e-12)
    return e["reload_count"] <= _MOST_PAUSES and np.median(np.abs(np.diff(np.log(took)))) < _EVEN


def _starts_unloaded(e: Evidence) -> bool:
    return e["start_torque_nm"] < LOADED * e["tightening_torque_nm"] and not e.analysis.restarts


def _was_tight(e: Evidence) -> bool:
    """Tell a tight screw from a last step that winds up from rest and then turns the screw on."""
    has_play = e.marks.rising * e.analysis.cell_deg > _PLAY_DEG
    if not has_play and (e["total_angle_deg"] > _TIGHT_DEG or e["clamping_bend"] < _TURNS_BEND):
        return False
    if e["duration_s"] > _BY_HAND_S and not _is_motor_driven(e):
        return False
    is_at_rest = e["start_torque_nm"] < UNDER_LOAD * e["tightening_torque_nm"]
    turned_deg = max(abs(e["final_angle_deg"]), e["total_angle_deg"])
    return is_at_rest and not (e.analysis.restarts or turned_deg > _RAN_DOWN_DEG)


def _cleared(name: str, is_clear: Callable[[Evidence, Finding], bool]) -> Signs:
    return lambda e: found if (found := SIGNS[name](e)) and is_clear(e, found[0]) else []


_IS_CLEAR: dict[str, Callable[[Evidence, Finding], bool]] = {
    "stripped_thread": _is_plain_fall,
    "screw_fracture": _is_plain_fall,
    "cracked_boss": lambda e, drop: _is_plain_fall(e, drop) and not _is_hump(e, drop),
    "misalignment": _is_plain_wave,
    "cross_threading": lambda e, _: (
        e.analysis.clamps
        and (e.seats or _starts_unloaded(e))
        and _is_motor_driven(e)
        and not e.analysis.restarts
    ),
    "bit_slip": _is_plain_ripple,
    "no_seating": lambda e, _: True,
    "already_tightened": lambda e, _: _was_tight(e),
    "yielded": lambda e, _: _is_plain_plateau(e),
}
CLEAR_SIGNS = {name: _cleared(name, is_clear) for name, is_clear in _IS_CLEAR.items()}
