"""Curves with made-up verdicts: the store does not care how they were judged."""

import numpy as np

from tqml.curve import Curve
from tqml.verdict import Defect, Finding, ModelId, Verdict


def judged(
    id="1", *, seed=0, verdict="ok", version="1", joint="lamp", defect=None, findings=(), **facts
):
    torque_nm = np.random.default_rng(seed).random(200).round(3)
    curve = Curve(torque_nm=torque_nm, angle_deg=np.arange(200) / 4, id=id, joint=joint, **facts)
    return curve, Verdict(
        id=id,
        joint=joint,
        part_id=curve.part_id,
        recorded_at=curve.recorded_at and curve.recorded_at.isoformat(),
        verdict=verdict,
        defect=defect and Defect(defect, 0.9),
        reasons=list(findings),
        places=[],
        notes=[],
        anomaly=None,
        label=None,
        estimates={},
        phases=[],
        features={"peak_torque_nm": float(torque_nm.max())},
        controller_result=curve.controller_result,
        model=ModelId(joint, version),
        findings=list(map(Finding, findings)),
        controller_report=curve.controller_report,
        tags=curve.tags,
    )


def ids(found):
    return [stored.verdict.id for stored in found]
