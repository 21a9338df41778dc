"""A `Query` as SQL that the indexes can answer.

Planners do not know which filter is the rare one, and for its order would walk a common one's
index to the end. So one filter is chosen here to lead, and the others' indexes are hidden.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from tqml.curve import check_name
from tqml.errors import NotFoundError
from tqml.store.records import Query
from tqml.store.tables import FINDING, curve_actions, curve_terms, curves, in_utc, labels

MAX_KEY = 2**63 - 1
# To find the rarest filter, each is counted up to here, which takes under a millisecond.
_COUNTED = 3000
_NO_DIGEST = sa.literal_column("''", sa.Text)  # a bound value would not match the partial index

Clauses = list[sa.ColumnElement[bool]]

# The label that counts, as a column of any query on `curves`.
current_label = (
    sa.select(labels.c.label)
    .where(labels.c.curve_key == curves.c.key)
    .order_by(labels.c.key.desc())
    .limit(1)
    .correlate(curves)
    .scalar_subquery()
)
has_curve = curves.c.digest != _NO_DIGEST
lacks_curve = curves.c.digest == _NO_DIGEST
# As `tightened_at`, but hidden from its index.
tightened = sa.func.coalesce(curves.c.tightened_at, curves.c.received_at)
_leading = curve_terms.alias("leading_term")
_LED_BY_TERM = _leading.join(curves, _leading.c.curve_key == curves.c.key)


@dataclass(frozen=True, slots=True)
class Search:
    """The rows of a query, with the ``key`` and ``time`` by which they are cheapest to order."""

    source: sa.FromClause
    where: Clauses
    key: sa.ColumnElement[int]
    time: sa.ColumnElement[datetime]
    leader: str | tuple[str, str] | None
    after: int | None = None  # apart from the rest: given two lower bounds, SQLite uses only one

    def select(self, *columns: Any) -> sa.Select:
        chosen = sa.select(*columns).select_from(self.source).where(*self.where)
        return chosen.where(*_key_range(self.key, self.after, None))


def search(connection: sa.Connection, query: Query, *, by_time: bool = False) -> Search:
    """Plan a query. ``by_time`` says that the rows need not come in the order of their keys."""
    query = bounded(connection, query, tightening=not by_time)
    leader = _leader(connection, query, by_time)
    source: sa.FromClause = curves
    key: sa.ColumnElement[int] = curves.c.key
    time = curves.c.tightened_at if leader == "time" else tightened
    where = _filters(query, leader) + _period(time, query.recorded_since, query.recorded_until)
    if isinstance(leader, tuple):
        source, key = _LED_BY_TERM, _leading.c.curve_key
        where += [_leading.c.name == leader[0], _leading.c.value == leader[1]]
    if leader == "time":
        where += _key_range(key + 0, query.after, query.before)
        return Search(source, where, key, time, leader)
    where += _key_range(key, None, query.before)
    return Search(source, where, key, time, leader, query.after)


def earlier_than(
    connection: sa.Connection, query: Query, key: int
) -> tuple[Query, sa.ColumnElement[bool]]:
    """Narrow a query to what comes before a curve in the order of tightening."""
    time = connection.scalar(sa.select(tightened).where(curves.c.key == clamp_key(key)))
    if time is None:
        raise NotFoundError(f"no curve is stored under key {key}; begin at the first page")
    if time < in_utc(query.recorded_until or datetime.max):
        query = replace(query, recorded_until=time + timedelta(microseconds=1))
    return query, (tightened < time) | (curves.c.key + 0 < key)


def conditions(connection: sa.Connection, query: Query) -> Clauses:
    """Return a query as the WHERE clause of a statement on `curves`; `search` may be quicker."""
    query = bounded(connection, query)
    where = _filters(query, "narrow" if _is_narrow(query) else "columns")
    where += _period(tightened, query.recorded_since, query.recorded_until)
    return where + _key_range(curves.c.key, query.after, query.before)


def bounded(connection: sa.Connection, query: Query, *, tightening: bool = True) -> Query:
    """Add the range of keys that holds the query's periods, since indexes are ordered by key."""
    periods = [_period(curves.c.received_at, query.since, query.until)]
    if tightening:
        periods.append(_period(curves.c.tightened_at, query.recorded_since, query.recorded_until))
    # The sum keeps planners from looking for the ends by walking the whole table.
    ends = sa.select(sa.func.min(curves.c.key + 0), sa.func.max(curves.c.key + 0))
    for period in filter(None, periods):
        low, high = connection.execute(ends.where(*period)).one()
        if low is None:
            return replace(query, before=0)
        before = high + 1 if query.before is None else min(query.before, high + 1)
        query = replace(query, after=max(query.after or 0, low - 1), before=before)
    return query


