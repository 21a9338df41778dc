"""The one path from a curve to its verdict."""

from tqml import __version__
from tqml.analysis import Analysis, analyse
from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging.clamp import estimate_clamp
from tqml.judging.defects import by_baseline, by_general_model
from tqml.judging.deviations import cells_of, deviations
from tqml.judging.limits import broken_limits
from tqml.judging.reasons import Evidence, Reason
from tqml.learning.baseline.model import Baseline
from tqml.learning.defects.general import GENERAL
from tqml.learning.model import JointModel
from tqml.verdict import GOOD_LABEL, Label, Outcome, Place, Verdict, Versions

VERSIONS = Versions(__version__, GENERAL.version)

# With any other defect, torque no longer tells how hard the parts are clamped.
_STILL_CLAMPS = ("misalignment", "yielded", "high_friction", "low_friction", "reused_thread")
# How sure it must be that a curve has one of the plant's bad labels.
_LABEL_SUSPECT, _LABEL_NOK = 0.5, 0.8


def judge(curve: Curve, joint: Joint, model: JointModel | None = None) -> Verdict:
    """Judge by the joint's own model, else by the general one. Raises `InputError` if it cannot."""
    analysis = analyse(curve)
    baseline, supervised = (model.baseline, model.supervised) if model else (None, None)
    if baseline:
        shape = by_baseline(curve, analysis, joint, baseline)
    else:
        shape = by_general_model(analysis, joint)
    reasons = list(shape.reasons)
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
        reasons += _label_reasons(label, analysis, None if reasons else baseline)
    features = analysis.features
    for name, text in broken_limits(joint, features, estimates):
        is_nok = True
        reasons.append(Reason(text, cells_of(Evidence(analysis, {}), name)))
    report = curve.controller_report
    if curve.controller_result == "nok":
        is_nok = True
        why = f": {'; '.join(report.reasons)}" if report and report.reasons else ""
        reasons.append(Reason(f"The controller reported NOK{why}."))
    elif report and report.result_missing:
        reasons.append(Reason("The controller's own result was expected, and is unknown."))
    notes += report.warnings if report else ()

    outcome: Outcome = "nok" if is_nok else "suspect" if reasons else "ok"
    return Verdict(
        id=curve.id,
        joint=joint.name,
        part_id=curve.part_id,
        recorded_at=curve.recorded_at.isoformat() if curve.recorded_at else None,
        verdict=outcome,
        defect=shape.defect,
        reasons=[reason.text for reason in reasons],
        places=[
            Place(i, analysis.index_of(reason.cells[0]), analysis.index_of(reason.cells[1]))
            for i, reason in enumerate(reasons)
            if reason.cells
        ],
        notes=[*shape.notes, *notes],
        anomaly=shape.anomaly,
        label=label,
        estimates=estimates,
        phases=analysis.phases,
        features=features,
        controller_result=curve.controller_result,
        model=model.id if model else GENERAL,
        versions=VERSIONS,
        controller_report=curve.controller_report,
        tags=curve.tags,
    )


def _label_reasons(label: Label, analysis: Analysis, baseline: Baseline | None) -> list[Reason]:
    """Name the likeliest bad label and, given a baseline, what sets the curve apart."""
    probability, name = max((p, n) for n, p in label.probabilities.items() if n != GOOD_LABEL)
    reasons = [
        Reason(f"It resembles the curves labelled '{name}' (probability {probability:.2f}).")
    ]
    return reasons + deviations(analysis, baseline)[:1] if baseline else reasons
