"""What on a curve speaks for each defect.

A model only proposes a defect. It is named if the function of that name finds its signs.
"""

from collections.abc import Callable, Mapping

from tqml.analysis.clean import SMOOTH
from tqml.analysis.signal import crossing
from tqml.judging.evidence import Evidence, Shape
from tqml.verdict import Defect, Finding

Signs = Callable[[Evidence], list[Finding]]

# Shares of the top that are lost: by a thread or a boss that begins to give, and by a broken screw.
_THREAD_GIVES, _BOSS_GIVES, _BROKEN = 0.12, 0.08, 0.7
# A screw breaks within this angle, if the samples are fine enough to tell.
_BREAKS_DEG = 60.0
# A smaller drop, as a share of the peak, is of no consequence.
_LEAST_DROP = 0.015
# Under this share of the usual torque or travel, the screw has done little of its work.
_LITTLE = 0.4
# A jammed screw takes this many times the torque of the joint's first turns.
_JAMMED = 1.15
# A screw that yields ends with less than this share of its first gradient.
_SOFTENED = 0.6
# Deviations from the usual that make a sign: a weak one where the model has other evidence, and
# one for a screw that seats far too softly.
_WEAK, _FAR = 1.5, 5.0
# A name needs this probability, or the lower one if some defect is all but certain.
_LIKELY, _LIKELIEST, _CERTAIN, _LEAST_TO_CONSIDER = 0.5, 0.35, 0.9, 0.1


def _found(*findings: Finding | None) -> list[Finding]:
    return [finding for finding in findings if finding]


def _low_peak(e: Evidence) -> Finding | None:
    return e.feature("low_torque", "peak_torque_nm") if e.is_low("peak_torque_nm") else None


def collapse(e: Evidence) -> list[Finding]:
    """Return the loss of torque while the tool turned on, and a peak that was too low."""
    reach = e.around(e.stop)[1] - e.stop
    cells = (e.stop - reach, e.marks.fallen + 1) if e.collapses else (e.marks.top - reach, e.end)
    fall = e.fall("collapse", cells)
    return _found(fall, _low_peak(e)) if fall else []


def stripped_thread(e: Evidence) -> list[Finding]:
    return collapse(e) if e.collapses or e["collapse_ratio"] > _THREAD_GIVES else []


def screw_fracture(e: Evidence) -> list[Finding]:
    if not (e.collapses and e["collapse_ratio"] > _BROKEN):
        return []
    first, last = e.samples((e.marks.falling, e.marks.fallen))
    return [] if e["collapse_span_deg"] > _BREAKS_DEG and last - first > 3 else collapse(e)


def cracked_boss(e: Evidence) -> list[Finding]:
    if not (e.marks.rising >= 0 or e.collapses or e.ratio("peak_torque_nm") > _LITTLE):
        return []  # nothing shows that there was a boss
    cells = {
        "rundown_drop_nm": e.analysis.rundown_drop_cell,
        "rundown_break_nm": e.analysis.rundown_break_cell,
        "clamping_drop_nm": e.analysis.clamping_drop_cell,
        "clamping_dip_nm": e.analysis.clamping_drop_cell,
    }
    drops = [name for name, cell in cells.items() if cell >= 0 < e[name] - _LEAST_DROP * e.peak_nm]
    if drops and (drop := e.fall("drop", e.around(cells[max(drops, key=e.excess)]))):
        gradient = "clamping_gradient_nm_per_deg"
        softer = e.feature("low_gradient", gradient) if e.is_low(gradient) else None
        return _found(drop, _low_peak(e) or softer)
    return collapse(e) if e["collapse_ratio"] > _BOSS_GIVES else []


def misalignment(e: Evidence) -> list[Finding]:
    name = "ripple_turn_peak_nm" if e["ripple_turn_peak_nm"] >= 0 else "rundown_scatter_nm"
    name = "ripple_turn_nm" if e.usual and e.is_high("ripple_turn_nm") else name
    if not (e.seats and e.is_high(name, _WEAK)):
        return []
    drags = bool(e.usual) and e.is_high("rundown_torque_nm")
    return _found(
        e.feature("wave", name), e.feature("high_rundown", "rundown_torque_nm") if drags else None
    )


def cross_threading(e: Evidence) -> list[Finding]:
    smooth, length = e.analysis.profile[SMOOTH], _rundown_length(e)
    # A screw that jams looks as if it had seated at once.
    jams = not e.seats or e.ratio(length) < 0.5
    jams |= e["rundown_peak_torque_nm"] < _LIKELIEST * e.peak_nm
    level = 0.9 * (smooth.max() if jams else e["rundown_peak_torque_nm"] / e.peak_nm)
    usual = e.usual.get("forming_torque_nm")
    if usual and level * e.peak_nm < _JAMMED * usual.median:
        return []
    first, last = e.samples((0, crossing(smooth, level)))
    climb = Finding("early_climb", "torque_nm", e.torque_nm.item(last), "N·m")
    is_short = e.is_low(length)
    return _found(
        climb._replace(start_index=first, end_index=last),
        e.feature("short_rundown", length) if is_short else None,
    )


