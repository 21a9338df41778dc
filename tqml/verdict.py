"""What tqml says about one curve."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

from tqml.controller_report import ControllerReport

Outcome = Literal["ok", "suspect", "nok"]

DEFECTS = (
    "stripped_thread",
    "cracked_boss",
    "misalignment",
    "cross_threading",
    "bit_slip",
    "no_seating",
    "early_seating",
    "already_tightened",
    "yielded",
    "screw_fracture",
    "high_friction",
    "low_friction",
    "reused_thread",
)
GOOD_LABEL = "ok"


class Defect(NamedTuple):
    name: str
    probability: float


class Anomaly(NamedTuple):
    """How unlike the joint's good curves this one is, and the share of them as unlike."""

    score: float
    p_value: float


class Label(NamedTuple):
    """The most probable of the plant's own classes."""

    name: str
    probabilities: dict[str, float]


class Estimate(NamedTuple):
    """A value with its 90 % interval."""

    value: float
    low: float
    high: float
    method: str


class Phase(NamedTuple):
    """A stretch of the input's samples; both ends belong to it."""

    name: str
    start_index: int
    end_index: int


class Stroke(NamedTuple):
    """What the tool did during a stretch of the input's samples; both ends belong to it."""

    name: str
    start_index: int
    end_index: int


class Finding(NamedTuple):
    """One departure: what was measured, where, and what is usual or allowed.

    ``reasons[i]`` of a verdict is ``findings[i]`` in words.
    """

    kind: str
    quantity: str | None = None
    value: float | None = None
    unit: str = ""
    usual_low: float | None = None
    usual_median: float | None = None
    usual_high: float | None = None
    start_index: int | None = None
    end_index: int | None = None


class Place(NamedTuple):
    """The samples that ``reasons[reason_index]`` speaks of; both ends belong to it."""

    reason_index: int
    start_index: int
    end_index: int


class ModelId(NamedTuple):
    name: str
    version: str


class Versions(NamedTuple):
    """What judged beside the joint's model. The general model has a say in trained joints too."""

    tqml: str
    general_model: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Verdict:
    """The judgement of one curve, with ``None`` for what cannot be known.

    ``reasons`` say why it is not ``ok``. ``notes`` hold what does not bear on the verdict,
    such as what an estimate would need.
    """

    id: str | None
    joint: str
    part_id: str | None
    recorded_at: str | None
    verdict: Outcome
    defect: Defect | None
    reasons: list[str]
    places: list[Place]
    notes: list[str]
    anomaly: Anomaly | None
    label: Label | None
    estimates: dict[str, Estimate | None]
    phases: list[Phase]
    features: dict[str, float | None]
    controller_result: str | None
    model: ModelId
    # Verdicts stored by release 0.1.0 have none of the rest.
    versions: Versions | None = None
    findings: list[Finding] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    controller_report: ControllerReport | None = None
    tags: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict as the command line and the service write it."""
        return {
            "id": self.id,
            "joint": self.joint,
            "part_id": self.part_id,
            "recorded_at": self.recorded_at,
            "verdict": self.verdict,
            "defect": self.defect and self.defect._asdict(),
            "reasons": self.reasons,
            "places": [place._asdict() for place in self.places],
            "notes": self.notes,
            "anomaly": self.anomaly and self.anomaly._asdict(),
            "label": self.label and self.label._asdict(),
            "estimates": {name: e and e._asdict() for name, e in self.estimates.items()},
            "phases": [phase._asdict() for phase in self.phases],
            "features": self.features,
            "controller_result": self.controller_result,
            "model": self.model._asdict(),
            "versions": self.versions and self.versions._asdict(),
            "findings": [finding._asdict() for finding in self.findings],
            "strokes": [stroke._asdict() for stroke in self.strokes],
            "controller_report": self.controller_report and self.controller_report.to_dict(),
            "tags": self.tags,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Rebuild a verdict from `to_dict`'s form."""
        report = data.get("controller_report")
        parts: dict[str, Any] = {
            "defect": data["defect"] and Defect(**data["defect"]),
            "places": [Place(**place) for place in data["places"]],
            "anomaly": data["anomaly"] and Anomaly(**data["anomaly"]),
            "label": data["label"] and Label(**data["label"]),
            "estimates": {name: e and Estimate(**e) for name, e in data["estimates"].items()},
            "phases": [Phase(**phase) for phase in data["phases"]],
            "model": ModelId(**data["model"]),
            "versions": Versions(**data["versions"]) if data.get("versions") else None,
            "findings": [Finding(**finding) for finding in data.get("findings", ())],
            "strokes": [Stroke(**stroke) for stroke in data.get("strokes", ())],
            "controller_report": report and ControllerReport.from_dict(report),
        }
        return cls(**data | parts)
