"""What the store is asked, and what it answers."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import orjson

from tqml.curve import Curve
from tqml.store import samples
from tqml.store.tables import in_utc
from tqml.verdict import Verdict


@dataclass(frozen=True, slots=True, kw_only=True)
class Query:
    """Which curves. Every field that is set must match; ``after`` and ``before`` are keys.

    ``since`` and ``until`` are times of arrival, ``recorded_since`` and ``recorded_until`` times
    of tightening; a period includes its start and not its end. ``tags`` are pairs of key and value.
    """

    joint: str | None = None
    id: str | None = None
    part_id: str | None = None
    verdict: str | None = None
    defect: str | None = None
    finding: str | None = None
    controller_result: str | None = None
    tags: tuple[tuple[str, str], ...] = ()
    label: str | None = None
    labelled: bool | None = None
    has_curve: bool | None = None
    acted_on: bool | None = None
    recorded_since: datetime | None = None
    recorded_until: datetime | None = None
    since: datetime | None = None
    until: datetime | None = None
    after: int | None = None
    before: int | None = None


def tightened_at(recorded_at: str | None, received_at: datetime) -> datetime:
    """Return the time of tightening in UTC; if the sender gave none, the time of arrival."""
    return in_utc(datetime.fromisoformat(recorded_at)) if recorded_at else received_at


class Stored(NamedTuple):
    """The verdict and label that count now. ``first_json`` is set if it was judged again."""

    key: int
    received_at: datetime
    label: str | None
    verdict_json: str
    first_json: str | None
    recorded_at: str | None
    has_curve: bool

    @property
    def verdict(self) -> Verdict:
        """Parsed anew on each use."""
        return Verdict.from_dict(orjson.loads(self.verdict_json))

    @property
    def first_verdict(self) -> Verdict:
        """What the line was told."""
        return Verdict.from_dict(orjson.loads(self.first_json or self.verdict_json))

    @property
    def tightened_at(self) -> datetime:
        return tightened_at(self.recorded_at, self.received_at)


class StoredCurve(NamedTuple):
    key: int
    curve: Curve
    verdict: Verdict
    label: str | None


class PackedCurve(NamedTuple):
    """A curve as it is stored: cheap to read, and to send to another process."""

    key: int
    received_at: datetime
    label: str | None
    verdict_json: str
    samples: bytes

    def curve(self) -> Curve:
        return self.unpack().curve

    def unpack(self) -> StoredCurve:
        verdict = Verdict.from_dict(orjson.loads(self.verdict_json))
        fields: dict[str, Any] = {
            "id": verdict.id,
            "joint": verdict.joint,
            "part_id": verdict.part_id,
            "recorded_at": verdict.recorded_at and datetime.fromisoformat(verdict.recorded_at),
            "controller_result": verdict.controller_result,
            "controller_report": verdict.controller_report,
            "tags": verdict.tags,
        }
        fields |= samples.unpack(self.samples)
        curve = Curve(**fields, source=f"stored curve {self.key}")
        return StoredCurve(self.key, curve, verdict, self.label)


class Receipt(NamedTuple):
    """Proof that a curve is on disk. After a retry it holds the verdict given first."""

    key: int
    verdict: Verdict
    verdict_json: str
    is_new: bool


class JointActivity(NamedTuple):
    name: str
    last_key: int
    last_received_at: datetime


class Labelling(NamedTuple):
    label: str | None
    who: str
    at: datetime


class Event(NamedTuple):
    key: int
    joint: str | None
    kind: str
    who: str | None
    at: datetime
    details: dict[str, Any]


class Unreadable(NamedTuple):
    key: int
    received_at: datetime
    source: str
    cause: str
    size_bytes: int
