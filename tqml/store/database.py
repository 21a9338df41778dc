"""Curves with their verdicts and labels, and what else happened on the line."""

import hashlib
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from typing import Any, get_args

import orjson
import sqlalchemy as sa

from tqml.curve import Curve, check_name
from tqml.errors import NotFoundError
from tqml.store import rows
from tqml.store.engine import Database
from tqml.store.queries import (
    clamp_key,
    conditions,
    current_label,
    distinct,
    earlier_than,
    has_curve,
    lacks_curve,
    search,
)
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
    tightened_at,
)
from tqml.store.tables import (
    curve_terms,
    curves,
    earlier_verdicts,
    events,
    labels,
    states,
    unreadable,
)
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
        self._twin = self.prepare(sa.select(curves.c.key).where(*is_twin))
        waits = sa.select(curves.c.key).where(curves.c.id == values["id"], lacks_curve)
        self._lacks_curve = self.prepare(waits)
        self._add_terms = cache(self._prepare_terms)

    def add(self, judged: Sequence[tuple[Curve | None, Verdict]]) -> list[Receipt]:
        """Store verdicts that have an id, in one transaction. A retry adds no row.

        A curve takes the place of the same tightening without one, whichever came first.
        """
        new_rows = [rows.curve_row(curve, verdict) for curve, verdict in judged]
        twins = [None if row["digest"] else self._counterpart(row) for row in new_rows]
        keys, completing = [], []
        with self.write_directly() as cursor:
            now = datetime.now(UTC)
            for row, twin, (_, verdict) in zip(new_rows, twins, judged, strict=True):
                row |= {"received_at": now, "tightened_at": tightened_at(row["recorded_at"], now)}
                if twin or not (added := self._add(cursor, row)):
                    keys.append((twin or self._twin(cursor, row)[0], False))
                    continue
                keys.append((added[0], True))
                if terms := rows.terms(verdict):
                    texts = {f"t{i}": text for i, text in enumerate(sum(terms, ()))}
                    self._add_terms(len(terms))(cursor, texts | {"owner": added[0]})
                if row["digest"] and self._lacks_curve(cursor, row):
                    completing.append((added[0], row))
        receipts = [
            Receipt(key, verdict, row["verdict_json"], True) if is_new else self._retry(key)
            for (key, is_new), row, (_, verdict) in zip(keys, new_rows, judged, strict=True)
        ]
        for key, row in completing:  # if this fails, both rows stay and nothing is lost
            with self.write() as connection:
                if earlier := rows.counterpart(connection, row):
                    rows.absorb(connection, earlier, into=key)
        return receipts

    def _counterpart(self, row: dict[str, Any]) -> int | None:
        with self.read() as connection:
            return rows.counterpart(connection, row)

    def _retry(self, key: int) -> Receipt:
        stored = self.get(key)
        return Receipt(key, stored.first_verdict, stored.first_json or stored.verdict_json, False)

    def _prepare_terms(self, count: int) -> Callable[[Any, dict[str, Any]], Any]:
        owner = sa.bindparam("owner", type_=sa.BigInteger)
        texts = [sa.bindparam(f"t{i}", type_=sa.Text) for i in range(2 * count)]
        terms = [(owner, *texts[i : i + 2]) for i in range(0, 2 * count, 2)]
        return self.prepare(curve_terms.insert().values(terms).returning(curve_terms.c.curve_key))

    def find(
        self, query: Query = EVERYTHING, *, limit: int = 100, oldest_first: bool = False
    ) -> list[Stored]:
        """Return a page of verdicts, last arrival first; the next is ``before`` its last key."""
        with self.read() as connection:
            found = search(connection, query)
            page = found.select(*_STORED).order_by(found.key if oldest_first else found.key.desc())
            return [Stored(*row) for row in connection.execute(page.limit(limit))]

    def find_by_time(self, query: Query = EVERYTHING, *, limit: int = 100) -> list[Stored]:
        """As `find`, but last tightened first; ``before`` names a place in that order.

        In a long period of tightening this is much quicker than `find`.
        """
        cursor, where = query.before, []
        # With a period, even an endless one, the index of times can lead.
        query = replace(query, before=None, recorded_since=query.recorded_since or datetime.min)
        with self.read() as connection:
            if cursor is not None:
                query, is_earlier = earlier_than(connection, query, cursor)
                where.append(is_earlier)
            found = search(connection, query, by_time=True)
            order = found.time.desc(), found.key.desc()
            if found.leader == "time":
                page = found.select(*_STORED).where(*where).order_by(*order).limit(limit)
                return [Stored(*row) for row in connection.execute(page)]
            # No index has this order, and keys are lighter to sort than verdicts.
            page = found.select(found.key).where(*where).order_by(*order).limit(limit)
            keys = connection.scalars(page).all()
        return list(self.get_many(keys))

    def keys(self, query: Query = EVERYTHING, *, limit: int | None = None) -> Sequence[int]:
        """Return the keys of all that match now, first tightened first, in 8 bytes each."""
        with self.read() as connection:
            found = search(connection, query, by_time=True)
            chosen = found.select(found.key).order_by(found.time, found.key).limit(limit)
            return array("q", connection.scalars(chosen.execution_options(yield_per=5000)))

    def get(self, key: int) -> Stored:
        return Stored(*self._one(sa.select(*_STORED), curves, key, "curve"))

    def get_many(self, keys: Sequence[int]) -> Iterator[Stored]:
        """Yield those that are still stored, in the order given."""
        return map(Stored._make, self._many(sa.select(*_STORED), keys))

    def curve(self, key: int) -> Curve:
        packed = PackedCurve(*self._one(sa.select(*_PACKED), curves, key, "curve"))
        if not packed.samples:
            raise NotFoundError(f"the tightening under key {key} came without a curve")
        return packed.curve()

    def get_packed(self, keys: Sequence[int]) -> Iterator[PackedCurve]:
        """As `get_many`, with samples. Tightenings without a curve are left out."""
        return map(PackedCurve._make, self._many(sa.select(*_PACKED).where(has_curve), keys))

    def stream(self, query: Query = EVERYTHING) -> Iterator[StoredCurve]:
        """Yield the tightenings that have a curve, oldest first, holding no connection."""
        return map(PackedCurve.unpack, self.stream_packed(query))

    def stream_packed(self, query: Query = EVERYTHING) -> Iterator[PackedCurve]:
        with self.read() as connection:  # once: finding the ends of a long period takes a while
            found = search(connection, query)
        while True:
            page = found.select(*_PACKED).where(has_curve).order_by(found.key)
            with self.read() as connection:
                packed = connection.execute(page.limit(_STREAM_ROWS)).all()
            yield from map(PackedCurve._make, packed)
            if len(packed) < _STREAM_ROWS:
                return
            found = replace(found, after=packed[-1].key)

    def count(self, query: Query = EVERYTHING) -> dict[str, int]:
        """Return how many tightenings were ok, suspect and nok."""
        counts = dict.fromkeys(get_args(Outcome), 0)
        with self.read() as connection:
            found = search(connection, query, by_time=True)
            if found.leader in (None, "columns"):
                for verdict in counts:  # a range of an index each, where GROUP BY would read all
                    chosen = found.select(sa.func.count()).where(curves.c.verdict == verdict)
                    counts[verdict] = connection.scalar(chosen) or 0
                return counts
            hidden = curves.c.verdict + sa.literal_column("''")  # its index would be walked whole
            grouped = found.select(hidden, sa.func.count()).group_by(hidden)
            return counts | dict(connection.execute(grouped).all())

    def joints(self) -> list[JointActivity]:
        """Return the joints that have curves, by name."""
        names = distinct(curves.c.joint)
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
            found = connection.execute(chosen.where(labels.c.curve_key == clamp_key(key)))
            return [Labelling(*row) for row in found]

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
        row |= {"details": orjson.loads(rows.dumps(details))}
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
            found = connection.execute(chosen.order_by(events.c.key.desc()).limit(limit))
            return [Event(*row) for row in found]

    def state(self, name: str) -> Any:
        """Return what `set_state` kept under this name, or ``None``."""
        with self.read() as connection:
            return connection.scalar(sa.select(states.c.value).where(states.c.name == name))

    def set_state(self, name: str, value: Any) -> None:
        row = {"name": name, "value": orjson.loads(rows.dumps(value))}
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
            found = connection.execute(chosen.order_by(c.key.desc()).limit(limit))
            return [Unreadable(*row) for row in found]

    def unreadable_body(self, key: int) -> bytes:
        return self._one(sa.select(unreadable.c.body), unreadable, key, "unreadable body").body

    def _many(self, chosen: sa.Select, keys: Sequence[int]) -> Iterator[sa.Row]:
        for start in range(0, len(keys), _STREAM_ROWS):
            some = [clamp_key(key) for key in keys[start : start + _STREAM_ROWS]]
            with self.read() as connection:
                found = connection.execute(chosen.where(curves.c.key.in_(some)))
                by_key = {row[0]: row for row in found}
            yield from (by_key[key] for key in some if key in by_key)

    def _one(self, chosen: sa.Select, table: sa.Table, key: int, what: str) -> sa.Row:
        with self.read() as connection:
            return _one(connection, chosen, table, key, what)


_first_json = (
    sa.select(earlier_verdicts.c.verdict_json)
    .where(earlier_verdicts.c.curve_key == curves.c.key)
    .order_by(earlier_verdicts.c.key)
    .limit(1)
    .correlate(curves)
    .scalar_subquery()
)
_SHARED = curves.c.key, curves.c.received_at, current_label, curves.c.verdict_json
_STORED = *_SHARED, _first_json, curves.c.recorded_at, has_curve
_PACKED = *_SHARED, curves.c.samples


def _one(
    connection: sa.Connection, chosen: sa.Select, table: sa.Table, key: int, what: str
) -> sa.Row:
    if row := connection.execute(chosen.where(table.c.key == clamp_key(key))).first():
        return row
    raise NotFoundError(f"no {what} is stored under key {key}")


def _storable(text: str) -> str:
    """Escape what a file name or a quoted input may hold and PostgreSQL's text may not."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")
