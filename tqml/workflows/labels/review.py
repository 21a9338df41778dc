"""Which curves a person should look at first, and the labels to choose from."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import get_args

import numpy as np

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.curve import Floats
from tqml.store.database import Store
from tqml.store.records import Labelling, Query
from tqml.store.summaries import label_names
from tqml.verdict import DEFECTS, GOOD_LABEL, Outcome, Verdict

# The queue is drawn from this many of the newest unlabelled curves of each verdict.
CANDIDATES = 400
# Curves this far apart teach different things; two good curves are about 1 apart.
_UNLIKE = 2.5
# The share of its interest that a curve keeps although its twin is labelled or queued.
_TWIN = 0.25
_NEAR_SUSPECT_P = 0.05


@dataclass(frozen=True, slots=True)
class ReviewItem:
    """An unlabelled curve, and why a label on it would help."""

    key: int
    joint: str
    id: str | None
    verdict: Outcome
    why: str


def review_queue(store: Store, joint: str | None = None, limit: int = 50) -> list[ReviewItem]:
    """Return unlabelled curves, the most informative first.

    A curve ranks by the doubt about its verdict, and lower the more it resembles one that is
    labelled or ahead in the queue, so that a burst of one fault does not hide a rare one.
    """
    rows = store.find(Query(joint=joint, labelled=True, has_curve=True), limit=CANDIDATES)
    labelled = len(rows)
    for outcome in get_args(Outcome):
        waiting = Query(joint=joint, verdict=outcome, labelled=False, has_curve=True)
        rows += store.find(waiting, limit=CANDIDATES)
    verdicts = [row.verdict for row in rows]
    doubts = [_doubt(verdict) for verdict in verdicts]
    interest = np.array([weight for weight, _ in doubts])
    distance = np.full(len(rows), _UNLIKE)

    members = defaultdict(list)
    for index, verdict in enumerate(verdicts):
        members[verdict.joint].append(index)
    points = {name: _points([verdicts[i] for i in own]) for name, own in members.items()}

    def cover(index: int) -> None:
        own, cloud = members[verdicts[index].joint], points[verdicts[index].joint]
        apart = np.sqrt(np.mean((cloud - cloud[own.index(index)]) ** 2, axis=1))
        distance[own] = np.minimum(distance[own], apart)
        interest[index] = 0

    for index in range(labelled):
        cover(index)
    queue = []
    for _ in range(min(limit, len(rows) - labelled)):
        index = int(np.argmax(interest * (_TWIN + (1 - _TWIN) * distance / _UNLIKE)))
        cover(index)
        v = verdicts[index]
        queue.append(ReviewItem(rows[index].key, v.joint, v.id, v.verdict, doubts[index][1]))
    return queue


def _doubt(verdict: Verdict) -> tuple[float, str]:
    """Return how much a label could teach, from 0 to 1, and why."""
    doubts = [(0.1, "Spot check of a passed curve")]
    if verdict.verdict == "suspect":
        doubts.append((1.0, "Unusual, cause not known"))
    elif verdict.verdict == "nok":
        if verdict.controller_result == "ok":
            doubts.append((0.8, "Passed by the controller only"))
        if verdict.defect is None:
            doubts.append((0.6, "Rejected, no defect named"))
        else:
            unsure = 1 - verdict.defect.probability
            doubts.append((min(0.4 + unsure, 0.9), "Named defect to confirm"))
    elif verdict.anomaly and verdict.anomaly.p_value < _NEAR_SUSPECT_P:
        doubts.append((0.3, "Passed, but close to suspect"))
    if verdict.label and len(verdict.label.probabilities) > 1:
        *_, second, first = sorted(verdict.label.probabilities.values())
        doubts.append((0.9 * (1 - (first - second)), "Between two of your classes"))
    return max(doubts)


def _points(verdicts: list[Verdict]) -> Floats:
    """Place one joint's curves so that no feature's unit, nor one wild value, decides."""
    table = np.array([[v.features.get(name) for name in FEATURE_NAMES] for v in verdicts], float)
    is_good = np.array([verdict.verdict == "ok" for verdict in verdicts])
    is_known = ~np.isnan(table)
    good = is_known & is_good[:, None]
    usual = np.where(np.where(good.sum(axis=0) >= 10, good, is_known), table, np.nan)
    centre = _medians(usual)
    # 1.48 turns a median deviation into a standard one; the floor is for constant features.
    floor = 0.1 * np.ma.masked_invalid(table).std(axis=0).filled(0)
    spread = np.maximum(1.48 * _medians(abs(usual - centre)), floor)
    table = np.arcsinh((table - centre) / np.where(spread > 0, spread, 1.0))
    # That a curve lacks a feature, such as a seating point, sets it apart as well.
    return np.nan_to_num(table, nan=-_UNLIKE)


def _medians(table: Floats) -> Floats:
    """As `numpy.nanmedian` of each column, which is too slow for hundreds of joints."""
    ordered, known = np.sort(table, axis=0), (~np.isnan(table)).sum(axis=0)
    return np.take_along_axis(ordered, np.array([(known - 1) // 2, known // 2]), 0).mean(axis=0)


def label_choices(store: Store, joint: str) -> list[str]:
    """Return ``ok``, the defects, then the joint's own classes in the order of first use."""
    return list(dict.fromkeys([GOOD_LABEL, *DEFECTS, *label_names(store, joint)]))


def suggested_label(verdict: Verdict) -> str | None:
    """Return the label that agrees with the verdict, if it names one."""
    if verdict.verdict == "ok":
        return GOOD_LABEL
    if verdict.label and verdict.label.name != GOOD_LABEL:
        return verdict.label.name
    return verdict.defect.name if verdict.defect else None


def set_label(store: Store, key: int, label: str | None, who: str) -> Labelling:
    if label is not None:
        label = spelling(store, store.get(key).verdict.joint, label)
    return store.label(key, label, who)


def spelling(store: Store, joint: str, label: str) -> str:
    """Spell a label as the joint does, so that ``Bit slip`` starts no class beside ``bit_slip``."""
    known = {_folded(name): name for name in label_choices(store, joint)}
    return known.get(_folded(label), label.strip())


def _folded(label: str) -> str:
    return re.sub(r"[\s_-]+", "_", label.strip().casefold())
