"""Decide whether a curve's shape is sound, and if not, name the defect."""

from typing import NamedTuple

from tqml.analysis import Analysis
from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging.deviations import deviations
from tqml.judging.reasons import SIGNS, Evidence, Reason
from tqml.learning.baseline.model import Baseline
from tqml.learning.defects.general import general_probabilities, is_loosening
from tqml.verdict import GOOD_LABEL, Anomaly, Defect

# Without a baseline, a curve must be this surely not good before a line is stopped for it.
_SURELY_BAD = 0.8
_LEAST_TO_CONSIDER = 0.1


class Shape(NamedTuple):
    """What the curve's shape says. It is sound if there are no reasons."""

    defect: Defect | None = None
    reasons: tuple[Reason, ...] = ()
    anomaly: Anomaly | None = None
    notes: tuple[str, ...] = ()


def by_general_model(analysis: Analysis, joint: Joint) -> Shape:
    if is_loosening(analysis):
        return Shape(notes=("This is a loosening: the screw broke away and ran out freely.",))
    probabilities = general_probabilities(analysis, ["yielded"] if joint.into_yield else [])
    # Against time, a change of speed looks much like a crack. With no final rise, doubt is due.
    enough = 0.5 if not analysis.marks.rising >= 0 else _SURELY_BAD if analysis.has_angle else 0.92
    if 1 - probabilities[GOOD_LABEL] < enough:
        return Shape()
    reading = Evidence(analysis, {})
    if named := _name(probabilities, reading):
        hint = "If this screw is meant to yield, train the joint or specify into_yield."
        return (
            named._replace(notes=(hint,))
            if named.defect and named.defect.name == "yielded"
            else named
        )
    signs = (SIGNS[name](reading) for name in _ranked(probabilities) if name in SIGNS)
    unsure = Reason("The curve is unlike a sound tightening, in no way that fits a known defect.")
    return Shape(reasons=(next(filter(None, signs), unsure),))


def by_baseline(curve: Curve, analysis: Analysis, joint: Joint, baseline: Baseline) -> Shape:
    if (comparable := baseline.comparable(curve, analysis)) is None:
        shape = by_general_model(analysis, joint)
        note = f"The general model judged: the joint's baseline needs {baseline.axes[0]}."
        return shape._replace(notes=(note, *shape.notes))
    compared, lacking = comparable
    notes = tuple(
        f"The curve lacks {axis}, so only part of the baseline applies." for axis in lacking
    )
    assessment = baseline.assess(compared)
    if not assessment.is_unusual:
        return Shape(anomaly=assessment.anomaly, notes=notes)

    probabilities = baseline.defects.probabilities(assessment.margins)
    general = general_probabilities(analysis, baseline.false_alarms_by_general)
    if general[GOOD_LABEL] < 1 - _SURELY_BAD:
        # It has seen far more forms of the gross defects, but knows nothing of this joint.
        say = 0.4 if analysis.marks.seated > 0 else 0.6
        probabilities = {
            name: (1 - say) * probabilities.get(name, 0.0) + say * general.get(name, 0.0)
            for name in probabilities | general
        }
    if joint.into_yield:
        probabilities.pop("yielded", None)
    unknown = baseline.needs[lacking[0]] if lacking else ()
    usual = {name: spread for name, spread in baseline.usual.items() if name not in unknown}
    if named := _name(probabilities, Evidence(analysis if lacking else compared, usual)):
        return named._replace(anomaly=assessment.anomaly, notes=notes)
    return Shape(None, tuple(deviations(compared, baseline)), assessment.anomaly, notes)


def _ranked(probabilities: dict[str, float]) -> list[str]:
    return sorted(probabilities, key=lambda name: -probabilities[name])


def _name(probabilities: dict[str, float], reading: Evidence) -> Shape | None:
    """Name the likeliest defect whose signs are on the curve, if it is likely enough."""
    left = sum(probabilities.values())
    # When it is surely one defect or another, the name of the likelier serves better than none.
    is_defect = sum(p for name, p in probabilities.items() if name in SIGNS) > 0.9 * left
    for name in _ranked(probabilities):
        if name not in SIGNS or probabilities[name] < _LEAST_TO_CONSIDER:
            return None
        if reason := SIGNS[name](reading):
            probability = round(min(probabilities[name] / left, 0.999), 3)
            if probability < (0.35 if is_defect else 0.5):
                return None
            return Shape(Defect(name, probability), (reason,))
        left -= probabilities[name]
    return None
