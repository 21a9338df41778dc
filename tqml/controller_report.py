"""What a controller says about a tightening beside OK or NOK. No model reads it."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self


class ControllerStep(NamedTuple):
    """A step of the program, with its samples if they are known; both ends belong to it."""

    name: str
    result: Literal["ok", "nok"] | None = None
    start_index: int | None = None
    end_index: int | None = None


class ControllerLimit(NamedTuple):
    """A window of the program, and the ``value`` that the controller held against it.

    ``quantity`` is ``torque_nm`` or ``angle_deg``, or else the controller's own name for it.
    """

    quantity: str
    low: float | None = None
    high: float | None = None
    target: float | None = None
    value: float | None = None
    step: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ControllerReport:
    """``reasons`` say why the result is NOK, and ``warnings`` what is doubtful about the record.

    ``result_missing`` is true if the controller's OK or NOK was expected and did not come.
    """

    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    steps: tuple[ControllerStep, ...] = ()
    limits: tuple[ControllerLimit, ...] = ()
    result_missing: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {
            "reasons": list(self.reasons),
            "warnings": list(self.warnings),
            "steps": [step._asdict() for step in self.steps],
            "limits": [limit._asdict() for limit in self.limits],
            "result_missing": self.result_missing,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(
            reasons=tuple(data.get("reasons", ())),
            warnings=tuple(data.get("warnings", ())),
            steps=tuple(ControllerStep(**step) for step in data.get("steps", ())),
            limits=tuple(ControllerLimit(**limit) for limit in data.get("limits", ())),
            result_missing=data.get("result_missing", False),
        )
