"""One screw position or program, with what has been stated and measured about it."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

if TYPE_CHECKING:
    from tqml.specification import Specification

# What ends a good run: a final rise to a torque or an angle, an angle with no final rise, a
# screw that yields, a head that breaks off, or a screw that comes loose.
Intent = Literal["torque", "angle", "yield", "break_off", "loosening"]
ESTIMATES = ("clamp_force_n", "friction_coefficient", "nut_factor")


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibration:
    """The joint's mean response in runs with measured force, and how runs scatter about it.

    A scatter is the standard deviation of the log force that a new run's torque or angle gives,
    at each step of ``force_by_torque_n``. What concerns angle is empty if the runs had none.
    """

    runs: int
    prevailing_nm: float
    coverage_factor: float  # from a scatter to half of the 90 % interval
    torque_nm: tuple[float, ...]  # above the prevailing torque
    force_by_torque_n: tuple[float, ...]
    torque_scatter: tuple[float, ...]
    angle_deg: tuple[float, ...] = ()  # turned since a quarter of that torque
    force_by_angle_n: tuple[float, ...] = ()
    angle_scatter: tuple[float, ...] = ()
    correlation: tuple[float, ...] = ()
    shows_seating: bool = True  # every run did, so a curve that does not is unlike them

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in data.items()
        }
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}


@dataclass(frozen=True)
class Joint:
    name: str
    spec: "Specification | None" = None
    calibration: Calibration | None = None

    def __hash__(self) -> int:
        return hash(self.name)

    @cached_property
    def limits(self) -> dict[str, tuple[float | None, float | None]]:
        """The lowest and highest value allowed, by feature or estimate."""
        return {name: (v.min, v.max) for name, v in self.spec.limits.items()} if self.spec else {}

    @property
    def intent(self) -> Intent | None:
        """What the specification says that the program is meant to do."""
        if self.spec is None:
            return None
        return self.spec.target.intent or ("yield" if self.spec.target.into_yield else None)

    @property
    def into_yield(self) -> bool:
        return self.intent == "yield"

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "spec": self.spec and self.spec.to_dict(),
            "calibration": self.calibration and self.calibration.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        spec = None
        if data["spec"] is not None:
            from tqml.specification import Specification  # a bare joint spares loading pydantic

            spec = Specification.from_dict(data["spec"])
        calibration = data["calibration"] and Calibration.from_dict(data["calibration"])
        return cls(data["name"], spec, calibration)
