"""The report's lists: parts to hold, named defects, and what people have recorded."""

import hashlib
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tqml.reports.rows import CAUSE, Rows

MAX_LISTED = 1000  # lines of each list

Row = dict[str, Any]


class Incomplete(NamedTuple):
    """A part that lacks tightenings of its plan."""

    part_id: str
    missing: list[str]


@dataclass(slots=True)
class Hold:
    """A part, or a curve that names none. Its open curves are counted by cause."""

    part_id: str | None
    verdict: str = "ok"  # the worst; ok if only a person's label holds it
    counts: Counter[str | None] = field(default_factory=Counter)
    first: dict[str | None, Row] = field(default_factory=dict)


class Lists:
    """Gathers in one pass. Only the count of parts takes memory for each: 8 bytes."""

    def __init__(self) -> None:
        self.defect_count = self.recorded_count = self.unnamed_count = 0
        self.defects: list[Row] = []  # the most probable first
        self.recorded: list[Row] = []  # with a label or an action
        self.labels: dict[str, Counter[str]] = defaultdict(Counter)  # verdicts, by label
        self.actions: Counter[str] = Counter()
        self.incomplete: list[Incomplete] = []
        self._holds: dict[object, Hold] = {}
        self._listed = Counter[bool]()
        self._parts = {True: array("Q"), False: array("Q")}  # hashes, by whether nok

    def add(self, rows: Rows) -> None:
        texts = rows.texts
        for place in _where(texts["hold"]):
            self._hold(rows, place)
        named = [place for place in _where(texts["defect"]) if texts["verdict"][place] != "ok"]
        self.defect_count += len(named)
        probabilities = rows.column("defect_probability")
        named.sort(key=lambda place: -probabilities[place])
        self.defects += map(rows.row, named[:MAX_LISTED])
        self.defects.sort(key=lambda row: -row["defect_probability"])
        del self.defects[MAX_LISTED:]
        labelled, acted_on = _where(texts["human_label"]), _where(texts["action"])
        for place in labelled:
            self.labels[str(texts["human_label"][place])][str(texts["verdict"][place])] += 1
        self.actions.update(str(texts["action"][place]) for place in acted_on)
        recorded = sorted({*labelled, *acted_on})
        self.recorded_count += len(recorded)
        self.recorded += map(rows.row, recorded[: 2 * MAX_LISTED])
        # Actions are the rarer, and must not be crowded out by a labelled kind.
        self.recorded.sort(key=lambda row: (not row["action"], row["verdict"] == "ok"))
        del self.recorded[MAX_LISTED:]

    def holds(self) -> list[Hold]:
        return sorted(self._holds.values(), key=lambda hold: hold.verdict != "nok")[:MAX_LISTED]

    def part_counts(self) -> tuple[int, int]:
        """Return how many parts are held for a nok curve, and how many for lesser cause."""
        nok = np.unique(self._parts[True])
        return len(nok), len(np.setdiff1d(self._parts[False], nok))

    def _hold(self, rows: Rows, place: int) -> None:
        part_id, is_nok = rows.texts["part_id"][place], rows.texts["verdict"][place] == "nok"
        if part_id:
            digest = hashlib.blake2b(part_id.encode(), digest_size=8).digest()
            self._parts[is_nok].append(int.from_bytes(digest))
        else:
            self.unnamed_count += 1
        if (key := part_id or self.unnamed_count) not in self._holds:
            if self._listed[is_nok] == MAX_LISTED:
                return
            self._listed[is_nok] += 1
            self._holds[key] = Hold(part_id)
        hold = self._holds[key]
        hold.counts[cause := rows.texts[CAUSE][place]] += 1
        if cause not in hold.first:
            hold.first[cause] = rows.row(place)
        if is_nok or hold.verdict == "ok":
            hold.verdict = str(rows.texts["verdict"][place])


def _where(texts: list[str | None]) -> list[int]:
    return [place for place, text in enumerate(texts) if text] if any(texts) else []
