"""From a joint's curves, with whatever is known about them, to its model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from tqml.analysis import analyse
from tqml.curve import Curve
from tqml.errors import InputError, ModelError
from tqml.learning.baseline.fit import LEAST_CURVES, MIN_CURVES, Fitted, find, fit_baseline
from tqml.learning.baseline.injection import Example
from tqml.learning.baseline.kinds import Choice, Kind
from tqml.learning.baseline.model import Baseline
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
    kinds: list[Kind] = field(default_factory=list)
    flagged_share: float | None = None  # of the usable curves given; None without a baseline
    unseen: list[JointModel] = field(default_factory=list)  # for each curve, with `cross_fit`


def find_kinds(
    curves: Sequence[Curve],
    *,
    labels: Sequence[str | None] | None = None,
    choices: Sequence[Choice] = (),
    suspect: Sequence[bool] | None = None,
    false_alarm_rate: float = 0.01,
) -> tuple[list[Kind], list[str]]:
    """Return the kinds that training would find, and notes for the user."""
    notes: list[str] = []
    examples = _analysed(curves, None, notes, silent)
    ordinary = _ordinary(examples, [labels[e.number] for e in examples] if labels else None, notes)
    if len(ordinary) < LEAST_CURVES:
        return [], notes
    found = find(ordinary, choices, _suspects(suspect), false_alarm_rate)
    return found.kinds, notes + found.notes


def train_model(
    curves: list[Curve],
    *,
    labels: list[str | None] | None = None,
    targets: dict[str, list[float | None]] | None = None,
    groups: list[str] | None = None,
    false_alarm_rate: float = 0.01,
    choices: Sequence[Choice] = (),
    suspect: Sequence[bool] | None = None,
    cross_fit: bool = False,
    progress: Progress = silent,
) -> Training:
    """Learn the baseline from ordinary curves, and labels and targets from those that have them.

    Without ``groups``, the curves of one part stay together in every split. ``suspect`` marks
    curves that an earlier model flagged. ``cross_fit`` asks for `Training.unseen`, which holds
    baselines only.
    """
    notes: list[str] = []
    examples = _analysed(curves, groups, notes, progress)
    labels = labels and [labels[e.number] for e in examples]
    targets = {n: [column[e.number] for e in examples] for n, column in (targets or {}).items()}
    ordinary = _ordinary(examples, labels, notes)
    has_answers = any(labels or ()) or bool(targets)
    model = JointModel(baseline=None, supervised=None)
    training = Training(model=model, metrics={}, params={}, confusion=None, notes=notes)
    if len(ordinary) >= LEAST_CURVES:
        suspects = _suspects(suspect)
        fitted = fit_baseline(ordinary, false_alarm_rate, progress, choices, suspects, cross_fit)
        baseline = fitted.baseline
        metrics: dict[str, float] = {"baseline_curves": baseline.count}
        if not baseline.is_provisional:
            metrics["promised_false_alarm_rate"] = max(false_alarm_rate, 1 / (baseline.count + 1))
        training = replace(
            training,
            model=replace(model, baseline=baseline),
            metrics=metrics,
            notes=notes + fitted.notes,
            kinds=fitted.kinds,
            flagged_share=_flagged_share(baseline, examples),
            unseen=_unseen(fitted, examples, len(curves)) if cross_fit else [],
        )
    else:
        too_few = (
            f"a baseline takes {LEAST_CURVES} different good curves, or {MIN_CURVES} to promise a "
            f"false-alarm rate, and there are {len(ordinary)}"
        )
        if not has_answers:
            raise ModelError(" ".join([f"{too_few}.", *notes]))
        notes.append(f"The general model names this joint's defects: {too_few}.")
    if not has_answers:
        return training
    taught = fit_supervised(
        [example.curve for example in examples],
        [example.analysis for example in examples],
        labels=labels if any(labels or ()) else None,
        targets=targets,
        groups=[example.group for example in examples],
        progress=progress,
    )
    if training.model.baseline is None and taught.model is None:
        raise ModelError(" ".join(["there is nothing to learn.", *notes, *taught.notes]))
    return replace(
        training,
        model=replace(training.model, supervised=taught.model),
        metrics=training.metrics | taught.metrics,
        params=taught.params,
        confusion=taught.confusion,
        notes=training.notes + taught.notes,
    )


def _analysed(
    curves: Sequence[Curve], groups: list[str] | None, notes: list[str], progress: Progress
) -> list[Example]:
    examples = []
    for i, curve in enumerate(curves):
        progress("Analysing curves", i, len(curves))
        try:
            group = groups[i] if groups else curve.part_id or curve.digest()
            examples.append(Example(curve, analyse(curve), group, i))
        except InputError as error:
            notes.append(f"Left out: {error}.")
    return examples


def _suspects(suspect: Sequence[bool] | None) -> set[int]:
    return {i for i, is_suspect in enumerate(suspect or ()) if is_suspect}


def _flagged_share(baseline: Baseline, examples: Sequence[Example]) -> float:
    pairs = (baseline.comparable(example.curve, example.analysis) for example in examples)
    return sum(baseline.assess(pair[0]).is_unusual for pair in pairs if pair) / len(examples)


def _unseen(fitted: Fitted, examples: Sequence[Example], count: int) -> list[JointModel]:
    """A curve that was not learned from may still be a copy of one that was, or of its group."""
    whole = JointModel(baseline=fitted.baseline, supervised=None)
    models = {b: JointModel(baseline=b, supervised=None) for b in fitted.unseen.values()}
    learned = [(e, models[fitted.unseen[e.number]]) for e in examples if e.number in fitted.unseen]
    by_group = {example.group: model for example, model in learned}
    by_digest = {example.curve.digest(): model for example, model in learned}
    unseen = [whole] * count
    for example in examples:
        of_group = by_group.get(example.group, whole)
        unseen[example.number] = by_digest.get(example.curve.digest(), of_group)
    return unseen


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
