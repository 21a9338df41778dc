"""Stresses in the screw, and safety against yield, fatigue, pressure and slip."""

import math
from dataclasses import dataclass
from typing import Literal

from tqml.errors import InputError
from tqml.mechanics.checks import checked, ratio, require_larger
from tqml.mechanics.threads import Thread

Convention = Literal["vdi", "kriz", "stiblicky"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Stress:
    tension_mpa: float
    torsion_mpa: float

    @property
    def equivalent_mpa(self) -> float:
        """After von Mises."""
        return math.sqrt(self.tension_mpa**2 + 3 * self.torsion_mpa**2)


@checked
def screw_stress(
    thread: Thread, *, force_n: float, thread_torque_nm: float, convention: Convention = "vdi"
) -> Stress:
    """Return the stresses in the threaded shank. Torque under the head does not twist it.

    The conventions differ in the section: VDI 2230 takes the stress area and the plastic
    torsion modulus, Kříž the stress area and ``0.2 d3³``, Štiblický the core for both.
    """
    sections = {
        "vdi": (thread.stress_area_mm2, math.pi * thread.stress_diameter_mm**3 / 12),
        "kriz": (thread.stress_area_mm2, 0.2 * thread.minor_diameter_mm**3),
        "stiblicky": (thread.core_area_mm2, math.pi * thread.minor_diameter_mm**3 / 16),
    }
    if convention not in sections:
        raise InputError(f"convention must be one of {', '.join(sections)}, not {convention!r}")
    area_mm2, modulus_mm3 = sections[convention]
    return Stress(tension_mpa=force_n / area_mm2, torsion_mpa=1000 * thread_torque_nm / modulus_mm3)


@checked
def static_safety(stress: Stress, *, yield_mpa: float) -> float:
    """Return yield strength over equivalent stress."""
    return ratio(yield_mpa, stress.equivalent_mpa)


@checked
def stress_amplitude_mpa(thread: Thread, *, load_n: float, load_factor: float) -> float:
    """Return the screw's stress amplitude under a load that pulsates from 0 to ``load_n``."""
    return load_factor * load_n / (2 * thread.stress_area_mm2)


@checked
def mean_stress_mpa(
    thread: Thread, *, preload_n: float, load_n: float, load_factor: float
) -> float:
    """Return the screw's mean stress under a load that pulsates from 0 to ``load_n``."""
    return (preload_n + load_factor * load_n / 2) / thread.stress_area_mm2


@checked
def fatigue_safety(
    thread: Thread,
    *,
    load_n: float,
    load_factor: float,
    endurance_mpa: float,
    torsion_safety: float | None = None,
) -> float:
    """Return endurable over actual amplitude, less what remaining torsion takes (Štiblický)."""
    amplitude_mpa = stress_amplitude_mpa(thread, load_n=load_n, load_factor=load_factor)
    left = 1.0 if torsion_safety is None else math.sqrt(max(1 - torsion_safety**-2, 0.0))
    return ratio(endurance_mpa * left, amplitude_mpa)


@checked
def thread_pressure_mpa(thread: Thread, *, force_n: float, turns: float) -> float:
    """Return the mean pressure on the flanks of the engaged turns."""
    return force_n / (math.pi * thread.pitch_diameter_mm * thread.flank_overlap_mm * turns)


@checked
def bearing_pressure_mpa(*, force_n: float, outer_mm: float, hole_mm: float) -> float:
    """Return the pressure under the head or nut."""
    require_larger(outer_mm=outer_mm, hole_mm=hole_mm)
    return 4 * force_n / (math.pi * (outer_mm**2 - hole_mm**2))


@checked
def slip_safety(*, clamp_n: float, transverse_n: float, mu_interface: float) -> float:
    """Return the friction between the parts over the load that would slide them.

    >>> slip_safety(clamp_n=20_000, transverse_n=3000, mu_interface=0.3)
    2.0
    """
    return ratio(mu_interface * clamp_n, transverse_n)


@checked
def circle_transverse_load_n(*, torque_nm: float, screws: int, circle_mm: float) -> float:
    """Return each screw's transverse load when a bolt circle carries a torque."""
    return 2000 * torque_nm / (screws * circle_mm)
