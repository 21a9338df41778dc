"""What the routes share."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import Query
from pydantic import Field

from tqml.curve import MAX_NAME_CHARS, check_name
from tqml.errors import InputError, NotFoundError
from tqml.joint import Joint
from tqml.service.api.schemas import Body
from tqml.service.dependencies import Service
from tqml.store.database import Store
from tqml.store.joints import joint_names
from tqml.store.records import Stored
from tqml.workflows.monitoring.alarms import Alarm
from tqml.workflows.verdicts.judges import Judge

# For lines that are told apart. None is a verdict's colour, and the first differ in lightness too.
SERIES_COLOURS = (
    *("#1f5bb5", "#e07b1a", "#8e44ad", "#00a0a8", "#d6569b", "#6b4a2b"),
    *("#6fa8f0", "#8a8f1c", "#0b3d4f", "#c39bd3"),
)

JointName = Annotated[str, Query(min_length=1, max_length=MAX_NAME_CHARS, examples=["lamp-left"])]


class ForJoint(Body):
    joint: str = Field(min_length=1, max_length=MAX_NAME_CHARS, examples=["lamp-left"])


def first_curves(store: Store, alarms: Iterable[Alarm]) -> dict[int, Stored]:
    """Return the curves at which drifts began. An alarm's own times are those of arrival."""
    keys = {move.since_key for alarm in alarms for move in alarm.moves}
    return {row.key: row for row in store.get_many(sorted(keys))}


def judge_of(service: Service, joint: str) -> Judge:
    """Return a joint's judge, or a bare one: a damaged specification must not hide its curves."""
    check_name(joint, "joint")
    try:
        return service.ingest.judges.get(joint)
    except InputError:
        return Judge(Joint(joint))


def choose_joint(service: Service, name: str, *others: str) -> tuple[str | None, list[str]]:
    """Return the joint to show, by default the last one seen, and all there are to choose from."""
    active = service.ingest.store.joints()
    names = sorted({*(joint.name for joint in active), *joint_names(service.workspace), *others})
    if name and name not in names:
        if judge_of(service, name).model is None:  # else it was trained from files
            raise NotFoundError(f"no joint is named {name!r}")
        names.append(name)
    if not name and active:
        name = max(active, key=lambda joint: joint.last_key).name
    return name or next(iter(names), None), names
