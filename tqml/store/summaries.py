"""Light queries behind the pages, which read neither samples nor whole verdicts."""

import heapq
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from tqml.curve import check_name
from tqml.store.database import EVERYTHING, Store
from tqml.store.queries import conditions, current_label, distinct, search, tightened
from tqml.store.records import Query
from tqml.store.tables import FINDING, curve_terms, curves, labels, missed_results

# No index helps to find a piece of an id, so only this many of the newest curves are read.
SEARCHED_FOR_PIECES = 200_000
# A time without a zone counts as UTC, and no zone is further ahead than this.
_MOST_AHEAD = timedelta(hours=14)


class Mark(NamedTuple):
    """A verdict in a few words."""

    key: int
    id: str
    verdict: str
    defect: str | None


def recent_marks(store: Store, joint: str, limit: int) -> list[Mark]:
    """Return a joint's newest verdicts, newest first."""
    chosen = sa.select(*(curves.c[name] for name in Mark._fields)).order_by(curves.c.key.desc())
    with store.read() as connection:
        chosen = chosen.where(*conditions(connection, Query(joint=joint))).limit(limit)
        return [Mark(*row) for row in connection.execute(chosen)]


def search_keys(store: Store, text: str, query: Query, limit: int) -> list[int]:
    """Return the curves with this id or part id, newest first; if none has, those that hold it."""
    check_name(text, "the search")
    names = curves.c.id, curves.c.part_id
    with store.read() as connection:
        where = conditions(connection, query)
        # Sorted here: asked for an order, a planner may walk all keys instead of the two indexes.
        exact = sa.select(curves.c.key).where(sa.or_(*(name == text for name in names)))
        if connection.scalar(exact.limit(1)):
            return heapq.nlargest(limit, connection.scalars(exact.where(*where)))
        newest = connection.scalar(sa.select(sa.func.max(curves.c.key))) or 0
        pieces = sa.select(curves.c.key).where(
            curves.c.key > newest - SEARCHED_FOR_PIECES,
            sa.or_(*(name.icontains(text, autoescape=True) for name in names)),
            *where,
        )
        return list(connection.scalars(pieces.order_by(curves.c.key.desc()).limit(limit)))


def last_day(query: Query = EVERYTHING) -> Query:
    """Narrow a query to what was tightened in the last 24 hours, whenever it arrived."""
    now = datetime.now(UTC)
    return replace(query, recorded_since=now - timedelta(days=1), recorded_until=now + _MOST_AHEAD)


def tag_keys(store: Store, limit: int = 200) -> list[str]:
    """Return the keys of the stored tags, in alphabetical order."""
    return _distinct(store, limit, curve_terms.c.name, curve_terms.c.name != FINDING)


def tag_values(store: Store, key: str, limit: int = 200) -> list[str]:
    """Return the first values of a tag in alphabetical order; `tag_counts` has the commonest."""
    check_name(key, "a tag's key")
    return _distinct(store, limit, curve_terms.c.value, curve_terms.c.name == key)


def tag_counts(
    store: Store, key: str, query: Query = EVERYTHING, last: int = 20_000
) -> dict[str, int]:
    """Count a tag's values in the ``last`` curves of a query, the commonest first."""
    check_name(key, "a tag's key")
    own = curve_terms.alias("own")
    with store.read() as connection:
        found = search(connection, query)
        value = sa.select(own.c.value).where(own.c.curve_key == found.key, own.c.name == key)
        chosen = found.select(value.scalar_subquery()).order_by(found.key.desc()).limit(last)
        return dict(Counter(filter(None, connection.scalars(chosen))).most_common())


def finding_kinds(store: Store) -> list[str]:
    """Return the kinds of findings in the stored verdicts."""
    return tag_values(store, FINDING)


def recent_parts(
    store: Store, query: Query, last: int
) -> dict[str, tuple[dict[str, int], datetime]]:
    """Return the parts of the ``last`` curves of a query, the newest first.

    Each has, by joint, its screws that passed in those curves, and the time of its last one.
    """

    def tag(key: str) -> sa.ScalarSelect[str]:
        own = curve_terms.alias()
        value = sa.select(own.c.value).where(own.c.curve_key == curves.c.key, own.c.name == key)
        return value.scalar_subquery()

    c = curves.c
    columns = c.part_id, c.joint, c.verdict, c.key, c.received_at, tightened
    places: dict[str, dict[str, set[object]]] = defaultdict(lambda: defaultdict(set))
    times: dict[str, datetime] = {}
    with store.read() as connection:
        found = search(connection, query)
        chosen = found.select(*columns, tag("position"), tag("spindle"))
        rows = connection.execute(chosen.order_by(found.key.desc()).limit(last)).all()
    for part_id, joint, verdict, key, received_at, time, position, spindle in rows:
        if part_id is not None:
            passed = places[part_id][joint]
            if verdict != "nok":
                passed.add(key if position is None else (position, spindle))
            time = min(time, received_at)  # a controller's clock may be ahead
            times[part_id] = max(time, times.get(part_id, time))
    return {
        part_id: ({joint: len(passed) for joint, passed in joints.items()}, times[part_id])
        for part_id, joints in places.items()
    }


def missed_noks(store: Store, part_id: str) -> list[tuple[str | None, int, datetime]]:
    """Return joint, result id and time noticed of a part's NOKs that only a missed result holds."""
    m, c = missed_results.c, curves.c
    is_stored = sa.exists().where(
        c.part_id == part_id,
        c.controller_result == "nok",
        c.recorded_at.is_not_distinct_from(m.recorded_at),
    )
    chosen = sa.select(m.joint, m.result_id, m.noticed_at).order_by(m.key)
    chosen = chosen.where(m.part_id == part_id, m.controller_result == "nok", ~is_stored)
    with store.read() as connection:
        return [(row.joint, row.result_id, row.noticed_at) for row in connection.execute(chosen)]


def _distinct(
    store: Store, limit: int, column: sa.Column[str], where: sa.ColumnElement[bool]
) -> list[str]:
    names = distinct(column, where)
    with store.read() as connection:
        return sorted(filter(None, connection.scalars(sa.select(names.c.name).limit(limit))))


def label_counts(store: Store, joint: str) -> dict[str, int]:
    """Return how many of a joint's curves carry each label now, the commonest first."""
    with store.read() as connection:
        labelled = conditions(connection, Query(joint=joint, labelled=True))
        chosen = sa.select(current_label).select_from(curves).where(*labelled)
        return dict(Counter(connection.scalars(chosen)).most_common())


def label_names(store: Store, joint: str) -> list[str]:
    """Return the labels that a joint's curves carry now, in the order of first use."""
    chosen = (
        sa.select(labels.c.label)
        .join_from(labels, curves)
        .group_by(labels.c.label)
        .order_by(sa.func.min(labels.c.key))
    )
    in_use = label_counts(store, joint)
    with store.read() as connection:
        names = connection.scalars(chosen.where(curves.c.joint == joint))
        return [name for name in names if name in in_use]
