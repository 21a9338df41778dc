"""Calibrate a joint on runs with measured force, and record that in MLflow."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from tqml.curve import Curve
from tqml.errors import InputError
from tqml.joint import Calibration, Joint
from tqml.judging.clamp import estimate_clamp
from tqml.learning.calibration.fit import CalibrationRun, distinct, fit_calibration, measure_run
from tqml.learning.folds import even_folds
from tqml.progress import Progress, silent
from tqml.registry import log_run
from tqml.store.joints import save_calibration
from tqml.verdict import Estimate
from tqml.workspace import Workspace

_FOLDS = 10
_LEAST_TO_HOLD_OUT = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibrated:
    calibration: Calibration
    metrics: dict[str, float]
    notes: list[str]
    run_id: str


def measure_runs(
    curves: Sequence[Curve], progress: Progress = silent
) -> Iterable[CalibrationRun | InputError]:
    for done, curve in enumerate(curves, start=1):
        try:
            yield measure_run(curve)
        except InputError as error:
            yield error
        progress("Measuring runs", done, len(curves))


def calibrate(workspace: Workspace, joint: str, given: Sequence[CalibrationRun]) -> Calibrated:
    """Replace the joint's calibration. If MLflow cannot be used, the old one stays."""
    if not (runs := distinct(given)):
        raise InputError("no run with a measured force could be used; nothing was changed")
    notes = [f"{run.curve.source}: {note}" for run in runs for note in run.notes]
    if copies := len(given) - len(runs):
        notes.append(f"{copies} of the runs repeat another, or its start, and count once")
    if 0 < sum(run.angle_deg is None for run in runs) < len(runs):
        notes.append("some runs have no angle, so only torque is calibrated")
    calibration = fit_calibration(runs)
    widths = [e.high / e.value - 1 for run in runs if (e := _estimate(run, calibration))]
    metrics = {
        "runs": len(runs),
        "lowest_force_n": calibration.force_by_torque_n[0],
        "highest_force_n": calibration.force_by_torque_n[-1],
    }
    if widths:
        metrics["interval_half_width"] = float(np.median(widths))
    if len(runs) >= _LEAST_TO_HOLD_OUT:
        metrics |= _held_out(runs, notes)
    else:
        notes.append(
            "so few runs cannot show how this joint scatters, so the interval assumes "
            "an ordinary joint; more runs narrow it"
        )
    samples = [{"id": run.curve.id, "sha256": run.curve.digest()} for run in runs]
    files = {"calibration.json": calibration.to_dict(), "runs.json": samples, "notes.json": notes}
    run_id = log_run(
        workspace,
        joint,
        "calibration",
        {"uses_angle": bool(calibration.angle_deg)},
        metrics,
        {name: json.dumps(content, indent=1).encode() for name, content in files.items()},
    )
    save_calibration(workspace, joint, calibration)
    return Calibrated(calibration=calibration, metrics=metrics, notes=notes, run_id=run_id)


def _estimate(run: CalibrationRun, calibration: Calibration) -> Estimate | None:
    return estimate_clamp(run.last, Joint("", None, calibration), True)[0]["clamp_force_n"]


def _held_out(runs: list[CalibrationRun], notes: list[str]) -> dict[str, float]:
    """Estimate each run's last trusted force by a calibration that has not seen the run."""
    errors, covered, folds = [], [], even_folds(range(len(runs)), _FOLDS)
    for fold in np.unique(folds):
        calibration = fit_calibration(list(compress(runs, folds != fold)))
        for run in compress(runs, folds == fold):
            force_n, found = run.force_n[-1], _estimate(run, calibration)
            if found:
                errors.append(found.value / force_n - 1)
                covered.append(found.low <= force_n <= found.high)
            if not found or not 1 / 1.5 < found.value / force_n < 1.5:
                notes.append(
                    f"{run.curve.source}: unlike the other runs; check its joint and units"
                )
    if not errors:
        return {}
    return {
        "held_out_error": float(np.sqrt(np.mean(np.square(errors)))),
        "held_out_coverage": float(np.mean(covered)),
    }
