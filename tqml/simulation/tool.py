"""Drive a joint as a controller would, and record what its sensors see."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.curve import Floats
from tqml.simulation.design import Design, Program, Tool
from tqml.simulation.recording import Recording
from tqml.simulation.response import Response, ramp, wander

_DEG_PER_S_PER_RPM = 6.0
_MIN_SAMPLES = 30
_MAX_SAMPLES = 12_000  # past this a controller thins its record


class Drive(NamedTuple):
    recording: Recording  # up to the stop, and free of the sensors' faults
    finished: bool  # the program met its aim
    passed: bool  # and did so within the controller's windows


class _Leg(NamedTuple):
    """The stretch driven at one speed."""

    start_deg: float
    end_deg: float
    deg_per_s: float
    pause_s: float


def drive(design: Design, response: Response, rng: Generator) -> Drive:
    program, tool = design.program, design.tool
    legs, finished = _legs(program, tool, response, rng)
    stop_deg = legs[-1].end_deg
    knot_s, knot_deg = [0.0], [0.0]
    for leg in legs:
        start_s = knot_s[-1] + leg.pause_s
        knot_s += [start_s, start_s + (leg.end_deg - leg.start_deg) / leg.deg_per_s]
        knot_deg += [leg.start_deg, leg.end_deg]
    if tool.sample_deg:
        angle = np.linspace(0, stop_deg, _count(stop_deg / tool.sample_deg))
        time = np.interp(angle, knot_deg, knot_s)
    else:
        time = np.linspace(0, knot_s[-1], _count(knot_s[-1] / tool.sample_s))
        angle = np.interp(time, knot_s, knot_deg)

    torque = np.interp(angle, response.angle_deg, response.torque_nm)
    force = np.interp(angle, response.angle_deg, response.force_n)
    speed = _add_speed_effects(design, legs, knot_s[1::2], time, torque, rng)
    if tool.gear_ripple:
        phase = angle / tool.gear_deg + rng.random()
        torque *= 1 + tool.gear_ripple * np.sin(math.tau * phase)
    if tool.chatter:
        bursts = np.maximum(wander(angle, 110, rng) + 0.6, 0.15)
        shake = np.sin(np.arange(len(time)) * rng.uniform(2.4, math.pi) + rng.uniform(0, math.tau))
        loaded = np.sqrt(np.clip(torque / (0.3 * program.target_nm), 0, 1))
        torque += tool.chatter * program.target_nm * bursts * shake * speed * loaded

    low_nm, high_nm = program.torque_window_nm
    low_deg, high_deg = program.angle_window_deg
    past_snug_deg = min(stop_deg, response.break_deg) - response.angle_at(program.snug_nm)
    made_nm = torque[-1] if response.break_deg > stop_deg else program.target_nm
    passed = (
        finished
        and low_nm <= made_nm <= high_nm
        and (program.drive_deg < math.inf or low_deg <= past_snug_deg <= high_deg)
    )
    step = np.searchsorted(knot_s[2:-1:2], time).astype(float)
    return Drive(Recording(time, angle, torque, force, angle.copy(), step), finished, bool(passed))


def add_noise(recording: Recording, design: Design, rng: Generator) -> Recording:
    tool = design.tool
    error = tool.noise * rng.standard_normal(recording.size) + tool.offset * rng.standard_normal()
    return recording._replace(torque_nm=recording.torque_nm + design.program.target_nm * error)


def quantise(recording: Recording, tool: Tool) -> Recording:
    torque_nm = _quantise(recording.torque_nm, tool.resolution_nm)
    if not np.ptp(torque_nm):  # the last digit of a live sensor flickers
        torque_nm[len(torque_nm) // 2] += tool.resolution_nm
    return recording._replace(
        time_s=_quantise(recording.time_s, tool.resolution_s),
        angle_deg=_quantise(recording.angle_deg, tool.resolution_deg),
        torque_nm=torque_nm,
        force_n=recording.force_n.round(2),
    )


def _legs(
    program: Program, tool: Tool, response: Response, rng: Generator
) -> tuple[list[_Leg], bool]:
    """Return the stretches driven, and whether the program met its aim."""
    aim_deg = response.stop_deg(program)
    if program.turn_deg is not None:  # angle control still gives up at too high a torque
        aim_deg = min(aim_deg, response.angle_at(1.1 * program.torque_window_nm[1]))
    limit_deg = min(program.max_angle_deg, response.end_deg)
    legs: list[_Leg] = []
    start_deg = 0.0
    for step in program.steps:
        deg_per_s = step.rpm * _DEG_PER_S_PER_RPM
        coast_deg = deg_per_s * tool.lag_s * rng.uniform(0.5, 1.5)
        switch_deg = min(step.until_deg, response.angle_at(step.until_nm))
        if legs and switch_deg <= start_deg:
            continue
        stop_deg = min(aim_deg + coast_deg, limit_deg)
        end_deg = min(switch_deg + coast_deg, stop_deg)
        legs.append(_Leg(start_deg, end_deg, deg_per_s, step.pause_s))
        start_deg = end_deg
        if end_deg >= min(aim_deg, limit_deg):
            break
    return legs, aim_deg <= limit_deg


def _add_speed_effects(
    design: Design,
    legs: list[_Leg],
    starts_s: list[float],
    time: Floats,
    torque: Floats,
    rng: Generator,
) -> Floats:
    """Change ``torque`` in place, and return each sample's speed as a share of the highest."""
    program, tool = design.program, design.tool
    top = max(step.rpm for step in program.steps) * _DEG_PER_S_PER_RPM
    last = program.steps[-1].rpm * _DEG_PER_S_PER_RPM
    speed = np.zeros(len(time))
    jolts = np.zeros(len(time))
    before = 0.0
    for leg, start_s in zip(legs, starts_s, strict=True):
        paused, first = np.searchsorted(time, (start_s - leg.pause_s, start_s))
        speed[paused:first], speed[first:] = 0.0, leg.deg_per_s / top
        since = (time[first:] - start_s) / tool.settle_s
        if leg.pause_s:
            relief = ramp(time, start_s - leg.pause_s, leg.pause_s / 2)
            relief[first:] = np.exp(-since)
            torque *= 1 - tool.pause_relief * relief
            before = 0.0
        change = (leg.deg_per_s - before) / top
        size_nm = tool.inertia * program.target_nm * rng.uniform(0.6, 1.4)
        if change > 0:  # a sharp spike that dies away slowly
            jolts[first:] += size_nm * change**0.6 * np.exp(-since / 2)
        else:
            dip_nm = size_nm * (-change) ** 0.15 * since * np.exp(1 - since)
            # Braking unloads the bit, but hardly reverses the torque.
            jolts[first:] -= np.minimum(dip_nm, torque[first:] + 0.1 * size_nm)
        before = leg.deg_per_s
    if design.friction_per_speed:
        torque *= 1 + design.friction_per_speed * np.log10(np.maximum(speed * top / last, 1.0))
    torque += jolts
    torque[0] *= 0.3  # the first sample is taken as the motor starts
    return speed


def add_release(recording: Recording, tool: Tool) -> Recording:
    if not tool.release_s:
        return recording
    tail_s = tool.hold_s + 1.2 * tool.release_s
    # The first of these repeats the last time stamp, as controllers do between steps.
    since = np.linspace(0, tail_s, 2 if tool.sample_deg else 2 + round(tail_s / tool.sample_s))
    held = np.clip(1 - (since - tool.hold_s) / tool.release_s, 0, 1) ** 2
    turned_deg = tool.brake_deg * ramp(1 - held, 0, 0.3) - tool.spring_back_deg * (1 - held)
    tail = recording.take(np.full(len(since), -1))
    tail.time_s[:] += since
    tail.angle_deg[:] += turned_deg
    tail.torque_nm[:] *= held
    tail.place_deg[:] = np.nan
    return recording.then(tail)


def _count(intervals: float) -> int:
    return min(max(round(intervals) + 1, _MIN_SAMPLES), _MAX_SAMPLES)


def _quantise(values: Floats, step: float) -> Floats:
    return (np.rint(values / step) * step).round(8)
