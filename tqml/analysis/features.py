"""Measure a cleaned curve between its landmarks; `catalogue` says what each feature means."""

import math
from typing import Any

import numpy as np

from tqml.analysis.clean import INDEX, POSITION, RAW, SMOOTH, TIME, TORQUE
from tqml.analysis.phases import Landmarks
from tqml.analysis.ripple import drawdown, level_steps, lobe_ripple, sharpest_fall, turn_ripple
from tqml.analysis.signal import (
    at,
    crossing,
    fit_line,
    highest,
    mean,
    rms_about_mean,
    running_median,
)
from tqml.compiled import compiled
from tqml.curve import Floats


@compiled
def _work_j(torque_nm: float, y: Floats, deg: float) -> float:
    return torque_nm * mean(y) * math.radians((len(y) - 1) * deg)


@compiled
def _rundown(
    f: Any, profile: Floats, marks: Landmarks, stop: int, nm: float, cell_deg: float, deg: float
) -> tuple[int, int]:
    torque, smooth = profile[TORQUE, : stop + 1], profile[SMOOTH, : stop + 1]
    f.rundown_angle_deg = (marks.seated if marks.seated > 0 else stop) * deg
    f.rundown_share = stop / (profile.shape[1] - 1)
    f.rundown_duration_s = profile[TIME, stop] - profile[TIME, 0]
    f.rundown_speed_rpm = stop * deg / f.rundown_duration_s / 6
    engaged = 0
    if marks.engaged > 0:
        engaged = int(marks.engaged)
        f.engagement_angle_deg = engaged * deg
        f.engagement_work_j = _work_j(nm, torque[: engaged + 1], deg)
    f.rundown_work_j = _work_j(nm, torque[engaged:], deg)
    f.forming_torque_nm = nm * highest(smooth[: stop * 2 // 5 + 1])
    f.rundown_torque_nm = nm * mean(torque)
    f.rundown_q1_torque_nm = nm * mean(torque[: stop // 4 + 1])
    f.rundown_q2_torque_nm = nm * mean(torque[stop // 4 : stop // 2 + 1])
    f.rundown_q3_torque_nm = nm * mean(torque[stop // 2 : stop * 3 // 4 + 1])
    f.rundown_q4_torque_nm = nm * mean(torque[stop * 3 // 4 :])
    f.rundown_peak_torque_nm = nm * highest(smooth)
    _, slope, scatter = fit_line(smooth)
    f.prevailing_slope_nm_per_deg = nm * slope / deg
    f.rundown_rise_nm = nm * slope * stop
    f.rundown_scatter_nm = nm * scatter
    f.roughness_nm = nm * rms_about_mean(torque, max(int(45 / cell_deg), 1))
    f.stick_slip_nm = nm * rms_about_mean(torque, max(int(8 / cell_deg), 1))
    whole, worst = turn_ripple(smooth, 360 / deg)
    f.ripple_turn_nm, f.ripple_turn_peak_nm = nm * whole, nm * worst
    amplitude, f.ripple_lobe_count = lobe_ripple(torque, 360 / deg)
    f.ripple_lobe_nm = nm * amplitude
    drop, cell, level, rise = level_steps(smooth, cell_deg)
    f.rundown_drop_nm, f.rundown_step_nm = nm * drop, nm * rise
    f.rundown_drop_ratio = drop / max(level, drop, 0.01)
    if cell >= 0 and deg > 0:
        f.rundown_drop_angle_deg = profile[POSITION, cell]
    sharp, f.rundown_break_ratio, sharp_cell = sharpest_fall(torque, profile[TIME], cell_deg)
    f.rundown_break_nm = nm * sharp
    return cell, sharp_cell


@compiled
def _fall_before(torque: Floats, foot: int, cell_deg: float) -> float:
    """A crack that undoes all of the clamping leaves its fall before the rise that is found."""
    fall, reach = 0.0, max(int(8 / cell_deg), 1)
    for i in range(max(foot - int(60 / cell_deg), 0), foot):
        for j in range(i + 1, min(i + reach + 1, len(torque))):
            fall = max(fall, torque[i] - torque[j])
    return fall


@compiled
def _clamping(
    f: Any, profile: Floats, marks: Landmarks, stop: int, nm: float, cell_deg: float, deg: float
) -> int:
    torque, smooth, time = profile[TORQUE], profile[SMOOTH], profile[TIME]
    foot, top, level = int(marks.rising), int(marks.top), marks.prevailing
    if marks.seated > 0:
        f.seating_angle_deg = at(profile[POSITION], marks.seated) if deg > 0 else math.nan
        f.seating_time_s = at(time, marks.seated)
        f.seating_torque_nm = nm * at(smooth, marks.seated)
        f.seating_knee_deg = (marks.straight - marks.seated) * deg
        f.prevailing_torque_nm = nm * level
        f.seating_drop_nm = nm * _fall_before(torque, foot, cell_deg)
        f.clamping_torque_nm = f.tightening_torque_nm - nm * level
    elastic = int(marks.yielded) if marks.yielded > 0 else top
    up, rise = smooth[foot : top + 1], smooth[top] - level
    f.clamping_gradient_nm_per_deg = nm * marks.gradient / deg
    low, high = crossing(up, level + 0.25 * rise), crossing(up, level + 0.75 * rise)
    f.clamping_rate_nm_per_s = nm * rise / 2 / (at(time, foot + high) - at(time, foot + low))
    line = torque[min(int(marks.straight), elastic) : elastic + 1]
    _, slope, scatter = fit_line(line)
    explained = slope**2 * (len(line) ** 2 - 1) / 12
    f.clamping_linearity = explained / (explained + scatter**2)
    lower = crossing(up, level + 0.5 * rise) - crossing(up, level + 0.15 * rise)
    upper = crossing(up, level + 0.95 * rise) - crossing(up, level + 0.6 * rise)
    f.clamping_bend = lower / upper
    f.clamping_angle_deg = (stop - marks.rising) * deg
    f.elastic_angle_deg = (stop - marks.line_foot) * deg
    f.clamping_share = (stop - marks.rising) / (len(torque) - 1)
    last = elastic if marks.yielded > 0 else max(top, stop)
    drop, cell, stall = drawdown(torque[foot : last + 1])
    dip, dip_cell, _ = drawdown(running_median(profile[RAW, foot : last + 1], 1))
    f.clamping_drop_nm, f.clamping_dip_nm = nm * drop, nm * dip
    f.clamping_stall_share = stall / max(last - foot, 1)
    if cell >= 0 and deg > 0:
        f.clamping_drop_angle_deg = profile[POSITION, foot + cell]
    f.clamping_stick_slip_nm = nm * rms_about_mean(line, max(int(4 / cell_deg), 1))
    f.clamping_roughness_nm = nm * rms_about_mean(line, max(int(12 / cell_deg), 1))
    f.clamping_duration_s = time[stop] - at(time, marks.rising)
    f.clamping_speed_rpm = f.clamping_angle_deg / f.clamping_duration_s / 6
    f.clamping_work_j = _work_j(
        nm, torque[foot : (elastic if marks.yielded > 0 else stop) + 1], deg
    )
    if marks.yielded > 0:
        f.yield_angle_deg = profile[POSITION, elastic] if deg > 0 else math.nan
        f.yield_torque_nm = nm * smooth[elastic]
        f.plateau_torque_nm = nm * mean(torque[elastic : stop + 1])
        f.plateau_angle_deg = (stop - elastic) * deg
        f.plateau_share = (stop - elastic) / (stop - foot)
        f.plateau_work_j = _work_j(nm, torque[elastic : stop + 1], deg)
    cell = dip_cell if dip > drop else cell
    return foot + cell if cell >= 0 else -1


@compiled
def _collapse(
    f: Any, profile: Floats, marks: Landmarks, nm: float, cell_deg: float, deg: float
) -> None:
    falling, fallen, end = int(marks.falling), int(marks.fallen), profile.shape[1] - 1
    torque, smooth = profile[TORQUE, fallen:], profile[SMOOTH, fallen:]
    f.collapse_angle_deg = profile[POSITION, falling] if deg > 0 else math.nan
    f.collapse_span_deg = (fallen - falling) * deg
    f.collapse_share = (fallen - falling) / end
    f.collapse_work_j = _work_j(nm, profile[TORQUE, falling:], deg)
    f.tail_torque_nm = nm * mean(torque)
    f.tail_share = (end - fallen) / end
    f.tail_scatter_nm = nm * fit_line(smooth)[2]
    settled = min(int(60 / cell_deg), len(torque) // 3)  # the fall's last quarter is no ripple
    f.tail_roughness_nm = nm * rms_about_mean(torque[settled:], max(int(45 / cell_deg), 1))
    f.tail_ripple_turn_nm = nm * turn_ripple(smooth[settled:], 360 / deg)[0]
    f.tail_ripple_lobe_nm = nm * lobe_ripple(torque[settled:], 360 / deg)[0]


@compiled
def tightening_peak(
    torque_nm: Floats, profile: Floats, landmarks: tuple[float, ...], peak_nm: float, settled: int
) -> tuple[int, int]:
    """Return the highest sample from the final rise on, and the sample of the final torque."""
    marks = Landmarks(*landmarks)
    top = int(profile[INDEX, int(marks.rising) if marks.rising >= 0 else 0])
    for i in range(top, settled + 1):
        if torque_nm[i] * peak_nm > torque_nm[top] * peak_nm:
            top = i
    shut_off = int(profile[INDEX, -1] + 0.5)
    # Torque still climbs while the angle's last count stands.
    return top, top if shut_off < top and not marks.falling >= 0 else shut_off


@compiled
def measure(
    record: np.ndarray,
    profile: Floats,
    landmarks: tuple[float, ...],
    nm: float,
    top_nm: float,
    cell_deg: float,
    has_angle: bool,
) -> tuple[int, int, int]:
    """Fill ``record[0]``; return the cells of the three falls that `Analysis` names, or -1.

    ``nm`` is the peak torque, of which the profile holds shares.
    """
    f, marks = record[0], Landmarks(*landmarks)
    torque, end = profile[TORQUE], profile.shape[1] - 1
    deg = cell_deg if has_angle else math.nan  # NaN carries into every feature that needs angle
    stop = int(marks.falling) if marks.falling >= 0 else end
    f.peak_torque_nm, f.tightening_torque_nm = nm, top_nm
    f.final_angle_deg = profile[POSITION, end] if has_angle else math.nan
    f.start_torque_nm = nm * torque[0]
    f.total_angle_deg = end * deg
    f.duration_s = profile[TIME, end] - profile[TIME, 0]
    f.total_work_j = _work_j(nm, torque, deg)
    top = int(marks.top)
    after = torque[top + (end - top) // 2 :] if stop < end else torque[end:]
    f.collapse_ratio = min(max(1 - mean(after) / max(profile[SMOOTH, top], torque[top]), 0.0), 1.0)
    rundown_drop = rundown_break = clamping_drop = -1
    if math.isnan(marks.rising) or marks.seated > 0:
        rundown_end = int(marks.seated) if marks.seated > 0 else stop
        rundown_drop, rundown_break = _rundown(f, profile, marks, rundown_end, nm, cell_deg, deg)
    if marks.rising >= 0:
        clamping_drop = _clamping(f, profile, marks, stop, nm, cell_deg, deg)
    if marks.falling >= 0:
        _collapse(f, profile, marks, nm, cell_deg, deg)
    return rundown_drop, rundown_break, clamping_drop


@compiled
def tidy(values: Floats) -> None:
    """Round to six digits, or thousandths if that is finer, and make what is infinite absent."""
    for i, value in enumerate(values):
        if abs(value) < 1e-12:
            values[i] = 0.0
        elif abs(value) < 1e15:
            scale = 1e3
            while abs(value) * scale < 1e5:
                scale *= 10
            values[i] = math.floor(value * scale + 0.5) / scale
        else:
            values[i] = math.nan
