"""A `Query` as SQL that the indexes can answer."""

from dataclasses import replace

import sqlalchemy as sa

from tqml.curve import check_name
from tqml.store.records import Query
from tqml.store.tables import curves, labels

MAX_KEY = 2**63 - 1

# The label that counts, as a column of any query on `curves`.
current_label = (
    sa.select(labels.c.label)
    .where(labels.c.curve_key == curves.c.key)
    .order_by(labels.c.key.desc())
    .limit(1)
    .correlate(curves)
    .scalar_subquery()
)


def conditions(connection: sa.Connection, query: Query) -> list[sa.ColumnElement[bool]]:
    """Return a query as the WHERE clause of a statement on `curves`."""
    return clauses(bounded(connection, query))


def bounded(connection: sa.Connection, query: Query) -> Query:
    """Add the range of keys that holds the query's period, since indexes are ordered by key."""
    if not (period := _period(query)):
        return query
    # The sum keeps planners from looking for the ends by walking the whole table.
    ends = sa.select(sa.func.min(curves.c.key + 0), sa.func.max(curves.c.key + 0))
    low, high = connection.execute(ends.where(*period)).one()
    if low is None:
        return replace(query, before=0)
    before = high + 1 if query.before is None else min(query.before, high + 1)
    return replace(query, after=max(query.after or 0, low - 1), before=before)


def clauses(query: Query) -> list[sa.ColumnElement[bool]]:
    where = []
    is_narrow = query.id is not None or query.part_id is not None or query.labelled
    for name in ("joint", "id", "part_id", "verdict"):
        if (text := getattr(query, name)) is not None:
            check_name(text, name)
            # Appending nothing hides a column's index. For its order SQLite would choose it,
            # and walk all of a joint's rows to find the few of one id.
            is_hidden = is_narrow and name in ("joint", "verdict")
            where.append((curves.c[name] + "" if is_hidden else curves.c[name]) == text)
    if query.labelled:
        where += [curves.c.key.in_(sa.select(labels.c.curve_key)), current_label.is_not(None)]
    elif query.labelled is not None:
        where.append(current_label.is_(None))
    where += [curves.c.key > clamp_key(query.after)] if query.after is not None else []
    where += [curves.c.key < clamp_key(query.before)] if query.before is not None else []
    # Once a clock has been set back, the range of keys holds other times too.
    return where + _period(query)


def clamp_key(key: int) -> int:
    return min(max(key, 0), MAX_KEY)


def _period(query: Query) -> list[sa.ColumnElement[bool]]:
    since = [curves.c.received_at >= query.since] if query.since else []
    return since + ([curves.c.received_at < query.until] if query.until else [])
