"""First choices of a screw's size, to be checked for strength afterwards."""

from typing import Literal, NamedTuple

from tqml.errors import InputError
from tqml.mechanics.checks import checked
from tqml.mechanics.strength import thread_pressure_mpa
from tqml.mechanics.threads import COARSE_PITCH_MM, Thread, metric_thread

# Kříž (1977). A column is one size of load; None where the class has no such screw.
_PRELOAD_KN = (2.5, 4, 6.3, 10, 16, 25, 40, 63, 100, 160, 250, 400)
_LOAD_KN = {
    "static": (1.6, 2.5, 4, 6.3, 10, 16, 25, 40, 63, 100, 160, 250),
    "dynamic": (1, 1.6, 2.5, 4, 6.3, 10, 16, 25, 40, 63, 100, 160),
    "transverse": (0.32, 0.5, 0.8, 1.25, 2, 3.15, 5, 8, 12.5, 20, 31.5, 50),
}
_DIAMETER_MM = {
    "4.6": (6, 8, 10, 12, 16, 20, 24, 27, 33, None, None, None),
    "4.8": (5, 6, 8, 10, 12, 16, 20, 24, 30, None, None, None),
    "5.8": (4, 5, 6, 8, 10, 12, 14, 18, 22, 27, None, None),
    "8.8": (4, 5, 6, 8, 8, 10, 14, 16, 20, 24, 30, None),
    "10.9": (None, 4, 5, 6, 8, 10, 12, 14, 16, 20, 27, 30),
    "12.9": (None, 4, 5, 5, 8, 8, 10, 12, 16, 20, 24, 30),
}


class Size(NamedTuple):
    thread: Thread
    preload_n: float


@checked
def required_core_area_mm2(
    *, load_n: float, clamp_share: float, yield_mpa: float, utilisation: float
) -> float:
    """Return the core area a preloaded screw needs (Štiblický).

    ``utilisation`` is 0.8 to 0.9 for a static load and 0.7 to 0.8 for a varying one.
    """
    return (1 + clamp_share) * load_n / (utilisation * yield_mpa)


@checked
def required_stress_area_mm2(
    *, load_n: float, yield_mpa: float, pulsating: bool = False, tightened_under_load: bool = False
) -> float:
    """Return the stress area a screw without preload needs (Kříž)."""
    allowance = (0.85 if pulsating else 1) * (0.75 if tightened_under_load else 1)
    return 1.25 * load_n / (yield_mpa * allowance)


def smallest_thread(*, stress_area_mm2: float = 0, core_area_mm2: float = 0) -> Thread:
    """Return the smallest coarse metric thread that has both areas.

    >>> smallest_thread(stress_area_mm2=490).diameter_mm
    30.0
    """
    for diameter_mm in COARSE_PITCH_MM:
        thread = metric_thread(f"M{diameter_mm}")
        if thread.stress_area_mm2 >= stress_area_mm2 and thread.core_area_mm2 >= core_area_mm2:
            return thread
    raise InputError(f"no thread up to M{max(COARSE_PITCH_MM)} is large enough")


@checked
def nut_height_mm(thread: Thread, *, force_n: float, allowed_mpa: float) -> float:
    """Return the engaged length that keeps the flank pressure at the allowed one."""
    return thread.pitch_mm * thread_pressure_mpa(thread, force_n=force_n, turns=1) / allowed_mpa


@checked
def presize(
    *, load_n: float, kind: Literal["static", "dynamic", "transverse"], property_class: str
) -> Size:
    """Return size and preload from the next load up in Kříž's table for preloaded screws."""
    for name, table in ((kind, _LOAD_KN), (property_class, _DIAMETER_MM)):
        if name not in table:
            raise InputError(f"{name!r} is not in the table; choose from {', '.join(table)}")
    for load_kn, preload_kn, diameter_mm in zip(
        _LOAD_KN[kind], _PRELOAD_KN, _DIAMETER_MM[property_class], strict=True
    ):
        if diameter_mm and load_n <= 1000 * load_kn:
            return Size(metric_thread(f"M{diameter_mm}"), 1000 * preload_kn)
    raise InputError(f"the table has no class {property_class} screw for {load_n:g} N")
