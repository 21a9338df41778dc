"""A tightening as a controller tells it, whichever protocol it speaks."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal

from tqml.controller_report import ControllerReport

# A clock that was never set starts in 1970 or 2000. Time zones differ by less than the other bound.
_FIRST_YEAR = 2001
_FURTHEST_AHEAD = timedelta(days=2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Tightening:
    id: str  # unique within the controller
    number: int  # of the controller's counter, which several bolts may share
    bolt: int | None = None  # among those, from the second on
    program: int | str | None = None
    program_name: str | None = None
    part_id: str | None = None
    recorded_at: datetime | None = None
    result: Literal["ok", "nok"] | None = None
    is_loosening: bool = False
    torque_nm: float | None = None  # the controller's own final values
    angle_deg: float | None = None
    report: ControllerReport = field(default_factory=ControllerReport)
    tags: dict[str, str] = field(default_factory=dict)
    channels: dict[str, Any] | None = None  # a curve's, by name
    why_no_curve: str = ""


def clock_warnings(recorded_at: datetime | None, stamp: str = "") -> list[str]:
    """Flag a time that cannot be true; ``stamp`` is its text. A blank one is merely unknown."""
    if recorded_at is None:
        is_wrong = bool(stamp)
    else:
        is_ahead = recorded_at - datetime.now(recorded_at.tzinfo) > _FURTHEST_AHEAD
        is_wrong, stamp = is_ahead or recorded_at.year < _FIRST_YEAR, f"{recorded_at:%Y-%m-%d}"
    return [f"The controller's clock is wrong: it gives the impossible time {stamp}."] * is_wrong