def distinct(column: sa.ColumnElement[str], *where: sa.ColumnElement[bool]) -> sa.CTE:
    """Return a column's values in order, as ``name``, and then a null.

    It hops from one value in an index to the next, where DISTINCT would read every row.
    """
    first = sa.select(sa.func.min(column).label("name")).where(*where)
    names = first.cte("names", recursive=True)
    following = first.where(column > names.c.name).scalar_subquery()
    return names.union_all(sa.select(following).where(names.c.name.is_not(None)))


def clamp_key(key: int) -> int:
    return min(max(key, 0), MAX_KEY)


def _is_narrow(query: Query) -> bool:
    """Ids and parts have few rows, and people label few."""
    return bool(query.labelled) or (query.id, query.part_id, query.label) != (None, None, None)


def _terms(query: Query) -> list[tuple[str, str]]:
    terms = [*query.tags, *([(FINDING, query.finding)] if query.finding is not None else [])]
    for name, value in terms:
        check_name(name, "a tag's key")
        check_name(value, "finding" if name == FINDING else "a tag's value")
    return [(name, value) for name, value in terms]


def _leader(connection: sa.Connection, query: Query, by_time: bool) -> str | tuple[str, str] | None:
    if _is_narrow(query):
        return "narrow"
    # Of several that are all common, the first leads.
    choices: dict[Any, tuple[sa.Table, Clauses]] = {}
    period = _period(curves.c.tightened_at, query.recorded_since, query.recorded_until)
    if by_time and period:
        choices["time"] = curves, period
    if query.defect is not None:
        choices["defect"] = curves, [_equal("defect", query.defect)]
    if indexed := _joint_and_verdict(query, is_hidden=False):
        choices["columns"] = curves, indexed
    for name, value in _terms(query):
        choices[name, value] = (
            curve_terms,
            [
                curve_terms.c.name == name,
                curve_terms.c.value == value,
            ],
        )
    if len(choices) < 2:
        return next(iter(choices), None)
    counts = (
        sa.select(sa.func.count()).select_from(
            sa.select(sa.literal_column("1"))
            .select_from(table)
            .where(*where)
            .limit(_COUNTED)
            .subquery()
        )
        for table, where in choices.values()
    )
    found = list(connection.execute(sa.select(*(c.scalar_subquery() for c in counts))).one())
    return list(choices)[found.index(min(found))]


def _filters(query: Query, leader: str | tuple[str, str] | None) -> Clauses:
    """Return all but the range of keys, the period of tightening and a leading term."""
    where = _joint_and_verdict(query, is_hidden=leader != "columns")
    for name in ("id", "part_id", "controller_result", "defect"):
        if (text := getattr(query, name)) is not None:
            where.append(_equal(name, text, is_hidden=name == "defect" and leader != "defect"))
    for name, value in _terms(query):
        if (name, value) != leader:
            term = curve_terms.c.name == name, curve_terms.c.value == value
            where.append(sa.exists().where(curve_terms.c.curve_key == curves.c.key, *term))
    if query.labelled or query.label is not None:
        where += [curves.c.key.in_(sa.select(labels.c.curve_key)), current_label.is_not(None)]
    if query.labelled is False:
        where.append(current_label.is_(None))
    if query.label is not None:
        check_name(query.label, "label")
        where.append(current_label == query.label)
    if query.has_curve is not None:
        where.append(has_curve if query.has_curve else lacks_curve)
    if query.acted_on is not None:
        acted_on = sa.exists().where(curve_actions.c.curve_key == curves.c.key)
        where.append(acted_on if query.acted_on else ~acted_on)
    # Once a clock has been set back, the range of keys holds other times too.
    return where + _period(curves.c.received_at, query.since, query.until)


def _joint_and_verdict(query: Query, *, is_hidden: bool) -> Clauses:
    # A controller's NOK is always nok, which has an index.
    verdict = query.verdict or ("nok" if query.controller_result == "nok" else None)
    texts = {"joint": query.joint, "verdict": verdict}
    return [_equal(name, text, is_hidden) for name, text in texts.items() if text is not None]


def _equal(name: str, text: str, is_hidden: bool = False) -> sa.ColumnElement[bool]:
    check_name(text, name)
    return (curves.c[name] + "" if is_hidden else curves.c[name]) == text  # a sum has no index


def _key_range(key: sa.ColumnElement[int], after: int | None, before: int | None) -> Clauses:
    above = [key > clamp_key(after)] if after is not None else []
    return above + ([key < clamp_key(before)] if before is not None else [])


def _period(
    time: sa.ColumnElement[datetime], since: datetime | None, until: datetime | None
) -> Clauses:
    return ([time >= since] if since else []) + ([time < until] if until else [])
