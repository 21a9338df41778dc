"""The API's bodies. Curves and verdicts do not pass through their models, which only document."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from fastapi import FastAPI
from pydantic import BaseModel, ConfigDict, Field

from tqml.curve import MAX_NAME_CHARS, MAX_SAMPLES, MIN_SAMPLES
from tqml.service.api import examples
from tqml.service.http import problems
from tqml.service.http.limits import MAX_BATCH_CURVES
from tqml.tags import MAX_TAG_VALUE_CHARS, MAX_TAGS
from tqml.verdict import DEFECTS, Outcome

_Samples = Annotated[list[float], Field(min_length=MIN_SAMPLES, max_length=MAX_SAMPLES)]
_Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARS)]
_Tags = Annotated[
    dict[str, Annotated[str, Field(max_length=MAX_TAG_VALUE_CHARS)]],
    Field(
        default_factory=dict,
        max_length=MAX_TAGS,
        description="Usual keys: station, tool, spindle, position, lot and shift.",
    ),
]
_Item = TypeVar("_Item")


class Items(BaseModel, Generic[_Item]):
    items: list[_Item]


class Body(BaseModel):
    """A misspelt field is refused, since ignoring it could do the wrong thing."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ControllerStep(BaseModel):
    """A step of the program, with its samples if they are known."""

    name: str
    result: Literal["ok", "nok"] | None = None
    start_index: int | None = None
    end_index: int | None = None


class ControllerLimit(BaseModel):
    """A window of the program, and the value that the controller held against it."""

    quantity: str = Field(examples=["torque_nm", "angle_deg"])
    low: float | None = None
    high: float | None = None
    target: float | None = None
    value: float | None = None
    step: str | None = None


class ControllerReport(BaseModel):
    """What the controller said beside OK or NOK. No model reads it."""

    reasons: list[str] = Field([], description="Why the result is NOK.")
    warnings: list[str] = Field([], description="What is doubtful about the record.")
    steps: list[ControllerStep] = []
    limits: list[ControllerLimit] = []
    result_missing: bool = Field(False, description="OK or NOK was expected and did not come.")


class Curve(BaseModel):
    """One tightening. It needs `angle_deg` or `time_s`, with as many samples as `torque_nm`."""

    id: _Name | None = Field(None, description="Without one, it is derived from the samples.")
    joint: _Name | None = Field(None, description="The screw position or program.")
    part_id: _Name | None = None
    recorded_at: str | None = Field(None, description="ISO 8601, with or without a zone.")
    controller_result: Literal["ok", "nok"] | None = None
    controller_report: ControllerReport | None = None
    tags: _Tags
    torque_nm: _Samples
    angle_deg: _Samples | None = None
    time_s: _Samples | None = None
    force_n: _Samples | None = Field(None, description="A measured clamp force.")


class Defect(BaseModel):
    name: str = Field(examples=list(DEFECTS))
    probability: float


class Anomaly(BaseModel):
    score: float
    p_value: float = Field(description="The share of the joint's good curves that are as unusual.")


class Label(BaseModel):
    """The most probable of the plant's own classes."""

    name: str
    probabilities: dict[str, float]


class Estimate(BaseModel):
    """A value with its 90 % interval."""

    value: float
    low: float
    high: float
    method: str


class Phase(BaseModel):
    """A stretch of the input's samples; both ends belong to it."""

    name: str
    start_index: int
    end_index: int


class Stroke(Phase):
    """What the tool did during a stretch of the input's samples."""


class Finding(BaseModel):
    """One departure: what was measured, where, and what is usual or allowed."""

    kind: str
    quantity: str | None
    value: float | None
    unit: str
    usual_low: float | None
    usual_median: float | None
    usual_high: float | None
    start_index: int | None
    end_index: int | None


class Place(BaseModel):
    """The samples that one of the reasons speaks of."""

    reason_index: int
    start_index: int
    end_index: int


class ModelId(BaseModel):
    name: str
    version: str


class Versions(BaseModel):
    tqml: str
    general_model: str


