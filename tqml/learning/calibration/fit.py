"""Learn a joint's calibration from runs with measured force."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from tqml.analysis import Analysis, analyse
from tqml.analysis.clean import INDEX, RAW, TIME
from tqml.curve import CHANNELS, Curve, Floats
from tqml.errors import InputError
from tqml.joint import Calibration
from tqml.learning.calibration.force import rise_of, runs_down
from tqml.learning.calibration.force_channel import loading, upright

_STEPS = 24
_LOWEST_SHARE = 0.12  # of a run's clamping torque; below it the seating knee decides
# A few runs cannot show how a joint scatters. They are pooled with this many imagined runs of an
# ordinary joint, whose friction and stiffness each vary by 8.5 % and a little in step.
_PRIOR_RUNS = 3
_PRIOR = 0.085**2 * np.array([[1, 0.3], [0.3, 1]])
_SENSOR_ERROR = 0.01
_OFFSET_TO_REMOVE = 0.02
_UNLOADED = 0.05  # of the highest force
_KEY_SAMPLES = 10  # runs that begin alike for so long are compared in full


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CalibrationRun:
    """What a run would have shown had it stopped at each of several torques."""

    curve: Curve
    last: Analysis  # of the longest piece, whose force ends ``force_n``
    prevailing_nm: float | None  # None if the record begins under load
    is_seated: bool  # a verdict finds that torque without the force
    torque_nm: Floats
    angle_deg: Floats | None
    force_n: Floats
    notes: list[str]


def measure_run(curve: Curve, usual_nm: float | None = None) -> CalibrationRun:
    """Cut a run off again and again, and analyse each piece just as a verdict would.

    ``usual_nm`` is the prevailing torque that a verdict will assume if the run shows no seating.
    """
    if curve.force_n is None:
        raise InputError(
            "no measured force; name its column with --column force=NAME", curve.source
        )
    whole = analyse(curve)
    stroke, force_n = _last_tightening(whole, curve.force_n)
    force_n, notes = _zeroed(force_n, whole)
    try:
        way_up = loading(stroke.torque_nm, force_n, curve.source)
    except InputError:
        if whole.marks.rising >= 0:
            raise
        raise InputError(
            "torque shows no clamping, so there is nothing to learn", curve.source
        ) from None
    torque_nm, force_n = way_up.torque_nm, way_up.force_n
    foot = min(round(whole.marks.seated), len(force_n) - 1) if whole.marks.seated > 0 else 0
    seated = runs_down(whole) or (foot > 0 and force_n[foot] < _UNLOADED * force_n[-1])
    if seated:
        own_nm: float | None = whole["prevailing_torque_nm"]
    else:
        foot, own_nm = _unloaded(torque_nm, force_n)
    prevailing_nm = (own_nm or 0.0) if seated or usual_nm is None else usual_nm
    least_n = 0.0 if seated else _UNLOADED * force_n[-1]

    clamping = torque_nm[foot:] > prevailing_nm + 0.25 * (torque_nm[-1] - prevailing_nm)
    if seated and force_n[foot + clamping.argmax()] < _UNLOADED * force_n[-1]:
        raise InputError("torque rises long before the force does", curve.source)

    points, longest = [], whole
    for last in foot + _stops(torque_nm[foot:] - prevailing_nm):
        try:
            piece = analyse(_cut(stroke, last + 1))
        except InputError:
            continue
        level_nm = piece["prevailing_torque_nm"] if seated else prevailing_nm
        # Far from the whole run's level, the short piece was taken to seat somewhere else.
        sound = abs(level_nm - prevailing_nm) < 0.25 * (torque_nm[last] - prevailing_nm)
        if sound and force_n[last] > least_n and (rise := rise_of(piece, level_nm)):
            angle_deg = np.nan if rise.angle_deg is None else rise.angle_deg[-1]
            points.append((rise.torque_nm[-1], angle_deg, force_n[last]))
            longest = piece
    if not points:
        raise InputError("too few samples with trusted force lie on the rise", curve.source)
    table = np.array([point for point in points if point[1] > 0] or points)
    if table[0, 2] > 0.9 * table[-1, 2]:  # over a high prevailing torque, short pieces do not seat
        table = np.vstack([0.8 * table[0], table])
    forces_n = np.maximum.accumulate(table[:, 2])
    return CalibrationRun(
        curve=curve,
        last=longest,
        prevailing_nm=own_nm,
        is_seated=bool(seated),
        torque_nm=_rising(table[:, 0], forces_n),
        angle_deg=_rising(table[:, 1], forces_n) if table[-1, 1] > 0 else None,
        force_n=forces_n,
        notes=notes + way_up.notes,
    )


def distinct(runs: Sequence[CalibrationRun]) -> list[CalibrationRun]:
    """Leave out copies and shortened copies, which would pass for a joint without scatter."""
    kept: dict[bytes, list[CalibrationRun]] = {}
    for run in sorted(runs, key=lambda run: -len(run.curve)):
        alike = kept.setdefault(run.curve.torque_nm[:_KEY_SAMPLES].tobytes(), [])
        if not any(_begins_with(other.curve, run.curve) for other in alike):
            alike.append(run)
    return [run for alike in kept.values() for run in alike]


def fit_calibration(runs: Sequence[CalibrationRun]) -> Calibration:
    """Average distinct runs. Angle is learnt only if all of them have it."""
    levels_nm = [run.prevailing_nm for run in runs if run.prevailing_nm is not None]
    prevailing_nm = float(np.median(levels_nm)) if levels_nm else 0.0
    if levels_nm:
        runs = [run if run.is_seated else _above(run, prevailing_nm) for run in runs]
    forces = [run.force_n for run in runs]
    inputs = [[run.torque_nm for run in runs]]
    if len(angles := [run.angle_deg for run in runs if run.angle_deg is not None]) == len(runs):
        inputs.append(angles)
    means = [_mean_response(values, forces) for values in inputs]

    count, log_steps_n = len(runs), means[0][1]
    errors = np.empty((count, len(inputs), _STEPS))
    for i, force_n in enumerate(forces):
        read = np.array([_read(x[i], *mean) for x, mean in zip(inputs, means, strict=True)])
        # As in a verdict, the readings themselves say which step's scatter applies.
        errors[i] = [np.interp(log_steps_n, read.mean(0), r - np.log(force_n)) for r in read]
    freedom = _PRIOR_RUNS + count - 1
    squares = np.einsum("ris,rjs->sij", errors, errors)
    # Where force grows faster than its input, as all through a long knee, so does its scatter.
    gains = [max(np.ptp(log_n) / np.ptp(log_input), 1.0) for log_input, log_n in means]
    prior = _PRIOR[: len(inputs), : len(inputs)] * np.outer(gains, gains)
    pooled = (squares + _PRIOR_RUNS * prior) / freedom
    covariance = pooled * (1 + 1 / count) + _SENSOR_ERROR**2
    scatter = np.sqrt(np.einsum("sii->is", covariance))

    def stored(values: Floats) -> tuple[float, ...]:
        return tuple(float(f"{value:.7g}") for value in values)

    by_torque = Calibration(
        runs=count,
        prevailing_nm=prevailing_nm,
        torque_nm=stored(np.exp(means[0][0])),
        force_by_torque_n=stored(np.exp(log_steps_n)),
        torque_scatter=stored(scatter[0]),
        shows_seating=all(run.is_seated for run in runs),
        coverage_factor=float(stats.t.ppf(0.95, freedom)),
    )
    if len(inputs) == 1:
        return by_torque
    return replace(
        by_torque,
        angle_deg=stored(np.exp(means[1][0])),
        force_by_angle_n=stored(np.exp(means[1][1])),
        angle_scatter=stored(scatter[1]),
        correlation=stored(covariance[:, 0, 1] / scatter.prod(0)),
    )


def _unloaded(torque_nm: Floats, force_n: Floats) -> tuple[int, float | None]:
    """Return the last sample with next to no force, and the torque for none at all."""
    (free,) = np.nonzero(force_n < _UNLOADED * force_n[-1])
    if not len(free):
        return 0, None
    share = force_n[free[-1]] / force_n[-1]
    return int(free[-1]), max(float(torque_nm[free[-1]] - share * torque_nm[-1]) / (1 - share), 0.0)


def _above(run: CalibrationRun, prevailing_nm: float) -> CalibrationRun:
    """Measure a run without rundown from the level of the others, as a verdict will."""
    try:
        return measure_run(run.curve, prevailing_nm)
    except InputError:  # it never gets above that level
        return run


def _last_tightening(analysis: Analysis, force_n: Floats) -> tuple[Curve, Floats]:
    """Return a sample for each cell: no earlier strokes, grips, pulses or held values."""
    profile = analysis.profile
    position = analysis.cell_deg * np.arange(profile.shape[1])
    has_time = np.isfinite(profile[TIME]).all()
    torque_nm = profile[RAW] * analysis["peak_torque_nm"]
    if analysis.marks.seated > 0:
        rundown_nm = torque_nm[: int(analysis.marks.seated)]
        most_nm = analysis["seating_torque_nm"] + _LOWEST_SHARE * analysis["clamping_torque_nm"]
        np.minimum(rundown_nm, most_nm, out=rundown_nm)  # or a piece would end under the drilling
    stroke = Curve(
        torque_nm=torque_nm,
        angle_deg=position if analysis.has_angle else None,
        time_s=profile[TIME] if has_time else None,
    )
    return stroke, np.interp(profile[INDEX], np.arange(len(force_n)), force_n)


def _begins_with(curve: Curve, start: Curve) -> bool:
    return all(
        np.array_equal(getattr(curve, name)[: len(start)], getattr(start, name))
        for name in ("torque_nm", "force_n")
    )


def _zeroed(force_n: Floats, analysis: Analysis) -> tuple[Floats, list[str]]:
    """Remove what the sensor reads early in the rundown, where nothing is clamped."""
    if not analysis.marks.seated > 0:
        return force_n, []
    foot = int(analysis.marks.seated)
    offset_n = float(np.median(force_n[: foot // 2 + 1]))
    if not runs_down(analysis) and abs(force_n[foot] - offset_n) > _UNLOADED * np.ptp(force_n):
        return force_n, []  # the force is already rising
    if abs(offset_n) <= _OFFSET_TO_REMOVE * upright(force_n - offset_n).max():
        return force_n, []
    return force_n - offset_n, [f"the force reads {offset_n:,.0f} N unloaded; that is subtracted"]


def _stops(torque_nm: Floats) -> np.ndarray:
    """Return samples spaced evenly along the curve, so that a plateau gets its share."""
    if torque_nm[-1] <= 0:
        return np.empty(0, int)
    height = np.maximum.accumulate(torque_nm) / torque_nm[-1]
    path = height + np.linspace(0, 0.5, len(height))
    start = path[np.searchsorted(height, _LOWEST_SHARE)]
    stops = np.searchsorted(path, np.linspace(start, path[-1], _STEPS))
    # No tool stops in a dip: go back to where torque last set a new high.
    return np.unique(np.searchsorted(height, height[stops]))


def _rising(values: Floats, force_n: Floats) -> Floats:
    """Even out noise: force grows at most as the square of torque or angle, as in a knee."""
    least = np.log(force_n) / 2 + np.linspace(0, 1e-3, len(force_n))  # strictly, to interpolate
    return np.exp(optimize.isotonic_regression(np.log(values) - least).x + least)


def _cut(curve: Curve, count: int) -> Curve:
    channels = {name: getattr(curve, name) for name in CHANNELS if name != "force_n"}
    return Curve(**{name: c[:count] for name, c in channels.items() if c is not None})


def _mean_response(inputs: list[Floats], forces: list[Floats]) -> tuple[Floats, Floats]:
    """Return steps of the input and the runs' mean force there, both as logarithms.

    Which runs reach a step depends on their friction or stiffness. So it is their slopes that are
    averaged, and the mean does not jump where runs end.
    """
    low = np.quantile([x[0] for x in inputs], 0.5, method="lower")
    high = np.quantile([x[-1] for x in inputs], 0.75, method="higher")
    steps = np.log(np.linspace(low**0.5, high**0.5, _STEPS) ** 2)
    reached = np.array([np.clip(steps, np.log(x[0]), np.log(x[-1])) for x in inputs])
    log_n = np.array(
        [np.interp(steps, np.log(x), np.log(y)) for x, y in zip(inputs, forces, strict=True)]
    )
    width, covered = np.diff(steps), np.diff(reached).sum(0)
    # Over any part of a step that no run has, force is taken as proportional.
    slopes = (np.diff(log_n).sum(0) + np.maximum(width - covered, 0)) / np.maximum(covered, width)
    shape = np.append(0.0, np.cumsum(slopes * width))
    # Low steps are the noisiest, and say least about where a tightening ends.
    offsets = log_n - np.interp(reached, steps, shape)
    return steps, shape + np.average(offsets.mean(0), weights=np.exp(steps))


def _read(values: Floats, log_steps: Floats, log_force_n: Floats) -> Floats:
    """Return the log force for each value; outside the steps it is taken as proportional."""
    return np.log(values) + np.interp(np.log(values), log_steps, log_force_n - log_steps)
