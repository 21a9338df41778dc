"""Check a specified joint: its torque, the preload that gives, and each safety factor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tqml import mechanics
from tqml.engineering.safety import REQUIRED, STIFFNESS_KEYS, Loads, safety_factors
from tqml.errors import InputError
from tqml.mechanics.parts import Fastener, Parts, resolve
from tqml.specification import Specification

# The strongest screws of a class yield this far above its minimum.
_STRONGEST = 1.2


class Range(NamedTuple):
    min: float
    max: float


class Safety(NamedTuple):
    factor: float
    required: float
    passed: bool


class Diagram(NamedTuple):
    """The worst cases under the axial load: the screw at the highest preload, the rest lowest."""

    screw_n_per_mm: float
    clamped_n_per_mm: float
    load_factor: float
    load_n: float
    screw_force_n: float
    remaining_clamp_n: float
    opening_load_n: float


@dataclass(frozen=True, slots=True, kw_only=True)
class DesignCheck:
    torque_nm: float
    torque_from: str
    torque_for_target_nm: Range | None  # at the lowest and the highest friction
    assembly_preload_n: float | None  # what VDI 2230 permits at the lowest friction
    assembly_torque_nm: float | None
    preload_n: Range
    nut_factor: Range
    tightening_factor: float
    loosening_torque_nm: Range
    self_locking: bool
    embedding_loss_n: float
    diagram: Diagram | None
    safety: dict[str, Safety]
    unchecked: dict[str, str]  # with the keys that each needs
    assumptions: list[str]
    passed: bool


def check_design(spec: Specification) -> DesignCheck:
    parts, target = resolve(spec), spec.target
    if (screw := parts.fastener) is None:
        raise InputError("a check needs screw.thread, or screw.diameter_mm and screw.pitch_mm")
    thread, friction, prevailing_nm = screw.thread, screw.friction, target.prevailing_torque_nm
    levers = Range(screw.nm_per_n(0), screw.nm_per_n(1))
    for_target = assembly_n = assembly_nm = None
    if target.clamp_force_n:
        for_target = Range(*(prevailing_nm + target.clamp_force_n * lever for lever in levers))
    if screw.yield_mpa and not screw.forms_thread:
        assembly_n = _preload_at(screw, 0.9, 0)
        assembly_nm = prevailing_nm + mechanics.assembly_torque_nm(
            thread, preload_n=assembly_n, **screw.contact(0)
        )

    if target.into_yield or target.intent == "yield":
        if assembly_n is None:
            raise InputError("a target into yield needs screw.thread and screw.property_class")
        preload = Range(_preload_at(screw, 1, 1), _preload_at(screw, _STRONGEST, 0))
        yield_nm = math.sqrt(preload.min * levers.max * preload.max * levers.min)
        torque_nm, torque_from = prevailing_nm + yield_nm, "at the yield point"
    else:
        torque_nm, torque_from = _torque(spec, for_target, assembly_nm)
        spare_nm = torque_nm * target.torque_tolerance
        if torque_nm - spare_nm <= prevailing_nm:
            raise InputError("target.prevailing_torque_nm leaves nothing of the lowest torque")
        clamping_nm = torque_nm - prevailing_nm
        preload = Range(
            (clamping_nm - spare_nm) / levers.max, (clamping_nm + spare_nm) / levers.min
        )

    loss_n, unchecked = 0.0, {}
    if spec.clamped.embedding_mm and parts.series_n_per_mm:
        loss_n = mechanics.embedding_loss_n(
            embedding_mm=spec.clamped.embedding_mm, series_n_per_mm=parts.series_n_per_mm
        )
    elif spec.clamped.embedding_mm:
        unchecked["embedding"] = STIFFNESS_KEYS
    in_service = Range(max(preload.min - loss_n, 0.0), preload.max)
    diagram = _diagram(parts, in_service, spec.load.axial_n)
    safety = {}
    loads = Loads(*in_service, diagram.load_factor if diagram else None)
    for name, found in safety_factors(spec, screw, loads):
        if isinstance(found, str):
            unchecked[name] = found
        else:
            safety[name] = Safety(found, REQUIRED[name], found >= REQUIRED[name])
    loosening = [
        mechanics.loosening_torque_nm(thread, preload_n=force_n, **screw.contact(end))
        for force_n, end in ((preload.max, 0), (preload.min, 1))
    ]
    return DesignCheck(
        torque_nm=torque_nm,
        torque_from=torque_from,
        torque_for_target_nm=for_target,
        assembly_preload_n=assembly_n,
        assembly_torque_nm=assembly_nm,
        preload_n=preload,
        nut_factor=Range(*(1000 * lever / thread.diameter_mm for lever in levers)),
        tightening_factor=preload.max / preload.min,
        loosening_torque_nm=Range(*sorted(loosening)),
        self_locking=mechanics.is_self_locking(thread, mu_thread=friction.thread[0]),
        embedding_loss_n=loss_n,
        diagram=diagram,
        safety=safety,
        unchecked=unchecked,
        assumptions=parts.assumptions,
        passed=all(found.passed for found in safety.values()),
    )


def _preload_at(screw: Fastener, utilisation: float, end: int) -> float:
    assert screw.yield_mpa
    return mechanics.assembly_preload_n(
        screw.thread,
        yield_mpa=screw.yield_mpa,
        mu_thread=screw.friction.thread[end],
        utilisation=utilisation,
    )


def _torque(
    spec: Specification, for_target: Range | None, assembly_nm: float | None
) -> tuple[float, str]:
    if spec.target.torque_nm:
        return spec.target.torque_nm, "as specified"
    if for_target:
        return math.sqrt(for_target.min * for_target.max), "for the target force at mid friction"
    if assembly_nm:
        return assembly_nm / (1 + spec.target.torque_tolerance), "the most that VDI 2230 permits"
    raise InputError(
        "a check needs target.torque_nm, target.clamp_force_n or a bolt's screw.property_class"
    )


def _diagram(parts: Parts, preload: Range, load_n: float) -> Diagram | None:
    screw, clamped = parts.screw_n_per_mm, parts.clamped_n_per_mm
    if not (screw and clamped):
        return None
    share = mechanics.load_factor(screw_n_per_mm=screw, clamped_n_per_mm=clamped)
    low, high = (
        mechanics.joint_diagram(preload_n=force_n, load_n=load_n, load_factor=share)
        for force_n in preload
    )
    return Diagram(screw, clamped, share, load_n, high.screw_n, low.clamp_n, low.opening_load_n)
