"""Verdicts that were replaced when their curves were judged again."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from tqml.store import rows
from tqml.store.engine import Database
from tqml.store.queries import clamp_key
from tqml.store.tables import curve_terms, curves, earlier_verdicts
from tqml.verdict import Verdict


class EarlierVerdict(NamedTuple):
    replaced_at: datetime
    replaced_by: str
    verdict: Verdict


def replace_verdicts(store: Database, verdicts: Sequence[tuple[int, Verdict]], who: str) -> None:
    """Make these the verdicts that count under their keys, and keep those that differ from them."""
    now = datetime.now(UTC)
    changes = [(key, verdict, rows.verdict_columns(verdict)) for key, verdict in verdicts]
    chosen = sa.select(curves.c.key, curves.c.joint, curves.c.verdict_json)
    with store.write() as connection:
        found = connection.execute(chosen.where(curves.c.key.in_([key for key, _ in verdicts])))
        # A curve that was deleted or given to another joint meanwhile is not among them.
        before = {(key, joint): text for key, joint, text in found}
        earlier, columns, terms = [], [], []
        for key, verdict, new in changes:
            if (text := before.get((key, verdict.joint))) not in (None, new["verdict_json"]):
                earlier.append({"curve_key": key, "verdict_json": text})
                columns.append(new | {"row": key})
                terms += [{"curve_key": key, "name": n, "value": v} for n, v in rows.terms(verdict)]
        if not earlier:
            return
        connection.execute(
            earlier_verdicts.insert().values(replaced_at=now, replaced_by=who), earlier
        )
        connection.execute(curves.update().where(curves.c.key == sa.bindparam("row")), columns)
        keys = [row["row"] for row in columns]
        connection.execute(curve_terms.delete().where(curve_terms.c.curve_key.in_(keys)))
        if terms:
            connection.execute(curve_terms.insert(), terms)


def verdict_history(store: Database, key: int) -> list[EarlierVerdict]:
    """Return a curve's earlier verdicts, newest first. The last is what the line was told."""
    c = earlier_verdicts.c
    chosen = sa.select(c.replaced_at, c.replaced_by, c.verdict_json).order_by(c.key.desc())
    with store.read() as connection:
        found = connection.execute(chosen.where(c.curve_key == clamp_key(key))).all()
    return [
        EarlierVerdict(at, who, Verdict.from_dict(orjson.loads(text))) for at, who, text in found
    ]