class Verdict(BaseModel):
    """The judgement of one curve, with null for what cannot be known."""

    id: str
    joint: str
    part_id: str | None
    recorded_at: str | None
    verdict: Outcome
    defect: Defect | None
    reasons: list[str] = Field(description="Why the verdict is not `ok`.")
    places: list[Place]
    notes: list[str] = Field(description="Remarks that do not bear on the verdict.")
    anomaly: Anomaly | None
    label: Label | None
    estimates: dict[str, Estimate | None]
    phases: list[Phase]
    features: dict[str, float | None]
    controller_result: Literal["ok", "nok"] | None
    model: ModelId
    versions: Versions | None = Field(None, description="Missing in verdicts stored by 0.1.0.")
    findings: list[Finding] = Field([], description="`reasons[i]` is `findings[i]` in words.")
    strokes: list[Stroke] = []
    controller_report: ControllerReport | None = None
    tags: _Tags


class BatchResult(BaseModel):
    """One of the two is null."""

    verdict: Verdict | None
    problem: dict[str, Any] | None = Field(description="Why this curve was not judged or stored.")


class BatchResults(BaseModel):
    items: list[BatchResult] = Field(description="In the order of the curves posted.")


class StoredVerdict(BaseModel):
    key: int = Field(description="Rises in the order of arrival and is never used twice.")
    received_at: datetime
    label: str | None = Field(description="The label that an engineer gave the curve.")
    has_curve: bool = Field(True, description="False if the controller sent only its result.")
    verdict: Verdict = Field(description="The one that counts now.")
    first_verdict: Verdict | None = Field(None, description="Set if it was judged again.")


class KnownTags(BaseModel):
    tags: dict[str, list[str]] = Field(examples=[{"lot": ["4711", "4712"]}])
    findings: list[str]


class _Page(BaseModel):
    next: str | None = Field(description="The path of the next page, if there is one.")


class VerdictPage(_Page):
    items: list[StoredVerdict]


class Kept(BaseModel):
    """A body that could not be judged and is kept for inspection."""

    unreadable_key: int
    cause: str


class UnreadableBody(BaseModel):
    key: int
    received_at: datetime
    source: str
    cause: str
    size_bytes: int


class UnreadablePage(_Page):
    items: list[UnreadableBody]


class MissedResult(BaseModel):
    """A tightening without a curve, with the final values that could be fetched."""

    key: int
    controller: str
    result_id: int
    noticed_at: datetime
    cause: str
    joint: str | None
    part_id: str | None
    recorded_at: str | None
    controller_result: Literal["ok", "nok"] | None
    torque_nm: float | None
    angle_deg: float | None


class MissedPage(_Page):
    items: list[MissedResult]


def _body(schema: dict[str, Any], **shown: Any) -> dict[str, Any]:
    content = {"schema": schema, "examples": {name: {"value": v} for name, v in shown.items()}}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


_REXROTH = {
    "title": "RexrothResult",
    "description": "A result as Rexroth's System 350 and Nexo send it.",
    "type": "object",
    "required": ["tightening steps"],
    "properties": {"tightening steps": {"type": "array", "items": {"type": "object"}}},
}
_CURVE = Curve.model_json_schema(ref_template="#/components/schemas/{model}")
del _CURVE["$defs"]  # the verdict brings the same ones into the document
_EITHER = {"anyOf": [_CURVE, _REXROTH]}
CURVE_BODY = _body(_EITHER, tqml=examples.CURVE, rexroth=examples.REXROTH)
REXROTH_BODY = _body(_REXROTH, rexroth=examples.REXROTH)
BATCH_BODY = _body(
    {"type": "array", "items": _EITHER, "maxItems": MAX_BATCH_CURVES},
    both=[examples.CURVE, examples.REXROTH],
)


def complete_document(app: FastAPI) -> None:
    """Add to the OpenAPI document what holds for every route, and drop what is not so."""
    document = app.openapi()
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    components["schemas"]["Problem"] = problems.SCHEMA
    for name in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(name, None)
    document["security"] = [{"token": []}, {}]  # none is needed on loopback
    for path, operations in document["paths"].items():
        for operation in operations.values():
            statuses = [401, 403, 422, 429, 503] if path.startswith("/v1/") else [403]
            statuses += [400, 408, 413] if "requestBody" in operation else []
            statuses += [404] if "{" in path else []
            operation["responses"] |= {str(s): r for s, r in problems.answers(*statuses).items()}
