"""Names a controller's tightenings and stores them, with a curve or without."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any

from tqml.connectors.settings import ControllerSettings, program_key
from tqml.connectors.status import Problems, log
from tqml.connectors.tightening import Tightening
from tqml.controller_report import check_report
from tqml.curve import MAX_NAME_CHARS, Curve
from tqml.errors import InputError, UnavailableError
from tqml.readers import NoCurveError
from tqml.store import controllers as stored
from tqml.store.records import Query
from tqml.tags import MAX_TAGS, check_tags, joint_name
from tqml.workflows.verdicts.ingest import Ingest

_LOOSENING = "-loosening"


class Recorder:
    """Doing anything twice adds no row. Raises `UnavailableError` if the database is away."""

    def __init__(self, settings: ControllerSettings, ingest: Ingest, problems: Problems) -> None:
        self._settings = settings
        self._ingest = ingest
        self._problems = problems
        self.curves = self.missed = 0

    def record(self, tightening: Tightening) -> str | None:
        """Store a tightening, and return why it has no curve if it has none."""
        facts, cause = self._facts(tightening), tightening.why_no_curve
        is_off = any("clock" in warning for warning in tightening.report.warnings)
        self._problems.report("clock", "The controller's clock is wrong." if is_off else None)
        if tightening.channels:
            try:
                receipt = self._ingest.accept_all([Curve(**tightening.channels, **facts)])[0]
                if isinstance(receipt, Exception):
                    raise receipt
            except UnavailableError:
                raise
            except Exception as error:  # one curve that cannot be judged must not hold up the line
                cause = str(error)
            else:
                self.curves += receipt.is_new
                return None
        facts["controller_report"] = check_report(facts["controller_report"])
        facts |= {"final_torque_nm": tightening.torque_nm, "final_angle_deg": tightening.angle_deg}
        self._ingest.accept(NoCurveError(cause, **facts))
        self._note(self._missed(tightening, cause), 1)
        return cause

    def has(self, tightening: Tightening) -> bool:
        return bool(self._ingest.store.find(Query(id=self._facts(tightening)["id"]), limit=1))

    def withdraw(self, tightening: Tightening) -> None:
        """Take a tightening off the list of those without a curve, as more of it has come."""
        if stored.withdraw_missed(self._ingest.store, self._missed(tightening, "")):
            self.missed = max(self.missed - 1, 0)

    def note_gap(self, first: int, last: int, cause: str) -> None:
        """Note tightenings of which nothing but their numbers is known."""
        if (count := last - first + 1) > 0:
            numbers = f"{count:,} tightenings, {first} to {last}: " if count > 1 else ""
            self._note(stored.MissedResult(self._settings.name, first, numbers + cause), count)

    def keep_unreadable(self, body: bytes, cause: str) -> None:
        self._ingest.keep_unreadable(body, f"controller {self._settings.name}", cause)

    def _facts(self, tightening: Tightening) -> dict[str, Any]:
        settings, report = self._settings, tightening.report
        fixed = check_tags(settings.tags)  # they win, and are kept first if there are too many
        tags = fixed | {"station": settings.name} | tightening.tags | fixed
        tags = dict(list(tags.items())[:MAX_TAGS])
        joint, warnings = self._joint(tightening, tags)
        # Loosenings would spoil the joint's statistics, and its baseline.
        suffix = _LOOSENING * tightening.is_loosening
        return {
            "id": f"{settings.name}-{tightening.id}"[:MAX_NAME_CHARS],
            "joint": joint[: MAX_NAME_CHARS - len(suffix)] + suffix,
            "part_id": tightening.part_id,
            "recorded_at": tightening.recorded_at,
            "controller_result": tightening.result,
            "controller_report": replace(report, warnings=(*report.warnings, *warnings)),
            "tags": tags,
        }

    def _joint(self, tightening: Tightening, tags: dict[str, str]) -> tuple[str, list[str]]:
        settings, program, name = self._settings, tightening.program, tightening.program_name
        listed = (settings.joints.get(program_key(p)) for p in (program, name) if p is not None)
        if joint := next(filter(None, listed), settings.joint):
            return joint, []
        plain = name or (settings.name if program is None else f"{settings.name}-{program}")
        if not settings.joint_pattern:
            return plain, []
        try:
            number = None if program is None else str(program)
            return joint_name(settings.joint_pattern, name or number, tags), []
        except InputError as error:  # a tag that is missing must not cost a verdict
            return plain, [f"The joint is named after the program, as {error.cause[:500]}."]

    def _missed(self, tightening: Tightening, cause: str) -> stored.MissedResult:
        return stored.MissedResult(
            self._settings.name,
            tightening.number,
            f"{stored.BOLT}{tightening.bolt}: {cause}" if tightening.bolt else cause,
            joint=self._facts(tightening)["joint"],
            part_id=tightening.part_id,
            recorded_at=tightening.recorded_at.isoformat() if tightening.recorded_at else None,
            controller_result=tightening.result,
            torque_nm=tightening.torque_nm,
            angle_deg=tightening.angle_deg,
        )

    def _note(self, missed: stored.MissedResult, count: int) -> None:
        if stored.add_missed(self._ingest.store, missed):
            self.missed += count
            result = f", {missed.controller_result.upper()}" if missed.controller_result else ""
            log.warning(
                "controller %s: no curve for tightening %d%s: %s",
                *(missed.controller, missed.result_id, result, missed.cause),
            )


def ranges(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """Return the first and last number of each unbroken series."""
    series = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    return [(pairs[0][1], pairs[-1][1]) for pairs in (list(group) for _, group in series)]
