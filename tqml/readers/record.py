"""What every reader makes: the measurements of one run, and what the file says about it."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np

from tqml.controller_report import MAX_REPORT_CHARS, ControllerReport, check_report
from tqml.curve import Curve, Floats, check_name
from tqml.errors import InputError, TooLargeError
from tqml.readers.options import ReadOptions
from tqml.tags import check_tags, joint_name


class NoCurveError(InputError):
    """A tightening took place and left no usable curve; ``cause`` says why.

    A caller that stores tightenings keeps it. To any other it is one more InputError. The
    attributes are checked and named like a curve's, and the final values are the controller's.
    """

    id: str | None = None
    joint: str | None = None
    part_id: str | None = None
    recorded_at: datetime | None = None
    controller_result: Literal["ok", "nok"] | None = None
    controller_report: ControllerReport | None = None
    final_torque_nm: float | None = None
    final_angle_deg: float | None = None
    file_name: str | None = None

    def __init__(self, cause: str, source: str = "", **facts: Any) -> None:
        super().__init__(cause, source)
        self.tags: dict[str, str] = {}
        vars(self).update(facts)


@dataclass(slots=True, kw_only=True)
class Record:
    """One run, which on a test bench need not be a curve. ``channels`` are in tqml's units.

    ``advice`` tells how to find a channel that is needed and missing. ``no_curve`` tells why a
    controller's result has no channels at all.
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
    no_curve: str = ""
    final_torque_nm: float | None = None
    final_angle_deg: float | None = None

    def with_options(self, options: ReadOptions) -> Self:
        """Add the user's tags and name the joint. What the user says wins over the file."""
        if options.tags:
            self.tags = check_tags(self.tags, self.source) | dict(options.tags)
        if options.joint:
            self.joint = options.joint
        elif options.joint_pattern:
            tags = check_tags(self.tags, self.source)
            try:
                self.joint = joint_name(options.joint_pattern, self.joint, tags, self.source)
            except InputError as error:
                if self.controller_result != "nok":
                    raise
                # A NOK is better kept under its program's name than lost.
                count = max(map(len, self.channels.values()), default=0)
                report = check_report(self.controller_report or {}, count, self.source)
                warnings = (*report.warnings, error.cause[:MAX_REPORT_CHARS])
                self.controller_report = replace(report, warnings=warnings)
        return self

    def curve(self) -> Curve:
        """Return the run as a curve, or raise InputError: `NoCurveError` if a NOK would be lost."""
        if self.no_curve and self.controller_result:
            raise self._without_curve(self.no_curve)
        try:
            return self._curve()
        except InputError as error:
            if self.controller_result != "nok" or isinstance(error, TooLargeError):
                raise
            raise self._without_curve(error.cause) from None

    def _without_curve(self, cause: str) -> NoCurveError:
        names = {name: getattr(self, name) for name in ("id", "joint", "part_id")}
        for name, text in names.items():
            if text is not None:
                check_name(text, name, self.source)
        report = self.controller_report
        report = None if report is None else check_report(report, 0, self.source)
        if self.controller_result == "nok":
            why = f": {'; '.join(report.reasons[:5])}" if report and report.reasons else ""
            cause += f". The controller reported NOK{why}"
        return NoCurveError(
            cause,
            self.source,
            **names,
            recorded_at=self.recorded_at,
            controller_result=self.controller_result,
            controller_report=report,
            tags=check_tags(self.tags, self.source),
            final_torque_nm=self.final_torque_nm,
            final_angle_deg=self.final_angle_deg,
            file_name=self.file_name,
        )

    def _curve(self) -> Curve:
        channels = self.channels
        if self.no_curve:
            raise InputError(self.no_curve, self.source)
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
        if self.no_curve:
            raise InputError(self.no_curve, self.source)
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
