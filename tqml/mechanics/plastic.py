"""Thread-forming screws in plastic bosses, after Stehlík (2017), with his errors corrected.

The seating model gives trends. It predicts about half of the torque that he measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from tqml.errors import InputError
from tqml.mechanics.checks import checked, require_larger
from tqml.mechanics.threads import Thread


@dataclass(frozen=True, slots=True, kw_only=True)
class BossStress:
    """Stresses in a boss that the screw widens. At the bore, radial stress is the pressure."""

    pressure_mpa: float
    hoop_bore_mpa: float
    hoop_outside_mpa: float

    def yields(self, yield_mpa: float) -> bool:
        """Tell whether the bore yields, which puts this elastic model out of its range."""
        return self.hoop_bore_mpa > yield_mpa


@dataclass(frozen=True, slots=True, kw_only=True)
class SeatingTorque:
    """The torque that turns a thread-forming screw just before its head touches."""

    forming_nm: float
    flank_nm: float
    crest_nm: float
    boss_nm: float

    @property
    def total_nm(self) -> float:
        return self.forming_nm + self.flank_nm + self.crest_nm + self.boss_nm


@checked
def boss_stress(
    *, hole_mm: float, outer_mm: float, widening_mm: float, modulus_mpa: float, poisson: float
) -> BossStress:
    """Return the stresses in a thick-walled boss whose bore radius grows by ``widening_mm``."""
    require_larger(outer_mm=outer_mm, hole_mm=hole_mm)
    wall = (outer_mm**2 + hole_mm**2) / (outer_mm**2 - hole_mm**2)
    pressure = modulus_mpa * widening_mm / (hole_mm / 2 * (wall + poisson))
    return BossStress(
        pressure_mpa=pressure, hoop_bore_mpa=pressure * wall, hoop_outside_mpa=pressure * (wall - 1)
    )


@checked
def forming_torque_nm(thread: Thread, *, displaced_mm2: float, tensile_mpa: float) -> float:
    """Return the torque that presses a groove of that cross-section into the bore.

    >>> from tqml.mechanics import formed_thread
    >>> thread = formed_thread(diameter_mm=4, pitch_mm=1.46, hole_mm=3.5)
    >>> round(forming_torque_nm(thread, displaced_mm2=0.046, tensile_mpa=70), 6)
    0.036225
    """
    return 6 * tensile_mpa * displaced_mm2 * thread.pitch_diameter_mm / 2 / 1000


@checked
def seating_torque(
    thread: Thread,
    boss: BossStress,
    *,
    turns: float,
    mu_thread: float,
    flank_pressure_mpa: float,
    crest_pressure_mpa: float,
    crest_width_mm: float,
    displaced_mm2: float,
    tensile_mpa: float,
) -> SeatingTorque:
    """Return the four parts of the seating torque with ``turns`` fully formed.

    ``flank_pressure_mpa`` is summed over both flanks.
    """
    inner, outer = thread.nut_minor_diameter_mm / 2, thread.diameter_mm / 2
    wrap = math.tau * turns * math.cos(thread.lead_angle_rad)
    flank_mm3 = wrap * (outer**3 - inner**3) / (3 * thread.flank_cosine)
    crest_mm3 = wrap * crest_width_mm * outer**2
    return SeatingTorque(
        forming_nm=forming_torque_nm(thread, displaced_mm2=displaced_mm2, tensile_mpa=tensile_mpa),
        flank_nm=mu_thread * flank_pressure_mpa * flank_mm3 / 1000,
        crest_nm=mu_thread * crest_pressure_mpa * crest_mm3 / 1000,
        boss_nm=mu_thread * boss.pressure_mpa * crest_mm3 / 1000,
    )


@checked
def boss_torque_capacity_nm(*, outer_mm: float, bore_mm: float, shear_mpa: float) -> float:
    """Return the torque that twists a hollow boss to the allowed shear stress."""
    require_larger(outer_mm=outer_mm, bore_mm=bore_mm)
    return shear_mpa * math.pi * (outer_mm**4 - bore_mm**4) / (16 * outer_mm) / 1000


@checked
def stripping_force_n(thread: Thread, *, turns: float, allowed_mpa: float) -> float:
    """Return the force that presses the formed flanks to the allowed pressure; not validated."""
    ring_mm2 = math.pi * (thread.diameter_mm**2 - thread.nut_minor_diameter_mm**2) / 4
    return allowed_mpa * ring_mm2 * turns


def work_j(*, torque_nm: Sequence[float], angle_deg: Sequence[float]) -> float:
    """Return the integral of torque over angle, nearly all of which becomes heat.

    >>> round(work_j(torque_nm=[1, 1], angle_deg=[0, 360]), 4)
    6.2832
    """
    if len(torque_nm) != len(angle_deg):
        raise InputError(f"{len(torque_nm)} torques do not match {len(angle_deg)} angles")
    steps = pairwise(zip(torque_nm, angle_deg, strict=True))
    return math.radians(sum((t0 + t1) / 2 * (a1 - a0) for (t0, a0), (t1, a1) in steps))


@checked
def power_w(*, torque_nm: float, speed_rpm: float) -> float:
    """Return the rate at which the screw heats the boss."""
    return torque_nm * speed_rpm * math.tau / 60


@checked
def speed_cost(
    *,
    torque_nm: float,
    heat_j: float,
    surface_speed_m_per_s: float,
    thread_fill: float,
    weights: tuple[float, float, float, float],
) -> float:
    """Return the cost whose minimum over trials marks the best driving speed.

    The weights, which also carry the units, are the plant's to choose; none are published.
    """
    terms = (torque_nm, heat_j, 1 / surface_speed_m_per_s, 1 / thread_fill)
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))
