"""Totals, capability and trends, gathered in one pass over the verdicts."""

import hashlib
import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from tqml.analysis.capability import Capability, capability
from tqml.analysis.catalogue import FEATURES
from tqml.curve import Floats
from tqml.joint import Joint
from tqml.judging.no_curve import NO_MODEL
from tqml.reports import trends
from tqml.reports.holds import MAX_LISTED, Lists, Row
from tqml.reports.kinds import LearnedJoint
from tqml.reports.rows import CAUSE, CLOCK, Rows, estimate_columns
from tqml.verdict import ModelId, Outcome

OUTCOMES: tuple[str, ...] = get_args(Outcome)
MAX_JOINTS = 500  # in the report's tables
MAX_CHARTED = 6  # joints with trends of their own

_KEY_FEATURES = ("peak_torque_nm", "prevailing_torque_nm", "clamping_angle_deg", "total_angle_deg")
_COUNTED = ("joint", "model_name", "model_version", "controller_result", "verdict", CAUSE)
_FINGERPRINTED = ("digest", "id", "joint", "controller_result")
_CLOCK, _OUTCOME, _DIGEST, _FIRST_QUANTITY = range(4)  # rows of a joint's series


class Quantity(NamedTuple):
    """A feature or an estimate over a joint's curves."""

    name: str
    limits: tuple[float | None, float | None]
    capability: Capability
    spread: Floats | None  # by period


class Trend(NamedTuple):
    periods: trends.Periods
    counts: list[list[int]]


class JointSummary(NamedTuple):
    joint: Joint
    model: ModelId
    verdicts: Counter[str]
    passed_by_controller: int
    trend: Trend | None
    quantities: list[Quantity]


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """What an audit found. ``joints`` and the lists are cut to what a report can show."""

    curves: int
    verdicts: dict[str, int]
    by_controller: dict[str | None, Counter[str]]
    causes: list[tuple[str, Counter[str]]]
    passed_by_controller: int  # and not by tqml
    passed_listed: list[Row]
    without_curve: int
    lists: Lists
    learned: Mapping[str, LearnedJoint]
    rejected: int
    rejected_listed: Sequence[Sequence[str]]
    repeated: int  # curves with the very samples of another of their joint
    period: tuple[datetime, datetime] | None
    trend: Trend | None
    joint_count: int
    joints: list[JointSummary]
    fingerprint: str


