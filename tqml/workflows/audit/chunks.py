"""Cut files or stored curves into chunks: the units in which work is handed out and kept.

The cuts depend on the input alone, so an audit can go on with other workers than it began with.
"""

import hashlib
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from tqml.errors import NotFoundError
from tqml.progress import Progress
from tqml.readers import Input, find_inputs
from tqml.readers.options import Notify
from tqml.store.records import PackedCurve, Query, Stored
from tqml.workspace import Workspace

# Some 50 ms of work: enough to hide the cost of a task, little to lose or to wait for at the end.
MAX_ITEMS = 128
MAX_BYTES = 4_000_000

_Item = TypeVar("_Item")


@dataclass(frozen=True, slots=True)
class Chunk:
    """``stamp`` changes with the input or the options; ``start`` places a piece in its chunk."""

    number: int
    stamp: bytes
    items: list[Any]
    start: int = 0

    def halves(self) -> tuple[Self, Self]:
        middle = len(self.items) // 2
        second = replace(self, items=self.items[middle:], start=self.start + middle)
        return replace(self, items=self.items[:middle]), second


class Plan(NamedTuple):
    """How to go through all chunks, how many items they hold, and the source to repeat it."""

    chunks: Callable[[], Iterator[Chunk]]
    items: int
    source: Sequence[Path] | Query


@contextmanager
def plan_files(
    paths: Sequence[Path], outputs: Sequence[Path], salt: str, progress: Progress, notify: Notify
) -> Iterator[Plan]:
    """List the inputs first, onto disk: that gives a total, and an end in a growing folder."""
    chunks = items = 0
    with tempfile.TemporaryFile(dir=outputs[0].parent) as spool:
        for chunk in _cut(find_inputs(paths, notify, outputs), salt, _describe_input):
            pickle.dump(chunk, spool)
            chunks, items = chunks + 1, items + len(chunk.items)
            progress("Finding files", items, None)
        progress("Finding files", items, items)

        def again() -> Iterator[Chunk]:
            spool.seek(0)
            return (pickle.load(spool) for _ in range(chunks))

        yield Plan(again, items, paths)


@contextmanager
def plan_store(workspace: Workspace, query: Query, salt: str) -> Iterator[Plan]:
    """Take the curves that are stored now; the line may go on adding more."""
    from tqml.store.database import Store  # an audit of files spares loading SQLAlchemy

    with closing(Store(workspace)) as store:
        if not (newest := store.find(query, limit=1)):
            raise NotFoundError(f"{store.name} holds no curve that matches")
        until = query.until or newest[0].received_at + timedelta(microseconds=1)
        present = replace(query, before=newest[0].key + 1)

        def chunks() -> Iterator[Chunk]:
            bare = () if query.has_curve else store.keys(replace(present, has_curve=False))
            items = chain[PackedCurve | Stored](store.stream_packed(present), store.get_many(bare))
            return _cut(items, salt, _describe_stored)

        yield Plan(chunks, sum(store.count(present).values()), replace(query, until=until))


def _describe_stored(row: PackedCurve | Stored) -> tuple[int, object]:
    return len(row.samples) if isinstance(row, PackedCurve) else 0, (row.key, row.received_at)


def _describe_input(found: Input) -> tuple[int, object]:
    place = found.member and (found.member.offset, found.member.checksum)
    return found.size, (found.source, found.size, found.modified_ns, place, found.error)


def _cut(
    items: Iterable[_Item], salt: str, describe: Callable[[_Item], tuple[int, object]]
) -> Iterator[Chunk]:
    """``describe`` gives an item's size in bytes, and what would tell that it has changed."""
    held: list[tuple[_Item, object]] = []
    number = held_bytes = 0

    def chunk() -> Chunk:
        members, marks = zip(*held, strict=True)
        return Chunk(number, hashlib.sha256(ascii((salt, marks)).encode()).digest(), list(members))

    for item in items:
        size, mark = describe(item)
        if held and (len(held) == MAX_ITEMS or held_bytes + size > MAX_BYTES):
            yield chunk()
            held, held_bytes, number = [], 0, number + 1
        held.append((item, mark))
        held_bytes += size
    if held:
        yield chunk()
