"""Thread geometry."""

import math
import re
from dataclasses import dataclass

from tqml.errors import InputError
from tqml.mechanics.checks import checked

# ISO 261: coarse pitch by nominal diameter.
COARSE_PITCH_MM = {
    1: 0.25, 1.2: 0.25, 1.4: 0.3, 1.6: 0.35, 1.8: 0.35, 2: 0.4, 2.5: 0.45, 3: 0.5, 3.5: 0.6,
    4: 0.7, 5: 0.8, 6: 1.0, 7: 1.0, 8: 1.25, 10: 1.5, 12: 1.75, 14: 2.0, 16: 2.0, 18: 2.5,
    20: 2.5, 22: 2.5, 24: 3.0, 27: 3.0, 30: 3.5, 33: 3.5, 36: 4.0, 39: 4.0, 42: 4.5, 45: 4.5,
    48: 5.0, 52: 5.0, 56: 5.5, 60: 5.5, 64: 6.0,
}  # fmt: skip
_NAME = re.compile(r"M\s*(\d{1,3}(?:\.\d+)?)(?:\s*[x×]\s*(\d{1,2}(?:\.\d+)?))?", re.IGNORECASE)


@dataclass(frozen=True, slots=True, kw_only=True)
class Thread:
    """A screw thread. `metric_thread` and `formed_thread` make the usual ones."""

    diameter_mm: float
    pitch_mm: float
    pitch_diameter_mm: float
    minor_diameter_mm: float
    nut_minor_diameter_mm: float
    flank_angle_deg: float = 60.0  # from flank to flank
    starts: int = 1

    @property
    def flank_overlap_mm(self) -> float:
        return (self.diameter_mm - self.nut_minor_diameter_mm) / 2

    @property
    def stress_diameter_mm(self) -> float:
        return (self.pitch_diameter_mm + self.minor_diameter_mm) / 2

    @property
    def stress_area_mm2(self) -> float:
        return math.pi * self.stress_diameter_mm**2 / 4

    @property
    def core_area_mm2(self) -> float:
        return math.pi * self.minor_diameter_mm**2 / 4

    @property
    def lead_mm(self) -> float:
        return self.starts * self.pitch_mm

    @property
    def lead_angle_rad(self) -> float:
        return math.atan(self.lead_mm / (math.pi * self.pitch_diameter_mm))

    @property
    def flank_cosine(self) -> float:
        return math.cos(math.radians(self.flank_angle_deg / 2))


def metric_thread(name: str) -> Thread:
    """Return the ISO basic profile of a thread such as ``M8`` (coarse) or ``M8x1``.

    >>> round(metric_thread("M8x1").stress_area_mm2, 1)
    39.2
    """
    match = _NAME.fullmatch(name.strip().replace(",", "."))
    if not match:
        raise InputError(f"{name!r} is no ISO metric thread; write it like M8 or M8x1")
    diameter = float(match[1])
    pitch = float(match[2]) if match[2] else COARSE_PITCH_MM.get(diameter)
    if pitch is None:
        raise InputError(f"{name!r} has no coarse pitch; state one, as in M8x1")
    if not 0 < pitch <= 0.3 * diameter:
        raise InputError(f"{name!r}: a {diameter:g} mm thread cannot have a {pitch:g} mm pitch")
    return Thread(
        diameter_mm=diameter,
        pitch_mm=pitch,
        pitch_diameter_mm=diameter - 0.649519 * pitch,
        minor_diameter_mm=diameter - 1.226869 * pitch,
        nut_minor_diameter_mm=diameter - 1.082532 * pitch,
    )


@checked
def formed_thread(
    *, diameter_mm: float, pitch_mm: float, hole_mm: float, flank_angle_deg: float = 30.0
) -> Thread:
    """Return the thread that a screw forms in a hole; it bears half-way up the overlap."""
    if hole_mm >= diameter_mm:
        raise InputError(f"a {diameter_mm:g} mm screw forms no thread in a {hole_mm:g} mm hole")
    return Thread(
        diameter_mm=diameter_mm,
        pitch_mm=pitch_mm,
        pitch_diameter_mm=(diameter_mm + hole_mm) / 2,
        minor_diameter_mm=hole_mm,
        nut_minor_diameter_mm=hole_mm,
        flank_angle_deg=flank_angle_deg,
    )


@checked
def helix_length_mm(thread: Thread, *, turns: float) -> float:
    """Return the length of the thread along its pitch diameter."""
    return turns * math.hypot(math.pi * thread.pitch_diameter_mm, thread.lead_mm)
