"""One tightening as the tool recorded it."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tqml.controller_report import ControllerReport, check_report
from tqml.errors import InputError, TooLargeError
from tqml.tags import check_tags

Floats = NDArray[np.float64]

MIN_SAMPLES = 10
MAX_SAMPLES = 100_000
MAX_NAME_CHARS = 255
DEFAULT_JOINT = "default"
CHANNELS = ("torque_nm", "angle_deg", "time_s", "force_n")
# Above any measurement, Unix time included, and far below where sums of squares overflow.
_MAX_MAGNITUDE = 1e12


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Curve:
    """Torque against angle, time or both. A curve that cannot be judged cannot be made.

    Channels take any sequence of numbers. ``source`` says where the curve was read, for
    messages; ``file_name`` is what a labels file joins on.
    """

    torque_nm: Floats
    angle_deg: Floats | None = None
    time_s: Floats | None = None
    force_n: Floats | None = None
    id: str | None = None
    joint: str | None = None
    part_id: str | None = None
    recorded_at: datetime | None = None
    controller_result: Literal["ok", "nok"] | None = None
    controller_report: ControllerReport | None = None
    tags: dict[str, str] = field(default_factory=dict)
    file_name: str | None = None
    source: str = ""

    def __post_init__(self) -> None:
        if self.torque_nm is None:
            raise InputError("torque_nm is missing", self.source)
        if self.angle_deg is None and self.time_s is None:
            raise InputError("a curve needs angle_deg or time_s beside torque_nm", self.source)
        spans = {name: self._take(name) for name in CHANNELS if getattr(self, name) is not None}
        if spans["torque_nm"] == 0:
            level = self.torque_nm[0]
            what = f"constant at {level:g}" if level else "all zeros"
            raise InputError(f"torque_nm is {what}; check the transducer", self.source)
        if not (spans.get("angle_deg") or spans.get("time_s")):
            raise InputError("neither angle_deg nor time_s ever changes", self.source)
        if self.controller_result not in ("ok", "nok", None):
            raise InputError(
                f"controller_result must be 'ok' or 'nok', not {self.controller_result!r}",
                self.source,
            )
        for name in ("id", "joint", "part_id"):
            if (text := getattr(self, name)) is not None:
                check_name(text, name, self.source)
        if self.tags != {}:
            object.__setattr__(self, "tags", check_tags(self.tags, self.source))
        if self.controller_report is not None:
            report = check_report(self.controller_report, len(self), self.source)
            object.__setattr__(self, "controller_report", report)

    def _take(self, name: str) -> float:
        """Store a channel as a checked array and return the span of its values."""
        try:
            values = np.asarray(getattr(self, name), dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} must be a list of numbers: {error}", self.source) from None
        if values.ndim != 1:
            raise InputError(f"{name} must be a flat list of numbers", self.source)
        # Compiled kernels would be compiled a second time for read-only arrays.
        object.__setattr__(self, name, values if values.flags.writeable else values.copy())
        count = len(values)
        if count > MAX_SAMPLES:
            raise TooLargeError(
                f"{name} has {count:,} samples; the limit is {MAX_SAMPLES:,}", self.source
            )
        if count != len(self.torque_nm):
            raise InputError(
                f"unequal lengths: {name} has {count} samples, torque_nm {len(self.torque_nm)}",
                self.source,
            )
        if count < MIN_SAMPLES:
            what = f"too short: {count} samples" if count else "empty"
            raise InputError(f"{name} is {what}; at least {MIN_SAMPLES} are needed", self.source)
        low, high = values[values.argmin()], values[values.argmax()]
        if not -_MAX_MAGNITUDE < low <= high < _MAX_MAGNITUDE:
            index = int(np.argmin(np.abs(values) < _MAX_MAGNITUDE))
            what = "NaN or missing" if np.isnan(values[index]) else f"{values[index]:g}"
            raise InputError(f"{name}[{index}] is {what}, which is no measurement", self.source)
        return float(high - low)

    def __len__(self) -> int:
        return len(self.torque_nm)

    def digest(self) -> str:
        """Return a SHA-256 of the samples alone: equal for a curve under any name or format."""
        digest = hashlib.sha256()
        for name in CHANNELS:
            if (values := getattr(self, name)) is not None:
                digest.update(name.encode())
                digest.update((values + 0.0).astype("<f8", copy=False))  # + 0.0 turns -0.0 to 0.0
        return digest.hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """Return the curve in tqml's own JSON form."""
        fields = {
            "id": self.id,
            "joint": self.joint,
            "part_id": self.part_id,
            "recorded_at": self.recorded_at and self.recorded_at.isoformat(),
            "controller_result": self.controller_result,
            "controller_report": self.controller_report and self.controller_report.to_dict(),
            "tags": self.tags or None,
        } | {name: v.tolist() for name in CHANNELS if (v := getattr(self, name)) is not None}
        return {name: value for name, value in fields.items() if value is not None}


def check_name(text: object, what: str, source: str = "") -> None:
    """Refuse an id or joint name that a database or a page could not hold."""
    if not isinstance(text, str) or not text:
        raise InputError(f"{what} must be text that is not empty, not {text!r}", source)
    if len(text) > MAX_NAME_CHARS:
        raise InputError(f"{what} is longer than {MAX_NAME_CHARS} characters", source)
    if not text.isprintable() and any(c < " " or "\ud800" <= c <= "\udfff" for c in text):
        raise InputError(f"{what} holds a control character: {text!r}", source)
