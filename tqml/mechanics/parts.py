"""From a specification to the numbers that formulas take."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tqml.errors import InputError
from tqml.mechanics import materials, stiffness
from tqml.mechanics.materials import FrictionRange
from tqml.mechanics.threads import Thread, formed_thread, metric_thread
from tqml.mechanics.torque import bearing_radius_mm, tightening_torque_nm

if TYPE_CHECKING:
    from tqml.specification import Specification

# Where the specification is silent. Lengths are multiples of the screw's diameter.
_HEXAGON_FACE, _PAN_FACE, _CLEARANCE_HOLE = 1.43, 1.9, 1.1
_HEAD_AND_NUT = 0.8  # these stretch as much as this length of thread would
_STEEL_FRICTION, _PLASTIC_FRICTION = (0.08, 0.24), (0.10, 0.35)
_LONE_FRICTION_SPREAD = 1.2
_STATED_STIFFNESS_SCATTER, _COMPUTED_STIFFNESS_SCATTER = 0.10, 0.25


@dataclass(frozen=True, slots=True, kw_only=True)
class Fastener:
    """All that relates torque to force."""

    thread: Thread
    forms_thread: bool
    bearing_mm: float
    hole_mm: float
    friction: FrictionRange
    friction_stated: bool
    yield_mpa: float | None

    @property
    def radius_mm(self) -> float:
        return bearing_radius_mm(outer_mm=self.bearing_mm, hole_mm=self.hole_mm)

    def contact(self, end: int) -> dict[str, float]:
        """Return the torque formulas' arguments at the lowest (0) or the highest (1) friction."""
        return {
            "mu_thread": self.friction.thread[end],
            "mu_bearing": self.friction.bearing[end],
            "radius_mm": self.radius_mm,
        }

    def nm_per_n(self, end: int) -> float:
        return tightening_torque_nm(self.thread, preload_n=1, **self.contact(end))


@dataclass(frozen=True, slots=True, kw_only=True)
class Parts:
    """``None`` is what the specification does not determine."""

    fastener: Fastener | None
    screw_n_per_mm: float | None
    clamped_n_per_mm: float | None
    force_n_per_deg: float | None
    stiffness_scatter: float
    assumptions: list[str]

    @property
    def series_n_per_mm(self) -> float | None:
        if self.fastener and self.force_n_per_deg:
            return 360 * self.force_n_per_deg / self.fastener.thread.lead_mm
        return None


def resolve(spec: "Specification") -> Parts:
    """Derive what follows from a specification, and refuse one that contradicts itself."""
    assumptions: list[str] = []
    fastener = _fastener(spec, assumptions)
    stated, clamped = spec.stiffness, spec.clamped
    screw, parts, per_deg = stated.screw_n_per_mm, stated.clamped_n_per_mm, stated.force_n_per_deg
    measured = per_deg or (screw and parts)
    # A boss gives way far more than the screw and the parts do, and no formula covers it.
    if fastener and not fastener.forms_thread and clamped.length_mm:
        thread = fastener.thread
        screw = screw or stiffness.stiffness_n_per_mm(
            modulus_mpa=materials.STEEL_MODULUS_MPA,
            area_mm2=thread.stress_area_mm2,
            length_mm=clamped.length_mm + _HEAD_AND_NUT * thread.diameter_mm,
        )
        if not parts and clamped.modulus_mpa:
            with _at("clamped.outer_diameter_mm"):
                parts = stiffness.clamped_stiffness_n_per_mm(
                    modulus_mpa=clamped.modulus_mpa,
                    length_mm=clamped.length_mm,
                    bearing_mm=fastener.bearing_mm,
                    hole_mm=fastener.hole_mm,
                    outer_mm=clamped.outer_diameter_mm,
                )
    if fastener and screw and parts and not per_deg:
        series = stiffness.series_stiffness_n_per_mm(screw_n_per_mm=screw, clamped_n_per_mm=parts)
        per_deg = stiffness.preload_from_angle_n(
            fastener.thread, angle_deg=1, series_n_per_mm=series
        )
    with _at("nut.material"):
        materials.allowed_thread_pressure_mpa(spec.nut.material, yield_mpa=1)
    target = spec.target
    if target.torque_nm:
        lowest_nm = target.torque_nm * (1 - target.torque_tolerance)
        if target.prevailing_torque_nm >= lowest_nm:
            raise InputError("target.prevailing_torque_nm leaves nothing of target.torque_nm")
    usual = _STATED_STIFFNESS_SCATTER if measured else _COMPUTED_STIFFNESS_SCATTER
    return Parts(
        fastener=fastener,
        screw_n_per_mm=screw,
        clamped_n_per_mm=parts,
        force_n_per_deg=per_deg,
        stiffness_scatter=stated.scatter or usual,
        assumptions=assumptions,
    )


