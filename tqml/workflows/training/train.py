"""Train a joint's model, log it to MLflow and register it as the next version."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from tqml.analysis import analyse
from tqml.curve import Curve, check_name
from tqml.errors import InputError, UsageError
from tqml.learning.drift.cusum import Features, Reference
from tqml.learning.training import Training, are_good, train_model
from tqml.progress import Progress, silent
from tqml.registry import champions, versions
from tqml.registry.package import Package, Seen, parts_of
from tqml.store.joints import load_joint
from tqml.workspace import Workspace

DEFAULT_FALSE_ALARM_RATE = 0.01


@dataclass(frozen=True, slots=True)
class Confusion:
    """Validation's counts: a row for each true class, a column for each predicted one."""

    names: list[str]
    counts: list[list[int]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Trained:
    """A new version. ``champion`` is the version that judges the joint now."""

    joint: str
    version: str
    champion: str
    run_id: str | None
    curves: int
    unusable: int
    metrics: dict[str, float]
    confusion: Confusion | None
    notes: list[str]


def train(
    workspace: Workspace,
    joint: str,
    curves: Sequence[Curve],
    *,
    labels: list[str | None] | None = None,
    targets: dict[str, list[float | None]] | None = None,
    groups: list[str] | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
    params: Mapping[str, object] | None = None,
    notes: Sequence[str] = (),
    progress: Progress = silent,
) -> Trained:
    """Train on ``curves``. The version becomes champion only if the joint has none.

    ``params`` and ``notes`` say where the curves came from, and are logged with the run.
    """
    check_name(joint, "joint")
    check_false_alarm_rate(false_alarm_rate)
    if not curves:
        raise InputError(f"there are no curves to train joint {joint!r} on")
    specified = load_joint(workspace, joint)
    versions.check_can_register(workspace, joint)
    training = train_model(
        list(curves),
        labels=labels,
        targets=targets or {},
        groups=groups or parts_of(curves),
        false_alarm_rate=false_alarm_rate,
        progress=progress,
    )
    progress("Registering the model", 0, None)
    good, unusable = _good_features(curves, labels)
    seen = Seen.of(curves, groups or ())
    package = Package(
        model=training.model,
        joint=specified,
        # Ranks are little moved by the few defects among curves that nobody labelled.
        reference=Reference.fit(good),
        seen=seen,
    )
    training = replace(training, notes=[*notes, *training.notes])
    logged = {
        **training.params,
        **(params or {}),
        "curves": len(curves) - unusable,
        "false_alarm_rate": false_alarm_rate,
        "estimates": ", ".join(targets or ()) or None,
        "data_fingerprint": seen.fingerprint(),
    }
    address = versions.register(
        workspace,
        package,
        {name: value for name, value in logged.items() if value is not None},
        training.metrics,
        _artifacts(training),
    )
    if (champion := champions.find_champions(workspace).get(joint)) is None:
        champions.load_champion(workspace, champion := address)
        versions.set_champion(workspace, joint, address.version)
    return Trained(
        joint=joint,
        version=address.version,
        champion=champion.version,
        run_id=address.run_id,
        curves=len(curves) - unusable,
        unusable=unusable,
        metrics={name: float(value) for name, value in training.metrics.items()},
        confusion=_confusion(training),
        notes=training.notes,
    )


def check_false_alarm_rate(rate: float) -> None:
    if not 0 < rate < 0.5:
        raise UsageError(f"the false-alarm rate must lie between 0 and 0.5, not {rate:g}")


def _good_features(
    curves: Sequence[Curve], labels: list[str | None] | None
) -> tuple[list[Features], int]:
    """Return the features of the curves that nobody called bad, and how many curves have none."""
    good: list[Features] = []
    unusable = 0
    for curve, is_good in zip(curves, are_good(curves, labels), strict=True):
        try:
            analysis = analyse(curve)
        except InputError:
            unusable += 1
            continue
        if is_good:
            good.append(analysis.features)
    return good, unusable


def _confusion(training: Training) -> Confusion | None:
    if training.confusion is None:
        return None
    names, matrix = training.confusion
    return Confusion(list(names), [[int(count) for count in row] for row in matrix])


def _artifacts(training: Training) -> dict[str, bytes]:
    artifacts = {"notes.txt": "\n".join(training.notes).encode()} if training.notes else {}
    if confusion := _confusion(training):
        names, matrix = confusion.names, confusion.counts
        table = io.StringIO()
        # The prefixes say which way the table reads, and keep a label from being a formula.
        csv.writer(table).writerows(
            [["", *(f"predicted {name}" for name in names)]]
            + [[f"true {name}", *row] for name, row in zip(names, matrix, strict=True)]
        )
        artifacts["confusion_matrix.csv"] = table.getvalue().encode()
    return artifacts
