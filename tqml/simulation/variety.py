"""Designs drawn from the range of joints, tools and programs that plants use."""

import math
from collections.abc import Collection
from dataclasses import replace

from numpy.random import Generator

from tqml.simulation.design import Design, Program, Rundown, Screw, Step, Tool
from tqml.simulation.families import FAMILIES, draw_families
from tqml.simulation.response import log_uniform

_STEEL_ONLY = ("into_yield", "break_off", "sheet_metal", "lock_nut", "gasket", "spring_washer")


def random_design(
    rng: Generator, families: Collection[str] | None = None, *, having: Collection[str] = ()
) -> Design:
    """Return a design with all of ``having`` and some of ``families``, by default of any.

    About a quarter have nothing but ``having``; so has every design if ``families`` is empty.
    """
    has = draw_families(rng, FAMILIES if families is None else families, having)
    plastic = rng.random() < (0.15 if {"last_step", "hand_wrench", "pulse"} & set(has) else 0.5)
    plastic = "wood" in has or "to_angle" in has or (plastic and set(has).isdisjoint(_STEEL_ONLY))
    target_nm = log_uniform(0.05, 12, rng) if plastic else log_uniform(0.3, 5000, rng)
    screw = _screw(target_nm, plastic)
    rundown = _rundown(has, plastic, target_nm, rng)
    friction = rng.uniform(0.14, 0.3) if plastic else rng.uniform(0.08, 0.2)
    seated_nm = rundown.seated_nm
    preload_n = (target_nm - seated_nm) / float(screw.nm_per_n(friction))
    elastic_deg = _elastic_deg(has, plastic, rng)
    knee_deg = min(elastic_deg * log_uniform(0.08, 1.5 if plastic else 0.8, rng), 240)
    bend = rng.uniform(0.7, 2) if "gasket" in has else _sometimes(0.5, rng.uniform(-0.22, 0.6), rng)
    shelf_deg = log_uniform(40, 400, rng) if "spring_washer" in has else 0.0
    shelf_load = rng.uniform(0.04, 0.35)

    into_yield = "into_yield" in has
    by_torque = {"wood", "flattening", "to_angle", "break_off", "loosening", "pulse"} & set(has)
    snug_share = max(rng.uniform(0.25, 0.5), 1.6 * shelf_load if shelf_deg else 0)
    turn_deg = None
    if into_yield or (not by_torque and rng.random() > (0.92 if plastic else 0.78)):
        turn_deg = elastic_deg * (1 - snug_share ** (1 / (1 + bend)))
        if into_yield:
            turn_deg += min(elastic_deg * log_uniform(0.2, 1.6, rng), 400)
    snug_nm = seated_nm + max(snug_share, 0.4 * plastic) * (target_nm - seated_nm)
    tolerance = rng.uniform(0.06, 0.2) if turn_deg is None else rng.uniform(0.4, 0.5)
    clamping_deg = knee_deg + shelf_deg + elastic_deg + (turn_deg or 0)
    latest_deg = rundown.angle_deg * (1 + 4 * rundown.angle_scatter) + 1.6 * clamping_deg
    watched = turn_deg is None and rng.random() < 0.5
    steps = _steps(rundown, seated_nm, target_nm, elastic_deg, rng)
    program = Program(
        steps=steps,
        target_nm=target_nm,
        snug_nm=snug_nm,
        turn_deg=turn_deg,
        max_angle_deg=latest_deg + rng.uniform(400, 1300),
        torque_window_nm=(target_nm * (1 - tolerance), target_nm * (1 + 1.5 * tolerance)),
        angle_window_deg=(0.12 * elastic_deg, 1.5 * clamping_deg) if watched else (0, math.inf),
    )
    if "hand_wrench" in has:
        program = replace(program, steps=steps[-1:])
    if "to_angle" in has or "loosening" in has:
        program = replace(
            program,
            steps=(Step(steps[0].rpm),),
            drive_deg=rundown.angle_deg * rng.uniform(0.7, 0.85)
            + ("loosening" in has) * elastic_deg,
            torque_window_nm=(
                0.4 * seated_nm if "to_angle" in has else -math.inf,
                0.95 * target_nm,
            ),
        )
    margin = rng.uniform(3, 4) if plastic else rng.uniform(1.55, 2.2)
    design = Design(
        name="random",
        screw=screw,
        rundown=rundown,
        program=program,
        tool=_equip(
            _tool(program, rundown.angle_deg, elastic_deg, rng), has, target_nm, elastic_deg, rng
        ),
        preload_n=preload_n,
        stiffness_n_per_mm=360 * preload_n / (elastic_deg * screw.pitch_mm),
        stiffness_scatter=rng.uniform(0.02, 0.12 if turn_deg is None else 0.05),
        friction=friction,
        friction_scatter=rng.uniform(0.03, 0.09),
        knee_deg=knee_deg,
        yield_force_n=preload_n * (1.0 if into_yield else margin),
        yield_sharpness=log_uniform(5, 25, rng) if into_yield else rng.uniform(10, 20),
        hardening=rng.uniform(0.01, 0.12),
        into_yield=into_yield,
        friction_per_load=_sometimes(0.4, rng.uniform(-0.35, 0.15), rng),
        friction_per_speed=_sometimes(0.5, rng.uniform(-0.07, 0.07), rng),
        friction_wander=_sometimes(0.5, log_uniform(0.003, 0.025, rng), rng),
        stiffness_bend=bend,
        shelf_deg=shelf_deg,
        shelf_load=shelf_load,
        families=has,
        style=int(rng.integers(2**31)),
        more_faults=True,
    )
    if "flattening" in has:  # a joint that settles, or a screw that is used nearly to its limit
        return replace(
            design,
            yield_force_n=preload_n * rng.uniform(1.2, 1.5),
            yield_sharpness=rng.uniform(2.5, 5),
            hardening=rng.uniform(0.1, 0.25),
            friction_scatter=0.03,
            friction_per_load=rng.uniform(-0.2, 0),
        )
    return design


