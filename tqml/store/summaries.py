"""Light queries behind the pages, which read neither samples nor whole verdicts."""

import heapq
from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa

from tqml.curve import check_name
from tqml.store.database import Store
from tqml.store.queries import conditions, current_label
from tqml.store.records import Query
from tqml.store.tables import curves, labels

# No index helps to find a piece of an id, so only this many of the newest curves are read.
SEARCHED_FOR_PIECES = 200_000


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
