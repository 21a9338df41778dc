"""The verdict on a tightening of which only the controller's result is known."""

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.curve import DEFAULT_JOINT
from tqml.readers import NoCurveError
from tqml.verdict import Finding, ModelId, Verdict

NO_MODEL = ModelId("none", "0")


def judge_without_curve(result: NoCurveError) -> Verdict:
    """Return ``nok`` if the controller said so, else ``suspect``: what was not seen is not ok."""
    report, is_nok = result.controller_report, result.controller_result == "nok"
    # A reader ends its message with the controller's NOK, which is a finding of its own here.
    cause = result.cause.partition(". The controller reported NOK")[0].rstrip(".")
    found = {"no_curve": f"There is no curve to judge: {cause}."}
    if is_nok:
        why = f": {'; '.join(report.reasons)}" if report and report.reasons else ""
        found = {"controller_nok": f"The controller reported NOK{why}."} | found
    finals = {"final_torque_nm": result.final_torque_nm, "final_angle_deg": result.final_angle_deg}
    notes = list(report.warnings) if report else []
    if any(value is not None for value in finals.values()):
        notes.append("The final values are the controller's own.")
    return Verdict(
        id=result.id,
        joint=result.joint or DEFAULT_JOINT,
        part_id=result.part_id,
        recorded_at=result.recorded_at.isoformat() if result.recorded_at else None,
        verdict="nok" if is_nok else "suspect",
        defect=None,
        reasons=list(found.values()),
        places=[],
        notes=notes,
        anomaly=None,
        label=None,
        estimates={},
        phases=[],
        features=dict.fromkeys(FEATURE_NAMES) | finals,
        controller_result=result.controller_result,
        model=NO_MODEL,
        findings=list(map(Finding, found)),
        controller_report=report,
        tags=result.tags,
    )