def _elastic_deg(has: tuple[str, ...], plastic: bool, rng: Generator) -> float:
    if "wood" in has:
        return log_uniform(80, 400, rng)
    if "gasket" in has:
        return log_uniform(150, 900, rng)
    if "hand_wrench" in has:
        return log_uniform(40, 500, rng)
    if {"last_step", "noise"} & set(has) and rng.random() < 0.7:
        return log_uniform(15, 90, rng)
    return log_uniform(20, 300 if plastic and rng.random() < 0.7 else 720, rng)


def _rundown(has: tuple[str, ...], plastic: bool, target_nm: float, rng: Generator) -> Rundown:
    if "wood" in has:
        end_nm = target_nm * rng.uniform(0.4, 0.75)
        return Rundown(
            angle_deg=360 * rng.uniform(10, 20),
            start_nm=end_nm * rng.uniform(0.02, 0.2),
            end_nm=end_nm,
            exponent=rng.uniform(0.7, 1.3),
            climb_until=min(rng.uniform(0.4, 1.3), 1),
            level_scatter=0.2 * (0.95 - end_nm / target_nm),
            wave=rng.uniform(0.01, 0.06),
            wander=rng.uniform(0.015, 0.045),
        )
    rundown = _formed_rundown(target_nm, rng) if plastic else _free_rundown(target_nm, rng)
    if "to_angle" in has:  # the target is only a limit, so keep the torque near it
        end_nm = target_nm * rng.uniform(0.45, 0.6)
        return replace(rundown, end_nm=end_nm, shoulder_nm=0.0, wave=0.04, wander=0.03)
    if "lock_nut" in has:
        lock_nm = target_nm * log_uniform(0.04, 0.45, rng)
        rundown = replace(rundown, lock_nm=lock_nm, lock_from=rng.uniform(0.1, 0.8), hump_nm=0.0)
        return _uneven(replace(rundown, level_scatter=rng.uniform(0.04, 0.1)), target_nm, rng)
    if "sheet_metal" in has:
        return replace(
            rundown,
            angle_deg=360 * log_uniform(3, 20, rng),
            end_nm=target_nm * log_uniform(0.01, 0.25, rng),
            hump_nm=0.0,
            drilling_nm=target_nm * rng.uniform(0.35, 1.4),
            drilling_until=rng.uniform(0.4, 0.92),
            level_scatter=rng.uniform(0.03, 0.08),
            wave=rng.uniform(0.01, 0.08),
            wander=rng.uniform(0.01, 0.06),
        )
    return rundown


