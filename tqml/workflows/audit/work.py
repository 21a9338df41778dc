"""What a worker does with a chunk. It needs no workspace: models come with the task."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import orjson

import tqml
from tqml.curve import DEFAULT_JOINT, Curve
from tqml.errors import InputError, TqmlError, UnavailableError, is_interrupt
from tqml.readers import Input, Note, ReadOptions, read_input
from tqml.readers.options import Notify
from tqml.reports.gallery import Cutoffs, cause_of, pictures_of
from tqml.reports.rows import RowCollector, encodable
from tqml.workflows.audit.ledger import Part
from tqml.workflows.verdicts.judges import MAX_JOINTS, Judge

MAX_NOTES = 20

# By audit and joint. A Dask worker outlives an audit, and may serve several at once.
_judges: dict[tuple[str, str], Judge] = {}


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """``items`` are inputs, stored curves, or the curves and errors already read from them."""

    audit: str
    items: list[Any]
    options: ReadOptions
    cutoffs: Cutoffs
    arrivals: dict[str, datetime]  # of stored curves, by source
    judges: dict[str, Judge] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    version: str = tqml.__version__


class Unjudged(NamedTuple):
    """What was read from a chunk that names a joint which the worker has not met yet."""

    joints: list[str]
    items: list[Curve | InputError]
    notes: list[Note]


def work(task: Task) -> Part | Unjudged:
    if task.version != tqml.__version__:
        raise UnavailableError(f"a worker has tqml {tqml.__version__}, not {task.version}")
    notes = {note.text: note for note in task.notes}

    def keep(note: Note) -> None:
        if len(notes) < (2 if note.warning else 1) * MAX_NOTES:
            notes.setdefault(note.text, note)

    found = [each for item in task.items for each in _read(item, task.options, keep)]
    joints = {each.joint or DEFAULT_JOINT for each in found if isinstance(each, Curve)}
    if len(_judges) > MAX_JOINTS:
        _judges.clear()
    _judges.update({(task.audit, name): judge for name, judge in task.judges.items()})
    try:
        judges = {name: task.judges.get(name) or _judges[task.audit, name] for name in joints}
    except KeyError:
        return Unjudged(sorted(joints), found, list(notes.values()))
    return _judge_all(found, judges, task, list(notes.values()))


def source_of(item: Any) -> str:
    return getattr(item, "source", None) or f"stored curve {item.key}"


def _read(item: Any, options: ReadOptions, notify: Notify) -> Iterator[Curve | InputError]:
    try:
        if isinstance(item, Input):
            yield from read_input(item, options, notify)
        else:
            yield item if isinstance(item, Curve | InputError) else item.curve()
    except Exception as error:
        yield _rejection(error, source_of(item))


def _judge_all(
    found: list[Curve | InputError], judges: dict[str, Judge], task: Task, notes: list[Note]
) -> Part:
    rows, flagged, errors = RowCollector(), [], []
    for curve in found:
        if isinstance(curve, InputError):
            errors.append(curve)
            continue
        judge = judges[curve.joint or DEFAULT_JOINT]
        try:
            verdict = judge(curve)
        except Exception as error:
            errors.append(_rejection(error, curve.source))
            continue
        cause = cause_of(verdict, judge.joint)
        rows.add(curve, verdict, cause, curve.recorded_at or task.arrivals.get(curve.source))
        if cause:
            flagged.append((curve, verdict, cause, judge.band))
    findings = {
        "estimates": rows.estimates,
        "notes": [(encodable(n.source), encodable(n.text), n.warning) for n in notes],
        "pictures": pictures_of(flagged, task.cutoffs),
    }
    return Part(
        len(rows),
        orjson.dumps(findings, option=orjson.OPT_SERIALIZE_NUMPY),
        orjson.dumps([(encodable(error.source), encodable(error.cause)) for error in errors]),
        rows.rows().to_bytes(),
    )


def _rejection(error: Exception, source: str) -> InputError:
    """Keep one curve that trips a fault from ending a year's audit."""
    if is_interrupt(error):
        raise KeyboardInterrupt from None
    if isinstance(error, InputError):
        return InputError(error.cause, error.source or source)
    if isinstance(error, TqmlError):  # about the model or the installation, so about every curve
        raise error
    return InputError(f"tqml failed on it: {error!r}", source)
