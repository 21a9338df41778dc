"""State that several processes change, such as a joint's drift sums or its training job."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from tqml.store.database import Store
from tqml.store.tables import events, states


def swap_state(
    store: Store,
    name: str,
    old: Any,
    new: Any,
    happened: Sequence[tuple[str, str, dict[str, Any]]] = (),
) -> bool:
    """Replace a state only if it still is ``old``, and tell whether it was.

    ``happened`` holds events as joint, kind and details. They are recorded in the same
    transaction, so of two replicas that reach the same conclusion only one records it.
    """
    with store.write() as connection:  # writers take turns
        if connection.scalar(sa.select(states.c.value).where(states.c.name == name)) != old:
            return False
        row = {"name": name, "value": new}
        put = store.insert(states).values(row)
        connection.execute(put.on_conflict_do_update(index_elements=["name"], set_=row))
        for joint, kind, details in happened:
            connection.execute(
                events.insert().values(
                    joint=joint, kind=kind, at=datetime.now(UTC), details=details
                )
            )
    return True
