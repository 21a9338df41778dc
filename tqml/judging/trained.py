"""Judge a curve's shape against its joint's baseline."""

from tqml.analysis import Analysis
from tqml.curve import Curve
from tqml.joint import Intent, Joint
from tqml.judging.deviations import departures, off_band
from tqml.judging.evidence import Evidence, Shape
from tqml.judging.names import candidates, likeliest
from tqml.judging.signs import name_defect
from tqml.judging.untrained import MEANT, SURELY_BAD, by_general_model
from tqml.learning.baseline.detector import FirstDetector, Reading
from tqml.learning.baseline.model import Baseline
from tqml.learning.baseline.naming import GROSS, shows_sign
from tqml.learning.defects.general import general_probabilities
from tqml.verdict import GOOD_LABEL, Finding

# The general model's say in a name beside a format 1 baseline, where it is sure of a defect: on a
# curve that seats, and on one that does not.
_SAY_IF_SEATED, _SAY = 0.4, 0.6
_USUAL_PEAK = 4.0  # deviations
_PULSES = 3  # more reloads than a program has steps
_WRONG_WAY = "This is a loosening, and the joint was trained on tightenings."
_MISREAD = (
    "The general model judged: this joint's baseline was learned by an earlier tqml, which "
    "misread curves of this kind. Train the joint again."
)


def by_baseline(curve: Curve, analysis: Analysis, joint: Joint, baseline: Baseline) -> Shape:
    if (comparable := baseline.comparable(curve, analysis)) is None:
        note = f"The general model judged: the joint's baseline needs {baseline.axes[0]}."
        return _by_general(curve, analysis, joint.intent, note)
    compared, lacking = comparable
    notes = [f"The curve lacks {axis}, so only part of the baseline applies." for axis in lacking]
    if baseline.is_provisional:
        notes.append(
            f"The joint's baseline is provisional: from {baseline.count} curves it flags only "
            "gross departures."
        )
    anomaly, is_unusual, reading = assessed = baseline.assess(compared)
    if not is_unusual:
        shape = _beside_provisional(curve, compared, baseline, reading)
        return shape._replace(anomaly=anomaly, notes=tuple(notes))

    unknown = baseline.needs[lacking[0]] if lacking else ()
    usual = reading.pattern.usual if reading.pattern else baseline.usual
    known = {name: spread for name, spread in usual.items() if name not in unknown}
    measured = Evidence(curve, analysis if lacking else compared, known)
    filled, detector = Evidence(curve, compared, usual), baseline.detector
    if isinstance(detector, FirstDetector):
        if _was_misread(measured, baseline):
            return _by_general(curve, analysis, joint.intent, _MISREAD)
        own = dict(zip(detector.defects.classes, reading.probabilities.tolist(), strict=True))
        named = name_defect(_with_general(own, analysis, baseline, joint.intent), measured)
        shape = named or Shape(None, tuple(departures(filled, detector.novelty)))
    else:
        assert reading.pattern is not None
        band = off_band(filled, reading.pattern, baseline)
        shape = Shape(None, tuple(departures(filled, reading.pattern.features, band)))
        if baseline.is_wrong_way(compared):
            notes.append(_WRONG_WAY)
        elif best := likeliest(candidates(measured, compared, baseline, assessed, joint.intent)):
            defect, signs = best
            shape = Shape(defect, _in_order(defect.name, signs, shape))
    return shape._replace(anomaly=anomaly, notes=tuple(notes))


def _by_general(curve: Curve, analysis: Analysis, intent: Intent | None, note: str) -> Shape:
    shape = by_general_model(Evidence(curve, analysis, {}), intent)
    return shape._replace(notes=(note, *shape.notes))


def _beside_provisional(
    curve: Curve, analysis: Analysis, baseline: Baseline, reading: Reading
) -> Shape:
    """Keep what the general model names, so that a few curves never see less than none."""
    if baseline.is_provisional and (pattern := reading.pattern) and pattern.intent == "torque":
        shape = by_general_model(Evidence(curve, analysis, {}), pattern.intent)
        name = shape.defect.name if shape.defect else None
        if name and name not in baseline.false_alarms_by_general:
            return shape if shows_sign(name, analysis, pattern) else Shape()
    return Shape()


def _with_general(
    own: dict[str, float], analysis: Analysis, baseline: Baseline, intent: Intent | None
) -> dict[str, float]:
    """Return both models' view, without what the joint is meant to do."""
    general = general_probabilities(analysis, baseline.false_alarms_by_general)
    is_sure = general[GOOD_LABEL] < 1 - SURELY_BAD
    say = (_SAY_IF_SEATED if analysis.marks.seated > 0 else _SAY) if is_sure else 0.0
    return {
        name: (1 - say) * own.get(name, 0.0) + say * general.get(name, 0.0)
        for name in {**own, **general}
        if name not in MEANT.get(intent, ())
    }


def _in_order(name: str, signs: list[Finding], unnamed: Shape) -> tuple[Finding, ...]:
    """Return a defect's signs, led by the largest departure where they do not show it."""
    # A value inside the good range is no reason.
    shown = [sign for sign in signs if not _is_usual(sign)]
    largest = unnamed.findings[:1]
    if name == "reused_thread" and largest and largest[0].kind == "under_band":
        return (*largest, *shown)
    is_said = any(sign.quantity == found.quantity for sign in shown for found in largest)
    if shown and name not in GROSS and is_said:
        return tuple(sorted(shown, key=lambda sign: sign.quantity != largest[0].quantity))
    return tuple(shown or largest or signs)


def _is_usual(finding: Finding) -> bool:
    _, _, value, _, low, _, high, *_ = finding
    return value is not None and low is not None and high is not None and low <= value <= high


def _was_misread(e: Evidence, baseline: Baseline) -> bool:
    """Tell whether a format 1 baseline saw other phases than there are in curves like this one.

    Its analysis found no clamping in a record that starts under load, knew neither pulses nor a
    second tightening, and took a shaft that winds back, or a formed thread, for a collapse.
    """
    peak = baseline.usual["peak_torque_nm"]
    if e.collapses or abs(e.peak_nm - peak.median) > _USUAL_PEAK * peak.sd:
        return False
    if e.analysis.restarts or e["reload_count"] >= _PULSES:
        return True
    if not e.analysis.clamps:
        return False
    if "tail_share" not in baseline.usual:
        return "clamping_share" not in baseline.usual
    goes_back = any(stroke.name in ("reverse", "spring_back") for stroke in e.analysis.strokes)
    is_break_off = "screw_fracture" in baseline.false_alarms_by_general
    return not is_break_off or goes_back or e["reload_count"] > 0
