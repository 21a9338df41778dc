"""Judge a curve's shape with nothing known of its joint but, at most, its intent.

A curve passes if an ordinary program explains it. The general model proposes a defect, and that is
named only if its sign stands clear of the curve's own noise and ripple.
"""

import numpy as np

from tqml.analysis.clean import SMOOTH
from tqml.analysis.intent import breaks_off, fades, is_loosening
from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.strokes import WIND_UP_DEG
from tqml.joint import Intent
from tqml.judging import signs
from tqml.judging.clear_signs import CLEAR_SIGNS, falls_clearly, slips
from tqml.judging.evidence import Evidence, Shape
from tqml.judging.signs import name_defect, ranked
from tqml.learning.defects.general import GeneralModel, shipped
from tqml.verdict import GOOD_LABEL

# A curve that clamps and holds must be this surely not good before a line is stopped for it.
# Against time, a change of speed looks much like a crack.
SURELY_BAD, _SURELY_BAD_BY_TIME = 0.8, 0.92
# Torque that never passes this many deviations of its noise is a tool that runs idle.
_IDLE_DEVIATIONS = 8.0
# A tool that shuts off against a head that holds turns on for less than this.
_TURNS_ON_DEG = 3.0
# A screw that is driven in ends with this many times the torque of its first turns.
_CLIMBS = 1.5

# What a joint with this intent does on purpose.
MEANT: dict[Intent | None, tuple[str, ...]] = {
    "angle": ("no_seating",),
    "yield": ("yielded",),
    "break_off": ("screw_fracture", "yielded"),
}
# What one curve of such a joint cannot be told from.
_LIKE_A_BREAK = ("stripped_thread", "cracked_boss", "no_seating", "bit_slip")
_LIKE_A_CLIMB = ("cross_threading", "yielded")
_HINTS: dict[str, tuple[str, Intent]] = {
    "no_seating": ("If this screw is driven to an angle", "angle"),
    "yielded": ("If this screw is meant to yield", "yield"),
    "screw_fracture": ("If this head is meant to break off", "break_off"),
    "loosening": ("If this screw is being loosened", "loosening"),
}
_LOOSENING = "This is a loosening: torque is highest at first, and the screw then runs out."
_UNFAMILIAR = (
    "The general model has seen few curves like this one, and names only gross defects on it. "
    "Train the joint."
)


def by_general_model(
    e: Evidence, intent: Intent | None, model: GeneralModel | None = None
) -> Shape:
    """Judge with the model that ships, unless another is given."""
    model = model or shipped()
    if intent is None and is_loosening(e.analysis):
        return Shape(notes=(_LOOSENING,))
    # Against time, a screw that has come loose looks like a tool that has let go.
    is_over = not e.by_angle and 2 * e.analysis.index_of(e.end) < len(e.curve)
    if intent == "loosening" and (is_over or fades(e.analysis)):
        return Shape()
    broke = intent == "break_off" and _broke(e)
    alike = _LIKE_A_BREAK if broke else _LIKE_A_CLIMB if intent == "angle" else ()
    probabilities = model.probabilities(e.analysis, (*MEANT.get(intent, ()), *alike))
    if intent == "loosening":
        stuck = e.feature("not_loosened", "peak_torque_nm", (0, e.end))
        slipped = name_defect(probabilities, e, {"bit_slip": CLEAR_SIGNS["bit_slip"]}) or Shape()
        return slipped._replace(findings=(stuck, *slipped.findings))
    gross = None if broke else _gross(e, intent, probabilities)
    shape = gross or _subtle(e, probabilities, model)
    if intent == "break_off" and e.by_angle and not (broke or shape.findings):
        return shape._replace(findings=(e.feature("no_break_off", "tightening_torque_nm"),))
    return shape if intent else shape._replace(notes=(*shape.notes, *_hints(e, shape)))