class Tally:
    """Capability needs each joint's values in the order of time, so those wait in a file."""

    def __init__(self, joints: Mapping[str, Joint], scratch: Path) -> None:
        self.curves = 0
        self.lists = Lists()
        self._joints = joints
        self._counts: Counter[tuple] = Counter()
        self._passed: list[tuple[list[float], Row]] = []
        self._fingerprint = 0
        self._file = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115  # see `close`
        self._blocks: dict[str, list[tuple[int, int]]] = defaultdict(list)

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        texts: dict[str, list] = rows.texts
        self.curves += len(rows)
        self._counts.update(zip(*(texts[name] for name in _COUNTED), strict=True))
        # A sum, so that neither the order of the files nor their folder matters.
        for digest, id, joint, result in zip(*(texts[n] for n in _FINGERPRINTED), strict=True):
            text = f"{digest}\0{id or ''}\0{joint}\0{result or ''}"
            self._fingerprint += int.from_bytes(hashlib.sha256(text.encode()).digest())
        outcomes = np.fromiter(map(OUTCOMES.index, texts["verdict"]), np.float64)
        self._list_passed(rows, outcomes)
        self.lists.add(rows)
        digests = np.array([d and int(d[:13], 16) for d in texts["digest"]], np.float64)
        places = defaultdict(list)
        for place, joint in enumerate(texts["joint"]):
            places[joint].append(place)
        for joint, own in places.items():
            names = [n if n in FEATURES else estimate_columns(n)[0] for n in self._names(joint)]
            columns = [rows.column(CLOCK), outcomes, digests, *map(rows.column, names)]
            chosen = np.array(own)
            self._blocks[joint].append((self._file.tell(), len(own)))
            self._file.write(np.array([column[chosen] for column in columns]).tobytes())

    def summary(
        self,
        rejected: int,
        rejected_listed: Sequence[Sequence[str]],
        learned: Mapping[str, LearnedJoint],
    ) -> Summary:
        by_joint: dict[str, Counter[str]] = defaultdict(Counter)
        by_cause: dict[str, Counter[str]] = defaultdict(Counter)
        by_controller: dict[str | None, Counter[str]] = defaultdict(Counter)
        models: dict[str, ModelId] = {}
        passed, without_curve = Counter[str](), 0
        for (joint, name, version, controller, verdict, cause), count in self._counts.items():
            if (name, version) == NO_MODEL:
                without_curve += count
            else:
                models[joint] = ModelId(name, version)
            by_joint[joint][verdict] += count
            by_controller[controller][verdict] += count
            if cause:
                by_cause[cause][verdict] += count
                passed[joint] += count if controller == "ok" else 0
        ranked = sorted(by_joint, key=lambda j: (by_joint[j]["ok"] - by_joint[j].total(), j))
        joints = [
            JointSummary(
                self._joints[name],
                models.get(name, NO_MODEL),
                by_joint[name],
                passed[name],
                *self._measure(name, is_charted=place < MAX_CHARTED),
            )
            for place, name in enumerate(ranked[:MAX_JOINTS])
        ]
        digests = (np.sort(self._series([name], _DIGEST)) for name in ranked)
        clock_s, order = self._timeline(list(by_joint))
        dated = clock_s[~np.isnan(clock_s)]
        # Without times, the curves of different joints have no common order.
        in_common = len(by_joint) > 1 and len(dated) >= trends.DATED_SHARE * self.curves
        return Summary(
            curves=self.curves,
            verdicts={v: sum(counts[v] for counts in by_joint.values()) for v in OUTCOMES},
            by_controller=dict(by_controller),
            causes=sorted(by_cause.items(), key=lambda item: (-item[1].total(), item[0])),
            passed_by_controller=passed.total(),
            passed_listed=[row for _, row in self._passed],
            without_curve=without_curve,
            lists=self.lists,
            learned=learned,
            rejected=rejected,
            rejected_listed=rejected_listed,
            repeated=sum(int((own[1:] == own[:-1]).sum()) for own in digests),
            period=(trends.moment(dated[0]), trends.moment(dated[-1])) if len(dated) else None,
            trend=self._trend(list(by_joint), clock_s, order) if in_common else None,
            joint_count=len(by_joint),
            joints=joints,
            fingerprint=f"{self._fingerprint % 2**256:064x}",
        )

    def _names(self, joint: str) -> list[str]:
        return list(dict.fromkeys([*self._joints[joint].limits, *_KEY_FEATURES]))

    def _list_passed(self, rows: Rows, outcomes: Floats) -> None:
        """Keep the worst, ranked as the drawn curves are."""
        passed = np.array([result == "ok" for result in rows.texts["controller_result"]])
        places = np.flatnonzero(passed & (outcomes > 0))
        keys = [outcomes, rows.column("anomaly_score"), rows.column("defect_probability")]
        ranks = -np.nan_to_num([key[places] for key in keys])
        bar = self._passed[-1][0] if len(self._passed) == MAX_LISTED else [np.inf]
        for index in np.lexsort(ranks[::-1])[:MAX_LISTED]:
            if (rank := ranks[:, index].tolist()) >= bar:
                break
            self._passed.append((rank, rows.row(places[index])))
        self._passed = sorted(self._passed, key=lambda entry: entry[0])[:MAX_LISTED]

    def _series(self, joints: list[str], row: int) -> Floats:
        parts = [np.empty(0)]
        for offset, count in (block for joint in joints for block in self._blocks[joint]):
            self._file.seek(offset + 8 * row * count)
            parts.append(np.frombuffer(self._file.read(8 * count)))
        return np.concatenate(parts)

    def _timeline(self, joints: list[str]) -> tuple[Floats, np.ndarray]:
        """Return the sorted times and their order. Curves without one follow as they were read."""
        clock_s = self._series(joints, _CLOCK)
        order = clock_s.argsort(kind="stable")
        return clock_s[order], order

    def _trend(self, joints: list[str], clock_s: Floats, order: np.ndarray) -> Trend:
        periods = trends.periods_of(clock_s)
        outcomes = self._series(joints, _OUTCOME)[order]
        return Trend(periods, trends.counts_by_period(outcomes, periods))

    def _measure(self, joint: str, is_charted: bool) -> tuple[Trend | None, list[Quantity]]:
        clock_s, order = self._timeline([joint])
        trend = self._trend([joint], clock_s, order) if is_charted else None
        quantities = []
        for row, name in enumerate(self._names(joint), _FIRST_QUANTITY):
            values = self._series([joint], row)[order]
            limits = self._joints[joint].limits.get(name, (None, None))
            found = capability(values, *limits)
            if found.count or name in self._joints[joint].limits:
                spread = trends.spread_by_period(values, trend.periods) if trend else None
                quantities.append(Quantity(name, limits, found, spread))
        return trend, quantities
