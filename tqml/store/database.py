"""Curves with their verdicts and labels, and what else happened on the line."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, get_args

import orjson
import sqlalchemy as sa

from tqml.curve import Curve, check_name
from tqml.errors import NotFoundError
from tqml.store import samples
from tqml.store.engine import Database
from tqml.store.queries import bounded, clamp_key, clauses, conditions, current_label
from tqml.store.records import (
    Event,
    JointActivity,
    Labelling,
    PackedCurve,
    Query,
    Receipt,
    Stored,
    StoredCurve,
    Unreadable,
)
from tqml.store.tables import curves, events, labels, states, unreadable
from tqml.verdict import Outcome, Verdict
from tqml.workspace import Workspace

EVERYTHING = Query()
_STREAM_ROWS = 200


class Store(Database):
    """The workspace's database."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.database_url)
        values = {c.name: sa.bindparam(c.name, type_=c.type) for c in curves.c if c.name != "key"}
        add = self.insert(curves).values(values).on_conflict_do_nothing()
        self._add = self.prepare(add.returning(curves.c.key))
        is_twin = (curves.c[name] == values[name] for name in ("id", "retry_hash"))
        self._twin = self.prepare(sa.select(curves.c.key, curves.c.verdict_json).where(*is_twin))

    def add(self, judged: Sequence[tuple[Curve, Verdict]]) -> list[Receipt]:
        """Store curves that have an id, in one transaction. A retry adds no row."""
        rows = [_row(curve, verdict) for curve, verdict in judged]
        receipts = []
        with self.write_directly() as cursor:
            now = datetime.now(UTC)
            for row, (_, verdict) in zip(rows, judged, strict=True):
                if added := self._add(cursor, row | {"received_at": now}):
                    receipts.append(Receipt(added[0], verdict, row["verdict_json"], is_new=True))
                    continue
                key, text = self._twin(cursor, row)
                first = Verdict.from_dict(orjson.loads(text))
                receipts.append(Receipt(key, first, text, is_new=False))
        return receipts

    def find(
        self, query: Query = EVERYTHING, *, limit: int = 100, oldest_first: bool = False
    ) -> list[Stored]:
        """Return a page of verdicts, newest first; the next one is ``before`` its last key."""
        order = curves.c.key if oldest_first else curves.c.key.desc()
        with self.read() as connection:
            page = _stored.where(*conditions(connection, query)).order_by(order).limit(limit)
            return [Stored(*row) for row in connection.execute(page)]

    def get(self, key: int) -> Stored:
        return Stored(*self._one(_stored, curves, key, "curve"))

    def curve(self, key: int) -> Curve:
        return PackedCurve(*self._one(_with_samples, curves, key, "curve")).curve()

    def stream(self, query: Query = EVERYTHING) -> Iterator[StoredCurve]:
        """Yield curves with their samples, oldest first, holding no connection meanwhile."""
        return map(PackedCurve.unpack, self.stream_packed(query))

    def stream_packed(self, query: Query = EVERYTHING) -> Iterator[PackedCurve]:
        with self.read() as connection:  # once: finding the ends of a long period takes a while
            query = bounded(connection, query)
        while True:
            page = _with_samples.where(*clauses(query)).order_by(curves.c.key)
            with self.read() as connection:
                rows = connection.execute(page.limit(_STREAM_ROWS)).all()
            yield from map(PackedCurve._make, rows)
            if len(rows) < _STREAM_ROWS:
                return
            query = replace(query, after=rows[-1].key)

    def count(self, query: Query = EVERYTHING) -> dict[str, int]:
        """Return how many curves were ok, suspect and nok."""
        counts = dict.fromkeys(get_args(Outcome), 0)
        with self.read() as connection:
            chosen = sa.select(sa.func.count()).select_from(curves)
            chosen = chosen.where(*conditions(connection, query))
            for verdict in counts:  # one range of an index each, where GROUP BY would read it all
                counts[verdict] = connection.scalar(chosen.where(curves.c.verdict == verdict)) or 0
        return counts

    def joints(self) -> list[JointActivity]:
        """Return the joints that have curves, by name."""
        # Hops from one name in the index to the next, where DISTINCT would read every row.
        first = sa.select(sa.func.min(curves.c.joint).label("name"))
        names = first.cte("names", recursive=True)
        following = first.where(curves.c.joint > names.c.name).scalar_subquery()
        names = names.union_all(sa.select(following).where(names.c.name.is_not(None)))
        own = curves.alias()
        last = sa.select(sa.func.max(own.c.key)).where(own.c.joint == names.c.name)
        newest = names.join(curves, curves.c.key == last.correlate(names).scalar_subquery())
        chosen = sa.select(names.c.name, curves.c.key, curves.c.received_at).select_from(newest)
        with self.read() as connection:
            return sorted(JointActivity(*row) for row in connection.execute(chosen))

    def joints_of(self, id: str) -> list[str]:
        """Return the joints that have a curve with this id."""
        with self.read() as connection:
            chosen = sa.select(curves.c.joint).where(*conditions(connection, Query(id=id)))
            return sorted(set(connection.scalars(chosen)))

    def label(self, key: int, label: str | None, who: str) -> Labelling:
        """Label a curve, or with ``None`` withdraw its label. Earlier labels stay on record."""
        if label is not None:
            check_name(label, "the label")
        check_name(who, "the name of who labels")
        labelling = Labelling(label, who, datetime.now(UTC))
        with self.write() as connection:
            _one(connection, sa.select(curves.c.key), curves, key, "curve")
            connection.execute(labels.insert().values(curve_key=key, **labelling._asdict()))
        return labelling

    def label_history(self, key: int) -> list[Labelling]:
        """Return a curve's labels, newest first."""
        chosen = sa.select(labels.c.label, labels.c.who, labels.c.at).order_by(labels.c.key.desc())
        with self.read() as connection:
            rows = connection.execute(chosen.where(labels.c.curve_key == clamp_key(key)))
            return [Labelling(*row) for row in rows]

    def add_event(
        self,
        kind: str,
        details: dict[str, Any],
        *,
        joint: str | None = None,
        who: str | None = None,
        once: str | None = None,
    ) -> Event | None:
        """Record what happened. Of events with equal ``once``, later ones give ``None``."""
        row: dict[str, Any] = {"joint": joint, "kind": kind, "who": who, "at": datetime.now(UTC)}
        row |= {"details": orjson.loads(_dumps(details))}
        once = once and hashlib.sha256(once.encode()).hexdigest()  # of a size an index takes
        add = self.insert(events).values(once=once, **row).on_conflict_do_nothing()
        with self.write() as connection:
            key = connection.scalar(add.returning(events.c.key))
        return key and Event(key=key, **row)

    def events(
        self, *kinds: str, joint: str | None = None, since: datetime | None = None, limit: int = 100
    ) -> list[Event]:
        """Return events of these kinds, or of any, newest first."""
        chosen = sa.select(*(events.c[name] for name in Event._fields))
        if kinds:
            chosen = chosen.where(events.c.kind.in_(kinds))
        if joint is not None:
            check_name(joint, "joint")
            chosen = chosen.where(events.c.joint == joint)
        if since is not None:
            chosen = chosen.where(events.c.at >= since)
        with self.read() as connection:
            rows = connection.execute(chosen.order_by(events.c.key.desc()).limit(limit))
            return [Event(*row) for row in rows]

    def state(self, name: str) -> Any:
        """Return what `set_state` kept under this name, or ``None``."""
        with self.read() as connection:
            return connection.scalar(sa.select(states.c.value).where(states.c.name == name))

    def set_state(self, name: str, value: Any) -> None:
        row = {"name": name, "value": orjson.loads(_dumps(value))}
        put = self.insert(states).values(row)
        with self.write() as connection:
            connection.execute(put.on_conflict_do_update(index_elements=["name"], set_=row))

    def add_unreadable(self, body: bytes, source: str, cause: str) -> int:
        """Keep what could not be judged, once, and return its key."""
        digest = hashlib.sha256(body).hexdigest()
        add = self.insert(unreadable).values(
            received_at=datetime.now(UTC),
            source=_storable(source),
            cause=_storable(cause),
            digest=digest,
            body=body,
        )
        with self.write() as connection:
            connection.execute(add.on_conflict_do_nothing())
            kept = sa.select(unreadable.c.key).where(unreadable.c.digest == digest)
            return connection.execute(kept).scalar_one()

    def unreadable(self, *, before: int | None = None, limit: int = 100) -> list[Unreadable]:
        """Return a page of what could not be judged, newest first."""
        c = unreadable.c
        chosen = sa.select(c.key, c.received_at, c.source, c.cause, sa.func.length(c.body))
        if before is not None:
            chosen = chosen.where(c.key < clamp_key(before))
        with self.read() as connection:
            rows = connection.execute(chosen.order_by(c.key.desc()).limit(limit))
            return [Unreadable(*row) for row in rows]

    def unreadable_body(self, key: int) -> bytes:
        return self._one(sa.select(unreadable.c.body), unreadable, key, "unreadable body").body

    def _one(self, chosen: sa.Select, table: sa.Table, key: int, what: str) -> sa.Row:
        with self.read() as connection:
            return _one(connection, chosen, table, key, what)


