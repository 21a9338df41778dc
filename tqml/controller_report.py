"""What a controller says about a tightening beside OK or NOK. No model reads it."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, Self

from tqml.errors import InputError, TooLargeError

# Of each of reasons, warnings, steps and limits. The longest programs have some 100 steps.
MAX_REPORT_ITEMS = 500
MAX_REPORT_CHARS = 1000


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


def check_report(report: object, samples: int = 0, source: str = "") -> ControllerReport:
    """Return a report, or its JSON form, as one that can be stored and shown.

    A step whose samples lie outside the curve loses them: that is no reason to lose a verdict.
    """
    if isinstance(report, dict):
        report = _parsed(report, source)
    if not isinstance(report, ControllerReport):
        raise InputError("controller_report must be an object", source)
    try:
        for name in _LISTS:
            if len(getattr(report, name)) > MAX_REPORT_ITEMS:
                raise TooLargeError(f"{name} has more than {MAX_REPORT_ITEMS} entries")
        if not isinstance(report.result_missing, bool):
            raise InputError("result_missing must be true or false")
        return replace(
            report,
            reasons=tuple(_text(text, "a reason") for text in report.reasons),
            warnings=tuple(_text(text, "a warning") for text in report.warnings),
            steps=tuple(_step(step, samples) for step in report.steps),
            limits=tuple(map(_limit, report.limits)),
        )
    except InputError as error:
        raise type(error)(f"controller_report: {error.cause}", source) from None


_LISTS = ("reasons", "warnings", "steps", "limits")
# The plain types come first: asking an abstract one takes ten times as long.
_INDEX = int | None | Integral
_NUMBER = float | int | Real


def _parsed(data: dict[str, Any], source: str) -> ControllerReport:
    data = {name: value for name, value in data.items() if value is not None}
    for name in _LISTS:
        if not isinstance(data.get(name, ()), list | tuple):
            raise InputError(f"controller_report: {name} must be a list", source)
    try:
        return ControllerReport.from_dict(data)
    except TypeError:
        raise InputError(
            f"controller_report: a step is an object with {', '.join(ControllerStep._fields)}, "
            f"and a limit one with {', '.join(ControllerLimit._fields)}; the first is required",
            source,
        ) from None


def _step(step: ControllerStep, samples: int) -> ControllerStep:
    name, result, start, end = step
    _text(name, "a step's name")
    if result not in ("ok", "nok", None):
        raise InputError(f"the result of step {name!r} must be 'ok' or 'nok'")
    if not (isinstance(start, _INDEX) and isinstance(end, _INDEX)):
        raise InputError(f"the indexes of step {name!r} must be whole numbers")
    if start is None or end is None or not 0 <= start <= end < samples:
        return ControllerStep(name, result)
    return ControllerStep(name, result, int(start), int(end))


def _limit(limit: ControllerLimit) -> ControllerLimit:
    quantity = _text(limit.quantity, "a limit's quantity")
    low, high, target, value = [n if n is None else _number(n, quantity) for n in limit[1:5]]
    step = None if limit.step is None else _text(limit.step, "a limit's step")
    return ControllerLimit(quantity, low, high, target, value, step)


def _number(number: object, quantity: str) -> float | None:
    """Controllers write an unused bound as infinite or NaN, which JSON cannot hold."""
    if isinstance(number, bool) or not isinstance(number, _NUMBER):
        raise InputError(f"the limits of {quantity!r} must be numbers")
    try:
        return float(number) if math.isfinite(number) else None
    except OverflowError:
        return None


def _text(text: object, what: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text")
    if len(text) > MAX_REPORT_CHARS:
        raise TooLargeError(f"{what} is longer than {MAX_REPORT_CHARS} characters")
    return text if text.isascii() else text.encode(errors="replace").decode()
