"""What every reader makes: the measurements of one run, and what the file says about it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from tqml.controller_report import ControllerReport
from tqml.curve import Curve, Floats
from tqml.errors import InputError


@dataclass(slots=True, kw_only=True)
class Record:
    """One run, which on a test bench need not be a curve. ``channels`` are in tqml's units.

    ``advice`` tells how to find a channel that is needed and missing.
    """

    channels: dict[str, Floats]
    source: str
    id: str | None = None
    joint: str | None = None
    part_id: str | None = None
    recorded_at: datetime | None = None
    controller_result: Literal["ok", "nok"] | None = None
    controller_report: ControllerReport | None = None
    tags: dict[str, str] = field(default_factory=dict)
    file_name: str | None = None
    advice: str = ""

    def curve(self) -> Curve:
        """Return the run as a curve, or raise InputError."""
        channels = self.channels
        if "torque_nm" not in channels:
            raise InputError(f"torque_nm is missing{self.advice}", self.source)
        if "angle_deg" not in channels and "time_s" not in channels:
            cause = f"a curve needs angle_deg or time_s beside torque_nm{self.advice}"
            raise InputError(cause, self.source)
        return Curve(
            torque_nm=channels["torque_nm"],
            angle_deg=channels.get("angle_deg"),
            time_s=channels.get("time_s"),
            force_n=channels.get("force_n"),
            id=self.id,
            joint=self.joint,
            part_id=self.part_id,
            recorded_at=self.recorded_at,
            controller_result=self.controller_result,
            controller_report=self.controller_report,
            tags=self.tags,
            file_name=self.file_name,
            source=self.source,
        )

    def checked(self) -> "Record":
        """Return the record if its channels are equally long and finite, or raise InputError."""
        lengths = {name: len(values) for name, values in self.channels.items()}
        counts = ", ".join(f"{name} has {count}" for name, count in lengths.items())
        if len(set(lengths.values())) > 1:
            raise InputError(f"unequal lengths: {counts} samples", self.source)
        if max(lengths.values()) < 2:
            raise InputError(f"too short: {counts} samples", self.source)
        for name, values in self.channels.items():
            if not (finite := np.isfinite(values)).all():
                cause = f"{name}[{finite.argmin()}] is NaN, infinite or missing"
                raise InputError(cause, self.source)
        return self
