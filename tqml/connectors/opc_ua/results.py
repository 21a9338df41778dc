"""What a result says: the single tightenings in it, and each of those in tqml's terms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, Literal, Self

from tqml.connectors.opc_ua import traces
from tqml.connectors.tightening import Tightening, clock_warnings
from tqml.controller_report import (
    MAX_REPORT_ITEMS,
    ControllerLimit,
    ControllerReport,
    ControllerStep,
)
from tqml.errors import InputError

Fields = dict[str, Any]

_EVALUATIONS: dict[Any, Literal["ok", "nok"]] = {1: "ok", 2: "nok"}
_SYNCHRONISED = 2
_NO_TIGHTENING = (3, 4, 5, 6, 7)  # batch, job, stitching, intervention and text
_LOOSENING = 2
_FINAL_TAG = 1
# Types of entities.
_PROGRAM = 27
_PARTS = (20, 21, 22)  # vehicle, product and part
_TAGS = {41: "station", 3: "controller", 4: "tool", 23: "position", 28: "job", 29: "batch"}
_INHERITED = (*_PARTS, 41, 28, 29)
_LABELS = ("id", "uri", "identifier")  # a text that ends so says what the id is, and is no name
_QUANTITIES = {traces.TORQUE: "torque_nm", traces.ANGLE: "angle_deg"}
_MAX_TEXT_CHARS = 200
_MAX_NUMBER = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Result:
    """One node of a result's tree. Of a group, such as a batch, only the meta data are kept."""

    id: str
    meta: Fields
    content: Fields  # empty if it is only referred to
    is_group: bool = False
    is_nested: bool = False

    @property
    def number(self) -> int | None:
        number = self.meta.get("SequenceNumber")
        return min(number, _MAX_NUMBER) if number else None

    @property
    def is_partial(self) -> bool:
        return bool(self.meta.get("IsPartial"))

    @property
    def step_traces(self) -> list[Fields]:
        return (self.content.get("Trace") or {}).get("StepTraces") or []

    @property
    def has_trace(self) -> bool:
        return any(map(traces.has_torque, self.step_traces))

    @property
    def evaluation(self) -> Literal["ok", "nok"] | None:
        """A part of a result that is OK says nothing about the rest."""
        told = _EVALUATIONS.get(self.meta.get("ResultEvaluation"))
        if told is None and self.content.get("FailureReason"):
            return "nok"
        return None if told == "ok" and self.is_partial else told

    def updated(self, later: Self) -> Self:
        """Add what a later message tells of the same result."""
        meta = self.meta | later.meta
        if later.evaluation and not later.is_partial:
            meta["IsPartial"] = False
        if self.evaluation and not self.is_partial:  # only a NOK overrides a finished result
            meta["IsPartial"] = False
            if later.evaluation != "nok":
                meta["ResultEvaluation"] = self.meta.get("ResultEvaluation")
        content = self.content | {key: value for key, value in later.content.items() if value}
        if self.step_traces and later.step_traces:
            sent = {step.get("StepTraceId") for step in later.step_traces}
            earlier = [step for step in self.step_traces if step.get("StepTraceId") not in sent]
            content["Trace"] = {"StepTraces": earlier + later.step_traces}
        return replace(self, meta=meta, content=content)