def _equip(
    tool: Tool, has: tuple[str, ...], target_nm: float, elastic_deg: float, rng: Generator
) -> Tool:
    if {"hand_wrench", "last_step", "loosening"} & set(has):  # these bring their own dips
        tool = replace(tool, inertia=0.0, chatter=0.0, pause_relief=0.0)
    if "last_step" in has:
        tool = replace(tool, resolution_deg=min(tool.resolution_deg, 0.5), hold_s=0.0)
    if "noise" in has:
        tool = replace(tool, noise=log_uniform(0.012, 0.08, rng))
    if "coarse" in has or ("noise" in has and rng.random() < 0.5):
        tool = replace(tool, sample_deg=min(elastic_deg / log_uniform(2.5, 10, rng), 25))
    if "coarse" in has:
        tool = replace(
            tool,
            resolution_nm=float(f"{target_nm * log_uniform(0.004, 0.04, rng):.1g}"),
            resolution_deg=float(rng.choice((1, 1, 2, 5) if elastic_deg > 100 else (0.5, 1))),
        )
    return tool


def _sometimes(chance: float, value: float, rng: Generator) -> float:
    return value if rng.random() < chance else 0.0


def _screw(target_nm: float, plastic: bool) -> Screw:
    """Return a screw of usual proportions and of the size that suits the torque."""
    diameter_mm = (target_nm / (0.022 if plastic else 0.04)) ** (1 / 3)
    return Screw(
        diameter_mm=diameter_mm,
        pitch_mm=diameter_mm * (0.36 if plastic else 0.15),
        pitch_diameter_mm=0.9 * diameter_mm,
        head_diameter_mm=diameter_mm * (2.0 if plastic else 1.46),
        hole_diameter_mm=1.1 * diameter_mm,
        property_class=None if plastic else "8.8",
    )


def _uneven(rundown: Rundown, target_nm: float, rng: Generator) -> Rundown:
    """Add the waves and shoulders that good joints have, keeping them mild beside the target."""
    level = (rundown.end_nm + rundown.lock_nm + rundown.hump_nm) / target_nm
    return replace(
        rundown,
        angle_scatter=rng.uniform(0.005, 0.035),
        wave=min(log_uniform(0.005, 0.028, rng) / level, rng.uniform(0.1, 0.3)),
        wander=min(log_uniform(0.004, 0.025, rng) / level, rng.uniform(0.05, 0.16)),
        shoulder_deg=min(log_uniform(60, 360, rng), 0.25 * rundown.angle_deg),
    )


def _formed_rundown(target_nm: float, rng: Generator) -> Rundown:
    end_nm = target_nm * rng.uniform(0.06, 0.48)
    angle_deg = 360 * log_uniform(2, 12, rng)
    rundown = Rundown(
        angle_deg=angle_deg,
        start_nm=end_nm * rng.uniform(0.02, 1.0 if end_nm < 0.2 * target_nm else 0.55),
        end_nm=end_nm,
        exponent=log_uniform(0.45, 2, rng),
        level_scatter=rng.uniform(0.03, 0.08),
        hump_nm=_sometimes(0.3, end_nm * rng.uniform(0.15, 0.6), rng),
        hump_deg=min(rng.uniform(180, 600), 0.3 * angle_deg),
        shoulder_nm=_sometimes(0.6, (0.55 * target_nm - end_nm) * rng.uniform(0.05, 0.35), rng),
    )
    return _uneven(rundown, target_nm, rng)


def _free_rundown(target_nm: float, rng: Generator) -> Rundown:
    drag_nm = target_nm * log_uniform(0.003, 0.06, rng)
    angle_deg = 360 * log_uniform(1, 15, rng)
    kind = rng.random()
    rundown = Rundown(
        angle_deg=angle_deg,
        start_nm=drag_nm * rng.uniform(0.5, 1.1),
        end_nm=drag_nm,
        level_scatter=rng.uniform(0.05, 0.16),
        # A screw that rolls its thread in sheet or cast metal.
        hump_nm=target_nm * rng.uniform(0.08, 0.33) if kind > 0.88 and angle_deg > 900 else 0.0,
        hump_deg=angle_deg * rng.uniform(0.1, 0.3),
        shoulder_nm=_sometimes(0.25, target_nm * rng.uniform(0.01, 0.1), rng),
    )
    return _uneven(rundown, target_nm, rng)


