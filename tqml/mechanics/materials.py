"""Published strengths and friction ranges."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from tqml.errors import InputError

_Value = TypeVar("_Value")

STEEL_MODULUS_MPA = 205_000.0


class Strength(NamedTuple):
    tensile_mpa: float
    yield_mpa: float
    proof_mpa: float


class FrictionRange(NamedTuple):
    """The lowest and highest coefficient to expect."""

    thread: tuple[float, float]
    bearing: tuple[float, float]


# ISO 898-1 minima. For 4.8, 5.8 and 6.8 the yield figure is Rpf, which is no test value.
_CLASSES = {
    "4.6": Strength(400, 240, 225),
    "4.8": Strength(420, 340, 310),
    "5.6": Strength(500, 300, 280),
    "5.8": Strength(520, 420, 380),
    "6.8": Strength(600, 480, 440),
    "8.8": Strength(800, 640, 580),
    "9.8": Strength(900, 720, 650),
    "10.9": Strength(1040, 940, 830),
    "12.9": Strength(1220, 1100, 970),
}
_LARGE_8_8 = Strength(830, 660, 600)

# From a Slovak bachelor thesis on the coatings of M5 12.9 bolts, table 4.
_COATINGS = {
    "phosphate": {
        "oiled": FrictionRange((0.10, 0.17), (0.08, 0.15)),
        "dry": FrictionRange((0.12, 0.18), (0.10, 0.18)),
    },
    "zinc": {
        "oiled": FrictionRange((0.12, 0.20), (0.08, 0.15)),
        "dry": FrictionRange((0.14, 0.23), (0.10, 0.18)),
    },
    "black_oxide": {
        "oiled": FrictionRange((0.10, 0.17), (0.08, 0.15)),
        "dry": FrictionRange((0.19, 0.25), (0.10, 0.18)),
    },
}
# Kříž (1977): up to M8, up to M16, up to M30.
_FATIGUE_MPA = {
    "4.6": (40, 34, 27),
    "5.6": (45, 38, 30),
    "6.9": (55, 45, 35),
    "8.8": (60, 50, 40),
    "10.9": (70, 60, 50),
    "12.9": (70, 60, 50),
}
# Štiblický (2022): allowed flank pressure as a share of the bolt's yield strength.
_THREAD_PRESSURE_SHARE = {"steel": 0.25, "cast_iron": 0.15, "aluminium": 0.10}
_SLIP_FRICTION = {"untreated": 0.30, "flame_cleaned": 0.45, "blasted": 0.50}


def property_class(name: str, *, diameter_mm: float) -> Strength:
    """Return the ISO 898-1 minima of a class.

    >>> property_class("8.8", diameter_mm=20).yield_mpa
    660
    """
    strength = _look_up(_CLASSES, name, "property class")
    largest_mm = 16 if name == "9.8" else 39
    if diameter_mm > largest_mm:
        raise InputError(f"ISO 898-1 defines class {name} only up to M{largest_mm}")
    return _LARGE_8_8 if name == "8.8" and diameter_mm > 16 else strength


def friction_range(coating: str, lubrication: str | None = None) -> FrictionRange:
    """Return a coating's friction, ``oiled`` or ``dry`` (degreased); else the span of both.

    >>> friction_range("zinc", "oiled").thread
    (0.12, 0.2)
    """
    states = _look_up(_COATINGS, coating, "coating")
    if lubrication is not None:
        return _look_up(states, lubrication, "lubrication")
    oiled, dry = states["oiled"], states["dry"]
    return FrictionRange((oiled.thread[0], dry.thread[1]), (oiled.bearing[0], dry.bearing[1]))


def fatigue_amplitude_mpa(name: str, *, diameter_mm: float) -> float:
    """Return the stress amplitude that a bolt of a property class endures (Kříž 1977)."""
    row = _look_up(_FATIGUE_MPA, name, "property class with a fatigue amplitude")
    if diameter_mm > 30:
        raise InputError("fatigue amplitudes are tabled only up to M30")
    return row[(diameter_mm > 8) + (diameter_mm > 16)]


def allowed_thread_pressure_mpa(nut_material: str, *, yield_mpa: float) -> float:
    """Return the flank pressure allowed in ``steel``, ``cast_iron`` or ``aluminium``."""
    return _look_up(_THREAD_PRESSURE_SHARE, nut_material, "nut material") * yield_mpa


def slip_friction(surface: str) -> float:
    """Return the friction between ``untreated``, ``flame_cleaned`` or ``blasted`` steel."""
    return _look_up(_SLIP_FRICTION, surface, "surface")


def _look_up(table: Mapping[str, _Value], name: str, what: str) -> _Value:
    key = name.strip().lower().replace(" ", "_")
    if key not in table:
        raise InputError(f"{name!r} is no known {what}; choose from {', '.join(table)}")
    return table[key]
