"""What an engineer states about a joint, as a TOML file holds it. Every part is optional."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from tqml.errors import InputError
from tqml.joint import Intent


def _as_range(value: object) -> object:
    if not isinstance(value, list | tuple):
        return (value, value)
    if len(value) != 2:
        raise ValueError("must be one number or [lowest, highest]")
    return tuple(value)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the lowest value must come first")
    return pair


Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
Load = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=0.5)]
Coefficient = Annotated[float, Field(ge=0.01, le=0.8)]
Range = Annotated[
    tuple[Coefficient, Coefficient], BeforeValidator(_as_range), AfterValidator(_ascending)
]
# Written without quotes, 8.8 is a number to TOML.
ClassName = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, float) else v)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Screw(_Table):
    """An ISO ``thread``, or the diameter and pitch of a thread-forming screw."""

    thread: str | None = None
    property_class: ClassName | None = None
    yield_mpa: Positive | None = None  # the minimum, in place of the class's
    fatigue_amplitude_mpa: Positive | None = None
    diameter_mm: Positive | None = None
    pitch_mm: Positive | None = None
    flank_angle_deg: Annotated[float, Field(gt=0, le=90)] | None = None
    bearing_diameter_mm: Positive | None = None  # outside of the face that the head bears on


class Clamped(_Table):
    hole_mm: Positive | None = None
    length_mm: Positive | None = None
    modulus_mpa: Positive | None = None
    outer_diameter_mm: Positive | None = None
    allowed_pressure_mpa: Positive | None = None
    embedding_mm: Annotated[float, Field(ge=0, le=5)] | None = None


class Nut(_Table):
    """A nut or a tapped hole."""

    engaged_mm: Positive | None = None
    material: str = "steel"
    allowed_pressure_mpa: Positive | None = None


class Boss(_Table):
    hole_mm: Positive | None = None
    outer_diameter_mm: Positive | None = None
    engaged_mm: Positive | None = None
    modulus_mpa: Positive | None = None
    poisson: Share = 0.37
    yield_mpa: Positive | None = None
    widening_mm: Positive | None = None  # of the bore's radius, by the screw


class Stiffness(_Table):
    """Measured values, which outrank those computed from the parts."""

    force_n_per_deg: Positive | None = None
    screw_n_per_mm: Positive | None = None
    clamped_n_per_mm: Positive | None = None
    scatter: Annotated[float, Field(ge=0.005, le=0.5)] | None = None  # relative sd


class Friction(_Table):
    """A range holds nine in ten tightenings. Stated ranges outrank the coating's."""

    coating: str | None = None
    lubrication: str | None = None
    total: Range | None = None
    thread: Range | None = None
    bearing: Range | None = None
    interface: Coefficient | None = None  # between the clamped parts


class ServiceLoad(_Table):
    """On one screw."""

    axial_n: Load = 0.0
    pulsating: bool = False
    transverse_n: Load = 0.0


class Target(_Table):
    torque_nm: Positive | None = None
    torque_tolerance: Share = 0.0
    prevailing_torque_nm: Load = 0.0
    clamp_force_n: Positive | None = None
    intent: Intent | None = None
    into_yield: bool = False  # the same as intent = "yield"

    @model_validator(mode="after")
    def _has_one_intent(self) -> Self:
        if self.into_yield and self.intent not in (None, "yield"):
            raise ValueError(f"into_yield contradicts intent = {self.intent!r}")
        return self


class Limit(_Table):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class Specification(_Table):
    description: str = ""
    screw: Screw = Screw()
    clamped: Clamped = Clamped()
    nut: Nut = Nut()
    boss: Boss = Boss()
    stiffness: Stiffness = Stiffness()
    friction: Friction = Friction()
    load: ServiceLoad = ServiceLoad()
    target: Target = Target()
    limits: dict[str, Limit] = {}

    @classmethod
    def from_toml(cls, text: str, source: str = "") -> Self:
        try:
            return cls.from_dict(tomllib.loads(text), source)
        except tomllib.TOMLDecodeError as error:
            lines, at = text.split("\n"), re.search(r"at line (\d+)", str(error))
            line = f": {lines[int(at[1]) - 1][:80]!r}" if at else ""
            raise InputError(f"not valid TOML: {error}{line}", source) from None
        except RecursionError:
            raise InputError("not valid TOML: nested too deeply", source) from None

    @classmethod
    def from_dict(cls, data: dict[str, Any], source: str = "") -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = dict.fromkeys(_explain(problem) for problem in error.errors())
            raise InputError("; ".join(problems), source) from None

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a question that offers the nearest known name, or nothing if none is near."""
    close = get_close_matches(name.lower(), list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def _explain(problem: Mapping[str, Any]) -> str:
    path = [part for part in problem["loc"] if isinstance(part, str)]
    place = ".".join(path)
    if problem["type"] == "extra_forbidden":
        return f"unknown key {place!r}{_hint(path)}"
    if problem["type"] in ("model_type", "dict_type"):
        example = "{ min = 1, max = 2 }" if len(path) > 1 else f"[{place}]"
        return f"{place} must be a table, written {example}"
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"{place}: {message}" + ("" if "ctx" in problem else f", not {problem['input']!r}")


def _hint(path: list[str]) -> str:
    """Name the table that the key belongs in, else the nearest key, else all of them."""
    *parents, key = path
    tables = {
        name: table.model_fields
        for name, field in Specification.model_fields.items()
        for table in (field.annotation, *get_args(field.annotation))
        if isinstance(table, type) and issubclass(table, _Table)
    }
    if homes := [f"[{name}]" for name, fields in tables.items() if key in fields]:
        return f" (it belongs under {' or '.join(homes)})"
    known = tables[parents[0]] if parents else Specification.model_fields
    return suggest(key, known) or f" (known here: {', '.join(known)})"
