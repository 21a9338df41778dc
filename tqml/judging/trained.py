"""Judge a curve's shape against its joint's baseline."""

from tqml.analysis import Analysis
from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging.deviations import deviations
from tqml.judging.evidence import Evidence, Shape
from tqml.judging.signs import name_defect
from tqml.judging.untrained import MEANT, SURELY_BAD, by_general_model
from tqml.learning.baseline.model import Baseline
from tqml.learning.defects.general import general_probabilities
from tqml.verdict import GOOD_LABEL


def by_baseline(curve: Curve, analysis: Analysis, joint: Joint, baseline: Baseline) -> Shape:
    if (comparable := baseline.comparable(curve, analysis)) is None:
        shape = by_general_model(Evidence(curve, analysis, {}), joint.intent)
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
    if general[GOOD_LABEL] < 1 - SURELY_BAD:
        # It has seen far more forms of the gross defects, but knows nothing of this joint.
        say = 0.4 if analysis.marks.seated > 0 else 0.6
        probabilities = {
            name: (1 - say) * probabilities.get(name, 0.0) + say * general.get(name, 0.0)
            for name in probabilities | general
        }
    for name in MEANT.get(joint.intent, ()):
        probabilities.pop(name, None)
    unknown = baseline.needs[lacking[0]] if lacking else ()
    usual = {name: spread for name, spread in baseline.usual.items() if name not in unknown}
    if named := name_defect(
        probabilities, Evidence(curve, analysis if lacking else compared, usual)
    ):
        return named._replace(anomaly=assessment.anomaly, notes=notes)
    return Shape(None, tuple(deviations(curve, compared, baseline)), assessment.anomaly, notes)
