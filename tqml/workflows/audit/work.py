"""What a worker does with a chunk. It needs no workspace: models come with the task."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import orjson

import tqml
from tqml.curve import DEFAULT_JOINT, Curve
from tqml.errors import InputError, TqmlError, UnavailableError, is_interrupt
from tqml.judging.no_curve import NO_MODEL, judge_without_curve
from tqml.readers import Input, NoCurveError, Note, ReadOptions, read_input
from tqml.readers.options import Notify
from tqml.reports.gallery import Cutoffs, cause_of, pictures_of
from tqml.reports.rows import RowCollector, encodable
from tqml.store.records import Stored
from tqml.verdict import Verdict
from tqml.workflows.audit.ledger import Part
from tqml.workflows.verdicts.judges import MAX_JOINTS, Judge

MAX_NOTES = 20
_FACTS = ("id", "joint", "part_id", "recorded_at", "controller_result", "controller_report", "tags")

# A stored tightening without a curve stays as it was judged.
Found = Curve | InputError | Stored

# By audit and joint. A Dask worker outlives an audit, and may serve several at once.
_judges: dict[tuple[str, str], Judge] = {}


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """``items`` are inputs, stored curves, or the curves and errors already read from them."""

    audit: str
    items: list[Any]
    options: ReadOptions
    cutoffs: Cutoffs
    stored: dict[str, tuple[int, datetime]]  # key and arrival of stored curves, by source
    judges: dict[str, Judge] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    version: str = tqml.__version__


class Unjudged(NamedTuple):
    """What was read from a chunk that names a joint which the worker has not met yet."""

    joints: list[str]
    items: list[Found]
    notes: list[Note]


def work(task: Task) -> Part | Unjudged:
    if task.version != tqml.__version__:
        raise UnavailableError(f"a worker has tqml {tqml.__version__}, not {task.version}")
    notes = {note.text: note for note in task.notes}

    def keep(note: Note) -> None:
        if len(notes) < (2 if note.warning else 1) * MAX_NOTES:
            notes.setdefault(note.text, note)

    found = [each for item in task.items for each in read(item, task.options, keep)]
    joints = set(filter(None, map(_joint_of, found)))
    if len(_judges) > MAX_JOINTS:
        _judges.clear()
    _judges.update({(task.audit, name): judge for name, judge in task.judges.items()})
    try:
        judges = {name: task.judges.get(name) or _judges[task.audit, name] for name in joints}
    except KeyError:
        return Unjudged(sorted(joints), found, list(notes.values()))
    return _judge_all(found, judges, task, list(notes.values()))


def source_of(item: Any) -> str:
    return item.source if hasattr(item, "source") else f"stored curve {item.key}"


def portable(items: list[Any]) -> list[Any]:
    """Return items for a worker that lacks this machine's files."""
    return [item.loaded() if isinstance(item, Input) else item for item in items]


def read(item: Any, options: ReadOptions, notify: Notify) -> Iterator[Found]:
    try:
        if isinstance(item, Input):
            yield from read_input(item, options, notify)
        else:
            yield item if isinstance(item, Found) else item.curve()
    except Exception as error:
        yield _rejection(error, source_of(item))


def _joint_of(found: Found) -> str | None:
    """Return the joint of what gets a verdict."""
    if isinstance(found, Stored):
        return found.verdict.joint
    if isinstance(found, Curve | NoCurveError) and (isinstance(found, Curve) or _is_nok(found)):
        return found.joint or DEFAULT_JOINT
    return None


def _is_nok(found: Curve | NoCurveError) -> bool:
    return found.controller_result == "nok"


def _verdict_on(found: Found, judge: Judge, errors: list[InputError]) -> Verdict | None:
    """A controller's NOK gets its verdict even if it is rejected too."""
    if isinstance(found, Stored):
        return found.verdict
    if isinstance(found, InputError):
        assert isinstance(found, NoCurveError)
        errors.append(found)
        return judge_without_curve(found)
    try:
        return judge(found)
    except Exception as error:
        errors.append(rejection := _rejection(error, found.source))
    if not _is_nok(found):
        return None
    facts = {name: getattr(found, name) for name in _FACTS}
    return judge_without_curve(NoCurveError(rejection.cause, found.source, **facts))


def _judge_all(found: list[Found], judges: dict[str, Judge], task: Task, notes: list[Note]) -> Part:
    rows, flagged, errors = RowCollector(), [], list[InputError]()
    for each in found:
        if (joint := _joint_of(each)) is None:
            assert isinstance(each, InputError)
            errors.append(each)
        elif verdict := _verdict_on(each, judge := judges[joint], errors):
            cause, source = cause_of(verdict, judge.joint), source_of(each)
            curve = each if isinstance(each, Curve) and verdict.model != NO_MODEL else None
            digest = curve.digest() if curve else None
            rows.add(verdict, cause, source, digest, *task.stored.get(source, ()))
            if cause and curve:
                flagged.append((curve, verdict, cause, judge.band))
    findings = {
        "estimates": rows.estimates,
        "tags": list(rows.tag_keys),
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