def _gross(e: Evidence, intent: Intent | None, probabilities: dict[str, float]) -> Shape | None:
    """Judge a curve that makes no final rise or loses it, which no model need confirm."""
    if _is_idle(e):
        return name_defect({"no_seating": _some_defect(probabilities)}, e)
    findings = signs.collapse(e) if e.collapses and e.by_angle and falls_clearly(e) else []
    if not e.analysis.clamps and intent != "angle":
        findings = signs.no_seating(e)
    if not findings:
        return None
    shown = {
        name: p for name, p in probabilities.items() if name in CLEAR_SIGNS and CLEAR_SIGNS[name](e)
    }
    total = sum(shown.values())
    named = name_defect({name: p / total for name, p in shown.items()}, e, CLEAR_SIGNS)
    if named and named.defect:
        sure = round(named.defect.probability * _some_defect(probabilities), 3)
        return named._replace(defect=named.defect._replace(probability=sure))
    return Shape(findings=tuple(findings))


def _some_defect(probabilities: dict[str, float]) -> float:
    """Return the probability of any defect, on a curve that plainly has one."""
    return max(1 - probabilities[GOOD_LABEL], SURELY_BAD)


def _subtle(e: Evidence, probabilities: dict[str, float], model: GeneralModel) -> Shape:
    enough = SURELY_BAD if e.by_angle else _SURELY_BAD_BY_TIME
    if 1 - probabilities[GOOD_LABEL] < enough:
        return Shape()
    # A defect without its sign has an ordinary explanation.
    found = {name: CLEAR_SIGNS[name](e) for name in probabilities if name in CLEAR_SIGNS}
    shown = {name: p for name, p in probabilities.items() if found.get(name)}
    if sum(shown.values()) < enough * (sum(shown.values()) + probabilities[GOOD_LABEL]):
        return Shape()
    likeliest = ranked(shown)[0]
    if shown[likeliest] < 1 - SURELY_BAD:
        return Shape()
    findings = tuple(found[likeliest])
    if not model.is_familiar(e.analysis):
        is_measured = findings[0].quantity == "torque_fall_nm"  # a fall needs no model
        return Shape(findings=findings if is_measured else (), notes=(_UNFAMILIAR,))
    return name_defect(probabilities, e, CLEAR_SIGNS) or Shape(findings=findings)


def _hints(e: Evidence, shape: Shape) -> list[str]:
    if not shape.findings and e.marks.yielded > 0 and not e.seats:
        return ["Torque levels off before shut-off, as in a step that is meant to yield."]
    name = shape.defect.name if shape.defect else ""
    name = "loosening" if shape.findings and fades(e.analysis) else name
    climbs = e["rundown_q4_torque_nm"] > _CLIMBS * e["rundown_q1_torque_nm"] or e.marks.rising >= 0
    if name not in _HINTS or (name == "no_seating" and (_is_idle(e) or not climbs)):
        return []
    condition, intent = _HINTS[name]
    also = " (or into_yield)" if intent == "yield" else ""
    return [f'{condition}, train the joint or specify intent = "{intent}"{also}.']


def _broke(e: Evidence) -> bool:
    """Tell whether a head broke off. A tool that turns on as torque falls may stop soon after."""
    if breaks_off(e.analysis) or e.curve.angle_deg is None or not e.analysis.clamps:
        return breaks_off(e.analysis) and not _is_idle(e)
    angle_deg, top = e.curve.angle_deg, e.analysis.index_of(e.marks.top)
    way = np.sign(angle_deg[top] - angle_deg[e.analysis.index_of(e.marks.top - 8)])
    on_deg = way * (angle_deg[top : e.analysis.index_of(e.end) + 20] - angle_deg[top])
    is_brief = (e.end - e.stop if e.collapses else 0) * e.analysis.cell_deg < WIND_UP_DEG
    return is_brief and on_deg.max() > _TURNS_ON_DEG


def _is_idle(e: Evidence) -> bool:
    smooth = e.analysis.profile[SMOOTH]
    if e.seats or e.peak_nm * smooth.max() >= _IDLE_DEVIATIONS * e["noise_nm"] or slips(e):
        return False
    last_nm = e.peak_nm * smooth[-len(smooth) // 10 :].mean()
    return not e.analysis.clamps or last_nm < NOISE_DEVIATIONS * e["noise_nm"]
