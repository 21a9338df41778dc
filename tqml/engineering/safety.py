"""A joint's safety factors, each in its worst case."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tqml import mechanics
from tqml.errors import InputError
from tqml.mechanics.checks import ratio
from tqml.mechanics.parts import Fastener
from tqml.specification import Specification

# Kříž asks for 1.5 against fatigue and 1.2 against slip. The others compare with allowed values.
REQUIRED = {
    "static": 1.0,
    "fatigue": 1.5,
    "opening": 1.0,
    "slip": 1.2,
    "bearing_pressure": 1.0,
    "thread_pressure": 1.0,
    "stripping": 1.0,
    "boss_torsion": 1.0,
    "boss_hoop": 1.0,
}
STIFFNESS_KEYS = (
    "clamped.length_mm and clamped.modulus_mpa, "
    "or stiffness.screw_n_per_mm and stiffness.clamped_n_per_mm"
)
_CLASS_KEY = "screw.property_class"

# A safety's name with its factor, or with the keys that it lacks.
_Found = Iterator[tuple[str, float | str]]


class Loads(NamedTuple):
    lowest_preload_n: float  # after embedding
    highest_preload_n: float
    load_factor: float | None


def safety_factors(spec: Specification, screw: Fastener, loads: Loads) -> _Found:
    """Yield each safety that applies to the joint and its load."""
    load_n = spec.load.axial_n
    # Without stiffness, assume the worst both ways: the load adds to the screw and unclamps.
    screw_n, clamp_n = loads.highest_preload_n + load_n, max(loads.lowest_preload_n - load_n, 0.0)
    if (share := loads.load_factor) is not None:
        low, high = (
            mechanics.joint_diagram(preload_n=preload_n, load_n=load_n, load_factor=share)
            for preload_n in (loads.lowest_preload_n, loads.highest_preload_n)
        )
        screw_n, clamp_n = high.screw_n, low.clamp_n
    thread_nm = mechanics.thread_torque_nm(
        screw.thread, preload_n=loads.highest_preload_n, mu_thread=screw.friction.thread[0]
    )
    if screw.forms_thread:
        yield from _boss(spec, screw, screw_n, loads)
    else:
        yield from _bolt(spec, screw, screw_n, thread_nm)
        if load_n and spec.load.pulsating:
            yield "fatigue", _fatigue(spec, screw, loads, clamp_n)
    if load_n:
        yield "opening", loads.lowest_preload_n / (1 - (share or 0)) / load_n
    if (transverse_n := spec.load.transverse_n) and (mu := spec.friction.interface):
        slip = mechanics.slip_safety(clamp_n=clamp_n, transverse_n=transverse_n, mu_interface=mu)
        yield "slip", slip
    elif transverse_n:
        yield "slip", "friction.interface"
    allowed = spec.clamped.allowed_pressure_mpa
    pressure = mechanics.bearing_pressure_mpa(
        force_n=screw_n, outer_mm=screw.bearing_mm, hole_mm=screw.hole_mm
    )
    yield "bearing_pressure", allowed / pressure if allowed else "clamped.allowed_pressure_mpa"


def _bolt(spec: Specification, screw: Fastener, force_n: float, thread_nm: float) -> _Found:
    thread, nut, yield_mpa = screw.thread, spec.nut, screw.yield_mpa
    if not (spec.target.into_yield or spec.target.intent == "yield"):
        stress = mechanics.screw_stress(thread, force_n=force_n, thread_torque_nm=thread_nm)
        yield (
            "static",
            mechanics.static_safety(stress, yield_mpa=yield_mpa) if yield_mpa else _CLASS_KEY,
        )
    allowed = nut.allowed_pressure_mpa
    if yield_mpa and not allowed:
        allowed = mechanics.allowed_thread_pressure_mpa(nut.material, yield_mpa=yield_mpa)
    if nut.engaged_mm and allowed:
        turns = nut.engaged_mm / thread.pitch_mm
        pressure = mechanics.thread_pressure_mpa(thread, force_n=force_n, turns=turns)
        yield "thread_pressure", allowed / pressure
    else:
        yield "thread_pressure", _CLASS_KEY if nut.engaged_mm else "nut.engaged_mm"


def _fatigue(spec: Specification, screw: Fastener, loads: Loads, clamp_n: float) -> float | str:
    if loads.load_factor is None:
        return STIFFNESS_KEYS
    endurance_mpa, load_n = spec.screw.fatigue_amplitude_mpa, spec.load.axial_n
    try:
        endurance_mpa = endurance_mpa or mechanics.fatigue_amplitude_mpa(
            spec.screw.property_class or "", diameter_mm=screw.thread.diameter_mm
        )
    except InputError:
        return "screw.fatigue_amplitude_mpa"
    # Once the joint opens, the screw takes more than the load factor's share.
    swing_n = loads.load_factor * load_n if clamp_n else load_n - loads.lowest_preload_n
    return ratio(endurance_mpa, swing_n / (2 * screw.thread.stress_area_mm2))


def _boss(spec: Specification, screw: Fastener, force_n: float, loads: Loads) -> _Found:
    boss, thread = spec.boss, screw.thread
    hole_mm, outer_mm, yield_mpa = thread.minor_diameter_mm, boss.outer_diameter_mm, boss.yield_mpa

    def lacking(*keys: str) -> str:
        return ", ".join(f"boss.{key}" for key in (*keys, "yield_mpa") if not getattr(boss, key))

    if boss.engaged_mm and yield_mpa:
        turns = boss.engaged_mm / thread.pitch_mm
        stripping_n = mechanics.stripping_force_n(thread, turns=turns, allowed_mpa=yield_mpa)
        yield "stripping", stripping_n / force_n
    else:
        yield "stripping", lacking("engaged_mm")
    if outer_mm and yield_mpa:
        capacity_nm = mechanics.boss_torque_capacity_nm(
            outer_mm=outer_mm, bore_mm=hole_mm, shear_mpa=yield_mpa / math.sqrt(3)
        )
        # The boss takes all of the torque if the clamped part turns with the head.
        torque_nm = loads.highest_preload_n * screw.nm_per_n(0) + spec.target.prevailing_torque_nm
        yield "boss_torsion", capacity_nm / torque_nm
    else:
        yield "boss_torsion", lacking("outer_diameter_mm")
    if outer_mm and yield_mpa and boss.widening_mm and boss.modulus_mpa:
        stress = mechanics.boss_stress(
            hole_mm=hole_mm,
            outer_mm=outer_mm,
            widening_mm=boss.widening_mm,
            modulus_mpa=boss.modulus_mpa,
            poisson=boss.poisson,
        )
        yield "boss_hoop", yield_mpa / stress.hoop_bore_mpa
    else:
        yield "boss_hoop", lacking("outer_diameter_mm", "widening_mm", "modulus_mpa")
