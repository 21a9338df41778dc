"""When a joint is worth training, told from its newest verdicts alone."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tqml.learning.baseline.fit import MIN_CURVES
from tqml.learning.model import JointModel
from tqml.store.database import Store
from tqml.store.summaries import Mark, recent_marks
from tqml.workflows.training.preview import CHOICE_EVENT

RECENT_CURVES = 200
# False alarms at the usual rate make 2 of 200 suspect, and seldom for the same reason.
_LEAST_ALIKE = 6
_SAME_REASON_SHARE = 0.5


@dataclass(frozen=True, slots=True, kw_only=True)
class Advice:
    """``curves`` counts those that could be learned from, or those that recur."""

    joint: str
    kind: Literal["first_model", "new_kind"]
    curves: int
    text: str


def training_advice(
    store: Store, joint: str, model: JointModel | None, marks: Sequence[Mark] | None = None
) -> Advice | None:
    """Say if a joint has enough curves for a first model, or if a new kind keeps recurring.

    ``marks`` are its `recent_marks`. With them, only a joint with many suspects costs a query.
    """
    marks = recent_marks(store, joint, RECENT_CURVES) if marks is None else marks
    if model and (baseline := model.baseline) and not baseline.is_provisional:
        return _recurring(store, joint, model, marks)
    if (usable := sum(mark.verdict != "nok" for mark in marks)) < MIN_CURVES:
        return None
    what = "a model that promises a false-alarm rate" if model else "a first model"
    text = f"It has enough curves for {what}."
    return Advice(joint=joint, kind="first_model", curves=usable, text=text)


def _recurring(store: Store, joint: str, model: JointModel, marks: Sequence[Mark]) -> Advice | None:
    assert model.baseline
    scores, threshold = model.baseline.scores, model.baseline.threshold
    expected = len(marks) * sum(score > threshold for score in scores) / len(scores)
    least = max(_LEAST_ALIKE, expected + 3 * math.sqrt(expected))
    keys = [mark.key for mark in marks if mark.verdict == "suspect"]
    if len(keys) < least:
        return None
    choices = store.events(CHOICE_EVENT, joint=joint, limit=1)
    decided_until = choices[0].details["last_key"] if choices else 0
    rows = store.get_many([key for key in keys if key > decided_until])
    verdicts = [row.verdict for row in rows if row.label is None]
    reasons = Counter(
        (v.findings[0].kind, v.findings[0].quantity)
        for v in verdicts
        if v.findings and v.model.version == model.id.version
    )
    if reasons.total() < least or max(reasons.values()) < _SAME_REASON_SHARE * least:
        return None
    text = (
        f"A new kind of curve keeps recurring: {reasons.total()} of the last {len(marks)} are "
        "suspect, and nobody has sorted them."
    )
    return Advice(joint=joint, kind="new_kind", curves=reasons.total(), text=text)
