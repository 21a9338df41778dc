"""Stiffness, the joint diagram and embedding."""

import math
from dataclasses import dataclass

from tqml.mechanics.checks import checked, require_larger
from tqml.mechanics.threads import Thread

_CONE_TANGENT = math.tan(math.radians(30))


@dataclass(frozen=True, slots=True, kw_only=True)
class JointDiagram:
    """How a preloaded joint shares an axial load."""

    screw_n: float
    clamp_n: float  # what still presses the parts together
    opening_load_n: float


@checked
def stiffness_n_per_mm(*, modulus_mpa: float, area_mm2: float, length_mm: float) -> float:
    """Return ``E A / l``."""
    return modulus_mpa * area_mm2 / length_mm


@checked
def clamped_stiffness_n_per_mm(
    *,
    modulus_mpa: float,
    length_mm: float,
    bearing_mm: float,
    hole_mm: float,
    outer_mm: float | None = None,
) -> float:
    """Return the stiffness of plates, or of a sleeve of diameter ``outer_mm``.

    The load spreads from both bearing faces in 30° cones until they meet or reach the outside.
    """
    widest = min(bearing_mm + length_mm * _CONE_TANGENT, outer_mm or math.inf)
    narrowest = min(bearing_mm, widest)
    require_larger(diameter_mm=narrowest, hole_mm=hole_mm)
    spread = (widest - hole_mm) * (narrowest + hole_mm) / (widest + hole_mm) / (narrowest - hole_mm)
    cones = 2 * math.log(spread) / (math.pi * hole_mm * _CONE_TANGENT)
    sleeve_mm = length_mm - (widest - narrowest) / _CONE_TANGENT
    return modulus_mpa / (cones + 4 * sleeve_mm / (math.pi * (widest**2 - hole_mm**2)))


@checked
def load_factor(*, screw_n_per_mm: float, clamped_n_per_mm: float) -> float:
    """Return the share of an axial load that reaches the screw."""
    return screw_n_per_mm / (screw_n_per_mm + clamped_n_per_mm)


@checked
def series_stiffness_n_per_mm(*, screw_n_per_mm: float, clamped_n_per_mm: float) -> float:
    """Return the stiffness that turning the screw works against."""
    return screw_n_per_mm * clamped_n_per_mm / (screw_n_per_mm + clamped_n_per_mm)


@checked
def joint_diagram(*, preload_n: float, load_n: float, load_factor: float) -> JointDiagram:
    """Return the forces under an axial load. Once the joint opens, the screw takes all of it.

    >>> joint_diagram(preload_n=25_000, load_n=8000, load_factor=0.25)
    JointDiagram(screw_n=27000.0, clamp_n=19000.0, opening_load_n=33333.333333333336)
    """
    clamp_n = max(preload_n - (1 - load_factor) * load_n, 0.0)
    return JointDiagram(
        screw_n=clamp_n + load_n, clamp_n=clamp_n, opening_load_n=preload_n / (1 - load_factor)
    )


@checked
def required_preload_n(*, load_n: float, load_factor: float, clamp_share: float) -> float:
    """Return the preload that leaves ``clamp_share`` times the load as clamp force.

    Usual shares are 0.5 to 1.5 for a static load and 1 to 3 for a varying one.
    """
    return (clamp_share + 1 - load_factor) * load_n


@checked
def preload_from_angle_n(thread: Thread, *, angle_deg: float, series_n_per_mm: float) -> float:
    """Return the preload that turning the screw past seating builds, short of yield."""
    return series_n_per_mm * thread.lead_mm * angle_deg / 360


@checked
def clamping_gradient_nm_per_deg(
    thread: Thread, *, nut_factor: float, series_n_per_mm: float
) -> float:
    """Return the slope of the elastic part of the torque curve."""
    force_n = preload_from_angle_n(thread, angle_deg=1, series_n_per_mm=series_n_per_mm)
    return nut_factor * thread.diameter_mm * force_n / 1000


@checked
def embedding_loss_n(*, embedding_mm: float, series_n_per_mm: float) -> float:
    """Return the preload lost when the surfaces settle."""
    return embedding_mm * series_n_per_mm
