"""Light queries behind the pages that refresh by themselves."""

from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa

from tqml.store.database import Store, conditions, current_label
from tqml.store.records import Query
from tqml.store.tables import curves, labels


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