def _fastener(spec: "Specification", assumptions: list[str]) -> Fastener | None:
    screw, boss = spec.screw, spec.boss
    forms_thread = screw.thread is None or boss.hole_mm is not None
    friction, stated = _friction(spec, forms_thread, assumptions)
    if boss.hole_mm and boss.outer_diameter_mm and boss.outer_diameter_mm <= boss.hole_mm:
        raise InputError("boss.outer_diameter_mm must be larger than boss.hole_mm")
    thread = _thread(spec, assumptions)
    yield_mpa = screw.yield_mpa
    if screw.property_class is not None and yield_mpa is None:
        with _at("screw.property_class"):
            size_mm = thread.diameter_mm if thread else 0
            strength = materials.property_class(screw.property_class, diameter_mm=size_mm)
        yield_mpa = strength.yield_mpa
    if thread is None:
        return None
    bearing_mm, hole_mm = screw.bearing_diameter_mm, spec.clamped.hole_mm
    if bearing_mm is None:
        bearing_mm = (_PAN_FACE if forms_thread else _HEXAGON_FACE) * thread.diameter_mm
        assumptions.append(f"screw.bearing_diameter_mm = {bearing_mm:.3g}")
    if hole_mm is None:
        hole_mm = _CLEARANCE_HOLE * thread.diameter_mm
        assumptions.append(f"clamped.hole_mm = {hole_mm:.3g}")
    if not thread.diameter_mm <= hole_mm < bearing_mm:
        raise InputError(
            f"clamped.hole_mm ({hole_mm:g}) must lie between the screw's diameter "
            f"({thread.diameter_mm:g}) and screw.bearing_diameter_mm ({bearing_mm:g})"
        )
    return Fastener(
        thread=thread,
        forms_thread=forms_thread,
        bearing_mm=bearing_mm,
        hole_mm=hole_mm,
        friction=friction,
        friction_stated=stated,
        yield_mpa=yield_mpa,
    )


def _thread(spec: "Specification", assumptions: list[str]) -> Thread | None:
    screw = spec.screw
    if screw.thread is not None:
        if screw.diameter_mm or screw.pitch_mm or screw.flank_angle_deg:
            raise InputError("screw.thread fixes diameter_mm, pitch_mm and flank_angle_deg")
        with _at("screw.thread"):
            metric = metric_thread(screw.thread)
        if spec.boss.hole_mm is None:
            return metric
        diameter_mm, pitch_mm, flank_deg = metric.diameter_mm, metric.pitch_mm, 60.0
    elif screw.diameter_mm and screw.pitch_mm:
        diameter_mm, pitch_mm = screw.diameter_mm, screw.pitch_mm
        flank_deg = screw.flank_angle_deg or 30.0
        if pitch_mm > diameter_mm:
            raise InputError("screw.pitch_mm must not be larger than screw.diameter_mm")
    else:
        return None
    if (hole_mm := spec.boss.hole_mm) is None:
        hole_mm = 0.8 * diameter_mm
        assumptions.append(f"boss.hole_mm = {hole_mm:.3g}")
    with _at("boss.hole_mm"):
        return formed_thread(
            diameter_mm=diameter_mm, pitch_mm=pitch_mm, hole_mm=hole_mm, flank_angle_deg=flank_deg
        )


def _friction(
    spec: "Specification", in_plastic: bool, assumptions: list[str]
) -> tuple[FrictionRange, bool]:
    """Return the ranges, and whether the specification determines both."""
    friction = spec.friction
    thread, bearing = friction.thread or friction.total, friction.bearing or friction.total
    if friction.coating is not None:
        with _at("friction"):
            tabled = materials.friction_range(friction.coating, friction.lubrication)
        thread, bearing = thread or tabled.thread, bearing or tabled.bearing
    elif friction.lubrication is not None:
        raise InputError("friction.lubrication needs friction.coating")
    ranges = []
    for name, pair in (("thread", thread), ("bearing", bearing)):
        low, high = pair or (_PLASTIC_FRICTION if in_plastic else _STEEL_FRICTION)
        if low == high:  # friction always scatters
            low, high = low / _LONE_FRICTION_SPREAD, high * _LONE_FRICTION_SPREAD
        if (low, high) != pair:
            assumptions.append(f"friction.{name} = [{low:.3g}, {high:.3g}]")
        ranges.append((low, high))
    return FrictionRange(*ranges), bool(thread and bearing)


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error.cause}") from None