def bit_slip(e: Evidence) -> list[Finding]:
    in_step = e["roughness_nm"] * e["tail_torque_nm"] / e.peak_nm
    late = e.collapses and not e["tail_roughness_nm"] < in_step
    name, cells = ("tail_roughness_nm", (e.stop, e.end)) if late else ("roughness_nm", e.rundown)
    if not e[name] > 0:
        return []
    if not late and e.seats and not e.collapses and e.is_high("clamping_stall_share"):
        name, cells = "clamping_drop_nm", e.clamping
    elif not late and not e.is_high(name, 1):
        return []
    return [e.feature("ripple", name, cells)]


def no_seating(e: Evidence) -> list[Finding]:
    # Against time, a thread that is formed climbs as a joint without a rundown does.
    if not (e.analysis.clamps and (e.by_angle or e.seats or e.collapses)):
        return [e.feature("no_final_rise", "peak_torque_nm", (0, e.end))]
    # A rise far under the usual torque is no head on its seat.
    return _found(_low_peak(e)) if e.is_low("peak_torque_nm", _FAR) else []


def _rundown_length(e: Evidence) -> str:
    return "rundown_angle_deg" if e.by_angle else "rundown_duration_s"


def early_seating(e: Evidence) -> list[Finding]:
    name = _rundown_length(e)
    return [e.feature("short_rundown", name)] if e.seats and e.is_low(name) else []


def already_tightened(e: Evidence) -> list[Finding]:
    name = "total_angle_deg" if e.by_angle else "duration_s"
    if e.ratio(name) > _LITTLE or e.collapses or not e.analysis.clamps:
        return []
    return [e.feature("no_rundown", name)]


def yielded(e: Evidence) -> list[Finding]:
    if not e.analysis.clamps:
        return []
    if e.marks.yielded > 0:
        return [e.feature("plateau", "yield_torque_nm")]
    if e["clamping_bend"] < _SOFTENED and (e.is_low("clamping_bend") or not e.usual):
        return [e.feature("softening", "clamping_bend")]
    return []


def _friction(e: Evidence, side: str, differs: Callable[[str, float], bool]) -> list[Finding]:
    gradient = "clamping_gradient_nm_per_deg" if e.by_angle else "clamping_rate_nm_per_s"
    if not differs(gradient, _WEAK):
        return []
    drags = differs("rundown_torque_nm", _WEAK)
    return _found(
        e.feature(f"{side}_gradient", gradient),
        e.feature(f"{side}_rundown", "rundown_torque_nm") if drags else None,
    )


def high_friction(e: Evidence) -> list[Finding]:
    return _friction(e, "high", e.is_high)


def low_friction(e: Evidence) -> list[Finding]:
    return _friction(e, "low", e.is_low)


def reused_thread(e: Evidence) -> list[Finding]:
    is_low = e.is_low("rundown_torque_nm", _WEAK)
    return [e.feature("low_rundown", "rundown_torque_nm")] if is_low else []


SIGNS: dict[str, Signs] = {
    signs.__name__: signs
    for signs in (
        stripped_thread,
        cracked_boss,
        misalignment,
        cross_threading,
        bit_slip,
        no_seating,
        early_seating,
        already_tightened,
        yielded,
        screw_fracture,
        high_friction,
        low_friction,
        reused_thread,
    )
}


def ranked(probabilities: Mapping[str, float]) -> list[str]:
    return sorted(probabilities, key=lambda name: -probabilities[name])


def name_defect(
    probabilities: Mapping[str, float], evidence: Evidence, signs: Mapping[str, Signs] = SIGNS
) -> Shape | None:
    """Name the likeliest defect whose signs are on the curve, if it is likely enough."""
    left = sum(probabilities.values())
    # When it is surely one defect or another, the name of the likelier serves better than none.
    is_defect = sum(p for name, p in probabilities.items() if name in signs) > _CERTAIN * left
    for name in ranked(probabilities):
        if name not in signs or probabilities[name] < _LEAST_TO_CONSIDER:
            return None
        if findings := signs[name](evidence):
            probability = round(min(probabilities[name] / left, 0.999), 3)
            if probability < (_LIKELIEST if is_defect else _LIKELY):
                return None
            return Shape(Defect(name, probability), tuple(findings))
        left -= probabilities[name]
    return None
