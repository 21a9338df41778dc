"""From curves and a user's choices to a model with its record. Nothing here is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tqml.analysis import analyse
from tqml.curve import Curve
from tqml.errors import InputError
from tqml.learning.baseline.kinds import Choice, Kind
from tqml.learning.drift.cusum import Features, Reference
from tqml.learning.training import Training, are_good, find_kinds, train_model
from tqml.progress import Progress, silent
from tqml.registry.package import Package, Seen, parts_of
from tqml.verdict import GOOD_LABEL
from tqml.workflows.training.kinds import KindSummary, class_of

DEFAULT_FALSE_ALARM_RATE = 0.01


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainingInput:
    """``suspect`` marks the curves that an earlier model flagged."""

    curves: Sequence[Curve]
    labels: list[str | None] | None = None
    targets: dict[str, list[float | None]] = field(default_factory=dict)
    groups: list[str] | None = None
    suspect: Sequence[bool] | None = None
    choices: Sequence[Choice] = ()
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE

    def kinds(self) -> tuple[list[Kind], list[str]]:
        return find_kinds(
            self.curves, labels=self.labels, choices=self.choices, suspect=self.suspect
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Learned:
    """All that registering a version takes. It holds no curves, so it is cheap to send."""

    training: Training
    kinds: list[KindSummary]
    reference: Reference | None
    seen: Seen
    curves: int
    unusable: int
    params: dict[str, Any]


def learn(given: TrainingInput, progress: Progress = silent) -> Learned:
    curves = given.curves
    labels, kinds = _with_named_kinds(given)
    training = train_model(
        list(curves),
        labels=labels,
        targets=given.targets,
        groups=given.groups or parts_of(curves),
        false_alarm_rate=given.false_alarm_rate,
        choices=given.choices,
        suspect=given.suspect,
        progress=progress,
    )
    good, unusable = _good_features(curves, labels, training.kinds)
    seen = Seen.of(curves, given.groups or ())
    return Learned(
        training=training,
        kinds=[KindSummary.of(kind, curves) for kind in kinds or training.kinds],
        reference=Reference.fit(good),
        seen=seen,
        curves=len(curves) - unusable,
        unusable=unusable,
        params={"false_alarm_rate": given.false_alarm_rate, "data_fingerprint": seen.fingerprint()},
    )


def with_estimates_of(former: Package, learned: Learned) -> Learned:
    """Carry over an earlier version's estimates, as the store holds no values to learn them from.

    A classifier and estimators share their inputs, so a new classifier cannot take them.
    """
    old, training = former.model.supervised, learned.training
    if old is None or not old.estimators:
        return learned
    model, seen = training.model, learned.seen
    names, version = ", ".join(old.estimators), former.model.id.version
    if model.supervised is None:
        model = replace(model, supervised=replace(old, classifier=None))
        seen = Seen(seen.digests | former.seen.digests, seen.parts | former.seen.parts)
        note = f"{names} is estimated as by version {version}: the store holds no measured values."
    else:
        note = (
            f"Version {version} estimates {names}, and this one does not: labels and estimates "
            "are learned together. Train from files with --estimate to have both."
        )
    training = replace(training, model=model, notes=[*training.notes, note])
    return replace(learned, training=training, seen=seen)


def _with_named_kinds(given: TrainingInput) -> tuple[list[str | None] | None, list[Kind]]:
    """Label the kinds that a user has made classes. Return the kinds too, as labels hide them."""
    labels = given.labels
    has_other_classes = labels and any(labels) and GOOD_LABEL not in labels
    if has_other_classes or not any(choice.name for choice in given.choices):
        return labels, []
    kinds = given.kinds()[0]
    if not any(map(class_of, kinds)):
        return labels, []
    labels = list(labels or [None] * len(given.curves))
    for kind in kinds:
        for i in kind.members:
            is_good = kind.is_kept and not (given.suspect and given.suspect[i])
            labels[i] = labels[i] or (GOOD_LABEL if is_good else class_of(kind))
    return labels, kinds


def _good_features(
    curves: Sequence[Curve], labels: list[str | None] | None, kinds: Sequence[Kind]
) -> tuple[list[Features], int]:
    """Return the features of the curves that count as good, and how many curves have none."""
    left_out = {i for kind in kinds if not kind.is_kept for i in kind.members}
    good: list[Features] = []
    unusable = 0
    for i, (curve, is_good) in enumerate(zip(curves, are_good(curves, labels), strict=True)):
        try:
            analysis = analyse(curve)
        except InputError:
            unusable += 1
            continue
        if is_good and i not in left_out:
            good.append(analysis.features)
    return good, unusable