_stored = sa.select(curves.c.key, curves.c.received_at, current_label, curves.c.verdict_json)
_with_samples = _stored.add_columns(curves.c.samples)


def _row(curve: Curve, verdict: Verdict) -> dict[str, Any]:
    digest = curve.digest()
    # Equal samples for another part, or with another result, are no retry: the old verdict
    # would hide that part or that NOK. Senders often stamp each attempt, so time is left out.
    retry = _dumps([verdict.joint, digest, curve.part_id, curve.controller_result])
    return {
        "joint": verdict.joint,
        "id": verdict.id,
        "part_id": curve.part_id,
        "recorded_at": verdict.recorded_at,
        "controller_result": curve.controller_result,
        "verdict": verdict.verdict,
        "defect": verdict.defect and verdict.defect.name,
        "p_value": verdict.anomaly and float(verdict.anomaly.p_value),
        "model_name": verdict.model.name,
        "model_version": verdict.model.version,
        "digest": digest,
        "retry_hash": hashlib.sha256(retry).digest()[:16],
        "verdict_json": _dumps(verdict.to_dict()).decode(),
        "samples": samples.pack(curve),
    }


def _one(
    connection: sa.Connection, chosen: sa.Select, table: sa.Table, key: int, what: str
) -> sa.Row:
    if row := connection.execute(chosen.where(table.c.key == clamp_key(key))).first():
        return row
    raise NotFoundError(f"no {what} is stored under key {key}")


def _dumps(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _storable(text: str) -> str:
    """Escape what a file name or a quoted input may hold and PostgreSQL's text may not."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")