def flatten(result: Fields, parent: Fields | None = None) -> Iterator[Result]:
    """Yield nested results before their group. They inherit its part, never its evaluation."""
    meta = dict(result.get("ResultMetaData") or {})
    if not (result_id := text_of(meta.get("ResultId"))):
        if parent is None:
            raise InputError("a result has no id")
        return
    if parent is not None:
        inherited = [e for e in _entities(parent) if e.get("EntityType") in _INHERITED]
        if _part_id(meta):
            inherited = [entity for entity in inherited if entity.get("EntityType") not in _PARTS]
        else:
            meta["PartId"] = parent.get("PartId")
        meta["AssociatedEntities"] = [*_entities(meta), *inherited]
    items = [item for item in result.get("ResultContent") or [] if isinstance(item, dict)]
    own = Result(result_id, meta, {}, is_nested=parent is not None)
    children = [c for item in items if "ResultMetaData" in item for c in flatten(item, meta)]
    contents = [item for item in items if "OverallResultValues" in item or "Trace" in item]
    yield from children
    for trace in (item for item in items if "StepTraces" in item):  # sent apart from its result
        of_id = text_of(trace.get("ResultId")) or result_id
        yield Result(of_id, meta if of_id == result_id else {}, {"Trace": trace}, is_nested=True)
    for count, content in enumerate(contents, start=1):
        yield replace(own, id=result_id + f"-{count}" * (count > 1), content=content)
    if not contents:
        kind = meta.get("Classification")
        # A run's NOK that none of its spindles owns, or may own, must still hold the part.
        is_unowned = (kind, own.evaluation) == (_SYNCHRONISED, "nok") and not own.is_partial
        is_unowned &= all(child.evaluation == "ok" for child in children)
        has_others = bool(children) or any("StepTraces" in item for item in items)
        is_group = kind == _SYNCHRONISED or kind in _NO_TIGHTENING or has_others
        yield replace(own, is_group=is_group and not is_unowned)


def tightening_of(result: Result, why_no_trace: str = "it came without a trace") -> Tightening:
    meta, content = result.meta, result.content
    steps = (content.get("StepResults") or [])[:MAX_REPORT_ITEMS]
    joined, cause = None, why_no_trace
    if result.has_trace:
        offsets_ms = {s.get("StepResultId"): s.get("StartTimeOffset") for s in steps}
        try:
            joined = traces.join(result.step_traces, offsets_ms)
        except InputError as error:
            cause = error.cause
    spans = joined.spans if joined else {}
    values: list[tuple[str | None, Fields]]
    values = [(None, value) for value in content.get("OverallResultValues") or []]
    values += [(_name(s), value) for s in steps for value in s.get("StepResultValues") or []]
    limits = [(value, _limit(value, step)) for step, value in values]
    # The result's own final values go before those of a step, and a later step's first.
    finals = {
        limit.quantity: limit.value
        for value, limit in sorted(limits, key=lambda pair: pair[1].step is None)
        if value.get("ValueTag") == _FINAL_TAG
    }
    recorded_at = _time(meta)
    warnings = [*clock_warnings(recorded_at), *(joined.warnings if joined else ())]
    warnings += ["The controller sent only a part of this result."] * result.is_partial
    program = _entity(meta, _PROGRAM)
    tags = {key: text_of(_entity(meta, kind).get("EntityId")) for kind, key in _TAGS.items()}
    tags["simulated"] = "yes" if meta.get("IsSimulated") else ""
    return Tightening(
        id=result.id,
        number=result.number or 0,
        program=text_of(program.get("EntityId") or meta.get("InternalRecipeId")) or None,
        program_name=_program_name(program),
        part_id=_part_id(meta),
        recorded_at=recorded_at,
        result=result.evaluation,
        is_loosening=meta.get("AssemblyType") == _LOOSENING,
        torque_nm=finals.get("torque_nm"),
        angle_deg=finals.get("angle_deg"),
        report=ControllerReport(
            reasons=_reasons(result, steps, limits) if result.evaluation == "nok" else (),
            warnings=tuple(warnings),
            steps=tuple(
                ControllerStep(
                    _name(step),
                    _EVALUATIONS.get(step.get("ResultEvaluation")),
                    *spans.get(step.get("StepResultId"), ()),
                )
                for step in sorted(steps, key=lambda step: step.get("StartTimeOffset") or 0)
            ),
            limits=tuple(
                limit
                for value, limit in limits
                if limit[1:4] != (None,) * 3 or value.get("ValueTag") == _FINAL_TAG
            )[:MAX_REPORT_ITEMS],
            result_missing=result.evaluation is None,
        ),
        tags={key: text for key, text in tags.items() if text},
        channels=joined.channels if joined else None,
        why_no_curve=cause,
    )


