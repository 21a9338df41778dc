"""Messages that controllers were told are safe, and tightenings whose curves are gone."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from tqml.store import tables
from tqml.store.engine import Database
from tqml.store.queries import MAX_KEY

BOLT = "bolt "  # with its number, this starts the cause for each bolt of a run but the first
_inbox, _missed = tables.controller_inbox, tables.missed_results


class MissedResult(NamedTuple):
    """A tightening without a curve, or the first of a run of which only the ids are known."""

    controller: str
    result_id: int
    cause: str
    joint: str | None = None
    part_id: str | None = None
    recorded_at: str | None = None
    controller_result: str | None = None
    torque_nm: float | None = None
    angle_deg: float | None = None
    noticed_at: datetime | None = None
    key: int | None = None


def add_message(store: Database, controller: str, message: bytes) -> int:
    row = {"controller": controller, "message": message, "settled": False}
    add = _inbox.insert().values(received_at=datetime.now(UTC), **row).returning(_inbox.c.key)
    with store.write() as connection:
        return connection.execute(add).scalar_one()


def messages(store: Database, controller: str) -> list[tuple[int, bytes, bool]]:
    """Return each message's key, its bytes and whether it is settled, oldest first."""
    chosen = sa.select(_inbox.c.key, _inbox.c.message, _inbox.c.settled).order_by(_inbox.c.key)
    with store.read() as connection:
        rows = connection.execute(chosen.where(_inbox.c.controller == controller))
        return [(row.key, row.message, row.settled) for row in rows]


def settle(store: Database, keys: Sequence[int], *, forget: Sequence[int]) -> None:
    """Mark messages as dealt with, and delete old ones."""
    with store.write() as connection:
        connection.execute(_inbox.update().where(_inbox.c.key.in_(keys)).values(settled=True))
        connection.execute(_inbox.delete().where(_inbox.c.key.in_(forget)))


def add_missed(store: Database, missed: MissedResult) -> bool:
    """Note a missed result unless the same is noted already, and tell whether it is new."""
    row = missed._asdict() | {"noticed_at": datetime.now(UTC)}
    del row["key"]
    with store.write() as connection:
        if is_new := not connection.scalar(sa.select(sa.exists().where(*_like(missed, "cause")))):
            connection.execute(_missed.insert().values(row))
    return is_new


def withdraw_missed(store: Database, missed: MissedResult) -> bool:
    """Delete the note on a tightening, whatever its cause; tell whether there was one."""
    is_of_bolt = _missed.c.cause.startswith(missed.cause or BOLT, autoescape=True)
    newest = sa.select(sa.func.max(_missed.c.key)).where(
        *_like(missed), is_of_bolt if missed.cause else ~is_of_bolt
    )
    with store.write() as connection:
        key = connection.scalar(newest)
        connection.execute(_missed.delete().where(_missed.c.key == key))
    return key is not None


def missed_results(
    store: Database, *, before: int | None = None, limit: int = 100
) -> list[MissedResult]:
    """Return a page of missed results, newest first; the next one is ``before`` its last key."""
    chosen = sa.select(*(_missed.c[name] for name in MissedResult._fields))
    if before is not None:
        chosen = chosen.where(_missed.c.key < min(max(before, 0), MAX_KEY))
    with store.read() as connection:
        rows = connection.execute(chosen.order_by(_missed.c.key.desc()).limit(limit))
        return [MissedResult(*row) for row in rows]


def _like(missed: MissedResult, *more: str) -> list[sa.ColumnElement[bool]]:
    names = ("controller", "result_id", "part_id", "recorded_at", "controller_result", *more)
    return [_missed.c[name] == getattr(missed, name) for name in names]
