"""Messages that controllers were told are safe, and tightenings whose curves are gone."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from tqml.store import tables
from tqml.store.engine import Database
from tqml.store.queries import MAX_KEY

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


def add_message(store: Database, controller: str, message: bytes, *, settled: bool) -> int:
    row = {"controller": controller, "message": message, "settled": settled}
    add = _inbox.insert().values(received_at=datetime.now(UTC), **row).returning(_inbox.c.key)
    with store.write() as connection:
        return connection.execute(add).scalar_one()


def messages(store: Database, controller: str) -> list[tuple[int, bytes, bool]]:
    """Return each message's key, its bytes and whether it is settled, oldest first."""
    chosen = sa.select(_inbox.c.key, _inbox.c.message, _inbox.c.settled).order_by(_inbox.c.key)
    with store.read() as connection:
        rows = connection.execute(chosen.where(_inbox.c.controller == controller))
        return [(row.key, row.message, row.settled) for row in rows]


def settle(
    store: Database,
    keys: Sequence[int],
    *,
    forget: Sequence[int],
    missed: MissedResult | None,
    withdraw: tuple[str, int] | None,
) -> None:
    """Mark messages as dealt with and delete old ones, in one transaction with their outcome.

    ``withdraw`` names, by controller and result id, a note that later messages have outdated.
    """
    with store.write() as connection:
        connection.execute(_inbox.update().where(_inbox.c.key.in_(keys)).values(settled=True))
        connection.execute(_inbox.delete().where(_inbox.c.key.in_(forget)))
        if withdraw:
            newest = connection.scalar(sa.select(sa.func.max(_missed.c.key)).where(_of(*withdraw)))
            connection.execute(_missed.delete().where(_missed.c.key == newest))
        if missed:
            _insert(connection, missed)


def add_missed(store: Database, missed: MissedResult) -> bool:
    """Note a missed result unless the same is noted already, and tell whether it is new."""
    same = _of(missed.controller, missed.result_id) & (_missed.c.cause == missed.cause)
    with store.write() as connection:
        if is_new := not connection.scalar(sa.select(sa.exists().where(same))):
            _insert(connection, missed)
    return is_new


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


def _of(controller: str, result_id: int) -> sa.ColumnElement[bool]:
    return (_missed.c.controller == controller) & (_missed.c.result_id == result_id)


def _insert(connection: sa.Connection, missed: MissedResult) -> None:
    row = missed._asdict() | {"noticed_at": datetime.now(UTC)}
    del row["key"]
    connection.execute(_missed.insert().values(row))
