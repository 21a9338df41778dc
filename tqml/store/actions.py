"""What people did with flagged curves and parts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import sqlalchemy as sa

from tqml.store.engine import Database
from tqml.store.tables import actions, curve_actions, curves

Done = Literal["reworked", "scrapped", "released"]
Scope = Literal["curve", "part"]

_KEYS = 500  # in one statement


@dataclass(frozen=True, slots=True)
class Action:
    """What was done with one curve's joint, or with a whole part."""

    key: int
    scope: Scope
    part_id: str | None
    action: Done
    who: str
    why: str
    at: datetime


def add_action(
    store: Database,
    scope: Scope,
    part_id: str | None,
    curve_keys: Sequence[int],
    *,
    action: Done,
    who: str,
    why: str,
) -> Action:
    at = datetime.now(UTC)
    add = actions.insert().values(
        scope=scope, part_id=part_id, action=action, who=who, why=why, at=at
    )
    with store.write() as connection:
        key = connection.execute(add.returning(actions.c.key)).scalar_one()
        pairs = sa.select(curves.c.key, sa.literal(key)).where(curves.c.key.in_(curve_keys))
        connection.execute(curve_actions.insert().from_select(["curve_key", "action_key"], pairs))
    return Action(key, scope, part_id, action, who, why, at)


def curves_actions(store: Database, keys: Sequence[int]) -> dict[int, list[Action]]:
    """Return the actions of those curves that have any, newest first, with their parts' own."""
    found = defaultdict(list)
    chosen = sa.select(curve_actions.c.curve_key, actions).join_from(curve_actions, actions)
    with store.read() as connection:
        for start in range(0, len(keys), _KEYS):
            some = chosen.where(curve_actions.c.curve_key.in_(list(keys[start : start + _KEYS])))
            for curve_key, *row in connection.execute(some.order_by(actions.c.key.desc())):
                found[curve_key].append(Action(*row))
    return dict(found)


def parts_actions(store: Database, part_ids: Sequence[str]) -> dict[str, list[Action]]:
    """As `part_actions`, for those of many parts that have any."""
    found = defaultdict(list)
    with store.read() as connection:
        for start in range(0, len(part_ids), _KEYS):
            some = actions.select().where(actions.c.part_id.in_(part_ids[start : start + _KEYS]))
            for row in connection.execute(some.order_by(actions.c.key.desc())):
                found[row.part_id].append(Action(*row))
    return dict(found)


def part_actions(store: Database, part_id: str) -> list[Action]:
    """Return the actions on a part and on its curves, newest first."""
    chosen = actions.select().where(actions.c.part_id == part_id).order_by(actions.c.key.desc())
    with store.read() as connection:
        return [Action(*row) for row in connection.execute(chosen)]
