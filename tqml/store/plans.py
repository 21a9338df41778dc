"""How many tightenings of which joints a part needs."""

from dataclasses import asdict, dataclass

from tqml.curve import check_name
from tqml.errors import InputError, NotFoundError, TooLargeError
from tqml.store.engine import Database
from tqml.store.tables import plans

# More than a car body has. An id on more is a controller's placeholder, and names no part.
MAX_PART_TIGHTENINGS = 2000
EVERY_PART = "*"


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """``joints`` gives each joint's number of screws. In ``part_pattern``, * and ? are wildcards.

    Without a pattern the plan holds for each part that has a tightening of one of its joints.
    """

    name: str
    joints: dict[str, int]
    part_pattern: str = EVERY_PART


def save_plan(store: Database, plan: Plan) -> None:
    """Add a plan, or replace the one of that name."""
    check_name(plan.name, "the plan's name")
    check_name(plan.part_pattern, "part_pattern")
    if not plan.joints:
        raise InputError("a plan needs at least one joint")
    for joint, count in plan.joints.items():
        check_name(joint, "a joint's name")
        if count < 1:
            raise InputError(
                f"the plan must ask for at least 1 tightening of {joint!r}, not {count}"
            )
    if sum(plan.joints.values()) > MAX_PART_TIGHTENINGS:
        raise TooLargeError(f"a plan may ask for at most {MAX_PART_TIGHTENINGS:,} tightenings")
    put = store.insert(plans).values(row := asdict(plan))
    with store.write() as connection:
        connection.execute(put.on_conflict_do_update(index_elements=["name"], set_=row))


def all_plans(store: Database) -> list[Plan]:
    with store.read() as connection:
        rows = connection.execute(plans.select().order_by(plans.c.name)).mappings()
        return [Plan(**row) for row in rows]


def remove_plan(store: Database, name: str) -> None:
    check_name(name, "the plan's name")
    with store.write() as connection:
        if not connection.execute(plans.delete().where(plans.c.name == name)).rowcount:
            raise NotFoundError(f"no plan is named {name!r}")
