"""Give all rows of one joint to another."""

import time
from collections.abc import Sequence

import orjson
import sqlalchemy as sa

from tqml.progress import Progress, silent
from tqml.store import rows
from tqml.store.engine import Database
from tqml.store.tables import curves, earlier_verdicts, events, missed_results, plans

_ROWS = 100


def rename_rows(
    store: Database, old: str, new: str, progress: Progress = silent
) -> tuple[int, int]:
    """Return how many tightenings were moved, and how many of them ``new`` had already.

    It works in short transactions, so that a line goes on being answered, and can be repeated.
    """
    c, moved, twins = curves.c, 0, 0
    facts = c.key, c.id, c.digest, c.recorded_at, c.part_id, c.controller_result, c.verdict_json
    some = sa.select(*facts).where(c.joint == old).order_by(c.key).limit(_ROWS)
    while True:
        started = time.monotonic()
        with store.write() as connection:
            if not (found := connection.execute(some).all()):
                _rename_others(connection, old, new)
                return moved, twins
            twins += _move(connection, found, new)
        moved += len(found)
        progress("Moving curves", moved, None)
        time.sleep(time.monotonic() - started)  # other writers' turn


def _move(connection: sa.Connection, found: Sequence[sa.Row], new: str) -> int:
    c, changes = curves.c, []
    twin = sa.select(c.key).where(c.id == sa.bindparam("id"), c.retry_hash == sa.bindparam("hash"))
    for row in found:
        retry_hash = rows.retry_hash(row._asdict() | {"joint": new})
        if key := connection.scalar(twin, {"id": row.id, "hash": retry_hash}):
            rows.absorb(connection, row.key, into=key)  # it was sent under both names
        else:
            text = _renamed(row.verdict_json, new)
            changes.append({"row": row.key, "retry_hash": retry_hash, "verdict_json": text})
    if changes:
        move = curves.update().where(c.key == sa.bindparam("row")).values(joint=new)
        connection.execute(move, changes)
    e = earlier_verdicts.c
    earlier = sa.select(e.key, e.verdict_json).where(e.curve_key.in_([row.key for row in found]))
    if texts := [
        {"row": k, "verdict_json": _renamed(t, new)} for k, t in connection.execute(earlier)
    ]:
        connection.execute(earlier_verdicts.update().where(e.key == sa.bindparam("row")), texts)
    return len(found) - len(changes)


def _renamed(verdict_json: str, joint: str) -> str:
    return rows.dumps(orjson.loads(verdict_json) | {"joint": joint}).decode()


def _rename_others(connection: sa.Connection, old: str, new: str) -> None:
    missed = missed_results.update().where(missed_results.c.joint == old)
    connection.execute(missed.values(joint=new))
    own = sa.select(events.c.key, events.c.details).where(events.c.joint == old)
    for key, details in connection.execute(own).all():
        details = details | {"joint": new} if "joint" in details else details
        event = events.update().where(events.c.key == key)
        connection.execute(event.values(joint=new, details=details))
    for name, counts in connection.execute(sa.select(plans.c.name, plans.c.joints)).all():
        if old in counts:
            counts[new] = counts.get(new, 0) + counts.pop(old)
            connection.execute(plans.update().where(plans.c.name == name).values(joints=counts))
