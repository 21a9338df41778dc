"""From a joint's curves, with whatever is known about them, to its model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from tqml.analysis import analyse
from tqml.curve import Curve
from tqml.errors import InputError, ModelError
from tqml.learning.baseline.fit import MIN_CURVES, Example, fit_baseline
from tqml.learning.model import JointModel
from tqml.learning.supervised.model import fit_supervised
from tqml.progress import Progress, silent
from tqml.verdict import GOOD_LABEL


@dataclass(frozen=True, slots=True, kw_only=True)
class Training:
    model: JointModel
    metrics: dict[str, float]
    params: dict[str, Any]
    confusion: tuple[list[str], Any] | None
    notes: list[str]


def train_model(
    curves: list[Curve],
    *,
    labels: list[str | None] | None = None,
    targets: dict[str, list[float | None]] | None = None,
    groups: list[str] | None = None,
    false_alarm_rate: float = 0.01,
    progress: Progress = silent,
) -> Training:
    """Learn the baseline from ordinary curves, and labels and targets from those that have them.

    Without ``groups``, the curves of one part stay together in every split.
    """
    notes: list[str] = []
    examples: dict[int, Example] = {}
    for i, curve in enumerate(curves):
        progress("Analysing curves", i, len(curves))
        try:
            group = groups[i] if groups else curve.part_id or curve.digest()
            examples[i] = Example(curve, analyse(curve), group)
        except InputError as error:
            notes.append(f"Left out: {error}.")
    labels = labels and [labels[i] for i in examples]
    targets = {name: [column[i] for i in examples] for name, column in (targets or {}).items()}
    ordinary = _ordinary(list(examples.values()), labels, notes)
    has_answers = any(labels or ()) or bool(targets)
    baseline, metrics = None, dict[str, float]()
    if len(ordinary) >= MIN_CURVES:
        baseline, more = fit_baseline(ordinary, false_alarm_rate, progress)
        notes += more
        metrics["baseline_curves"] = baseline.count
        metrics["promised_false_alarm_rate"] = max(false_alarm_rate, 1 / (baseline.count + 1))
    else:
        too_few = (
            f"a baseline takes {MIN_CURVES} different good curves, and there are {len(ordinary)}"
        )
        if not has_answers:
            raise ModelError(" ".join([f"{too_few}.", *notes]))
        notes.append(f"The general model names this joint's defects: {too_few}.")
    if not has_answers:
        model = JointModel(baseline=baseline, supervised=None)
        return Training(model=model, metrics=metrics, params={}, confusion=None, notes=notes)
    fitted = fit_supervised(
        [example.curve for example in examples.values()],
        [example.analysis for example in examples.values()],
        labels=labels if any(labels or ()) else None,
        targets=targets,
        groups=[example.group for example in examples.values()],
        progress=progress,
    )
    if baseline is None and fitted.model is None:
        raise ModelError(" ".join(["there is nothing to learn.", *notes, *fitted.notes]))
    return Training(
        model=JointModel(baseline=baseline, supervised=fitted.model),
        metrics=metrics | fitted.metrics,
        params=fitted.params,
        confusion=fitted.confusion,
        notes=notes + fitted.notes,
    )


def are_good(curves: Sequence[Curve], labels: Sequence[str | None] | None) -> list[bool]:
    """Mark the curves that neither a label nor their controller calls bad."""
    by_label = _good_by_label(labels, len(curves))
    return [good and c.controller_result != "nok" for c, good in zip(curves, by_label, strict=True)]


def _good_by_label(labels: Sequence[str | None] | None, count: int) -> list[bool]:
    if not labels or GOOD_LABEL not in labels:  # such classes say nothing of good and bad
        return [True] * count
    return [label in (GOOD_LABEL, None) for label in labels]


def _ordinary(
    examples: list[Example], labels: list[str | None] | None, notes: list[str]
) -> list[Example]:
    """Return the curves that nobody has called bad, each once."""
    if labels and any(labels) and GOOD_LABEL not in labels:
        notes.append(
            f"No label is {GOOD_LABEL!r}, the good class, so labels are reported but do not bear "
            "on verdicts, and the baseline takes curves of every label."
        )
    curves = [example.curve for example in examples]
    passed = list(compress(examples, are_good(curves, labels)))
    if refused := sum(_good_by_label(labels, len(curves))) - len(passed):
        notes.append(f"Left out of the baseline as the controller's NOK: {refused}.")
    distinct = {example.curve.digest(): example for example in passed}
    if repeats := len(passed) - len(distinct):
        notes.append(f"Left out of the baseline as copies of other curves: {repeats}.")
    # In an order of their own, so that the files' names and order do not change the model.
    return [distinct[digest] for digest in sorted(distinct)]
