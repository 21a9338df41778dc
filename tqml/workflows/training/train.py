"""Train a joint's model, log it to MLflow and register it as the next version."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import orjson

from tqml.curve import Curve, check_name
from tqml.errors import InputError, UsageError
from tqml.learning.baseline.kinds import Choice
from tqml.learning.training import Training
from tqml.progress import Progress, silent
from tqml.registry import champions, versions
from tqml.registry.package import Package
from tqml.reports.page import kinds_picture
from tqml.store.joints import load_joint
from tqml.workflows.training.kinds import (
    PICTURE_FILE,
    RECORD_FILE,
    KindSummary,
    TrainingRecord,
    add_choices,
    load_choices,
)
from tqml.workflows.training.learning import DEFAULT_FALSE_ALARM_RATE as DEFAULT_FALSE_ALARM_RATE
from tqml.workflows.training.learning import Learned, TrainingInput, learn, with_estimates_of
from tqml.workspace import Workspace


@dataclass(frozen=True, slots=True)
class Confusion:
    """Validation's counts: a row for each true class, a column for each predicted one."""

    names: list[str]
    counts: list[list[int]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Trained:
    """A new version. ``champion`` is the version that judges the joint now.

    The model flags ``flagged_share`` of the curves given; without a baseline that is None.
    """

    joint: str
    version: str
    champion: str
    run_id: str | None
    curves: int
    unusable: int
    metrics: dict[str, float]
    confusion: Confusion | None
    notes: list[str]
    kinds: list[KindSummary]
    flagged_share: float | None


def train(
    workspace: Workspace,
    joint: str,
    curves: Sequence[Curve],
    *,
    labels: list[str | None] | None = None,
    targets: dict[str, list[float | None]] | None = None,
    groups: list[str] | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
    choices: Sequence[Choice] = (),
    suspect: Sequence[bool] | None = None,
    former: Package | None = None,
    params: Mapping[str, object] | None = None,
    notes: Sequence[str] = (),
    progress: Progress = silent,
) -> Trained:
    """Train on ``curves``. The version becomes champion only if the joint has none.

    ``choices`` are added to the joint's stored ones once they have led to a model. The estimates
    of a ``former`` version are carried over. ``params`` and ``notes`` say where the curves came
    from, and are logged with the run.
    """
    check_name(joint, "joint")
    check_false_alarm_rate(false_alarm_rate)
    if not curves:
        raise InputError(f"there are no curves to train joint {joint!r} on")
    load_joint(workspace, joint)  # a damaged file is told now, not after the training
    versions.check_can_register(workspace, joint)
    given = TrainingInput(
        curves=curves,
        labels=labels,
        targets=targets or {},
        groups=groups,
        suspect=suspect,
        choices=[*load_choices(workspace, joint), *choices],
        false_alarm_rate=false_alarm_rate,
    )
    learned = learn(given, progress)
    if former:
        learned = with_estimates_of(former, learned)
    if choices:
        add_choices(workspace, joint, choices)
    progress("Registering the model", 0, None)
    return register(workspace, joint, learned, params or {}, notes)


def register(
    workspace: Workspace,
    joint: str,
    learned: Learned,
    params: Mapping[str, object],
    notes: Sequence[str] = (),
) -> Trained:
    """Store what was learned as the joint's next version."""
    training, model = learned.training, learned.training.model
    package = Package(
        model=model,
        joint=load_joint(workspace, joint),
        reference=learned.reference,
        seen=learned.seen,
    )
    record = TrainingRecord(
        kinds=learned.kinds, notes=[*notes, *training.notes], flagged_share=training.flagged_share
    )
    logged = {
        **training.params,
        **params,
        **learned.params,
        "curves": learned.curves,
        "estimates": ", ".join(model.supervised.estimators if model.supervised else ()) or None,
    }
    metrics = {name: float(value) for name, value in training.metrics.items()}
    if record.flagged_share is not None:
        metrics["flagged_share"] = record.flagged_share
    address = versions.register(
        workspace,
        package,
        {name: value for name, value in logged.items() if value is not None},
        metrics,
        _artifacts(joint, training, record),
    )
    if (champion := champions.find_champions(workspace).get(joint)) is None:
        champions.load_champion(workspace, champion := address)
        versions.set_champion(workspace, joint, address.version)
    return Trained(
        joint=joint,
        version=address.version,
        champion=champion.version,
        run_id=address.run_id,
        curves=learned.curves,
        unusable=learned.unusable,
        metrics=metrics,
        confusion=_confusion(training),
        notes=record.notes,
        kinds=record.kinds,
        flagged_share=record.flagged_share,
    )


def check_false_alarm_rate(rate: float) -> None:
    if not 0 < rate < 0.5:
        raise UsageError(f"the false-alarm rate must lie between 0 and 0.5, not {rate:g}")


def _confusion(training: Training) -> Confusion | None:
    if training.confusion is None:
        return None
    names, matrix = training.confusion
    return Confusion(list(names), [[int(count) for count in row] for row in matrix])


def _artifacts(joint: str, training: Training, record: TrainingRecord) -> dict[str, bytes]:
    artifacts = {RECORD_FILE: orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)}
    if record.kinds:
        artifacts[PICTURE_FILE] = kinds_picture(joint, record.kinds)
    if record.notes:
        artifacts["notes.txt"] = "\n".join(record.notes).encode()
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