def text_of(value: object) -> str:
    """Return text that can be stored. Some servers send Latin-1 where UTF-8 belongs."""
    raw = ("" if value is None else str(value)).encode(errors="surrogateescape")
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return "".join(filter(str.isprintable, " ".join(text.split())))[:_MAX_TEXT_CHARS].strip()


def _entities(meta: Fields) -> list[Fields]:
    return meta.get("AssociatedEntities") or []


def _entity(meta: Fields, kind: int) -> Fields:
    return next(
        (e for e in _entities(meta) if e.get("EntityType") == kind and e.get("EntityId")), {}
    )


def _part_id(meta: Fields) -> str | None:
    ids = (meta.get("PartId"), *(_entity(meta, kind).get("EntityId") for kind in _PARTS))
    return next(filter(None, map(text_of, ids)), None)


def _program_name(entity: Fields) -> str | None:
    """Servers put a program's name in either field, and a label such as ProgramId in the other."""
    for text in (text_of(entity.get("Name")), text_of(entity.get("Description"))):
        label = text.lower().replace(" ", "").replace("_", "")
        if text and not (
            label.startswith(("program", "joiningprocess"))
            and label.endswith((*_LABELS, "program"))
        ):
            return text
    return None


def _time(meta: Fields) -> datetime | None:
    for moment in (meta.get("CreationTime"), (meta.get("ProcessingTimes") or {}).get("StartTime")):
        if moment and 1601 < moment.year < 9999:  # the ends of the calendar mean "not set"
            return moment.replace(tzinfo=moment.tzinfo or UTC)
    return None


def _name(step: Fields) -> str:
    return text_of(step.get("Name") or step.get("ProgramStep") or step.get("StepResultId"))


def _limit(value: Fields, step: str | None) -> ControllerLimit:
    factor = traces.factor_of(value)
    quantity = _QUANTITIES.get(value.get("PhysicalQuantity", 0)) if factor else None
    numbers = map(value.get, ("LowLimit", "HighLimit", "TargetValue", "MeasuredValue"))
    low, high, target, measured = (
        float(f"{n * (factor if factor and quantity else 1):.9g}")
        if n is not None and math.isfinite(n)
        else None
        for n in numbers
    )
    if not (low or high):  # servers fill an unused window, or target, with zeros
        low = high = None
    name = quantity or text_of(value.get("Name")) or "value"
    return ControllerLimit(name, low, high, target or None, measured, step)


def _reasons(
    result: Result, steps: list[Fields], limits: list[tuple[Fields, ControllerLimit]]
) -> tuple[str, ...]:
    content = result.content
    found = [
        text_of(error.get("ErrorMessage"))
        or f"error {text_of(error.get('LegacyError') or error.get('ErrorType'))}"
        for error in content.get("Errors") or []
    ]
    for value, limit in limits:
        measured = math.nan if limit.value is None else limit.value
        is_low = limit.low is not None and measured < limit.low
        is_high = limit.high is not None and measured > limit.high
        is_nok = _EVALUATIONS.get(value.get("ResultEvaluation")) == "nok"
        if is_nok or (value.get("ViolationType") and (is_low or is_high)):
            how = "too low" if is_low else "too high" if is_high else "out of limits"
            found.append(f"{text_of(value.get('Name')) or limit.quantity} {how}")
    found += [
        f"step {_name(step)} failed"
        for step in steps
        if _EVALUATIONS.get(step.get("ResultEvaluation")) == "nok"
        or step.get("StepResultId", "") == (content.get("FailingStepResultId") or None)
    ]
    found = found or [text_of(result.meta.get("ResultEvaluationDetails"))]
    return tuple(dict.fromkeys(text.rstrip(".") for text in found if text))[:MAX_REPORT_ITEMS]
