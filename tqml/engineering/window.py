"""The torques that seat every screw and harm no joint, from curves driven to failure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from scipy import stats

from tqml.analysis import Analysis, analyse
from tqml.curve import Curve
from tqml.engineering.scatter import Scatter
from tqml.errors import InputError

_LEAST_RUNS = 3
_USUAL_DEVIATIONS = 3.0


@dataclass(frozen=True, slots=True, kw_only=True)
class FailureRun:
    id: str
    seating_torque_nm: float
    driving_torque_nm: float  # the most it took to get there
    yield_torque_nm: float | None
    failure_torque_nm: float
    analysis: Analysis = field(repr=False)


class Window(NamedTuple):
    low_nm: float
    high_nm: float
    target_nm: float
    margin: float  # the share of the target that lies between it and either end


@dataclass(frozen=True, slots=True, kw_only=True)
class FailureStudy:
    seating_torque_nm: Scatter
    driving_torque_nm: Scatter
    failure_torque_nm: Scatter
    ratio: float | None  # of mean failure to mean seating torque
    deviations: float
    seats_all_nm: float
    harms_none_nm: float
    window: Window | None
    finding: str
    runs: list[FailureRun]


def measure_failure(curve: Curve) -> FailureRun:
    found = analyse(curve)
    if not found.marks.seated > 0:
        raise InputError("the head never seats, so there is no seating torque", curve.source)
    yields = found.marks.yielded > 0
    if not (yields or found.marks.falling >= 0):
        raise InputError("not driven to failure: torque neither yields nor collapses", curve.source)
    # A free-running screw's torque is the transducer's offset, which may be negative.
    seating_nm = max(found["seating_torque_nm"], 0.0)
    return FailureRun(
        id=curve.id or curve.source,
        seating_torque_nm=seating_nm,
        driving_torque_nm=max(seating_nm, found["rundown_peak_torque_nm"]),
        yield_torque_nm=found["yield_torque_nm"] if yields else None,
        failure_torque_nm=found["peak_torque_nm"],
        analysis=found,
    )


def study_failures(runs: Sequence[FailureRun], tool_tolerance: float) -> FailureStudy:
    """Find the window; it must be wide enough for the tool's own scatter."""
    count = len(runs)
    if count < _LEAST_RUNS:
        raise InputError(
            f"a torque window needs at least {_LEAST_RUNS} curves driven to failure, not {count}"
        )
    # With few runs the deviation is itself uncertain: stay outside 99 % of further ones.
    predicted = float(stats.t.ppf(0.99, count - 1)) * math.sqrt(1 + 1 / count)
    deviations = max(_USUAL_DEVIATIONS, predicted)
    seating = Scatter.of([run.seating_torque_nm for run in runs])
    driving = Scatter.of([run.driving_torque_nm for run in runs])
    failure = Scatter.of([run.failure_torque_nm for run in runs])
    harm = Scatter.of([run.yield_torque_nm or run.failure_torque_nm for run in runs])
    low_nm = max(driving.mean + deviations * (driving.sd or 0), driving.max)
    high_nm = max(min(harm.mean - deviations * (harm.sd or 0), harm.min), 0.0)

    target_nm = (low_nm + high_nm) / 2
    margin = high_nm / target_nm - 1
    safe = margin > tool_tolerance
    finding = f"Tighten to {target_nm:.3g} N·m: {low_nm:.3g} to {high_nm:.3g} N·m is safe, "
    finding += f"a margin of ±{100 * margin:.0f} %."
    if not safe:
        finding = f"No safe window exists: seating can take {low_nm:.3g} N·m, "
        finding += f"and harm can begin at {high_nm:.3g} N·m."
        if margin > 0:
            finding += (
                f" That leaves ±{100 * margin:.1f} %, the tool needs ±{100 * tool_tolerance:g} %."
            )
        if predicted > _USUAL_DEVIATIONS:
            finding += f" Only {count} runs make these bounds wide; ten or more may narrow them."
    return FailureStudy(
        seating_torque_nm=seating,
        driving_torque_nm=driving,
        failure_torque_nm=failure,
        ratio=failure.mean / seating.mean if seating.mean else None,
        deviations=deviations,
        seats_all_nm=low_nm,
        harms_none_nm=high_nm,
        window=Window(low_nm, high_nm, target_nm, margin) if safe else None,
        finding=finding,
        runs=list(runs),
    )
