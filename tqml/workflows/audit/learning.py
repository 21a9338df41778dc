"""Learn each joint from the batch that is being audited, so that no model is needed before."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple

from tqml import judging
from tqml.curve import DEFAULT_JOINT, Curve
from tqml.errors import ModelError
from tqml.joint import Joint
from tqml.learning.model import JointModel
from tqml.learning.training import train_model
from tqml.progress import Progress
from tqml.readers import ReadOptions
from tqml.readers.options import unheard
from tqml.registry.package import parts_of
from tqml.reports.kinds import KindSummary, LearnedJoint
from tqml.verdict import ModelId, Verdict
from tqml.workflows.audit.chunks import Plan
from tqml.workflows.audit.work import portable, read
from tqml.workflows.pools import Died, open_pool, outcomes
from tqml.workflows.spool import Spool, sample_key
from tqml.workflows.verdicts.judges import Judge

# Of each joint. Enough to promise 1 % of false alarms, and to see a kind of 1 % of the curves.
SAMPLE_CURVES = 1000
SAMPLE_BYTES = 100_000_000


@dataclass(frozen=True, slots=True)
class BlindJudge(Judge):
    """``unseen`` holds, by digest and by part, models that were fitted without those."""

    unseen: dict[tuple[str, str | None], JointModel] = field(default_factory=dict)

    def __call__(self, curve: Curve) -> Verdict:
        of_part = self.unseen.get(("part", curve.part_id), self.model)
        return judging.judge(curve, self.joint, self.unseen.get(("curve", curve.digest()), of_part))


class Lesson(NamedTuple):
    """The judge has a bare joint, and no model if nothing could be learned."""

    judge: Judge
    learned: LearnedJoint


def learn_joints(
    plan: Plan,
    options: ReadOptions,
    false_alarm_rate: float,
    scratch: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> dict[str, Lesson]:
    """Read all input once for a sample of each joint, and learn from that."""
    with (
        closing(open_pool(call, workers, scheduler)) as pool,
        closing(Spool(scratch, SAMPLE_CURVES)) as spool,
    ):
        readings = (
            (len(chunk.items), partial(_sample, items, options, spool.cutoffs()))
            for chunk in plan.chunks()
            for items in [portable(chunk.items) if pool.remote else chunk.items]
        )
        counts, done = Counter[str](), 0
        for size, outcome in outcomes(pool, readings):
            if not isinstance(outcome, Died):  # else judging will find the input to blame
                counts.update(outcome[0])
                for curve in outcome[1]:
                    spool.add(curve)
            progress("Reading curves to learn from", done := done + size, plan.items)

        joints = spool.largest_first()
        trainings = (
            (
                j,
                partial(
                    _learn, j, list(spool.curves(j, SAMPLE_BYTES)), counts[j], false_alarm_rate
                ),
            )
            for j in joints
        )
        lessons: dict[str, Lesson] = {}
        progress("Learning the joints", 0, len(joints))
        for joint, outcome in outcomes(pool, trainings):
            if isinstance(outcome, Died):
                outcome = _unlearned(joint, counts[joint], "its process died, perhaps for memory.")
            lessons[joint] = outcome
            progress("Learning the joints", len(lessons), len(joints))
        return lessons


def _sample(
    items: list[Any], options: ReadOptions, cutoffs: dict[str, int]
) -> tuple[Counter[str], list[Curve]]:
    """Return how many curves each joint has, and those that may belong to its sample."""
    counts, chosen = Counter[str](), []
    for curve in _curves(items, options):
        counts[joint := curve.joint or DEFAULT_JOINT] += 1
        if sample_key(curve) >= cutoffs.get(joint, 0):
            chosen.append(curve)
    return counts, chosen


def _curves(items: list[Any], options: ReadOptions) -> Iterator[Curve]:
    found = (each for item in items for each in read(item, options, unheard))
    return (each for each in found if isinstance(each, Curve))


def _learn(joint: str, curves: list[Curve], count: int, false_alarm_rate: float) -> Lesson:
    parts = parts_of(curves)
    try:
        training = train_model(
            curves, groups=parts, false_alarm_rate=false_alarm_rate, cross_fit=True
        )
    except ModelError as error:
        return _unlearned(joint, count, str(error))
    except Exception as error:  # one joint must not end the audit of hundreds
        return _unlearned(joint, count, f"tqml failed on them: {error!r}.")
    facts = [(c.digest(), c.controller_result, part) for c, part in zip(curves, parts, strict=True)]
    version = hashlib.sha256(ascii((facts, false_alarm_rate)).encode()).hexdigest()[:8]
    model_id = ModelId(joint, f"learned-{version}")
    named = {id(m): replace(m, id=model_id) for m in [training.model, *training.unseen]}
    unseen: dict[tuple[str, str | None], JointModel] = {}
    for curve, part, model in zip(curves, parts, training.unseen, strict=True):
        unseen["curve", curve.digest()] = named[id(model)]
        if part == curve.part_id:
            unseen["part", part] = named[id(model)]
    assert training.model.baseline
    learned = LearnedJoint(
        curves=count,
        sample=len(curves),
        kinds=[KindSummary.of(kind, curves) for kind in training.kinds],
        notes=training.notes,
        is_provisional=training.model.baseline.is_provisional,
    )
    return Lesson(BlindJudge(Joint(joint), named[id(training.model)], None, unseen), learned)


def _unlearned(joint: str, count: int, cause: str) -> Lesson:
    note = f"Nothing was learned from its curves, so the general model judges: {cause}"
    learned = LearnedJoint(curves=count, sample=0, kinds=[], notes=[note], is_provisional=False)
    return Lesson(Judge(Joint(joint)), learned)
