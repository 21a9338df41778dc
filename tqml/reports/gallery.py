"""The curves that the report draws: the worst few of each cause.

Workers choose and thin them while they hold the samples, so nothing is read a second time.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import numpy as np

from tqml.curve import Curve, Floats
from tqml.joint import Joint
from tqml.judging.limits import broken_limits
from tqml.judging.no_curve import NO_MODEL
from tqml.learning.baseline.band import Band
from tqml.reports.rows import encodable
from tqml.verdict import GOOD_LABEL, Verdict

DRAWN = 6  # curves in each of the report's two galleries
_KEPT = 2 * DRAWN  # of a group, which may have to fill both
_POINTS = 600

Picture = dict[str, Any]  # plain data, as it waits in the ledger
# By group, the rank that a later curve must beat to be drawn.
Cutoffs = dict[str, list[float]]


def cause_of(verdict: Verdict, joint: Joint) -> str | None:
    """Return the most telling reason why a curve is not ok, as a heading."""
    if verdict.verdict == "ok":
        return None
    if verdict.model == NO_MODEL:
        return "Controller's NOK, no curve" if verdict.verdict == "nok" else "No curve"
    if verdict.defect:
        return verdict.defect.name.replace("_", " ").capitalize()
    if joint.limits and broken_limits(joint, verdict.features, verdict.estimates):
        return "Outside the joint's limits"
    if verdict.label and verdict.label.name != GOOD_LABEL:
        return f"Class “{verdict.label.name}”"
    if verdict.controller_result == "nok":
        return "Controller's NOK, no defect named"
    return "Unusual, cause not known"


def pictures_of(
    flagged: Iterable[tuple[Curve, Verdict, str, Band | None]], cutoffs: Cutoffs
) -> list[Picture]:
    """Return those of a chunk's flagged curves, each with cause and band, that may be drawn."""
    groups = defaultdict(list)
    for curve, verdict, cause, band in flagged:
        group = f"{verdict.controller_result == 'ok'} {cause}"
        rank = [
            float(verdict.verdict == "nok"),
            verdict.anomaly.score if verdict.anomaly else 0.0,
            verdict.defect.probability if verdict.defect else 0.0,
        ]
        if rank > cutoffs.get(group, []):
            groups[group].append((rank, cause, (curve, verdict, band)))
    return [
        {"group": group, "rank": rank, "cause": cause} | _picture(*subject)
        for group, found in groups.items()
        for rank, cause, subject in sorted(found, key=lambda f: f[0], reverse=True)[:_KEPT]
    ]


class Gallery:
    """Of curves that rank alike, the one added first stays."""

    def __init__(self) -> None:
        self._groups: dict[str, list[Picture]] = defaultdict(list)

    def add(self, pictures: Iterable[Picture]) -> None:
        for picture in pictures:
            kept = self._groups[picture["group"]]
            kept[:] = _worst_first([*kept, picture])[:_KEPT]

    def cutoffs(self) -> Cutoffs:
        return {name: kept[-1]["rank"] for name, kept in self._groups.items() if len(kept) == _KEPT}

    def choose(self) -> tuple[list[Picture], list[Picture]]:
        """Return the worst of all, and the worst of the others that the controller passed."""
        kept = [picture for name in sorted(self._groups) for picture in self._groups[name]]
        worst = _varied(kept)
        rest = [e for e in kept if e["controller_result"] == "ok" and e not in worst]
        return worst, _varied(rest)


def _worst_first(pictures: Iterable[Picture]) -> list[Picture]:
    return sorted(pictures, key=lambda picture: picture["rank"], reverse=True)


def _varied(pictures: list[Picture]) -> list[Picture]:
    """Take the worst of each cause in turn: six pictures of one defect would say little."""
    by_cause = defaultdict(list)
    for picture in _worst_first(pictures):
        by_cause[picture["cause"]].append(picture)
    turns = zip_longest(*by_cause.values())
    return _worst_first([picture for turn in turns for picture in turn if picture][:DRAWN])


def _picture(curve: Curve, verdict: Verdict, band: Band | None) -> Picture:
    over = band.over(curve, verdict.features) if band else None
    axis = "time_s" if verdict.features["total_angle_deg"] is None else "angle_deg"
    if band and over:
        axis = band.axis
    x, torque_nm = getattr(curve, axis), curve.torque_nm
    first = verdict.phases[0].start_index if verdict.phases else 0  # stale samples lie before it

    def stretch(start: int, end: int) -> list[Floats]:
        kept = start + _outline(torque_nm[start : end + 1])
        return [x[kept], torque_nm[kept]]

    return {
        "id": verdict.id,
        "joint": verdict.joint,
        "part_id": verdict.part_id,
        "recorded_at": verdict.recorded_at,
        "source": encodable(curve.source),
        "verdict": verdict.verdict,
        "controller_result": verdict.controller_result,
        "probability": verdict.defect and verdict.defect.probability,
        "reasons": verdict.reasons,
        "axis": axis,
        "line": stretch(first, len(curve) - 1),
        "places": [stretch(max(start, first), end) for _, start, end in verdict.places[:1]],
        "band": over and [np.array(row[:: len(row) // _POINTS + 1], np.float64) for row in over],
    }


def _outline(values: Floats) -> np.ndarray:
    """Return the indexes of few enough samples to draw, with every peak and dip among them."""
    if len(values) <= 2 * _POINTS:
        return np.arange(len(values))
    width = -(-2 * len(values) // _POINTS)
    cells = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    starts = np.arange(len(cells)) * width
    ends = [0, len(values) - 1]
    return np.unique(np.concatenate([ends, starts + cells.argmin(1), starts + cells.argmax(1)]))
