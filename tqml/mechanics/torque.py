"""Torque from force and friction, and friction from torque and force."""

import math
from dataclasses import dataclass

from tqml.mechanics.checks import checked, require_larger
from tqml.mechanics.threads import Thread


@dataclass(frozen=True, slots=True, kw_only=True)
class TorqueSplit:
    """Where the tightening torque goes."""

    stretch_nm: float
    thread_friction_nm: float
    bearing_nm: float

    @property
    def total_nm(self) -> float:
        return self.stretch_nm + self.thread_friction_nm + self.bearing_nm


@checked
def bearing_radius_mm(*, outer_mm: float, hole_mm: float) -> float:
    """Return the radius at which friction acts under the head or nut."""
    require_larger(outer_mm=outer_mm, hole_mm=hole_mm)
    return (outer_mm + hole_mm) / 4


@checked
def friction_angle_rad(thread: Thread, *, mu_thread: float) -> float:
    """Return the friction angle, which the flanks' slant enlarges."""
    return math.atan(mu_thread / thread.flank_cosine)


@checked
def thread_torque_nm(thread: Thread, *, preload_n: float, mu_thread: float) -> float:
    """Return ``F d2/2 tan(lead angle + friction angle)``, without friction under the head.

    >>> from tqml.mechanics import metric_thread
    >>> round(thread_torque_nm(metric_thread("M5"), preload_n=17_300, mu_thread=0.10), 2)
    6.72
    """
    angle = thread.lead_angle_rad + friction_angle_rad(thread, mu_thread=mu_thread)
    return preload_n * thread.pitch_diameter_mm / 2 * math.tan(angle) / 1000


@checked
def bearing_torque_nm(*, preload_n: float, mu_bearing: float, radius_mm: float) -> float:
    """Return the torque that friction under the head or nut takes."""
    return preload_n * mu_bearing * radius_mm / 1000


def tightening_torque_nm(
    thread: Thread, *, preload_n: float, mu_thread: float, mu_bearing: float, radius_mm: float
) -> float:
    """Return the torque at the tool: thread plus bearing."""
    bearing_nm = bearing_torque_nm(preload_n=preload_n, mu_bearing=mu_bearing, radius_mm=radius_mm)
    return bearing_nm + thread_torque_nm(thread, preload_n=preload_n, mu_thread=mu_thread)


@checked
def preload_from_torque_n(
    thread: Thread, *, torque_nm: float, mu_thread: float, mu_bearing: float, radius_mm: float
) -> float:
    """Invert `tightening_torque_nm`. Subtract any prevailing torque first."""
    return torque_nm / tightening_torque_nm(
        thread, preload_n=1, mu_thread=mu_thread, mu_bearing=mu_bearing, radius_mm=radius_mm
    )


@checked
def torque_split(
    thread: Thread, *, preload_n: float, mu_thread: float, mu_bearing: float, radius_mm: float
) -> TorqueSplit:
    """Return the linear form's three parts; their sum is about 1 % under the exact torque."""
    return TorqueSplit(
        stretch_nm=preload_n * _stretch_mm(thread) / 1000,
        thread_friction_nm=preload_n * mu_thread * _flank_radius_mm(thread) / 1000,
        bearing_nm=preload_n * mu_bearing * radius_mm / 1000,
    )


def loosening_torque_nm(
    thread: Thread, *, preload_n: float, mu_thread: float, mu_bearing: float, radius_mm: float
) -> float:
    """Return the torque that undoes the screw; negative if it runs back by itself."""
    bearing_nm = bearing_torque_nm(preload_n=preload_n, mu_bearing=mu_bearing, radius_mm=radius_mm)
    angle = friction_angle_rad(thread, mu_thread=mu_thread) - thread.lead_angle_rad
    return bearing_nm + preload_n * thread.pitch_diameter_mm / 2 * math.tan(angle) / 1000


def self_locking_friction(thread: Thread) -> float:
    """Return the thread friction above which the screw does not run back under load."""
    return math.tan(thread.lead_angle_rad) * thread.flank_cosine


def is_self_locking(thread: Thread, *, mu_thread: float) -> bool:
    """Tell whether the thread alone holds the screw."""
    return friction_angle_rad(thread, mu_thread=mu_thread) > thread.lead_angle_rad


def efficiency(thread: Thread, *, mu_thread: float) -> float:
    """Return the share of the thread torque's work that stretches the screw."""
    lead = thread.lead_angle_rad
    return math.tan(lead) / math.tan(lead + friction_angle_rad(thread, mu_thread=mu_thread))


def back_driving_efficiency(thread: Thread, *, mu_thread: float) -> float:
    """Return the efficiency when force turns the screw; negative if it is self-locking."""
    lead = thread.lead_angle_rad
    return math.tan(lead - friction_angle_rad(thread, mu_thread=mu_thread)) / math.tan(lead)


@checked
def nut_factor(*, torque_nm: float, preload_n: float, diameter_mm: float) -> float:
    """Return ``K = T / (F d)``. Thread torque alone gives about half of the usual K.

    >>> nut_factor(torque_nm=50, preload_n=25_000, diameter_mm=10)
    0.2
    """
    return _lever_mm(torque_nm, preload_n) / diameter_mm


@checked
def total_friction(
    thread: Thread, *, torque_nm: float, preload_n: float, radius_mm: float
) -> float:
    """Return the one coefficient that explains the tool's torque, as ISO 16047 defines it."""
    friction_mm = _lever_mm(torque_nm, preload_n) - _stretch_mm(thread)
    return friction_mm / (_flank_radius_mm(thread) + radius_mm)


@checked
def thread_friction(thread: Thread, *, torque_nm: float, preload_n: float) -> float:
    """Return the coefficient that explains a measured thread torque (ISO 16047)."""
    return (_lever_mm(torque_nm, preload_n) - _stretch_mm(thread)) / _flank_radius_mm(thread)


@checked
def bearing_friction(*, torque_nm: float, preload_n: float, radius_mm: float) -> float:
    """Return the coefficient that explains a measured bearing torque (ISO 16047)."""
    return _lever_mm(torque_nm, preload_n) / radius_mm


def _lever_mm(torque_nm: float, preload_n: float) -> float:
    require_larger(preload_n=preload_n, zero=0)
    return 1000 * torque_nm / preload_n


def _stretch_mm(thread: Thread) -> float:
    return thread.lead_mm / math.tau


def _flank_radius_mm(thread: Thread) -> float:
    return thread.pitch_diameter_mm / 2 / thread.flank_cosine
