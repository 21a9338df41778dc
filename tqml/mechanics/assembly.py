"""Assembly preload and torque after VDI 2230."""

import math

from tqml.mechanics.checks import checked
from tqml.mechanics.threads import Thread


@checked
def assembly_preload_n(
    thread: Thread,
    *,
    yield_mpa: float,
    mu_thread: float,
    utilisation: float = 0.9,
    elastic_torsion: bool = False,
) -> float:
    """Return the preload at which tension and torsion together use a share of the yield strength.

    ``elastic_torsion`` gives the 4 to 10 % lower values of older tables.

    >>> from tqml.mechanics import metric_thread
    >>> round(assembly_preload_n(metric_thread("M12"), yield_mpa=640, mu_thread=0.14), -2)
    42000.0
    """
    d2 = thread.pitch_diameter_mm
    slope = thread.lead_mm / (math.pi * d2) + mu_thread / thread.flank_cosine
    torsion = (2 if elastic_torsion else 1.5) * d2 / thread.stress_diameter_mm * slope
    return thread.stress_area_mm2 * utilisation * yield_mpa / math.sqrt(1 + 3 * torsion**2)


@checked
def assembly_torque_nm(
    thread: Thread, *, preload_n: float, mu_thread: float, mu_bearing: float, radius_mm: float
) -> float:
    """Return the guideline's rounded form of the tightening torque, for 60° threads."""
    thread_mm = 0.16 * thread.lead_mm + 0.58 * thread.pitch_diameter_mm * mu_thread
    return preload_n * (thread_mm + mu_bearing * radius_mm) / 1000


@checked
def lowest_preload_n(*, preload_n: float, tightening_factor: float) -> float:
    """Return the least preload to expect; the factor is 1.6 to 2 for a torque wrench."""
    return preload_n / tightening_factor
