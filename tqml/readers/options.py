"""What the user tells a reader, and what the reader tells the user."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from tqml.curve import check_name
from tqml.errors import InputError, UsageError
from tqml.tags import check_joint_pattern, check_tags
from tqml.units import Quantity, parse_unit, unit_symbols

# What a column can be: a measurement, with its channel and quantity, or a fact about the curve.
MEASUREMENTS: dict[str, tuple[str, Quantity]] = {
    "torque": ("torque_nm", "torque"),
    "angle": ("angle_deg", "angle"),
    "time": ("time_s", "time"),
    "force": ("force_n", "force"),
    "thread_torque": ("thread_torque_nm", "torque"),
    "bearing_torque": ("bearing_torque_nm", "torque"),
}
FACTS = ("id", "joint", "part_id", "recorded_at", "controller_result")
TAG = "tag:"  # as in the role tag:lot


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """What a table does not say about itself, and the joint that replaces each curve's own.

    ``columns`` maps a role such as ``torque`` to a column's name, its number from 1, a pattern
    with ``*``, or ``""`` for none. ``units`` maps a role to a unit. ``tags`` are added to each
    curve's own. Without ``joint``, a ``joint_pattern`` such as ``{station}-{program}`` names it.
    ``row_step``, such as ``2 ms``, makes each row a curve with samples that far apart.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    joint: str | None = None
    joint_pattern: str | None = None
    row_step: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        tagged = [role for role in self.columns if role.startswith(TAG)]
        others = [role for role in self.columns if role not in tagged]
        _check_roles("--column", others, [*MEASUREMENTS, *FACTS, f"{TAG}KEY"])
        if self.row_step is not None:
            parse_step(self.row_step)
        _check_roles("--unit", self.units, list(MEASUREMENTS))
        for role, text in self.units.items():
            quantity, unit = MEASUREMENTS[role][1], parse_unit(text)
            if unit is None or unit.quantity != quantity:
                known = ", ".join(unit_symbols(quantity))
                raise UsageError(f"{text!r} is no unit of {quantity}; use one of {known}")
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal is '.' or ',', not {self.decimal!r}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise UsageError(f"--separator is one character, not {self.separator!r}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise UsageError(f"no text encoding is called {self.encoding!r}") from None
        if self.joint_pattern is not None:
            check_joint_pattern(self.joint_pattern)
        try:
            check_tags({role.removeprefix(TAG): "" for role in tagged})
            object.__setattr__(self, "tags", check_tags(self.tags))
            if self.joint is not None:
                check_name(self.joint, "--joint")
        except InputError as error:
            raise UsageError(error.cause) from None


def parse_step(text: str) -> tuple[str, float]:
    """Return the channel that a step such as ``2 ms`` or ``0.5 deg`` makes, and its size."""
    unit = parse_unit(text)
    if unit is None or unit.quantity not in ("angle", "time"):
        raise UsageError(f"--row-step is a time or an angle, such as 1ms or 0.5deg, not {text!r}")
    return MEASUREMENTS[unit.quantity][0], unit.factor


def _check_roles(flag: str, given: Iterable[str], roles: list[str]) -> None:
    for role in given:
        if role not in roles:
            raise UsageError(f"{flag} takes one of {', '.join(roles)} before '=', not {role!r}")


NO_OPTIONS = ReadOptions()


@dataclass(frozen=True, slots=True)
class Note:
    """How a file was read. A warning tells of an assumption that the user should check."""

    source: str
    text: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.source}: {self.text}" if self.source else self.text


Notify = Callable[[Note], None]


def unheard(note: Note) -> None:
    """Ignore a note."""
