"""Curves with made-up verdicts: the store does not care how they were judged."""

import numpy as np

from tqml.curve import Curve
from tqml.verdict import ModelId, Verdict


def judged(id="1", *, seed=0, verdict="ok", version="1", joint="lamp", **facts):
    torque_nm = np.random.default_rng(seed).random(200).round(3)
    curve = Curve(torque_nm=torque_nm, angle_deg=np.arange(200) / 4, id=id, joint=joint, **facts)
    return curve, Verdict(
        id=id,
        joint=joint,
        part_id=curve.part_id,
        recorded_at=curve.recorded_at and curve.recorded_at.isoformat(),
        verdict=verdict,
        defect=None,
        reasons=[],
        places=[],
        notes=[],
        anomaly=None,
        label=None,
        estimates={},
        phases=[],
        features={"peak_torque_nm": float(torque_nm.max())},
        controller_result=curve.controller_result,
        model=ModelId(joint, version),
    )


def ids(found):
    return [stored.verdict.id for stored in found]
