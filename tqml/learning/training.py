"""From a joint's curves, with whatever is known about them, to its model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from tqml.analysis import analyse
from tqml.analysis.catalogue import FEATURES
from tqml.analysis.clean import SMOOTH
from tqml.curve import Curve
from tqml.errors import InputError, ModelError
from tqml.learning.baseline.fit import MIN_CURVES, Example, fit_baseline
from tqml.learning.baseline.kinds import Choice, Kind, Picture, matched
from tqml.learning.folds import even_folds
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
) -> tuple[list[Kind], list[str]]:
    """Return the kinds that training would find, and notes for the user."""
    analyses = {}
    for i, is_good in enumerate(are_good(curves, labels)):
        try:
            if is_good:
                analyses[i] = analyse(curves[i])
        except InputError:
            continue
    if not analyses:
        return [], []
    some = list(analyses.values())
    x = np.linspace(-np.median([a.profile.shape[1] * a.cell_deg for a in some]), 0, 100)
    lines = [
        np.interp(x, np.arange(1 - len(y), 1) * a.cell_deg, y * a["peak_torque_nm"])
        for a in some
        for y in [a.profile[SMOOTH]]
    ]
    low, median, high = np.percentile(lines, (5, 50, 95), axis=0).tolist()
    columns = zip(FEATURES, np.array([a.values for a in some]).T, strict=True)
    signature = {n: [float(np.median(c)), float(c.std())] for n, c in columns if c.sum() > 0}
    (choice,) = matched([signature], choices)
    kind = Kind(
        number=1,
        members=list(analyses),
        is_kept=True,
        why="It is the main kind.",
        apart=[],
        resembles=None,
        picture=Picture(axis="angle_deg", x=x.tolist(), low_nm=low, median_nm=median, high_nm=high),
        signature=signature,
        name=choice.name if choice else None,
    )
    return [kind], []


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
    kinds, flagged_share = list[Kind](), None
    if baseline:
        kinds = find_kinds(curves, choices=choices, suspect=suspect)[0]
        pairs = [baseline.comparable(e.curve, e.analysis) for e in examples.values()]
        flagged_share = float(np.mean([baseline.assess(p[0]).is_unusual for p in pairs if p]))
    if not has_answers:
        model = JointModel(baseline=baseline, supervised=None)
        unseen = []
        if cross_fit:
            folds = even_folds([e.group for e in ordinary], 3)
            fold_of = {e.curve.digest(): int(k) for e, k in zip(ordinary, folds, strict=True)}
            rests = [list(compress(ordinary, folds != k)) for k in range(3)]
            fits = [fit_baseline(rest, false_alarm_rate, silent)[0] for rest in rests]
            models = [*(JointModel(baseline=fit, supervised=None) for fit in fits), model]
            unseen = [models[fold_of.get(curve.digest(), -1)] for curve in curves]
        return Training(
            model=model,
            metrics=metrics,
            params={},
            confusion=None,
            notes=notes,
            kinds=kinds,
            flagged_share=flagged_share,
            unseen=unseen,
        )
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
        kinds=kinds,
        flagged_share=flagged_share,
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
