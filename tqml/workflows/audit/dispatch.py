"""Hand chunks to workers, and enter what comes back in the ledger."""

import itertools
import uuid
from dataclasses import replace
from typing import NamedTuple

import orjson

from tqml.errors import InputError
from tqml.progress import Progress
from tqml.readers import Input, Note, ReadOptions
from tqml.readers.options import Notify
from tqml.reports.gallery import Gallery
from tqml.store.records import PackedCurve, Stored
from tqml.workflows.audit.chunks import Chunk, Plan
from tqml.workflows.audit.judges import AuditJudges
from tqml.workflows.audit.ledger import Ledger, Part
from tqml.workflows.audit.work import Task, Unjudged, portable, source_of, work
from tqml.workflows.pools import Died, Pool

_DEATHS = 2  # of workers on one input, before the input is taken for the cause
_DEADLY = "each worker that took it died; it may need more memory than there is"


class _Sent(NamedTuple):
    chunk: Chunk
    task: Task
    deaths: int = 0


class Dispatcher:
    """Keeps the pool busy with a bounded number of chunks, so memory does not grow."""

    def __init__(
        self, pool: Pool, ledger: Ledger, judges: AuditJudges, progress: Progress, notify: Notify
    ) -> None:
        self._pool, self._ledger, self._panel = pool, ledger, judges
        self._progress, self._notify = progress, notify
        self._flying: dict[int, _Sent] = {}
        self._tags = itertools.count()
        self._gallery = Gallery()
        self._noted: set[str] = set()
        self._items_total = self._items_done = self._curves_done = 0

    def run(self, plan: Plan, options: ReadOptions) -> int:
        """Judge what the ledger lacks, and return how many curves it held already."""
        self._drop_outdated_work()
        self._items_total = plan.items
        audit, count, recalled = uuid.uuid4().hex, 0, 0
        for chunk in plan.chunks():
            count += 1
            if parts := self._ledger.recall(chunk):
                self._count(chunk, parts)
                recalled += sum(curves for curves, _ in parts)
                continue
            while self._flying and len(self._flying) >= self._pool.capacity():
                self._receive()
            stored = (item for item in chunk.items if isinstance(item, PackedCurve | Stored))
            task = Task(
                audit=audit,
                items=[],
                options=options,
                cutoffs=self._gallery.cutoffs(),
                stored={source_of(s): (s.key, s.received_at.astimezone()) for s in stored},
            )
            self._send(chunk, task)
        while self._flying:
            self._receive()
        self._ledger.forget_from(count)  # the input may have shrunk
        return recalled

    def _drop_outdated_work(self) -> None:
        for joint, stamp in self._ledger.judges().items():
            if stamp != self._panel.stamp(joint):
                if not self._ledger.is_empty():
                    text = f"the model or specification of {joint} has changed; starting again"
                    self._notify(Note("", text, warning=True))
                self._ledger.forget_from(0)
                self._note_judge(joint)

    def _note_judge(self, joint: str) -> None:
        if joint not in self._noted:
            self._ledger.note_judge(joint, self._panel.stamp(joint))
            self._noted.add(joint)

    def _send(self, chunk: Chunk, task: Task, deaths: int = 0) -> None:
        items = portable(chunk.items) if self._pool.remote else chunk.items
        self._submit(_Sent(chunk, task, deaths), replace(task, items=items))

    def _submit(self, sent: _Sent, task: Task) -> None:
        self._flying[tag := next(self._tags)] = sent
        self._pool.submit(tag, task)

    def _receive(self) -> None:
        tag, outcome = self._pool.take()
        chunk, task, deaths = sent = self._flying.pop(tag)
        if isinstance(outcome, Unjudged):
            for joint in outcome.joints:
                self._note_judge(joint)
            judges = {joint: self._panel.get(joint) for joint in outcome.joints}
            again = replace(task, items=outcome.items, notes=outcome.notes, judges=judges)
            self._submit(sent, again)
        elif not isinstance(outcome, Died):
            self._enter(chunk, outcome)
        elif len(chunk.items) > 1:  # halving finds the input to blame, if there is one
            for half in chunk.halves():
                self._send(half, task)
        elif deaths + 1 < _DEATHS:
            self._send(chunk, task, deaths + 1)
        else:
            self._enter(chunk, work(replace(task, items=[_deadly(chunk.items[0])])))

    def _enter(self, chunk: Chunk, part: Part | Unjudged) -> None:
        assert isinstance(part, Part)
        self._ledger.save(chunk, part)
        self._count(chunk, [(part.curves, part.findings)])

    def _count(self, chunk: Chunk, parts: list[tuple[int, bytes]]) -> None:
        for curves, packed in parts:
            findings = orjson.loads(packed)
            self._gallery.add(findings["pictures"])
            for note in findings["notes"]:
                self._notify(Note(*note))
            self._curves_done += curves
        self._items_done += len(chunk.items)
        # Exact for one curve a file; otherwise the rest is taken to be like what is done.
        total = self._curves_done * self._items_total // self._items_done
        self._progress("Judging curves", self._curves_done, total or None)


def _deadly(item: object) -> InputError:
    lines = f", lines from {item.first_line}" if isinstance(item, Input) and item.first_line else ""
    return InputError(_DEADLY, source_of(item) + lines)
