"""The one path from a curve to its verdict."""

from tqml import __version__
from tqml.analysis import Analysis, analyse
from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging.clamp import estimate_clamp
from tqml.judging.clear_signs import UNDER_LOAD
from tqml.judging.deviations import deviations
from tqml.judging.evidence import Evidence
from tqml.judging.limits import broken_limits
from tqml.judging.sentences import sentence
from tqml.judging.trained import by_baseline
from tqml.judging.untrained import by_general_model
from tqml.learning.baseline.model import Baseline
from tqml.learning.defects.general import GENERAL
from tqml.learning.model import JointModel
from tqml.verdict import GOOD_LABEL, Finding, Label, Outcome, Place, Verdict, Versions

VERSIONS = Versions(__version__, GENERAL.version)

# With any other defect, torque no longer tells how hard the parts are clamped.
_STILL_CLAMPS = ("misalignment", "yielded", "high_friction", "low_friction", "reused_thread")
# How sure it must be that a curve has one of the plant's bad labels.
_LABEL_SUSPECT, _LABEL_NOK = 0.5, 0.8


def judge(curve: Curve, joint: Joint, model: JointModel | None = None) -> Verdict:
    """Judge by the joint's own model, else by the general one. Raises `InputError` if it cannot."""
    analysis = analyse(curve)
    baseline, supervised = (model.baseline, model.supervised) if model else (None, None)
    evidence = Evidence(curve, analysis, {})
    if baseline:
        shape = by_baseline(curve, analysis, joint, baseline)
    else:
        shape = by_general_model(evidence, joint.intent)
    findings = list(shape.findings)
    is_nok = shape.defect is not None

    intact = shape.defect is None or shape.defect.name in _STILL_CLAMPS
    estimates, notes = estimate_clamp(analysis, joint, intact)
    label, learned = supervised.predict(curve, analysis) if supervised else (None, {})
    if "clamp_force_n" in learned:
        if intact and analysis.marks.rising >= 0:
            notes = [note for note in notes if not note.startswith("No clamp force")]
        else:
            del learned["clamp_force_n"]
            notes = ["No clamp force: the joint is not intact."]
    estimates |= learned
    if supervised and not (label or learned or not intact):
        notes.append(supervised.needs)

    if label and (bad := 1 - label.probabilities.get(GOOD_LABEL, 1.0)) > _LABEL_SUSPECT:
        is_nok |= bad >= _LABEL_NOK
        findings += _label_findings(label, evidence, None if findings else baseline)
    features = analysis.features
    for broken in broken_limits(joint, features, estimates):
        is_nok = True
        first, last = evidence.samples(evidence.cells_of(broken.quantity or ""))
        findings.append(broken._replace(start_index=first, end_index=last))
    report = curve.controller_report
    if curve.controller_result == "nok":
        is_nok = True
        findings.append(Finding("controller_nok"))
    elif report and report.result_missing:
        findings.append(Finding("controller_unknown"))
    notes += report.warnings if report else ()

    outcome: Outcome = "nok" if is_nok else "suspect" if findings else "ok"
    return Verdict(
        id=curve.id,
        joint=joint.name,
        part_id=curve.part_id,
        recorded_at=curve.recorded_at.isoformat() if curve.recorded_at else None,
        verdict=outcome,
        defect=shape.defect,
        reasons=[sentence(finding, evidence) for finding in findings],
        places=[
            Place(i, finding.start_index, finding.end_index)
            for i, finding in enumerate(findings)
            if finding.start_index is not None and finding.end_index is not None
        ],
        notes=[*_record_notes(analysis), *shape.notes, *notes],
        anomaly=shape.anomaly,
        label=label,
        estimates=estimates,
        phases=analysis.phases,
        features=features,
        controller_result=curve.controller_result,
        model=model.id if model else GENERAL,
        versions=VERSIONS,
        findings=findings,
        strokes=analysis.strokes,
        controller_report=curve.controller_report,
        tags=curve.tags,
    )


def _label_findings(label: Label, evidence: Evidence, baseline: Baseline | None) -> list[Finding]:
    """Name the likeliest bad label and, given a baseline, what sets the curve apart."""
    probability, name = max((p, n) for n, p in label.probabilities.items() if n != GOOD_LABEL)
    apart = deviations(evidence.curve, evidence.analysis, baseline)[:1] if baseline else []
    return [Finding("label", name, probability), *apart]


def _record_notes(analysis: Analysis) -> list[str]:
    """Say what the record does not show."""
    if analysis.restarts:
        return ["The screw was loosened and tightened again; the last tightening is judged."]
    is_loaded = analysis["start_torque_nm"] > UNDER_LOAD * analysis["tightening_torque_nm"]
    if is_loaded and analysis.clamps and not analysis.marks.seated > 0:
        return ["The record starts under load, so it shows no rundown and no seating."]
    return []