def _steps(
    rundown: Rundown, seated_nm: float, target_nm: float, elastic_deg: float, rng: Generator
) -> tuple[Step, ...]:
    fast_rpm = log_uniform(150, 900, rng) / max(target_nm / 20, 1) ** 0.4
    slow_rpm = min(fast_rpm * log_uniform(0.05, 0.4, rng), 4 * elastic_deg)
    count = rng.choice((1, 2, 3, 4), p=(0.15, 0.35, 0.25, 0.25))
    if count == 1:
        return (Step(min(fast_rpm, 3 * elastic_deg)),)
    switch_nm = seated_nm + (target_nm - seated_nm) * rng.uniform(0.2, 0.75)
    steps = [Step(fast_rpm, until_nm=switch_nm)]
    finding = count == 4 or (count == 3 and rng.random() < 0.5)
    # On a hard joint the tool must slow down before the head touches.
    if count - finding == 3 or fast_rpm > 8 * elastic_deg:
        steps = [Step(fast_rpm, rundown.angle_deg * rng.uniform(0.75, 0.97), switch_nm)]
    if count - finding == 3:
        steps.append(Step(min(math.sqrt(fast_rpm * slow_rpm), 8 * elastic_deg), until_nm=switch_nm))
    if finding:
        find_deg = min(rng.uniform(45, 360), 0.25 * rundown.angle_deg)
        steps.insert(0, Step(fast_rpm * rng.uniform(0.1, 0.4), find_deg, switch_nm))
    return (*steps, Step(slow_rpm, pause_s=_sometimes(0.25, log_uniform(0.02, 0.3, rng), rng)))


def _tool(program: Program, rundown_deg: float, elastic_deg: float, rng: Generator) -> Tool:
    fast, slow = (6 * max(step.rpm for step in program.steps), 6 * program.steps[-1].rpm)
    duration_s = rundown_deg / fast + elastic_deg / slow + program.steps[-1].pause_s
    # However few the samples, some fall on the clamping line and on each sixth of a turn.
    sample_s = min(duration_s / log_uniform(90, 2500, rng), elastic_deg / slow / 10, 14 / fast)
    by_angle = min((rundown_deg + elastic_deg) / log_uniform(150, 2500, rng), elastic_deg / 10, 8)
    return Tool(
        sample_s=sample_s,
        sample_deg=by_angle if rng.random() < 0.2 else None,
        noise=log_uniform(0.0004, 0.01, rng),
        chatter=_sometimes(0.5, log_uniform(0.004, 0.025, rng), rng),
        gear_ripple=_sometimes(0.3, log_uniform(0.002, 0.015, rng), rng),
        gear_deg=log_uniform(5, 40, rng),
        offset=_sometimes(0.5, rng.uniform(0, 0.005), rng),
        inertia=log_uniform(0.005, 0.06, rng) if rng.random() < 0.5 else rng.uniform(0.05, 0.2),
        settle_s=log_uniform(4, 25, rng) / fast,
        lag_s=min(
            log_uniform(0.0005, 0.005, rng), 0.03 * elastic_deg / slow, 0.4 * elastic_deg / fast
        ),
        pause_relief=1.0 if rng.random() < 0.4 else rng.uniform(0.02, 0.3),
        hold_s=_sometimes(0.2, duration_s * rng.uniform(0.02, 0.15), rng),
        release_s=_sometimes(0.6, sample_s * log_uniform(2, 40, rng), rng),
        brake_deg=_sometimes(0.4, log_uniform(1, 12, rng), rng),
        spring_back_deg=_sometimes(0.8, log_uniform(0.5, 12, rng), rng),
        resolution_nm=10.0
        ** math.floor(math.log10(program.target_nm * log_uniform(5e-4, 0.015, rng))),
        resolution_deg=float(rng.choice((0.01, 0.1, 0.25, 0.5, 1.0))),
        resolution_s=0.001 if sample_s > 0.0008 else 0.00001,
    )
