"""Verdicts as columns: the form in which they leave a worker and wait on disk."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import nan
from typing import Any, Self

import numpy as np
import orjson

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.curve import Floats
from tqml.verdict import Verdict

# Whether the curve holds its part, and what people recorded; files have only the first.
PEOPLE = ("hold", "human_label", "action", "action_by", "action_why", "action_at_utc")
TEXTS = (
    "id",
    "verdict",
    "defect",
    "joint",
    "part_id",
    "recorded_at",
    "controller_result",
    "reasons",
    "label",
    "notes",
    "model_name",
    "model_version",
    "source",
    "digest",
    "tqml_version",
    "general_model_version",
    "controller_reasons",
    "findings",
    *PEOPLE,
)
CAUSE, TAGS, KEY = "cause", "tags", "key"  # not columns of the tables, nor is the clock
SCORES = ("defect_probability", "label_probability", "anomaly_score", "anomaly_p_value")
# The time on the controller's own clock, in seconds from a Monday, so that weeks start there.
CLOCK = "clock_s"
CLOCK_START = datetime(1, 1, 1)
_TEXTS = (*TEXTS, CAUSE, TAGS)
_NOBODY = (None,) * (len(PEOPLE) - 1)


def estimate_columns(name: str) -> tuple[str, str, str]:
    """Return the columns of an estimate. The endings keep any name apart from a feature's."""
    return f"{name}_estimate", f"{name}_low", f"{name}_high"


def encodable(text: str) -> str:
    """Escape what a file's name may hold and UTF-8 may not."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _json(value: object) -> str | None:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode() if value else None


@dataclass(frozen=True, slots=True)
class Rows:
    """Consecutive verdicts. An absent text is ``None`` and an absent number NaN."""

    texts: dict[str, list[str | None]]
    numbers: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.texts["id"])

    def column(self, name: str) -> Floats:
        """Return a column of numbers, which for an estimate not every batch has."""
        return self.numbers[name] if name in self.numbers else np.full(len(self), nan)

    def row(self, place: int) -> dict[str, Any]:
        """Return one verdict's texts, with the defect's probability."""
        texts = {name: column[place] for name, column in self.texts.items()}
        return texts | {"defect_probability": float(self.numbers["defect_probability"][place])}

    def to_bytes(self) -> bytes:
        head = orjson.dumps([self.texts, list(self.numbers)], option=orjson.OPT_APPEND_NEWLINE)
        return head + np.array(list(self.numbers.values()), "<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        head, _, body = data.partition(b"\n")
        texts, names = orjson.loads(head)
        matrix = np.frombuffer(body, "<f8").reshape(len(names), -1)
        return cls(texts, dict(zip(names, matrix, strict=True)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = dict.fromkeys(name for part in parts for name in part.numbers)
        return cls(
            {name: [text for part in parts for text in part.texts[name]] for name in _TEXTS},
            {name: np.concatenate([part.column(name) for part in parts]) for name in names},
        )


def in_batches(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Join small parts into batches of at least ``size`` rows, but for the last."""
    held: list[Rows] = []
    for part in parts:
        held.append(part)
        if sum(map(len, held)) >= size:
            batch, held = Rows.joined(held), []
            yield batch
    if any(held):
        yield Rows.joined(held)


class RowCollector:
    """Takes verdicts one by one, at the least cost for each."""

    def __init__(self) -> None:
        self._names = [KEY, CLOCK, *SCORES, *FEATURE_NAMES]
        self.tag_keys: set[str] = set()
        self._texts: list[tuple[str | None, ...]] = []
        self._numbers: list[float | None] = []
        self._estimates: dict[str, list[tuple[float, ...]]] = {}

    def __len__(self) -> int:
        return len(self._texts)

    def add(
        self,
        verdict: Verdict,
        cause: str | None,
        source: str,
        digest: str | None,
        key: float = nan,
        arrival: datetime | None = None,
    ) -> None:
        """Only a stored tightening has a ``key`` and an ``arrival``."""
        at = datetime.fromisoformat(verdict.recorded_at) if verdict.recorded_at else arrival
        report, findings = verdict.controller_report, [f._asdict() for f in verdict.findings]
        self.tag_keys.update(verdict.tags)
        for name, estimate in verdict.estimates.items():
            if estimate:
                self._estimates.setdefault(name, []).append((len(self), *estimate[:3]))
        defect, defect_probability = verdict.defect or (None, nan)
        label, probabilities = verdict.label or (None, {})
        self._texts.append(
            (
                verdict.id,
                verdict.verdict,
                defect,
                verdict.joint,
                verdict.part_id,
                verdict.recorded_at,
                verdict.controller_result,
                " ".join(verdict.reasons) or None,
                label,
                " ".join(verdict.notes) or None,
                *verdict.model,
                encodable(source),
                digest,
                *(verdict.versions or (None, None)),
                "; ".join(report.reasons) or None if report else None,
                _json(findings),
                cause and "yes",
                *_NOBODY,
                cause,
                _json(verdict.tags),
            )
        )
        self._numbers += (
            key,
            (at.replace(tzinfo=None) - CLOCK_START).total_seconds() if at else nan,
            defect_probability,
            probabilities[label] if label else nan,
            *(verdict.anomaly or (nan, nan)),
            *(verdict.features.values() if digest else map(verdict.features.get, FEATURE_NAMES)),
        )

    @property
    def estimates(self) -> list[str]:
        return list(self._estimates)

    def rows(self) -> Rows:
        matrix = np.array(self._numbers, np.float64).reshape(len(self), len(self._names))
        numbers = dict(zip(self._names, matrix.T, strict=True))
        for name, found in self._estimates.items():
            places, *values = np.array(found).T
            columns = np.full((3, len(self)), nan)
            columns[:, places.astype(np.intp)] = values
            numbers.update(zip(estimate_columns(name), columns, strict=True))
        return Rows({name: [r[i] for r in self._texts] for i, name in enumerate(_TEXTS)}, numbers)
